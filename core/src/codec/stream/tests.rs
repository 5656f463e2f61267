use fastrand::Rng;

use crate::codec::decoder::Decoder;
use crate::codec::format::{Dialect, Version, layout};
use crate::codec::{dump, exact, restore};
use crate::object::stream::tests::{describe, random_stream};
use crate::object::stream::{Cursor, Id, Stream};
use crate::object::{Limits, Value, ValueRef};

/// The elements of a node with the name 7, whose entries are 5-0, the deleted 5-1, and 6-0 with the name 8.
const NODE: [u8; 22] = [2, 1, 1, 7, 0, 2, 0, 0, 70, 4, 3, 0, 1, 71, 4, 0, 1, 0, 1, 8, 80, 6];
/// Its length and last ID; then its first ID, its greatest deleted ID, and how many entries it has had.
const COUNTERS: [u8; 8] = [2, 6, 0, 5, 0, 5, 1, 3];
/// The default settings, no producers, and two counts.
const NO_PRODUCERS: &[u8] = &[0x40, 100, 0x40, 100, 0, 0, 0];

fn raw(millis: u8) -> [u8; 16] {
    (u128::from(millis) << 64).to_be_bytes()
}

/// A node with the base 5-0, all of whose elements are small numbers.
fn node(elements: &[u8]) -> Vec<u8> {
    let size = 7 + 2 * elements.len() as u8;
    let entries = elements.iter().flat_map(|&element| [element, 1]).collect();
    [vec![16], raw(5).into(), vec![size, size, 0, 0, 0, elements.len() as u8, 0], entries, vec![0xff]]
        .concat()
}

/// The group `g` in layout 19. IDs are given by their times, and consumers by their names and IDs.
fn group(pending: &[u8], consumers: &[(u8, &[u8])]) -> Vec<u8> {
    let mut bytes = vec![1, b'g', 5, 0, 1, pending.len() as u8];
    pending.iter().for_each(|&id| bytes.extend([&raw(id)[..], &[9; 8], &[1]].concat()));
    bytes.push(consumers.len() as u8);
    for &(name, ids) in consumers {
        bytes.extend([&[1, name][..], &[9; 8], &[ids.len() as u8]].concat());
        bytes.extend(ids.iter().flat_map(|&id| raw(id)));
    }
    bytes
}

fn read(layout: u8, parts: &[&[u8]]) -> Result<Stream, String> {
    let bytes = parts.concat();
    let mut rest = &bytes[..];
    match Decoder::new(Limits::SMALL, Version(12)).value(layout, &mut rest) {
        Ok(Some(Value::Stream(stream))) if rest.is_empty() => Ok(stream),
        Ok(_) => panic!("that is not exactly one stream"),
        Err(fault) => Err(fault.to_string()),
    }
}

fn restored(payload: &[u8]) -> Stream {
    let Ok(Value::Stream(stream)) = restore(payload, &Limits::SMALL) else { panic!("no stream") };
    stream
}

#[test]
fn every_layout_is_read() {
    let entries = ["(5-0, [([55], [55, 48])])", "(6-0, [([56], [56, 48])])"];
    for (layout, end) in [
        (layout::STREAM_2, &[][..]),
        (layout::STREAM_3, &[]),
        (layout::STREAM_4, NO_PRODUCERS),
        (layout::STREAM_5, NO_PRODUCERS),
    ] {
        let lines = describe(&read(layout, &[&[1], &node(&NODE), &COUNTERS, &[0], end]).unwrap());
        assert_eq!(lines, ["Tally { last_id: 6-0, added: 3, max_deleted: 5-1 }", entries[0], entries[1]]);
    }
    let oldest =
        read(layout::STREAM_1, &[&[1], &node(&NODE), &COUNTERS[..3], b"\x01\x01g\x05\0\0\0"]).unwrap();
    assert_eq!(
        describe(&oldest)[..3],
        ["Tally { last_id: 6-0, added: 2, max_deleted: 0-0 }", entries[0], entries[1]]
    );
    let cursor = Cursor { last_delivered: Id { millis: 5, sequence: 0 }, entries_read: Some(1) };
    assert_eq!(oldest.group(b"g").unwrap().cursor(), cursor);
}

#[test]
fn a_node_with_only_deleted_entries_is_left_out() {
    let stream =
        read(layout::STREAM_2, &[&[1], &node(&[0, 1, 1, 7, 0, 3, 0, 0, 70, 4]), &[0], &COUNTERS[1..], &[0]]);
    assert_eq!(stream.unwrap().log().node_count(), 0);
}

#[test]
fn a_stream_is_written_in_the_oldest_layout_that_holds_it() {
    let mut rng = Rng::with_seed(1);
    for len in 0..200 {
        let stream = random_stream(&mut rng, len);
        let times = |stream: &Stream| -> Vec<_> {
            let consumers = stream.groups().flat_map(|(_, group)| group.consumers());
            consumers.map(|(_, consumer)| (consumer.seen, consumer.active)).collect()
        };
        let nodes =
            |stream: &Stream| Vec::from_iter(stream.log().nodes().map(|node| (node.base(), node.len())));
        let mut bytes = Vec::new();
        exact::encode(ValueRef::Stream(&stream), &mut bytes).unwrap();
        let Ok(Value::Stream(exact)) = exact::decode(&bytes, &Limits::SMALL) else { panic!("no stream") };
        assert_eq!(
            (describe(&exact), times(&exact), nodes(&exact)),
            (describe(&stream), times(&stream), nodes(&stream))
        );

        let payload = dump(ValueRef::Stream(&stream), rng.bool(), Dialect::Redis).unwrap();
        let portable = restored(&payload);
        let expected = match stream.producers() {
            _ if stream.groups().any(|(_, group)| group.released().len() > 0) => layout::STREAM_5,
            Some(_) => layout::STREAM_4,
            None => layout::STREAM_2,
        };
        assert_eq!((payload[0], describe(&portable)), (expected, describe(&stream)));
        if expected == layout::STREAM_2 {
            assert!(times(&portable).into_iter().all(|(seen, active)| active == Some(seen)));
        } else {
            assert_eq!(times(&portable), times(&stream));
        }
    }
}

#[test]
fn an_inconsistent_node_is_refused() {
    for (index, element, expected) in [
        (0, 1, "misstates its number of entries"),
        (0, 3, "is malformed"),
        (2, 0, "is malformed"),
        (4, 1, "is malformed"),
        (9, 5, "is malformed"),
        (10, 2, "misstates its number of entries"),
        (16, 0, "out of order"),
        (18, 2, "is malformed"),
    ] {
        let mut elements = NODE;
        elements[index] = element;
        let cause = read(layout::STREAM_2, &[&[1], &node(&elements), &COUNTERS, &[0]]).err().unwrap();
        assert!(cause.ends_with(expected), "element {index}: {cause}");
    }
    let twice = read(layout::STREAM_2, &[&[2], &node(&NODE), &node(&NODE), &[4], &COUNTERS[1..], &[0]]);
    assert_eq!(twice.err().unwrap(), "a stream's entries are out of order");
    assert_eq!(read(layout::STREAM_2, &[b"\x01\x01x"]).err().unwrap(), "a stream's node has no ID");
}

#[test]
fn counters_that_contradict_the_entries_are_refused() {
    for (index, number, expected) in
        [(0, 3, "misstates its length"), (1, 5, "its entries"), (7, 1, "its entries")]
    {
        let mut counters = COUNTERS;
        counters[index] = number;
        let cause = read(layout::STREAM_2, &[&[1], &node(&NODE), &counters, &[0]]).err().unwrap();
        assert!(cause.ends_with(expected), "counter {index}: {cause}");
    }
}

#[test]
fn an_inconsistent_group_is_refused() {
    let with = |groups: &[Vec<u8>]| {
        read(layout::STREAM_2, &[&[1], &node(&NODE), &COUNTERS, &[groups.len() as u8], &groups.concat()])
            .err()
    };
    assert_eq!(with(&[group(&[4, 5], &[(b'a', &[5]), (b'b', &[4]), (b'c', &[])])]), None);
    for (groups, expected) in [
        (&[group(&[], &[]), group(&[], &[])][..], "a consumer group appears twice"),
        (&[group(&[5, 5], &[(b'a', &[5])])], "a pending entry appears twice"),
        (&[group(&[], &[(b'a', &[]), (b'a', &[])])], "a consumer appears twice"),
        (&[group(&[5], &[(b'a', &[5, 6])])], "not pending, or is another's"),
        (&[group(&[5], &[(b'a', &[5]), (b'b', &[5])])], "not pending, or is another's"),
        (&[group(&[5, 6], &[(b'a', &[5])])], "a pending entry has no consumer"),
    ] {
        assert!(with(groups).unwrap().ends_with(expected), "{expected}");
    }
}

#[test]
fn inconsistent_released_entries_are_refused() {
    let with = |released: &[u8]| {
        let ids = Vec::from_iter(released.iter().flat_map(|&id| raw(id)));
        let group = [group(&[5, 6], &[]), vec![released.len() as u8], ids].concat();
        read(layout::STREAM_5, &[&[1], &node(&NODE), &COUNTERS, &[1], &group, NO_PRODUCERS])
    };
    let stream = with(&[6, 5]).unwrap();
    assert_eq!(Vec::from_iter(stream.group(b"g").unwrap().released().map(|id| id.millis)), [6, 5]);
    for (released, expected) in
        [(&[5, 5, 6][..], "or has a consumer"), (&[5, 6, 7], "or has a consumer"), (&[5], "has no consumer")]
    {
        assert!(with(released).err().unwrap().ends_with(expected), "{released:?}");
    }
}

#[test]
fn inconsistent_producers_are_refused() {
    let with = |parts: &[&[u8]]| {
        read(layout::STREAM_4, &[&[1], &node(&NODE), &COUNTERS, &[0], &parts.concat(), &[0, 0]]).err()
    };
    let (token, other) = (&[1, b'i', 5, 0][..], &[1, b'j', 6, 0][..]);
    assert_eq!(with(&[&[9, 2, 2, 1, b'p', 2], token, other, &[1, b'q', 0]]), None);
    for (parts, expected) in [
        (&[&[0, 9, 0][..]][..], "out of range"),
        (&[&[9, 0x7f, 0xff, 0]], "out of range"),
        (&[&[9, 1, 1, 1, b'p', 2], token, other], "than its stream allows"),
        (&[&[9, 9, 1, 1, b'p', 2], token, token], "an idempotent ID appears twice"),
        (&[&[9, 9, 2, 1, b'p', 1], token, &[1, b'p', 1], other], "a producer appears twice"),
    ] {
        assert!(with(parts).unwrap().ends_with(expected), "{expected}");
    }
}
