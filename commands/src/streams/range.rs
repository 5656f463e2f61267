//! Counting entries, and reading those between two IDs.

use tenon_core::object::stream::Stream;
use tenon_core::prelude::*;

use super::ids;
use super::reply::{add_all, add_entry};

pub(super) fn xlen(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.send(cx.db.read::<Stream>(args.key()?)?.map_or(0, |stream| stream.log().len()))
}

pub(super) fn xrange(cx: &mut Context, args: Args) -> Result {
    range(cx, args, false)
}

pub(super) fn xrevrange(cx: &mut Context, args: Args) -> Result {
    range(cx, args, true)
}

fn range(cx: &mut Context, mut args: Args, backwards: bool) -> Result {
    let (key, from, to) = (args.key()?, args.bytes()?, args.bytes()?);
    let ids = if backwards { ids::range(to, from)? } else { ids::range(from, to)? };
    let mut count = usize::MAX;
    while args.flag("COUNT") {
        count = args.integer()?.try_into().unwrap_or(0);
    }
    args.finish()?;
    match cx.db.read::<Stream>(key)?.map(Stream::log) {
        None => _ = cx.reply.array(0),
        Some(_) if count == 0 => _ = cx.reply.add(NullArray),
        Some(log) if backwards => add_all(cx.reply, log.range_back(ids).take(count), add_entry),
        Some(log) => add_all(cx.reply, log.range(ids).take(count), add_entry),
    }
    Ok(())
}
