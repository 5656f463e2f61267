//! A primary and its replica under everything at once, for `TENON_SOAK_SECONDS`.

use std::time::{Duration, Instant};
use std::{env, thread};

use fastrand::Rng;
use tenon_testkit::{Client, Server, encode};

use super::{MEBIBYTE, descriptors};
use crate::driving::{ask, await_info, comes_true, figure, memory, run, run_all};
use crate::footprint::BASE;
use crate::launching::tenon_in;
use crate::tenon;
use crate::workload::Workload;

const FLAGS: &str = "--appendonly yes --maxmemory 64mb --maxmemory-policy allkeys-lru --repl-diskless-sync-delay 0 \
    --notify-keyspace-events Exe";
const LIMIT: usize = 64 * MEBIBYTE;
const TASKS: [&str; 4] = ["BGSAVE SCHEDULE", "BGREWRITEAOF", "CLIENT KILL TYPE replica", "MEMORY PURGE"];

/// Writes and reads a cache whose values keep changing in size. Half of them expire within a second.
fn use_cache(client: &mut Client, rng: &mut Rng, size: usize) {
    let pair = |_| {
        let (key, value) = (format!("cache:{}", rng.u32(..1_000_000)), "v".repeat(rng.usize(size / 2..size)));
        let lifetime = if rng.bool() { rng.u32(1..1000) } else { 100_000_000 }.to_string();
        [
            encode(&["SET", &key, &value, "PX", &lifetime]),
            encode(&["GET", &format!("cache:{}", rng.u32(..1_000_000))]),
        ]
    };
    client.send_raw(Vec::from_iter((0..200).flat_map(pair).flatten())).unwrap();
    (0..400).for_each(|_| assert_eq!(client.receive().unwrap().as_error(), None));
}

/// Clients come, take up some state, and leave without a word.
fn come_and_go(server: &Server, rng: &mut Rng) {
    let key = rng.u64(..);
    for visit in [
        format!("BLPOP {key} 0"),
        format!("WATCH {key}\r\nMULTI\r\nINCR {key}"),
        format!("SUBSCRIBE {key}\r\nPSUBSCRIBE __key*"),
        format!("HELLO 3\r\nCLIENT TRACKING ON BCAST PREFIX {key}"),
        format!("XREAD BLOCK 0 STREAMS {key} $"),
        "*2\r\n$3\r\nGET\r\n$100000".into(),
    ] {
        let mut client = server.connect().unwrap();
        client.send_raw(visit + "\r\n").unwrap();
        thread::sleep(Duration::from_millis(2));
    }
}

#[test]
#[ignore = "takes half a minute, or as long as it is asked to"]
fn a_long_run_ends_with_equal_data_and_flat_memory_and_descriptors() {
    let length = Duration::from_secs(env::var("TENON_SOAK_SECONDS").map_or(30, |text| text.parse().unwrap()));
    let (folder, flags) = (tempfile::tempdir().unwrap(), Vec::from_iter(FLAGS.split_whitespace()));
    let (primary, mut leader) = tenon_in(folder.path(), &flags);
    let replica = tenon(&["--replicaof", "127.0.0.1", &primary.address().port().to_string()]);
    let (servers, mut follower) = ([&primary, &replica], replica.connect().unwrap());
    await_info(&mut follower, "master_link_status", "up");
    let (idle_descriptors, idle_size) = (servers.map(descriptors), memory(&primary, "VmRSS"));

    let (start, mut sizes, mut for_replicas) = (Instant::now(), [[0; 2]; 4], 0);
    let keep_up = |work: &mut dyn FnMut(&mut Client, &mut Rng)| {
        let (mut client, mut rng) = (primary.connect().unwrap(), Rng::with_seed(1));
        while start.elapsed() < length {
            work(&mut client, &mut rng);
            thread::sleep(Duration::from_millis(2));
        }
    };
    thread::scope(|scope| {
        let mut workload = Workload::new(1);
        workload.sweep_every(usize::MAX);
        scope.spawn(move || keep_up(&mut |client, _| workload.run(client, 100)));
        let size = || [100, 8000, 1000, 30_000][start.elapsed().as_secs() as usize % 4];
        scope.spawn(move || keep_up(&mut |client, rng| use_cache(client, rng, size())));
        scope.spawn(|| keep_up(&mut |_, rng| come_and_go(&primary, rng)));
        for task in TASKS.iter().cycle().take_while(|_| start.elapsed() < length) {
            // It is refused if the last of its kind is still running.
            ask(&mut leader, task);
            for _ in 0..10 {
                let quarter = &mut sizes[((4.0 * start.elapsed().div_duration_f64(length)) as usize).min(3)];
                *quarter = [0, 1].map(|side| quarter[side].max(memory(servers[side], "VmRSS") / MEBIBYTE));
                for_replicas = for_replicas.max(figure(&mut leader, "mem_total_replication_buffers"));
                thread::sleep(Duration::from_millis(100));
            }
        }
    });
    let peak = memory(&primary, "VmHWM") - idle_size;
    println!(
        "The primary grew by {} MiB at most, and kept {} MiB for replicas",
        peak / MEBIBYTE,
        for_replicas / MEBIBYTE
    );
    assert!(peak <= LIMIT * 6 / 5 + BASE + for_replicas);

    // What is short-lived goes first, so that the data stands still.
    run_all(&mut leader, &["CONFIG SET maxmemory 0", "DEBUG SLEEP 2.5"]);
    await_info(&mut leader, "aof_rewrite_in_progress", "0");
    assert!(comes_true(|| ask(&mut follower, "DEBUG DIGEST") == ask(&mut leader, "DEBUG DIGEST")));
    let counts = [
        "total_commands_processed",
        "expired_keys",
        "evicted_keys",
        "rdb_saves",
        "aof_rewrites",
        "sync_full",
    ]
    .map(|field| (field, figure(&mut leader, field)));
    println!("{counts:?}\nPeak MiB of the primary and the replica, in each quarter: {sizes:?}");
    assert!(counts.iter().all(|&(_, count)| count > 0));
    assert_eq!([&mut leader, &mut follower].map(|client| figure(client, "command_panics")), [0, 0]);
    let is_tidy = || (0..2).all(|side| descriptors(servers[side]) <= idle_descriptors[side] + 1);
    assert!(comes_true(is_tidy), "{:?} descriptors, from {idle_descriptors:?}", servers.map(descriptors));
    if length.as_secs() >= 120 {
        assert!((0..2).all(|side| sizes[3][side] * 100 <= sizes[0][side].max(sizes[1][side]) * 115));
    }

    let digest = run(&mut leader, "DEBUG DIGEST");
    drop(primary);
    assert_eq!(run(&mut tenon_in(folder.path(), &["--appendonly", "yes"]).1, "DEBUG DIGEST"), digest);
}
