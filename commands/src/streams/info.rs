//! `XINFO`: descriptions of a stream, its groups and their consumers.

use tenon_core::keyspace::Keyspace;
use tenon_core::object::stream::{Consumer, Group, Id, Log, Producers, Stream};
use tenon_core::prelude::*;
use tenon_core::time::Millis;

use super::groups::no_group;
use super::producers;
use super::reply::{Spelt, add_all, add_entry};

/// How many items `FULL` shows of each list, unless it is told otherwise.
const DEFAULT_COUNT: usize = 10;

pub(super) fn stream(cx: &mut Context, mut args: Args) -> Result {
    let (now, window) = (cx.db.now(), producers::default_window(cx));
    let stream = existing(cx.db, args.key()?)?;
    let (log, tally, full) = (stream.log(), stream.log().tally(), full_count(args)?);
    let reply = cx.reply.map(if full.is_some() { 15 } else { 16 }).add("length").add(log.len());
    // Client libraries insist on both fields. The index has no nodes but those that hold entries.
    reply.add("radix-tree-keys").add(log.node_count()).add("radix-tree-nodes").add(log.node_count());
    reply.add("last-generated-id").add(Spelt(tally.last_id));
    reply.add("max-deleted-entry-id").add(Spelt(tally.max_deleted));
    reply.add("entries-added").add(tally.added).add("recorded-first-entry-id").add(Spelt(log.first_id()));
    add_producers(reply, stream.producers().unwrap_or(&Producers::new(window)), now);
    if let Some(count) = full {
        add_all(reply.add("entries"), log.range(Id::ZERO..=Id::MAX).take(count), add_entry);
        reply.add("groups").array(stream.groups().len());
        stream.groups().for_each(|(name, group)| add_full_group(reply, log, name, group, count));
        return Ok(());
    }
    reply.add("groups").add(stream.groups().len());
    for (field, entry) in [("first-entry", log.first()), ("last-entry", log.last())] {
        match entry {
            Some(entry) => add_entry(reply.add(field), entry),
            None => _ = reply.add(field).add(Null),
        }
    }
    Ok(())
}

fn add_producers(reply: &mut Reply, producers: &Producers, now: Millis) {
    let (window, (count, tokens)) = (producers.window(), producers.counts(now));
    reply.add("idmp-duration").add(window.seconds).add("idmp-maxsize").add(window.tokens);
    reply.add("pids-tracked").add(count).add("iids-tracked").add(tokens);
    reply.add("iids-added").add(producers.added).add("iids-duplicates").add(producers.duplicates);
}

/// Reads `[FULL [COUNT count]]`.
fn full_count(mut args: Args) -> Result<Option<usize>> {
    let options = args.clone();
    let count = match args.len() {
        1 if args.flag("FULL") => DEFAULT_COUNT,
        3 if args.flag("FULL") && args.flag("COUNT") => args.integer()?.try_into().unwrap_or(DEFAULT_COUNT),
        _ => return options.at_most(0).map(|()| None),
    };
    Ok(Some(if count == 0 { usize::MAX } else { count }))
}

fn add_full_group(reply: &mut Reply, log: &Log, name: &[u8], group: &Group, count: usize) {
    add_progress(reply.map(8).add("name").add(name), log, group);
    let pending = group.pending().take(count);
    reply.add("pel-count").add(group.pending().len()).add("nacked-count").add(group.released().len());
    reply.add("pending").array(pending.len());
    for (id, pending) in pending {
        reply
            .array(4)
            .add(Spelt(id))
            .add(pending.owner().unwrap_or_default())
            .add(pending.delivery.time)
            .add(pending.delivery.count);
    }
    reply.add("consumers").array(group.consumers().len());
    for (name, consumer @ Consumer { seen, active, .. }) in group.consumers() {
        reply
            .map(5)
            .add("name")
            .add(name)
            .add("seen-time")
            .add(*seen)
            .add("active-time")
            .add(active.unwrap_or(-1));
        reply.add("pel-count").add(consumer.pending().len()).add("pending");
        add_all(reply, group.pending_of(name, Id::ZERO..=Id::MAX).take(count), |reply, (id, pending)| {
            reply.array(3).add(Spelt(id)).add(pending.delivery.time).add(pending.delivery.count);
        });
    }
}

fn add_progress(reply: &mut Reply, log: &Log, group: &Group) {
    reply.add("last-delivered-id").add(Spelt(group.cursor().last_delivered));
    reply.add("entries-read").add(group.cursor().entries_read).add("lag").add(group.lag(log));
}

pub(super) fn groups(cx: &mut Context, mut args: Args) -> Result {
    let stream = existing(cx.db, args.key()?)?;
    let reply = cx.reply.array(stream.groups().len());
    for (name, group) in stream.groups() {
        reply.map(6).add("name").add(name).add("consumers").add(group.consumers().len());
        add_progress(reply.add("pending").add(group.pending().len()), stream.log(), group);
    }
    Ok(())
}

pub(super) fn consumers(cx: &mut Context, mut args: Args) -> Result {
    let (key, name, now) = (args.key()?, args.bytes()?, cx.db.now());
    let group = existing(cx.db, key)?.group(name).ok_or_else(|| no_group(key, name))?;
    let (reply, since) = (cx.reply.array(group.consumers().len()), |time| now.saturating_sub(time).max(0));
    for (name, consumer) in group.consumers() {
        reply.map(4).add("name").add(name).add("pending").add(consumer.pending().len());
        reply.add("idle").add(since(consumer.seen)).add("inactive").add(consumer.active.map_or(-1, since));
    }
    Ok(())
}

fn existing<'a>(db: &'a mut Keyspace, key: Key<'_>) -> Result<&'a Stream> {
    db.read(key)?.ok_or(Error::NO_SUCH_KEY)
}
