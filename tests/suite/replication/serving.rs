//! What the clients of a real primary and its replica see.

use tenon_testkit::Value;

use super::mock::Listener;
use super::{Node, READONLY, pair};

#[test]
fn role_and_info_describe_both_ends() {
    let (mut primary, mut replica) =
        pair(&["--repl-ping-replica-period", "600"], &["--replica-priority", "7"]);
    primary.run(&["SET key value"]);
    let (offset, port, replica_port) = (primary.offset(), primary.port(), replica.port());
    primary.await_field(
        "slave0",
        &format!("ip=127.0.0.1,port={replica_port},state=online,offset={offset},lag="),
    );
    let listed = format!("3) 1) 1) \"127.0.0.1\"\n      2) \"{replica_port}\"\n      3) \"{offset}\"");
    assert_eq!(primary.ask("ROLE"), format!("1) \"master\"\n2) (integer) {offset}\n{listed}"));
    let role = format!(
        "1) \"slave\"\n2) \"127.0.0.1\"\n3) (integer) {port}\n4) \"connected\"\n5) (integer) {offset}"
    );
    assert_eq!(replica.ask("ROLE"), role);
    for (field, value) in [
        ("role", "slave"),
        ("master_host", "127.0.0.1"),
        ("master_port", &port.to_string()),
        ("slave_repl_offset", &offset.to_string()),
        ("master_replid", &primary.info("master_replid")),
        ("slave_priority", "7"),
        ("slave_read_only", "1"),
    ] {
        assert_eq!(replica.info(field), value, "{field}");
    }
    assert_eq!([primary.info("connected_clients"), primary.info("connected_slaves")], ["1", "1"]);
    assert!(replica.ask("HELLO").contains("\"replica\""));
    assert!(replica.ask("CLIENT LIST TYPE master").contains("flags=M"));
    assert!(primary.ask("CLIENT LIST TYPE replica").contains("flags=S"));
    assert!(replica.ask("CONFIG GET replicaof").contains(&format!("127.0.0.1 {port}")));
    assert_eq!(replica.ask(&format!("SLAVEOF 127.0.0.1 {port}")), "OK Already connected to specified master");

    replica.run(&[
        "CONFIG SET replica-announce-ip replica.example replica-announce-port 7000",
        "CLIENT KILL TYPE master",
    ]);
    primary.await_field("slave0", "ip=replica.example,port=7000,state=online");
    assert_eq!(primary.resyncs(), [1, 1]);

    // It has had a primary, so Sentinel must be able to tell for how long it has had none.
    let _silent = Listener::followed_by(&mut replica);
    assert_ne!(replica.info("master_link_down_since_seconds"), "-1");
    replica.run(&["REPLICAOF NO ONE", "INCR count"]);
    assert_eq!(replica.info("master_replid2"), primary.info("master_replid"));
    assert_eq!([replica.info("role"), replica.ask("GET key")], ["master", "\"value\""]);
}

#[test]
fn a_replica_keeps_trying_until_it_has_the_password() {
    let (mut primary, mut replica) = (Node::tenon(&[]), Node::tenon(&[]));
    primary.run(&["CONFIG SET requirepass right"]);
    replica.run(&[&format!("REPLICAOF localhost {}", primary.port())]);
    replica.await_field("master_link_error", "NOAUTH");
    assert!(replica.ask("SYNC").contains("NOMASTERLINK"));
    replica.run(&["CONFIG SET masterauth wrong"]);
    replica.await_field("master_link_error", "WRONGPASS");
    replica.run(&["CONFIG SET masterauth right requirepass other"]);
    replica.catch_up(&mut primary);
    assert!(replica.client.info("master_link_error").is_err());
}

#[test]
fn a_read_only_replica_refuses_writes_however_they_come() {
    let (_primary, mut replica) = pair(&[], &[]);
    for command in ["SET key 1", "FLUSHALL", "BLPOP list 0", "GETEX key"] {
        assert_eq!(replica.ask(command), READONLY);
    }
    replica.run(&["MULTI"]);
    assert_eq!(replica.ask("SET key 1"), READONLY);
    assert!(replica.ask("EXEC").contains("EXECABORT"));
    if crate::is_built("scripting") {
        let mut eval = |script| replica.client.call(&["EVAL", script, "0"]).unwrap().to_string();
        assert_eq!(eval("return redis.call('DBSIZE')"), "(integer) 0");
        assert_eq!(eval("#!lua flags=no-writes\nreturn 1"), "(integer) 1");
        assert!(eval("return redis.call('SET', 'key', 1)").starts_with(READONLY));
        assert!(eval("#!lua\nreturn 1").starts_with("(error) READONLY"));
    }
}

#[test]
fn a_writable_replica_expires_only_the_keys_that_its_own_clients_gave_a_deadline() {
    let (mut primary, mut replica) = pair(&[], &["--replica-read-only", "no"]);
    primary.run(&["DEBUG SET-ACTIVE-EXPIRE 0", "SET theirs 1 PX 1", "WAIT 1 0"]);
    replica.run(&["MULTI", "SET kept 1 PX 20", "PERSIST kept", "SET moved 1 PX 20", "RENAME moved renamed"]);
    replica.run(&["SETEX later 1000 1", "PSETEX mine 30 1", "EXEC"]);
    replica.await_field("expired_keys", "2");
    assert_eq!([replica.ask("DBSIZE"), replica.ask("EXISTS kept later")], ["(integer) 3", "(integer) 2"]);
    assert_eq!(primary.ask("DBSIZE"), "(integer) 1");

    let mut waiter = replica.block("BLPOP list 0");
    primary.run(&["RPUSH list a"]);
    assert_eq!(waiter.receive().unwrap().to_string(), "1) \"list\"\n2) \"a\"");
}

#[test]
fn stale_data_is_refused_if_the_setting_says_so() {
    let (mut primary, mut replica) = pair(&[], &["--replica-serve-stale-data", "no"]);
    primary.run(&["SET key value", "WAIT 1 0"]);
    assert_eq!(replica.ask("GET key"), "\"value\"");
    drop(primary);
    replica.await_field("master_link_status", "down");
    assert!(replica.ask("GET key").starts_with("(error) MASTERDOWN"));
    replica.run(&["ROLE", "PUBLISH news 1", "CONFIG SET replica-serve-stale-data yes"]);
    assert_eq!(replica.ask("GET key"), "\"value\"");
}

#[test]
fn commands_of_groups_that_are_switched_off_still_apply() {
    let off = ["--commands.lists", "no", "--commands.transactions", "no", "--commands.pubsub", "no"];
    let (mut primary, mut replica) = pair(&[], &off);
    primary.run(&["MULTI", "RPUSH list a b", "PUBLISH news 1", "LPOP list", "EXEC", "DEBUG POPULATE 10"]);
    assert_eq!(primary.ask("WAIT 1 0"), "(integer) 1");
    assert!(replica.call("LLEN list").as_error().is_some());
    assert_eq!(replica.ask("DEBUG DIGEST"), primary.ask("DEBUG DIGEST"));
}

#[test]
fn messages_and_key_events_reach_a_replicas_subscribers() {
    let (mut primary, replica) = pair(&[], &["--notify-keyspace-events", "E$"]);
    let mut subscriber = replica.server.connect().unwrap();
    for command in [["SUBSCRIBE", "news"], ["SSUBSCRIBE", "shard"], ["SUBSCRIBE", "__keyevent@0__:set"]] {
        subscriber.call(&command).unwrap();
    }
    primary.run(&["PUBLISH news 1", "SPUBLISH shard 2", "SET key value"]);
    for message in
        [["message", "news", "1"], ["smessage", "shard", "2"], ["message", "__keyevent@0__:set", "key"]]
    {
        assert_eq!(subscriber.receive().unwrap(), Value::Array(message.map(Value::bulk).into()));
    }
}

#[test]
fn a_watch_on_a_replica_is_broken_by_the_stream_and_by_a_snapshot() {
    let ((mut primary, mut replica), mut other) = (pair(&[], &[]), Node::tenon(&[]));
    replica.run(&["WATCH key"]);
    primary.run(&["SET key 1", "WAIT 1 0"]);
    replica.run(&["MULTI"]);
    assert_eq!(replica.call("EXEC"), Value::NullArray);
    other.run(&["SET new 1"]);
    replica.run(&["WATCH new"]);
    replica.follow(&other);
    replica.run(&["MULTI"]);
    assert_eq!(replica.call("EXEC"), Value::NullArray);
}

#[test]
fn only_the_primary_caches_a_count() {
    let (mut primary, mut replica) = pair(&[], &[]);
    primary.run(&["PFADD visits a b c"]);
    replica.catch_up(&mut primary);
    let stale = primary.call("GET visits");
    assert_eq!(replica.ask("PFCOUNT visits"), "(integer) 3");
    assert_eq!(replica.call("GET visits"), stale);

    assert_eq!(primary.ask("PFCOUNT visits"), "(integer) 3");
    replica.catch_up(&mut primary);
    assert_ne!(primary.call("GET visits"), stale);
    assert_eq!(replica.call("GET visits"), primary.call("GET visits"));
}
