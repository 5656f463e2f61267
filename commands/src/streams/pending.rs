//! Acknowledging and listing the entries that a group has handed out.

use std::ops::RangeInclusive;

use tenon_core::keyspace::KeyEvent;
use tenon_core::object::stream::{Group, Id, Pending, Stream};
use tenon_core::prelude::*;
use tenon_core::time::Millis;

use super::reply::{Spelt, add_all};
use super::{groups, ids};

pub(super) fn xack(cx: &mut Context, mut args: Args) -> Result {
    let (key, name) = (args.key()?, args.bytes()?);
    if cx.db.read::<Stream>(key)?.and_then(|stream| stream.group(name)).is_none() {
        return cx.reply.send(0);
    }
    let ids = ids::all_exact(args)?;
    cx.reply.send(groups::edit(cx.db, key, name, KeyEvent::UNNAMED, |group| {
        ids.filter(|&id| group.acknowledge(id)).count()
    })?)
}

pub(super) fn xpending(cx: &mut Context, mut args: Args) -> Result {
    let (key, name, now) = (args.key()?, args.bytes()?, cx.db.now());
    let listing = (!args.is_empty()).then(|| Listing::parse(args)).transpose()?;
    let group = groups::require(cx.db, key, name, "")?;
    match &listing {
        None => sum_up(cx.reply, group),
        Some(listing @ Listing { ids, consumer: None, .. }) => {
            listing.send(cx.reply, group.pending_in(ids.clone()), now)
        }
        Some(listing @ Listing { ids, consumer: Some(consumer), .. }) => {
            listing.send(cx.reply, group.pending_of(consumer, ids.clone()), now)
        }
    }
    Ok(())
}

fn sum_up(reply: &mut Reply, group: &Group) {
    let [first, last] = [group.pending().next(), group.pending().next_back()].map(|end| Some(Spelt(end?.0)));
    reply.array(4).add(group.pending().len()).add(first).add(last);
    if group.pending().len() == 0 {
        reply.add(NullArray);
    } else {
        let counts = group.consumers().map(|(name, consumer)| (name, consumer.pending().len()));
        add_all(reply, counts.filter(|&(_, count)| count > 0), |reply, (name, count)| {
            reply.array(2).add(name).add(itoa::Buffer::new().format(count));
        });
    }
}

/// `[IDLE min-idle-time] start end count [consumer]`
struct Listing<'a> {
    min_idle: Millis,
    ids: RangeInclusive<Id>,
    count: usize,
    consumer: Option<&'a [u8]>,
}

impl<'a> Listing<'a> {
    /// As in Redis, words after the consumer are passed over if the longest form has room for them.
    fn parse(mut args: Args<'a>) -> Result<Self> {
        if !(3..=6).contains(&args.len()) {
            return Err(Error::SYNTAX);
        }
        let min_idle = if args.flag("IDLE") { args.integer()? } else { 0 };
        let (start, end, count) = (args.bytes()?, args.bytes()?, args.integer()?.try_into().unwrap_or(0));
        Ok(Self { min_idle, ids: ids::range(start, end)?, count, consumer: args.next() })
    }

    fn send<'g>(&self, reply: &mut Reply, found: impl Iterator<Item = (Id, &'g Pending)>, now: Millis) {
        // A released entry is as idle as can be.
        let idle_time = |pending: &Pending| pending.owner().map(|_| pending.delivery.idle(now));
        let idle = found.filter(|(_, pending)| idle_time(pending).is_none_or(|time| time >= self.min_idle));
        add_all(reply, idle.take(self.count), |reply, (id, pending)| {
            reply.array(4).add(Spelt(id)).add(pending.owner().unwrap_or_default());
            reply.add(idle_time(pending).unwrap_or(-1)).add(pending.delivery.count);
        });
    }
}
