//! Real records, kept plain and compressed. The peers can only keep them plain.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use tenon_testkit::{Value, encode};

use crate::contender::{Contender, Running};
use crate::records::{CONDA, Records};
use crate::speed::Speed;
use crate::workloads::HOT_GET;

const COMPRESSING: [&str; 2] = ["--compress-values", "yes"];
const BATCH: usize = 64;
const ROUNDS: usize = 9;
/// Longer than a value stays in use, and the sweep rests.
const STANDSTILL: Duration = Duration::from_secs(8);

/// The bytes for each record, plain and compressed; the seconds from the end of the load until compression ended; and the
/// nanoseconds of a `GET` when each record is read once, plain and compressed.
pub fn at_rest(contender: &Contender, records: &Records) -> Result<Vec<f64>> {
    let records = records.all()?;
    let play = |flags: &[&str]| -> Result<[f64; 3]> {
        let mut server = contender.start_on_both(flags)?;
        server.settle()?;
        let empty = server.resident_bytes()?;
        write(&server, records)?;
        let seconds = if flags.is_empty() { 0.0 } else { await_standstill(&mut server)? };
        let bytes = (server.lasting_resident_bytes()? - empty) / records.len() as f64;
        let mut costs = (0..ROUNDS).map(|_| read(&server, records)).collect::<Result<Vec<_>>>()?;
        costs.sort_by(f64::total_cmp);
        if !flags.is_empty() {
            let reads: usize = server.info("compression_reads")?.parse()?;
            ensure!(
                reads >= ROUNDS * records.len() / 20 * 19,
                "only {reads} reads were of compressed values"
            );
        }
        Ok([bytes, seconds, costs[ROUNDS / 2]])
    };
    let [plain_bytes, _, plain_ns] = play(&[])?;
    let [bytes, seconds, ns] =
        if contender.is_tenon() { play(&COMPRESSING)? } else { [plain_bytes, f64::NAN, f64::NAN] };
    Ok(vec![plain_bytes, bytes, seconds, plain_ns, ns])
}

/// The nanoseconds of a `GET` of a few records among compressed ones, and that over its cost without compression.
pub fn hot_reads(contender: &Contender) -> Result<Vec<f64>> {
    let records = CONDA.all()?;
    let mut servers = [contender.start(&COMPRESSING)?, contender.start(&[])?];
    servers.iter().try_for_each(|server| write(server, records))?;
    await_standstill(&mut servers[0])?;
    let mut rounds = [Vec::new(), Vec::new()];
    for round in 0..ROUNDS {
        for (server, rounds) in servers.iter_mut().zip(&mut rounds) {
            rounds.push(HOT_GET.round(server, round)?);
        }
    }
    let compressed: usize = servers[0].info("compressed_keys")?.parse()?;
    ensure!(compressed > records.len() / 10 * 9, "only {compressed} values are compressed");
    let [compressing, plain] = rounds.map(|rounds| Speed::median(&rounds).cpu_ns);
    Ok(vec![compressing, compressing / plain])
}

/// Returns the seconds until the last change to what is compressed.
fn await_standstill(server: &mut Running) -> Result<f64> {
    let started = Instant::now();
    let (mut bytes, mut changed) = (String::new(), started);
    while changed.elapsed() < STANDSTILL {
        let now = server.info("compressed_bytes")?;
        if now != bytes {
            (bytes, changed) = (now, Instant::now());
        }
        thread::sleep(Duration::from_millis(100));
    }
    Ok((changed - started).as_secs_f64())
}

fn key(number: usize) -> String {
    format!("key:{number:012}")
}

fn write(server: &Running, records: &[String]) -> Result<()> {
    exchange(server, records, |key, record| (encode(&["SET", key, record]), Value::ok()))
}

/// Reads all, and returns the server's nanoseconds for each.
fn read(server: &Running, records: &[String]) -> Result<f64> {
    let started = server.settle()?;
    exchange(server, records, |key, record| (encode(&["GET", key]), Value::bulk(record)))?;
    Ok((server.cpu_time()? - started).as_nanos() as f64 / records.len() as f64)
}

/// Sends the command that `pair` gives for each key and its record, and checks its reply.
fn exchange(
    server: &Running,
    records: &[String],
    pair: impl Fn(&str, &str) -> (Vec<u8>, Value),
) -> Result<()> {
    let mut client = server.connect()?;
    let mut numbers = Vec::from_iter(0..records.len());
    fastrand::shuffle(&mut numbers);
    for batch in numbers.chunks(BATCH) {
        let (commands, replies): (Vec<_>, Vec<_>) =
            batch.iter().map(|&number| pair(&key(number), &records[number])).unzip();
        client.send_raw(commands.concat())?;
        for reply in replies {
            ensure!(client.receive()? == reply, "a reply is wrong");
        }
    }
    Ok(())
}
