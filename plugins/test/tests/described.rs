//! Types that need a format that describes itself, and types that can't be read back at all.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::io;
use std::net::Ipv4Addr;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tenon_plugin::prelude::*;
use tenon_plugin::{load_serde, save_serde};
use tenon_plugin_test::Server;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
struct Stored<T>(T);

impl<T: Serialize + DeserializeOwned + Send + Sync + 'static> DataType for Stored<T> {
    const NAME: &'static str = "stored---";
    const VERSION: u16 = 1;

    tenon_plugin::serde_encoding!();

    fn heap_size(&self) -> usize {
        0
    }
}

fn saved(value: &impl DataType) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    value.save(&mut bytes).map(|()| bytes)
}

/// Checks that a value loads as it was, in `load` and as in `migrate`, and gives its bytes.
#[track_caller]
fn round_trip<T: Serialize + DeserializeOwned + PartialEq + Debug + Send + Sync + 'static>(
    value: T,
) -> Vec<u8> {
    let value = Stored(value);
    let bytes = saved(&value).unwrap();
    assert_eq!(Stored::load(&bytes).as_ref(), Ok(&value));
    assert_eq!(load_serde(&bytes), Ok(value.0));
    bytes
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Sparse {
    #[serde(skip_serializing_if = "Option::is_none")]
    first: Option<u8>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    second: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Id(u32);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Plain {
    Unit,
    Newtype(Id),
    Tuple(Option<Option<()>>, Ipv4Addr),
    Struct {
        #[serde(skip_serializing_if = "Option::is_none")]
        note: Option<char>,
        sizes: BTreeMap<(i8, bool), f32>,
    },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Untagged {
    Nothing,
    Number(i64),
    Plain(Plain),
    Deeper { next: Box<Wrapper> },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Wrapper(Untagged);

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type")]
enum Internal {
    Unit,
    Newtype(Sparse),
    Struct { plain: Plain },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", content = "body")]
enum Adjacent {
    Unit,
    Struct { plain: Plain },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Flat {
    #[serde(flatten)]
    sparse: Sparse,
    #[serde(flatten)]
    rest: BTreeMap<String, Plain>,
}

#[test]
fn json_values_load() {
    round_trip(json!({"a": [1, -2, 2.5, u64::MAX, "é", true, null], "b": {}, "": []}));
    round_trip(vec![None, Some(json!(null)), Some(json!(0))]);
    round_trip((json!(1), i128::MIN, u128::MAX, f64::INFINITY, c"bytes".to_owned()));
}

#[test]
fn skipped_fields_load() {
    for first in [None, Some(1)] {
        for second in [vec![], vec![0]] {
            round_trip(Sparse { first, second });
        }
    }
    // As postcard this would load, with a `first` of 7.
    round_trip((Sparse { first: None, second: vec![7] }, 1u8, vec![1u8, 0]));
}

#[test]
fn flattened_fields_and_every_form_of_enum_load() {
    for plain in [
        Plain::Unit,
        Plain::Newtype(Id(7)),
        Plain::Tuple(Some(None), Ipv4Addr::LOCALHOST),
        Plain::Struct { note: None, sizes: [((-1, true), 0.1)].into() },
        Plain::Struct { note: Some('é'), sizes: [].into() },
    ] {
        let sparse = Sparse { first: Some(1), second: vec![] };
        round_trip((json!(0), plain.clone()));
        round_trip([Untagged::Nothing, Untagged::Number(-1), Untagged::Plain(plain.clone())]);
        round_trip([
            Internal::Unit,
            Internal::Newtype(sparse.clone()),
            Internal::Struct { plain: plain.clone() },
        ]);
        round_trip([Adjacent::Unit, Adjacent::Struct { plain: plain.clone() }]);
        round_trip(Flat { sparse, rest: [("other".into(), plain)].into() });
    }
}

#[test]
fn what_postcard_reads_back_stays_postcard() {
    assert_eq!(round_trip(Sparse { first: Some(9), second: vec![8] }), [1, 9, 1, 8]);
    assert_eq!(round_trip(None::<serde_json::Value>), [0]);
}

#[test]
fn the_tagged_format_never_changes() {
    let document = json!({"a": [null, true, -1, 1, 0.0]});
    let value = (document, Some(Id(2)), None::<u8>, -1i128, 1u128, 0f32, 'c', c"b".to_owned());
    let expected: [&[u8]; 4] = [
        b"\xff\xfeTenon\xff\x01\x05",
        b"\x06\x0f\x01a\x05\x01\x07\x01\x08\x01\x09\x01\x0d\0\0\0\0\0\0\0\0\0\0",
        b"\x03\x04\x09\x02\x02\x0a\x01\x0b\x01\x0c\0\0\0\0\x0e\x01c",
        b"\x10\x01b\0",
    ];
    assert_eq!(round_trip(value), expected.concat());
}

#[test]
fn postcard_that_starts_as_the_tagged_format_does_loads() {
    let (lookalike, mut old) = (*b"\xff\xfeTenon\xff\x01\x05\0", Vec::new());
    save_serde(&lookalike, &mut old).unwrap();
    assert_eq!(Stored::load(&old), Ok(Stored(lookalike)));
    round_trip(lookalike);
}

#[test]
fn a_forged_payload_is_refused_unless_it_could_be_saved() {
    let nested = |open: &[u8], levels: usize, close: &[u8]| {
        [&b"\xff\xfeTenon\xff\x01"[..], &open.repeat(levels), b"\x01", &close.repeat(levels)].concat()
    };
    let too_deep = Some(Error::fixed("ERR it is nested more than 256 deep"));
    let load_json = |bytes: &[u8]| Stored::<serde_json::Value>::load(bytes).err();
    assert_eq!(load_json(&nested(b"\x05", 256, b"\0")), None);
    for (open, close) in [(&b"\x05"[..], &b"\0"[..]), (b"\x03", b""), (b"\x06\x0f\0", b"\0")] {
        assert_eq!(load_json(&nested(open, 200_000, close)), too_deep);
    }
    // Each of these levels is two when it is saved.
    assert!(Stored::<Untagged>::load(&nested(b"\x06\x0f\x04next", 100, b"\0")).is_ok());
    assert_eq!(Stored::<Untagged>::load(&nested(b"\x06\x0f\x04next", 200, b"\0")).err(), too_deep);

    let whole = round_trip(json!({"a": [1, "two", 3.0]}));
    assert!((0..whole.len()).all(|len| load_json(&whole[..len]).is_some()));
    assert!(load_json(&[&whole[..], b"\0"].concat()).is_some());
}

#[test]
fn a_value_that_loads_from_no_format_is_not_saved() {
    #[derive(Serialize, Deserialize)]
    struct Lossy {
        #[serde(skip_serializing)]
        _needed: u8,
    }
    let error = saved(&Stored(Lossy { _needed: 1 })).unwrap_err();
    assert_eq!(error.to_string(), "it would not load: ERR missing field `_needed`");
}

/// It saves as postcard, whatever it holds.
struct Unchecked(serde_json::Value);

impl DataType for Unchecked {
    const NAME: &'static str = "unchecked";
    const VERSION: u16 = 1;

    fn save(&self, out: &mut impl io::Write) -> io::Result<()> {
        save_serde(&self.0, out)
    }

    fn load(bytes: &[u8]) -> Result<Self> {
        load_serde(bytes).map(Self)
    }

    fn heap_size(&self) -> usize {
        0
    }
}

struct Documents;

impl CommandTable for Documents {
    fn group(&self) -> &'static str {
        "documents"
    }

    fn commands(&self) -> Vec<Command> {
        vec![
            Command::write("DOC.SET", |cx, mut args| {
                let key = args.key()?;
                cx.db.store(key, Stored(args.parse::<String>()?.parse::<serde_json::Value>()?), "set")?;
                cx.reply.send(OK)
            }),
            Command::read("DOC.GET", |cx, mut args| {
                let document = cx.db.read::<Stored<serde_json::Value>>(args.key()?)?;
                cx.reply.send(document.map(|document| document.0.to_string()))
            }),
            Command::write("DOC.SPOIL", |cx, mut args| {
                cx.db.store(args.key()?, Unchecked(json!(1)), "set")?;
                cx.reply.send(OK)
            }),
        ]
    }

    fn types(&self) -> Vec<Type> {
        vec![Type::of::<Stored<serde_json::Value>>(), Type::of::<Unchecked>()]
    }
}

#[test]
fn a_document_is_read_after_a_reload() {
    let mut server = Server::new(&Documents);
    assert_eq!(server.call(["DOC.SET", "key", r#"{"a":[1,null]}"#]), "OK");
    server.restart();
    server.reload(&Documents);
    assert_eq!(server.call(["DOC.GET", "key"]), r#"{"a":[1,null]}"#);
}

fn spoiled() -> Server {
    let mut server = Server::new(&Documents);
    server.call(["SELECT", "3"]);
    assert_eq!(server.call(["DOC.SPOIL", "bad"]), "OK");
    server
}

#[test]
#[should_panic(expected = "would not survive a snapshot: key \"bad\": can't load this unchecked value")]
fn a_restart_finds_a_value_that_does_not_load() {
    spoiled().restart();
}

#[test]
#[should_panic(expected = "would not survive a snapshot: key \"bad\": can't load this unchecked value")]
fn a_reload_finds_a_value_that_does_not_load() {
    spoiled().reload(&Documents);
}
