//! Tenon between Redis and Valkey, which refuse each other's snapshots once those have newer features.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use tenon_testkit::{Peer, Value};

use super::Node;
use crate::contents::Contents;
use crate::launching::peer_in;
use crate::workload::Workload;

const FLAGS: [&str; 4] = ["--repl-diskless-sync-delay", "0", "--repl-backlog-size", "100mb"];
/// What each fork logs in a form that the other takes.
const PORTABLE: &[&str] = &[
    "HSET %h %h*",
    "HSETEX %h {EX %t|PX %T|PXAT %A|KEEPTTL} FIELDS 2 %m %v %m %v",
    "{HEXPIRE %h %t|HPEXPIRE %h %T|HPEXPIREAT %h %A} {|NX|GT} FIELDS 3 %m %m %m",
    "{HGETEX %h PX %T|HGETEX %h PERSIST|HPERSIST %h|HGETDEL %h} FIELDS 2 %m %m",
    "{HINCRBY %h %m %i|HINCRBYFLOAT %h %m %f|HDEL %h %m|RENAME %h %h|DEL %h}",
    "XADD %x {||MAXLEN 20} * %m %v",
    "XGROUP CREATE %x g 0 MKSTREAM ; XREADGROUP GROUP g {c1|c2} COUNT %n STREAMS %= >",
    "{XAUTOCLAIM %x g c3 0 - COUNT %n|XTRIM %x MAXLEN 10|SET %s %v PX %T}",
];

fn start(peer: Peer) -> Node {
    Node::of(peer.start(&FLAGS).unwrap())
}

/// Runs `act` while a client writes to `primary`.
fn under_writes(primary: &Node, seed: u64, act: impl FnOnce()) {
    let (is_done, mut client) = (AtomicBool::new(false), primary.server.connect().unwrap());
    let mut workload = Workload::new(seed).only(PORTABLE);
    workload.run(&mut client, 500);
    thread::scope(|scope| {
        scope.spawn(|| {
            for _ in (0..3000).take_while(|_| !is_done.load(Relaxed)) {
                workload.run(&mut client, 25);
                thread::sleep(Duration::from_millis(10));
            }
            workload.run(&mut client, 500);
        });
        act();
        is_done.store(true, Relaxed);
    });
}

#[track_caller]
fn assert_converge(primary: &mut Node, replicas: [&mut Node; 2], context: &str) {
    // What is short-lived goes first. The peers remove fields ten times a second.
    thread::sleep(Duration::from_millis(1500));
    for replica in replicas {
        replica.catch_up(primary);
        let expected = Contents::of(&mut primary.client);
        assert!(expected.has_field_deadlines());
        Contents::of(&mut replica.client).assert_eq(&expected, context);
    }
}

fn hand_over(from: &mut Node, to: &mut Node) {
    from.run(&[&format!("FAILOVER TO 127.0.0.1 {}", to.port())]);
    from.await_field("master_link_status", "up");
    to.await_field("role", "master");
}

/// The lead passes down the chain and back, so each link runs both ways, and each fork fails over to Tenon and from it.
fn assert_bridges(first: Peer, last: Peer) {
    let (mut first, mut tenon, mut last) = (start(first), Node::tenon(&FLAGS), start(last));
    under_writes(&first, 1, || {
        tenon.follow(&first);
        last.follow(&tenon);
    });
    assert_converge(&mut first, [&mut tenon, &mut last], "from the first");

    hand_over(&mut first, &mut tenon);
    under_writes(&tenon, 2, || {});
    assert_converge(&mut tenon, [&mut first, &mut last], "from Tenon");
    hand_over(&mut tenon, &mut last);
    under_writes(&last, 3, || {});
    assert_converge(&mut last, [&mut tenon, &mut first], "from the last");

    hand_over(&mut last, &mut tenon);
    first.catch_up(&mut tenon);
    hand_over(&mut tenon, &mut first);
    under_writes(&first, 4, || {});
    assert_converge(&mut first, [&mut tenon, &mut last], "from the first again");
    assert_eq!([first.resyncs()[0], tenon.resyncs()[0], last.resyncs()[0]], [1, 1, 0]);
}

#[test]
#[ignore = "needs the peers"]
fn redis_reaches_valkey_through_tenon() {
    assert_bridges(Peer::Redis88, Peer::Valkey9);
}

#[test]
#[ignore = "needs the peers"]
fn valkey_reaches_redis_through_tenon() {
    assert_bridges(Peer::Valkey9, Peer::Redis88);
}

fn dump(node: &mut Node, key: &str) -> Vec<u8> {
    let Value::Bulk(payload) = node.call(&format!("DUMP {key}")) else { panic!("no payload") };
    payload
}

fn restore(node: &mut Node, key: &str, payload: &[u8]) -> Value {
    node.client.call(&[b"RESTORE", key.as_bytes(), b"0", payload]).unwrap()
}

#[test]
#[ignore = "needs the peers"]
fn files_and_payloads_cross_in_the_dialect_that_is_set() {
    for (source, target, dialect) in
        [(Peer::Redis88, Peer::Valkey9, "valkey"), (Peer::Valkey9, Peer::Redis8, "redis")]
    {
        let dir = tempfile::tempdir().unwrap();
        let mut source = Node::of(peer_in(source, dir.path(), &[]).0);
        let pairs = Vec::from_iter((0..9000).map(|n| format!("field:{n} value-{n}"))).join(" ");
        source.run(&[
            &format!("HSETEX large EX 9000 FIELDS 9000 {pairs}"),
            "HSETEX small EX 9000 FIELDS 1 a 1",
        ]);
        source.run(&["HSET large lasting 1", "HSET small lasting 1", "HEXPIRE large 8000 FIELDS 1 field:7"]);
        source.run(&[
            "HSETEX once EX 9000 FIELDS 1 a 1",
            "HPERSIST once FIELDS 1 a",
            "XADD stream 1 a b",
            "SAVE",
        ]);
        let expected = Contents::of(&mut source.client);

        let mut tenon = Node::tenon(&["--dir", dir.path().to_str().unwrap(), "--rdb-dialect", dialect]);
        Contents::of(&mut tenon.client).assert_eq(&expected, dialect);
        tenon.run(&["SAVE"]);
        Contents::of(&mut peer_in(target, dir.path(), &[]).1).assert_eq(&expected, dialect);

        // Replicas of both forks take a payload that only one could read.
        let mut replicas = [Peer::Redis88, Peer::Valkey9].map(start);
        let mut target = start(target);
        tenon.run(&["FLUSHALL"]);
        replicas.iter_mut().for_each(|replica| replica.follow(&tenon));
        for key in ["large", "small", "once", "stream"] {
            assert_eq!(restore(&mut tenon, key, &dump(&mut source, key)), Value::ok());
            assert_eq!(restore(&mut target, key, &dump(&mut tenon, key)), Value::ok());
        }
        assert_eq!(tenon.ask("WAIT 2 0"), "(integer) 2");
        for node in replicas.iter_mut().chain([&mut target]) {
            Contents::of(&mut node.client).assert_eq(&expected, dialect);
        }
    }
}

#[test]
fn a_file_has_the_oldest_version_that_holds_its_data() {
    let dir = tempfile::tempdir().unwrap();
    let mut node =
        Node::tenon(&["--dir", dir.path().to_str().unwrap(), "--vm-enabled", "yes", "--vm-max-memory", "0"]);
    for (write, header) in [
        ("HSET hash a 1", "REDIS0010"),
        ("HEXPIRE hash 9000 FIELDS 1 a", "REDIS0012"),
        ("CONFIG SET rdb-dialect valkey", "VALKEY080"),
        ("HPERSIST hash FIELDS 1 a", "REDIS0010"),
        ("CONFIG SET rdb-dialect redis", "REDIS0010"),
        ("XADD stream IDMP producer first * a b", "REDIS0013"),
        ("XGROUP CREATE stream g 0", "REDIS0013"),
        ("XADD stream 9000000000000 a b", "REDIS0013"),
        ("XREADGROUP GROUP g c STREAMS stream >", "REDIS0013"),
        ("XNACK stream g FAIL IDS 1 9000000000000", "REDIS0014"),
        ("DEL stream", "REDIS0010"),
    ] {
        node.run(&[write]);
        node.until("all is swapped", |node| {
            node.ask("DBSIZE") == format!("(integer) {}", node.info("vm_swapped_keys"))
        });
        node.run(&["SAVE"]);
        assert_eq!(&fs::read(dir.path().join("dump.rdb")).unwrap()[..9], header.as_bytes(), "after {write}");
    }
}

#[test]
fn what_a_dialect_can_not_hold_is_refused_with_its_key() {
    let mut node = Node::tenon(&["--rdb-dialect", "valkey"]);
    node.run(&["XADD orders IDMP producer first * a b"]);
    let refusal = "the key 'orders': the format of Valkey can't hold a stream's idempotent producers";
    assert_eq!(node.ask("DUMP orders"), format!("(error) ERR {refusal}"));
    assert!(node.call("SAVE").as_error().is_some() && node.server.log().contains(refusal));
}

#[test]
#[ignore = "needs the peers"]
fn what_a_replica_can_not_hold_stops_its_link_and_is_named() {
    let (mut tenon, mut valkey) = (Node::tenon(&[]), start(Peer::Valkey9));
    valkey.follow(&tenon);
    tenon.run(&["XADD orders IDMP producer first * a b"]);
    tenon.until("a refusal", |node| {
        node.server.log().contains("the key 'orders': the format of Valkey can't hold")
    });
    assert_eq!(valkey.info("master_link_status"), "down");
    tenon.run(&["DEL orders"]);
    valkey.await_field("master_link_status", "up");
}

#[test]
#[ignore = "needs the peers"]
fn an_array_stops_the_link_and_is_named() {
    let (mut primary, mut replica) = (start(Peer::Redis88), Node::tenon(&[]));
    primary.run(&["SET kept value"]);
    replica.follow(&primary);
    primary.run(&["ARSET readings 0 value"]);
    // The command is refused, and then the snapshot. What the replica has stays.
    replica.await_field("master_link_error", "key \"readings\": an array of Redis 8.8 is not supported");
    assert_eq!([replica.info("master_link_status"), replica.ask("GET kept")], ["down", "\"value\""]);
    let refusal = restore(&mut Node::tenon(&[]), "readings", &dump(&mut primary, "readings"));
    assert_eq!(refusal.as_error(), Some("ERR Bad data format: an array of Redis 8.8 is not supported"));
}
