//! Keys by slot, together with all that moves, drops or replaces them.

use std::collections::{BTreeMap, BTreeSet};

use tenon_testkit::{Client, Value, encode};

use super::node::{Node, await_agreement, cluster};
use super::{HIGH, LOW_SLOT};
use crate::driving::{comes_true, figure, run, words};

const TAGS: usize = 40;

fn texts(reply: &Value) -> Vec<String> {
    reply.as_slice().unwrap().iter().map(|key| key.as_str().unwrap().into()).collect()
}

/// Sends writes that change the size, the type and the life of keys in a few slots.
fn churn(client: &mut Client, rng: &mut fastrand::Rng, count: usize) {
    for _ in 0..count / 100 {
        let write = |_| {
            let tag = rng.usize(..TAGS);
            let (key, other) = (format!("{{{tag}}}{}", rng.u8(..)), format!("{{{tag}}}{}", rng.u8(..)));
            let text = "word-".repeat([1, 10, 100, 2000][rng.usize(..4)] + rng.usize(..8));
            encode(&words(&match rng.u8(..9) {
                0..3 => format!("SET {key} {text}"),
                3 => format!("APPEND {key} {text}"),
                4 => format!("RPUSH {key} {text}"),
                5 => format!("HSET {key} {} {text}", rng.u8(..)),
                6 => format!("RENAME {key} {other}"),
                7 => format!("EXPIRE {key} 1000"),
                _ => format!("DEL {key}"),
            }))
        };
        client.send_raw((0..100).flat_map(write).collect::<Vec<_>>()).unwrap();
        (0..100).for_each(|_| _ = client.receive().unwrap());
    }
}

/// Each slot must list exactly its keys. Eviction must be at rest.
#[track_caller]
fn assert_indexed(node: &Node) {
    let (client, mut expected) = (&mut node.connect(), BTreeMap::<_, BTreeSet<_>>::new());
    let slots = Vec::from_iter(
        (0..TAGS).map(|tag| run(client, &format!("CLUSTER KEYSLOT {tag}")).as_integer().unwrap()),
    );
    for key in texts(&run(client, "KEYS *")) {
        let tag: usize = key[1..key.find('}').unwrap()].parse().unwrap();
        expected.entry(slots[tag]).or_default().insert(key);
    }
    assert_eq!(expected.len(), TAGS);
    for (slot, keys) in expected {
        assert_eq!(
            run(client, &format!("CLUSTER COUNTKEYSINSLOT {slot}")),
            Value::Integer(keys.len() as i64)
        );
        assert_eq!(texts(&run(client, &format!("CLUSTER GETKEYSINSLOT {slot} 2"))).len(), keys.len().min(2));
        let mut listed = texts(&run(client, &format!("CLUSTER GETKEYSINSLOT {slot} 1000")));
        listed.sort();
        assert!(listed.iter().eq(&keys), "slot {slot}");
    }
}

#[test]
fn slots_list_their_keys_through_snapshots_eviction_swapping_and_compression() {
    let flags = "--io-threads 3 --cluster-slot-stats-enabled yes --vm-enabled yes --vm-max-memory 4mb --compress-values yes";
    let [mut primary, replica] = cluster([None; 2], 1, &words(flags));
    let (mut client, mut rng) = (primary.connect(), fastrand::Rng::with_seed(1));
    churn(&mut client, &mut rng, 10_000);
    run(&mut client, "BGSAVE");
    churn(&mut client, &mut rng, 10_000);
    run(&mut client, "MEMORY PURGE");
    assert!(comes_true(|| figure(&mut client, "vm_swapped_keys") > 0));
    assert_indexed(&primary);

    run(&mut client, "CONFIG SET maxmemory-policy allkeys-lru maxmemory 3mb");
    churn(&mut client, &mut rng, 10_000);
    run(&mut client, "CONFIG SET maxmemory 0");
    assert!(figure(&mut client, "evicted_keys") > 0);
    churn(&mut client, &mut rng, 2000);
    assert_eq!(run(&mut client, "WAIT 1 0"), Value::Integer(1));
    assert_indexed(&primary);
    assert_indexed(&replica);

    run(&mut client, "SAVE");
    primary.restart_as(None);
    assert_indexed(&primary);
    await_agreement([&primary, &replica]);
    let client = &mut primary.connect();
    churn(client, &mut rng, 2000);
    for key in texts(&run(client, "KEYS *")) {
        run(client, &format!("DEL {key}"));
    }
    let largest = primary.run("CLUSTER SLOT-STATS ORDERBY memory-bytes LIMIT 1");
    let figures = largest.as_slice().unwrap()[0].as_slice().unwrap()[1].as_slice().unwrap();
    assert_eq!(figures[2..4], [Value::bulk("memory-bytes"), Value::Integer(0)]);
}

#[test]
fn keys_go_when_their_slot_is_taken_and_stay_when_it_is_in_doubt() {
    let [mut low, high, replica] = cluster([None; 3], 2, &["--appendonly", "yes"]);
    low.run("DEBUG POPULATE 5000 {b}");
    low.run("SET f stays");
    high.run(&format!("CLUSTER SETSLOT {LOW_SLOT} IMPORTING {}", low.id()));
    high.run(&format!("CLUSTER SETSLOT {LOW_SLOT} NODE {}", high.id()));
    for node in [&low, &replica] {
        assert!(comes_true(|| node.ask("KEYS *") == "1) \"f\""));
    }

    low.run("MSET {c}1 one {c}2 two");
    low.run(&format!("CLUSTER FLUSHSLOT {}", low.ask("CLUSTER KEYSLOT c").trim_start_matches("(integer) ")));
    assert!(comes_true(|| [&low, &replica].iter().all(|node| node.ask("KEYS *") == "1) \"f\"")));

    low.run(&format!("DEBUG POPULATE 1 {{{HIGH}}}"));
    low.run("WAITAOF 1 0 0");
    low.restart_as(None);
    low.await_view(&low.id(), &format!("[15495-<-{}]", high.id()));
    assert_eq!(low.ask("DBSIZE"), "(integer) 2");
    low.run("CLUSTER SETSLOT 15495 STABLE");
    low.run("TRIMSLOTS RANGES 1 15000 16000");
    assert_eq!(low.ask("DBSIZE"), "(integer) 1");

    replica.run("CLUSTER RESET");
    assert_eq!([replica.ask("DBSIZE"), replica.connect().info("role").unwrap()], ["(integer) 0", "master"]);
}

#[test]
fn keys_stay_when_their_slot_is_taken_in_the_middle_of_its_migration() {
    let [low, high] = cluster([None; 2], 2, &[]);
    low.run("SET b only");
    high.run(&format!("CLUSTER SETSLOT {LOW_SLOT} IMPORTING {}", low.id()));
    low.run(&format!("CLUSTER SETSLOT {LOW_SLOT} MIGRATING {}", high.id()));
    high.run(&format!("CLUSTER SETSLOT {LOW_SLOT} NODE {}", high.id()));
    low.await_view(&low.id(), &format!("[{LOW_SLOT}-<-{}]", high.id()));
    low.run(&format!("MIGRATE 127.0.0.1 {} b 0 5000", high.port.number()));
    assert_eq!(high.text("GET b"), "only");
}
