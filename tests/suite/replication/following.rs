//! A replica's link, to mock primaries that are slow, broken or hostile.

use std::time::{Duration, Instant};

use super::Node;
use super::mock::{ID, Listener, MARK, Wire, snapshot_of, stream};

/// A replica of a mock primary, which has sent it `old`.
pub(super) fn led(flags: &[&str]) -> (Node, Listener, Wire) {
    let mut replica = Node::tenon(flags);
    let listener = Listener::followed_by(&mut replica);
    let primary = listener.lead(&mut replica, &snapshot_of(&["SET old 1"]));
    (replica, listener, primary)
}

#[test]
fn the_handshake_gives_the_password_and_the_announced_address() {
    let mut replica = Node::tenon(&["--masteruser", "ada", "--masterauth", "secret"]);
    replica.run(&["CONFIG SET replica-announce-ip replica.example replica-announce-port 7000"]);
    let mut primary = Listener::followed_by(&mut replica).accept(&mut replica);
    for (command, answer) in [
        ("PING", "-NOAUTH Authentication required."),
        ("AUTH ada secret", "+OK"),
        ("REPLCONF listening-port 7000", "+OK"),
        ("REPLCONF ip-address replica.example", "-ERR Unrecognized REPLCONF option"),
        ("REPLCONF capa eof capa psync2 capa tenon", "+OK"),
        ("REPLCONF version 9.1.0", "-ERR Unrecognized REPLCONF option"),
        ("PSYNC ? -1", "-LOADING not yet"),
    ] {
        primary.expect(&[command]);
        // The server is not waiting for the answer.
        assert!(replica.ask("ROLE").contains("connecting"));
        primary.send(format!("{answer}\r\n"));
    }
    replica.await_field("master_link_error", "LOADING not yet");
    assert!(!replica.server.log().contains("secret"));
}

#[test]
fn a_snapshot_is_taken_in_any_pieces_while_the_old_data_is_served() {
    let (snapshot, next) =
        (snapshot_of(&["SET new 1", &format!("SET like-the-end {}", &MARK[1..])]), "SET next 1");
    for (header, end) in [(format!("${}", snapshot.len()), ""), (format!("$EOF:{MARK}"), MARK)] {
        let mut replica = Node::tenon(&[]);
        replica.run(&["SET old 1"]);
        let mut primary = Listener::followed_by(&mut replica).accept(&mut replica);
        primary.welcome();
        let all =
            [format!("\n\n+FULLRESYNC {ID} 100\r\n\n\n{header}\r\n").as_bytes(), &snapshot, end.as_bytes()]
                .concat();
        let (last, most) = all.split_last().unwrap();
        most.iter().for_each(|&byte| primary.send([byte]));
        replica.await_field("master_sync_read_bytes", &(snapshot.len() + end.len() - 1).to_string());
        assert_eq!(
            [replica.ask("MGET old new"), replica.info("master_sync_in_progress")],
            ["1) \"1\"\n2) (nil)", "1"]
        );
        assert!(replica.ask("ROLE").contains("sync"));
        if end.is_empty() {
            primary.send([&[*last], &stream(&[next])[..]].concat());
        } else {
            primary.send([*last]);
            primary.expect(&["REPLCONF ACK 100"]);
            primary.say(next);
        }
        replica.await_reply("MGET old new next", "1) (nil)\n2) \"1\"\n3) \"1\"");
        assert_eq!(
            (&replica.info("master_replid")[..], replica.offset()),
            (ID, 100 + stream(&[next]).len() as u64)
        );
    }
}

#[test]
fn a_broken_or_corrupt_transfer_leaves_the_old_data_and_its_position() {
    let (mut replica, _listener, _primary) = led(&[]);
    let good = snapshot_of(&["SET new value"]);
    let flipped = |at: usize| [&good[..at], &[good[at] ^ 1], &good[at + 1..]].concat();
    let with = |header: &str, body: &[u8]| {
        [format!("+FULLRESYNC {MARK} 9\r\n{header}\r\n").as_bytes(), body].concat()
    };
    let (sized, marked) = (format!("${}", good.len()), format!("$EOF:{MARK}"));
    for (answer, reason) in [
        (with(&sized, &good[..good.len() / 2]), "of its snapshot"),
        (with(&sized, &flipped(0)), "at byte 0"),
        (with(&sized, &flipped(good.len() - 11)), "checksum"),
        (with(&format!("${}", good.len() - 1), &good), "of its snapshot"),
        (with(&format!("${}", u64::MAX), &good), "did not end"),
        (with(&marked, &good), "did not end"),
        (with(&marked, &[&good, ID.as_bytes()].concat()), "did not end"),
        (with("$EOF:short", &good), "request for a snapshot"),
        (with("$-1", &good), "request for a snapshot"),
        (format!("+FULLRESYNC {ID} -1\r\n").into(), "request for its stream"),
        ("+FULLRESYNC short 0\r\n".into(), "request for its stream"),
        ("+CONTINUE forged\rrole:master\r\n".into(), "forged\\rrole"),
        (vec![b'x'; 5000], "does not speak RESP"),
    ] {
        let mut primary = Listener::followed_by(&mut replica).accept(&mut replica);
        assert_eq!(primary.welcome(), format!("PSYNC {ID} 1"));
        primary.send(answer);
        drop(primary);
        replica.await_field("master_link_error", reason);
        assert_eq!([replica.ask("KEYS *"), replica.info("master_link_status")], ["1) \"old\"", "down"]);
    }
}

#[test]
fn a_snapshot_that_this_server_has_no_room_for_is_refused() {
    let (mut replica, _listener, _primary) = led(&["--databases", "2"]);
    let mut primary = Listener::followed_by(&mut replica).accept(&mut replica);
    primary.welcome();
    primary.resync(&snapshot_of(&["SET new 1", "SELECT 2", "SET far 1"]));
    replica.await_field("master_link_error", "raise the setting databases");
    assert_eq!(replica.ask("KEYS *"), "1) \"old\"");
}

#[test]
fn a_cut_link_resumes_after_its_last_whole_unit_in_the_same_database() {
    let (mut replica, listener, mut primary) = led(&[]);
    let (whole, unit) =
        (stream(&["SELECT 5", "INCR a"]), stream(&["MULTI", "INCR a", "SELECT 6", "INCR a", "EXEC"]));
    primary.send([&whole, &unit[..unit.len() - 1]].concat());
    replica.await_field("slave_read_repl_offset", &(whole.len() + unit.len() - 1).to_string());
    replica.run(&["SELECT 5"]);
    assert_eq!(replica.ask("GET a"), "\"1\"");
    drop(primary);

    let mut primary = listener.accept(&mut replica);
    assert_eq!(primary.welcome(), format!("PSYNC {ID} {}", whole.len() + 1));
    let rest = [unit, stream(&["REPLCONF GETACK *"])].concat();
    primary.send([format!("+CONTINUE {MARK}\r\n").as_bytes(), &rest].concat());
    primary.await_acknowledgement(whole.len() + rest.len());
    assert_eq!(replica.ask("GET a"), "\"2\"");
    let names = ["master_replid", "master_replid2", "second_repl_offset"].map(|field| replica.info(field));
    assert_eq!(names, [MARK, ID, &(whole.len() + 1).to_string()]);
}

#[test]
fn a_command_that_cannot_be_applied_ends_the_stream_and_says_why() {
    for (bytes, reason) in [
        (stream(&["NOSUCH private"]), "unknown command 'NOSUCH'"),
        (stream(&["MULTI", "SET after 1", "NOSUCH private", "EXEC"]), "unknown command 'NOSUCH'"),
        (stream(&["LPUSH old private"]), "WRONGTYPE"),
        (stream(&["SET private"]), "wrong number of arguments"),
        (stream(&["SELECT 16"]), "raise the setting databases"),
        (stream(&["MULTI", "SET after 1", "SELECT 16", "EXEC"]), "raise the setting databases"),
        (stream(&["EXEC"]), "never started"),
        (stream(&["SHUTDOWN NOSAVE"]), "no write"),
        (stream(&["REPLICAOF NO ONE"]), "no write"),
        (stream(&["SUBSCRIBE news"]), "no write"),
        (stream(&["RESET"]), "no write"),
        (b"*1\r\n$x\r\n".to_vec(), "malformed"),
        (b"-ERR private\r\n".to_vec(), "a command should start"),
    ] {
        let (mut replica, listener, mut primary) = led(&[]);
        let mut chained = Wire::replica_of(&mut replica, 7000);
        primary.send([stream(&["SET before 1"]), bytes, stream(&["SET after 1"])].concat());
        primary.await_end();
        chained.await_end();
        let error = replica.info("master_link_error");
        assert!(error.contains(reason) && replica.server.log().contains(&error), "{error}");
        assert_eq!(
            [replica.ask("MGET before after"), replica.info("master_link_status")],
            ["1) \"1\"\n2) (nil)", "down"]
        );
        assert_eq!([replica.info("unexpected_error_replies"), replica.info("slave_priority")], ["1", "0"]);
        assert_eq!(listener.accept(&mut replica).welcome(), "PSYNC ? -1");
        assert!(!replica.server.log().contains("private"));
    }
}

#[test]
fn a_chained_replica_gets_the_primarys_exact_bytes_and_nothing_else() {
    let (mut replica, _listener, mut primary) =
        led(&["--replica-read-only", "no", "--repl-ping-replica-period", "1"]);
    let start = stream(&["SELECT 4"]);
    primary.send(&start);
    replica.await_field("slave_repl_offset", &start.len().to_string());
    let (mut chained, mut real) = (Wire::replica_of(&mut replica, 7000), Node::tenon(&[]));
    real.follow(&replica);
    replica.run(&["SET local 1 PX 1", "PUBLISH news 1"]);
    let odd = [
        "set key value ex 1000",
        "PING",
        "DEL nothing",
        "multi",
        "SPOP nothing",
        "exec",
        "REPLCONF GETACK *",
    ];
    primary.send(stream(&odd));
    assert_eq!(chained.bytes(stream(&odd).len()), stream(&odd));
    real.run(&["SELECT 4"]);
    real.await_reply("GET key", "\"value\"");
    assert_eq!(real.info("master_replid"), ID);
    assert!(chained.is_silent());
}

#[test]
fn a_silent_primary_is_given_up_at_every_stage() {
    let (mut replica, listener, mut primary) = led(&[]);
    replica.run(&["CONFIG SET repl-timeout 1"]);
    primary.await_end();
    assert!(replica.info("master_link_error").contains("silent for repl-timeout"));
    listener.accept(&mut replica).await_end();
    let mut primary = listener.accept(&mut replica);
    primary.welcome();
    primary.send(format!("+FULLRESYNC {ID} 0\r\n$100\r\nREDIS"));
    primary.await_end();
    assert_eq!(replica.ask("GET old"), "\"1\"");
}

#[test]
fn a_primary_that_keeps_hanging_up_is_not_dialled_without_pause() {
    let (mut replica, listener, primary) = led(&[]);
    let started = Instant::now();
    drop(primary);
    for _ in 0..4 {
        let mut primary = listener.accept(&mut replica);
        primary.welcome();
        primary.send("+CONTINUE\r\n");
        primary.expect(&["REPLCONF ACK 0"]);
    }
    // No load on the machine can make this fail.
    assert!(started.elapsed() >= Duration::from_millis(250));
}

#[test]
fn a_paused_replica_stops_reading_and_then_catches_up() {
    let (mut replica, _listener, mut primary) = led(&[]);
    replica.run(&["CLIENT PAUSE 60000 WRITE"]);
    let writes = stream(&["INCR count", &format!("SET key {}", "v".repeat(1 << 20))]).repeat(64);
    let sent = primary.flood(&writes);
    assert!(sent < writes.len());
    assert_eq!([replica.ask("GET count"), replica.info("master_link_status")], ["(nil)", "up"]);
    replica.run(&["CLIENT UNPAUSE"]);
    primary.send(&writes[sent..]);
    replica.await_reply("GET count", "\"64\"");
}

#[test]
#[cfg(feature = "scripting")]
fn a_long_script_on_a_replica_sees_the_data_stand_still() {
    let (mut replica, _listener, mut primary) = led(&["--busy-reply-threshold", "1"]);
    let mut client = replica.server.connect().unwrap();
    client.send(&["EVAL_RO", "while redis.call('GET', 'old') == '1' do end return 'moved'", "0"]).unwrap();
    replica.until("a busy server", |replica| replica.ask("PING").contains("BUSY"));
    primary.say("INCR old");
    (0..20).for_each(|_| assert!(replica.ask("PING").contains("BUSY")));
    replica.run(&["SCRIPT KILL"]);
    assert!(client.receive().unwrap().to_string().contains("killed"));
    replica.await_reply("GET old", "\"2\"");
}

#[test]
fn an_expired_key_is_hidden_until_the_primary_deletes_or_revives_it() {
    let (mut replica, _listener, mut primary) = led(&[]);
    primary.send(stream(&["DEL old", "SET gone 1 PXAT 1", "SET revived 1 PXAT 1", "SET last 1"]));
    replica.await_reply("KEYS *", "1) \"last\"");
    for (command, reply) in [
        ("MGET gone revived", "1) (nil)\n2) (nil)"),
        ("EXISTS gone", "(integer) 0"),
        ("TTL gone", "(integer) -2"),
        ("TOUCH gone", "(integer) 0"),
        ("SCAN 0", "1) \"0\"\n2) 1) \"last\""),
        ("RANDOMKEY", "\"last\""),
        ("DBSIZE", "(integer) 3"),
    ] {
        assert_eq!(replica.ask(command), reply, "{command}");
    }
    primary.send(stream(&["INCR revived", "PERSIST revived"]));
    replica.await_reply("GET revived", "\"2\"");
    replica.run(&["REPLICAOF NO ONE"]);
    replica.await_reply("DBSIZE", "(integer) 2");
}

#[test]
fn a_crash_right_after_a_full_resync_leaves_the_new_data() {
    let folder = tempfile::tempdir().unwrap();
    let flags = ["--dir", folder.path().to_str().unwrap(), "--appendonly", "yes", "--appendfsync", "always"];
    let snapshot = snapshot_of(&["DEBUG POPULATE 100000"]);
    let start = || {
        let mut replica = Node::tenon(&flags);
        replica.run(&["FLUSHALL", "SET old 1"]);
        let mut primary = Listener::followed_by(&mut replica).lead(&mut replica, &snapshot);
        primary.say("SET streamed 1");
        (replica, primary)
    };
    let keys_after_crash = |replica: Node| {
        drop(replica);
        let mut restarted = Node::tenon(&flags);
        ["DBSIZE", "EXISTS old"].map(|command| restarted.call(command).as_integer().unwrap())
    };
    let keys = keys_after_crash(start().0);
    assert!([[100_000, 0], [100_001, 0]].contains(&keys), "{keys:?}");

    let (replica, mut primary) = start();
    let synced = format!("FACK {}", stream(&["SET streamed 1"]).len());
    assert!((0..30).any(|_| primary.command().ends_with(&synced)));
    assert_eq!(keys_after_crash(replica), [100_001, 0]);
}
