//! A spec as `COMMAND INFO` spells it.

use tenon_core::command::{KeyPositions, KeySpec, Registry};
use tenon_core::prelude::*;

use super::subcommands;

/// Redis names two flags after the observers that treat them specially.
fn flag_name((name, flag): (&str, Flags)) -> String {
    match flag {
        Flags::WRAPPER => "skip_slowlog".into(),
        Flags::DELEGATES => "skip_monitor".into(),
        _ => name.to_ascii_lowercase(),
    }
}

pub(super) fn describe(reply: &mut Reply, registry: &Registry, command: &Command) {
    let (range, movable) = simple_key_range(command);
    let flags = (command.flags - Flags::OPAQUE - Flags::MAY_REPLICATE - Flags::FROM_PRIMARY).iter_names();
    let flags = flags.map(flag_name).chain(movable.then(|| "movablekeys".into()));
    reply.array(10).add(&command.label).add(command.arity);
    add_names(reply, flags);
    reply.add(range.0).add(range.1 as i64).add(range.2);
    add_names(
        reply,
        command.categories.iter_names().map(|(name, _)| format!("@{}", name.to_ascii_lowercase())),
    );
    reply.set(command.tips.spelt().count());
    for tip in command.tips.spelt() {
        reply.add(tip);
    }
    reply.set(command.key_specs.len());
    command.key_specs.iter().for_each(|spec| describe_keys(reply, spec));

    let subcommands = subcommands(registry, command);
    if command.subcommands.is_empty() {
        reply.set(0)
    } else {
        reply.array(subcommands.len())
    };
    subcommands.into_iter().for_each(|subcommand| describe(reply, registry, subcommand));
}

/// The first key, last key and step that older clients go by, and whether any key lies outside them.
fn simple_key_range(command: &Command) -> ((usize, isize, usize), bool) {
    let (mut range, mut movable) = (command.usual_key.map(|at| (at, at as isize, 1)), false);
    for spec in &command.key_specs {
        match (range, spec.positions) {
            (None, KeyPositions::Range { first, last, step }) => range = Some((first, last, step)),
            (Some((start, end, 1)), KeyPositions::Range { first, last, step: 1 })
                if end + 1 == first as isize =>
            {
                range = Some((start, last, 1));
            }
            _ => movable = true,
        }
    }
    (range.unwrap_or_default(), movable)
}

fn describe_keys(reply: &mut Reply, spec: &KeySpec) {
    add_access(reply.map(3).add("flags"), spec.access);
    match spec.positions {
        KeyPositions::Range { first, last, step } => {
            let last = if last < 0 { last } else { last - first as isize };
            add_stage(reply, "begin_search", "index", &[("index", first as i64)]);
            add_stage(
                reply,
                "find_keys",
                "range",
                &[("lastkey", last as i64), ("keystep", step as i64), ("limit", 0)],
            );
        }
        KeyPositions::Counted(position) | KeyPositions::CountedPairs(position) => {
            let step = if matches!(spec.positions, KeyPositions::Counted(_)) { 1 } else { 2 };
            add_stage(reply, "begin_search", "index", &[("index", position as i64)]);
            add_stage(reply, "find_keys", "keynum", &[("keynumidx", 0), ("firstkey", 1), ("keystep", step)]);
        }
        KeyPositions::HalfAfter { keyword, earliest, .. } => {
            reply.add("begin_search").map(2).add("type").add("keyword").add("spec").map(2);
            reply.add("keyword").add(keyword).add("startfrom").add(earliest);
            add_stage(reply, "find_keys", "range", &[("lastkey", -1), ("keystep", 1), ("limit", 2)]);
        }
        KeyPositions::Found(_) => {
            add_stage(reply, "begin_search", "unknown", &[]);
            add_stage(reply, "find_keys", "unknown", &[]);
        }
    }
}

/// Writes one of the two stages by which a client finds keys: where to begin, or how to go on from there.
fn add_stage(reply: &mut Reply, name: &str, kind: &str, fields: &[(&str, i64)]) {
    reply.add(name).map(2).add("type").add(kind).add("spec").map(fields.len());
    for &(field, value) in fields.iter() {
        reply.add(field).add(value);
    }
}

/// Redis spells the two-letter flags in upper case, and the others in lower.
pub(super) fn add_access(reply: &mut Reply, access: Access) {
    let spell = |name: &str| if name.len() == 2 { name.into() } else { name.to_ascii_lowercase() };
    add_names(reply, access.iter_names().map(|(name, _)| spell(name)));
}

pub(super) fn add_names(reply: &mut Reply, names: impl Iterator<Item: AsRef<[u8]>>) {
    let header = reply.defer();
    let count = names.map(|name| _ = reply.add(Status(name))).count();
    reply.resolve(header, Reply::set, count);
}
