//! Replication to and from Redis and Valkey, and their tools.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;

use tenon_testkit::Peer;

use super::Node;
use super::relay::Relay;
use crate::contents::Contents;
use crate::workload::Workload;

const STEPS: usize = 500;
const FLAGS: [&str; 6] =
    ["--repl-diskless-sync-delay", "0", "--repl-backlog-size", "100mb", "--repl-ping-replica-period", "600"];

fn start(peer: Option<Peer>, diskless: &str) -> Node {
    let flags = [&FLAGS[..], &["--repl-diskless-sync", diskless]].concat();
    peer.map_or_else(|| Node::tenon(&flags), |peer| Node::of(peer.start(&flags).unwrap()))
}

fn write(workload: &mut Workload, primary: &Node) {
    workload.run(&mut primary.server.connect().unwrap(), STEPS);
}

#[track_caller]
fn assert_equal(primary: &mut Node, replicas: &mut [&mut Node], context: &str) {
    // The workload's keys live for at most a second, or else for hours.
    std::thread::sleep(Duration::from_millis(1100));
    for replica in replicas {
        replica.catch_up(primary);
        Contents::of(&mut replica.client).assert_alike(&Contents::of(&mut primary.client), context);
    }
}

/// Takes a link through a snapshot, cuts, and a promotion that turns it round. `None` is Tenon.
fn assert_follows(primary: Option<Peer>, replica: Option<Peer>, diskless: &str) {
    let context = format!("{replica:?} following {primary:?}, diskless {diskless}");
    let mut workload = Workload::new(diskless.len() as u64).read_by(primary.or(replica));
    workload.avoids_ties = primary.is_some();
    let (mut primary, mut replica) = (start(primary, diskless), start(replica, diskless));
    let (relay, mut chained) = (Relay::to(primary.port()), start(None, diskless));
    workload.sweep_every(1500);
    write(&mut workload, &primary);
    replica.run(&["SET stale 1", &format!("REPLICAOF 127.0.0.1 {}", relay.port)]);
    write(&mut workload, &primary);
    replica.catch_up(&mut primary);
    chained.follow(&replica);
    // Until Redis has reaped the child that sent the snapshot, a cut above it may end this link too.
    chained.catch_up(&mut primary);
    for cut in [1, 777, 5000] {
        relay.cut_after(cut);
        write(&mut workload, &primary);
        replica.catch_up(&mut primary);
    }
    assert_eq!(primary.ask("WAIT 1 0"), "(integer) 1", "{context}");
    assert_equal(&mut primary, &mut [&mut replica, &mut chained], &context);
    assert_eq!(primary.resyncs(), [1, 3], "{context}");

    primary.run(&[&format!("FAILOVER TO 127.0.0.1 {}", replica.port())]);
    primary.await_field("master_link_status", "up");
    workload.avoids_ties ^= true;
    write(&mut workload, &replica);
    assert_equal(&mut replica, &mut [&mut primary, &mut chained], &format!("{context}, turned round"));
    assert_eq!(replica.resyncs(), [1, 2], "{context}, turned round");
}

fn assert_follows_by_both_transfers(primary: Option<Peer>, replica: Option<Peer>) {
    std::thread::scope(|scope| {
        for diskless in ["yes", "no"] {
            scope.spawn(move || assert_follows(primary, replica, diskless));
        }
    });
}

#[test]
#[ignore = "needs the peers"]
fn tenon_follows_redis_7() {
    assert_follows_by_both_transfers(Some(Peer::Redis7), None);
}

#[test]
#[ignore = "needs the peers"]
fn tenon_follows_redis_72() {
    assert_follows_by_both_transfers(Some(Peer::Redis72), None);
}

#[test]
#[ignore = "needs the peers"]
fn tenon_follows_redis_88() {
    assert_follows_by_both_transfers(Some(Peer::Redis88), None);
}

#[test]
#[ignore = "needs the peers"]
fn tenon_follows_valkey() {
    assert_follows_by_both_transfers(Some(Peer::Valkey9), None);
}

#[test]
#[ignore = "needs the peers"]
fn redis_7_follows_tenon() {
    assert_follows_by_both_transfers(None, Some(Peer::Redis7));
}

#[test]
#[ignore = "needs the peers"]
fn redis_72_follows_tenon() {
    assert_follows_by_both_transfers(None, Some(Peer::Redis72));
}

#[test]
#[ignore = "needs the peers"]
fn redis_8_follows_tenon() {
    assert_follows_by_both_transfers(None, Some(Peer::Redis8));
}

#[test]
#[ignore = "needs the peers"]
fn redis_88_follows_tenon() {
    assert_follows_by_both_transfers(None, Some(Peer::Redis88));
}

#[test]
#[ignore = "needs the peers"]
fn valkey_follows_tenon() {
    assert_follows_by_both_transfers(None, Some(Peer::Valkey9));
}

#[test]
#[ignore = "needs the peers"]
fn waitaof_counts_replicas_of_either_kind() {
    let flags = ["--appendonly", "yes", "--repl-diskless-sync-delay", "0"];
    let (mut tenon, mut redis) = (Node::tenon(&flags), Node::of(Peer::Redis8.start(&flags).unwrap()));
    tenon.follow(&redis);
    redis.run(&["SET key 1"]);
    assert_eq!(redis.ask("WAITAOF 1 1 0"), "1) (integer) 1\n2) (integer) 1");
    tenon.run(&["REPLICAOF NO ONE"]);
    redis.follow(&tenon);
    tenon.run(&["SET key 2"]);
    assert_eq!(tenon.ask("WAITAOF 1 1 0"), "1) (integer) 1\n2) (integer) 1");
}

fn redis_cli(node: &Node) -> Command {
    let mut command = Command::new("timeout");
    command.args(["20", "redis-cli", "-h", "127.0.0.1", "-p", &node.port().to_string()]);
    command
}

#[test]
#[ignore = "needs redis-cli"]
fn redis_cli_fetches_snapshots() {
    for diskless in ["yes", "no"] {
        let mut primary = start(None, diskless);
        Workload::new(9).run(&mut primary.server.connect().unwrap(), STEPS);
        primary.run(&["DEBUG POPULATE 1000"]);
        let library = "#!lua name=kept\nredis.register_function('one', function() return 1 end)";
        let has_functions = crate::is_built("scripting");
        assert_eq!(
            primary.client.call(&["FUNCTION", "LOAD", library]).unwrap().as_error().is_none(),
            has_functions
        );
        for option in ["--rdb", "--functions-rdb"] {
            let folder = tempfile::tempdir().unwrap();
            let output =
                redis_cli(&primary).arg(option).arg(folder.path().join("dump.rdb")).output().unwrap();
            assert!(output.status.success(), "{option}: {output:?}");
            let mut copy = Node::tenon(&["--dir", folder.path().to_str().unwrap()]);
            assert_eq!(copy.ask("FCALL one 0") == "(integer) 1", has_functions);
            match option {
                "--rdb" => {
                    copy.until("the data", |copy| copy.ask("DEBUG DIGEST") == primary.ask("DEBUG DIGEST"))
                }
                _ => assert_eq!(copy.ask("DBSIZE"), "(integer) 0"),
            }
        }
        primary.await_field("connected_slaves", "0");
        assert_eq!(primary.info("repl_backlog_active"), "0");
    }
}

#[test]
#[ignore = "needs redis-cli"]
fn redis_cli_shows_the_stream() {
    for diskless in ["yes", "no"] {
        let mut primary = start(None, diskless);
        primary.run(&["DEBUG POPULATE 1000"]);
        let mut cli = redis_cli(&primary)
            .arg("--replica")
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        primary.await_field("slave0", "state=online");
        primary.run(&["SET key value"]);
        // It may keep its output until the link ends.
        primary.run(&["PING", "CLIENT KILL TYPE replica"]);
        let lines: Vec<_> = BufReader::new(cli.stdout.take().unwrap()).lines().map(Result::unwrap).collect();
        cli.wait().unwrap();
        // It takes the first command for the answer to its acknowledgement.
        assert_eq!(lines.last().map(String::as_str), Some(r#""SET","key","value""#));
    }
}
