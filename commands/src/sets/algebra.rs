//! Intersections, unions and differences. A missing key counts as an empty set.

use std::ptr;

use tenon_core::keyspace::Keyspace;
use tenon_core::object::{Collection, Kind, Limits, Set, ValueRef};
use tenon_core::prelude::*;
use tenon_core::text::Element;

use super::send_set;

/// The sets that a command names, in order.
type Operands<'a> = [Option<&'a Set>];

pub(super) fn sinter(cx: &mut Context, args: Args) -> Result {
    send_members(cx.reply, intersection(&operands(cx.db, args)?))
}

pub(super) fn sunion(cx: &mut Context, args: Args) -> Result {
    let limits = *cx.db.limits();
    send_set(cx.reply, &union(&operands(cx.db, args)?, &limits))
}

pub(super) fn sdiff(cx: &mut Context, args: Args) -> Result {
    let limits = *cx.db.limits();
    send_members(cx.reply, difference(&operands(cx.db, args)?, &limits))
}

pub(super) fn sinterstore(cx: &mut Context, args: Args) -> Result {
    store(cx, args, "sinterstore", |sets, limits| collect(intersection(sets), limits))
}

pub(super) fn sunionstore(cx: &mut Context, args: Args) -> Result {
    store(cx, args, "sunionstore", union)
}

pub(super) fn sdiffstore(cx: &mut Context, args: Args) -> Result {
    store(cx, args, "sdiffstore", |sets, limits| collect(difference(sets, limits), limits))
}

pub(super) fn sintercard(cx: &mut Context, mut args: Args) -> Result {
    let count = args.count_from(1, Error::fixed("ERR numkeys should be greater than 0"))?;
    let too_many = Error::fixed("ERR Number of keys can't be greater than number of args");
    let keys = args.split_off(count).or(Err(too_many))?;
    let mut limit = 0;
    while args.flag("LIMIT") {
        limit = args.count_from(0, Error::fixed("ERR LIMIT can't be negative"))?;
    }
    args.finish()?;
    let limit = if limit == 0 { usize::MAX } else { limit };
    cx.reply.send(intersection(&operands(cx.db, keys)?).take(limit).count())
}

fn operands<'a>(db: &'a mut Keyspace, keys: Args) -> Result<Vec<Option<&'a Set>>> {
    let as_set = |value| match value {
        None => Ok(None),
        Some(ValueRef::Set(set)) => Ok(Some(set)),
        Some(_) => Err(Error::WRONG_TYPE),
    };
    db.read_many(keys.keys(), |kind| kind == Kind::Set)?.into_iter().map(as_set).collect()
}

fn store(
    cx: &mut Context,
    mut args: Args,
    event: &'static str,
    combine: fn(&Operands, &Limits) -> Set,
) -> Result {
    let (destination, limits) = (args.key()?, *cx.db.limits());
    let result = combine(&operands(cx.db, args)?, &limits);
    let len = result.len();
    cx.db.store(destination, result, event);
    cx.reply.send(len)
}

fn send_members<'a>(reply: &mut Reply, members: impl Iterator<Item = Element<'a>>) -> Result {
    let header = reply.defer();
    let len = members.map(|member| _ = reply.add(member)).count();
    reply.resolve(header, Reply::set, len);
    Ok(())
}

fn collect<'a>(members: impl Iterator<Item = Element<'a>>, limits: &Limits) -> Set {
    let mut set = Set::default();
    for member in members {
        set.insert(&member.text(), limits);
    }
    set
}

/// Walks the smallest set, and asks the smaller of the others first, since they rule out the most.
fn intersection<'a>(sets: &Operands<'a>) -> impl Iterator<Item = Element<'a>> + use<'a> {
    let mut sets = sets.iter().copied().collect::<Option<Vec<_>>>().unwrap_or_default();
    sets.sort_by_key(|set| set.len());
    sets.dedup_by(|one, other| ptr::eq(*one, *other));
    let candidates = sets.first().copied().into_iter().flat_map(Set::iter);
    candidates.filter(move |&member| sets[1..].iter().all(|set| set.contains_element(member)))
}

fn union(sets: &Operands, limits: &Limits) -> Set {
    collect(sets.iter().flatten().flat_map(|set| set.iter()), limits)
}

/// Asks each later set about each member of the first, unless merging those sets first is less work.
fn difference<'a>(sets: &Operands<'a>, limits: &Limits) -> impl Iterator<Item = Element<'a>> + use<'a> {
    let mut others: Vec<_> = sets[1..].iter().flatten().copied().collect();
    let (len, merge_work) = (sets[0].map_or(0, Set::len), others.iter().map(|set| set.len()).sum::<usize>());
    let mut merged = Set::default();
    // An insertion costs about as much as two lookups.
    if len.saturating_mul(others.len()) > len + 2 * merge_work {
        merged = union(&sets[1..], limits);
        others.clear();
    }
    sets[0].into_iter().flat_map(Set::iter).filter(move |&member| {
        !merged.contains_element(member) && !others.iter().any(|set| set.contains_element(member))
    })
}
