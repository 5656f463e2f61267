//! The memory limit, under load. The rules for single commands are transcripts.

use tenon_testkit::{Client, Value, encode};

use crate::driving::{await_info, comes_true, figure, run};
use crate::launching::tenon_in;
use crate::tenon;

const MEBIBYTE: usize = 1 << 20;

/// Writes `total` bytes in values of `size`, under new keys.
fn fill(client: &mut Client, size: usize, total: usize) {
    let (value, mut numbers) = ("v".repeat(size), 0..total / size);
    while !numbers.is_empty() {
        let set = |number| encode(&["SET", &format!("{size}:{number}"), &value]);
        let batch: Vec<_> = numbers.by_ref().take(200).map(set).collect();
        client.send_raw(batch.concat()).unwrap();
        batch.iter().for_each(|_| assert_eq!(client.receive().unwrap(), Value::ok()));
    }
}

#[test]
fn the_limit_holds_and_pages_are_given_up_as_sizes_shift() {
    let server = tenon(&["--maxmemory", "8mb", "--maxmemory-policy", "allkeys-random"]);
    let mut client = server.connect().unwrap();
    for size in [400, 3000, 1000, 20_000] {
        fill(&mut client, size, 10 * MEBIBYTE);
        let used = figure(&mut client, "used_memory_dataset");
        assert!((6 * MEBIBYTE..=8 * MEBIBYTE).contains(&used), "{used} bytes with values of {size}");
        let slack = figure(&mut client, "mem_slab_free_bytes");
        assert!(slack < 2 * MEBIBYTE, "{slack} bytes of slack with values of {size}");
    }
}

#[test]
fn evictions_reach_the_append_only_file_and_none_happen_in_a_pause() {
    let (dir, flags) =
        (tempfile::tempdir().unwrap(), ["--appendonly", "yes", "--maxmemory-policy", "allkeys-lfu"]);
    let (server, mut client) = tenon_in(dir.path(), &flags);
    fill(&mut client, 200, 4 * MEBIBYTE);
    client.call(&["CLIENT", "PAUSE", "100000", "WRITE"]).unwrap();
    client.call(&["CONFIG", "SET", "maxmemory", "1"]).unwrap();
    assert_eq!(client.call(&["DBSIZE"]).unwrap().as_integer(), Some((4 * MEBIBYTE / 200) as i64));
    client.call(&["CLIENT", "UNPAUSE"]).unwrap();
    await_info(&mut client, "evicted_keys", &(4 * MEBIBYTE / 200).to_string());

    client.call(&["CONFIG", "SET", "maxmemory", "2mb"]).unwrap();
    fill(&mut client, 300, 4 * MEBIBYTE);
    client.call(&["CONFIG", "SET", "maxmemory", "0"]).unwrap();
    fill(&mut client, 1, 1);
    let digest = client.call(&["DEBUG", "DIGEST"]).unwrap();
    drop(server);
    assert_eq!(tenon_in(dir.path(), &flags).1.call(&["DEBUG", "DIGEST"]).unwrap(), digest);
}

#[test]
fn a_replica_loses_only_the_keys_that_its_primary_evicts() {
    let primary = tenon(&[
        "--maxmemory",
        "2mb",
        "--maxmemory-policy",
        "allkeys-lru",
        "--repl-diskless-sync-delay",
        "0",
    ]);
    let port = primary.address().port().to_string();
    let replica =
        tenon(&["--maxmemory", "1", "--maxmemory-policy", "allkeys-lru", "--replicaof", "127.0.0.1", &port]);
    let (mut writer, mut reader) = (primary.connect().unwrap(), replica.connect().unwrap());
    await_info(&mut reader, "master_link_status", "up");
    fill(&mut writer, 300, 4 * MEBIBYTE);
    writer.call(&["CONFIG", "SET", "maxmemory", "0"]).unwrap();
    fill(&mut writer, 1, 1);
    assert_eq!(writer.call(&["WAIT", "1", "0"]).unwrap().as_integer(), Some(1));
    assert_eq!(reader.call(&["DEBUG", "DIGEST"]).unwrap(), writer.call(&["DEBUG", "DIGEST"]).unwrap());
    assert!(figure(&mut writer, "evicted_keys") > 5000 && figure(&mut reader, "evicted_keys") == 0);
}

#[test]
fn the_largest_client_is_closed_unless_it_is_exempt() {
    let server = tenon(&["--maxmemory-clients", "6mb"]);
    let [mut observer, mut exempt, mut hoarder] = [(); 3].map(|()| server.connect().unwrap());
    exempt.call(&["CLIENT", "NO-EVICT", "on"]).unwrap();
    for (client, mebibytes) in [(&mut exempt, 4), (&mut hoarder, 3)] {
        client.call(&["MULTI"]).unwrap();
        // The hoarder may be closed before it has its answer.
        _ = client.call(&["SET", "key", &"v".repeat(mebibytes * MEBIBYTE)]);
    }
    await_info(&mut observer, "connected_clients", "2");
    assert!(hoarder.is_closed().unwrap());
    assert_eq!(exempt.call(&["EXEC"]).unwrap().as_slice(), Some(&[Value::ok()][..]));
}

#[test]
fn pages_are_given_up_after_deletes_even_without_a_limit() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    fill(&mut client, 4000, 48 * MEBIBYTE);
    let doomed =
        (0..48 * MEBIBYTE / 4000).filter(|number| number % 10 != 0).map(|number| format!("4000:{number}"));
    client.call(&["DEL".into()].into_iter().chain(doomed).collect::<Vec<_>>()).unwrap();
    assert!(comes_true(|| figure(&mut client, "mem_slab_free_bytes") <= 16 * MEBIBYTE));
}

#[test]
fn a_purge_gives_up_pages_that_would_be_left_alone() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    fill(&mut client, 1000, 6 * MEBIBYTE);
    let doomed =
        (0..6 * MEBIBYTE / 1000).filter(|number| number % 10 != 0).map(|number| format!("1000:{number}"));
    client.call(&["DEL".into()].into_iter().chain(doomed).collect::<Vec<_>>()).unwrap();
    let digest = client.call(&["DEBUG", "DIGEST"]).unwrap();
    assert!(figure(&mut client, "mem_slab_free_bytes") > 5 * MEBIBYTE);
    client.call(&["MEMORY", "PURGE"]).unwrap();
    assert!(comes_true(|| figure(&mut client, "mem_slab_free_bytes") < MEBIBYTE));
    assert_eq!(client.call(&["DEBUG", "DIGEST"]).unwrap(), digest);
}

#[test]
fn malloc_stats_has_a_line_for_each_size_of_slot() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    run(&mut client, &format!("MSET a 1 b 2 c {}", "x".repeat(100)));
    let report = run(&mut client, "MEMORY MALLOC-STATS");
    let rows = report.as_str().unwrap().lines().skip(2);
    let rows = Vec::from_iter(rows.map(|row| Vec::from_iter(row.split_whitespace().take(3)).join(" ")));
    assert_eq!(rows, ["8 1 2", "108 1 1", "The heap, by"]);
}

#[test]
fn lrm_evicts_by_the_last_change_and_not_by_the_last_read() {
    let server = tenon(&["--maxmemory-policy", "allkeys-lrm", "--maxmemory-samples", "64"]);
    let mut client = server.connect().unwrap();
    run(&mut client, "SETRANGE sample 2000000 x");
    let payload = run(&mut client, "DUMP sample");
    let Value::Bulk(payload) = payload else { panic!("{payload}") };
    run(&mut client, "DEL sample");
    for (key, idle) in [("read", "500"), ("changed", "900"), ("left", "100")] {
        let words = [b"RESTORE", key.as_bytes(), b"0", &payload, b"IDLETIME", idle.as_bytes()];
        assert_eq!(client.call(&words).unwrap(), Value::ok());
    }
    for command in ["STRLEN read", "TOUCH read", "SETNX read x", "SETRANGE changed 0 x"] {
        run(&mut client, command);
    }
    let limit = figure(&mut client, "used_memory") - MEBIBYTE;
    run(&mut client, &format!("CONFIG SET maxmemory {limit}"));
    await_info(&mut client, "evicted_keys", "1");
    assert_eq!(run(&mut client, "EXISTS read").as_integer(), Some(0));
}
