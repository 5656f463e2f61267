//! `XNACK`: giving pending entries back to their group.

use tenon_core::keyspace::KeyEvent;
use tenon_core::object::stream::Stream;
use tenon_core::prelude::*;

use super::{groups, idle, ids};

/// What becomes of an entry's count of deliveries.
#[derive(Clone, Copy)]
enum Count {
    /// The last delivery is taken back.
    Lowered,
    Kept,
    Set(i64),
}

pub(super) fn xnack(cx: &mut Context, mut args: Args) -> Result {
    let (key, name) = (args.key()?, args.bytes()?);
    if cx.db.write::<Stream>(key, KeyEvent::UNNAMED)?.is_none_or(|stream| stream.group(name).is_none()) {
        return Err(groups::absent(key, name, ""));
    }
    let (count, force, words) = parse(args)?;
    let ids = ids::all_exact(words)?;
    let released = groups::edit(cx.db, key, name, KeyEvent::UNNAMED, |group| {
        let mut released = 0usize;
        for id in ids {
            let deliveries = match group.pending_at(id) {
                Some(pending) => pending.delivery.count,
                None if force && group.log().get(id).is_some() => 0,
                None => continue,
            };
            let deliveries = match count {
                Count::Lowered => (deliveries - 1).max(0),
                Count::Kept => deliveries,
                Count::Set(count) => count,
            };
            group.release(id, deliveries);
            released += 1;
        }
        released
    })?;
    idle::after_change(cx, key);
    cx.reply.send(released)
}

/// Returns what becomes of the counts, whether an entry need not be pending, and the IDs.
fn parse(mut args: Args<'_>) -> Result<(Count, bool, Args<'_>)> {
    let modes = [("SILENT", Count::Lowered), ("FAIL", Count::Kept), ("FATAL", Count::Set(i64::MAX))];
    let mut count = args.option(&modes).ok_or(Error::fixed("ERR mode must be SILENT, FAIL, or FATAL"))?;
    let (mut force, mut words) = (false, None);
    while !args.is_empty() {
        let has_operand = args.len() >= 2;
        if args.flag("FORCE") {
            force = true;
        } else if has_operand && args.flag("IDS") {
            let len = args.count_from(1, Error::fixed("ERR numids must be a positive integer"))?;
            words =
                Some(args.split_off(len).or(Err(Error::fixed("ERR number of IDs doesn't match numids")))?);
        } else if has_operand && args.flag("RETRYCOUNT") {
            count = match args.integer()? {
                ..0 => return Err(Error::fixed("ERR Invalid RETRYCOUNT value, must be >= 0")),
                count => Count::Set(count),
            };
        } else {
            return Err(Error::quoting("ERR Unrecognized XNACK option '", args.bytes()?, "'"));
        }
    }
    Ok((count, force, words.ok_or(Error::fixed("ERR syntax error, expected IDS keyword"))?))
}
