//! `XCLAIM` and `XAUTOCLAIM`: taking over entries that another consumer has left pending.

use tenon_core::object::stream::{Cursor, Delivery, Entry, Id};
use tenon_core::prelude::*;
use tenon_core::text::parse_integer;
use tenon_core::time::Millis;

use super::reply::{Spelt, add_all, add_entry};
use super::visit::{Reader, Visit};
use super::{groups, ids};

const DEFAULT_COUNT: usize = 100;
const MAX_COUNT: usize = isize::MAX as usize / 16;
/// `XAUTOCLAIM` looks at this many pending entries for each that it may return.
const LOOKS_PER_ENTRY: usize = 10;

/// How entries are claimed.
#[derive(Default)]
struct Terms {
    min_idle: Millis,
    /// What the entries get as the time of their delivery, and as the count of those.
    time: Millis,
    count: Option<i64>,
    /// Whether an entry need not be pending.
    force: bool,
    ids_only: bool,
}

enum Claim<'a> {
    Taken(Entry<'a>),
    Refused,
    /// The entry has left the stream, so it is pending no more.
    Gone,
}

impl Terms {
    fn claim<'g>(&self, visit: &mut Visit<'_, 'g>, id: Id) -> Claim<'g> {
        let Some(entry) = visit.group.log().get(id) else {
            visit.discard(id);
            return Claim::Gone;
        };
        let deliveries = match visit.group.pending_at(id) {
            Some(pending) if pending.owner().is_none() => pending.delivery.count,
            Some(pending) if pending.delivery.idle(visit.now) >= self.min_idle => pending.delivery.count,
            None if self.force => 1,
            _ => return Claim::Refused,
        };
        let count = self.count.unwrap_or(deliveries.saturating_add(i64::from(!self.ids_only)));
        visit.take(id, Delivery { time: self.time, count });
        visit.note_active();
        Claim::Taken(entry)
    }

    fn add(&self, reply: &mut Reply, entry: Entry<'_>) {
        if self.ids_only { _ = reply.add(Spelt(entry.id)) } else { add_entry(reply, entry) }
    }
}

pub(super) fn xclaim(cx: &mut Context, mut args: Args) -> Result {
    let (reader, now) = (read_names(&mut args)?, cx.db.now());
    groups::require(cx.db, reader.key, reader.group, "")?;
    let mut terms =
        Terms { min_idle: integer(&mut args, "min-idle-time", "XCLAIM")?, time: now, ..Terms::default() };
    let ids: Vec<_> = args.clone().map_while(|word| ids::exact(word).ok()).collect();
    args.split_off(ids.len())?;
    let last_id = read_options(args, &mut terms, now)?;
    // A time in the future is put down to the client's clock. A primary's is kept, so that its replicas equal it.
    let is_replaying = cx.db.is_replaying();
    if terms.time < 0 || (terms.time > now && !is_replaying) {
        terms.time = now;
    }
    reader.visit(cx, usize::MAX, |visit, reply| {
        let cursor = visit.group.cursor();
        if last_id > cursor.last_delivered {
            // This is how Redis 7.2 propagates a delivery, which says nothing about the count of entries read.
            if is_replaying && ids == [last_id] {
                visit.group.advance(last_id);
            } else {
                visit.group.set_cursor(Cursor { last_delivered: last_id, ..cursor });
            }
        }
        let taken = ids.iter().filter_map(|&id| match terms.claim(visit, id) {
            Claim::Taken(entry) => Some(entry),
            Claim::Refused | Claim::Gone => None,
        });
        add_all(reply, taken, |reply, entry| terms.add(reply, entry));
    })
}

/// Reads the options of `XCLAIM` into `terms`. Returns the ID of `LASTID`, or zero.
fn read_options(mut args: Args, terms: &mut Terms, now: Millis) -> Result<Id> {
    let mut last_id = Id::ZERO;
    while !args.is_empty() {
        let has_operand = args.len() >= 2;
        if args.flag("FORCE") {
            terms.force = true;
        } else if args.flag("JUSTID") {
            terms.ids_only = true;
        } else if has_operand && args.flag("IDLE") {
            terms.time = now.saturating_sub(integer(&mut args, "IDLE option", "XCLAIM")?);
        } else if has_operand && args.flag("TIME") {
            terms.time = integer(&mut args, "TIME option", "XCLAIM")?;
        } else if has_operand && args.flag("RETRYCOUNT") {
            terms.count =
                Some(integer(&mut args, "RETRYCOUNT option", "XCLAIM")?).filter(|&count| count >= 0);
        } else if has_operand && args.flag("LASTID") {
            last_id = ids::exact(args.bytes()?)?;
        } else {
            return Err(Error::quoting("ERR Unrecognized XCLAIM option '", args.bytes()?, "'"));
        }
    }
    Ok(last_id)
}

pub(super) fn xautoclaim(cx: &mut Context, mut args: Args) -> Result {
    const BAD_COUNT: Error = Error::fixed("ERR COUNT must be > 0");
    let (reader, min_idle) = (read_names(&mut args)?, integer(&mut args, "min-idle-time", "XAUTOCLAIM")?);
    let (start, mut count) = (ids::start(args.bytes()?)?, DEFAULT_COUNT);
    let mut terms = Terms { min_idle, time: cx.db.now(), ..Terms::default() };
    while !args.is_empty() {
        if args.flag("COUNT") {
            count =
                Some(args.count_from(1, BAD_COUNT)?).filter(|&count| count <= MAX_COUNT).ok_or(BAD_COUNT)?;
        } else {
            terms.ids_only = args.choice(&[("JUSTID", true)])?;
        }
    }
    groups::require(cx.db, reader.key, reader.group, "")?;
    reader.visit(cx, usize::MAX, |visit, reply| {
        let pending_from =
            |visit: &Visit<'_, '_>, id| visit.group.pending_in(id..=Id::MAX).next().map(|(id, _)| id);
        let (mut next, mut taken, mut gone) = (pending_from(visit, start), Vec::new(), Vec::new());
        for _ in 0..count * LOOKS_PER_ENTRY {
            let Some(id) = next.filter(|_| taken.len() + gone.len() < count) else { break };
            match terms.claim(visit, id) {
                Claim::Taken(entry) => taken.push(entry),
                Claim::Gone => gone.push(id),
                Claim::Refused => {}
            }
            next = id.next().and_then(|id| pending_from(visit, id));
        }
        reply.array(3).add(Spelt(next.unwrap_or(Id::ZERO))).array(taken.len());
        taken.into_iter().for_each(|entry| terms.add(reply, entry));
        reply.array(gone.len());
        for id in gone {
            reply.add(Spelt(id));
        }
    })
}

fn read_names<'a>(args: &mut Args<'a>) -> Result<Reader<'a>> {
    Ok(Reader { key: args.key()?, group: args.bytes()?, consumer: args.bytes()? })
}

fn integer(args: &mut Args, what: &str, command: &str) -> Result<i64> {
    parse_integer(args.bytes()?)
        .ok_or_else(|| Error::new(format!("ERR Invalid {what} argument for {command}")))
}
