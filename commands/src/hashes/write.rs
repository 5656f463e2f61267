//! Setting, removing and adding to fields.

use tenon_core::object::Hash;
use tenon_core::prelude::*;
use tenon_core::text::{Element, Extended, parse_integer};

use super::request::{only_fields, unless_wrong_type};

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
    cx.db.expire_fields(key, args.clone().step_by(2));
    Ok(cx.db.write_or_create::<Hash>(key, "hset")?.insert_all(args.pairs()))
}

pub(super) fn hsetnx(cx: &mut Context, mut args: Args) -> Result {
    let (key, field, value) = (args.key()?, args.bytes()?, args.bytes()?);
    cx.db.expire_fields(key, [field]);
    let mut hash = cx.db.write_or_create::<Hash>(key, "hset")?;
    cx.reply.send(hash.get(field).is_none() && hash.insert(field, value))
}

pub(super) fn hdel(cx: &mut Context, mut args: Args) -> Result {
    let key = args.key()?;
    cx.db.expire_fields(key, args.clone());
    let Some(mut hash) = cx.db.write::<Hash>(key, "hdel")? else {
        return cx.reply.send(0);
    };
    cx.reply.send(args.filter(|field| hash.remove(field)).count())
}

pub(super) fn hgetdel(cx: &mut Context, mut args: Args) -> Result {
    let key = args.key()?;
    let names = unless_wrong_type(cx.db, key, only_fields(args))?;
    cx.db.expire_fields(key, names.clone());
    let (mut hash, mut removes_any) = (cx.db.write::<Hash>(key, "hdel")?, false);
    cx.reply.array(names.len());
    for name in names.clone() {
        cx.reply.add(hash.as_ref().and_then(|hash| hash.get(name)));
        removes_any |= hash.as_mut().is_some_and(|hash| hash.remove(name));
    }
    if removes_any {
        cx.server.propagation.rewrite(|command| command.word("HDEL").word(key).words(names));
    }
    Ok(())
}

pub(super) fn hincrby(cx: &mut Context, mut args: Args) -> Result {
    let (key, field, increment) = (args.key()?, args.bytes()?, args.integer()?);
    cx.db.expire_fields(key, [field]);
    let mut hash = cx.db.write_or_create::<Hash>(key, "hincrby")?;
    let old = hash.get(field).map_or(Some(0), parse_integer);
    let old = old.ok_or(Error::fixed("ERR hash value is not an integer"))?;
    let sum = old.checked_add(increment).ok_or(Error::OVERFLOW)?;
    hash.update(field, &Element::Integer(sum).text());
    cx.reply.send(sum)
}

pub(super) fn hincrbyfloat(cx: &mut Context, mut args: Args) -> Result {
    let (key, field) = (args.key()?, args.bytes()?);
    let increment = Extended::parse(args.bytes()?).ok_or(Error::NOT_FLOAT)?;
    if !increment.is_finite() {
        return Err(Error::fixed("ERR value is NaN or Infinity"));
    }
    cx.db.expire_fields(key, [field]);
    let mut hash = cx.db.write_or_create::<Hash>(key, "hincrbyfloat")?;
    let old = hash.get(field).map_or(Some(Extended::ZERO), Extended::parse);
    let old = old.ok_or(Error::fixed("ERR hash value is not a float"))?;
    let sum = old.checked_add(increment).ok_or(Error::NOT_FINITE)?.to_string();
    let deadline = hash.update(field, sum.as_bytes());
    // A Redis that replays the command may have another precision.
    cx.server.propagation.rewrite(|argv| {
        match deadline {
            Some(_) => argv.word("HSETEX").word(key).words(["KEEPTTL", "FIELDS", "1"]),
            None => argv.word("HSET").word(key),
        };
        argv.word(field).word(&sum)
    });
    cx.reply.send(sum)
}
