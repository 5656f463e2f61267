//! The examples that run several servers: each is started, used and stopped.

use std::io::{BufRead, BufReader};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::{env, fs};

use tempfile::TempDir;
use tenon_testkit::{Client, Peer, Port, Value};

use crate::TENON;
use crate::replication::sentinel::Seeker;

fn script(name: &str, ports: impl IntoIterator<Item = u16>) -> Command {
    let mut command =
        Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("examples").join(name).join("run"));
    command
        .args(ports.into_iter().map(|port| port.to_string()))
        .env("TENON_SERVER", TENON)
        .stdin(Stdio::null());
    command
}

fn signal(name: &str, pid: &str) -> bool {
    Command::new("sh").args(["-c", r#"kill -s "$0" "$1""#, name, pid]).status().unwrap().success()
}

struct Example<const N: usize> {
    script: Child,
    ports: [Port; N],
    scratch: TempDir,
}

impl<const N: usize> Example<N> {
    /// Starts the example that needs this program, and waits until it says that it is ready.
    fn start(name: &str, program: &str) -> Self {
        let (ports, scratch) = ([(); N].map(|()| Port::reserve().unwrap()), tempfile::tempdir().unwrap());
        let (program, path) = (Peer::debian_program(program).unwrap(), env::var_os("PATH").unwrap());
        let path = env::join_paths(env::split_paths(&path).chain([program.with_file_name("")])).unwrap();
        let mut command = script(name, ports.iter().map(Port::number));
        let mut script =
            command.env("PATH", path).env("TMPDIR", scratch.path()).stdout(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(script.stdout.take().unwrap());
        let example = Self { script, ports, scratch };
        assert!(output.lines().any(|line| line.unwrap().starts_with("Ready.")), "{name} ended early");
        example
    }

    fn connect(&self, index: usize) -> Client {
        Client::connect(self.ports[index].address()).unwrap()
    }

    /// Checks that stopping it leaves no server and no file.
    fn stop(mut self) {
        assert!(signal("TERM", &self.script.id().to_string()) && self.script.wait().unwrap().success());
        assert!(self.ports.iter().all(|port| TcpStream::connect(port.address()).is_err()));
        assert_eq!(fs::read_dir(&self.scratch).unwrap().count(), 0);
    }
}

impl<const N: usize> Drop for Example<N> {
    fn drop(&mut self) {
        if matches!(self.script.try_wait(), Ok(None)) && signal("TERM", &self.script.id().to_string()) {
            _ = self.script.wait();
        }
    }
}

#[test]
#[ignore = "needs the peers"]
fn the_sentinel_example_outlives_its_primary() {
    let example = Example::<6>::start("sentinel", "redis-sentinel");
    let mut client = Seeker::new(example.ports[3..].iter().map(Port::number));
    assert_eq!(client.call(&["INCR", "count"]), (example.ports[0].number(), Value::Integer(1)));
    assert_eq!(client.call(&["WAIT", "2", "0"]).1, Value::Integer(2));
    assert!(signal("KILL", &example.connect(0).info("process_id").unwrap()));
    assert_eq!(client.call(&["INCR", "count"]).1, Value::Integer(2));
    example.stop();
}

#[test]
#[ignore = "needs the peers"]
fn the_cluster_example_has_three_primaries_with_a_replica_each() {
    let example = Example::<12>::start("cluster", "redis-cli");
    for (index, key) in ["b", "c", "a"].into_iter().enumerate() {
        let mut primary = example.connect(index);
        assert_eq!(primary.call(&["SET", key, "1"]).unwrap(), Value::ok());
        assert_eq!(primary.call(&["WAIT", "1", "0"]).unwrap(), Value::Integer(1));
    }
    example.stop();
}

#[test]
fn an_example_refuses_a_port_that_is_in_use() {
    let (stranger, free) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), [(); 11].map(|()| Port::reserve().unwrap()));
    let taken = stranger.local_addr().unwrap().port();
    for (name, others) in [("sentinel", 5), ("cluster", 11)] {
        let output = script(name, free[..others].iter().map(Port::number).chain([taken])).output().unwrap();
        let complaint = String::from_utf8_lossy(&output.stderr);
        assert!(
            !output.status.success() && complaint.contains(&format!("port {taken} is in use")),
            "{output:?}"
        );
    }
}
