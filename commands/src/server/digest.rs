//! Fingerprints of data, by which tests compare two keys or two servers of the same build.
//!
//! They depend on content and not on encoding. They have the width of Redis's digests, but not their values.

use std::hash::{DefaultHasher, Hash, Hasher};

use tenon_core::codec::{self, Dialect};
use tenon_core::keyspace::Keyspace;
use tenon_core::object::stream::{Id, Producers, Stream, Window};
use tenon_core::object::{Collection, ValueRef};
use tenon_core::prelude::*;
use tenon_core::time::Millis;

pub(super) fn digest(cx: &mut Context, _: Args) -> Result {
    let mut digest = 0;
    for index in 0..cx.db.database_stats().count() {
        cx.db.in_database(index, |db| {
            let names: Vec<_> = db.keys().map(|found| found.key.to_vec()).collect();
            names.iter().try_for_each(|name| {
                of_key(db, Key::new(name))
                    .map(|value| digest ^= value.map_or(0, |value| hash((index, name, value))))
            })
        })?;
    }
    cx.reply.send(spell(digest))
}

pub(super) fn digest_value(cx: &mut Context, args: Args) -> Result {
    cx.reply.array(args.len());
    args.keys().try_for_each(|key| cx.reply.send(spell(of_key(cx.db, key)?.unwrap_or(0))))
}

/// Covers whether the key expires but not when, on which two servers' clocks would disagree.
fn of_key(db: &mut Keyspace, key: Key) -> Result<Option<u64>> {
    let (now, horizon) = (db.now(), db.horizon());
    let Some((info, value)) = db.peek(key).zip(db.peek_value(key)?) else { return Ok(None) };
    let content = match value {
        ValueRef::String(bytes) => hash(bytes),
        ValueRef::List(list) => {
            let mut digest = 0;
            list.for_each(0..list.len(), |element| digest = hash((digest, element.text().as_ref())));
            digest
        }
        ValueRef::Set(set) => unordered(set.iter().map(|member| hash(member.text().as_ref()))),
        ValueRef::SortedSet(set) => unordered(set.iter().map(|(member, score)| (member, score.to_bits()))),
        ValueRef::Hash(fields) => {
            let mut live = fields.fields().filter(|field| !field.is_expired(horizon)).peekable();
            if live.peek().is_none() {
                return Ok(None);
            }
            unordered(live.map(|field| (field.name, field.value, field.deadline.is_some())))
        }
        ValueRef::Stream(stream) => of_stream(stream, now),
        value @ ValueRef::Opaque(_) => hash(codec::dump_for_client(value, false, Dialect::Redis)?),
    };
    Ok(Some(hash((info.kind.name(), info.deadline.is_some(), content))))
}

/// Leaves out what each server notes for itself: when consumers were seen and active, and the producers' statistics.
fn of_stream(stream: &Stream, now: Millis) -> u64 {
    let entries = stream.log().after(Id::ZERO).map(|entry| (entry.id, Vec::from_iter(entry.fields())));
    let groups = stream.groups().map(|(name, group)| {
        let pending = unordered(group.pending().map(|(id, pending)| (id, pending.owner(), pending.delivery)));
        let consumers = unordered(group.consumers().map(|(name, _)| name));
        (name, group.cursor(), pending, consumers, Vec::from_iter(group.released()))
    });
    let window = stream.producers().map_or(Window::DEFAULT, Producers::window);
    let tokens = unordered(stream.producers().into_iter().flat_map(|producers| producers.live_tokens(now)));
    hash((stream.log().tally(), unordered(entries), unordered(groups), window, tokens))
}

fn unordered(items: impl Iterator<Item: Hash>) -> u64 {
    items.fold(0, |digest, item| digest ^ hash(item))
}

fn hash(item: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    item.hash(&mut hasher);
    hasher.finish()
}

fn spell(digest: u64) -> Status<String> {
    Status(format!("{digest:040x}"))
}
