//! Client-side caching, where it takes more than a transcript: a cache that obeys its invalidations is never stale.

use std::collections::BTreeMap;

use tenon_testkit::{Client, Server, Value, encode};

use crate::driving::{await_info, figure, run, run_all, words};
use crate::tenon;
use crate::workload::Workload;

/// A RESP3 client, with what it has seen of each key in each database.
struct Cache {
    client: Client,
    seen: BTreeMap<(String, usize), Value>,
    invalidations: usize,
}

impl Cache {
    fn new(server: &Server, options: &str) -> Self {
        let mut client = server.connect().unwrap();
        run_all(&mut client, &["HELLO 3", &format!("CLIENT TRACKING {options}")]);
        Self { client, seen: BTreeMap::new(), invalidations: 0 }
    }

    /// Reads up to the next reply, and obeys the invalidations before it.
    fn receive(&mut self) -> Value {
        loop {
            let message = match self.client.receive().unwrap() {
                Value::Push(message) => message,
                reply => return reply,
            };
            assert_eq!(message[0], Value::bulk("invalidate"));
            let is_named =
                |key: &str| message[1].as_slice().is_none_or(|keys| keys.contains(&Value::bulk(key)));
            self.seen.retain(|(key, _), _| !is_named(key));
            self.invalidations += 1;
        }
    }

    fn fetch(&mut self, key: &str, database: usize) {
        self.client.send_raw(inspection(key, database)).unwrap();
        let value = (0..INSPECTION_LEN).map(|_| self.receive()).last().unwrap();
        self.seen.insert((key.into(), database), value);
    }

    /// Obeys all that the server has sent for the commands that it has answered.
    fn catch_up(&mut self) {
        self.client.send(&["PING"]).unwrap();
        assert_eq!(self.receive().as_str(), Some("PONG"));
    }
}

const INSPECTION_LEN: usize = 5;

/// Commands whose last reply is a key's deadline and a fingerprint of its value.
fn inspection(key: &str, database: usize) -> Vec<u8> {
    let commands: [&str; INSPECTION_LEN] = [
        &format!("SELECT {database}"),
        "MULTI",
        &format!("PEXPIRETIME {key}"),
        &format!("DEBUG DIGEST-VALUE {key}"),
        "EXEC",
    ];
    commands.map(|command| encode(&words(command))).concat()
}

fn inspect(client: &mut Client, key: &str, database: usize) -> Value {
    client.send_raw(inspection(key, database)).unwrap();
    (0..INSPECTION_LEN).map(|_| client.receive().unwrap()).last().unwrap()
}

fn assert_never_stale(flags: &[&str], options: &str) {
    let server = tenon(flags);
    let (mut writer, mut observer) = (server.connect().unwrap(), server.connect().unwrap());
    let (mut cache, mut workload, mut hits) = (Cache::new(&server, options), Workload::new(8), 0);
    for round in 0..60 {
        writer.call(&["SELECT", "0"]).unwrap();
        let database = round % 2;
        let keys = ["s", "l", "h", "e", "z"]
            .into_iter()
            .flat_map(|kind| (0..12).map(move |n| format!("{kind}:{n}")));
        keys.for_each(|key| {
            if !cache.seen.contains_key(&(key.clone(), database)) {
                cache.fetch(&key, database);
            }
        });
        workload.run(&mut writer, 1);
        let places = cache.seen.keys().cloned();
        let truth: BTreeMap<_, _> =
            places.map(|place| (place.clone(), inspect(&mut observer, &place.0, place.1))).collect();
        cache.catch_up();
        for (place, value) in &cache.seen {
            assert_eq!(value, &truth[place], "{place:?} in round {round}");
        }
        hits += cache.seen.len();
    }
    assert!(hits > 100 && cache.invalidations > 30, "{hits} hits, {} invalidations", cache.invalidations);
    assert_eq!(observer.info("command_panics").unwrap(), "0");
}

#[test]
fn a_cache_of_reads_is_never_stale() {
    assert_never_stale(&[], "ON");
}

#[test]
fn a_cache_of_broadcast_keys_is_never_stale() {
    assert_never_stale(&[], "ON BCAST PREFIX s: PREFIX l PREFIX h: PREFIX e PREFIX z:");
}

#[test]
fn a_cache_is_never_stale_when_the_table_is_too_small() {
    assert_never_stale(&["--tracking-table-max-keys", "40"], "ON");
}

#[test]
fn a_replica_tells_its_clients_of_a_resync_and_of_the_primarys_writes() {
    let (primary, replica) = (tenon(&["--repl-diskless-sync-delay", "0"]), tenon(&[]));
    let (mut writer, mut admin) = (primary.connect().unwrap(), replica.connect().unwrap());
    let mut cache = Cache::new(&replica, "ON");
    cache.fetch("a", 0);
    run(&mut admin, &format!("REPLICAOF 127.0.0.1 {}", primary.address().port()));
    await_info(&mut admin, "master_link_status", "up");
    cache.catch_up();
    assert!(cache.seen.is_empty());

    ["a", "b"].into_iter().for_each(|key| cache.fetch(key, 0));
    run_all(&mut writer, &["SET a 1", "WAIT 1 0"]);
    cache.catch_up();
    assert_eq!(cache.seen.into_keys().collect::<Vec<_>>(), [("b".into(), 0)]);
}

#[test]
fn the_table_counts_as_used_memory_until_the_last_reader_leaves() {
    let server = tenon(&[]);
    let (mut cache, mut observer) = (Cache::new(&server, "ON"), server.connect().unwrap());
    let mut figure = |field| figure(&mut observer, field);
    (0..1000).for_each(|number| _ = run(&mut cache.client, &format!("EXISTS {number:02000}")));
    assert!(figure("mem_tracking_table") > 2_000_000 && figure("used_memory") > 2_000_000);
    run(&mut cache.client, "CLIENT TRACKING OFF");
    assert_eq!([figure("mem_tracking_table"), figure("tracking_total_keys")], [0, 0]);
    assert!(figure("used_memory") < 1_000_000);
}
