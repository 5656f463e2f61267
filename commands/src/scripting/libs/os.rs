//! `os`, of which scripts get only the clock.

use std::time::Duration;

use nix::time::ClockId;

use super::data::Builder;
use crate::scripting::machine::call::Call;

pub(super) fn open(call: &Call) {
    call.table();
    call.define(&[("clock", clock)]);
}

/// The seconds of CPU time of the thread that runs commands. The other threads' work is not the script's.
fn clock(call: &mut Call) -> usize {
    let spent = ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from).unwrap_or_default();
    call.push(spent.as_secs_f64());
    1
}
