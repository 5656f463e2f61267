//! Taking the members with the lowest or highest scores, and waiting for some to take.

use tenon_core::object::Order::{self, Ascending, Descending};
use tenon_core::object::{Collection, Kind, SortedSet};
use tenon_core::prelude::*;

use super::interval::portion;

/// The layout of a pop's reply.
#[derive(Clone, Copy)]
enum Shape {
    /// `[member, score]`
    Single,
    /// `[[member, score], ...]`, which RESP2 flattens.
    Pairs,
    /// `[key, member, score]`
    KeyAndSingle,
    /// `[key, [[member, score], ...]]`, in both protocols.
    KeyAndArrays,
}

impl Shape {
    fn start(self, reply: &mut Reply, key: Key, count: usize) {
        match self {
            Self::Single => reply.array(2),
            Self::Pairs => reply.pairs(count),
            Self::KeyAndSingle => reply.array(3).add(key.bytes()),
            Self::KeyAndArrays => reply.array(2).add(key.bytes()).array(count),
        };
    }

    fn add(self, reply: &mut Reply, member: &[u8], score: f64) {
        match self {
            Self::Single | Self::KeyAndSingle => reply.add(member).add(score),
            Self::Pairs => reply.pair(member, score),
            Self::KeyAndArrays => reply.array(2).add(member).add(score),
        };
    }
}

struct Pop {
    order: Order,
    count: usize,
    shape: Shape,
}

impl Pop {
    /// Reads the arguments of `ZMPOP`, and returns its keys too.
    fn parse<'a>(args: &mut Args<'a>) -> Result<(Self, Args<'a>)> {
        let key_count = args.count_from(1, Error::fixed("ERR numkeys should be greater than 0"))?;
        let (keys, order) =
            (args.split_off(key_count)?, args.choice(&[("MIN", Ascending), ("MAX", Descending)])?);
        let count = if args.flag("COUNT") {
            args.count_from(1, Error::fixed("ERR count should be greater than 0"))?
        } else {
            1
        };
        args.finish()?;
        Ok((Self { order, count, shape: Shape::KeyAndArrays }, keys))
    }

    /// The plain command that does the same, and the name of its event.
    fn names(&self) -> (&'static str, &'static str) {
        match self.order {
            Ascending => ("ZPOPMIN", "zpopmin"),
            Descending => ("ZPOPMAX", "zpopmax"),
        }
    }

    /// If the key exists, replies with what it takes and returns the number of members.
    fn take_from(&self, cx: &mut Context, key: Key) -> Result<Option<usize>> {
        let Some(mut set) = cx.db.write::<SortedSet>(key, self.names().1)? else { return Ok(None) };
        let ranks = portion(0..set.len(), self.order, 0, self.count);
        self.shape.start(cx.reply, key, ranks.len());
        set.walk(ranks.clone(), self.order, |member, score| self.shape.add(cx.reply, member, score));
        Ok(Some(set.remove_ranks(ranks)))
    }

    /// Takes from the first key that exists, if any does. What is propagated is a plain pop, which cannot block.
    fn take_from_first(&self, cx: &mut Context, keys: &Args) -> Result<bool> {
        for key in keys.clone().keys() {
            if let Some(count) = self.take_from(cx, key)? {
                cx.server
                    .propagation
                    .rewrite(|argv| argv.word(self.names().0).word(key.bytes()).integer(count));
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn take_or_wait(&self, cx: &mut Context, keys: Args, mut timeout: Args) -> Result {
        let timeout = timeout.timeout(cx.db.now())?;
        if self.take_from_first(cx, &keys)? {
            Ok(())
        } else {
            cx.wait_for_keys(keys.keys(), Kind::SortedSet, timeout)
        }
    }
}

pub(super) fn zpop(cx: &mut Context, mut args: Args, order: Order) -> Result {
    let key = args.key()?;
    let (count, shape) = match args.len() {
        0 => (1, Shape::Single),
        1 => (args.count_from(0, Error::NOT_POSITIVE)?, Shape::Pairs),
        _ => return Err(Error::SYNTAX),
    };
    let pop = Pop { order, count, shape };
    if pop.take_from(cx, key)?.is_none() {
        cx.reply.array(0);
    }
    Ok(())
}

pub(super) fn bzpop(cx: &mut Context, mut args: Args, order: Order) -> Result {
    let keys = args.split_off(args.len() - 1)?;
    Pop { order, count: 1, shape: Shape::KeyAndSingle }.take_or_wait(cx, keys, args)
}

pub(super) fn zmpop(cx: &mut Context, mut args: Args) -> Result {
    let (pop, keys) = Pop::parse(&mut args)?;
    if pop.take_from_first(cx, &keys)? { Ok(()) } else { cx.reply.send(NullArray) }
}

pub(super) fn bzmpop(cx: &mut Context, mut args: Args) -> Result {
    let timeout = args.split_off(1)?;
    let (pop, keys) = Pop::parse(&mut args)?;
    pop.take_or_wait(cx, keys, timeout)
}
