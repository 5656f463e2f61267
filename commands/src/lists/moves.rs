//! Moving an element from one list to another, with and without waiting.

use smallvec::SmallVec;
use tenon_core::object::{Collection, Kind, List};
use tenon_core::prelude::*;
use tenon_core::structure::End;

use super::{LEFT, RIGHT, Side};

pub(super) fn lmove(cx: &mut Context, mut args: Args) -> Result {
    if Move::parse(&mut args)?.run(cx)? { Ok(()) } else { cx.reply.send(Null) }
}

pub(super) fn rpoplpush(cx: &mut Context, mut args: Args) -> Result {
    if Move::parse_keys(&mut args)?.run(cx)? { Ok(()) } else { cx.reply.send(Null) }
}

pub(super) fn blmove(cx: &mut Context, mut args: Args) -> Result {
    let words = args.clone().take(4);
    let (request, timeout) = (Move::parse(&mut args)?, args.timeout(cx.db.now())?);
    if !request.run(cx)? {
        return cx.wait_for_keys([request.source], Kind::List, timeout);
    }
    cx.server.propagation.rewrite(|command| command.word("LMOVE").words(words));
    Ok(())
}

pub(super) fn brpoplpush(cx: &mut Context, mut args: Args) -> Result {
    let (request, timeout) = (Move::parse_keys(&mut args)?, args.timeout(cx.db.now())?);
    if !request.run(cx)? {
        return cx.wait_for_keys([request.source], Kind::List, timeout);
    }
    cx.server
        .propagation
        .rewrite(|command| command.word("RPOPLPUSH").word(request.source).word(request.destination));
    Ok(())
}

/// In Redis a move that timed out gives a null array, but one that could not wait gives a null string.
pub(super) fn nothing_moved(cx: &mut Context, _: Args) -> Result {
    if cx.can_block() { cx.reply.send(NullArray) } else { cx.reply.send(Null) }
}

struct Move<'a> {
    source: Key<'a>,
    destination: Key<'a>,
    from: &'static Side,
    to: &'static Side,
}

impl<'a> Move<'a> {
    /// Reads `source destination`, for a move from the tail to the head.
    fn parse_keys(args: &mut Args<'a>) -> Result<Self> {
        Ok(Self { source: args.key()?, destination: args.key()?, from: RIGHT, to: LEFT })
    }

    /// Reads `source destination <LEFT | RIGHT> <LEFT | RIGHT>`.
    fn parse(args: &mut Args<'a>) -> Result<Self> {
        let keys = Self::parse_keys(args)?;
        Ok(Self { from: Side::parse(args)?, to: Side::parse(args)?, ..keys })
    }

    /// Replies with the element that was moved. Returns whether there was one.
    ///
    /// The push comes before the pop: that is the order of Redis's events, a destination of another type then
    /// fails with nothing changed, and a list that is rotated is never empty.
    fn run(&self, cx: &mut Context) -> Result<bool> {
        let Self { source, destination, from, to } = *self;
        let Some(list) = cx.db.write::<List>(source, from.pop_event)? else { return Ok(false) };
        let index = if from.end == End::Front { 0 } else { list.len() - 1 };
        let mut value = SmallVec::<[u8; 256]>::new();
        list.for_each(index..index + 1, |element| value.extend_from_slice(&element.text()));
        drop(list);
        cx.db.write_or_create::<List>(destination, to.push_event)?.push(to.end, [&value[..]].into_iter());
        cx.db.write_or_create::<List>(source, from.pop_event)?.finish_move(from.end);
        cx.reply.add(&value[..]);
        Ok(true)
    }
}
