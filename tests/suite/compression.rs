//! Values that are kept compressed. That no command can tell is shown by the transcripts and the differential test.

use std::ops::Range;
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use tenon_testkit::{Client, Value};

use crate::contents::Contents;
use crate::driving::{await_info, comes_true, figure, memory, run, run_all};
use crate::footprint::{BASE, await_at_most, empty_server, peak_during, pipeline};
use crate::launching::tenon_in;
use crate::tenon;
use crate::workload::Workload;

const MEBIBYTE: usize = 1 << 20;
const ON: [&str; 2] = ["--compress-values", "yes"];
/// Under this policy a new key is cold at once, which spares a test the wait.
const AT_ONCE: [&str; 4] = ["--compress-values", "yes", "--maxmemory-policy", "allkeys-lfu"];

/// A record of about 600 bytes. Those of one `schema` share their names, which only a dictionary can make use of.
fn record(schema: u64, number: usize) -> String {
    let (mut names, mut values) = (Rng::with_seed(schema), Rng::with_seed(number as u64));
    let field =
        |_| format!("\"{}\":{}", String::from_iter((0..22).map(|_| names.lowercase())), values.u16(..));
    format!("{{{}}}", Vec::from_iter((0..20).map(field)).join(","))
}

fn write(client: &mut Client, schema: u64, numbers: Range<usize>) {
    pipeline(client, numbers.map(|number| format!("SET {number} {}", record(schema, number))));
}

fn check(client: &mut Client, schema: u64, numbers: impl Iterator<Item = usize>) {
    for number in numbers {
        assert_eq!(run(client, &format!("GET {number}")), Value::bulk(record(schema, number)));
    }
}

#[test]
fn cold_values_shrink_and_those_in_use_stay_plain() {
    let (server, mut client, idle) = empty_server(&[]);
    write(&mut client, 1, 0..50_000);
    let plain = figure(&mut client, "used_memory");
    run(&mut client, "CONFIG SET compress-values yes");
    assert!(comes_true(|| {
        check(&mut client, 1, 0..100);
        figure(&mut client, "compressed_keys") == 49_900
    }));
    assert_eq!(figure(&mut client, "compression_reads"), 0);
    let (used, saved) = (figure(&mut client, "used_memory"), figure(&mut client, "compression_saved_bytes"));
    assert!(
        used < plain * 2 / 5 && saved.abs_diff(plain - used) < plain / 20,
        "{used} and {saved} of {plain}"
    );
    await_at_most(idle + used + BASE, || memory(&server, "VmRSS"));

    // One pass leaves them as they are, and a second read soon after the first does not.
    check(&mut client, 1, 100..10_000);
    assert!(figure(&mut client, "compressed_keys") >= 49_900);
    check(&mut client, 1, [20_000; 10].into_iter());
    assert_eq!(figure(&mut client, "compression_reads"), 9900 + 2);
}

#[test]
fn packed_collections_and_long_strings_are_compressed_too() {
    let (_server, mut client, _) = empty_server(&AT_ONCE);
    let words = |count| Vec::from_iter((0..count).map(|n| format!("{n} a-common-beginning-{n}"))).join(" ");
    let writes = [10, 60].into_iter().flat_map(|count| {
        ["HSET", "SADD", "ZADD", "RPUSH"].map(|write| format!("{write} {write}:{count} {}", words(count)))
    });
    pipeline(&mut client, writes.chain([format!("SET long {}", record(1, 1).repeat(100))]));
    await_info(&mut client, "compressed_keys", "9");
    assert!(figure(&mut client, "used_memory_dataset") < 6000);
    assert!(run(&mut client, "MEMORY USAGE long").as_integer() < Some(1000));
    assert_eq!(run(&mut client, "HGET HSET:60 59"), Value::bulk("a-common-beginning-59"));
    assert_eq!(run(&mut client, "GET long"), Value::bulk(record(1, 1).repeat(100)));
    assert_eq!(run(&mut client, "OBJECT ENCODING ZADD:60"), Value::bulk("listpack"));
}

#[test]
fn when_it_is_forced_each_command_finds_every_value_compressed() {
    let (_server, mut client, _) = empty_server(&["--compress-values", "always"]);
    for (count, write) in (1..).zip(["SET a 1", "HSET b c d", "SADD e 1", "RPUSH f g", "ZADD h 1 i"]) {
        run_all(&mut client, &[write, write]);
        assert_eq!(figure(&mut client, "compressed_keys"), count);
    }
}

#[test]
fn values_that_do_not_shrink_are_tried_once() {
    let ((_server, mut client, _), mut rng) = (empty_server(&AT_ONCE), Rng::with_seed(1));
    for number in 0..1000 {
        let noise = Vec::from_iter((0..500).map(|_| rng.u8(..)));
        client.call(&[b"SET", number.to_string().as_bytes(), &noise]).unwrap();
    }
    await_info(&mut client, "compression_failures", "1000");
    // It has the same length, so it would fit the entry as that is.
    run_all(&mut client, &["CLIENT NO-TOUCH on", &format!("SET 0 {}", "v".repeat(500))]);
    await_info(&mut client, "compressed_keys", "1");
    assert_eq!(figure(&mut client, "compression_failures"), 1000);
}

#[test]
fn the_dictionary_follows_the_data_and_old_ones_go() {
    let (_server, mut client, _) = empty_server(&AT_ONCE);
    for schema in 1..=6 {
        run_all(&mut client, &["CONFIG SET compress-values no", "FLUSHDB"]);
        write(&mut client, schema, 0..3000);
        run(&mut client, "CONFIG SET compress-values yes");
        await_info(&mut client, "compressed_keys", "3000");
        await_at_most(3000 * 200, || figure(&mut client, "compressed_bytes"));
        check(&mut client, schema, (0..3000).step_by(100));
    }
    assert_eq!(figure(&mut client, "compression_dictionaries_trained"), 6);
    await_at_most(MEBIBYTE, || figure(&mut client, "compression_dictionary_bytes"));
}

#[test]
fn at_the_limit_values_are_compressed_before_any_is_evicted_or_refused() {
    for policy in ["allkeys-lru", "noeviction"] {
        let (server, mut client, idle) =
            empty_server(&[&ON[..], &["--maxmemory", "16mb", "--maxmemory-policy", policy]].concat());
        let peak = peak_during(&server, || write(&mut client, 1, 0..70_000));
        assert_eq!(run(&mut client, "DBSIZE").as_integer(), Some(70_000), "{policy}");
        assert!(peak < idle + 20 * MEBIBYTE + 2 * BASE, "{peak} bytes");
        check(&mut client, 1, (0..70_000).step_by(500));

        let mut set = |number| client.call(&["SET", &format!("{number}"), &record(1, number)]).unwrap();
        if policy == "noeviction" {
            assert!(
                (70_000..200_000)
                    .any(|number| set(number).as_error().is_some_and(|it| it.starts_with("OOM")))
            );
        } else {
            write(&mut client, 1, 70_000..200_000);
            assert!(figure(&mut client, "evicted_keys") > 0);
        }
        assert!(figure(&mut client, "used_memory") < 19 * MEBIBYTE);
        assert!(run(&mut client, "DBSIZE").as_integer() > Some(70_000));
    }
}

#[test]
fn reads_push_no_key_out_and_keep_no_writer_waiting() {
    let flags = [&ON[..], &["--maxmemory", "8mb", "--maxmemory-policy", "allkeys-lru"]].concat();
    let (server, mut client, _) = empty_server(&flags);
    write(&mut client, 1, 0..30_000);
    let read_all_twice =
        |client: &mut Client| pipeline(client, (0..60_000).map(|n| format!("GET {}", n / 2)));
    read_all_twice(&mut client);
    pipeline(
        &mut client,
        (0..30_000).flat_map(|n| [format!("OBJECT ENCODING {n}"), format!("LCS {n} none LEN")]),
    );
    assert_eq!(figure(&mut client, "evicted_keys"), 0);
    assert!(figure(&mut client, "used_memory") <= 8 * MEBIBYTE);

    thread::scope(|scope| {
        let writer = scope.spawn(|| write(&mut server.connect().unwrap(), 1, 30_000..100_000));
        while !writer.is_finished() {
            read_all_twice(&mut client);
        }
    });
    assert!(run(&mut client, "DBSIZE").as_integer() > Some(35_000));
}

#[test]
fn a_snapshot_that_fits_only_when_compressed_loads_and_syncs_within_the_limit() {
    let dir = tempfile::tempdir().unwrap();
    let (first, mut client) = tenon_in(dir.path(), &[]);
    write(&mut client, 1, 0..120_000);
    run(&mut client, "SAVE");
    let digest = run(&mut client, "DEBUG DIGEST");
    drop(first);

    let flags = [
        &ON[..],
        &["--maxmemory", "30mb", "--maxmemory-policy", "allkeys-lru", "--repl-diskless-sync-delay", "0"],
    ]
    .concat();
    let (primary, mut client) = tenon_in(dir.path(), &flags);
    let replica =
        tenon(&[&flags[..], &["--replicaof", "127.0.0.1", &primary.address().port().to_string()]].concat());
    let mut on_replica = replica.connect().unwrap();
    await_info(&mut on_replica, "master_link_status", "up");
    for client in [&mut client, &mut on_replica] {
        assert!(figure(client, "used_memory_peak") < 36 * MEBIBYTE);
        assert_eq!(run(client, "DEBUG DIGEST"), digest);
    }
}

#[test]
fn it_combines_with_swapping_snapshots_and_replicas() {
    let swapping = ["--vm-enabled", "yes", "--vm-max-memory", "64kb"];
    for (seed, more) in [(1, &[][..]), (2, &swapping)] {
        let flags = [
            &["--compress-values", "always", "--repl-diskless-sync-delay", "0", "--appendonly", "yes"],
            more,
        ]
        .concat();
        let dir = tempfile::tempdir().unwrap();
        let ((server, mut client), mut workload) = (tenon_in(dir.path(), &flags), Workload::new(seed));
        workload.sweep_every(usize::MAX);
        write(&mut client, 1, 0..1000);
        let replica = tenon(&["--replicaof", "127.0.0.1", &server.address().port().to_string()]);
        for round in 0..10 {
            client.call(&["BGREWRITEAOF"]).unwrap();
            write(&mut client, 1 + round, 0..300);
            workload.run(&mut client, 200);
            thread::sleep(Duration::from_millis(10));
        }
        assert!(figure(&mut client, "compression_reads") > 0);
        await_info(&mut client, "aof_rewrite_in_progress", "0");
        // What is short-lived goes first, so that the data stands still.
        thread::sleep(Duration::from_millis(1100));
        let mut on_replica = replica.connect().unwrap();
        await_info(&mut on_replica, "master_link_status", "up");
        assert!(comes_true(|| run(&mut on_replica, "DEBUG DIGEST") == run(&mut client, "DEBUG DIGEST")));
        assert_eq!(figure(&mut client, "command_panics"), 0);
        let contents = Contents::of(&mut client);
        drop(server);
        Contents::of(&mut tenon_in(dir.path(), &["--appendonly", "yes"]).1)
            .assert_eq(&contents, "after a restart");
    }
}
