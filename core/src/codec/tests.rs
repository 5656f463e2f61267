use std::collections::BTreeSet;
use std::io::{self, Read};

use fastrand::Rng;

use super::format::{layout, opcode};
use super::*;
use crate::object::stream::tests as stream_tests;
use crate::object::{
    Collection, Features, Hash, LAST_DEADLINE, Limits, List, Set, SortedSet, Value, ValueRef,
};
use crate::structure::End;

const LIMITS: Limits = Limits::SMALL;
/// Module data of the type `AAAAAAAAB`, version 3, with a field of every kind.
const MODULE_DATA: &[u8] =
    b"\x81\0\0\0\0\0\0\x04\x03\x02\x02\x01\x40\xff\x03abcd\x04abcdefgh\x05\xc0\x07\x05\xc3\x05\x0b\0a\xe0\x01\0\0";

/// A value in each layout that we read and do not write, with its contents.
const OLD_LAYOUTS: [(u8, &[u8], &str); 12] = [
    (layout::SORTED_SET_TEXT, b"\x03\x01a\x031.5\x01b\xfe\x01c\xff", "zset c=-inf a=1.5 b=inf"),
    (layout::HASH_ZIPMAP, b"\x12\x02\x01a\x01\x02b??\x01c\xfe\x01\0\0\0\0d\xff", "hash a=b c=d"),
    (layout::LIST_ZIPLIST, b"\x13\x13\0\0\0\x0f\0\0\0\x03\0\0\x01a\x03\xfd\x02\xfe\xff\xff", "list a 12 -1"),
    (
        layout::LIST_ZIPLIST,
        b"\x18\x18\0\0\0\x0f\0\0\0\xff\xff\0\xf0\0\0\x80\xfe\x05\0\0\0\x40\x01z\xff",
        "list -8388608 z",
    ),
    (layout::SET_INTSET, b"\x10\x04\0\0\0\x02\0\0\0\xff\xff\xff\xff\0\0\x01\0", "set -1 65536"),
    (layout::SORTED_SET_ZIPLIST, b"\x13\x13\0\0\0\x0d\0\0\0\x02\0\0\x01a\x03\x032.5\xff", "zset a=2.5"),
    (layout::HASH_ZIPLIST, b"\x12\x12\0\0\0\x0d\0\0\0\x02\0\0\x01a\x03\xc0\0\x01\xff", "hash a=256"),
    (
        layout::LIST_OF_ZIPLISTS,
        b"\x02\x0b\x0b\0\0\0\x0a\0\0\0\0\0\xff\x0d\x0d\0\0\0\x0a\0\0\0\x01\0\0\xf1\xff",
        "list 0",
    ),
    (layout::HASH_LISTPACK, b"\x0d\x0d\0\0\0\x02\0\x81a\x02\xdf\xff\x02\xff", "hash a=-1"),
    (layout::SORTED_SET_LISTPACK, b"\x0b\x0b\0\0\0\x02\0\x07\x01\x09\x01\xff", "zset 7=9"),
    (layout::LIST_OF_NODES, b"\x02\x01\x03big\x02\x0c\x0c\0\0\0\x01\0\xf2\0\0\x01\x04\xff", "list big 65536"),
    (layout::SET_LISTPACK, b"\x0c\x0c\0\0\0\xff\xff\x81a\x02\x01\x01\xff", "set 1 a"),
];

/// A value's type and contents, whatever its encoding.
fn describe(value: ValueRef<'_>) -> String {
    let text = |bytes: &[u8]| bytes.escape_ascii().to_string();
    let sorted = |mut words: Vec<String>| {
        words.sort();
        words
    };
    let (kind, words) = match value {
        ValueRef::String(bytes) => ("string", vec![text(bytes)]),
        ValueRef::Opaque(value) => (value.type_name(), {
            let mut data = Vec::new();
            super::native::write(value, &mut data).unwrap();
            vec![text(&data)]
        }),
        ValueRef::List(list) => {
            let mut words = Vec::new();
            list.for_each(0..list.len(), |element| words.push(text(&element.text())));
            ("list", words)
        }
        ValueRef::Set(set) => ("set", sorted(set.iter().map(|member| text(&member.text())).collect())),
        ValueRef::SortedSet(set) => {
            ("zset", set.iter().map(|(name, score)| format!("{}={score}", text(name))).collect())
        }
        ValueRef::Stream(stream) => ("stream", stream_tests::describe(stream)),
        ValueRef::Hash(hash) => (
            "hash",
            sorted(hash.iter().map(|(field, value)| format!("{}={}", text(field), text(value))).collect()),
        ),
    };
    format!("{kind} {}", words.join(" "))
}

fn word(rng: &mut Rng, style: u8) -> Vec<u8> {
    match rng.u8(..=style) {
        0 => (rng.i64(..) >> rng.u8(..64)).to_string().into(),
        1 => rng.choice(["", "-0", "007", "+1", "2147483648", "-2147483648"]).unwrap().into(),
        2 => (0..rng.usize(..30)).map(|_| rng.u8(..)).collect(),
        _ => (0..rng.usize(..200)).map(|_| rng.u8(..2)).collect(),
    }
}

fn random_value(rng: &mut Rng, max_len: usize) -> Value {
    let style = rng.u8(..4);
    let words: Vec<_> = (0..rng.usize(1..=max_len)).map(|_| word(rng, style)).collect();
    let (mut list, mut set, mut sorted, mut hash) = <(List, Set, SortedSet, Hash)>::default();
    for member in &words {
        list.push(End::Back, [&member[..]].into_iter(), &LIMITS);
        set.insert(member, &LIMITS);
        let scores = [rng.f64(), -1e300, 5e-324, 3.0, f64::INFINITY];
        sorted.insert(member, rng.choice(scores).unwrap(), &LIMITS);
        hash.insert(member, &word(rng, style), &LIMITS);
    }
    let stream = stream_tests::random_stream(rng, words.len());
    rng.choice([
        Value::String(words[0].clone().into()),
        list.into(),
        set.into(),
        sorted.into(),
        hash.into(),
        stream.into(),
    ])
    .unwrap()
}

fn sealed(body: &[u8], version: u16) -> Vec<u8> {
    let summed = [body, &version.to_le_bytes()].concat();
    [&summed[..], &crc64(0, &summed).to_le_bytes()].concat()
}

fn restored(layout: u8, value: &[u8]) -> Result<String, Rejection> {
    restore(&sealed(&[&[layout], value].concat(), 11), &LIMITS).map(|value| describe(value.as_ref()))
}

/// Gives a few bytes at a time, so that every item straddles reads.
struct Trickle<'a>(&'a [u8], Rng);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.1.usize(1..50).min(buffer.len());
        if self.1.u8(..) == 0 {
            Err(io::ErrorKind::Interrupted.into())
        } else {
            self.0.read(&mut buffer[..len])
        }
    }
}

/// A line for each item, and the offset of the end.
fn read_file(input: impl Read, verify: bool) -> Result<(Vec<String>, u64), Damage> {
    let (mut reader, mut lines) = (FileReader::new(input, LIMITS, verify)?, Vec::new());
    while let Some(item) = reader.next()? {
        lines.push(match item {
            Item::Aux(name, value) => format!("aux {} {}", name.escape_ascii(), value.escape_ascii()),
            Item::Record(record) => format!("{record:?}"),
            Item::Select(database) => format!("select {database}"),
            Item::SizeHint(keys) => format!("hint {keys}"),
            Item::Key { key, deadline, usage, value } => {
                let value = match value {
                    Loaded::String(bytes) => describe(ValueRef::String(bytes)),
                    Loaded::Other(value) => describe(value.as_ref()),
                };
                format!("{} {deadline:?} {usage:?} {value}", key.escape_ascii())
            }
        });
    }
    Ok((lines, reader.offset()))
}

/// A file with every kind of item, and the lines that it reads as.
fn random_file(rng: &mut Rng, keys: usize, max_len: usize) -> io::Result<(Vec<u8>, Vec<String>)> {
    let mut encoder = Encoder::new(Vec::new(), true, Dialect::Redis);
    let mut lines = ["aux bits 64", "select 70", "hint 20000"].map(String::from).to_vec();
    encoder.header(Features::all())?;
    encoder.aux("bits", b"64")?;
    encoder.select(70)?;
    encoder.size_hint(20_000, 1)?;
    for record in records() {
        encoder.record(&record)?;
        lines.push(format!("{record:?}"));
    }
    for _ in 0..keys {
        let (key, deadline, value) =
            (word(rng, 3), rng.bool().then(|| rng.i64(0..)), random_value(rng, max_len));
        encoder.key(&key, deadline, None, value.as_ref())?;
        lines.push(format!("{} {deadline:?} None {}", key.escape_ascii(), describe(value.as_ref())));
    }
    encoder.end()?;
    let mut file = encoder.into_inner();
    file.extend(crc64(0, &file).to_le_bytes());
    Ok((file, lines))
}

fn records() -> [Record; 2] {
    [(Record::LIBRARY, b"code ".repeat(20)), (Record::MODULE_AUX, MODULE_DATA.to_vec())]
        .map(|(opcode, body)| Record { opcode, body })
}

fn unchecked_file(header: &str, items: &[u8]) -> Vec<u8> {
    [header.as_bytes(), items, &[opcode::END], &[0; 8]].concat()
}

fn cause(file: &[u8]) -> String {
    read_file(file, true).unwrap_err().cause
}

#[test]
fn the_checksum_is_that_of_redis_wherever_it_is_resumed() {
    assert_eq!(crc64(0, b"123456789"), 0xe9c6_d914_c4b8_d9ca);
    let bytes: Vec<_> = (0..1000).map(|number| (number * 7) as u8).collect();
    for (front, back) in (0..=bytes.len()).map(|at| bytes.split_at(at)) {
        assert_eq!(crc64(crc64(0, front), back), crc64(0, &bytes));
    }
}

#[test]
fn a_payload_restores_to_the_same_contents() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..500 {
        let value = random_value(&mut rng, 40);
        let copy = restore(&dump(value.as_ref(), rng.bool(), Dialect::Redis).unwrap(), &LIMITS).unwrap();
        assert_eq!(describe(copy.as_ref()), describe(value.as_ref()));
    }
    assert_eq!(restore_records(&dump_records(&records(), true)).unwrap(), records());
}

#[test]
fn a_file_reads_back_however_it_arrives_and_whatever_follows_it() {
    let mut rng = Rng::with_seed(2);
    let (file, lines) = random_file(&mut rng, 1000, 40).unwrap();
    let (followed, expected) = ([&file[..], b"*1\r\n"].concat(), (lines, file.len() as u64));
    assert!(file.len() > 256 << 10);
    assert!(read_file(&followed[..], true).unwrap() == expected);
    assert!(read_file(Trickle(&followed, rng), true).unwrap() == expected);
}

#[test]
fn a_string_may_be_longer_than_the_buffer() {
    let long = "x".repeat(3_000_000);
    let mut encoder = Encoder::new(Vec::new(), false, Dialect::Redis);
    [&long, "short", &long]
        .iter()
        .for_each(|text| encoder.key(b"k", None, None, ValueRef::String(text.as_bytes())).unwrap());
    let (lines, _) = read_file(&unchecked_file("REDIS0010", encoder.get_mut())[..], true).unwrap();
    assert!(lines == [&long, "short", &long].map(|text| format!("k None None string {text}")));
}

#[test]
fn every_old_layout_is_read() {
    for (layout, value, contents) in OLD_LAYOUTS {
        assert_eq!(restored(layout, value).as_deref(), Ok(contents));
    }
}

#[test]
fn a_hash_with_deadlines_is_read_in_each_layout_and_checked() {
    let read = |version, body: &[u8]| match restore(&sealed(body, version), &LIMITS)? {
        Value::Hash(hash) => {
            Ok(Vec::from_iter(hash.fields().map(|field| (field.name[0], field.value[0], field.deadline))))
        }
        _ => panic!("it is no hash"),
    };
    let time = |millis: i64| millis.to_le_bytes();
    let packed = b"\x17\x17\0\0\0\x06\0\x81a\x02\x81x\x02\x09\x01\x81b\x02\x81y\x02\0\x01\xff";
    let valkeys = |deadline| [&b"\x16\x02\x01a\x01x"[..], &time(deadline), b"\x01b\x01y", &time(-1)].concat();
    let relative = |earliest| [&[24], &time(earliest)[..], b"\x02\x03\x01a\x01x\0\x01b\x01y"].concat();
    for (version, body) in [
        (12, b"\x16\x02\x09\x01a\x01x\0\x01b\x01y".into()),
        (12, [&[23], &packed[..]].concat()),
        (13, relative(7)),
        (14, [&[25], &time(9)[..], packed].concat()),
        (80, valkeys(9)),
    ] {
        assert_eq!(read(version, &body), Ok(vec![(b'a', b'x', Some(9)), (b'b', b'y', None)]), "{}", body[0]);
        (1..body.len()).for_each(|len| assert_eq!(read(version, &body[..len]), Err(Rejection::Malformed)));
    }
    assert_eq!(read(80, &valkeys(i64::MAX)).unwrap()[0].2, Some(LAST_DEADLINE));
    let repeated = b"\x16\x02\x09\x01a\x01x\0\x01a\x01y".into();
    for (version, body) in
        [(80, valkeys(-2)), (12, relative(-1)), (12, relative(LAST_DEADLINE)), (12, repeated)]
    {
        assert_eq!(read(version, &body), Err(Rejection::Malformed));
    }
}

#[test]
fn members_are_put_in_order_and_a_repeat_is_found_however_they_arrive() {
    let mut rng = Rng::with_seed(5);
    for _ in 0..2000 {
        let pairs: Vec<_> = (0..rng.u8(1..7)).map(|_| (rng.u8(b'1'..b'4'), rng.u8(b'a'..b'l'))).collect();
        let mut value = vec![pairs.len() as u8];
        value.extend(pairs.iter().flat_map(|&(score, member)| [1, member, 1, score]));
        let distinct = pairs.iter().map(|pair| pair.1).collect::<BTreeSet<_>>().len() == pairs.len();
        let spell = |(score, member)| format!(" {}={}", char::from(member), char::from(score));
        let expected: String = BTreeSet::from_iter(pairs).into_iter().map(spell).collect();
        assert_eq!(
            restored(layout::SORTED_SET_TEXT, &value).ok(),
            distinct.then(|| format!("zset{expected}"))
        );
    }
}

#[test]
fn the_size_of_a_listpack_entry_may_have_either_width_at_a_boundary() {
    let text = "x".repeat(16_378);
    for (trailer, valid) in [(&b"\0\xff\xff"[..], true), (b"\x7f\xff", true), (b"\x7f\xfe", false)] {
        let size = (16_390 + trailer.len()) as u32;
        let head =
            [&[0x80][..], &size.to_be_bytes(), &size.to_le_bytes(), b"\x01\0\xf0\xfa\x3f\0\0"].concat();
        let value = [&head, text.as_bytes(), trailer, b"\xff"].concat();
        assert!(restored(layout::SET_LISTPACK, &value).ok() == valid.then(|| format!("set {text}")));
    }
}

#[test]
fn what_precedes_a_key_applies_to_that_key_alone() {
    let items = b"\xf4\x01\x02\x03\xfd\x02\0\0\0\xf8\x05\x00\x01a\0\xfc\x07\0\0\0\0\0\0\0\x02\x05empty\0\xf9\x09\x00\x01b\0";
    for header in ["REDIS0001", "REDIS0012", "REDIS0013", "VALKEY080"] {
        let (lines, _) = read_file(&unchecked_file(header, items)[..], true).unwrap();
        assert_eq!(lines, ["a Some(2000) Some(Idle(5)) string ", "b None Some(Frequency(9)) string "]);
    }
}

#[test]
fn a_modules_data_is_carried_unchanged() {
    let payload = sealed(&[&[layout::MODULE], MODULE_DATA].concat(), 10);
    let value = restore(&payload, &LIMITS).unwrap();
    assert!(describe(value.as_ref()).starts_with("AAAAAAAAB "));
    assert_eq!(dump(value.as_ref(), true, Dialect::Redis).unwrap(), payload);
    let facts = records().map(|record| (record.module_name(), record.follows_keys()));
    assert_eq!(facts, [(None, false), (Some("AAAAAAAAB".into()), true)]);
}

#[test]
fn what_we_lack_is_refused_by_name() {
    for (header, items, expected) in [
        ("REDIS0011", &b"\x08\x02s\n"[..], r#"key "s\n": type 8 is unknown"#),
        ("REDIS0014", b"\x1c\x01a", r#"key "a": an array of Redis 8.8 is not supported"#),
        ("VALKEY080", b"\x19\x01h", r#"key "h": type 25 is unknown"#),
        ("VALKEY080", b"\xf3", "an unfinished import of cluster slots is not supported"),
        ("REDIS0010", b"\xf6", "a function from a release candidate of Redis 7.0 is not supported"),
        ("REDIS0013", b"\xf3", "a module's metadata on a key is not supported"),
        ("REDIS0015", b"", "version 15 of the format is not supported"),
        ("REDIS0080", b"", "version 80 of the format is not supported"),
        ("*2\r\n$6\r\nS", b"", "this is not an RDB file"),
    ] {
        assert_eq!(cause(&unchecked_file(header, items)), expected);
    }
}

#[test]
fn an_inconsistent_value_is_refused() {
    for (layout, value, expected) in [
        (layout::SET, &b"\x02\x011\xc0\x01"[..], "a member appears twice"),
        (layout::HASH, b"\x02\x01a\0\x01a\0", "a field appears twice"),
        (layout::SORTED_SET_TEXT, b"\x02\x01a\x011\x01a\x012", "a member appears twice"),
        (layout::SORTED_SET_TEXT, b"\x01\x01a\xfd", "a score is not a number"),
        (layout::SORTED_SET, b"\x01\x01a\0\0\0\0\0\0\xf8\x7f", "a score is not a number"),
        (
            layout::SORTED_SET_LISTPACK,
            b"\x0c\x0c\0\0\0\x02\0\x07\x01\x81x\x02\xff",
            "a score is not a number",
        ),
        (layout::SET_INTSET, b"\x0c\x02\0\0\0\x02\0\0\0\x02\0\x01\0", "an intset is out of order"),
        (layout::SET_INTSET, b"\x08\0\0\0\0\x01\0\0\0", "an intset has an unknown width"),
        (layout::SET_LISTPACK, b"\x0b\x0b\0\0\0\x02\0\x07\x01\x07\x01\xff", "a member appears twice"),
        (layout::SET_LISTPACK, b"\x09\x09\0\0\0\x02\0\x07\x01\xff", "misstates its number of elements"),
        (layout::SET_LISTPACK, b"\x09\x09\0\0\0\x01\0\x07\x02\xff", "a listpack entry misstates its size"),
        (layout::SET_LISTPACK, b"\x09\x0a\0\0\0\x01\0\x07\x01\xff", "a packed collection misstates its size"),
        (layout::SET_LISTPACK, b"\x09\x09\0\0\0\x01\0\x85\x01\xff", "runs past its end"),
        (layout::SET_LISTPACK, b"\x09\x09\0\0\0\x01\0\xf5\x01\xff", "an unknown tag"),
        (layout::HASH_LISTPACK, b"\x09\x09\0\0\0\x01\0\x07\x01\xff", "ends in half of one"),
        (layout::LIST_ZIPLIST, b"\x0d\x0d\0\0\0\x0a\0\0\0\x01\0\x01\xf1\xff", "the size of the one before"),
        (layout::LIST_ZIPLIST, b"\x0d\x0d\0\0\0\x0b\0\0\0\x01\0\0\xf1\xff", "where its last entry is"),
        (
            layout::STRING,
            b"\xc3\x02\x81\x7f\xff\xff\xff\xff\xff\xff\xff\0a",
            "a compressed string is damaged",
        ),
    ] {
        let cause = cause(&unchecked_file("REDIS0011", &[&[layout, 1, b'k'], value].concat()));
        assert!(cause.starts_with("key \"k\": ") && cause.ends_with(expected), "{cause}, not {expected}");
        assert_eq!(restored(layout, value), Err(Rejection::Malformed));
    }
}

/// Reserving memory for any of these would end the process.
#[test]
fn a_forged_length_is_refused() {
    for (layout, len) in (0..=26).flat_map(|layout| [1 << 44, 1 << 63, u64::MAX].map(|len| (layout, len))) {
        let value = [&[0x81][..], &len.to_be_bytes(), b"\x01a\x01b"].concat();
        assert!(restored(layout, &value).is_err());
        let file = unchecked_file("REDIS0011", &[&[layout, 0], &value[..]].concat());
        assert!(read_file(&file[..], true).is_err());
        let endless = FileReader::new(file.chain(io::repeat(0xc4)), LIMITS, true).unwrap();
        assert!(endless.with_size(1 << 40).next().is_err());
    }
}

#[test]
fn a_file_that_is_cut_or_changed_anywhere_is_refused() {
    let mut rng = Rng::with_seed(3);
    let (file, lines) = random_file(&mut rng, 20, 4).unwrap();
    for at in 0..file.len() {
        assert!(cause(&file[..at]).ends_with("the data ends too soon"), "cut at {at}");
        let mut changed = file.clone();
        changed[at] ^= rng.u8(1..);
        assert!(read_file(&changed[..], true).is_err(), "changed at {at}");
        if at >= file.len() - 8 {
            assert_eq!(read_file(&changed[..], false).unwrap().0, lines);
        }
    }
}

#[test]
fn a_changed_value_is_refused_or_sound() {
    let mut rng = Rng::with_seed(4);
    let ours = (0..30).map(|_| dump(random_value(&mut rng, 20).as_ref(), true, Dialect::Redis).unwrap());
    let mut bodies: Vec<_> = ours.map(|payload| payload[..payload.len() - 10].to_vec()).collect();
    bodies.extend(OLD_LAYOUTS.map(|(layout, value, _)| [&[layout], value].concat()));
    bodies.push([&[layout::MODULE], MODULE_DATA].concat());
    for body in &bodies {
        assert!((1..body.len()).all(|len| restored(body[0], &body[1..len]).is_err()));
        for _ in 0..500 {
            let mut changed = body.clone();
            for _ in 0..rng.u8(1..4) {
                let choices = [rng.u8(..), rng.u8(..24), 0x80, 0xfe, 0xff];
                changed[rng.usize(..body.len())] = rng.choice(choices).unwrap();
            }
            let Ok(value) = restore(&sealed(&changed, 12), &LIMITS) else { continue };
            let again = restore(&dump(value.as_ref(), false, Dialect::Redis).unwrap(), &LIMITS).unwrap();
            assert_eq!(describe(again.as_ref()), describe(value.as_ref()));
        }
    }
}
