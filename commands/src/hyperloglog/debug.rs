//! Looking inside a counter, and checking the arithmetic on this machine.

use multiversion::multiversion;
use tenon_core::object::RawString;
use tenon_core::prelude::*;

use super::registers::REGISTERS;
use super::sketch::Sketch;
use super::sparse::{self, Run};

pub(super) fn pfdebug(cx: &mut Context, mut args: Args) -> Result {
    if args.flag("SIMD") {
        args.option(&[("ON", ()), ("OFF", ())]).ok_or(Error::fixed("ERR Argument must be ON or OFF"))?;
        return cx.reply.send(Status(if uses_simd() { "enabled" } else { "disabled" }));
    }
    let string = cx.db.write::<RawString>(args.at(2).key()?, "pfdebug")?;
    let mut sketch =
        Sketch::open(string.ok_or(Error::fixed("ERR The specified key does not exist"))?.unpublished())?;
    if args.flag("ENCODING") {
        cx.reply.send(Status(if sketch.is_dense() { "dense" } else { "sparse" }))
    } else if args.flag("DECODE") {
        if sketch.is_dense() {
            return Err(Error::fixed("ERR HLL encoding is not sparse"));
        }
        cx.reply.send(sparse::runs(sketch.body()).map(describe).collect::<Vec<_>>().join(" "))
    } else if args.flag("TODENSE") {
        cx.reply.send(sketch.make_dense())
    } else if args.flag("GETREG") {
        sketch.make_dense();
        cx.reply.send_all(sketch.registers().iter().map(|&rank| u32::from(rank)))
    } else {
        Err(Error::quoting("ERR Unknown PFDEBUG subcommand '", args.bytes()?, "'"))
    }
}

/// The processor alone decides, so `PFDEBUG SIMD` can only tell.
#[multiversion(targets("x86_64+avx2"))]
fn uses_simd() -> bool {
    multiversion::target::target_cfg_f!(target_feature = "avx2")
}

fn describe(run: Run) -> String {
    match run {
        Run { rank: 0, len, size: 1 } => format!("z:{len}"),
        Run { rank: 0, len, .. } => format!("Z:{len}"),
        Run { rank, len, .. } => format!("v:{rank},{len}"),
    }
}

/// Counts the same elements in a string that starts sparse and in one that starts dense.
pub(super) fn pfselftest(cx: &mut Context, _: Args) -> Result {
    let (mut grown, mut dense) = (Sketch::create(Vec::new()), Sketch::create(Vec::new()));
    dense.make_dense();
    let (salt, max_sparse) = (cx.server.rng.u64(..), super::sparse_max_bytes(cx.server));
    for shown in 1..=1u64 << 17 {
        let element = (shown ^ salt).to_le_bytes();
        grown.add(&element, max_sparse);
        dense.add(&element, max_sparse);
        if !shown.is_power_of_two() {
            continue;
        }
        let count = dense.estimate();
        // Seven standard errors, and a few elements that share a register.
        let tolerance = 7.0 * 1.04 / (REGISTERS as f64).sqrt() * shown as f64 + 4.0;
        if grown.registers() != dense.registers() || grown.estimate() != count {
            return Err(Error::new(format!("TESTFAILED the encodings disagree after {shown} elements")));
        } else if count.abs_diff(shown) as f64 > tolerance {
            return Err(Error::new(format!("TESTFAILED {shown} elements were counted as {count}")));
        }
    }
    cx.reply.send(OK)
}
