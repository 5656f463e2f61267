//! `COMMAND DOCS`, from which `redis-cli` builds its hints and its help.

use tenon_core::command::Registry;
use tenon_core::prelude::*;

use super::description::add_names;
use super::grammar::{self, Argument, Kind};
use super::{named, subcommands};

/// The groups that Redis's manual has other names for.
const MANUAL_GROUPS: &[(&str, &str)] = &[
    ("strings", "string"),
    ("lists", "list"),
    ("hashes", "hash"),
    ("sets", "set"),
    ("zsets", "sorted-set"),
    ("streams", "stream"),
    ("bitmaps", "bitmap"),
    ("keys", "generic"),
    ("tracking", "connection"),
    ("acl", "server"),
    ("latency", "server"),
    ("modules", "server"),
    ("monitor", "server"),
    ("persistence", "server"),
    ("replication", "server"),
    ("slowlog", "server"),
];

/// The names by which a spec's syntax means a key.
const KEY_NAMES: [&str; 9] =
    ["key", "key1", "key2", "newkey", "source", "destination", "src", "dst", "destkey"];

pub(super) fn docs(cx: &mut Context, args: Args) -> Result {
    let registry = cx.registry();
    document_all(cx.reply, registry, named(registry, args).into_iter().flatten().collect());
    Ok(())
}

fn document_all(reply: &mut Reply, registry: &Registry, commands: Vec<&Command>) {
    reply.map(commands.len());
    commands.into_iter().for_each(|command| document(reply.add(&command.label), registry, command));
}

fn document(reply: &mut Reply, registry: &Registry, command: &Command) {
    let group =
        MANUAL_GROUPS.iter().find(|(ours, _)| *ours == command.group).map_or(command.group, |pair| pair.1);
    let arguments = grammar::parse(command.syntax).unwrap_or_default();
    let subcommands = subcommands(registry, command);
    reply.map(2 + usize::from(!arguments.is_empty()) + usize::from(!subcommands.is_empty()));
    reply.add("summary").add(command.summary).add("group").add(group);
    if !arguments.is_empty() {
        let mut keys = KeyCounter { seen: 0, specs: command.key_specs.len() };
        add_arguments(reply.add("arguments"), &arguments, &mut keys);
    }
    if !subcommands.is_empty() {
        document_all(reply.add("subcommands"), registry, subcommands);
    }
}

/// Pairs the keys in a spec's syntax with its key specifications, in order. The last takes any that are left.
struct KeyCounter {
    seen: usize,
    specs: usize,
}

impl KeyCounter {
    fn spec_of(&mut self, name: &str) -> Option<usize> {
        let last = self.specs.checked_sub(1).filter(|_| KEY_NAMES.contains(&name))?;
        self.seen += 1;
        Some(last.min(self.seen - 1))
    }
}

fn add_arguments(reply: &mut Reply, arguments: &[Argument], keys: &mut KeyCounter) {
    reply.array(arguments.len());
    arguments.iter().for_each(|argument| add_argument(reply, argument, keys));
}

fn add_argument(reply: &mut Reply, argument: &Argument, keys: &mut KeyCounter) {
    let name = argument.name();
    let spec = if let Kind::Value(name) = argument.kind { keys.spec_of(name) } else { None };
    let (kind, parts) = match &argument.kind {
        Kind::Value(_) if spec.is_some() => ("key", None),
        Kind::Value(_) => ("string", None),
        Kind::Keyword => ("pure-token", None),
        Kind::Block(parts) => ("block", Some(parts)),
        Kind::OneOf(parts) => ("oneof", Some(parts)),
    };
    let flags = [
        ("optional", argument.optional),
        ("multiple", argument.multiple),
        ("multiple_token", argument.multiple_token),
    ];
    let flags: Vec<_> = flags.into_iter().filter_map(|(flag, set)| set.then_some(flag)).collect();

    reply.map(
        3 + usize::from(spec.is_some())
            + usize::from(argument.token.is_some())
            + usize::from(!flags.is_empty()),
    );
    reply.add("name").add(&name).add("type").add(kind);
    if let Some(spec) = spec {
        reply.add("key_spec_index").add(spec);
    }
    if let Some(token) = argument.token {
        reply.add("token").add(token);
    }
    if !flags.is_empty() {
        add_names(reply.add("flags"), flags.into_iter());
    }
    match parts {
        Some(parts) => add_arguments(reply.add("arguments"), parts, keys),
        None => _ = reply.add("display_text").add(&name),
    }
}

#[cfg(test)]
mod tests {
    use tenon_core::command::Catalog;

    use super::*;

    #[test]
    fn every_spec_has_a_summary_and_a_syntax_that_parses() {
        for command in Catalog::registered().registry().commands() {
            assert!(command.summary.ends_with('.'), "{} needs a summary", command.label);
            assert!(grammar::parse(command.syntax).is_some(), "{}: {}", command.label, command.syntax);
        }
    }
}
