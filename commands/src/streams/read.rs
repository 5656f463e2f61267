//! `XREAD` and `XREADGROUP`: reading on from an ID in several streams, and waiting for more.

use smallvec::SmallVec;
use tenon_core::client::Condition;
use tenon_core::object::stream::{Delivery, Id, Stream};
use tenon_core::object::{Kind, ValueRef};
use tenon_core::prelude::*;
use tenon_core::protocol::{Argv, Protocol};

use super::reply::{Spelt, add_all, add_claimed_entry, add_entry};
use super::request::Request;
use super::visit::{Reader, Visit};
use super::{groups, idle, ids};

const NEW_WITHOUT_GROUP: Error = Error::fixed(
    "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.",
);

/// The events that neither add an entry nor remove the stream.
pub(super) const WAKES_NO_READER: &[&str] = &["xdel", "xtrim", "expire", "persist"];

/// The stream has an entry after the ID that the operand spells.
static HAS_ENTRY_AFTER: Condition = Condition {
    kind: Some(Kind::Stream),
    ignores: WAKES_NO_READER,
    is_met: |value, id, _| match (value, ids::exact(id)) {
        (Some(ValueRef::Stream(stream)), Ok(id)) => stream.log().has_after(id),
        _ => true,
    },
};

/// The group that the operand names has entries to hand out, or is gone, which ends the wait with an error.
static GROUP_HAS_NEWS: Condition = Condition {
    kind: None,
    ignores: WAKES_NO_READER,
    is_met: |value, name, _| match value {
        Some(ValueRef::Stream(stream)) => {
            stream.group(name).is_none_or(|group| stream.log().has_after(group.cursor().last_delivered))
        }
        _ => true,
    },
};

/// Starts a stream's part of the reply: a map's item, which RESP2 spells as an array of its own.
fn begin_part<'r>(reply: &'r mut Reply, key: Key<'_>) -> &'r mut Reply {
    if reply.protocol() == Protocol::Resp2 {
        reply.array(2);
    }
    reply.add(key.bytes())
}

fn parts_header(reply: &mut Reply, parts: usize) -> &mut Reply {
    if reply.protocol() == Protocol::Resp2 { reply.array(parts) } else { reply.map(parts) }
}

pub(super) fn xread(cx: &mut Context, args: Args) -> Result {
    let request = Request::parse(cx, args.clone(), false)?;
    let mut positions = SmallVec::<[Id; 4]>::new();
    for (key, id) in request.streams() {
        let stream = cx.db.read::<Stream>(key)?;
        positions.push(match id {
            b"$" => stream.map_or(Id::ZERO, |stream| stream.log().tally().last_id),
            b"+" => stream.and_then(|stream| stream.log().last()?.id.previous()).unwrap_or(Id::ZERO),
            b">" => return Err(NEW_WITHOUT_GROUP),
            _ => ids::exact(id)?,
        });
    }
    let (header, mut parts) = (cx.reply.defer(), 0);
    for ((key, _), &id) in request.streams().zip(&positions) {
        if let Some(log) = cx.db.read::<Stream>(key)?.map(Stream::log).filter(|log| log.has_after(id)) {
            add_all(begin_part(cx.reply, key), log.after(id).take(request.count), add_entry);
            parts += 1;
        }
    }
    match request.patience {
        _ if parts > 0 => cx.reply.resolve(header, parts_header, parts),
        None => _ = cx.reply.add(NullArray),
        Some(timeout) => {
            let awaited = request.keys.clone().keys().zip(positions.iter().map(|id| id.text()));
            cx.wait_until(&HAS_ENTRY_AFTER, awaited, timeout)?;
            // `$` means the last ID as of now, not as of the command's next run.
            if request.ids.clone().any(|id| id == b"$") {
                let mut resolved = Argv::from_iter(args.at(0).take(request.ids.position()));
                for (given, id) in request.ids.clone().zip(&positions) {
                    _ = if given == b"$" { resolved.word(id.text()) } else { resolved.word(given) };
                }
                cx.resume_as(resolved);
            }
        }
    }
    Ok(())
}

pub(super) fn xreadgroup(cx: &mut Context, args: Args) -> Result {
    let request = Request::parse(cx, args, true)?;
    let (group, consumer) =
        request.group_and_consumer.ok_or(Error::fixed("ERR Missing GROUP option for XREADGROUP"))?;
    let history_after = |id: &[u8]| match id {
        b">" => Ok(None),
        [sign @ (b'$' | b'+')] => Err(meaningless_in_group(char::from(*sign))),
        // To Redis, the greatest ID is another way to say `>`.
        _ => ids::exact(id).map(|id| Some(id).filter(|&id| id != Id::MAX)),
    };
    for (key, id) in request.streams() {
        groups::require(cx.db, key, group, " in XREADGROUP with GROUP option")?;
        history_after(id)?;
    }
    let (header, mut parts) = (cx.reply.defer(), 0);
    for (key, id) in request.streams() {
        let history_after = history_after(id)?;
        Reader { key, group, consumer }.visit(cx, history_after.is_none().into(), |visit, reply| {
            match history_after {
                Some(id) => deliver_again(visit, id, request.count, begin_part(reply, key)),
                None if deliver(visit, &request, reply) => {}
                None => return,
            }
            parts += 1;
        })?;
    }
    match request.patience {
        _ if parts > 0 => cx.reply.resolve(header, parts_header, parts),
        None => _ = cx.reply.add(NullArray),
        Some(timeout) => match request.min_idle {
            None => cx.wait_until(&GROUP_HAS_NEWS, request.keys.keys().map(|key| (key, group)), timeout)?,
            Some(min_idle) => idle::wait(cx, request.keys, group, min_idle, timeout)?,
        },
    }
    Ok(())
}

fn meaningless_in_group(sign: char) -> Error {
    Error::new(format!(
        "ERR The {sign} ID is meaningless in the context of XREADGROUP: you want to read the history of this \
         consumer by specifying a proper ID, or use the > ID to get new messages. The {sign} ID would just return \
         an empty result set."
    ))
}

/// Hands out the idle entries that the request may claim, and then new ones. Says whether there were any.
fn deliver(visit: &mut Visit<'_, '_>, request: &Request<'_>, reply: &mut Reply) -> bool {
    let now = visit.now;
    let idle =
        request.min_idle.map_or(Vec::new(), |millis| visit.group.idle_entries(millis, now, request.count));
    if idle.is_empty() && !visit.group.log().has_after(visit.group.cursor().last_delivered) {
        return false;
    }
    let (header, mut count) = (begin_part(reply, visit.reader.key).defer(), idle.len());
    for &(entry, delivery) in &idle {
        visit.take(entry.id, Delivery { time: now, count: delivery.count.saturating_add(1) });
        add_claimed_entry(reply, entry, delivery.idle(now), delivery.count);
    }
    for entry in visit.group.undelivered().take(request.count - count) {
        if request.needs_ack {
            visit.take_next(entry.id);
        } else {
            visit.group.advance(entry.id);
        }
        if request.min_idle.is_some() {
            add_claimed_entry(reply, entry, 0, 0)
        } else {
            add_entry(reply, entry)
        }
        count += 1;
    }
    reply.resolve(header, Reply::array, count);
    if request.needs_ack || !idle.is_empty() {
        visit.note_active();
    }
    true
}

/// Hands out the consumer's own pending entries. One that has left the stream has no fields, and stays as it is.
fn deliver_again(visit: &mut Visit<'_, '_>, after: Id, count: usize, reply: &mut Reply) {
    let owned = visit.group.pending_of(visit.reader.consumer, after..=Id::MAX).filter(|&(id, _)| id != after);
    let owned: Vec<_> = owned.take(count).map(|(id, pending)| (id, pending.delivery.count)).collect();
    reply.array(owned.len());
    for (id, deliveries) in owned {
        match visit.group.log().get(id) {
            Some(entry) => {
                visit.take(id, Delivery { time: visit.now, count: deliveries.saturating_add(1) });
                add_entry(reply, entry);
            }
            None => _ = reply.array(2).add(Spelt(id)).add(NullArray),
        }
    }
}
