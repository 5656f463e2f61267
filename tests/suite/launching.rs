//! The ways to start a server, besides the plain one of [`tenon`].

use std::fs;
use std::path::Path;
use std::process::Command;

use tenon_testkit::{Client, Peer, Server};

use crate::driving::await_info;
use crate::{TENON, tenon};

pub(crate) const AOF: [&str; 2] = ["--appendonly", "yes"];

/// Starts Tenon on the files in `dir`, and connects once they are loaded. Dropping the server is a `kill -9`.
pub(crate) fn tenon_in(dir: &Path, flags: &[&str]) -> (Server, Client) {
    once_loaded(tenon(&[&["--dir", dir.to_str().unwrap()], flags].concat()))
}

/// Starts a peer on the files in `dir`, and connects once they are loaded.
pub(crate) fn peer_in(peer: Peer, dir: &Path, flags: &[&str]) -> (Server, Client) {
    once_loaded(peer.start(&[&["--dir", dir.to_str().unwrap()], flags].concat()).unwrap())
}

/// Connects, and waits until the server has loaded its files.
pub(crate) fn once_loaded(server: Server) -> (Server, Client) {
    let mut client = server.connect().unwrap();
    await_info(&mut client, "loading", "0");
    (server, client)
}

/// Starts Tenon from a config file that outlives the call.
pub(crate) fn tenon_from(file: &Path, flags: &[&str]) -> Server {
    let command = || {
        let mut command = Command::new(TENON);
        command.arg(file);
        command
    };
    Server::start_with(command, flags).unwrap()
}

/// Starts Tenon from a TOML file of these bytes.
pub(crate) fn tenon_with_file(bytes: impl AsRef<[u8]>, flags: &[&str]) -> Server {
    let file = tempfile::NamedTempFile::with_suffix(".toml").unwrap();
    fs::write(&file, bytes).unwrap();
    tenon_from(file.path(), flags)
}

/// Starts Tenon under limits of the shell's `ulimit`, such as `-n 64`.
pub(crate) fn tenon_within(limits: &[&str], flags: &[&str]) -> Server {
    let script: String = limits.iter().map(|limit| format!("ulimit {limit} && ")).collect();
    let command = || {
        let mut command = Command::new("sh");
        command.args(["-c", &format!(r#"{script} exec "$0" "$@""#), TENON]);
        command
    };
    Server::start_with(command, flags).unwrap()
}

/// What Tenon says as it refuses to start, which it must do with the status 1.
#[track_caller]
pub(crate) fn failed_start(flags: &[&str]) -> String {
    // It listens while it loads, so it may or may not be seen to have started.
    let output = match Server::start(TENON, flags) {
        Ok(mut server) => format!("{}:\n{}", server.wait().unwrap(), server.log()),
        Err(error) => error.to_string(),
    };
    assert!(output.contains("exit status: 1:"), "{output}");
    output
}
