//! What a replica does about a command that fails on it, and when it may be promoted.

use tenon_testkit::Peer;

use super::following::led;
use super::mock::{ID, Listener, Wire, snapshot_of, stream};
use super::{Node, pair};
use crate::driving::await_info;

fn await_priority(replica: &mut Node, priority: &str) {
    await_info(&mut replica.client, "slave_priority", priority);
}

#[test]
fn a_replica_that_lacks_a_command_has_priority_0_until_it_has_synced_again() {
    for read_only in ["yes", "no"] {
        let (mut replica, listener, mut primary) = led(&["--replica-read-only", read_only]);
        assert_eq!(replica.info("slave_priority"), "100");
        primary.say("NOSUCH key");
        primary.await_end();
        assert_eq!(replica.info("slave_priority"), "0");
        drop(listener);
        replica.await_field("master_link_error", "refused");
        assert_eq!(replica.info("slave_priority"), "0");

        let successor = Listener::followed_by(&mut replica);
        assert_eq!(replica.info("slave_priority"), "0");
        let _primary = successor.lead(&mut replica, &snapshot_of(&[]));
        assert_eq!(replica.info("slave_priority"), "100");
    }
}

#[test]
fn a_replica_keeps_its_priority_only_if_its_primary_may_have_stopped_too() {
    let resync = format!("+FULLRESYNC {ID} 9\r\n");
    for (answer, trouble, priority) in [
        ("", "closed the connection", "100"),
        ("-LOADING not yet\r\n", "LOADING", "100"),
        ("-BUSY with a script\r\n", "BUSY", "100"),
        ("-MISCONF no disk\r\n", "MISCONF", "100"),
        ("-NOAUTH Authentication required.\r\n", "NOAUTH", "0"),
        ("-NOMASTERLINK not connected\r\n", "NOMASTERLINK", "0"),
        ("\n", "closed the connection", "0"),
        (&resync, "closed the connection", "0"),
    ] {
        let (mut replica, listener, primary) = led(&[]);
        let _chained = Wire::replica_of(&mut replica, 7000);
        drop(primary);
        let mut primary = listener.accept(&mut replica);
        primary.welcome();
        primary.send(answer);
        drop(primary);
        replica.await_field("master_link_error", trouble);
        assert_eq!(replica.info("slave_priority"), priority, "{answer}");
        assert_eq!(replica.info("connected_slaves") == "0", priority == "0", "{answer}");
    }
}

#[test]
fn a_replica_that_has_yet_to_reach_its_primary_has_priority_0() {
    let (folder, silent) = (tempfile::tempdir().unwrap(), Listener::new());
    let dir = ["--dir", folder.path().to_str().unwrap()];
    let (_primary, mut replica) = pair(&[], &dir);
    replica.shut_down("SHUTDOWN SAVE");
    let primary = format!("127.0.0.1 {}", silent.port());
    for files in [&dir[..], &[]] {
        assert_eq!(Node::tenon(&[files, &["--replicaof", &primary]].concat()).info("slave_priority"), "0");
    }
}

#[test]
fn a_replica_that_holds_the_stream_back_has_priority_0() {
    let (mut replica, _listener, mut primary) = led(&[]);
    replica.run(&["CLIENT PAUSE 60000 WRITE"]);
    primary.say("INCR old");
    await_priority(&mut replica, "0");
    replica.run(&["CLIENT UNPAUSE"]);
    replica.await_reply("GET old", "\"2\"");
    assert_eq!(replica.info("slave_priority"), "100");
}

#[test]
fn a_transaction_in_which_a_command_fails_is_not_left_half_done_nor_acknowledged() {
    let (mut replica, listener, mut primary) = led(&[]);
    primary.send(stream(&["MULTI", "SET a 1", "RENAME k m", "SET b 1", "EXEC", "SET later 1"]));
    primary.await_end();
    assert_eq!(replica.ask("MGET a b later"), "1) \"1\"\n2) \"1\"\n3) (nil)");
    assert_eq!([replica.info("unexpected_error_replies"), replica.info("slave_repl_offset")], ["1", "0"]);
    assert_eq!(replica.ask(&format!("PSYNC {ID} 1 FAILOVER")), MISMATCH);
    assert_eq!(listener.accept(&mut replica).welcome(), "PSYNC ? -1");
}

const MISMATCH: &str = "(error) ERR PSYNC FAILOVER replid must match my replid.";

#[test]
#[cfg(feature = "scripting")]
fn a_command_that_fails_is_healed_by_a_full_sync_all_down_the_chain() {
    let ((mut primary, mut replica), mut chained) = (pair(&[], &[]), Node::tenon(&[]));
    chained.follow(&replica);
    primary.run(&[
        "CONFIG SET repl-diskless-sync-delay 600",
        "EVAL redis.set_repl(redis.REPL_AOF)redis.call('SET','k','v') 0",
        "RENAME k m",
    ]);
    await_priority(&mut replica, "0");
    await_priority(&mut chained, "0");
    assert_eq!(primary.ask("WAIT 1 10"), "(integer) 0");

    primary.run(&["CONFIG SET repl-diskless-sync-delay 0"]);
    assert_eq!(primary.ask("WAIT 1 0"), "(integer) 1");
    for node in [&mut replica, &mut chained] {
        node.await_reply("GET m", "\"v\"");
        assert_eq!(node.info("slave_priority"), "100");
    }
    assert_eq!(primary.resyncs(), [2, 0]);
}

#[test]
#[ignore = "needs the peers"]
fn a_key_that_redis_creates_without_logging_it_stops_neither_the_link_nor_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let files = ["--dir", folder.path().to_str().unwrap(), "--appendonly", "yes"];
    let flags = [&files[..], &["--repl-diskless-sync-delay", "0"]].concat();
    let (mut primary, mut replica) = (Node::of(Peer::Redis72.start(&flags).unwrap()), Node::tenon(&[]));
    replica.follow(&primary);
    primary.run(&["BITFIELD k OVERFLOW FAIL INCRBY u2 0 9", "RENAME k m", "SET later 1"]);
    replica.catch_up(&mut primary);
    assert_eq!(replica.ask("EXISTS m later"), "(integer) 2");
    primary.shut_down("SHUTDOWN");
    for mut node in [replica, Node::tenon(&files)] {
        assert_eq!([node.ask("GET later"), node.info("unexpected_error_replies")], ["\"1\"", "1"]);
    }
}

#[test]
fn a_writable_replica_skips_a_command_that_fails() {
    let (mut primary, mut replica) =
        pair(&[], &["--replica-read-only", "no", "--propagation-error-behavior", "panic"]);
    replica.run(&["SET hits x"]);
    primary.run(&["INCR hits", "MULTI", "INCR hits", "SET later 1", "EXEC"]);
    replica.await_reply("MGET hits later", "1) \"x\"\n2) \"1\"");
    assert_eq!([replica.info("unexpected_error_replies"), replica.info("slave_priority")], ["2", "100"]);
    assert!(replica.server.log().contains("the command 'INCR' can't be replayed"));
    assert_eq!(primary.resyncs(), [1, 0]);
}

const EVICTING: [&str; 6] =
    ["--replica-ignore-maxmemory", "no", "--maxmemory-policy", "allkeys-random", "--maxmemory", "1"];

#[test]
fn a_replica_that_evicts_by_itself_skips_a_command_that_fails() {
    let (mut primary, mut replica) = pair(&[], &EVICTING);
    primary.run(&["RPUSH list a"]);
    await_info(&mut replica.client, "evicted_keys", "1");
    primary.run(&["LSET list 0 b"]);
    primary.await_reply("WAIT 1 10", "(integer) 1");
    assert_eq!((&replica.info("unexpected_error_replies")[..], primary.resyncs()), ("1", [1, 0]));
}

#[test]
fn a_promoted_replica_with_changes_of_its_own_lets_no_other_resume() {
    let writable = ["--replica-read-only", "no"];
    for (flags, own_command, resyncs) in
        [(&writable[..], "GET key", [0, 1]), (&writable, "DEL key", [1, 0]), (&EVICTING, "PING", [1, 0])]
    {
        let (mut primary, mut heir) = pair(&["--repl-ping-replica-period", "600"], flags);
        let mut other = Node::tenon(&[]);
        other.follow(&primary);
        primary.run(&["SET key 1", "WAIT 2 0"]);
        let offset = primary.offset();
        for node in [&mut heir, &mut other] {
            node.until("the whole stream", |node| node.offset() == offset);
        }
        heir.run(&[own_command, "REPLICAOF NO ONE"]);
        other.follow(&heir);
        assert_eq!((heir.resyncs(), other.ask("GET key")), (resyncs, heir.ask("GET key")), "{own_command}");
    }
}

#[test]
fn a_restart_does_not_hide_a_replicas_own_changes() {
    let folder = tempfile::tempdir().unwrap();
    let flags = ["--dir", folder.path().to_str().unwrap(), "--replica-read-only", "no"];
    let (mut primary, mut heir) = pair(&[], &flags);
    heir.run(&["SET own 1"]);
    heir.shut_down("SHUTDOWN SAVE");
    let mut heir =
        Node::tenon(&[&flags[..], &["--replicaof", &format!("127.0.0.1 {}", primary.port())]].concat());
    heir.catch_up(&mut primary);
    heir.run(&["REPLICAOF NO ONE"]);
    primary.follow(&heir);
    assert_eq!([heir.ask("GET own"), primary.ask("GET own")], ["\"1\""; 2]);
}

#[test]
fn a_replica_stops_at_a_command_that_fails_if_it_is_set_to_panic() {
    for behavior in ["panic", "panic-on-replicas"] {
        let (mut replica, _listener, mut primary) = led(&[]);
        replica.run(&[&format!("CONFIG SET propagation-error-behavior {behavior}")]);
        primary.say("RENAME k m");
        assert_eq!(replica.server.wait().unwrap().code(), Some(1));
        let log = replica.server.log();
        assert!(
            log.contains("'RENAME' can't be replayed") && log.contains("propagation-error-behavior"),
            "{log}"
        );
    }
}

#[test]
fn older_data_that_is_loaded_by_hand_gives_up_its_place_in_the_stream() {
    for (reloaded, value) in [(0, "\"1\""), (1, "\"2\"")] {
        let mut nodes = <[Node; 2]>::from(pair(&[], &[]));
        nodes[0].run(&["SET key 1", "WAIT 1 0"]);
        nodes[reloaded].run(&["SAVE"]);
        nodes[0].run(&["SET key 2", "WAIT 1 0"]);
        nodes[reloaded].run(&["DEBUG RELOAD NOSAVE"]);
        let [primary, replica] = &mut nodes;
        replica.catch_up(primary);
        assert_eq!([primary.ask("GET key"), replica.ask("GET key")], [value; 2]);
    }
}

#[test]
fn a_promoted_replica_that_is_killed_restarts_with_the_primarys_data() {
    for (mode, diskless) in
        [(["--save", "3600 1"], "yes"), (["--save", "3600 1"], "no"), (["--appendonly", "yes"], "yes")]
    {
        let folder = tempfile::tempdir().unwrap();
        let flags = [["--dir", folder.path().to_str().unwrap()], mode].concat();
        let (mut primary, mut replica) =
            (Node::tenon(&["--repl-diskless-sync", diskless]), Node::tenon(&flags));
        primary.run(&["DEBUG POPULATE 50000"]);
        replica.run(&["SET old 1", "SAVE"]);
        replica.follow(&primary);
        replica.run(&["REPLICAOF NO ONE"]);
        drop(replica);
        assert_eq!(Node::tenon(&flags).ask("DEBUG DIGEST"), primary.ask("DEBUG DIGEST"), "{mode:?}");
    }
}

#[test]
fn a_log_in_which_a_command_fails_has_no_place_in_the_stream() {
    let folder = tempfile::tempdir().unwrap();
    let position = format!("#repl-id:{ID}\r\n#repl-offset:7\r\n#repl-stream-db:0\r\n");
    for (command, request) in [("SET k v", &format!("PSYNC {ID} 8")[..]), ("RENAME k m", "PSYNC ? -1")] {
        _ = std::fs::remove_dir_all(folder.path().join("appendonlydir"));
        let log = [stream(&[command]), position.clone().into()].concat();
        std::fs::write(folder.path().join("appendonly.aof"), log).unwrap();
        let listener = Listener::new();
        let primary = format!("127.0.0.1 {}", listener.port());
        let dir = folder.path().to_str().unwrap();
        let mut replica = Node::tenon(&["--dir", dir, "--appendonly", "yes", "--replicaof", &primary]);
        assert_eq!(listener.accept(&mut replica).welcome(), request);
    }
}
