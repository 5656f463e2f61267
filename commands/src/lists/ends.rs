//! Pushes and pops, with and without waiting.

use tenon_core::object::{Collection, Kind, List};
use tenon_core::prelude::*;

use super::{LEFT, RIGHT, Side};

pub(super) fn lpush(cx: &mut Context, args: Args) -> Result {
    push(cx, args, LEFT)
}

pub(super) fn rpush(cx: &mut Context, args: Args) -> Result {
    push(cx, args, RIGHT)
}

#[inline]
fn push(cx: &mut Context, mut args: Args, side: &Side) -> Result {
    let mut list = cx.db.write_or_create::<List>(args.key()?, side.push_event)?;
    list.push(side.end, args);
    cx.reply.send(list.len())
}

pub(super) fn lpushx(cx: &mut Context, args: Args) -> Result {
    push_if_present(cx, args, LEFT)
}

pub(super) fn rpushx(cx: &mut Context, args: Args) -> Result {
    push_if_present(cx, args, RIGHT)
}

fn push_if_present(cx: &mut Context, mut args: Args, side: &Side) -> Result {
    let Some(mut list) = cx.db.write::<List>(args.key()?, side.push_event)? else {
        return cx.reply.send(0);
    };
    list.push(side.end, args);
    cx.reply.send(list.len())
}

pub(super) fn lpop(cx: &mut Context, args: Args) -> Result {
    pop(cx, args, LEFT)
}

pub(super) fn rpop(cx: &mut Context, args: Args) -> Result {
    pop(cx, args, RIGHT)
}

#[inline]
fn pop(cx: &mut Context, mut args: Args, side: &Side) -> Result {
    let key = args.key()?;
    let count = match args.len() {
        0 => None,
        1 => Some(args.count_from(0, Error::NOT_POSITIVE)?),
        _ => return Err(Error::arity(&side.pop_command.to_ascii_lowercase())),
    };
    let Some(mut list) = cx.db.write::<List>(key, side.pop_event)? else {
        return if count.is_some() { cx.reply.send(NullArray) } else { cx.reply.send(Null) };
    };
    if let Some(count) = count {
        cx.reply.array(count.min(list.len()));
    }
    list.pop(side.end, count.unwrap_or(1), |element| _ = cx.reply.add(element));
    Ok(())
}

pub(super) fn blpop(cx: &mut Context, args: Args) -> Result {
    pop_or_wait(cx, args, LEFT)
}

pub(super) fn brpop(cx: &mut Context, args: Args) -> Result {
    pop_or_wait(cx, args, RIGHT)
}

fn pop_or_wait(cx: &mut Context, mut args: Args, side: &'static Side) -> Result {
    let keys = args.split_off(args.len() - 1)?;
    FirstPop { keys, side, count: None }.run_or_wait(cx, args)
}

pub(super) fn lmpop(cx: &mut Context, args: Args) -> Result {
    if FirstPop::parse(args)?.run(cx)? { Ok(()) } else { cx.reply.send(NullArray) }
}

pub(super) fn blmpop(cx: &mut Context, mut args: Args) -> Result {
    let timeout = args.split_off(1)?;
    FirstPop::parse(args)?.run_or_wait(cx, timeout)
}

/// A pop from the first of several lists that exists.
struct FirstPop<'a> {
    keys: Args<'a>,
    side: &'static Side,
    /// Without a count, the one element is not wrapped in an array.
    count: Option<usize>,
}

impl<'a> FirstPop<'a> {
    /// Reads `numkeys key [key ...] <LEFT | RIGHT> [COUNT count]`.
    fn parse(mut args: Args<'a>) -> Result<Self> {
        let key_count = args.count_from(1, Error::fixed("ERR numkeys should be greater than 0"))?;
        let (keys, side) = (args.split_off(key_count)?, Side::parse(&mut args)?);
        let bad_count = Error::fixed("ERR count should be greater than 0");
        let count = if args.flag("COUNT") { args.count_from(1, bad_count)? } else { 1 };
        args.finish()?;
        Ok(Self { keys, side, count: Some(count) })
    }

    /// Replies with the key and what was popped, and propagates a plain pop. Returns whether a list existed.
    fn run(&self, cx: &mut Context) -> Result<bool> {
        for key in self.keys.clone().keys() {
            let Some(mut list) = cx.db.write::<List>(key, self.side.pop_event)? else { continue };
            let count = self.count.map(|count| count.min(list.len()));
            cx.reply.array(2).add(key.bytes());
            if let Some(count) = count {
                cx.reply.array(count);
            }
            list.pop(self.side.end, count.unwrap_or(1), |element| _ = cx.reply.add(element));
            cx.server.propagation.rewrite(|command| {
                let command = command.word(self.side.pop_command).word(key);
                if let Some(count) = count { command.integer(count) } else { command }
            });
            return Ok(true);
        }
        Ok(false)
    }

    fn run_or_wait(self, cx: &mut Context, mut timeout: Args) -> Result {
        let timeout = timeout.timeout(cx.db.now())?;
        if self.run(cx)? { Ok(()) } else { cx.wait_for_keys(self.keys.keys(), Kind::List, timeout) }
    }
}
