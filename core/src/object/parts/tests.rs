use fastrand::Rng;

use super::*;
use crate::object::stream::{Id, Keep, Tally, Trim};
use crate::object::{RawString, Stream};

/// A value as lines, which are sorted unless its type has an order.
fn lines(value: &Value) -> Vec<Vec<u8>> {
    let mut lines = Vec::new();
    match value {
        Value::String(string) => lines.extend(string.chunks(1024).map(<[u8]>::to_vec)),
        Value::List(list) => list.for_each(0..list.len(), |element| lines.push(element.text().to_vec())),
        Value::Set(set) => lines.extend(set.iter().map(|member| member.text().to_vec())),
        Value::Hash(hash) => lines.extend(hash.iter().map(|(field, value)| [field, b" ", value].concat())),
        Value::SortedSet(set) => {
            lines.extend(set.iter().map(|(name, score)| [name, &score.to_le_bytes()].concat()))
        }
        Value::Stream(stream) => stream.log().nodes().for_each(|node| lines.extend(node_lines(node))),
        Value::Opaque(_) => unreachable!(),
    }
    in_order(value.kind(), lines)
}

fn in_order(kind: Kind, mut lines: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    if matches!(kind, Kind::Set | Kind::Hash | Kind::SortedSet) {
        lines.sort();
    }
    lines
}

fn node_lines(node: &stream::Node) -> impl Iterator<Item = Vec<u8>> {
    node.entries().map(|entry| [entry.id.text().as_ref(), entry.fields().next().unwrap().1].concat())
}

fn piece_lines(kind: Kind, piece: &Piece) -> Vec<Vec<u8>> {
    match piece {
        Piece::Bytes(bytes) => lines(&RawString::from(&bytes[..]).into()),
        Piece::StreamNode(node) => node_lines(node).collect(),
        _ => lines(&piece.to_collection(kind, &Limits::SMALL).unwrap()),
    }
}

fn text(rng: &mut Rng) -> Vec<u8> {
    let len = if rng.u16(..300) == 0 { rng.usize(..70_000) } else { rng.usize(..40) };
    rng.u32(..).to_string().into_bytes().into_iter().cycle().take(len).collect()
}

fn name(rng: &mut Rng) -> Vec<u8> {
    rng.u32(..3000).to_string().trim_start_matches('0').into()
}

/// One random change, which is likelier to add something if `grows`.
fn change(rng: &mut Rng, value: &mut Value, grows: bool, limits: &Limits) {
    let (adds, is_rare) = (rng.u8(..10) < if grows { 9 } else { 4 }, !grows && rng.u8(..50) == 0);
    let end = if rng.bool() { End::Front } else { End::Back };
    match value {
        Value::String(string) if is_rare => {
            let start = rng.usize(..=string.len());
            string.splice(start..rng.usize(start..=string.len()), &text(rng));
        }
        Value::String(string) => string.write_at(rng.usize(..string.len() + 5000), &text(rng)),
        Value::List(list) if is_rare && rng.bool() => {
            _ = list.remove(end, b"twin", rng.usize(1..200), limits)
        }
        Value::List(list) if is_rare => {
            _ = list.trim(rng.usize(..=list.len() / 10)..list.len() - rng.usize(..=list.len() / 10), limits)
        }
        Value::List(list) if adds && rng.bool() => list.insert(rng.usize(..=list.len()), &text(rng), limits),
        Value::List(list) if adds => {
            _ = list.push(end, std::iter::repeat_n(&b"twin"[..], rng.usize(..12)), limits)
        }
        Value::List(list) if rng.bool() => _ = list.set(rng.usize(..=list.len()), &text(rng), limits),
        Value::List(list) => _ = list.pop(end, rng.usize(..12), limits, |_| ()),
        Value::Set(set) if is_rare && rng.u8(..30) == 0 => _ = set.clear(),
        Value::Set(set) if adds => _ = set.insert(&name(rng), limits),
        Value::Set(set) if rng.bool() => _ = set.pop(rng, |_| ()),
        Value::Set(set) => _ = set.remove(&name(rng)),
        Value::Hash(hash) if adds => _ = hash.insert(&name(rng), &text(rng), limits),
        Value::Hash(hash) => _ = hash.remove(&name(rng)),
        Value::SortedSet(set) if is_rare => {
            let start = rng.usize(..=set.len());
            set.remove_ranks(start..set.len().min(start + 100));
        }
        Value::SortedSet(set) if adds => _ = set.update(&name(rng), limits, |_| Some(rng.u8(..50).into())),
        Value::SortedSet(set) => _ = set.remove(&name(rng)),
        Value::Stream(stream) => change_stream(rng, stream, adds, is_rare, limits),
        Value::Opaque(_) => unreachable!(),
    }
}

fn change_stream(rng: &mut Rng, stream: &mut Stream, adds: bool, is_rare: bool, limits: &Limits) {
    let log = stream.log_mut();
    let (last, at) = (log.tally().last_id.millis, |millis| Id { millis, sequence: 0 });
    if is_rare && rng.bool() {
        log.trim(Trim { keep: Keep::Newest(log.len() * 19 / 20), loose_limit: rng.bool().then_some(100) });
    } else if is_rare {
        // New nodes then get bases that unsaved ones had, or that lie between theirs.
        let top = last.saturating_sub(rng.u64(..60));
        (top + 1..=last).for_each(|millis| _ = log.remove(at(millis)));
        log.set_tally(Tally { last_id: at(top), ..log.tally() });
    } else if adds {
        log.push(at(last + rng.u64(1..3)), [(&b"name"[..], &text(rng)[..])].into_iter(), limits);
    } else {
        log.remove(at(rng.u64(..=last)));
    }
}

#[test]
fn the_parts_make_up_the_value_as_it_was_however_it_changes() {
    let empty: [Value; 6] = [
        RawString::default().into(),
        List::default().into(),
        Set::default().into(),
        Hash::default().into(),
        SortedSet::default().into(),
        Stream::default().into(),
    ];
    for (seed, mut value) in (0..36).zip(empty.into_iter().cycle()) {
        let (mut rng, kind) = (Rng::with_seed(seed), value.kind());
        let limits = Limits { list_compress_depth: seed as usize / 6 % 2, ..Limits::SMALL };
        for round in 0..3 {
            (0..1500).for_each(|_| change(&mut rng, &mut value, true, &limits));
            if round == 1 {
                value.begin_saving();
                value.save_more(2000);
                value.stop_saving();
            }
            let (expected, outline) = (lines(&value), value.begin_saving().unwrap());
            let (mut twin, mut twin_rng) = (value.clone(), rng.clone());
            let (mut parts, mut scanned, mut is_under_way) = (Vec::new(), None, true);
            while is_under_way {
                for _ in 0..[3, 40, 400][round] {
                    change(&mut rng, &mut value, false, &limits);
                    change(&mut twin_rng, &mut twin, false, &limits);
                }
                value.take_parts(|part| {
                    assert!(Some(part.position) > scanned, "seed {seed}: an early part lies behind the scan");
                    parts.push(part);
                });
                value.save_more(if kind == Kind::String { 100_000 } else { 3000 });
                is_under_way = value.take_parts(|part| {
                    assert!(scanned.replace(part.position) < scanned, "seed {seed}: the scan went back");
                    parts.push(part);
                });
            }
            parts.sort_by_key(|part| part.position);
            assert_eq!(parts.iter().map(|part| part.piece.len()).sum::<usize>(), outline.len, "seed {seed}");
            let saved = parts.iter().flat_map(|part| piece_lines(kind, &part.piece)).collect();
            assert!(in_order(kind, saved) == expected, "seed {seed}, round {round}");
            // What a set pops depends on its layout, which a clone need not have.
            assert!(kind == Kind::Set || lines(&value) == lines(&twin), "seed {seed}, round {round}");
        }
    }
}

#[test]
fn a_change_saves_only_what_it_touches() {
    let (limits, bytes) =
        (Limits { list_max_listpack_size: -2, ..Limits::SMALL }, |n: u64| n.to_string().into_bytes());
    let (mut list, mut hash, mut stream) = (List::default(), Hash::default(), Stream::default());
    for n in 1..100_000 {
        list.push(End::Back, [&bytes(n)[..]].into_iter(), &limits);
        hash.insert(&bytes(n), b"value", &limits);
        stream.log_mut().push(Id { millis: n, sequence: 0 }, [(&b"f"[..], &b"v"[..])].into_iter(), &limits);
    }
    for mut value in [RawString::from(vec![1; 1 << 20]).into(), list.into(), hash.into(), Value::from(stream)]
    {
        value.begin_saving().unwrap();
        match &mut value {
            Value::String(string) => string.write_at(500_000, b"x"),
            Value::List(list) => _ = list.set(50_000, b"x", &limits),
            Value::Hash(hash) => (1..1000).for_each(|n| _ = hash.remove(&bytes(n))),
            Value::Stream(stream) => _ = stream.log_mut().remove(Id { millis: 50_000, sequence: 0 }),
            _ => unreachable!(),
        }
        let mut saved = 0;
        assert!(value.take_parts(|part| saved += part.size));
        assert!((1..10_000).contains(&saved), "{saved} bytes of a {:?}", value.kind());
    }
}

#[test]
fn a_long_string_keeps_its_bytes_as_it_grows_and_shrinks() {
    let (mut rng, mut string, mut model) = (Rng::with_seed(1), RawString::default(), Vec::new());
    for _ in 0..60 {
        let bytes = text(&mut rng);
        if rng.u8(..4) == 0 {
            let start = rng.usize(model.len() / 2..=model.len());
            let range = start..rng.usize(start..=model.len());
            string.splice(range.clone(), &bytes);
            model.splice(range, bytes);
        } else {
            let offset = rng.usize(model.len() / 8 * 7..model.len() + (2 << 20));
            string.write_at(offset, &bytes);
            model.resize(model.len().max(offset + bytes.len()), 0);
            model[offset..][..bytes.len()].copy_from_slice(&bytes);
        }
        assert!(*string == model && *string.clone() == model);
    }
    assert!(string.heap_size() > 8 << 20, "it never got a mapping that had to grow");
}
