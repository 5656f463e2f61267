//! `COMMAND` describes every command of Redis 8.8 and Valkey 9.1 as they do, since proxies and clients route by it.

use std::collections::{BTreeMap, BTreeSet};

use tenon_core::command::{Catalog, Flags, Reveals};
use tenon_testkit::{Peer, Server, Value};

use crate::driving::{run, words};
use crate::tenon;

/// What `COMMAND` says of each command and subcommand, by its name and the aspect.
type Table = BTreeMap<String, BTreeMap<&'static str, String>>;

fn table(server: &Server) -> Table {
    let mut table = Table::new();
    let mut rows = run(&mut server.connect().unwrap(), "COMMAND").as_slice().unwrap().to_vec();
    while let Some(row) = rows.pop() {
        let Some([name, arity, flags, first, last, step, categories, tips, specs, subcommands]) =
            row.as_slice()
        else {
            panic!("{row}")
        };
        let aspects = [
            ("arity", arity.to_string()),
            ("flags", sorted(flags)),
            ("key positions", format!("{first} {last} {step}")),
            ("categories", sorted(categories)),
            ("tips", sorted(tips)),
            ("key specs", Vec::from_iter(specs.as_slice().unwrap().iter().map(without_notes)).join(", ")),
        ];
        table.insert(name.as_str().unwrap().to_uppercase().replace('|', " "), aspects.into());
        rows.extend_from_slice(subcommands.as_slice().unwrap());
    }
    table
}

fn sorted(words: &Value) -> String {
    let words: BTreeSet<_> = words.as_slice().unwrap().iter().map(|word| word.as_str().unwrap()).collect();
    Vec::from_iter(words).join(" ")
}

/// Notes are prose.
fn without_notes(spec: &Value) -> String {
    let fields = spec.as_slice().unwrap().chunks(2).filter(|field| field[0].as_str() != Some("notes"));
    Vec::from_iter(fields.map(|field| flat(&field[1]))).join(" ")
}

fn flat(value: &Value) -> String {
    value
        .as_slice()
        .map_or_else(|| value.to_string(), |items| Vec::from_iter(items.iter().map(flat)).join(" "))
}

/// The commands and aspects in the first two columns of the manual's table.
fn documented_exceptions() -> BTreeSet<(String, String)> {
    let page = include_str!("../../docs/compatibility.md");
    let section = page.split("\n## ").find(|section| section.starts_with("The command table")).unwrap();
    let mut exceptions = BTreeSet::new();
    for row in section.lines().filter(|line| line.starts_with("| `")) {
        let cells = Vec::from_iter(row.split('|').map(str::trim));
        for name in cells[1].split('`').skip(1).step_by(2) {
            exceptions.extend(cells[2].split(", ").map(|aspect| (name.into(), aspect.into())));
        }
    }
    exceptions
}

#[test]
#[ignore = "needs the peers"]
fn every_difference_from_redis_is_in_the_manual() {
    let (ours, mut theirs) = (table(&tenon(&[])), table(&Peer::Valkey9.start(&[]).unwrap()));
    // Where the forks disagree, Redis wins.
    theirs.extend(table(&Peer::Redis88.start(&[]).unwrap()));
    assert!(theirs.len() > 350, "{}", theirs.len());
    let (mut exceptions, mut surprises) = (documented_exceptions(), Vec::new());
    let mut differ = |name: &str, aspect: &str, detail: String| {
        if !exceptions.remove(&(name.into(), aspect.into())) {
            surprises.push(format!("{name}: {aspect}{detail}"));
        }
    };
    for (name, expected) in &theirs {
        let Some(actual) = ours.get(name) else {
            differ(name, "absent", String::new());
            continue;
        };
        for (aspect, expected) in expected.iter().filter(|(aspect, expected)| actual[**aspect] != **expected)
        {
            differ(name, aspect, format!("\n    ours: {}\n  theirs: {expected}", actual[aspect]));
        }
    }
    ours.keys()
        .filter(|name| !theirs.contains_key(*name))
        .for_each(|name| differ(name, "added", String::new()));
    assert!(surprises.is_empty(), "{}", surprises.join("\n"));
    assert_eq!(exceptions, BTreeSet::new(), "these are no differences");
}

#[test]
#[ignore = "needs the peers"]
fn keys_that_move_are_found_where_redis_finds_them() {
    let servers = [tenon(&[]), Peer::Redis88.start(&[]).unwrap()];
    let mut clients = servers.each_ref().map(|server| server.connect().unwrap());
    for command in [
        "SORT a BY b GET c STORE d",
        "SORT a LIMIT 0 1 STORE d STORE e",
        "SORT_RO a BY STORE",
        "MIGRATE host 1 a 0 1",
        "MIGRATE host 1  0 1 AUTH2 user KEYS KEYS a b",
        "GEORADIUS a 1 1 1 km STOREDIST b",
        "GEORADIUSBYMEMBER a m 1 km STORE b",
        "XREAD COUNT 1 STREAMS a b 0 0",
        "XREADGROUP GROUP g c STREAMS a b > >",
        "ZUNIONSTORE a 2 b c WEIGHTS 1 2",
        "BLMPOP 0 2 a b LEFT",
        "EVAL script 2 a b c",
        "EVAL script 0",
        "SET a b GET",
        "MSETEX 2 a 1 b 2 EX 9",
        "BITFIELD a GET u8 0",
        "BITFIELD a SET u8 0 1",
        "OBJECT ENCODING a",
        "PING",
    ] {
        for question in ["GETKEYS", "GETKEYSANDFLAGS"] {
            let request = format!("COMMAND {question} {command}");
            let [ours, theirs] = clients.each_mut().map(|client| client.call(&words(&request)).unwrap());
            assert_eq!(ours, theirs, "{request}");
        }
    }
}

/// A command that says it reveals less than it does would show a write that a crash can still undo.
#[test]
#[cfg_attr(not(feature = "scripting"), ignore = "the lists are those of a build with Lua")]
fn only_commands_that_read_no_key_wait_for_less_than_the_data() {
    let registry = Catalog::registered().registry();
    let revealing = |wanted| {
        let commands = registry.commands().iter().filter(|command| command.reveals == wanted);
        Vec::from_iter(BTreeSet::from_iter(commands.map(|command| &command.label[..]))).join(" ")
    };
    assert_eq!(
        revealing(Reveals::Nothing),
        "asking auth discard echo hello lastsave multi ping publish quit readonly readwrite reset role select \
         spublish time unwatch watch"
    );
    assert_eq!(
        revealing(Reveals::ModuleData),
        "acl|cat acl|genpass acl|whoami client|caching client|capa client|getname client|getredir client|id \
         client|import-source client|info client|no-touch client|reply client|setinfo client|setname client|tracking client|trackinginfo eval evalsha \
         exec fcall function|dump function|kill function|list function|stats psubscribe punsubscribe script|debug \
         script|exists script|flush script|kill script|load script|show ssubscribe subscribe sunsubscribe \
         unsubscribe waitaof"
    );
    for command in registry.commands() {
        let uses_data = command.flags.intersects(Flags::READONLY | Flags::WRITE);
        assert_eq!(command.reveals == Reveals::Keys, uses_data, "{}", command.label);
    }
}
