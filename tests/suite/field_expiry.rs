//! Fields leave on time, wherever their hash is kept, and all who follow the data learn of it.

use std::thread;
use std::time::Duration;

use tenon_testkit::{Client, Server, Value};

use crate::driving::{ask, await_info, comes_true, figure, run, run_all};
use crate::footprint::pipeline;
use crate::launching::{AOF, tenon_in};
use crate::tenon;

fn subscribe(server: &Server, pattern: &str) -> Client {
    let mut listener = server.connect().unwrap();
    run(&mut listener, &format!("PSUBSCRIBE {pattern}"));
    listener
}

/// The channel and the text of the next message.
fn hear(listener: &mut Client) -> String {
    let message = listener.receive().unwrap();
    Vec::from_iter(message.as_slice().unwrap()[2..].iter().map(|word| word.as_str().unwrap())).join(" ")
}

/// Hashes that are in their entry, packed on the heap, and tables. One field of each lasts.
fn write_hashes(client: &mut Client, lifetime: u32) {
    for (key, fields) in [("small", 3), ("packed", 100), ("large", 3000)] {
        let pairs =
            Vec::from_iter((0..fields).map(|n| format!("field:{n} a-value-of-some-length"))).join(" ");
        run_all(
            client,
            &[
                &format!("HSET {key} lasting 1"),
                &format!("HSETEX {key} PX {lifetime} FIELDS {fields} {pairs}"),
            ],
        );
    }
}

#[test]
fn they_leave_unasked_also_from_hashes_that_are_swapped_or_compressed() {
    let away: [(&[&str], _); 3] = [
        (&[], None),
        (&["--vm-enabled", "yes", "--vm-max-memory", "0"], Some(("vm_swapped_keys", "3"))),
        (&["--compress-values", "always"], Some(("compressed_keys", "2"))),
    ];
    for (flags, count) in away {
        let server = tenon(flags);
        let mut client = server.connect().unwrap();
        run(&mut client, "DEBUG SET-ACTIVE-EXPIRE 0");
        write_hashes(&mut client, 100);
        run_all(&mut client, &["RENAME small renamed", "MOVE packed 1", "EXPIRE large 1000", "SWAPDB 0 1"]);
        count.inspect(|(field, count)| await_info(&mut client, field, count));
        assert!(client.info("db1").unwrap().ends_with("subexpiry=2"), "{flags:?}");
        run(&mut client, "DEBUG SET-ACTIVE-EXPIRE 1");
        await_info(&mut client, "expired_subkeys_active", "3103");
        assert_eq!(client.info("db0").unwrap(), "keys=1,expires=0,avg_ttl=0,subexpiry=0", "{flags:?}");
        assert_eq!(ask(&mut client, "HKEYS packed"), "1) \"lasting\"", "{flags:?}");
    }
}

#[test]
fn they_leave_after_a_restart_and_the_log_says_so() {
    for base in ["yes", "no"] {
        let (dir, flags) = (tempfile::tempdir().unwrap(), [AOF, ["--aof-use-rdb-preamble", base]].concat());
        let (server, mut client) = tenon_in(dir.path(), &flags);
        run(&mut client, "DEBUG SET-ACTIVE-EXPIRE 0");
        write_hashes(&mut client, 100);
        run(&mut client, "BGREWRITEAOF");
        await_info(&mut client, "aof_rewrite_in_progress", "0");
        drop(server);
        let (server, mut client) = tenon_in(dir.path(), &flags);
        await_info(&mut client, "expired_subkeys", "3103");
        run(&mut client, "SET last write");
        drop(server);
        let (_server, mut client) = tenon_in(dir.path(), &flags);
        assert_eq!(
            (ask(&mut client, "HLEN large"), figure(&mut client, "expired_subkeys")),
            ("(integer) 1".into(), 0)
        );
    }
}

#[test]
fn a_replica_hides_them_until_its_primary_removes_them() {
    let primary = tenon(&["--repl-diskless-sync-delay", "0"]);
    let replica = tenon(&["--replicaof", "127.0.0.1", &primary.address().port().to_string()]);
    let (mut leader, mut follower) = (primary.connect().unwrap(), replica.connect().unwrap());
    await_info(&mut follower, "master_link_status", "up");
    run(&mut leader, "DEBUG SET-ACTIVE-EXPIRE 0");
    write_hashes(&mut leader, 1);
    run_all(&mut leader, &["RPUSH names small", "DEBUG SLEEP 0.01", "WAIT 1 0"]);
    for key in ["small", "packed", "large"] {
        for (command, reply) in [
            ("HGET KEY field:1", "(nil)"),
            ("HTTL KEY FIELDS 1 field:1", "1) (integer) -2"),
            ("HKEYS KEY", "1) \"lasting\""),
            ("HRANDFIELD KEY -1", "1) \"lasting\""),
            ("HRANDFIELD KEY 9", "1) \"lasting\""),
            ("HSCAN KEY 0 COUNT 9999 NOVALUES", "1) \"0\"\n2) 1) \"lasting\""),
            ("SORT_RO names BY none GET *->field:1", "1) (nil)"),
        ] {
            assert_eq!(
                ask(&mut follower, &command.replace(" KEY", &format!(" {key}"))),
                reply,
                "{key}: {command}"
            );
        }
    }
    assert_eq!(ask(&mut follower, "HLEN large"), "(integer) 3001");
    run(&mut leader, "DEBUG SET-ACTIVE-EXPIRE 1");
    assert!(comes_true(|| ask(&mut follower, "HLEN large") == "(integer) 1"));
    assert!(comes_true(|| run(&mut follower, "DEBUG DIGEST") == run(&mut leader, "DEBUG DIGEST")));
}

#[test]
fn a_write_to_an_expired_field_is_replayed_as_one_to_a_new_field() {
    let dir = tempfile::tempdir().unwrap();
    let (server, mut client) = tenon_in(dir.path(), &AOF);
    run_all(
        &mut client,
        &["DEBUG SET-ACTIVE-EXPIRE 0", "HSETEX h PX 1 FIELDS 2 a 5 b 5", "DEBUG SLEEP 0.01"],
    );
    assert_eq!([ask(&mut client, "HINCRBY h a 1"), ask(&mut client, "HSETNX h b 1")], ["(integer) 1"; 2]);
    drop(server);
    let (_server, mut client) = tenon_in(dir.path(), &AOF);
    assert_eq!(run(&mut client, "HMGET h a b"), Value::Array(vec![Value::bulk("1"); 2]));
}

#[test]
fn their_leaving_breaks_a_watch_and_invalidates_a_cache() {
    let server = tenon(&[]);
    let [mut watcher, mut cache] = [(); 2].map(|()| server.connect().unwrap());
    run_all(
        &mut watcher,
        &["DEBUG SET-ACTIVE-EXPIRE 0", "HSET h lasting 1", "HSETEX h PX 1 FIELDS 1 a 1", "WATCH h"],
    );
    run_all(&mut cache, &["HELLO 3", "CLIENT TRACKING ON NOLOOP", "HGET h lasting"]);
    run(&mut watcher, "DEBUG SET-ACTIVE-EXPIRE 1");
    assert!(cache.receive().unwrap().to_string().contains("invalidate"));
    run_all(&mut watcher, &["MULTI", "PING"]);
    assert_eq!(run(&mut watcher, "EXEC").as_slice(), None);
}

#[test]
fn events_name_their_fields_for_those_who_ask() {
    let server = tenon(&["--notify-keyspace-events", "ghESTIV"]);
    let (mut client, mut listener) = (server.connect().unwrap(), subscribe(&server, "*"));
    run(&mut client, "HSETEX key PX 1 FIELDS 2 a 1 bb 2");
    for event in ["hset", "hexpire", "hexpired"] {
        for expected in [
            "__keyevent@0__:EVENT key",
            "__subkeyspace@0__:key EVENT|1:a,2:bb",
            "__subkeyevent@0__:EVENT 3:key|1:a,2:bb",
            "__subkeyspaceitem@0__:key\na EVENT",
            "__subkeyspaceitem@0__:key\nbb EVENT",
            "__subkeyspaceevent@0__:EVENT|key 1:a,2:bb",
        ] {
            assert_eq!(hear(&mut listener), expected.replace("EVENT", event));
        }
    }
    assert_eq!(hear(&mut listener), "__keyevent@0__:del key");
}

#[test]
fn many_that_fall_due_at_once_leave_in_steps_and_give_their_memory_back() {
    let server = tenon(&["--notify-keyspace-events", "Eh"]);
    let mut client = server.connect().unwrap();
    run_all(&mut client, &["DEBUG SET-ACTIVE-EXPIRE 0", "HSET h lasting 1"]);
    pipeline(&mut client, (0..100_000).map(|n| format!("HSETEX h PX 1 FIELDS 1 field:{n} value")));
    let (full, mut listener) = (figure(&mut client, "used_memory_dataset"), subscribe(&server, "*:hexpired"));
    thread::sleep(Duration::from_millis(5));
    run(&mut client, "DEBUG SET-ACTIVE-EXPIRE 1");
    (0..500).for_each(|_| assert_eq!(hear(&mut listener), "__keyevent@0__:hexpired h"));
    drop(listener);
    await_info(&mut client, "expired_subkeys", "100000");
    assert!(comes_true(|| figure(&mut client, "used_memory_dataset") < full / 20));
}

#[test]
fn random_fields_are_live_ones_while_expired_ones_must_stay() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    let fields = |prefix: &str, count| Vec::from_iter((0..count).map(|n| format!("{prefix}{n} v"))).join(" ");
    run(&mut client, "CONFIG SET import-mode yes");
    for (key, live, dead) in [("most", 2000, 200), ("few", 3, 2000)] {
        run(&mut client, &format!("HSET {key} {}", fields("live", live)));
        run(&mut client, &format!("HSETEX {key} PX 1 FIELDS {dead} {}", fields("dead", dead)));
        thread::sleep(Duration::from_millis(3));
        assert!((0..50).all(|_| ask(&mut client, &format!("HRANDFIELD {key}")).contains("live")));
        for count in [0, 2, 100, 5000, -2, -100, -5000i32] {
            let reply = run(&mut client, &format!("HRANDFIELD {key} {count}"));
            let names = Vec::from_iter(reply.as_slice().unwrap().iter().map(|name| name.as_str().unwrap()));
            assert_eq!(names.len() as i32, if count < 0 { -count } else { count.min(live) }, "{key} {count}");
            assert!(names.iter().all(|name| name.starts_with("live")));
            assert!(count < 0 || std::collections::HashSet::<_>::from_iter(&names).len() == names.len());
        }
    }
}
