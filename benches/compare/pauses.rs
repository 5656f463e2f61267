//! How long a bystander waits while the server does something large.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use tenon_testkit::Client;

use crate::contender::{Contender, Running};
use crate::workloads::{HUGE_SET, LONG_STRINGS};
use crate::{load, snapshots};

const INTERVAL: Duration = Duration::from_micros(500);

pub fn during_snapshot(contender: &Contender) -> Result<Vec<f64>> {
    let mut server = contender.start_on_both(&[])?;
    LONG_STRINGS.load(&mut server)?;
    waits_during(&mut server, |server| snapshots::save(server, |_| Ok(())))
}

/// Every table doubles once on the way from 10M keys to 20M.
pub fn during_rehash(contender: &Contender) -> Result<Vec<f64>> {
    let mut server = contender.start_on_both(&["--enable-debug-command", "yes"])?;
    server.call("DEBUG POPULATE 10000000")?;
    waits_during(&mut server, |server| {
        load::stream(server.port(), 10_240_000, 2_000_000_000, "SET new:{n} new-value-16byte")?;
        ensure!(server.integer("DBSIZE")? >= 20_000_000, "too few keys were added");
        Ok(())
    })
}

pub fn during_delete(contender: &Contender) -> Result<Vec<f64>> {
    let mut server = contender.start_on_both(&[])?;
    HUGE_SET.load(&mut server)?;
    waits_during(&mut server, |server| {
        ensure!(server.integer("DEL set")? == 1, "the set is missing");
        server.await_info("lazyfree_pending_objects", "0", |_| Ok(()))?;
        thread::sleep(Duration::from_millis(500));
        Ok(())
    })
}

/// The [`tail`] of a bystander's waits.
fn waits_during(server: &mut Running, act: impl FnOnce(&mut Running) -> Result<()>) -> Result<Vec<f64>> {
    server.settle()?;
    let (bystander, done) = (server.connect()?, AtomicBool::new(false));
    let waits = thread::scope(|scope| {
        let probing = scope.spawn(|| probe(bystander, &done));
        thread::sleep(10 * INTERVAL);
        let outcome = act(server);
        done.store(true, Relaxed);
        outcome.and(probing.join().map_err(|_| anyhow!("the bystander panicked"))?)
    })?;
    Ok(tail(waits))
}

/// The 99.9th percentile and the longest of some waits, in milliseconds.
pub fn tail(mut waits: Vec<Duration>) -> Vec<f64> {
    waits.sort();
    let ranks = [waits.len() * 999 / 1000, waits.len() - 1];
    ranks.map(|rank| waits[rank].as_secs_f64() * 1000.0).into()
}

/// Sends `PING`s, one at a time. A slow one also counts for those that it kept from being sent, or a single
/// pause of any length would vanish among the percentiles.
fn probe(mut client: Client, done: &AtomicBool) -> Result<Vec<Duration>> {
    let mut waits = Vec::new();
    while !done.load(Relaxed) {
        let started = Instant::now();
        client.call(&["PING"])?;
        waits.extend(std::iter::successors(Some(started.elapsed()), |wait| wait.checked_sub(INTERVAL)));
        thread::sleep(INTERVAL);
    }
    Ok(waits)
}
