//! Setting, removing and adding to fields.

use tenon_core::object::Hash;
use tenon_core::prelude::*;
use tenon_core::text::{Element, Extended, parse_integer};

pub(super) fn hset(cx: &mut Context, args: Args) -> Result {
    let added = set_fields(cx, args, "hset")?;
    cx.reply.send(added)
}

pub(super) fn hmset(cx: &mut Context, args: Args) -> Result {
    set_fields(cx, args, "hmset")?;
    cx.reply.send(OK)
}

/// Returns how many of the fields are new.
#[inline]
fn set_fields(cx: &mut Context, mut args: Args, command: &str) -> Result<usize> {
    let key = args.key()?;
    if !args.len().is_multiple_of(2) {
        return Err(Error::arity(command));
    }
    Ok(cx.db.write_or_create::<Hash>(key, "hset")?.insert_all(args.pairs()))
}

pub(super) fn hsetnx(cx: &mut Context, mut args: Args) -> Result {
    let (key, field, value) = (args.key()?, args.bytes()?, args.bytes()?);
    let mut hash = cx.db.write_or_create::<Hash>(key, "hset")?;
    cx.reply.send(hash.get(field).is_none() && hash.insert(field, value))
}

pub(super) fn hdel(cx: &mut Context, mut args: Args) -> Result {
    let Some(mut hash) = cx.db.write::<Hash>(args.key()?, "hdel")? else {
        return cx.reply.send(0);
    };
    cx.reply.send(args.filter(|field| hash.remove(field)).count())
}

pub(super) fn hincrby(cx: &mut Context, mut args: Args) -> Result {
    let (key, field, increment) = (args.key()?, args.bytes()?, args.integer()?);
    let mut hash = cx.db.write_or_create::<Hash>(key, "hincrby")?;
    let old = hash.get(field).map_or(Some(0), parse_integer);
    let old = old.ok_or(Error::fixed("ERR hash value is not an integer"))?;
    let sum = old.checked_add(increment).ok_or(Error::OVERFLOW)?;
    hash.insert(field, &Element::Integer(sum).text());
    cx.reply.send(sum)
}

pub(super) fn hincrbyfloat(cx: &mut Context, mut args: Args) -> Result {
    let (key, field) = (args.key()?, args.bytes()?);
    let increment = Extended::parse(args.bytes()?).ok_or(Error::NOT_FLOAT)?;
    if !increment.is_finite() {
        return Err(Error::fixed("ERR value is NaN or Infinity"));
    }
    let mut hash = cx.db.write_or_create::<Hash>(key, "hincrbyfloat")?;
    let old = hash.get(field).map_or(Some(Extended::ZERO), Extended::parse);
    let old = old.ok_or(Error::fixed("ERR hash value is not a float"))?;
    let sum = old.checked_add(increment).ok_or(Error::NOT_FINITE)?.to_string();
    hash.insert(field, sum.as_bytes());
    // A Redis that replays the command may have another precision.
    cx.server.propagation.rewrite(|argv| argv.word("HSET").word(key).word(field).word(&sum));
    cx.reply.send(sum)
}
