//! What a primary sends, as mock replicas see it.

use super::Node;
use super::mock::{Wire, stream};
use crate::driving::await_log;

/// The digest of the data in a snapshot.
fn digest(snapshot: &[u8]) -> String {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("dump.rdb"), snapshot).unwrap();
    Node::tenon(&["--dir", folder.path().to_str().unwrap()]).ask("DEBUG DIGEST")
}

fn snapshots_taken(primary: &Node) -> usize {
    primary.server.log().matches("Took a snapshot").count()
}

#[test]
fn a_snapshot_comes_with_its_size_unless_both_ends_can_do_without() {
    for (diskless, options, request) in
        [("yes", "", "SYNC"), ("yes", "capa psync2", "PSYNC ? -1"), ("no", "capa eof", "PSYNC ? -1")]
    {
        let mut primary = Node::tenon(&["--repl-diskless-sync", diskless]);
        primary.run(&["DEBUG POPULATE 1000"]);
        let mut replica = Wire::request(&primary, options, request);
        if request != "SYNC" {
            assert_eq!(replica.position(), (primary.info("master_replid"), 0));
        }
        assert_eq!(digest(&replica.sized_snapshot()), primary.ask("DEBUG DIGEST"));
        primary.run(&["SET key value"]);
        replica.expect(&["SELECT 0", "SET key value"]);
    }
}

#[test]
fn nothing_follows_a_marked_snapshot_until_it_is_acknowledged() {
    let mut primary = Node::tenon(&[]);
    primary.run(&["DEBUG POPULATE 1000"]);
    let before = primary.ask("DEBUG DIGEST");
    let mut replica = Wire::request(&primary, "capa eof", "PSYNC ? -1");
    replica.position();
    primary.run(&["SET during 1"]);
    assert_eq!(digest(&replica.marked_snapshot()), before);
    primary.run(&["SET after 1", "PING"]);
    assert!(replica.is_silent());
    replica.acknowledge(0);
    replica.expect(&["SELECT 0", "SET during 1", "SET after 1"]);
}

#[test]
fn replicas_that_arrive_together_share_a_snapshot_and_are_kept_alive_meanwhile() {
    let mut primary = Node::tenon(&[]);
    primary
        .run(&["CONFIG SET repl-diskless-sync-delay 600 repl-diskless-sync-max-replicas 3", "SET early 1"]);
    let mut first = Wire::request(&primary, "capa eof", "PSYNC ? -1");
    primary.await_field("slave0", "state=wait_bgsave");
    primary.run(&["SET late 1"]);
    assert_eq!(first.bytes(1), b"\n");
    let [mut second, mut sized] =
        ["capa eof", ""].map(|options| Wire::request(&primary, options, "PSYNC ? -1"));
    let position = (primary.info("master_replid"), primary.offset());
    assert!([&mut first, &mut second, &mut sized].map(Wire::position).iter().all(|told| *told == position));
    let snapshot = first.marked_snapshot();
    assert!(second.marked_snapshot() == snapshot && sized.sized_snapshot() == snapshot);
    assert_eq!(digest(&snapshot), primary.ask("DEBUG DIGEST"));
    assert_eq!(snapshots_taken(&primary), 1);
}

#[test]
fn a_slow_replica_is_spooled_for_and_holds_up_nobody() {
    let mut primary =
        Node::tenon(&["--rdbcompression", "no", "--client-output-buffer-limit", "replica 1 1 0"]);
    primary.run(&["CONFIG SET repl-backlog-size 1", "DEBUG POPULATE 400 key 100000"]);
    let before = primary.ask("DEBUG DIGEST");
    let mut replica = Wire::request(&primary, "capa eof", "PSYNC ? -1");
    replica.position();
    // Neither a save nor a flush may cost the replica its snapshot.
    primary.run(&["FLUSHALL", "SAVE"]);
    primary.until("the whole snapshot", |primary| snapshots_taken(primary) == 1);
    assert!(primary.info("slave0").contains("state=send_bulk"));
    if cfg!(target_os = "linux") {
        let descriptors = std::fs::read_dir(format!("/proc/{}/fd", primary.server.pid())).unwrap().flatten();
        let mut spools = descriptors.map(|entry| entry.path()).filter(|path| {
            path.read_link().is_ok_and(|file| file.to_string_lossy().ends_with(".rdb (deleted)"))
        });
        assert!(spools.any(|spool| spool.metadata().unwrap().len() > 8 << 20));
    }
    assert_eq!(digest(&replica.marked_snapshot()), before);
    replica.acknowledge(0);
    replica.expect(&["SELECT 0", "FLUSHALL"]);
}

/// A primary of 48 MB that can create no file, its digest, and a replica that has yet to read its snapshot.
fn primary_without_spool() -> (Node, String, Wire) {
    let folder = tempfile::tempdir().unwrap();
    let mut primary = Node::tenon(&["--rdbcompression", "no", "--dir", folder.path().to_str().unwrap()]);
    drop(folder);
    primary.run(&["DEBUG POPULATE 1 large 32000000", "SELECT 1", "DEBUG POPULATE 160 key 100000"]);
    let digest = primary.ask("DEBUG DIGEST");
    let mut replica = Wire::request(&primary, "capa eof", "PSYNC ? -1");
    replica.position();
    await_log(&primary.server, "No such file");
    (primary, digest, replica)
}

#[test]
fn a_snapshot_that_cannot_be_spooled_goes_at_the_pace_of_its_replica() {
    let (mut primary, before, mut replica) = primary_without_spool();
    primary.run(&["SET during 1"]);
    assert_eq!(snapshots_taken(&primary), 0);
    assert_eq!(digest(&replica.marked_snapshot()), before);
    replica.acknowledge(0);
    replica.expect(&["SELECT 1", "SET during 1"]);
}

#[test]
fn a_snapshot_that_waits_for_its_replica_holds_up_no_write_save_or_shutdown() {
    let overwrites: Vec<_> = (0..160).map(|number| format!("APPEND key:{number} x")).collect();
    for commands in [overwrites, vec!["SAVE".into()]] {
        let (mut primary, before, mut replica) = primary_without_spool();
        commands.iter().for_each(|command| _ = primary.call(command));
        assert_eq!(digest(&replica.marked_snapshot()), before);
    }
    let (mut primary, _, _replica) = primary_without_spool();
    primary.shut_down("SHUTDOWN NOW");
}

#[test]
fn writes_beyond_the_output_limit_drop_a_replica_during_its_transfer_or_after() {
    let mut primary = Node::tenon(&["--client-output-buffer-limit", "replica 2mb 0 0"]);
    let write = format!("SET key {}", "v".repeat(500_000));
    let mut loading = Wire::request(&primary, "capa eof", "PSYNC ? -1");
    loading.position();
    primary.run(&[&write[..]; 4]);
    assert_eq!(primary.info("connected_slaves"), "1");
    primary.run(&[&write]);
    loading.await_end();

    let _online = Wire::replica_of(&mut primary, 7000);
    primary.until("the limit", |primary| {
        primary.run(&[&write]);
        primary.info("connected_slaves") == "0"
    });
    assert_eq!(primary.info("client_output_buffer_limit_disconnections"), "2");
}

#[test]
fn a_replica_that_leaves_during_its_snapshot_spoils_no_other() {
    let mut primary = Node::tenon(&[]);
    primary.run(&["DEBUG POPULATE 100000"]);
    Wire::request(&primary, "capa eof", "PSYNC ? -1").position();
    let mut replica = Wire::request(&primary, "", "SYNC");
    assert_eq!(digest(&replica.sized_snapshot()), primary.ask("DEBUG DIGEST"));
}

#[test]
fn a_replica_resumes_from_any_byte_of_the_backlog_and_from_nowhere_else() {
    let mut primary = Node::tenon(&["--repl-backlog-size", "16384", "--repl-ping-replica-period", "600"]);
    drop(Wire::replica_of(&mut primary, 7000));
    let write = format!("SET key {}", "v".repeat(20_000));
    primary.run(&[&write]);
    let (id, written) = (primary.info("master_replid"), stream(&["SELECT 0", &write]));
    let (first, next) = (written.len() - 16383, written.len() + 1);
    let fields = ["master_repl_offset", "repl_backlog_first_byte_offset", "repl_backlog_histlen"];
    assert_eq!(
        fields.map(|field| primary.info(field)),
        [next - 1, first, 16384].map(|number| number.to_string())
    );

    for (options, answer) in [("", "+CONTINUE".into()), ("capa psync2", format!("+CONTINUE {id}"))] {
        for offset in [first, next - 1, next] {
            let mut replica = Wire::request(&primary, options, &format!("PSYNC {id} {offset}"));
            assert_eq!(replica.line(), answer);
            assert!(replica.bytes(next - offset) == written[offset - 1..] && replica.is_silent());
        }
    }
    let other = "f".repeat(40);
    for (id, offset) in [
        (&id, first as i64 - 1),
        (&id, next as i64 + 1),
        (&id, i64::MIN),
        (&id, i64::MAX),
        (&other, next as i64),
    ] {
        Wire::request(&primary, "", &format!("PSYNC {id} {offset}")).position();
    }
    assert_eq!((primary.resyncs(), &primary.info("sync_partial_err")[..]), ([6, 6], "5"));
}

#[test]
fn a_backlog_that_nobody_follows_is_dropped_with_its_name() {
    let mut primary = Node::tenon(&["--repl-backlog-ttl", "1"]);
    drop(Wire::replica_of(&mut primary, 7000));
    let id = primary.info("master_replid");
    primary.await_field("repl_backlog_active", "0");
    primary.run(&["SET unrecorded 1"]);
    assert_ne!(Wire::request(&primary, "", &format!("PSYNC {id} 1")).position().0, id);
}

#[test]
fn heartbeats_go_out_and_only_a_silent_replica_is_dropped() {
    let mut primary = Node::tenon(&["--repl-ping-replica-period", "1", "--repl-timeout", "2"]);
    let mut old = Wire::request(&primary, "listening-port 7000", "SYNC");
    old.sized_snapshot();
    let mut loading = Wire::request(&primary, "listening-port 7001 capa eof", "PSYNC ? -1");
    loading.position();
    loading.marked_snapshot();
    let mut silent = Wire::replica_of(&mut primary, 7002);
    primary.until("a timeout", |primary| {
        // That is all that Redis sends while it loads.
        loading.send("\n");
        !primary.ask("INFO replication").contains("port=7002")
    });
    silent.expect(&["PING"]);
    silent.await_end();
    old.expect(&["PING"]);
    assert_eq!(primary.info("connected_slaves"), "2");
    loading.await_end();
    assert!(primary.info("slave0").contains("port=7000"));
}

#[test]
fn a_replica_that_sends_anything_but_replconf_is_dropped_and_changes_nothing() {
    let mut primary = Node::tenon(&[]);
    for command in ["SET key value", "SUBSCRIBE news", "RESET", "CLIENT REPLY ON", "SYNC", "REPLICAOF NO ONE"]
    {
        let mut replica = Wire::replica_of(&mut primary, 7000);
        for harmless in
            ["REPLCONF ACK", "REPLCONF ACK x", "REPLCONF GETACK *", "REPLCONF what ever", "NOSUCH"]
        {
            replica.say(harmless);
        }
        primary.run(&["PUBLISH news 1", "PING"]);
        replica.expect(&["SELECT 0", "PUBLISH news 1"]);
        replica.say(command);
        replica.await_end();
        assert_eq!(
            [primary.info("connected_slaves"), primary.ask("DBSIZE")],
            ["0", "(integer) 0"],
            "{command}"
        );
    }
}

#[test]
fn the_stream_holds_effects_in_whole_units() {
    let mut primary = Node::tenon(&[]);
    let mut replica = Wire::replica_of(&mut primary, 7000);
    primary.run(&[
        "GET key",
        "DEL key",
        "SADD set a",
        "SPOP set",
        "SELECT 3",
        "MULTI",
        "INCR a",
        "INCR b",
        "EXEC",
    ]);
    replica.expect(&[
        "SELECT 0",
        "SADD set a",
        "SREM set a",
        "MULTI",
        "SELECT 3",
        "INCR a",
        "INCR b",
        "EXEC",
    ]);
    primary.run(&["SET brief 1 PX 1"]);
    assert!(replica.command().starts_with("SET brief 1 PXAT "));
    replica.expect(&["DEL brief"]);
    // Expiries need no transaction, unless a write has come upon them.
    primary.run(&[
        "DEBUG SET-ACTIVE-EXPIRE 0",
        "SET x 1 pxat 1",
        "SET y 1 PXAT 1",
        "SET z 1 PXAT 1",
        "MGET x y",
        "INCR z",
    ]);
    replica.expect(&[
        "SET x 1 pxat 1",
        "SET y 1 PXAT 1",
        "SET z 1 PXAT 1",
        "DEL x",
        "DEL y",
        "MULTI",
        "DEL z",
        "INCR z",
        "EXEC",
    ]);
    primary.run(&["GETDEL a", "CONFIG SET lazyfree-lazy-server-del yes", "GETDEL b"]);
    replica.expect(&["DEL a", "UNLINK b"]);
}

#[test]
#[cfg(feature = "scripting")]
fn a_script_chooses_which_of_its_writes_replicas_and_the_file_get() {
    let mut primary = Node::tenon(&["--appendonly", "yes"]);
    let mut replica = Wire::replica_of(&mut primary, 7000);
    let script = "for _, to in ipairs({'ALL', 'AOF', 'REPLICA', 'NONE'}) do
        redis.set_repl(redis['REPL_' .. to]) redis.call('RPUSH', 'list', to) end";
    primary.client.call(&["EVAL", script, "0"]).unwrap();
    primary.run(&["RPUSH list next", "DEBUG LOADAOF"]);
    replica.expect(&["MULTI", "SELECT 0", "RPUSH list ALL", "RPUSH list REPLICA", "EXEC", "RPUSH list next"]);
    assert_eq!(primary.ask("LRANGE list 0 -1"), "1) \"ALL\"\n2) \"AOF\"\n3) \"next\"");
    primary.run(&["SET last 1"]);
    replica.expect(&["SET last 1"]);
}
