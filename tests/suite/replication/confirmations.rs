//! `WAIT`, `WAITAOF` and `min-replicas-to-write`.

use super::mock::Wire;
use super::{Node, pair};

const GETACK: &str = "REPLCONF GETACK *";
const NOREPLICAS: &str = "(error) NOREPLICAS Not enough good replicas to write.";

fn counts(here: u8, replicas: u8) -> String {
    format!("1) (integer) {here}\n2) (integer) {replicas}")
}

#[test]
fn wait_counts_the_replicas_that_have_this_connections_writes() {
    let mut primary = Node::tenon(&[]);
    let [mut first, mut second] = [7000, 7001].map(|port| Wire::replica_of(&mut primary, port));
    let mut writer = primary.server.connect().unwrap();
    writer.call(&["SET", "key", "value"]).unwrap();
    let written = primary.offset();
    primary.block_on(&mut writer, "WAIT 2 0");
    first.expect(&["SELECT 0", "SET key value", GETACK]);
    assert_eq!(primary.ask("WAIT 2 0"), "(integer) 2");

    first.acknowledge(written);
    second.acknowledge(written - 1);
    primary.await_field("slave0", &format!("offset={written},"));
    primary.await_field("slave1", &format!("offset={},", written - 1));
    assert!(writer.is_silent().unwrap());
    second.acknowledge(written);
    assert_eq!(writer.receive().unwrap().as_integer(), Some(2));

    primary.run(&["SET key other"]);
    first.acknowledge(primary.offset());
    primary.await_reply("WAIT 2 10", "(integer) 1");
    primary.run(&["MULTI", "WAIT 2 0"]);
    assert_eq!(primary.ask("EXEC"), "1) (integer) 1");
}

#[test]
fn a_replica_that_has_only_been_sent_a_snapshot_confirms_nothing() {
    let mut primary = Node::tenon(&[]);
    primary.run(&["SET key value"]);
    let mut replica = Wire::request(&primary, "", "PSYNC ? -1");
    primary.await_field("slave0", "state=online");
    assert_eq!(primary.ask("WAIT 1 10"), "(integer) 0");
    replica.acknowledge(0);
    assert_eq!(primary.ask("WAIT 1 0"), "(integer) 1");
}

#[test]
fn a_demotion_ends_every_wait() {
    let (mut primary, other) = (Node::tenon(&[]), Node::tenon(&[]));
    let waiters = ["WAIT 1 0", "WAITAOF 0 1 0", "BLPOP list 0"].map(|command| primary.block(command));
    primary.follow(&other);
    for mut waiter in waiters {
        assert!(waiter.receive().unwrap().to_string().starts_with("(error) UNBLOCKED force unblock"));
    }
    assert!(primary.ask("WAIT 0 0").contains("WAIT cannot be used with replica instances"));
    assert!(primary.ask("WAITAOF 0 0 0").contains("WAITAOF cannot be used with replica instances"));
}

#[test]
fn waitaof_counts_only_what_has_been_synced() {
    let (mut primary, mut replica) = pair(&["--appendonly", "yes", "--appendfsync", "no"], &[]);
    primary.run(&["SET key 1"]);
    assert_eq!(primary.ask("WAIT 1 0"), "(integer) 1");
    assert_eq!(primary.ask("WAITAOF 1 1 20"), counts(0, 0));
    // The replica's first rewrite covers what it has applied before.
    replica.run(&["CONFIG SET appendonly yes appendfsync always"]);
    assert_eq!(primary.ask("WAITAOF 0 1 0"), counts(0, 1));
    replica.run(&["CONFIG SET appendfsync no"]);
    primary.run(&["CONFIG SET appendfsync everysec", "SET key 2"]);
    assert_eq!(primary.ask("WAITAOF 1 0 0"), counts(1, 0));
    assert_eq!(
        [primary.ask("WAIT 1 0"), primary.ask("WAITAOF 1 1 20")],
        ["(integer) 1".into(), counts(1, 0)]
    );
    replica.run(&["CONFIG SET appendfsync everysec"]);
    assert_eq!(primary.ask("WAITAOF 1 1 0"), counts(1, 1));

    let mut waiter = primary.block("WAITAOF 1 2 0");
    primary.run(&["CONFIG SET appendonly no"]);
    assert!(waiter.receive().unwrap().to_string().contains("appendonly is disabled"));
}

#[test]
fn writes_are_refused_while_too_few_replicas_keep_up() {
    let mut primary = Node::tenon(&["--min-replicas-to-write", "1"]);
    assert_eq!([primary.ask("SET key 1"), primary.ask("GET key")], [NOREPLICAS, "(nil)"]);
    let mut replica = Wire::replica_of(&mut primary, 7000);
    assert_eq!([primary.ask("SET key 1"), primary.info("min_slaves_good_slaves")], ["OK", "1"]);

    let mut queued = primary.server.connect().unwrap();
    [&["MULTI"][..], &["SET", "key", "2"]].iter().for_each(|command| _ = queued.call(command).unwrap());
    primary.run(&["CONFIG SET min-replicas-max-lag 1"]);
    primary.await_field("min_slaves_good_slaves", "0");
    assert!(queued.call(&["EXEC"]).unwrap().to_string().contains("NOREPLICAS"));
    if crate::is_built("scripting") {
        let script = "redis.call('PUBLISH', 'news', 1) return redis.call('SET', 'key', 2)";
        assert!(primary.client.call(&["EVAL", script, "0"]).unwrap().to_string().starts_with(NOREPLICAS));
    }
    assert_eq!(primary.ask("GET key"), "\"1\"");
    replica.acknowledge(0);
    primary.await_reply("SET key 3", "OK");
}

#[test]
#[cfg(feature = "scripting")]
fn a_script_that_outlasts_its_replicas_finishes_its_writes() {
    let mut primary = Node::tenon(&["--min-replicas-to-write", "1", "--busy-reply-threshold", "1"]);
    let replica = Wire::replica_of(&mut primary, 7000);
    let script = "redis.call('INCR', 'key')
        repeat until redis.call('INFO', 'replication'):find('connected_slaves:0')
        return redis.call('INCR', 'key')";
    let mut client = primary.server.connect().unwrap();
    client.send(&["EVAL", script, "0"]).unwrap();
    primary.until("a busy server", |primary| primary.ask("PING").contains("BUSY"));
    drop(replica);
    assert_eq!(client.receive().unwrap().as_integer(), Some(2));
    assert_eq!(primary.ask("INCR key"), NOREPLICAS);
}
