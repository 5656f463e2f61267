use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;
use crate::object::Limits;

type Fields = Vec<(Vec<u8>, Vec<u8>)>;

/// Mostly the same names, as real streams have.
fn random_fields(rng: &mut Rng) -> Fields {
    let names: &[&str] =
        rng.choice([&["a", "b"][..], &["a", "b"], &["a", "b"], &["a"], &["a", "a", "", "7"]]).unwrap();
    let mut value = || match rng.u8(..20) {
        0 => vec![b'x'; rng.usize(..500)],
        1..8 => (rng.i64(..) >> rng.u8(..64)).to_string().into(),
        _ => (0..rng.usize(..12)).map(|_| rng.u8(..)).collect(),
    };
    names.iter().map(|&name| (name.into(), value())).collect()
}

/// An ID above `last`, by a step of any width.
fn random_successor(rng: &mut Rng, last: Id) -> Id {
    let [time, sequence] = [12, 0].map(|narrowing| rng.u64(..) >> rng.u8(narrowing..64));
    match rng.u8(..4) {
        0 => Id { millis: last.millis + 1 + time, sequence },
        1 => Id { millis: last.millis + 1, sequence: 0 },
        _ => last.next().unwrap(),
    }
}

/// An ID of `known`, or one beside it.
fn random_id<T>(rng: &mut Rng, known: &BTreeMap<Id, T>) -> Id {
    let id = rng.choice(known.keys().copied()).unwrap_or_default();
    match rng.u8(..12) {
        0 => Id::ZERO,
        1 => Id::MAX,
        2 | 3 => id.next().unwrap_or(id),
        4 | 5 => id.previous().unwrap_or(id),
        _ => id,
    }
}

fn push(log: &mut Log, id: Id, fields: &Fields, limits: &Limits) {
    log.push(id, fields.iter().map(|(name, value)| (&name[..], &value[..])), limits);
}

fn owned(entry: Entry<'_>) -> (Id, Fields) {
    (entry.id, entry.fields().map(|(name, value)| (name.into(), value.into())).collect())
}

/// A stream that has had `len` entries, with holes, groups, consumers and pending entries.
pub(crate) fn random_stream(rng: &mut Rng, len: usize) -> Stream {
    let (mut log, mut ids) = (Log::new(), BTreeMap::new());
    for _ in 0..len {
        let id = random_successor(rng, log.tally().last_id);
        push(&mut log, id, &random_fields(rng), &Limits::SMALL);
        ids.insert(id, ());
    }
    (0..rng.usize(..=len)).for_each(|_| _ = log.remove(random_id(rng, &ids)));
    let mut stream = Stream::from(log);
    for name in 0..rng.u8(..3) {
        let entries_read = rng.bool().then(|| rng.i64(0..100));
        let mut group = Group::new(Cursor { last_delivered: random_id(rng, &ids), entries_read });
        for consumer in 0..rng.u8(..4) {
            group.add_consumer(&[consumer], rng.i64(0..), rng.bool().then(|| rng.i64(0..)));
            for _ in 0..rng.usize(..4) {
                let delivery = Delivery { time: rng.i64(0..), count: rng.i64(0..300) };
                group.assign(random_id(rng, &ids), &[consumer], delivery);
            }
        }
        for _ in 0..rng.usize(..12).saturating_sub(8) {
            group.release(random_id(rng, &ids), Delivery { time: 0, count: rng.i64(0..) });
        }
        stream.add_group(&[name], group);
    }
    let window = if rng.bool() { Window::DEFAULT } else { Window { seconds: 7, tokens: 2 } };
    for _ in 0..rng.usize(..24).saturating_sub(16) {
        stream.producers_mut(window).remember(&[rng.u8(..3)], &[rng.u8(..9)], random_id(rng, &ids), 0);
    }
    stream
}

/// All that a stream holds, but for when its consumers were active.
pub(crate) fn describe(stream: &Stream) -> Vec<String> {
    let mut lines = vec![format!("{:?}", stream.log().tally())];
    lines.extend(stream.log().after(Id::ZERO).map(|entry| format!("{:?}", owned(entry))));
    for (name, group) in stream.groups() {
        lines.push(format!("{name:?} {:?} {:?}", group.cursor(), Vec::from_iter(group.released())));
        lines.extend(
            group.pending().map(|(id, entry)| format!("{id:?} {:?} {:?}", entry.owner(), entry.delivery)),
        );
        for (name, consumer) in group.consumers() {
            lines.push(format!("{name:?} {} {:?}", consumer.seen, Vec::from_iter(consumer.pending())));
        }
    }
    if let Some(producers) = stream.producers() {
        lines.push(format!("{:?} {} {}", producers.window(), producers.added, producers.duplicates));
        lines.extend(producers.live_tokens(0).map(|token| format!("{token:?}")));
    }
    lines
}

fn trim_both(rng: &mut Rng, log: &mut Log, model: &mut BTreeMap<Id, Fields>) {
    let id = random_id(rng, model);
    let (keep, unwanted) = match rng.usize(..model.len() + 3) {
        count if rng.bool() => (Keep::Newest(count), model.len().saturating_sub(count)),
        _ => (Keep::From(id), model.range(..id).count()),
    };
    let loose_limit = rng.bool().then(|| rng.usize(..40));
    let expected = loose_limit.map_or(unwanted, |limit| {
        let sums = log.nodes().scan(0, |sum, node| Some(*sum + node.len()).inspect(|&next| *sum = next));
        sums.take_while(|&sum| sum <= unwanted.min(limit)).last().unwrap_or(0)
    });
    assert_eq!(log.trim(Trim { keep, loose_limit }), expected);
    (0..expected).for_each(|_| _ = model.pop_first());
}

#[test]
fn a_log_matches_an_ordered_map() {
    for seed in 0..60 {
        let (mut rng, mut log, mut model) = (Rng::with_seed(seed), Log::new(), BTreeMap::new());
        let limits = Limits {
            stream_node_max_bytes: rng.choice([0, 1, 100, 4096]).unwrap(),
            stream_node_max_entries: rng.choice([0, 1, 5, 30]).unwrap(),
            ..Limits::SMALL
        };
        let mut tally = log.tally();
        for _ in 0..400 {
            let id = random_id(&mut rng, &model);
            match rng.u8(..40) {
                0 => trim_both(&mut rng, &mut log, &mut model),
                1 => log = log.clone(),
                2..12 => {
                    let was_there =
                        model.remove(&id).inspect(|_| tally.max_deleted = tally.max_deleted.max(id));
                    assert_eq!(log.remove(id), was_there.is_some(), "seed {seed}");
                }
                _ => {
                    let (id, fields) = (random_successor(&mut rng, tally.last_id), random_fields(&mut rng));
                    push(&mut log, id, &fields, &limits);
                    model.insert(id, fields);
                    (tally.last_id, tally.added) = (id, tally.added + 1);
                }
            }
            let ids = id..=random_id(&mut rng, &model);
            let all = || model.iter().map(|(&id, fields)| (id, fields.clone()));
            let expected: Vec<_> = all().filter(|(id, _)| ids.contains(id)).collect();
            assert_eq!(Vec::from_iter(log.range(ids.clone()).map(owned)), expected, "seed {seed}");
            assert!(log.range_back(ids).map(owned).eq(expected.into_iter().rev()), "seed {seed}");
            assert_eq!(log.get(id).map(|entry| owned(entry).1).as_ref(), model.get(&id), "seed {seed}");
            assert_eq!((log.first().map(owned), log.last().map(owned)), (all().next(), all().next_back()));
            assert_eq!(log.has_after(id), model.keys().any(|&other| other > id), "seed {seed}");
            assert_eq!((log.len(), log.tally()), (model.len(), tally), "seed {seed}");

            let in_nodes = log.nodes().map(Node::heap_size).sum::<usize>();
            assert!(
                log.heap_size() - in_nodes <= 4 * (1 + log.node_count()) * size_of::<Node>(),
                "seed {seed}"
            );
            let most = Some(limits.stream_node_max_entries).filter(|&most| most > 0).unwrap_or(usize::MAX);
            assert!(log.nodes().all(|node| (1..=most).contains(&node.len())), "seed {seed}");
        }
    }
}

#[test]
fn a_group_matches_a_map_of_owners() {
    for seed in 0..40 {
        let (mut rng, mut stream) = (Rng::with_seed(seed), Stream::default());
        let (mut consumers, mut model) = (BTreeMap::new(), BTreeMap::new());
        stream.add_group(b"g", Group::new(Cursor { last_delivered: Id::ZERO, entries_read: None }));
        let empty_size = stream.heap_size();
        for step in 0..500 {
            let (name, id) = ([rng.u8(..4)], Id::from(rng.u128(..40)));
            stream.edit_group(b"g", |group| match rng.u8(..20) {
                0 => {
                    let owned = model.extract_if(.., |_, (owner, _)| *owner == name).count();
                    consumers.remove(&name);
                    assert_eq!(group.remove_consumer(&name), owned, "seed {seed}");
                }
                1..7 => assert_eq!(group.acknowledge(id), model.remove(&id).is_some(), "seed {seed}"),
                _ => {
                    assert_eq!(group.add_consumer(&name, step), consumers.insert(name, ()).is_none());
                    group.assign(id, &name, Delivery { time: step, count: 1 });
                    model.insert(id, (name, step));
                }
            });
            let (group, ids) = (stream.group(b"g").unwrap(), id..=Id::from(rng.u128(..40)));
            let plain =
                |(id, pending): (Id, &Pending)| (id, ([pending.owner().unwrap()[0]], pending.delivery.time));
            let within = || model.clone().into_iter().filter(|(id, _)| ids.contains(id));
            assert!(group.pending_in(ids.clone()).map(plain).eq(within()), "seed {seed}");
            let owned = within().filter(|(_, (owner, _))| *owner == name);
            assert!(group.pending_of(&name, ids.clone()).map(plain).eq(owned), "seed {seed}");
            assert!(group.consumers().map(|(name, _)| name).eq(consumers.keys()), "seed {seed}");
        }
        stream.edit_group(b"g", |group| consumers.keys().for_each(|name| _ = group.remove_consumer(name)));
        assert_eq!(stream.heap_size(), empty_size, "seed {seed}");
    }
}

#[test]
fn an_entry_takes_a_few_bytes_more_than_its_values() {
    let limits = Limits { stream_node_max_bytes: 4096, stream_node_max_entries: 100, ..Limits::SMALL };
    let (mut log, fields) = (Log::new(), vec![(b"a long field name".to_vec(), vec![0; 16])]);
    (1..=100_000).for_each(|millis| push(&mut log, Id { millis, sequence: 0 }, &fields, &limits));
    assert!(log.heap_size() < 100_000 * (16 + 7), "{}", log.heap_size());
}

#[test]
fn a_capped_stream_stays_small() {
    let (mut log, fields) = (Log::new(), vec![(b"name".to_vec(), vec![0; 16])]);
    for millis in 1..=10_000 {
        push(&mut log, Id { millis, sequence: 0 }, &fields, &Limits::SMALL);
        log.trim(Trim { keep: Keep::Newest(3), loose_limit: None });
        assert!(log.node_count() <= 2 && log.heap_size() < 1000, "{}", log.heap_size());
    }
}

#[test]
fn a_removed_entry_keeps_its_place_in_its_node() {
    let limits = Limits { stream_node_max_entries: 2, ..Limits::SMALL };
    let (mut log, fields) = (Log::new(), vec![(b"f".to_vec(), b"v".to_vec())]);
    (1..=2).for_each(|millis| push(&mut log, Id { millis, sequence: 0 }, &fields, &limits));
    log.trim(Trim { keep: Keep::Newest(1), loose_limit: None });
    push(&mut log, Id { millis: 3, sequence: 0 }, &fields, &limits);
    assert_eq!(log.node_count(), 2);
}

#[test]
fn ids_are_spelt_at_every_width() {
    for id in [Id::ZERO, Id::MAX, Id { millis: 1_700_000_000_000, sequence: 12 }] {
        assert_eq!(id.text().as_ref(), format!("{}-{}", id.millis, id.sequence).as_bytes());
    }
}
