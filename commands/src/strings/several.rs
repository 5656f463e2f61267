//! Getting and setting several strings at once.

use tenon_core::keyspace::Ttl;
use tenon_core::prelude::*;

use super::options::{Condition, Lifetime};
use super::whole::store_and_propagate;

pub(super) fn mget(cx: &mut Context, args: Args) -> Result {
    cx.reply.array(args.len());
    args.keys().try_for_each(|key| cx.reply.send(cx.db.string(key).or_else(Error::unless_wrong_type)?))
}

pub(super) fn mset(cx: &mut Context, args: Args) -> Result {
    set_all(cx, even(args, "mset")?)?;
    cx.reply.send(OK)
}

pub(super) fn msetnx(cx: &mut Context, args: Args) -> Result {
    let args = even(args, "msetnx")?;
    let all_absent = args.clone().keys().step_by(2).all(|key| cx.db.inspect_for_update(key).is_none());
    if all_absent {
        set_all(cx, args)?;
    }
    cx.reply.send(all_absent)
}

pub(super) fn msetex(cx: &mut Context, mut args: Args) -> Result {
    const BAD_COUNT: Error = Error::fixed("ERR invalid numkeys value");
    let count = args.integer_between(1, i32::MAX.into()).or(Err(BAD_COUNT))? as usize;
    let pairs = args.split_off(2 * count).or(Err(Error::fixed("ERR wrong number of key-value pairs")))?;
    let (mut must_exist, mut lifetime) = (None, None);
    while !args.is_empty() {
        match Condition::read(&mut args)? {
            Some(Condition::Exists(wanted)) if must_exist != Some(!wanted) => must_exist = Some(wanted),
            Some(_) => return Err(Error::SYNTAX),
            None => {
                // Of repeated lifetimes, both forks turn only the last into `PXAT` when they log them.
                let earlier = lifetime.filter(|_| !cx.db.is_replaying());
                lifetime = Some(Lifetime::read(&mut args, "KEEPTTL", earlier)?);
            }
        }
    }
    let ttl = Lifetime::ttl(lifetime, cx.db.now(), "msetex")?;
    let mut keys = pairs.clone().keys().step_by(2);
    if let Some(wanted) = must_exist
        && !cx.db.is_replaying()
        && keys.any(|key| cx.db.inspect_for_update(key).is_some() != wanted)
    {
        return cx.reply.send(false);
    }
    if ttl == Ttl::Clear {
        set_all(cx, pairs.clone())?;
        cx.server.propagation.rewrite(|command| command.word("MSET").words(pairs));
    } else {
        for (key, (_, value)) in pairs.clone().keys().step_by(2).zip(pairs.pairs()) {
            store_and_propagate(cx, key, value, ttl);
        }
    }
    cx.reply.send(true)
}

fn even<'a>(args: Args<'a>, name: &str) -> Result<Args<'a>> {
    if args.len().is_multiple_of(2) { Ok(args) } else { Err(Error::arity(name)) }
}

fn set_all(cx: &mut Context, mut args: Args) -> Result {
    while !args.is_empty() {
        cx.db.set_string(args.key()?, args.bytes()?, Ttl::Clear, "set");
    }
    Ok(())
}
