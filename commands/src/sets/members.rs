//! Adding, removing and looking up the members of one set.

use tenon_core::object::{Collection, Kind, Set};
use tenon_core::prelude::*;
use tenon_core::protocol::Argv;

use super::send_set;

/// A large pop is propagated as removals of this many members, so that no one command is huge.
const POPS_PER_REMOVAL: usize = 1024;

pub(super) fn sadd(cx: &mut Context, mut args: Args) -> Result {
    let mut set = cx.db.write_or_create::<Set>(args.key()?, "sadd")?;
    cx.reply.send(set.insert_all(args))
}

pub(super) fn srem(cx: &mut Context, mut args: Args) -> Result {
    let Some(mut set) = cx.db.write::<Set>(args.key()?, "srem")? else {
        return cx.reply.send(0);
    };
    cx.reply.send(args.filter(|member| set.remove(member)).count())
}

pub(super) fn smove(cx: &mut Context, mut args: Args) -> Result {
    let (source, destination, member) = (args.key()?, args.key()?, args.bytes()?);
    // If both keys have expired, the source is announced first.
    cx.db.inspect_for_update(source);
    let destination_kind = cx.db.inspect_for_update(destination).map(|key| key.kind);
    let Some(mut set) = cx.db.write::<Set>(source, "srem")? else {
        return cx.reply.send(0);
    };
    if destination_kind.is_some_and(|kind| kind != Kind::Set) {
        return Err(Error::WRONG_TYPE);
    }
    if source == destination {
        return cx.reply.send(set.contains(member));
    }
    let moved = set.remove(member);
    drop(set);
    if moved {
        cx.db.write_or_create::<Set>(destination, "sadd")?.insert(member);
    }
    cx.reply.send(moved)
}

pub(super) fn spop(cx: &mut Context, mut args: Args) -> Result {
    let key = args.key()?;
    match args.len() {
        0 => pop_one(cx, key),
        1 => pop_many(cx, key, args.count_from(0, Error::NOT_POSITIVE)?),
        _ => Err(Error::SYNTAX),
    }
}

fn pop_one(cx: &mut Context, key: Key) -> Result {
    let Some(mut set) = cx.db.write::<Set>(key, "spop")? else {
        return cx.reply.send(Null);
    };
    set.pop(&mut cx.server.rng, |member| {
        cx.server.propagation.rewrite(|argv| argv.word("SREM").word(key).word(member.text()));
        cx.reply.add(member);
    });
    Ok(())
}

fn pop_many(cx: &mut Context, key: Key, count: usize) -> Result {
    let Some(mut set) = cx.db.write::<Set>(key, "spop")? else {
        return send_set(cx.reply, &Set::default());
    };
    if count >= set.len() {
        send_set(cx.reply, &set)?;
        set.clear();
        cx.server.propagation.rewrite_as_removal(key);
        return Ok(());
    }
    cx.reply.set(count);
    let (mut popped, propagation) = (Argv::default(), &mut cx.server.propagation);
    for done in 1..=count {
        set.pop(&mut cx.server.rng, |member| {
            cx.reply.add(member);
            if propagation.is_on() {
                popped.word(member.text());
            }
        });
        if done == count || done.is_multiple_of(POPS_PER_REMOVAL) {
            propagation.rewrite(|argv| argv.word("SREM").word(key).words(popped.iter()));
            popped.clear();
        }
    }
    Ok(())
}

pub(super) fn sismember(cx: &mut Context, mut args: Args) -> Result {
    let (key, member) = (args.key()?, args.bytes()?);
    let set = cx.db.read::<Set>(key)?;
    cx.reply.send(set.is_some_and(|set| set.contains(member)))
}

pub(super) fn smismember(cx: &mut Context, mut args: Args) -> Result {
    let set = cx.db.read::<Set>(args.key()?)?;
    cx.reply.send_all(args.map(|member| set.is_some_and(|set| set.contains(member))))
}

pub(super) fn scard(cx: &mut Context, mut args: Args) -> Result {
    let set = cx.db.read::<Set>(args.key()?)?;
    cx.reply.send(set.map_or(0, Set::len))
}

pub(super) fn smembers(cx: &mut Context, mut args: Args) -> Result {
    let set = cx.db.read::<Set>(args.key()?)?;
    send_set(cx.reply, set.unwrap_or(&Set::default()))
}
