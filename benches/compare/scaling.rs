//! Throughput against the number of threads, on a machine that has the cores for it.

use anyhow::Result;

use crate::contender::Contender;
use crate::machine::{self, Cores};
use crate::threads::{load_and_freeze, take_turns};
use crate::workloads::UNPIPELINED;

pub const LABEL: &str = "many cores: throughput against threads";
/// With fewer cores for the server there is no curve.
pub const MIN_THREADS: usize = 2;

/// Each number of threads, with the requests a second of each contender.
pub type Curve = Vec<(usize, Vec<f64>)>;

/// The servers get the upper half of `allowed`, and the generator the lower. They have up to `most` threads.
pub fn measure(
    contenders: &[Contender],
    (allowed, home): (&[u32], Cores),
    most: usize,
    rounds: usize,
) -> Result<Curve> {
    let (clients, cores) = allowed.split_at(allowed.len() - allowed.len() / 2);
    let doublings = std::iter::successors(Some(1), |count| Some(count * 2));
    let mut curve = Vec::new();
    for threads in doublings.take_while(|&count| count < most).chain([most]) {
        eprintln!("{LABEL}: {threads}");
        let start = |contender: &Contender| {
            let mut server = contender.start_on(cores, &["--io-threads", &threads.to_string()])?;
            load_and_freeze(&mut server).map(|()| server)
        };
        let mut servers = contenders.iter().map(start).collect::<Result<Vec<_>>>()?;
        let workload = UNPIPELINED[0].generated_by(clients.len() as u64);
        let speeds =
            machine::inheriting(clients, home.client, || take_turns(&workload, &mut servers, rounds))??;
        curve.push((threads, speeds.iter().map(|speed| speed.per_second).collect()));
    }
    Ok(curve)
}
