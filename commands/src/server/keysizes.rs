//! `INFO keysizes`. Values are counted only once a client has asked for this section by its name.

use std::time::Duration;

use tenon_core::client::Signal;
use tenon_core::command::{Info, Slice};
use tenon_core::object::Kind;
use tenon_core::prelude::*;

use super::GROUP;

pub(super) const TITLE: &str = "Keysizes";
pub(super) const COUNTED: Signal = Signal("sizes counted");

/// Among the server's states from then on.
struct Wanted;

pub(super) fn start(cx: &mut Context) {
    cx.server.states.put(Wanted);
}

/// Counts for one slice, and has the timer do the rest. Returns whether there is none.
pub(super) fn advance(cx: &mut Context) -> bool {
    let slice = Slice::begin(&cx.server.clock);
    let is_done = cx.db.count_sizes(|| slice.is_over());
    cx.set_timer(GROUP, (!is_done).then_some(Duration::ZERO));
    if is_done {
        cx.server.raise(COUNTED);
    }
    is_done
}

pub(super) fn describe(cx: &mut Context, info: &mut Info) {
    if cx.server.states.get::<Wanted>().is_none() {
        return;
    }
    // A flush or a load brings databases that have yet to be counted.
    if !advance(cx) {
        info.field("keysizes_counting", 1);
    }
    for (database, kind, counts) in cx.db.size_counts() {
        let used = counts.iter().enumerate().filter(|(_, count)| **count > 0);
        let figures: Vec<_> = used.map(|(class, count)| format!("{}={count}", least_size(class))).collect();
        if !figures.is_empty() {
            let (name, unit) = (kind.name(), if kind == Kind::String { "sizes" } else { "items" });
            let ending = if kind == Kind::Hash { "es" } else { "s" };
            info.field(format_args!("db{database}_distrib_{name}{ending}_{unit}"), figures.join(","));
        }
    }
}

/// The least size in a class, such as `512` or `4K`.
fn least_size(class: usize) -> String {
    let Some(power) = class.checked_sub(1) else { return "0".into() };
    format!("{}{}", 1 << (power % 10), ["", "K", "M", "G", "T", "P", "E"][power / 10])
}
