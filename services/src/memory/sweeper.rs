//! When the values on the heap are swept for room that changes have left, and how much time that gets.
//!
//! A lap begins only if the data has changed since the last did, so an idle server comes to rest.

use tenon_core::allocator::{self, AllocatorUsage};
use tenon_core::command::service::report_task;
use tenon_core::command::{Context, Slice};
use tenon_core::keyspace::Keyspace;
use tenon_core::keyspace::admin::{Compact, HeapSweep, Swept};
use tenon_core::time::{Micros, SECOND};

/// The rest between two laps is at least this, and this many times as long as the last one looked in vain.
const LAP_EVERY: Micros = SECOND / 4;
const REST_AFTER_LAP: Micros = 20;
/// While the data changes, a slice is followed by a rest of this many times its length: if it has found something to
/// do, and if not.
const REST_AFTER_WORK: Micros = 4;
const REST_AFTER_LOOKING: Micros = 100;
/// Small values are copied once the holes in the allocator's pages have grown by this part of its blocks, and this size.
const HOLE_PARTS: usize = 16;
const HARMLESS_HOLES: usize = 2 << 20;
/// Writers wait for the copying while the holes take memory over its limit by this part, and twice that size.
const URGENT_HOLE_PARTS: usize = 14;

#[derive(Default)]
pub(super) struct Sweeper {
    lap: Option<Lap>,
    resting_until: Micros,
    /// The [`activity`] when the last lap began, and when the last slice did.
    swept_at: u64,
    seen_at: u64,
    /// The bytes of holes that the last copying left, and that it left when no writer could make more.
    settled_holes: usize,
    stubborn_holes: usize,
    is_fragmented: bool,
    is_behind: bool,
}

struct Lap {
    sweep: HeapSweep,
    /// Whether it copies small values.
    renews: bool,
    has_held_writers_throughout: bool,
    looking_time: Micros,
}

impl Lap {
    fn new(renews: bool, holds_writers: bool) -> Option<Self> {
        Some(Self {
            sweep: HeapSweep::new(renews),
            renews,
            has_held_writers_throughout: holds_writers,
            looking_time: 0,
        })
    }
}

/// A count that rises with whatever may free memory.
fn activity(db: &Keyspace) -> u64 {
    db.changes() + db.stats.expired + db.stats.evicted
}

impl Sweeper {
    /// Starts a lap at once, which does all that it can.
    pub(super) fn hurry(&mut self) {
        (self.lap, self.resting_until) = (Lap::new(true, self.is_behind), 0);
    }

    /// Whether writers must wait for it.
    #[inline]
    pub(super) fn is_behind(&self) -> bool {
        self.is_behind
    }

    /// Learns how the allocator's pages are used, and how much is `used` that counts against the `limit`.
    pub(super) fn note(&mut self, usage: AllocatorUsage, limit: Option<usize>, used: usize) {
        let holes = usage.holes();
        self.settled_holes = self.settled_holes.min(holes);
        self.stubborn_holes = self.stubborn_holes.min(holes);
        self.is_fragmented = holes - self.settled_holes > (usage.allocated / HOLE_PARTS).max(HARMLESS_HOLES);
        let urgent =
            |limit: usize| (limit / URGENT_HOLE_PARTS).max(2 * HARMLESS_HOLES) + limit.saturating_sub(used);
        self.is_behind = limit.is_some_and(|limit| holes - self.stubborn_holes > urgent(limit));
        match &mut self.lap {
            Some(lap) if lap.renews => lap.has_held_writers_throughout &= self.is_behind,
            _ if self.is_behind => self.hurry(),
            _ => {}
        }
    }

    /// Returns when it has more to do, unless that is only after the next change.
    pub(super) fn advance(&mut self, cx: &mut Context<'_>, now: Micros) -> Option<Micros> {
        let activity = activity(cx.db);
        if self.lap.is_none() && activity == self.swept_at && !self.is_fragmented {
            return None;
        } else if now < self.resting_until && !self.is_behind {
            return Some(self.resting_until);
        } else if self.lap.is_none() {
            (self.lap, self.swept_at) = (Lap::new(self.is_fragmented, false), activity);
        }
        let (lap, slice) = (self.lap.as_mut()?, Slice::begin(&cx.server.clock));
        let swept = without_cache(lap.renews, || sweep_for(slice, cx.db, &mut lap.sweep));
        report_task(cx, "compaction-cycle", slice.elapsed());

        let is_idle = std::mem::replace(&mut self.seen_at, activity) == activity;
        let length = slice.elapsed().as_micros() as Micros;
        lap.looking_time += if swept == Swept::Nothing { length } else { 0 };
        let rest = match swept {
            Swept::All => LAP_EVERY.max(lap.looking_time * REST_AFTER_LAP),
            _ if is_idle || self.is_behind => 0,
            Swept::Something => length * REST_AFTER_WORK,
            Swept::Nothing => length * REST_AFTER_LOOKING,
        };
        self.resting_until = now + rest;
        if let Some(lap) = self.lap.take_if(|_| swept == Swept::All).filter(|lap| lap.renews) {
            let holes = allocator::usage().map_or(0, |usage| usage.holes());
            (self.settled_holes, self.is_fragmented) = (holes, false);
            if lap.has_held_writers_throughout {
                (self.stubborn_holes, self.is_behind) = (holes, false);
            } else if self.is_behind {
                self.hurry();
            }
        }
        Some(self.resting_until)
    }
}

fn sweep_for(slice: Slice, db: &mut Keyspace, sweep: &mut HeapSweep) -> Swept {
    let mut outcome = Swept::Nothing;
    loop {
        match db.compact_values(sweep) {
            Swept::All => return Swept::All,
            Swept::Something => outcome = Swept::Something,
            Swept::Nothing => {}
        }
        if slice.is_over() {
            return outcome;
        }
    }
}

/// A copy would otherwise take the block that the one before it has just left.
fn without_cache<T>(is_wanted: bool, act: impl FnOnce() -> T) -> T {
    let Some(allocator) = allocator::registered().filter(|_| is_wanted) else { return act() };
    allocator.set_caching(false);
    let result = act();
    allocator.set_caching(true);
    result
}
