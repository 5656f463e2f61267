//! How many keys a server holds while many clients write keys that soon expire.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::contender::Contender;
use crate::load::Background;

const CONNECTIONS: u64 = 500;
const PIPELINE: u64 = 64;
/// So many names that hardly any is written twice.
const NAMES: u64 = 2_000_000_000;
const WARM_UP: Duration = Duration::from_secs(1);
const LENGTH: Duration = Duration::from_secs(8);

/// The most keys that were held, as the milliseconds of writes that they come to, and the thousands of writes a second.
pub fn keys_held(contender: &Contender) -> Result<Vec<f64>> {
    let mut server = contender.start(&[])?;
    let _load = Background::shaped(server.port(), CONNECTIONS, PIPELINE, NAMES, "SET k:{n} v PX 100")?;
    thread::sleep(WARM_UP);
    let (before, started, mut most) = (server.calls("SET")?, Instant::now(), 0);
    while started.elapsed() < LENGTH {
        most = most.max(server.integer("DBSIZE")?);
        thread::sleep(Duration::from_millis(20));
    }
    let writes = server.calls("SET")? - before;
    ensure!(writes > 0, "the load generator wrote nothing");
    let per_millisecond = writes as f64 / started.elapsed().as_millis() as f64;
    Ok(vec![most as f64 / per_millisecond, per_millisecond])
}
