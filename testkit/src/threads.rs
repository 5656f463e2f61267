//! Running the tests with I/O threads.

use std::path::PathBuf;
use std::{env, fs, io, thread};

/// The flag for Tenon's number of threads: `TENON_IO_THREADS`, or else one, however many cores there are.
pub fn io_threads() -> [String; 2] {
    ["--io-threads".into(), env::var("TENON_IO_THREADS").unwrap_or("1".into())]
}

/// The folders in `/proc` of a process's I/O threads.
pub fn io_threads_of(pid: u32) -> Vec<PathBuf> {
    let tasks = fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten();
    let is_io = |task: &PathBuf| fs::read(task.join("comm")).is_ok_and(|name| name.starts_with(b"io-"));
    tasks.map(|task| task.path()).filter(is_io).collect()
}

/// Makes two round trips, and returns once the server with this id has acted on all that any client sent before.
///
/// It has one command thread, so whatever that could read before a request is handled by the same turn of its loop,
/// and answered before the next turn's. An I/O thread that sleeps has passed on all that it had, in both directions.
pub fn settle<T>(pid: u32, mut round_trip: impl FnMut() -> io::Result<T>) -> io::Result<()> {
    let threads = if io_threads()[1] == "1" { Vec::new() } else { io_threads_of(pid) };
    let await_threads = || {
        for task in &threads {
            while fs::read_to_string(task.join("stat")).is_ok_and(|stat| stat.contains(") R ")) {
                thread::yield_now();
            }
        }
    };
    await_threads();
    round_trip()?;
    round_trip()?;
    await_threads();
    Ok(())
}
