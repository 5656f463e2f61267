//! What people point at Redis: client libraries, job queues, and monitoring.
//!
//! The programs are in `tests/clients`. Each also runs against Redis 7.2, which proves what it expects.

mod cli;
mod exporter;
mod fields;
mod figures;
mod redis_crate;

use std::path::Path;
use std::process::Command;

use tenon_testkit::{Peer, Server};

use crate::driving::run;
use crate::tenon;

/// Tenon and Redis 7.2, with the same flags.
fn both(flags: &[&str]) -> [Server; 2] {
    [tenon(flags), Peer::Redis72.start(flags).unwrap()]
}

/// Runs a command that must succeed, and gives what it printed.
#[track_caller]
fn output_of(program: &str, prepare: impl FnOnce(&mut Command) -> &mut Command) -> String {
    let output = prepare(Command::new("timeout").args(["300", program])).output().unwrap();
    let [printed, complaints] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "{program} ended with {}:\n{printed}{complaints}", output.status);
    printed.into()
}

/// A Python or JavaScript program under `tests`, with the libraries that `.ci/run` has installed, and a server's port.
pub(crate) fn program(path: &str, server: &Server) -> Command {
    let mut command = Command::new(if path.ends_with(".py") { "python3" } else { "node" });
    command
        .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(path))
        .arg(server.address().port().to_string())
        .env("PYTHONPATH", Peer::folder().join("clients"))
        .env("PYTHONPYCACHEPREFIX", Peer::folder().join("bytecode"))
        .env("NODE_PATH", Peer::folder().join("node/node_modules"));
    command
}

/// Runs such a program to its end.
#[track_caller]
pub(crate) fn run_program(path: &str, server: &Server, protocol: Option<&str>) {
    let program = program(path, server);
    let environment = program.get_envs().filter_map(|(name, value)| Some((name, value?)));
    output_of(program.get_program().to_str().unwrap(), |command| {
        command.args(program.get_args()).args(protocol).envs(environment)
    });
}

/// Libraries swallow some errors, as in their handshakes. So both servers must also have sent the same ones.
fn library_works(path: &str) {
    for protocol in [None, Some("2"), Some("3")] {
        let [ours, theirs] = both(&[]).map(|server| {
            run_program(path, &server, protocol);
            run(&mut server.connect().unwrap(), "INFO errorstats")
        });
        assert_eq!(ours.as_str(), theirs.as_str(), "protocol {protocol:?}");
    }
}

/// How many connections a worker opens, and so how many errors it meets, depends on timing.
fn worker_works(path: &str) {
    let servers = both(&[]);
    for server in &servers {
        run_program(path, server, None);
    }
    assert_eq!(servers[0].connect().unwrap().info("command_panics").unwrap(), "0");
}

#[test]
#[ignore = "needs the peers and redis-py"]
fn redis_py() {
    library_works("clients/redis_py.py");
}

#[test]
#[ignore = "needs the peers and ioredis"]
fn ioredis() {
    library_works("clients/ioredis.js");
}

#[test]
#[ignore = "needs the peers and node-redis"]
fn node_redis() {
    library_works("clients/node_redis.js");
}

#[test]
#[ignore = "needs the peers and Celery"]
fn celery() {
    worker_works("clients/celery_jobs.py");
}

#[test]
#[ignore = "needs the peers and RQ"]
fn rq() {
    worker_works("clients/rq_jobs.py");
}

#[test]
#[ignore = "needs pytest-redis"]
fn pytest_redis() {
    let folder = tempfile::tempdir().unwrap();
    let printed = output_of("python3", |command| {
        command
            .args(["-m", "pytest", "-p", "no:cacheprovider", "--redis-exec", crate::TENON, "--basetemp"])
            .args([folder.path(), concat!(env!("CARGO_MANIFEST_DIR"), "/tests/clients/fixtures.py").as_ref()])
            .env("PYTHONPATH", Peer::folder().join("clients"))
            .env("PYTHONPYCACHEPREFIX", Peer::folder().join("bytecode"))
    });
    assert!(printed.contains("2 passed"), "{printed}");
}
