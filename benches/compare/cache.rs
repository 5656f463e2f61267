//! A server that is used as a cache, under a memory limit.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use tenon_testkit::{Client, encode};

use crate::contender::{Contender, Running};
use crate::machine;

const LIMIT: u64 = 200 << 20;
const WRITTEN_OF_EACH_SIZE: usize = 300 << 20;
/// About what a key takes besides its value.
const KEY_COST: usize = 40;
const PIPELINE: usize = 64;

/// The peak of resident memory above that of the idle process, over the limit, and the number of writes that were
/// refused.
pub fn shifting_sizes(contender: &Contender) -> Result<Vec<f64>> {
    let mut server = start(contender)?;
    let (idle, pid, mut client, done) =
        (server.resident_bytes()?, server.pid(), server.connect()?, AtomicBool::new(false));
    let peak = thread::scope(|scope| {
        let watching = scope.spawn(|| {
            let mut peak = idle;
            while !done.load(Relaxed) {
                peak = peak.max(machine::resident_bytes(pid)?);
                thread::sleep(Duration::from_millis(50));
            }
            Ok(peak)
        });
        let outcome = [100, 400, 3000, 60].into_iter().try_for_each(|size| write(&mut client, 0, || size));
        done.store(true, Relaxed);
        outcome.and(watching.join().map_err(|_| anyhow!("the watcher panicked"))?)
    })?;
    ensure!(server.info("used_memory")?.parse::<u64>()? > LIMIT / 10 * 9, "the cache is not full");
    Ok(vec![(peak - idle) / LIMIT as f64, server.info("total_error_replies")?.parse()?])
}

/// The same for sizes from the least to the greatest, apart and mixed. The peak is the kernel's own, so none is missed.
pub fn all_sizes(contender: &Contender) -> Result<Vec<f64>> {
    let mut server = start(contender)?;
    let (idle, mut client) = (machine::peak_resident_bytes(server.pid())?, server.connect()?);
    let (least, greatest) = (16, 1 << 20);
    for size in [20_000, 400, least, greatest, 9000] {
        write(&mut client, KEY_COST, || size)?;
    }
    write(&mut client, KEY_COST, || {
        (least as f64 * ((greatest / least) as f64).powf(fastrand::f64())) as usize
    })?;
    ensure!(server.info("used_memory")?.parse::<u64>()? > LIMIT / 10 * 9, "the cache is not full");
    let peak = machine::peak_resident_bytes(server.pid())?;
    Ok(vec![(peak - idle) / LIMIT as f64, server.info("total_error_replies")?.parse()?])
}

fn start(contender: &Contender) -> Result<Running> {
    contender.start_on_both(&["--maxmemory", &LIMIT.to_string(), "--maxmemory-policy", "allkeys-lru"])
}

/// Each write counts as its value and `overhead`. Unlike `redis-benchmark`, it carries on after a refusal.
fn write(client: &mut Client, overhead: usize, size: impl Fn() -> usize) -> Result<()> {
    let mut written = 0;
    while written < WRITTEN_OF_EACH_SIZE {
        let set = |_| {
            let value = "v".repeat(size());
            written += value.len() + overhead;
            encode(&["SET", &format!("key:{:012}", fastrand::u64(..2_000_000_000)), &value])
        };
        client.send_raw((0..PIPELINE).map(set).collect::<Vec<_>>().concat())?;
        (0..PIPELINE).try_for_each(|_| client.receive().map(drop))?;
    }
    Ok(())
}
