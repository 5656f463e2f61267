//! Strings as counters.

use tenon_core::prelude::*;
use tenon_core::text::{Extended, parse_integer};

pub(super) fn incr(cx: &mut Context, mut args: Args) -> Result {
    add(cx, args.key()?, 1)
}

pub(super) fn decr(cx: &mut Context, mut args: Args) -> Result {
    add(cx, args.key()?, -1)
}

pub(super) fn incrby(cx: &mut Context, mut args: Args) -> Result {
    add(cx, args.key()?, args.integer()?)
}

pub(super) fn decrby(cx: &mut Context, mut args: Args) -> Result {
    let (key, decrement) = (args.key()?, args.integer()?);
    add(cx, key, decrement.checked_neg().ok_or(Error::fixed("ERR decrement would overflow"))?)
}

fn add(cx: &mut Context, key: Key, increment: i64) -> Result {
    let (mut new, mut digits) = (0, itoa::Buffer::new());
    cx.db.update_string(key, "incrby", |old| {
        let old = old.map_or(Some(0), parse_integer).ok_or(Error::NOT_INTEGER)?;
        new = old.checked_add(increment).ok_or(Error::OVERFLOW)?;
        Ok(digits.format(new))
    })?;
    cx.reply.send(new)
}

pub(super) fn incrbyfloat(cx: &mut Context, mut args: Args) -> Result {
    let (key, increment) = (args.key()?, Extended::parse(args.bytes()?));
    let new = cx.db.update_string(key, "incrbyfloat", |old| {
        let old = old.map_or(Some(Extended::ZERO), Extended::parse);
        let (old, increment) = old.zip(increment).ok_or(Error::NOT_FLOAT)?;
        Ok(old.checked_add(increment).ok_or(Error::NOT_FINITE)?.to_string())
    })?;
    // Another machine might round the sum differently.
    cx.server.propagation.rewrite(|command| command.word("SET").word(key).word(&new).word("KEEPTTL"));
    cx.reply.send(new)
}
