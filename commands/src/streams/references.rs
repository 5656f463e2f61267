//! `XDELEX` and `XACKDEL`: removals that say what becomes of the groups' references to an entry.

use std::collections::BTreeSet;

use tenon_core::keyspace::{KeyEvent, Write};
use tenon_core::object::stream::{Group, Id, Stream};
use tenon_core::prelude::*;
use tenon_core::propagation::Propagation;

use super::ids;
use super::visit::MAX_BATCH;

/// The replies for one ID.
const UNKNOWN: i64 = -1;
const REMOVED: i64 = 1;
const REFERENCED: i64 = 2;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum References {
    /// A removed entry stays pending.
    Keep,
    /// It is pending no more.
    Delete,
    /// An entry is removed only once every group has read and acknowledged it.
    Respect,
}

impl References {
    /// Reads the next option if it is the first of these, and says whether it was.
    pub(super) fn read(args: &mut Args, found: &mut Option<Self>) -> bool {
        if found.is_some() {
            return false;
        }
        *found = args.option(&[("KEEPREF", Self::Keep), ("DELREF", Self::Delete), ("ACKED", Self::Respect)]);
        found.is_some()
    }
}

/// Entries that are to be pending no more, by the names of their groups.
#[derive(Default)]
pub(super) struct Acknowledged(Vec<(Vec<u8>, Vec<Id>)>);

impl Acknowledged {
    pub(super) fn choose(stream: &Stream, choose: impl Fn(&Group) -> Vec<Id>) -> Self {
        let chosen = stream.groups().map(|(name, group)| (name, choose(group)));
        Self(chosen.filter(|(_, ids)| !ids.is_empty()).map(|(name, ids)| (name.to_vec(), ids)).collect())
    }

    pub(super) fn apply(&self, stream: &mut Write<'_, Stream>) {
        for (name, ids) in &self.0 {
            stream.edit_group(name, |group| ids.iter().for_each(|&id| _ = group.acknowledge(id)));
        }
    }

    pub(super) fn propagate(&self, propagation: &mut Propagation, key: Key<'_>) {
        for (name, ids) in &self.0 {
            propagate_for_each(propagation, &[b"XACK", key.bytes(), name], ids);
        }
    }
}

pub(super) fn propagate_removal(propagation: &mut Propagation, key: Key<'_>, ids: &[Id]) {
    propagate_for_each(propagation, &[b"XDEL", key.bytes()], ids);
}

fn propagate_for_each(propagation: &mut Propagation, start: &[&[u8]], ids: &[Id]) {
    for batch in ids.chunks(MAX_BATCH) {
        propagation.rewrite(|command| command.words(start).words(batch.iter().map(|id| id.text())));
    }
}

pub(super) fn xdelex(cx: &mut Context, mut args: Args) -> Result {
    remove(cx, args.key()?, None, args)
}

pub(super) fn xackdel(cx: &mut Context, mut args: Args) -> Result {
    let (key, group) = (args.key()?, args.bytes()?);
    // Unlike XDELEX, it counts as a hit or a miss.
    cx.db.read::<Stream>(key)?;
    remove(cx, key, Some(group), args)
}

/// With a `group`, only what is pending there is removed, after it has been acknowledged.
fn remove(cx: &mut Context, key: Key<'_>, group: Option<&[u8]>, args: Args) -> Result {
    let stream = cx.db.write::<Stream>(key, KeyEvent::UNNAMED)?;
    let (references, words) = parse(args)?;
    let Some(mut stream) = stream.filter(|stream| group.is_none_or(|name| stream.group(name).is_some()))
    else {
        cx.reply.array(words.len());
        words.for_each(|_| _ = cx.reply.add(UNKNOWN));
        return Ok(());
    };
    let ids: Vec<_> = ids::all_exact(words)?.collect();
    let (mut chosen, propagation) = (BTreeSet::from_iter(ids.iter().copied()), &mut cx.server.propagation);
    if let Some(name) = group {
        stream.edit_group(name, |group| chosen.retain(|&id| group.acknowledge(id)));
        propagate_for_each(propagation, &[b"XACK", key.bytes(), name], &Vec::from_iter(chosen.clone()));
    }
    let mut referenced = BTreeSet::new();
    match references {
        References::Keep => {}
        References::Delete => {
            let acknowledged = Acknowledged::choose(&stream, |group| group.pending_among(&chosen));
            acknowledged.apply(&mut stream);
            acknowledged.propagate(propagation, key);
        }
        References::Respect => {
            let read = stream.read_by_all();
            referenced.extend(chosen.iter().copied().filter(|&id| id > read));
            referenced.extend(stream.groups().flat_map(|(_, group)| group.pending_among(&chosen)));
        }
    }
    drop(stream);

    let (mut stream, mut removed) = (cx.db.write_or_create::<Stream>(key, "xdel")?, Vec::new());
    cx.reply.array(ids.len());
    for id in ids {
        // An ID that is given twice has been acknowledged by its second turn.
        cx.reply.add(if group.is_some() && !chosen.remove(&id) {
            UNKNOWN
        } else if referenced.contains(&id) {
            REFERENCED
        } else if stream.remove(id) {
            removed.push(id);
            REMOVED
        } else if group.is_some() {
            REMOVED
        } else {
            UNKNOWN
        });
    }
    propagate_removal(propagation, key, &removed);
    Ok(())
}

/// Reads `IDS count id [id ...]`, with an option before or after it.
fn parse(mut args: Args<'_>) -> Result<(References, Args<'_>)> {
    const MISCOUNTED: Error = Error::fixed("ERR The `numids` parameter must match the number of arguments");
    let (mut references, mut words) = (None, None);
    while !args.is_empty() {
        if args.len() >= 2 && args.flag("IDS") {
            let count = args.count_from(1, Error::fixed("ERR Number of IDs must be a positive integer"))?;
            words = Some(args.split_off(count).or(Err(MISCOUNTED))?);
        } else if !References::read(&mut args, &mut references) {
            return Err(Error::SYNTAX);
        }
    }
    Ok((references.unwrap_or(References::Keep), words.ok_or(Error::fixed("ERR IDS option is required"))?))
}
