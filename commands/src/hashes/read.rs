//! Reading fields and values.

use tenon_core::command::sample_members;
use tenon_core::keyspace::Keyspace;
use tenon_core::object::{Collection, Hash};
use tenon_core::prelude::*;

/// The value of the field that follows the key, unless that has expired.
#[inline(always)]
fn value<'a>(db: &'a mut Keyspace, mut args: Args) -> Result<Option<&'a [u8]>> {
    let (key, field, now) = (args.key()?, args.bytes()?, db.horizon());
    db.expire_fields(key, [field]);
    Ok(db.read::<Hash>(key)?.and_then(|hash| hash.live(field, now)))
}

pub(super) fn hget(cx: &mut Context, args: Args) -> Result {
    cx.reply.send(value(cx.db, args)?)
}

pub(super) fn hmget(cx: &mut Context, mut args: Args) -> Result {
    let (key, now) = (args.key()?, cx.db.horizon());
    cx.db.expire_fields(key, args.clone());
    let hash = cx.db.read::<Hash>(key)?;
    cx.reply.send_all(args.map(|field| hash?.live(field, now)))
}

pub(super) fn hexists(cx: &mut Context, args: Args) -> Result {
    cx.reply.send(value(cx.db, args)?.is_some())
}

pub(super) fn hstrlen(cx: &mut Context, args: Args) -> Result {
    cx.reply.send(value(cx.db, args)?.map_or(0, <[u8]>::len))
}

pub(super) fn hrandfield(cx: &mut Context, args: Args) -> Result {
    cx.db.expire_all_fields(args.clone().key()?);
    sample_members::<Hash>(cx, args)
}

/// As in Redis, it counts a field until that has been removed.
pub(super) fn hlen(cx: &mut Context, mut args: Args) -> Result {
    let hash = cx.db.read::<Hash>(args.key()?)?;
    cx.reply.send(hash.map_or(0, Hash::len))
}

pub(super) fn hkeys(cx: &mut Context, args: Args) -> Result {
    list(cx, args, Reply::array, |reply, field, _| _ = reply.add(field))
}

pub(super) fn hvals(cx: &mut Context, args: Args) -> Result {
    list(cx, args, Reply::array, |reply, _, value| _ = reply.add(value))
}

pub(super) fn hgetall(cx: &mut Context, args: Args) -> Result {
    list(cx, args, Reply::map, |reply, field, value| _ = reply.add(field).add(value))
}

fn list(
    cx: &mut Context,
    mut args: Args,
    header: fn(&mut Reply, usize) -> &mut Reply,
    add: impl Fn(&mut Reply, &[u8], &[u8]),
) -> Result {
    let (now, hash) = (cx.db.horizon(), cx.db.read::<Hash>(args.key()?)?);
    if let Some(hash) = hash.filter(|hash| hash.has_expired(now)) {
        let live = || hash.fields().filter(|field| !field.is_expired(now));
        header(cx.reply, live().count());
        live().for_each(|field| add(cx.reply, field.name, field.value));
        return Ok(());
    }
    header(cx.reply, hash.map_or(0, Hash::len));
    hash.into_iter().flat_map(Hash::iter).for_each(|(field, value)| add(cx.reply, field, value));
    Ok(())
}
