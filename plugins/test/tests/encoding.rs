//! A type that serde saves, and the payloads that a client can forge for it.

use std::collections::BTreeMap;
use std::io;
use std::net::Ipv4Addr;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tenon_plugin::prelude::*;
use tenon_plugin::{load_serde, save_serde};
use tenon_plugin_test::Server;

const TOO_DEEP: &str = "ERR can't load this tree----- value: it is nested more than 256 deep";

#[derive(Default, Serialize, Deserialize)]
enum Tree {
    #[default]
    Leaf,
    Boxed(Box<Tree>),
    List(Vec<Tree>),
    Map(BTreeMap<u8, Tree>),
    Optional {
        next: Option<Box<Tree>>,
    },
    Chain(Chain),
    Scalars((), bool, char, i128, u64, f64, String, Ipv4Addr),
    Units(Vec<()>),
    UnitMap(BTreeMap<(), ()>),
    Pair(u8, Box<Tree>),
    Record(Record),
}

/// It nests with no enum between its levels.
#[derive(Serialize, Deserialize)]
struct Chain(Option<Box<Chain>>);

#[derive(Serialize, Deserialize)]
struct Record {
    next: (u8, Box<Tree>),
}

impl DataType for Tree {
    const NAME: &'static str = "tree-----";
    const VERSION: u16 = 1;

    tenon_plugin::serde_encoding!();

    fn heap_size(&self) -> usize {
        0
    }
}

/// `RESAVE key` loads a tree, and replies with what it saves as. `DEEPEN key` adds a level to one.
struct Trees;

impl CommandTable for Trees {
    fn group(&self) -> &'static str {
        "trees"
    }

    fn commands(&self) -> Vec<Command> {
        vec![
            Command::read("RESAVE", |cx, mut args| {
                cx.reply.send(cx.db.read(args.key()?)?.map(saved).transpose()?)
            }),
            Command::write("DEEPEN", |cx, mut args| {
                let mut tree = cx.db.write_or_create::<Tree>(args.key()?, "deepen")?;
                *tree = Tree::Boxed(Box::new(std::mem::take(&mut *tree)));
                cx.reply.send(OK)
            }),
        ]
    }

    fn types(&self) -> Vec<Type> {
        vec![Type::of::<Tree>()]
    }
}

/// Any bytes, under the name of a tree.
struct Forgery(Vec<u8>);

impl DataType for Forgery {
    const NAME: &'static str = Tree::NAME;
    const VERSION: u16 = Tree::VERSION;

    fn save(&self, out: &mut impl io::Write) -> io::Result<()> {
        out.write_all(&self.0)
    }

    fn load(bytes: &[u8]) -> Result<Self> {
        Ok(Self(bytes.into()))
    }

    fn heap_size(&self) -> usize {
        self.0.len()
    }
}

/// `FORGE key bytes` stores a forgery.
struct Forger;

impl CommandTable for Forger {
    fn group(&self) -> &'static str {
        "forger"
    }

    fn commands(&self) -> Vec<Command> {
        vec![Command::write("FORGE", |cx, mut args| {
            cx.db.store(args.key()?, Forgery(args.parse()?), "forge")?;
            cx.reply.send(OK)
        })]
    }

    fn types(&self) -> Vec<Type> {
        vec![Type::of::<Forgery>()]
    }
}

fn saved(tree: &Tree) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    save_serde(tree, &mut bytes)?;
    Ok(bytes)
}

/// Gives `RESTORE` these bytes as a tree, and then uses that.
fn resave(bytes: &[u8]) -> Value {
    let (mut forger, mut server) = (Server::new(&Forger), Server::new(&Trees));
    assert_eq!(forger.call([&b"FORGE"[..], b"key", bytes]), "OK");
    let payload = forger.call(["DUMP", "key"]);
    assert_eq!(server.call([&b"RESTORE"[..], b"key", b"0", payload.as_bytes().unwrap()]), "OK");
    server.call(["RESAVE", "key"])
}

#[test]
fn what_was_saved_loads_unless_bytes_follow_it() {
    let scalars = Tree::Scalars((), true, 'é', i128::MIN, u64::MAX, 1.5, "text".into(), Ipv4Addr::LOCALHOST);
    let bytes = saved(&scalars).unwrap();
    assert_eq!(resave(&bytes), Value::Bytes(bytes));
    assert_eq!(resave(&[0, 0]), "ERR can't load this tree----- value: bytes are left over");
}

#[test]
fn every_way_of_nesting_is_bounded() {
    // The bytes that start the value, and those that add to its depth. A zero ends it.
    let ways: [(&[u8], &[u8]); 5] =
        [(&[], &[1]), (&[], &[2, 1]), (&[], &[3, 1, 7]), (&[], &[4, 1]), (&[5], &[1])];
    for (start, step) in ways {
        let nested = |steps| [start, &step.repeat(steps), &[0]].concat();
        assert_eq!(resave(&nested(50)), Value::Bytes(nested(50)), "{start:?} {step:?}");
        assert_eq!(resave(&nested(200_000)), TOO_DEEP, "{start:?} {step:?}");
    }
}

#[test]
fn the_bound_is_256_levels() {
    let nested = |levels: usize| [vec![1; levels - 1], vec![0]].concat();
    assert_eq!(resave(&nested(256)), Value::Bytes(nested(256)));
    assert_eq!(resave(&nested(257)), TOO_DEEP);
}

#[test]
fn the_bytes_are_those_of_plain_postcard() {
    type Mixed = (u128, i16, f32, String, Option<char>, BTreeMap<u8, ()>, Ipv4Addr, std::ffi::CString);
    let value: Mixed =
        (300, -2, 1.0, "a".into(), Some('b'), [(7, ())].into(), Ipv4Addr::LOCALHOST, c"c".into());
    let expected = [0xac, 2, 3, 0, 0, 0x80, 0x3f, 1, b'a', 1, 1, b'b', 1, 7, 127, 0, 0, 1, 1, b'c'];
    let mut bytes = Vec::new();
    save_serde(&value, &mut bytes).unwrap();
    assert_eq!(bytes, expected);
    assert_eq!(load_serde::<Mixed>(&expected).unwrap(), value);
}

/// Whether the value saves. If it does, it must load.
fn round_trips<T: Serialize + DeserializeOwned>(value: &T) -> bool {
    let mut bytes = Vec::new();
    save_serde(value, &mut bytes).inspect(|()| _ = load_serde::<T>(&bytes).unwrap()).is_ok()
}

#[test]
fn saving_and_loading_stop_at_the_same_depth() {
    type Nest = fn(Tree) -> Tree;
    let ways: [(&[u8], Nest); 6] = [
        (&[1], |tree| Tree::Boxed(tree.into())),
        (&[2, 1], |tree| Tree::List(vec![tree])),
        (&[3, 1, 7], |tree| Tree::Map([(7, tree)].into())),
        (&[4, 1], |tree| Tree::Optional { next: Some(tree.into()) }),
        (&[9, 7], |tree| Tree::Pair(7, tree.into())),
        (&[10, 7], |tree| Tree::Record(Record { next: (7, tree.into()) })),
    ];
    for (step, nest) in ways {
        let mut tree = Tree::Chain(Chain(Some(Chain(None).into())));
        for steps in 0..300 {
            let loads = load_serde::<Tree>(&[&step.repeat(steps)[..], &[5, 1, 0]].concat()).is_ok();
            assert_eq!(round_trips(&tree), loads, "{step:?} {steps}");
            tree = nest(tree);
        }
    }
}

#[test]
fn a_value_that_would_not_load_is_not_saved() {
    let mut server = Server::new(&Trees);
    for _ in 1..256 {
        assert_eq!(server.call(["DEEPEN", "key"]), "OK");
    }
    server.reload(&Trees);
    assert_eq!(server.call(["DEEPEN", "key"]), "OK");
    let Value::Error(error) = server.call(["RESAVE", "key"]) else { panic!("it was saved") };
    assert!(error.text().ends_with(b"it is nested more than 256 deep"), "{error}");
}

#[test]
fn items_that_take_no_bytes_are_bounded() {
    for variant in [7, 8] {
        assert_eq!(
            resave(&[&[variant][..], &[0xff; 8], &[0x7f]].concat()),
            "ERR can't load this tree----- value: it has more than 1048576 empty items"
        );
    }
    let most = 1 << 20;
    assert!(round_trips(&vec![(); most]));
    assert!(!round_trips(&vec![(); most + 1]));
    assert!(!round_trips(&vec![vec![((), ()); most / 2 + 1]; 2]));
    assert!(round_trips(&vec![(0u8, ()); most + 1]));
}
