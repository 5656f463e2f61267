//! Adding to counters, reading them and merging them.

use tenon_core::keyspace::{Keyspace, Write};
use tenon_core::object::RawString;
use tenon_core::prelude::*;

use super::registers::{self, REGISTERS, Registers};
use super::sketch::Sketch;
use super::{estimate, sparse_max_bytes};

pub(super) fn pfadd(cx: &mut Context, mut args: Args) -> Result {
    let string = cx.db.write_or_create::<RawString>(args.key()?, "pfadd")?;
    let (is_new, mut sketch) = (string.is_new(), open_or_create(string)?);
    // Looking the setting up would cost more than adding to a dense counter does.
    let max_sparse = if sketch.is_dense() { 0 } else { sparse_max_bytes(cx.server) };
    cx.reply.send(args.fold(is_new, |changed, element| sketch.add(element, max_sparse) | changed))
}

pub(super) fn pfcount(cx: &mut Context, mut args: Args) -> Result {
    if args.len() > 1 {
        let union = Union::of(cx.db, args)?;
        return cx.reply.send(estimate::cardinality(&registers::histogram(&union.registers)));
    }
    let key = args.key()?;
    let Some(sketch) = cx.db.string(key)?.map(Sketch::open).transpose()? else { return cx.reply.send(0) };
    if let Some(count) = sketch.cached_count() {
        return cx.reply.send(count);
    }
    let count = sketch.estimate();
    // The cache is part of the string, so it is propagated like any change.
    if cx.may_write_in_passing()
        && let Some(string) = cx.db.write::<RawString>(key, "pfcount")?
    {
        Sketch::open(string.unpublished())?.cache_count(count);
        cx.server.propagation.rewrite(|command| command.word("PFCOUNT").word(key));
    }
    cx.reply.send(count)
}

pub(super) fn pfmerge(cx: &mut Context, mut args: Args) -> Result {
    let (union, max_sparse) = (Union::of(cx.db, args.clone())?, sparse_max_bytes(cx.server));
    let mut sketch = open_or_create(cx.db.write_or_create(args.key()?, "pfadd")?)?;
    sketch.become_union(&union.registers, union.has_dense, max_sparse);
    cx.reply.send(OK)
}

fn open_or_create(string: Write<RawString>) -> Result<Sketch<Write<RawString>>> {
    if string.is_new() { Ok(Sketch::create(string)) } else { Sketch::open(string) }
}

/// The highest rank that each register has in any of some counters.
struct Union {
    registers: Registers,
    has_dense: bool,
}

impl Union {
    fn of(db: &mut Keyspace, keys: Args) -> Result<Self> {
        let mut union = Self { registers: [0; REGISTERS], has_dense: false };
        for key in keys.keys() {
            let Some(sketch) = db.string(key)?.map(Sketch::open).transpose()? else { continue };
            sketch.merge_into(&mut union.registers);
            union.has_dense |= sketch.is_dense();
        }
        Ok(union)
    }
}
