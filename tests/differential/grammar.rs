//! The commands and their arguments, as `COMMAND DOCS` describes them. A new command is tested without a change here.

use std::collections::BTreeSet;

use fastrand::Rng;
use tenon_testkit::{Server, Value};

use crate::hazards::has;
use crate::words::{Command, Word, Words};

/// What can't be compared on shared servers. The suite tests each of these by itself.
const LEFT_OUT: [&str; 6] = [
    // They end, hold up or take over a connection or the server.
    "SHUTDOWN|QUIT|MONITOR|CLIENT KILL|CLIENT PAUSE|CLIENT REPLY|SCRIPT DEBUG",
    // They connect elsewhere, or make a replica.
    "MIGRATE|REPLICAOF|SLAVEOF|FAILOVER|SYNC|PSYNC|REPLCONF",
    // They write files in their own time.
    "SAVE|BGSAVE|BGREWRITEAOF",
    // They concern what one make of server has inside.
    "DEBUG|MODULE|PFSELFTEST|LOLWUT|HOTKEYS|CLIENT IMPORT-SOURCE",
    // Outside a cluster they only refuse, and only Valkey has them, which words a script's errors otherwise.
    "CLUSTER FLUSHSLOT|CLUSTER MIGRATESLOTS|CLUSTER GETSLOTMIGRATIONS|CLUSTER CANCELSLOTMIGRATIONS",
    // This option names a client, whose id differs.
    "REDIRECT",
];

/// Commands, and options of commands, that only Valkey has. An episode ends at the first that works.
const VALKEYS_OWN: &str = "DELIFEQ|COMMANDLOG|SCRIPT SHOW|CLIENT CAPA|ZSCAN NOSCORES|HSETEX NX|HSETEX XX|\
    GEOSEARCH BYPOLYGON|GEOSEARCHSTORE BYPOLYGON";

pub fn is_among(name: &str, names: &str) -> bool {
    names.split('|').any(|known| known == name)
}

/// Whether Valkey is the only peer that may take this command.
pub fn needs_valkey(command: &[Word]) -> bool {
    VALKEYS_OWN.split('|').chain(["CLIENT LIST"]).any(|own| own.split(' ').all(|word| has(command, word)))
}

fn is_left_out(name: &str, with_valkeys: bool) -> bool {
    LEFT_OUT.iter().any(|names| is_among(name, names)) || !with_valkeys && is_among(name, VALKEYS_OWN)
}

pub struct Grammar {
    pub forms: Vec<Form>,
}

pub struct Form {
    /// Such as `XINFO STREAM`.
    pub name: String,
    pub group: String,
    arguments: Vec<Argument>,
    /// Every keyword among the arguments.
    pub options: Vec<String>,
}

struct Argument {
    name: String,
    kind: String,
    token: Option<String>,
    flags: Vec<String>,
    parts: Vec<Argument>,
}

/// A command, and one of its options or nothing.
pub type Feature = (String, String);

impl Grammar {
    pub fn read(server: &Server, with_valkeys: bool) -> Self {
        let mut forms = Vec::new();
        add_forms(&server.connect().unwrap().call(&["COMMAND", "DOCS"]).unwrap(), with_valkeys, &mut forms);
        forms.sort_by(|a, b| a.name.cmp(&b.name));
        Self { forms }
    }

    pub fn find(&self, name: &str) -> Option<&Form> {
        Some(&self.forms[self.forms.binary_search_by(|form| form.name.as_str().cmp(name)).ok()?])
    }

    pub fn features(&self) -> BTreeSet<Feature> {
        let of = |form: &Form| {
            Vec::from_iter(
                form.options.iter().cloned().chain([String::new()]).map(|option| (form.name.clone(), option)),
            )
        };
        self.forms.iter().flat_map(of).collect()
    }
}

fn field<'a>(map: &'a Value, name: &str) -> Option<&'a Value> {
    map.as_slice()?.chunks(2).find(|pair| pair[0].as_str() == Some(name)).map(|pair| &pair[1])
}

fn text(map: &Value, name: &str) -> Option<String> {
    Some(field(map, name)?.as_str()?.into())
}

fn items<'a>(map: &'a Value, name: &str) -> &'a [Value] {
    field(map, name).and_then(Value::as_slice).unwrap_or_default()
}

fn add_forms(docs: &Value, with_valkeys: bool, forms: &mut Vec<Form>) {
    for [name, doc] in docs.as_slice().unwrap().as_chunks().0 {
        let name = name.as_str().unwrap().to_uppercase().replace('|', " ");
        if is_left_out(&name, with_valkeys) {
            continue;
        }
        if let Some(subcommands) = field(doc, "subcommands") {
            add_forms(subcommands, with_valkeys, forms);
            continue;
        }
        let mut options = Vec::new();
        let is_omitted = |token: &str| {
            // Valkey's filters would match a client by what differs between servers.
            name == "CLIENT LIST"
                && token != "TYPE"
                && token != "ID"
                && !is_among(token, "NORMAL|MASTER|REPLICA|PUBSUB")
                || [token, &format!("{name} {token}")].iter().any(|name| is_left_out(name, with_valkeys))
        };
        let arguments = read_arguments(doc, &is_omitted, &mut options);
        forms.push(Form { name, group: text(doc, "group").unwrap(), arguments, options });
    }
}

fn read_arguments(
    doc: &Value,
    is_omitted: &dyn Fn(&str) -> bool,
    options: &mut Vec<String>,
) -> Vec<Argument> {
    let read = |doc| {
        let token = text(doc, "token");
        if token.as_deref().is_some_and(is_omitted) {
            return None;
        }
        options.extend(token.clone());
        let flags = items(doc, "flags").iter().map(|flag| flag.as_str().unwrap().into()).collect();
        let parts = read_arguments(doc, is_omitted, options);
        Some(Argument { name: text(doc, "name")?, kind: text(doc, "type")?, token, flags, parts })
    };
    items(doc, "arguments").iter().filter_map(read).collect()
}

impl Form {
    /// A command that follows the syntax. Its values may still be wrong.
    pub fn spell(&self, words: &mut Words) -> Command {
        let command = self.name.split(' ').map(Word::from).collect();
        let keys = words.rng.usize(1..=3);
        let mut spelling = Spelling { form: self, command, keys, is_counted: false, words };
        self.arguments.iter().for_each(|argument| spelling.add(argument));
        spelling.command
    }
}

struct Spelling<'a> {
    form: &'a Form,
    words: &'a mut Words,
    command: Command,
    /// How many there are in a list of keys, and in any list that must match it.
    keys: usize,
    /// The lists that follow have had their length stated.
    is_counted: bool,
}

impl Spelling<'_> {
    fn add(&mut self, argument: &Argument) {
        let has = |flag| argument.flags.iter().any(|own| own == flag);
        let is_counted = self.is_counted && has("multiple");
        let follows_keys = argument.kind == "key"
            || is_counted
            || argument.name == "weight"
            || argument.name == "id" && self.form.name.starts_with("XREAD");
        let rng = &mut self.words.rng;
        let times = match () {
            () if has("optional") && argument.kind != "key" && rng.u8(..5) < 3 => 0,
            () if !has("multiple") => 1,
            () if follows_keys => self.keys,
            () => repetitions(rng),
        };
        for time in 0..times {
            if time == 0 || has("multiple_token") {
                self.command.extend(argument.token.as_deref().map(Word::from));
            }
            match &argument.kind[..] {
                "pure-token" => {}
                "block" => argument.parts.iter().for_each(|part| self.add(part)),
                "oneof" if argument.parts.is_empty() => {}
                "oneof" => {
                    let choice = self.words.rng.usize(..argument.parts.len());
                    self.add(&argument.parts[choice]);
                }
                _ if is_among(&argument.name, "numkeys|numfields|numids|num-vertices") => {
                    self.is_counted |= argument.name != "numkeys" || self.form.name == "MSETEX";
                    self.command.push(self.keys.to_string().into());
                }
                "key" => self.command.push(self.words.key(&self.form.group)),
                _ => self.command.push(self.words.value(self.form, &argument.name)),
            }
        }
    }
}

/// Now and then enough to cross the default thresholds.
fn repetitions(rng: &mut Rng) -> usize {
    match rng.u16(..400) {
        0 => rng.usize(100..600),
        1..40 => rng.usize(4..12),
        _ => rng.usize(1..=3),
    }
}
