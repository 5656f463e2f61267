//! What a snapshot costs while every key is being overwritten, and how soon a server is back from it.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;

use crate::contender::{Contender, Running};
use crate::dataset;
use crate::load::Background;
use crate::workloads::LONG_STRINGS;

/// Reading a large process's memory takes milliseconds of the client's core, so it is done only this often.
const SAMPLE_EVERY: Duration = Duration::from_millis(100);

/// The growth of memory in percent, the seconds that the save took, and the seconds that the restart took.
pub fn save_and_restart(contender: &Contender) -> Result<Vec<f64>> {
    let folder = tempfile::tempdir()?;
    let flags = ["--dir", folder.path().to_str().context("the temporary folder's name is not text")?];
    let mut server = contender.start_on_both(&flags)?;
    LONG_STRINGS.load(&mut server)?;
    server.settle()?;

    let before = server.resident_bytes()?;
    let overwrite = format!("SET key:{{n}} {}", dataset::placeholder("100 bytes", &mut Rng::new()));
    let overwrites = Background::start(server.port(), LONG_STRINGS.size, &overwrite)?;
    thread::sleep(SAMPLE_EVERY);
    let (calls, started) = (server.calls("SET")?, Instant::now());
    let peak = peak_of_save(&mut server)?;
    let (saving, overwritten) = (started.elapsed(), server.calls("SET")? - calls);
    ensure!(overwritten > LONG_STRINGS.size / 100, "only {overwritten} keys were overwritten meanwhile");
    drop((overwrites, server));

    let restart = time_restart(|| contender.start_on_both(&flags), "DBSIZE", LONG_STRINGS.size)?;
    Ok(vec![growth(before, peak), saving.as_secs_f64(), restart.as_secs_f64()])
}

/// Runs a background save to its end, and returns the most memory that the server had meanwhile.
pub fn peak_of_save(server: &mut Running) -> Result<f64> {
    let (mut peak, mut sampled_at) = (0.0, Instant::now());
    save(server, |server| {
        if sampled_at.elapsed() >= SAMPLE_EVERY {
            (peak, sampled_at) = (server.resident_bytes()?.max(peak), Instant::now());
        }
        Ok(())
    })?;
    ensure!(peak > 0.0, "the save ended before its memory was sampled");
    Ok(peak)
}

/// In percent.
pub fn growth(before: f64, peak: f64) -> f64 {
    100.0 * (peak / before - 1.0).max(0.0)
}

/// Runs a background save to its end.
pub fn save(server: &mut Running, meanwhile: impl FnMut(&Running) -> Result<()>) -> Result<()> {
    server.call("BGSAVE")?;
    server.await_info("rdb_bgsave_in_progress", "0", meanwhile)?;
    ensure!(server.info("rdb_last_bgsave_status")? == "ok", "the save failed");
    Ok(())
}

/// How long a server takes to start and load its snapshot. The reply to `census` must then be `items`.
pub fn time_restart(start: impl FnOnce() -> Result<Running>, census: &str, items: u64) -> Result<Duration> {
    let started = Instant::now();
    let mut server = start()?;
    server.await_info("loading", "0", |_| Ok(()))?;
    let elapsed = started.elapsed();
    ensure!(server.integer(census)? == items as i64, "the snapshot lacks items");
    Ok(elapsed)
}
