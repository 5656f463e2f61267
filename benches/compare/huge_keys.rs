//! What small writes to huge keys cost while a snapshot is saving those keys.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use fastrand::Rng;
use tenon_testkit::Client;

use crate::contender::{Contender, Running, wire};
use crate::dataset::{self, Dataset};
use crate::load::Background;
use crate::{pauses, plugin, replicas, snapshots};

const STRING_LEN: u64 = 200 << 20;
const LIST: Dataset = Dataset::new("RPUSH list {100 bytes}", 7_400_000);
const ZSET: Dataset = Dataset::new("ZADD zset {random} mem:{n}", 5_000_000);
const HASH: Dataset = Dataset::new("HSET hash mem:{n} val:{n}", 3_000_000);
const SET: Dataset = Dataset::new("SADD set mem:{n}", 3_000_000);
const STREAM: Dataset = Dataset::new("XADD stream 1{n}-0 field val:{n}", 3_000_000);
/// Each is sent in its turn. `{n}` is drawn from the members that every one of the collections has.
const WRITES: [&str; 10] = [
    "APPEND string x",
    "SETBIT string {bit} 1",
    "RPUSH list x",
    "LPOP list",
    "LSET list {index} x",
    "ZINCRBY zset 1 mem:{n}",
    "HSET hash mem:{n} x",
    "SREM set mem:{n}",
    "XADD stream * field x",
    "XDEL stream 1{n}-0",
];
const MEMBERS: u64 = 3_000_000;
const INTERVAL: Duration = Duration::from_micros(500);

const ZSETS: u64 = 20;
const MEMBERS_EACH: u64 = 500_000;

/// The commands that carry one write. `#` stands for the write.
type Route = &'static [&'static str];
const DIRECT: Route = &["#"];
const TRANSACTION: Route = &["MULTI", "#", "EXEC"];
const SCRIPT: Route = &["EVAL return(redis.call(unpack(ARGV))) 0 #"];
const REPLICATED: Route = &["#", "WAIT 1 0"];

/// The [`waits`] of a client's writes, a transaction's and a script's, each in a snapshot of its own; then the growth of
/// memory under all three.
pub fn by_clients(contender: &Contender) -> Result<Vec<f64>> {
    let mut server = contender.start_on_both(&[])?;
    fill(&mut server)?;
    let mut figures = Vec::new();
    for route in [DIRECT, TRANSACTION, SCRIPT] {
        let writer = server.connect()?;
        figures.extend(waits(&mut server, writer, &WRITES, &[route])?);
    }
    let writer = server.connect()?;
    let (before, mut peak) = (server.resident_bytes()?, 0.0);
    while_writing(writer, &WRITES, &[DIRECT, TRANSACTION, SCRIPT], || {
        snapshots::peak_of_save(&mut server).map(|bytes| peak = bytes)
    })?;
    figures.push(snapshots::growth(before, peak));
    Ok(figures)
}

/// The [`waits`] of a primary's writes, until the replica that is saving has confirmed each.
pub fn by_a_primary(contender: &Contender) -> Result<Vec<f64>> {
    let (mut primary, mut replica) = (contender.start_on_both(&[])?, contender.start_on_both(&[])?);
    fill(&mut primary)?;
    replicas::attach(&mut replica, &mut primary)?;
    // A primary may send nothing until its replica's first report.
    replicas::await_confirmation(&mut primary)?;
    primary.settle()?;
    waits(&mut replica, primary.connect()?, &WRITES, &[REPLICATED])
}

/// The [`waits`] of additions to a Bloom filter of 400 MB.
pub fn by_a_plugin(contender: &Contender) -> Result<Vec<f64>> {
    let library = plugin::build(&["-p", "tenon-bloom"], "libtenon_bloom.so")?;
    let mut server = contender.start_on_both(&["--loadmodule", &library])?;
    server.call("BF.RESERVE filter 0.01 270000000")?;
    let writer = server.connect()?;
    waits(&mut server, writer, &["BF.ADD filter {n}"], &[DIRECT])
}

/// The growth of memory while fifty connections pipeline a script that changes a random member of each of 20 sorted sets.
pub fn under_load(contender: &Contender) -> Result<Vec<f64>> {
    let mut server = contender.start_on_both(&[])?;
    for number in 0..ZSETS {
        server.pipeline(dataset::commands(
            &format!("ZADD zset:{number} {{random}} mem:{{n}}"),
            0..MEMBERS_EACH,
        ))?;
    }
    let source = format!("for n = 0, {} do redis.call('ZINCRBY', 'zset:' .. n, 1, ARGV[1]) end", ZSETS - 1);
    let script = format!("EVALSHA {} 0 mem:{{n}}", server.load_script(&source)?);
    server.settle()?;
    let (before, _load) =
        (server.resident_bytes()?, Background::start(server.port(), MEMBERS_EACH, &script)?);
    let calls = server.calls("ZINCRBY")?;
    let peak = snapshots::peak_of_save(&mut server)?;
    let changed = server.calls("ZINCRBY")? - calls;
    ensure!(changed > MEMBERS_EACH / 10, "only {changed} members were changed meanwhile");
    Ok(vec![snapshots::growth(before, peak)])
}

fn fill(server: &mut Running) -> Result<()> {
    server.pipeline(dataset::commands("APPEND string {1048576 bytes}", 0..STRING_LEN >> 20))?;
    for Dataset { template, size } in [LIST, ZSET, HASH, SET, STREAM] {
        server.pipeline(dataset::commands(template, 0..size))?;
    }
    Ok(())
}

/// The 99.9th percentile and the longest of a writer's waits while `server` saves, in milliseconds.
fn waits(server: &mut Running, writer: Client, writes: &[&str], routes: &[Route]) -> Result<Vec<f64>> {
    server.settle()?;
    while_writing(writer, writes, routes, || snapshots::save(server, |_| Ok(()))).map(pauses::tail)
}

/// Runs `act` while another thread writes. Returns how long each write took.
fn while_writing(
    mut writer: Client,
    writes: &[&str],
    routes: &[Route],
    act: impl FnOnce() -> Result<()>,
) -> Result<Vec<Duration>> {
    let done = AtomicBool::new(false);
    let write = || {
        let (mut rng, mut waits) = (Rng::with_seed(1), Vec::new());
        for (write, route) in writes.iter().cycle().zip(routes.iter().cycle()) {
            if done.load(Relaxed) && waits.len() >= writes.len() {
                break;
            }
            waits.push(time(&mut writer, &spell(write, &mut rng), route)?);
            thread::sleep(INTERVAL);
        }
        Ok(waits)
    };
    thread::scope(|scope| {
        let writing = scope.spawn(write);
        let outcome = act();
        done.store(true, Relaxed);
        outcome.and(writing.join().map_err(|_| anyhow!("the writer panicked"))?)
    })
}

fn spell(write: &str, rng: &mut Rng) -> String {
    dataset::fill(write, |name| match name {
        "bit" => rng.u64(..8 * STRING_LEN).to_string(),
        "index" => rng.u64(..MEMBERS).to_string(),
        _ => format!("{:012}", rng.u64(..MEMBERS)),
    })
}

fn time(writer: &mut Client, write: &str, route: Route) -> Result<Duration> {
    let request = Vec::from_iter(route.iter().flat_map(|command| wire(&command.replace('#', write))));
    let started = Instant::now();
    writer.send_raw(request)?;
    for _ in route {
        let reply = writer.receive().context("a write got no reply")?;
        ensure!(!reply.to_string().contains("(error)"), "{write} failed: {reply}");
    }
    Ok(started.elapsed())
}
