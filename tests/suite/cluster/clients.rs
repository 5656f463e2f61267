//! The cluster clients of four libraries, with their defaults, through a reshard and a failover.
//!
//! Each keeps one client, and reports a line for each round of writes and reads: `ok`, or what went wrong.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;
use std::time::{Duration, Instant};

use redis::AsyncTypedCommands;
use redis::cluster::ClusterClient;

use super::node::{Node, await_agreement, cluster, reshard};
use crate::clients::program;

struct Library {
    name: &'static str,
    rounds: Receiver<String>,
    process: Option<Child>,
}

impl Library {
    fn run_program(name: &'static str, path: &str, seed: &Node) -> Self {
        let mut command = program(path, seed.server());
        let mut process = command.arg(name).stdout(Stdio::piped()).spawn().unwrap();
        let (output, (sender, rounds)) = (BufReader::new(process.stdout.take().unwrap()), channel());
        thread::spawn(move || output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
        Self { name, rounds, process: Some(process) }
    }

    fn run_crate(seed: &Node) -> Self {
        let (address, (sender, rounds)) = (format!("redis://{}", seed.address()), channel());
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        thread::spawn(move || runtime.block_on(use_the_crate(&address, &sender)));
        Self { name: "redis-rs", rounds, process: None }
    }

    /// Waits for a few good rounds in a row that begin after now, and gives the bad ones since the last call.
    fn failures(&self) -> Vec<String> {
        let mut lines = Vec::from_iter(self.rounds.try_iter());
        let (fresh, deadline) = (lines.len(), Instant::now() + Duration::from_secs(60));
        while !lines[fresh..].ends_with(&["ok", "ok", "ok"].map(String::from)) {
            let line = self.rounds.recv_timeout(deadline.saturating_duration_since(Instant::now()));
            lines.push(line.unwrap_or_else(|_| panic!("{} does not recover: {:?}", self.name, lines.last())));
        }
        lines.into_iter().filter(|line| line != "ok").collect()
    }
}

impl Drop for Library {
    fn drop(&mut self) {
        if let Some(process) = &mut self.process {
            _ = process.kill();
            _ = process.wait();
        }
    }
}

/// Its blocking client learns of a failover only from a redirection, and so only once the old primary is back.
async fn use_the_crate(address: &str, reports: &Sender<String>) {
    let mut db = ClusterClient::new([address]).unwrap().get_async_connection().await.unwrap();
    for round in 0.. {
        let outcome = async {
            for key in (0..100).map(|number| format!("redis-rs:{number}")) {
                db.set(&key, round).await?;
                let read = db.get_int(&key).await?;
                anyhow::ensure!(read == Some(round), "{key} is {read:?}");
            }
            Ok(())
        };
        if reports.send(outcome.await.map_or_else(|error| error.to_string(), |()| "ok".into())).is_err() {
            return;
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

#[test]
#[ignore = "needs the peers and the client libraries"]
fn libraries_go_on_through_a_reshard_and_a_failover() {
    let mut nodes = cluster([None; 4], 3, &[]);
    let libraries = [
        Library::run_program("redis-py", "clients/cluster.py", &nodes[1]),
        Library::run_program("ioredis", "clients/cluster.js", &nodes[1]),
        Library::run_program("node-redis", "clients/cluster.js", &nodes[1]),
        Library::run_crate(&nodes[1]),
    ];
    let assert_flawless =
        || libraries.iter().for_each(|library| assert_eq!(library.failures(), [""; 0], "{}", library.name));
    assert_flawless();
    reshard(&nodes[2], &nodes[0], 800);
    assert_flawless();
    assert!(nodes[2].text("INFO errorstats").contains("errorstat_MOVED"));

    nodes[0].kill();
    nodes[3].await_info("role", "master");
    await_agreement(&nodes);
    libraries.iter().for_each(|library| _ = library.failures());
    assert_flawless();
}
