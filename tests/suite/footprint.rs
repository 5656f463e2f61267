//! Memory follows the data: under churn, after deletions, at the limit, and in what the system sees.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use tenon_testkit::{Client, Server, encode};

use crate::driving::{await_info, comes_true, figure, memory, run, run_all, send_signal};
use crate::tenon;

const MEBIBYTE: usize = 1 << 20;
/// What the process may take beyond its idle size, whatever its data. `docs/memory.md` states it.
pub(crate) const BASE: usize = 12 * MEBIBYTE;

/// Sends commands whose words have spaces between them, about a megabyte at a time.
pub(crate) fn pipeline(client: &mut Client, commands: impl IntoIterator<Item = String>) {
    let mut commands = commands.into_iter().peekable();
    while commands.peek().is_some() {
        let (mut bytes, mut count) = (Vec::new(), 0);
        while let Some(command) = commands.next_if(|_| bytes.len() < MEBIBYTE && count < 2000) {
            bytes.extend(encode(&Vec::from_iter(command.split(' '))));
            count += 1;
        }
        client.send_raw(bytes).unwrap();
        (0..count).for_each(|_| assert_eq!(client.receive().unwrap().as_error(), None));
    }
}

/// A server that saves nothing, a connection to it, and its resident size while it is empty.
pub(crate) fn empty_server(flags: &[&str]) -> (Server, Client, usize) {
    let server = tenon(&[&["--save", ""], flags].concat());
    let mut client = server.connect().unwrap();
    run_all(&mut client, &["INFO", "MEMORY STATS"]);
    let idle = memory(&server, "VmRSS");
    (server, client, idle)
}

#[track_caller]
pub(crate) fn await_at_most(bound: usize, mut bytes: impl FnMut() -> usize) {
    assert!(comes_true(|| bytes() <= bound), "{} bytes stay, of {bound} allowed", bytes());
}

/// The greatest resident size while `act` runs.
pub(crate) fn peak_during(server: &Server, act: impl FnOnce()) -> usize {
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        let watcher = scope.spawn(|| {
            let mut peak = 0;
            while !is_done.load(Relaxed) {
                peak = peak.max(memory(server, "VmRSS"));
                thread::sleep(Duration::from_millis(2));
            }
            peak
        });
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(act));
        is_done.store(true, Relaxed);
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        watcher.join().unwrap()
    })
}

fn text(rng: &mut Rng, sizes: &Range<usize>) -> String {
    "v".repeat(rng.usize(sizes.clone()))
}

#[test]
fn overwritten_hashes_never_grow_much_and_end_as_they_began() {
    let ((_server, mut client, _), mut rng) = (empty_server(&[]), Rng::with_seed(1));
    let mut write = |client: &mut Client| {
        let fields = (0..5000).map(|n| format!("HSET {} {} {}", n / 5, n % 5, text(&mut rng, &(1000..4000))));
        pipeline(client, fields);
        figure(client, "used_memory_dataset")
    };
    let first = write(&mut client);
    for _ in 0..19 {
        assert!(write(&mut client) < first * 3 / 2);
    }
    await_at_most(first * 11 / 10, || figure(&mut client, "used_memory_dataset"));
}

#[test]
fn a_large_collection_shrinks_with_its_members() {
    for (add, remove) in
        [("HSET key # value-#", "HDEL"), ("SADD key member-#", "SREM"), ("ZADD key # member-#", "ZREM")]
    {
        let (_server, mut client, _) = empty_server(&[]);
        pipeline(&mut client, (0..200_000).map(|n| add.replace('#', &n.to_string())));
        let full = figure(&mut client, "used_memory_dataset");
        let prefix = if remove == "HDEL" { "" } else { "member-" };
        let doomed = (0..200_000).filter(|n| n % 100 != 0);
        pipeline(&mut client, doomed.map(|n| format!("{remove} key {prefix}{n}")));
        let digest = run(&mut client, "DEBUG DIGEST");
        await_at_most(full / 50, || figure(&mut client, "used_memory_dataset"));
        assert_eq!(run(&mut client, "DEBUG DIGEST"), digest);
    }
}

#[test]
fn freed_values_go_back_to_the_system_while_the_server_is_idle() {
    for (write, count, size) in [("SET", 5000, 20_000), ("RPUSH", 50_000, 1200)] {
        let ((server, mut client, idle), mut rng) = (empty_server(&[]), Rng::with_seed(1));
        pipeline(&mut client, (0..count).map(|n| format!("{write} {n} {}", "v".repeat(size))));
        assert!(memory(&server, "VmRSS") > idle + count * size);
        pipeline(&mut client, (0..count).filter(|_| rng.u8(..20) > 0).map(|n| format!("DEL {n}")));
        await_at_most(idle + count * size / 15 + BASE, || memory(&server, "VmRSS"));
        run(&mut client, "FLUSHALL ASYNC");
        await_at_most(idle + BASE, || memory(&server, "VmRSS"));
    }
}

#[test]
fn the_limit_bounds_resident_memory_as_sizes_shift() {
    let (limit, flags) = (64 * MEBIBYTE, ["--maxmemory", "64mb", "--maxmemory-policy", "allkeys-lru"]);
    let (server, mut client, idle) = empty_server(&flags);
    // The large values after the tiny ones each take thousands of evictions.
    for size in [20_000, 400, 1_000_000, 70, 1_000_000, 9000] {
        let value = "v".repeat(size);
        let writes = (0..limit * 5 / 4 / (size + 20)).map(|n| format!("SET {size}:{n} {value}"));
        let peak = peak_during(&server, || pipeline(&mut client, writes)) - idle;
        assert!(peak <= limit * 6 / 5 + BASE, "{peak} bytes with values of {size}");
        assert!(figure(&mut client, "used_memory") > limit * 9 / 10);
    }
}

#[test]
fn a_full_cache_makes_room_before_its_index_doubles() {
    let (_server, mut client, _) =
        empty_server(&["--maxmemory", "7mb", "--maxmemory-policy", "allkeys-random"]);
    // The index would double at 327,680 keys, and take 4 MB more.
    pipeline(&mut client, (0..400_000).map(|n| format!("SET {n} v")));
    assert!(figure(&mut client, "used_memory_peak") < 8 * MEBIBYTE);
}

#[test]
fn the_limit_bounds_the_holes_that_evicted_values_leave() {
    let (limit, flags) = (100 * MEBIBYTE, ["--maxmemory", "100mb", "--maxmemory-policy", "allkeys-random"]);
    let (server, mut client, idle) = empty_server(&flags);
    for (write, size) in [("RPUSH", 1200), ("SET", 100_000)] {
        let value = "v".repeat(size);
        pipeline(&mut client, (0..limit * 3 / 2 / size).map(|n| format!("{write} {size}:{n} {value}")));
    }
    let peak = memory(&server, "VmHWM") - idle;
    assert!(peak <= limit * 6 / 5 + BASE, "{peak} bytes");
}

#[test]
fn at_the_highest_tenacity_no_command_finds_memory_over_the_limit() {
    for (tenacity, is_within) in [("0", false), ("100", true)] {
        let flags = ["--maxmemory-policy", "allkeys-random", "--maxmemory-eviction-tenacity", tenacity];
        let (_server, mut client, _) = empty_server(&flags);
        pipeline(&mut client, (0..200_000).map(|n| format!("SET {n} value")));
        client.send_raw("CONFIG SET maxmemory 2mb\r\nDBSIZE\r\n").unwrap();
        client.receive().unwrap();
        assert_eq!(client.receive().unwrap().as_integer() < Some(100_000), is_within, "at {tenacity}");
    }
}

#[test]
fn the_index_of_deadlines_shrinks_with_its_keys() {
    let (_server, mut client, _) = empty_server(&[]);
    pipeline(&mut client, (0..600_000).map(|n| format!("SET {n} value EX 10000")));
    pipeline(&mut client, (0..600_000).filter(|n| n % 1000 != 0).map(|n| format!("DEL {n}")));
    run_all(
        &mut client,
        &["MEMORY PURGE", "CONFIG SET maxmemory-policy allkeys-lru maxmemory 1mb", "SET new key"],
    );
    await_at_most(MEBIBYTE / 4, || figure(&mut client, "mem_slab_free_bytes"));
    assert_eq!(
        (run(&mut client, "DBSIZE").as_integer(), figure(&mut client, "evicted_keys")),
        (Some(601), 0)
    );
}

#[test]
fn stopped_replicas_share_one_copy_of_what_they_lack() {
    let (primary, mut client, idle) = empty_server(&["--repl-diskless-sync-delay", "0"]);
    let replicas =
        [(); 5].map(|()| tenon(&["--replicaof", "127.0.0.1", &primary.address().port().to_string()]));
    run(&mut client, "SET first write");
    assert_eq!(run(&mut client, "WAIT 5 30000").as_integer(), Some(5));
    replicas.iter().for_each(|replica| send_signal(replica, "STOP"));
    let writes = (0..6000).map(|n| format!("SET {} {n}{}", n % 10, "v".repeat(10_000)));
    let peak = peak_during(&primary, || pipeline(&mut client, writes));
    let lacking = figure(&mut client, "mem_total_replication_buffers");
    replicas.iter().for_each(|replica| send_signal(replica, "CONT"));
    assert!(lacking > 40 * MEBIBYTE && peak < idle + 70 * MEBIBYTE + BASE, "{peak} bytes for {lacking}");

    assert_eq!(run(&mut client, "WAIT 5 30000").as_integer(), Some(5));
    let digest = run(&mut client, "DEBUG DIGEST");
    assert!(replicas.iter().all(|replica| run(&mut replica.connect().unwrap(), "DEBUG DIGEST") == digest));
    await_info(&mut client, "sync_full", "5");
    await_at_most(idle + 2 * BASE, || memory(&primary, "VmRSS"));
}

#[test]
fn an_unread_reply_counts_as_its_bytes() {
    let (server, mut client, _) = empty_server(&[]);
    pipeline(&mut client, [format!("SET key {}", "v".repeat(100_000))]);
    let mut reader = server.connect().unwrap();
    reader.send(&[&["MGET"][..], &["key"; 300]].concat()).unwrap();
    assert!(comes_true(|| figure(&mut client, "mem_clients_normal") > 20_000_000));
    assert!(figure(&mut client, "mem_clients_normal") < 31_000_000);
}

#[test]
fn the_allocators_figures_lead_from_the_data_to_the_resident_size() {
    let (_server, mut client, _) = empty_server(&[]);
    pipeline(
        &mut client,
        (0..200_000).map(|n| format!("SET {n} {}", "v".repeat([100, 100, 100, 9000][n % 400 / 133]))),
    );
    let info = run(&mut client, "INFO memory");
    let field = |name: &str| -> i64 {
        let mut values =
            info.as_str().unwrap().lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        values.next().unwrap().parse().unwrap()
    };
    assert!((0..BASE as i64).contains(&(field("allocator_allocated") - field("used_memory"))), "{info}");
    assert_eq!(field("allocator_allocated") + field("allocator_frag_bytes"), field("allocator_active"));
    assert_eq!(field("allocator_active") + field("allocator_rss_bytes"), field("allocator_resident"));
    assert!(field("rss_overhead_bytes") < 40 * MEBIBYTE as i64, "{info}");
}

/// How a member of each type is written and removed. `#` is its number, `@` and `~` its new value and its old, and `$`
/// and `^` its new ID and its old.
const CHURN: [(&str, &[&str], &[&str]); 6] = [
    ("string", &["SET KEY:# @"], &["DEL KEY:#"]),
    ("hash", &["HSET KEY # @"], &["HDEL KEY #"]),
    ("set", &["SREM KEY #~", "SADD KEY #@"], &["SREM KEY #~"]),
    ("zset", &["ZREM KEY #~", "ZADD KEY # #@"], &["ZREM KEY #~"]),
    ("list", &["LREM KEY 1 #~", "RPUSH KEY #@"], &["LREM KEY 1 #~"]),
    ("stream", &["XDEL KEY ^", "XADD KEY $ field @"], &["XDEL KEY ^"]),
];

#[test]
fn after_any_churn_the_data_takes_about_what_it_takes_when_loaded() {
    let seeds = std::env::var("TENON_SEEDS").map_or(2, |text| text.parse().unwrap());
    for (seed, (kind, write, remove)) in (0..seeds).flat_map(|seed| CHURN.map(|churn| (seed, churn))) {
        let ((_server, mut client, _), mut rng) = (empty_server(&[]), Rng::with_seed(seed));
        let (mut commands, mut last_id) = (Vec::new(), 0);
        for key in 0..24 {
            let sizes = [1..30, 1..300, 1000..4000, 1..20_000][key % 4].clone();
            let members = rng.usize(2..(300_000 / sizes.end).min(1000));
            // The last value and the last ID of each member.
            let mut model = vec![(String::new(), 0); members];
            let kept = rng.usize(1..=members);
            for step in 0..9 * members - kept {
                let is_write = step < 8 * members;
                let member = if is_write { rng.usize(..members) } else { step % members };
                last_id += 1;
                let (value, (old_value, old_id)) = (text(&mut rng, &sizes), &model[member]);
                let fill = |command: &&str| {
                    let command = command.replace("KEY", &key.to_string()).replace('#', &member.to_string());
                    let command =
                        command.replace('^', &old_id.to_string()).replace('$', &last_id.to_string());
                    command.replace('~', old_value).replace('@', &value)
                };
                commands.extend(if is_write { write } else { remove }.iter().map(fill));
                model[member] = (value, last_id);
            }
        }
        pipeline(&mut client, commands);
        let (twin, mut fresh, _) = empty_server(&[]);
        let port = twin.address().port();
        for key in run(&mut client, "KEYS *").as_slice().unwrap() {
            run(&mut client, &format!("MIGRATE 127.0.0.1 {port} {} 0 30000 COPY", key.as_str().unwrap()));
        }
        let bound = figure(&mut fresh, "used_memory_dataset") * 5 / 4;
        let mut used = || figure(&mut client, "used_memory_dataset");
        assert!(
            comes_true(|| used() <= bound),
            "{kind} with seed {seed}: {} bytes, of {bound} allowed",
            used()
        );
        assert_eq!(
            run(&mut client, "DEBUG DIGEST"),
            run(&mut fresh, "DEBUG DIGEST"),
            "{kind} with seed {seed}"
        );
    }
}
