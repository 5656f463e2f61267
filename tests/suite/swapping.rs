//! Values in the swap file. Transcripts, snapshots and replication each have a test of their own that swaps.

use std::fs;
use std::os::unix::fs::{FileExt, PermissionsExt};

use tempfile::tempdir;
use tenon_testkit::{Client, Server, Value, encode};

use crate::building::library;
use crate::driving::{ask, await_info, await_log, comes_true, figure, run, run_all, words};
use crate::launching::{failed_start, tenon_in};

pub(crate) const EVERY_VALUE: [&str; 4] = ["--vm-enabled", "yes", "--vm-max-memory", "0"];
const MEBIBYTE: usize = 1 << 20;

/// Waits until no value is in memory, unless the server refuses to say.
#[track_caller]
pub(crate) fn await_all_swapped(observer: &mut Client) {
    let mut info = String::new();
    let is_done = comes_true(|| {
        let reply = observer.call(&["INFO", "keyspace", "vm"]).unwrap();
        info = reply.as_str().unwrap_or_default().into();
        let keys = info
            .lines()
            .filter_map(|line| line.split_once(":keys=")?.1.split(',').next()?.parse::<u64>().ok());
        let wanted = [format!("vm_swapped_keys:{}\r", keys.sum::<u64>()), "vm_parked_readers:0\r".into()];
        reply.as_error().is_some() || wanted.iter().all(|line| info.contains(line))
    });
    assert!(is_done, "some values stay in memory:\n{info}");
}

/// A server that has swapped what these commands made, and has forgotten that traffic.
fn swapped(flags: &[&str], commands: &[&str]) -> (Server, Client) {
    let server = crate::tenon(&[&EVERY_VALUE, flags].concat());
    let mut client = server.connect().unwrap();
    run_all(&mut client, commands);
    await_all_swapped(&mut client);
    run(&mut client, "CONFIG RESETSTAT");
    (server, client)
}

fn value(number: usize, size: usize) -> String {
    format!("{number:-<8}") + &"-".repeat(size - 8)
}

fn exchange_all(client: &mut Client, count: usize, exchange: impl Fn(usize) -> (Vec<u8>, Value)) {
    for first in (0..count).step_by(200) {
        let (commands, replies): (Vec<_>, Vec<_>) = (first..count.min(first + 200)).map(&exchange).unzip();
        client.send_raw(commands.concat()).unwrap();
        replies.into_iter().for_each(|reply| assert_eq!(client.receive().unwrap(), reply));
    }
}

fn fill(client: &mut Client, count: usize, size: usize) {
    exchange_all(client, count, |n| (encode(&["SET", &n.to_string(), &value(n, size)]), Value::ok()));
}

fn verify(client: &mut Client, count: usize, size: usize) {
    exchange_all(client, count, |n| (encode(&["GET", &n.to_string()]), Value::bulk(value(n, size))));
}

#[test]
fn data_beyond_the_limit_is_written_read_saved_and_loaded_within_it() {
    const COUNT: usize = 20_000;
    for (threads, appendonly) in [("4", "no"), ("0", "yes")] {
        let dir = tempdir().unwrap();
        let flags = [
            "--vm-enabled",
            "yes",
            "--vm-max-memory",
            "4mb",
            "--vm-max-threads",
            threads,
            "--appendonly",
            appendonly,
        ];
        let (server, mut client) = tenon_in(dir.path(), &flags);
        fill(&mut client, COUNT, 2000);
        verify(&mut client, COUNT, 2000);
        assert!(comes_true(|| figure(&mut client, "used_memory_dataset") < 4 * MEBIBYTE));
        assert!(figure(&mut client, "used_memory_peak") < 12 * MEBIBYTE);
        assert!(figure(&mut client, "vm_file_bytes") < COUNT * 2200, "freed pages were not used again");
        run(&mut client, "SAVE");
        assert!(figure(&mut client, "used_memory_dataset") < 4 * MEBIBYTE);
        drop(server);

        let (_server, mut client) = tenon_in(dir.path(), &flags);
        for reload in ["PING", "DEBUG RELOAD"] {
            client.send_raw([encode(&words(reload)), encode(&["MEMORY", "STATS"])].concat()).unwrap();
            client.receive().and(client.receive()).unwrap();
            assert!(figure(&mut client, "used_memory_peak") < 12 * MEBIBYTE);
            verify(&mut client, COUNT, 2000);
        }
        assert_eq!(figure(&mut client, "vm_blocking_reads"), 0);
    }
}

#[test]
fn commands_that_need_no_value_read_none() {
    let (_server, mut client) =
        swapped(&[], &["MSET a 1 b 2 c 3 d 4 e 5", "RPUSH list x", "EXPIRE list 1000"]);
    for (command, reply) in [
        ("EXISTS a list", "(integer) 2"),
        ("TYPE list", "list"),
        ("PERSIST list", "(integer) 1"),
        ("TTL list", "(integer) -1"),
        ("EXPIRE a 100", "(integer) 1"),
        ("SCAN 0 TYPE list COUNT 100", "1) \"0\"\n2) 1) \"list\""),
        ("SET b new", "OK"),
        ("SET c new NX", "(nil)"),
        ("MSETNX c new", "(integer) 0"),
        ("RENAME c d", "OK"),
        ("MOVE d 1", "(integer) 1"),
        ("TOUCH e", "(integer) 1"),
        ("WATCH e", "OK"),
        ("DEL e", "(integer) 1"),
    ] {
        assert_eq!(ask(&mut client, command), reply);
        assert_eq!(figure(&mut client, "vm_reads"), 0, "{command}");
    }
    run(&mut client, "SELECT 1");
    assert_eq!(ask(&mut client, "GET d"), "\"3\"");
    assert_eq!(figure(&mut client, "vm_reads"), 1);
}

#[test]
fn every_way_for_a_key_to_go_frees_its_pages() {
    let ways =
        ["DEL a", "SET a 2", "PEXPIRE a 1", "RENAME b a", "MOVE a 1", "FLUSHDB", "FLUSHDB ASYNC", "GETDEL a"];
    for way in ways.into_iter().chain(["DEBUG RELOAD", "CONFIG SET maxmemory-policy allkeys-lru maxmemory 1"])
    {
        let (_server, mut client) = swapped(&[], &["SELECT 2", "SET other 0", "SELECT 0", "MSET a 1 b 1"]);
        run(&mut client, way);
        await_all_swapped(&mut client);
        let has_a_page_each =
            || figure(&mut client, "vm_used_pages") == figure(&mut client, "vm_swapped_keys");
        assert!(comes_true(has_a_page_each), "{way}");
        run(&mut client, "FLUSHALL");
        await_info(&mut client, "vm_used_pages", "0");
    }
}

#[test]
fn a_pipeline_or_a_transaction_waits_once_and_stops_no_other_client() {
    let (_server, mut client) = swapped(&[], &[]);
    let waits = |client: &mut Client| {
        ["vm_parked_commands", "vm_reads", "vm_blocking_reads"].map(|name| figure(client, name))
    };
    fill(&mut client, 100, 100);
    await_all_swapped(&mut client);
    verify(&mut client, 100, 100);
    assert_eq!(waits(&mut client), [1, 100, 0]);

    await_all_swapped(&mut client);
    run(&mut client, "MULTI");
    (0..100).for_each(|n| assert_eq!(ask(&mut client, &format!("STRLEN {n}")), "QUEUED"));
    assert_eq!(run(&mut client, "EXEC").as_slice().unwrap(), vec![Value::Integer(100); 100]);
    assert_eq!(waits(&mut client), [2, 200, 0]);
}

#[test]
fn the_look_ahead_follows_a_change_of_database() {
    let (_server, mut client) = swapped(&[], &["MSET a 0 b 0", "SELECT 1", "MSET a 1 b 1", "SELECT 0"]);
    run_all(&mut client, &["MULTI", "SELECT 1", "GET a", "GET b", "SELECT 0", "GET a"]);
    assert_eq!(ask(&mut client, "EXEC"), "1) OK\n2) \"1\"\n3) \"1\"\n4) OK\n5) \"0\"");
    assert_eq!(["vm_reads", "vm_blocking_reads"].map(|name| figure(&mut client, name)), [3, 0]);
}

#[test]
fn the_limit_holds_beside_many_small_keys_or_a_large_value_that_has_just_come_back() {
    let members: String = (0..50_000).map(|n| format!(" member:{n}")).collect();
    for (setup, last) in
        [("DEBUG POPULATE 100000".into(), "PING"), (format!("SADD set{members}"), "SCARD set")]
    {
        let server = crate::tenon(&["--vm-enabled", "yes", "--vm-max-memory", "1mb"]);
        let mut client = server.connect().unwrap();
        run(&mut client, &setup);
        let base = figure(&mut client, "used_memory");
        fill(&mut client, 4, 500_000);
        run_all(&mut client, &["CONFIG RESETSTAT", last]);
        fill(&mut client, 100, 500_000);
        let peak = figure(&mut client, "used_memory_peak");
        assert!(peak < base + 12 * MEBIBYTE, "{last}: from {base} to {peak}");
    }
}

#[test]
fn keys_are_evicted_only_for_what_the_file_cannot_take() {
    let limits = ["--vm-enabled", "yes", "--vm-max-memory", "1mb", "--maxmemory", "4mb"];
    let server = crate::tenon(&[&limits[..], &["--maxmemory-policy", "allkeys-lru"]].concat());
    let mut client = server.connect().unwrap();
    fill(&mut client, 5000, 2000);
    run_all(&mut client, &["SETRANGE large 6000000 x", "STRLEN large", "DEL large"]);
    assert_eq!(figure(&mut client, "evicted_keys"), 0);

    // The file takes 5,000 values, and memory about 1,500.
    run(&mut client, "CONFIG SET vm-pages 320000");
    for round in 0..10 {
        exchange_all(&mut client, 1000, |n| {
            (encode(&["SET", &format!("{round}:{n}"), &value(n, 2000)]), Value::ok())
        });
        let keys = run(&mut client, "DBSIZE").as_integer().unwrap();
        assert!((5000..9000).contains(&keys), "{keys} keys in round {round}");
    }
}

#[test]
fn a_replica_whose_file_is_damaged_takes_a_new_snapshot() {
    let primary = crate::tenon(&["--repl-diskless-sync-delay", "0"]);
    let mut writer = primary.connect().unwrap();
    run(&mut writer, "RPUSH list a");
    let (replica, mut reader) =
        swapped(&["--replicaof", &format!("127.0.0.1 {}", primary.address().port())], &[]);
    await_info(&mut reader, "vm_swapped_keys", "1");
    fs::File::options().write(true).open(replica.folder().join("tenon.swap")).unwrap().set_len(4096).unwrap();
    run(&mut writer, "RPUSH list b");
    assert!(comes_true(|| ask(&mut reader, "LLEN list") == "(integer) 2"));
    assert_eq!(figure(&mut writer, "sync_full"), 2);
}

#[test]
fn the_look_ahead_is_bounded_in_bytes() {
    let (_server, mut client) = swapped(&[], &[]);
    fill(&mut client, 40, 300_000);
    await_all_swapped(&mut client);
    verify(&mut client, 40, 300_000);
    assert!(figure(&mut client, "vm_parked_commands") >= 10);
    assert_eq!(figure(&mut client, "vm_reads"), 40);
}

#[test]
fn a_key_that_no_row_names_is_read_on_the_spot() {
    let (_server, mut client) = swapped(&[], &["RPUSH ids 1 2", "MSET weight:1 20 weight:2 10"]);
    assert_eq!(ask(&mut client, "SORT ids BY weight:*"), "1) \"2\"\n2) \"1\"");
    assert_eq!(figure(&mut client, "vm_blocking_reads"), 2);
    if crate::is_built("scripting") {
        await_all_swapped(&mut client);
        assert_eq!(ask(&mut client, "EVAL return(redis.call('GET','weight:1')) 0"), "\"20\"");
        assert_eq!(figure(&mut client, "vm_blocking_reads"), 3);
    }
}

#[test]
fn a_client_that_sends_and_leaves_has_its_commands_run() {
    let (server, mut client) = swapped(&[], &["MSET a 1 b 1"]);
    let mut hasty = server.connect().unwrap();
    hasty.send_raw([encode(&["INCR", "a"]), encode(&["INCR", "b"])].concat()).unwrap();
    drop(hasty);
    assert!(comes_true(|| ask(&mut client, "MGET a b") == "1) \"2\"\n2) \"2\""));
    await_all_swapped(&mut client);
}

#[test]
fn no_write_is_lost_to_a_value_that_is_coming_or_going() {
    let (server, mut client) = swapped(&[], &[]);
    std::thread::scope(|scope| {
        for writer in 0..4 {
            let mut client = server.connect().unwrap();
            scope.spawn(move || {
                for round in 0..300 {
                    let own = value(round, [10, 9000][round % 2]);
                    run_all(&mut client, &["INCR count", &format!("SADD set {writer}:{round:-<70}")]);
                    run(&mut client, &format!("SET own:{writer} {own}"));
                    run_all(&mut client, &[format!("STRLEN own:{}", (writer + 1) % 4)]);
                    assert_eq!(run(&mut client, &format!("GET own:{writer}")), Value::bulk(own));
                }
            });
        }
    });
    assert_eq!(
        [ask(&mut client, "GET count"), ask(&mut client, "SCARD set")],
        ["\"1200\"", "(integer) 1200"]
    );
    assert!(figure(&mut client, "vm_reads") > 10);
}

#[test]
fn a_value_comes_back_in_its_encoding() {
    let (long, many) =
        ("x".repeat(9000), Vec::from_iter((0..300).map(|n| (n * 100_000).to_string())).join(" "));
    let commands = [
        format!("SADD table a {long}"),
        format!("SREM table {long}"),
        format!("SADD integers {many}"),
        format!("HSET hash a 1 b {long}"),
        "HDEL hash b".into(),
        format!("ZADD zset 1 a 2 {long}"),
        format!("ZREM zset {long}"),
        format!("RPUSH list {} {}", &long[..5000], &long[..5000]),
        "RPOP list".into(),
        "APPEND edited 1".into(),
        "APPEND edited 2".into(),
    ];
    let (_server, mut client) = swapped(&[], &[]);
    run(&mut client, "CONFIG SET vm-max-memory 1gb");
    run_all(&mut client, &commands);
    let keys = ["table", "integers", "hash", "zset", "list", "edited"];
    let encodings = |client: &mut Client| keys.map(|key| ask(client, &format!("OBJECT ENCODING {key}")));
    let (before, digest) = (encodings(&mut client), ask(&mut client, "DEBUG DIGEST"));
    assert_eq!(before.join(" ").replace('"', ""), "hashtable intset hashtable skiplist quicklist raw");
    run(&mut client, "CONFIG SET vm-max-memory 0 set-max-intset-entries 1");
    await_all_swapped(&mut client);
    assert_eq!((encodings(&mut client), ask(&mut client, "DEBUG DIGEST")), (before, digest));
}

#[test]
fn a_value_of_a_plugin_is_swapped_and_keeps_its_type() {
    let (_server, mut client) = swapped(&["--loadmodule", &library("ledger_v2")], &["LEDGER.ADD book 1 2"]);
    assert_eq!(ask(&mut client, "TYPE book"), "ledger---");
    assert_eq!(figure(&mut client, "vm_reads"), 0);
    assert_eq!(ask(&mut client, "LEDGER.ADD book 4"), "(integer) 3");
    await_all_swapped(&mut client);
    run(&mut client, "DEBUG RELOAD");
    assert_eq!(ask(&mut client, "LEDGER.SUM book"), "(integer) 7");
}

#[test]
fn hot_values_stay_while_cold_ones_pass_through() {
    let server = crate::tenon(&["--vm-enabled", "yes", "--vm-max-memory", "2mb"]);
    let (mut cold, mut hot) = (server.connect().unwrap(), server.connect().unwrap());
    fill(&mut cold, 4000, 2000);
    let mut hot_reads = 0;
    for first in (0..4000).step_by(40) {
        let before = figure(&mut hot, "vm_reads");
        verify(&mut hot, 50, 2000);
        hot_reads += figure(&mut hot, "vm_reads") - before;
        run(
            &mut cold,
            &(first..first + 40).fold("MGET".into(), |command: String, n| format!("{command} {n}")),
        );
    }
    assert!(hot_reads < 100, "{hot_reads}");
    assert!(figure(&mut hot, "vm_reads") > 3000);
}

#[test]
fn a_damaged_record_is_an_error_for_what_needs_it_and_for_nothing_else() {
    let setup = ["MSET bad:1 1 bad:2 2", "RPUSH damaged a", "SADD set a"];
    for is_truncated in [false, true] {
        let (server, mut client) = swapped(&[], &setup);
        let file = fs::File::options().write(true).open(server.folder().join("tenon.swap")).unwrap();
        file.write_all_at(&[0; 4096], 4096).unwrap();
        if is_truncated {
            file.set_len(4096).unwrap();
        }
        run(&mut client, "RPUSH good 1 2");
        let mut needy = vec![
            "GET bad:1",
            "MGET good bad:1",
            "INCR bad:1",
            "SET bad:1 new GET",
            "COPY bad:1 copy",
            "DUMP damaged",
            "SUNION set",
            "LMOVE good damaged LEFT LEFT",
            "SORT good BY bad:*",
            "SORT good GET bad:* STORE sorted",
            "DEBUG DIGEST",
        ];
        needy.extend(crate::is_built("scripting").then_some("EVAL return(redis.call('GET','bad:1')) 0"));
        for command in needy {
            assert!(ask(&mut client, command).starts_with("(error) IOERR the value of key"), "{command}");
        }
        assert_eq!(
            [ask(&mut client, "LLEN good"), ask(&mut client, "DBSIZE")],
            ["(integer) 2", "(integer) 5"]
        );
        assert!(figure(&mut client, "vm_read_errors") > 10);

        run(&mut client, "BGSAVE");
        await_info(&mut client, "rdb_last_bgsave_status", "err");
        assert!(!server.folder().join("dump.rdb").exists());
        run_all(&mut client, &["DEL bad:1 damaged set", "SET bad:2 new", "SAVE"]);
        assert_eq!(client.info("command_panics").unwrap(), "0");
    }
}

#[test]
fn a_full_file_keeps_values_in_memory_and_then_maxmemory_applies() {
    let (server, mut client) =
        swapped(&["--vm-page-size", "1kb", "--vm-pages", "100", "--maxmemory", "2mb"], &[]);
    fill(&mut client, 500, 2000);
    await_info(&mut client, "vm_used_pages", "100");
    await_log(&server, "it has reached vm-pages");
    verify(&mut client, 500, 2000);
    let is_refused = |n: &usize| ask(&mut client, &format!("SET {n} {}", value(*n, 2000))).contains("OOM");
    let stored = (500..2000).find(is_refused).expect("the limit holds");
    await_info(&mut client, "vm_last_write_status", "err");
    assert!(figure(&mut client, "vm_file_bytes") <= 104 * 1024);

    run(&mut client, "CONFIG SET vm-pages 0");
    await_all_swapped(&mut client);
    await_info(&mut client, "vm_last_write_status", "ok");
    verify(&mut client, stored, 2000);
}

#[test]
fn the_file_is_private_and_scratch_and_never_one_that_holds_something_else() {
    let dir = tempdir().unwrap();
    let (path, folder) = (dir.path().join("tenon.swap"), dir.path().to_str().unwrap());
    let refusal = || failed_start(&[&EVERY_VALUE[..], &["--dir", folder]].concat());
    fs::write(&path, "").unwrap();
    let (killed, _) = tenon_in(dir.path(), &EVERY_VALUE);
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(refusal().contains("another server is using it"));
    drop(killed);

    let (mut server, mut client) = tenon_in(dir.path(), &EVERY_VALUE);
    run(&mut client, "SET key value");
    await_all_swapped(&mut client);
    assert!(client.call(&["SHUTDOWN"]).is_err() && server.wait().unwrap().success() && !path.exists());

    let (mut server, mut client) = tenon_in(dir.path(), &EVERY_VALUE);
    fs::remove_file(&path).and_then(|()| fs::write(&path, "precious")).unwrap();
    assert!(client.call(&["SHUTDOWN"]).is_err() && server.wait().unwrap().success());
    assert!(refusal().contains("it exists, and is no swap file"));
    assert_eq!(fs::read(&path).unwrap(), b"precious");
}

#[test]
fn a_few_long_elements_come_back_in_their_order() {
    let elements = Vec::from_iter((0..20).map(|n| format!("{n:0100}"))).join(" ");
    let (_server, mut client) = swapped(&[], &[]);
    run(&mut client, "CONFIG SET vm-max-memory 1gb");
    run_all(&mut client, &[format!("HSET hash {elements}"), format!("SADD set {elements}")]);
    let commands = ["HGETALL hash", "SMEMBERS set", "OBJECT ENCODING hash", "OBJECT ENCODING set"];
    let before = commands.map(|command| run(&mut client, command));
    run(&mut client, "CONFIG SET vm-max-memory 0");
    await_all_swapped(&mut client);
    assert_eq!(commands.map(|command| run(&mut client, command)), before);
}
