//! A type that serde saves, and the payloads that a client can forge for it.

use std::collections::BTreeMap;
use std::io;
use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};
use tenon_plugin::prelude::*;
use tenon_plugin::save_serde;
use tenon_plugin_test::Server;

const TOO_DEEP: &str = "ERR can't load this tree----- value: it is nested more than 256 deep";

#[derive(Serialize, Deserialize)]
enum Tree {
    Leaf,
    Boxed(Box<Tree>),
    List(Vec<Tree>),
    Map(BTreeMap<u8, Tree>),
    Optional { next: Option<Box<Tree>> },
    Chain(Chain),
    Scalars((), bool, char, i128, u64, f64, String, Ipv4Addr),
}

/// It nests with no enum between its levels.
#[derive(Serialize, Deserialize)]
struct Chain(Option<Box<Chain>>);

impl DataType for Tree {
    const NAME: &'static str = "tree-----";
    const VERSION: u16 = 1;

    tenon_plugin::serde_encoding!();

    fn heap_size(&self) -> usize {
        0
    }
}

/// `RESAVE key` loads a tree, and replies with what it saves as.
struct Trees;

impl CommandTable for Trees {
    fn group(&self) -> &'static str {
        "trees"
    }

    fn commands(&self) -> Vec<Command> {
        vec![Command::read("RESAVE", |cx, mut args| cx.reply.send(cx.db.read(args.key()?)?.map(saved)))]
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

fn saved(tree: &Tree) -> Vec<u8> {
    let mut bytes = Vec::new();
    save_serde(tree, &mut bytes).unwrap();
    bytes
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
    let bytes = saved(&scalars);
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
