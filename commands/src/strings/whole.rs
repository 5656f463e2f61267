//! Getting and setting whole strings.

use tenon_core::keyspace::Ttl;
use tenon_core::prelude::*;

use super::options::{Condition, Lifetime, Unit};

pub(super) fn get(cx: &mut Context, mut args: Args) -> Result {
    cx.send_string(args.key()?)
}

pub(super) fn getdel(cx: &mut Context, mut args: Args) -> Result {
    let key = args.key()?;
    cx.reply.add(cx.db.string(key)?);
    if cx.db.remove(key) {
        cx.server.propagation.rewrite_as_removal(key);
    }
    Ok(())
}

pub(super) fn getex(cx: &mut Context, mut args: Args) -> Result {
    let (key, mut lifetime) = (args.key()?, None);
    while !args.is_empty() {
        lifetime = Some(Lifetime::read(&mut args, "PERSIST", lifetime)?);
    }
    let Some(string) = cx.db.string(key)? else { return cx.reply.send(Null) };
    cx.reply.add(string);
    match lifetime.map(|lifetime| lifetime.deadline(cx.db.now(), "getex")).transpose()? {
        Some(Some(deadline)) if cx.db.is_past(deadline) => {
            cx.db.remove(key);
            cx.server.propagation.rewrite_as_removal(key);
        }
        Some(Some(deadline)) => {
            cx.db.set_deadline(key, Some(deadline));
            cx.server.propagation.rewrite(|command| command.word("PEXPIREAT").word(key).integer(deadline));
        }
        Some(None) if cx.db.set_deadline(key, None) => {
            cx.server.propagation.rewrite(|command| command.word("PERSIST").word(key));
        }
        _ => {}
    }
    Ok(())
}

pub(super) fn getset(cx: &mut Context, mut args: Args) -> Result {
    let (key, value) = (args.key()?, args.bytes()?);
    cx.reply.add(cx.db.string(key)?);
    store_and_propagate(cx, key, value, Ttl::Clear);
    Ok(())
}

pub(super) fn set(cx: &mut Context, mut args: Args) -> Result {
    let (key, value) = (args.key()?, args.bytes()?);
    // These two forms are propagated as they were sent.
    let ttl = if args.is_empty() {
        Ttl::Clear
    } else if args.len() == 2 && args.flag("PXAT") {
        Ttl::Until(Unit::UnixMillis.deadline(args.integer()?, cx.db.now(), "set")?)
    } else {
        return set_with_options(cx, key, value, args);
    };
    cx.db.set_string(key, value, ttl, "set");
    cx.reply.send(OK)
}

fn set_with_options(cx: &mut Context, key: Key, value: &[u8], mut args: Args) -> Result {
    let (mut condition, mut returns_old, mut lifetime) = (None, false, None);
    while !args.is_empty() {
        if let Some(next) = Condition::read(&mut args)? {
            // Redis 8 lets `NX` or `XX` follow a comparison, and logs both.
            let conflicts = condition.replace(next).is_some_and(|earlier| !earlier.has_keyword_of(next));
            if conflicts && !cx.db.is_replaying() {
                return Err(Error::SYNTAX);
            }
        } else if args.flag("GET") {
            returns_old = true;
        } else {
            lifetime = Some(Lifetime::read(&mut args, "KEEPTTL", lifetime)?);
        }
    }
    let ttl = Lifetime::ttl(lifetime, cx.db.now(), "set")?;
    if returns_old {
        cx.reply.add(cx.db.string(key)?);
    }
    let allowed = match condition {
        None => true,
        Some(Condition::Exists(wanted)) => wanted == cx.db.inspect_for_update(key).is_some(),
        // It was logged only because the comparison held.
        Some(Condition::Compares(..)) if cx.db.is_replaying() => true,
        Some(Condition::Compares(comparison, operand)) => {
            comparison.holds(cx.db.string_for_update(key)?, operand)?
        }
    };
    if allowed {
        store_and_propagate(cx, key, value, ttl);
    }
    if returns_old { Ok(()) } else { cx.reply.send(allowed.then_some(OK)) }
}

pub(super) fn setnx(cx: &mut Context, mut args: Args) -> Result {
    let (key, value) = (args.key()?, args.bytes()?);
    let absent = cx.db.inspect_for_update(key).is_none();
    if absent {
        cx.db.set_string(key, value, Ttl::Clear, "set");
    }
    cx.reply.send(absent)
}

pub(super) fn setex(cx: &mut Context, args: Args) -> Result {
    set_expiring(cx, args, Unit::Seconds, "setex")
}

pub(super) fn psetex(cx: &mut Context, args: Args) -> Result {
    set_expiring(cx, args, Unit::Millis, "psetex")
}

fn set_expiring(cx: &mut Context, mut args: Args, unit: Unit, name: &str) -> Result {
    let (key, amount, value) = (args.key()?, args.integer()?, args.bytes()?);
    store_and_propagate(cx, key, value, Ttl::Until(unit.deadline(amount, cx.db.now(), name)?));
    cx.reply.send(OK)
}

pub(super) fn store_and_propagate(cx: &mut Context, key: Key, value: &[u8], ttl: Ttl) {
    cx.db.set_string(key, value, ttl, "set");
    propagate_set(cx, key, value, ttl);
}

/// Propagates a plain `SET` whose deadline is absolute.
#[inline]
pub(super) fn propagate_set(cx: &mut Context, key: Key, value: &[u8], ttl: Ttl) {
    cx.server.propagation.rewrite(|command| {
        command.word("SET").word(key).word(value);
        match ttl {
            Ttl::Clear => command,
            Ttl::Keep => command.word("KEEPTTL"),
            Ttl::Until(deadline) => command.word("PXAT").integer(deadline),
        }
    });
}
