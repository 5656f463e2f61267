//! Sending a server commands and signals, and waiting for what it does in its own time.

use std::process::Command;
use std::time::{Duration, Instant};
use std::{fs, thread};

use tenon_testkit::{Client, Server, Value};

/// The words of a command that has a space between them, so that two spaces enclose an empty word.
pub(crate) fn words(command: &str) -> Vec<&str> {
    command.split(' ').collect()
}

/// Sends a command's [`words`], and gives the reply, which may be an error.
#[track_caller]
pub(crate) fn call(client: &mut Client, command: &str) -> Value {
    client.call(&words(command)).unwrap()
}

/// Gives a command's reply as `redis-cli` prints it.
#[track_caller]
pub(crate) fn ask(client: &mut Client, command: &str) -> String {
    call(client, command).to_string()
}

/// Runs a command that must not fail.
#[track_caller]
pub(crate) fn run(client: &mut Client, command: &str) -> Value {
    let reply = call(client, command);
    assert_eq!(reply.as_error(), None, "{command}");
    reply
}

#[track_caller]
pub(crate) fn run_all(client: &mut Client, commands: &[impl AsRef<str>]) {
    for command in commands {
        run(client, command.as_ref());
    }
}

#[track_caller]
pub(crate) fn expect_error(reply: Value, part: &str) {
    assert!(reply.as_error().is_some_and(|error| error.contains(part)), "{reply} lacks {part:?}");
}

/// A field of `INFO` that is a count or a size.
#[track_caller]
pub(crate) fn figure(client: &mut Client, field: &str) -> usize {
    client.info(field).unwrap().parse().unwrap()
}

/// A size in the process's status, such as `VmRSS`, in bytes.
pub(crate) fn memory(server: &Server, field: &str) -> usize {
    let status = fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<usize>().unwrap() * 1024
}

/// Moves a soft limit of the running process.
pub(crate) fn set_limit(server: &Server, resource: &str, soft: &str) {
    let flags = [format!("--pid={}", server.pid()), format!("--{resource}={soft}:")];
    assert!(Command::new("prlimit").args(flags).status().unwrap().success());
}

pub(crate) fn send_signal(server: &Server, signal: &str) {
    let kill = format!("kill -{signal} {}", server.pid());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
}

/// Whether `is_reached` comes to hold within a time that even a crowded machine does not need.
#[must_use]
pub(crate) fn comes_true(mut is_reached: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !is_reached() {
        if start.elapsed() > Duration::from_secs(30) {
            return false;
        }
        thread::sleep((start.elapsed() / 8).clamp(Duration::from_millis(1), Duration::from_millis(20)));
    }
    true
}

#[track_caller]
pub(crate) fn await_info(observer: &mut Client, field: &str, value: &str) {
    assert!(comes_true(|| observer.info(field).unwrap() == value), "{field} never became {value}");
}

#[track_caller]
pub(crate) fn await_log(server: &Server, text: &str) {
    assert!(comes_true(|| server.log().contains(text)), "the log lacks {text:?}:\n{}", server.log());
}
