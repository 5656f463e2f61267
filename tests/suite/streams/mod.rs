//! Streams under random commands: beside Redis 8.8, and through files, payloads and replication.

mod chatter;
mod crossing;
mod producers;
mod state;

use tenon_testkit::{Peer, Value};

use crate::driving::{ask, run, run_all, words};
use crate::tenon;
use chatter::{CLAIMS, Chatter, LOOSELY_LOGGED, RELEASES, REMOVALS};
pub(crate) use state::{Detail, describe};

#[test]
#[ignore = "needs Redis 8.8"]
fn random_commands_get_the_replies_of_redis() {
    // Which entries a loose trim leaves depends on how nodes fill, unless each has one entry.
    for (seed, node_entries) in [(1, "1"), (2, "1"), (3, "3"), (4, "100")] {
        let flags = ["--stream-node-max-entries", node_entries];
        let servers = [tenon(&flags), Peer::Redis88.start(&flags).unwrap()];
        let mut clients = servers.each_ref().map(|server| server.connect().unwrap());
        clients.iter_mut().for_each(|client| _ = run(client, &format!("HELLO {}", 2 + seed % 2)));
        let mut chatter = Chatter::new(seed);
        chatter.newer = [REMOVALS, LOOSELY_LOGGED, RELEASES].concat();
        for _ in 0..10_000 {
            let command = chatter.any_command();
            let command = if node_entries == "1" { command } else { command.replace(" ~ ", " = ") };
            let [ours, theirs] = clients
                .each_mut()
                .map(|client| state::timeless(&command, client.call(&words(&command)).unwrap()));
            assert!(ours == theirs, "{command}, seed {seed}:\n{ours}\n--- is not\n{theirs}");
        }
        assert_eq!(clients[0].info("command_panics").unwrap(), "0");
    }
}

#[test]
fn the_size_accounts_follow_a_stream() {
    let server = tenon(&["--stream-node-max-entries", "5"]);
    let (mut client, mut chatter) = (server.connect().unwrap(), Chatter::new(5));
    chatter.newer = [REMOVALS, CLAIMS, RELEASES, &["XADD %k IDMPAUTO %c * %f"]].concat();
    for _ in 0..20 {
        chatter.write(&mut client, 200);
        let sizes = chatter::KEYS
            .map(|key| run(&mut client, &format!("MEMORY USAGE {key}")).as_integer().unwrap_or(0));
        assert_eq!(client.info("used_memory_dataset").unwrap(), sizes.iter().sum::<i64>().to_string());
    }
}

#[test]
fn pending_entries_count_towards_the_limit_and_a_stream_can_be_evicted() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    (1..=5000).for_each(|id| _ = run(&mut client, &format!("XADD log {id} f v")));
    run_all(&mut client, &["XGROUP CREATE log g 0", "CONFIG SET maxmemory-policy allkeys-lru"]);
    let before = run(&mut client, "MEMORY USAGE log").as_integer().unwrap();
    run(&mut client, "XREADGROUP GROUP g ann STREAMS log >");
    let after = run(&mut client, "MEMORY USAGE log").as_integer().unwrap();
    assert!(before < 5000 * 10 && after - before > 5000 * 48, "{before}, {after}");
    run_all(&mut client, &[format!("CONFIG SET maxmemory {after}"), "SET other 1".into()]);
    assert_eq!(ask(&mut client, "EXISTS log"), "(integer) 0");
}

#[test]
fn a_digest_covers_entries_counters_and_groups() {
    let server = tenon(&[]);
    let (mut client, mut digests) = (server.connect().unwrap(), Vec::<Value>::new());
    let changes = "XADD s 1 f v; XADD s 2 f v; XDEL s 2; XSETID s 9; XGROUP CREATE s g 0; XGROUP SETID s g 1; \
        XGROUP CREATECONSUMER s g a; XCLAIM s g a 0 1 FORCE TIME 5; XCLAIM s g a 0 1 TIME 5; XCLAIM s g b 0 1 TIME 5 JUSTID; \
        XNACK s g FAIL IDS 1 1; XCFGSET s IDMP-MAXSIZE 5; XADD s IDMP p i * f v";
    for change in changes.split("; ") {
        run(&mut client, change);
        let digest = run(&mut client, "DEBUG DIGEST");
        assert!(!digests.contains(&digest), "{change}");
        run(&mut client, "DEBUG RELOAD");
        assert_eq!(run(&mut client, "DEBUG DIGEST"), digest, "{change}");
        digests.push(digest);
    }
}
