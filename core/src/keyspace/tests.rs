use std::collections::BTreeMap;

use super::*;
use crate::keyspace::admin::{Compact, Evict, EvictionPolicy, Expire, MoveValues, TakeSnapshot, Victim};

type Model = BTreeMap<(usize, Vec<u8>), (Vec<u8>, Option<Millis>)>;

fn events(keyspace: &mut Keyspace) -> Vec<String> {
    keyspace
        .events
        .take()
        .iter()
        .map(|event| format!("{} {}", event.name, event.key.escape_ascii()))
        .collect()
}

fn run_expiry(keyspace: &mut Keyspace) {
    while keyspace.next_expiry().is_some_and(|due| due <= keyspace.now()) {
        keyspace.expiry_step();
    }
}

fn random_change(rng: &mut fastrand::Rng, keyspace: &mut Keyspace, model: &mut Model) {
    let name = |rng: &mut fastrand::Rng| {
        let number = rng.usize(..400);
        (number % 2, number.to_string().repeat(if number < 6 { 9000 } else { 1 }).into_bytes())
    };
    let (id, other) = (name(rng), name(rng));
    let (key, target) = (Key::new(&id.1), (other.0, Key::new(&other.1)));
    let bytes = vec![rng.u8(..); [0, 7, 30, 300, 9000][rng.usize(..5)]];
    let deadline = rng.bool().then(|| keyspace.now() + rng.i64(0..300));
    keyspace.select(id.0);
    assert_eq!(keyspace.string(key).unwrap(), model.get(&id).map(|(value, _)| &value[..]));
    match rng.u8(..8) {
        0..3 => {
            keyspace.set_string(key, &bytes, deadline.map_or(Ttl::Clear, Ttl::Until), "set");
            model.insert(id, (bytes, deadline));
        }
        3 => {
            let value = &mut model.entry(id.clone()).or_default().0;
            keyspace
                .write_or_create::<crate::object::RawString>(key, "append")
                .unwrap()
                .write_at(value.len(), &bytes);
            value.extend(bytes);
        }
        4 => assert_eq!(keyspace.remove(key), model.remove(&id).is_some()),
        5 => {
            keyspace.set_deadline(key, deadline);
            model.entry(id).and_modify(|(_, old)| *old = deadline);
        }
        6 if id != other => {
            keyspace.relocate(key, target, ["from", "to"]);
            model.remove(&id).map(|item| model.insert(other, item));
        }
        7 if id != other => {
            keyspace.copy(key, target, "to").unwrap();
            model.get(&id).cloned().map(|item| model.insert(other, item));
        }
        _ => {}
    }
}

#[test]
fn keys_match_a_model_and_leave_exactly_on_time() {
    for seed in 0..6 {
        let (mut rng, mut model) = (fastrand::Rng::with_seed(seed), Model::new());
        let mut keyspace = Keyspace::new(2, Limits::SMALL);
        for now in 0..1000 {
            keyspace.set_time(now);
            run_expiry(&mut keyspace);
            model.retain(|_, (_, deadline)| deadline.is_none_or(|deadline| deadline >= now));
            let total =
                |figure: fn(DatabaseStats) -> usize| keyspace.database_stats().map(figure).sum::<usize>();
            assert_eq!(total(|db| db.keys), model.len(), "seed {seed}");
            assert_eq!(total(|db| db.volatile), model.values().filter(|item| item.1.is_some()).count());
            (0..10).for_each(|_| random_change(&mut rng, &mut keyspace, &mut model));
        }
        for (database, key) in model.keys() {
            keyspace.in_database(*database, |keyspace| keyspace.remove(Key::new(key)));
        }
        assert!(keyspace.database_stats().all(|db| db.data_size == 0), "seed {seed}");
    }
}

/// Jobs are run and finished in any order and at any time, so writes overtake them in every way.
#[test]
fn keys_and_snapshots_match_a_model_while_values_are_swapped() {
    for seed in 0..4 {
        let (mut rng, mut model, folder) =
            (fastrand::Rng::with_seed(seed), Model::new(), tempfile::tempdir().unwrap());
        let file = std::sync::Arc::new(SwapFile::create(&folder.path().join("swap"), 32).unwrap());
        let mut keyspace = Keyspace::new(2, Limits::SMALL);
        keyspace.swap = Some(Swap::new(file.clone(), seed as usize % 2 * 100_000));
        let (mut planned, mut ran, mut batches, mut at_start) = (Vec::new(), Vec::new(), Vec::new(), None);
        for _ in 0..20_000 {
            match rng.u8(..16) {
                0 => planned.extend(keyspace.write_job().0),
                1 => {
                    let names = (0..20).map(|_| rng.usize(..400).to_string());
                    let fetches =
                        names.filter_map(|name| keyspace.plan_fetch(Key::new(name.as_bytes()))).collect();
                    planned.push(keyspace.read_job(fetches));
                }
                2..5 if !planned.is_empty() => {
                    ran.push_mut(planned.swap_remove(rng.usize(..planned.len()))).run()
                }
                5..8 if !ran.is_empty() => {
                    assert!(keyspace.finish_job(ran.swap_remove(rng.usize(..ran.len()))))
                }
                8 if rng.u8(..20) == 0 && keyspace.is_snapshotting() => {
                    keyspace.snapshot_step(|batch| batches.push(batch))
                }
                9 if rng.u8(..100) == 0 => {
                    keyspace.flush(false);
                    model.retain(|(database, _), _| *database != keyspace.selected());
                }
                10 if rng.u8(..20) == 0 && !keyspace.is_snapshotting() => {
                    at_start
                        .replace(model.clone())
                        .inspect(|expected| assert!(*expected == contents(&batches)));
                    batches.clear();
                    keyspace.begin_snapshot();
                }
                _ => random_change(&mut rng, &mut keyspace, &mut model),
            }
        }
        for mut job in planned {
            job.run();
            ran.push(job);
        }
        ran.into_iter().for_each(|job| assert!(keyspace.finish_job(job)));
        assert!(file.reads.records.load(std::sync::atomic::Ordering::Relaxed) > 1000, "seed {seed}");
        drop((keyspace, batches));
        assert_eq!(file.used_pages(), 0, "seed {seed}");
    }
}

fn contents(batches: &[Batch]) -> Model {
    let mut found = Model::new();
    let mut keep = |saved: snapshot::SavedKey<'_>| {
        let crate::object::ValueRef::String(value) = saved.value else { panic!("only strings are stored") };
        assert!(found.insert((saved.database, saved.key.into()), (value.into(), saved.deadline)).is_none());
        Ok(())
    };
    batches.iter().for_each(|batch| batch.try_for_each(&Limits::SMALL, &mut keep).unwrap());
    found
}

#[test]
fn a_write_that_finds_no_cell_leaves_every_key_as_it_was() {
    use crate::object::{Hash, RawString, Value};
    let [heap, other, hash] = [&b"heap"[..], b"other", b"hash"].map(Key::new);
    let (long_name, unusual) = (Key::new(&[b'n'; 500]), &[b'u'; 700][..]);
    let writes: [&dyn Fn(&mut Keyspace); 6] = [
        &|keyspace| keyspace.set_string(heap, unusual, Ttl::Clear, "set"),
        &|keyspace| keyspace.set_string(long_name, &[0; 10_000], Ttl::Clear, "set"),
        &|keyspace| keyspace.restore(heap, Value::from(RawString::from(unusual)), None, None, "restore"),
        &|keyspace| _ = keyspace.relocate(heap, (0, long_name), ["from", "to"]),
        &|keyspace| _ = keyspace.relocate(heap, (1, heap), ["from", "to"]),
        &|keyspace| _ = keyspace.write::<Hash>(hash, "hdel").unwrap().unwrap().remove(b"long"),
    ];
    for (number, write) in writes.into_iter().enumerate() {
        let mut keyspace = Keyspace::new(2, Limits::SMALL);
        keyspace.set_string(heap, &[1; 10_000], Ttl::Until(50), "set");
        let fields = [(&b"long"[..], &[2; 2000][..]), (b"kept", unusual)];
        keyspace.write_or_create::<Hash>(hash, "hset").unwrap().insert_all(fields.into_iter());
        keyspace.databases.iter_mut().for_each(|db| db.table.exhaust());
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| write(&mut keyspace)));
        assert!(outcome.is_err(), "write {number} found a cell");

        keyspace.select(0);
        // This value would take the place of one that had been released.
        keyspace.set_string(other, &[3; 10_000], Ttl::Clear, "set");
        assert!(keyspace.string(heap).unwrap() == Some(&[1; 10_000]), "write {number}");
        assert!(
            keyspace.read::<Hash>(hash).unwrap().unwrap().get(b"kept") == Some(unusual),
            "write {number}"
        );
        assert_eq!(keyspace.database_stats().map(|db| db.volatile).sum::<usize>(), 1, "write {number}");
        [heap, other, hash].into_iter().for_each(|key| assert!(keyspace.remove(key)));
        assert!(keyspace.database_stats().all(|db| db.data_size == 0), "write {number}");
    }
}

#[test]
fn only_wanted_events_are_queued() {
    let (mut keyspace, key) = (Keyspace::new(1, Limits::SMALL), Key::new(b"k"));
    keyspace.set_string(key, b"v", Ttl::Clear, "set");
    assert!(keyspace.events.is_empty());
    keyspace.events.wanted = Classes::all();
    drop(keyspace.write::<crate::object::RawString>(key, "untouched"));
    keyspace.set_string(key, b"v", Ttl::Until(5), "set");
    keyspace.set_time(6);
    keyspace.set_string(key, b"v", Ttl::Keep, "set");
    assert_eq!(events(&mut keyspace), ["overwritten k", "set k", "expire k", "expired k", "new k", "set k"]);
}

#[test]
fn held_expiry_hides_a_key_without_removing_it() {
    let (mut keyspace, key) = (Keyspace::new(1, Limits::SMALL), Key::new(b"k"));
    keyspace.set_string(key, b"v", Ttl::Until(5), "set");
    keyspace.pause_writes("test", true);
    keyspace.set_time(6);
    run_expiry(&mut keyspace);
    assert!(keyspace.string(key).unwrap().is_none() && keyspace.key_count() == 1);
    keyspace.pause_writes("test", false);
    run_expiry(&mut keyspace);
    assert_eq!(keyspace.key_count(), 0);
}

#[test]
fn the_look_ahead_finds_a_heap_value_behind_a_key_with_the_same_tag() {
    let mut keyspace = Keyspace::new(1, Limits::SMALL);
    let hash_of = |name: &str| Limits::SMALL.seed.hash(name.as_bytes());
    let twin = (0..)
        .map(|number: u32| number.to_string())
        .find(|name| hash_of(name) >> 56 == hash_of("large") >> 56)
        .unwrap();
    keyspace.set_string(Key::new(twin.as_bytes()), b"small", Ttl::Clear, "set");
    keyspace.set_string(Key::new(b"large"), &[0; 10_000], Ttl::Clear, "set");
    assert!(keyspace.likely_object(hash_of("large")).is_some());
}

#[test]
fn only_large_values_are_freed_in_the_background() {
    let (mut keyspace, key) = (Keyspace::new(1, Limits::SMALL), Key::new(b"k"));
    for len in [10_000, 1 << 20] {
        keyspace.set_string(key, &vec![0; len], Ttl::Clear, "set");
        keyspace.remove(key);
    }
    while keyspace.reclaimed().0 > 0 {
        std::thread::yield_now();
    }
    assert_eq!(keyspace.reclaimed(), (0, 1));
}

#[test]
fn a_key_that_is_named_many_times_is_unpacked_once() {
    let (mut keyspace, keys) = (Keyspace::new(1, Limits::SMALL), [b"a", b"b"].map(|name| Key::new(name)));
    for key in keys {
        let mut set = keyspace.write_or_create::<crate::object::Set>(key, "sadd").unwrap();
        set.insert(key.bytes());
    }
    let values = keyspace.read_many((0..1000).map(|mention| keys[mention % 2]), |_| true).unwrap();
    assert_eq!(values.len(), 1000);
    for (value, key) in values.into_iter().zip(keys.iter().cycle()) {
        assert!(matches!(value, Some(crate::object::ValueRef::Set(set)) if set.contains(key.bytes())));
    }
    assert_eq!((keyspace.lent.len(), keyspace.stats.hits), (2, 1000));
}

/// Keys 0 to 1999, spread over two databases. Key `n` was last used at second `n`, and every `nth` expires later
/// the lower it is.
fn aged_keys(nth: i64) -> Keyspace {
    let mut keyspace = Keyspace::new(2, Limits::SMALL);
    for number in 0..2000 {
        keyspace.tracker.set_time(number * 1000);
        keyspace.select(number as usize / 7 % 2);
        let ttl = if number % nth == 0 { Ttl::Until(Millis::MAX - number) } else { Ttl::Clear };
        keyspace.set_string(Key::new(number.to_string().as_bytes()), b"v", ttl, "set");
    }
    keyspace.events.wanted = Classes::EVICTED;
    keyspace
}

/// The keys in the order in which they are evicted, until none may be.
fn eviction_order(keyspace: &mut Keyspace, volatile: bool, first: Victim) -> Vec<i64> {
    let mut rng = fastrand::Rng::with_seed(1);
    while keyspace.evict(EvictionPolicy { volatile, first }, 5, &mut rng) {}
    events(keyspace).iter().map(|event| event.strip_prefix("evicted ").unwrap().parse().unwrap()).collect()
}

#[test]
fn each_policy_evicts_all_that_it_may_and_nothing_else() {
    for first in [Victim::Stalest, Victim::Rarest, Victim::Any, Victim::Soonest] {
        for (volatile, nth) in [(true, 2), (true, 50), (first == Victim::Soonest, 1)] {
            let mut order = eviction_order(&mut aged_keys(nth), volatile, first);
            let allowed: Vec<_> = (0..2000).step_by(nth as usize).collect();
            assert!(first != Victim::Soonest || order.iter().rev().eq(&allowed));
            order.sort();
            assert_eq!(order, allowed, "{first:?}");
        }
    }
}

#[test]
fn stale_and_rare_keys_go_first() {
    let order = eviction_order(&mut aged_keys(1), false, Victim::Stalest);
    assert!(order[..500].iter().all(|&number| number < 1000));

    let mut keyspace = Keyspace::new(1, Limits::SMALL);
    keyspace.tracker.set_counting(Some(Counting { log_factor: 10, decay_minutes: 1 }));
    keyspace.events.wanted = Classes::EVICTED;
    for number in 0..2000 {
        let name = number.to_string();
        keyspace.set_string(Key::new(name.as_bytes()), b"v", Ttl::Clear, "set");
        (0..number % 2 * 20).for_each(|_| _ = keyspace.touch(Key::new(name.as_bytes())));
    }
    assert!(eviction_order(&mut keyspace, false, Victim::Rarest)[..500].iter().all(|number| number % 2 == 0));
}

#[test]
fn compaction_frees_pages_and_keeps_keys_deadlines_and_a_running_snapshot() {
    let (mut keyspace, mut rng) = (Keyspace::new(1, Limits::SMALL), fastrand::Rng::with_seed(2));
    let value = |number: usize| number.to_string().repeat(10 + number % 3 * 10).into_bytes();
    for number in 0..60_000 {
        let ttl = if number % 2 == 0 { Ttl::Until(100) } else { Ttl::Clear };
        keyspace.set_string(Key::new(&number.to_string().into_bytes()), &value(number), ttl, "set");
    }
    let (kept, removed): (Vec<usize>, Vec<_>) = (0..60_000).partition(|_| rng.u8(..10) == 0);
    removed.iter().for_each(|number| assert!(keyspace.remove(Key::new(&number.to_string().into_bytes()))));
    let (before, mut saved) = (keyspace.footprint(), Vec::<usize>::new());
    keyspace.begin_snapshot();
    while keyspace.compact(2000) | keyspace.is_snapshotting() {
        keyspace.snapshot_step(|batch| {
            let keep = |key: snapshot::SavedKey<'_>| {
                saved.push(str::from_utf8(key.key).unwrap().parse().unwrap());
                Ok(())
            };
            batch.try_for_each(&Limits::SMALL, keep).unwrap();
        });
    }
    saved.sort();
    assert_eq!(saved, kept);
    assert!(
        keyspace.footprint().slack < before.slack / 4,
        "{} of {}",
        keyspace.footprint().slack,
        before.slack
    );
    for &number in &kept {
        assert_eq!(
            keyspace.string(Key::new(&number.to_string().into_bytes())).unwrap().unwrap(),
            value(number)
        );
    }
    keyspace.set_time(101);
    run_expiry(&mut keyspace);
    assert_eq!(keyspace.key_count(), kept.iter().filter(|&number| number % 2 == 1).count());
}
