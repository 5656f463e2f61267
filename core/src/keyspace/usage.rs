//! The 24 bits in which an entry records its use, as Redis has them.
//!
//! ```text
//! by recency     [ the second of the last use, wrapping every 194 days ]
//! by frequency   [ the minute of the last use: 16 bits | a logarithmic count of uses: 8 bits ]
//! ```
//!
//! The times are those of the steady clock. Were the wall clock set back, the keys last used would look the stalest.

use fastrand::Rng;

use crate::object::Usage;
use crate::time::Millis;

const MASK: u32 = (1 << 24) - 1;
/// A key that is said to be older than this would soon look new.
const MAX_IDLE_SECONDS: u64 = 180 * 24 * 60 * 60;
/// Where a new key's count starts, so that it has a chance to be used before it is evicted.
const FIRST_COUNT: u8 = 5;

/// How counts of uses rise and fall.
#[derive(Clone, Copy)]
pub struct Counting {
    /// How much harder each step makes it for a count to rise further.
    pub log_factor: u32,
    /// Minutes without use for which a count falls by one.
    pub decay_minutes: u32,
}

/// Reads and writes those bits.
#[derive(Clone)]
pub(crate) struct Tracker {
    /// What a key that is created now gets.
    pub(super) fresh: u32,
    /// Present if use is recorded by frequency.
    pub(super) counting: Option<Counting>,
    /// Whether eviction goes by it, so that it is worth saving.
    pub(super) is_consulted: bool,
    /// Whether only a change counts as a use, and no lookup does.
    pub(super) records_changes: bool,
    now: Millis,
    rng: Rng,
}

impl Tracker {
    pub(super) fn new(seed: u64) -> Self {
        Self {
            fresh: 0,
            counting: None,
            is_consulted: false,
            records_changes: false,
            now: 0,
            rng: Rng::with_seed(seed),
        }
    }

    #[inline]
    pub(crate) fn set_time(&mut self, now: Millis) {
        self.now = now;
        self.fresh = match self.counting {
            None => (now / 1000) as u32 & MASK,
            Some(_) => (((now / 60_000) as u32) << 8 | u32::from(FIRST_COUNT)) & MASK,
        };
    }

    pub(super) fn set_counting(&mut self, counting: Option<Counting>) {
        self.counting = counting;
        self.set_time(self.now);
    }

    /// The bits of an entry that is used now.
    #[inline(always)]
    pub(super) fn after_use(&mut self, bits: u32) -> u32 {
        match self.counting {
            None => self.fresh,
            Some(counting) => self.count_use(counting, bits),
        }
    }

    pub(crate) fn usage(&self, bits: u32) -> Usage {
        match self.counting {
            None => Usage::Idle((self.fresh.wrapping_sub(bits) & MASK).into()),
            Some(counting) => Usage::Frequency(self.decayed(counting, bits)),
        }
    }

    /// The bits that stand for `usage`, or those of a new key if use is not recorded in that way.
    pub(super) fn bits_for(&self, usage: Usage) -> u32 {
        match (usage, self.counting) {
            (Usage::Idle(seconds), None) => {
                self.fresh.wrapping_sub(seconds.min(MAX_IDLE_SECONDS) as u32) & MASK
            }
            (Usage::Frequency(count), Some(_)) => self.fresh & !0xff | u32::from(count),
            _ => self.fresh,
        }
    }

    /// The higher, the sooner the entry should go. Of two that are as rare, it is the one that was used earlier.
    #[inline]
    pub(super) fn dispensability(&self, bits: u32) -> u32 {
        match self.counting {
            None => self.fresh.wrapping_sub(bits) & MASK,
            Some(counting) => u32::from(!self.decayed(counting, bits)) << 16 | self.idle_minutes(bits),
        }
    }

    /// The time since the last use. By frequency, it is known to the minute.
    pub(super) fn idle_seconds(&self, bits: u32) -> u64 {
        match self.usage(bits) {
            Usage::Idle(seconds) => seconds,
            Usage::Frequency(_) => 60 * u64::from(self.idle_minutes(bits)),
        }
    }

    /// Whether an entry has gone unused for this long. By frequency, one that is no more used than a new key has.
    pub(super) fn has_rested(&self, bits: u32, seconds: u64) -> bool {
        match self.usage(bits) {
            Usage::Idle(idle) => idle >= seconds,
            Usage::Frequency(count) => count <= FIRST_COUNT || self.idle_seconds(bits) >= seconds + 60,
        }
    }

    #[inline(never)]
    fn count_use(&mut self, counting: Counting, bits: u32) -> u32 {
        let count = self.decayed(counting, bits);
        let odds = u64::from(count.saturating_sub(FIRST_COUNT)) * u64::from(counting.log_factor);
        let rises = self.rng.u64(..=odds) == 0;
        self.bits_for(Usage::Frequency(count.saturating_add(rises.into())))
    }

    fn decayed(&self, counting: Counting, bits: u32) -> u8 {
        let steps = self.idle_minutes(bits).checked_div(counting.decay_minutes).unwrap_or(0);
        (bits & 0xff).saturating_sub(steps) as u8
    }

    fn idle_minutes(&self, bits: u32) -> u32 {
        (self.fresh >> 8).wrapping_sub(bits >> 8) & 0xffff
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn idle_time_survives_the_wrap_of_the_clock() {
        let mut tracker = Tracker::new(1);
        tracker.set_time(Millis::from(MASK - 1) * 1000);
        let bits = tracker.after_use(0);
        tracker.set_time(Millis::from(MASK + 9) * 1000);
        assert_eq!(tracker.usage(bits), Usage::Idle(10));
        assert_eq!(tracker.usage(tracker.bits_for(Usage::Idle(500))), Usage::Idle(500));
    }

    #[test]
    fn a_count_rises_ever_more_slowly_and_falls_with_idle_minutes() {
        let mut tracker = Tracker::new(1);
        tracker.counting = Some(Counting { log_factor: 10, decay_minutes: 2 });
        tracker.set_time(0);
        let mut after = |uses| (0..uses).fold(tracker.fresh, |bits, _| tracker.after_use(bits));
        let counts = [0, 1, 1000, 100_000, 1_000_000].map(&mut after);
        assert!(matches!(counts, [5, 6, 14..=26, 125..=165, 255]), "{counts:?}");
        tracker.set_time(9 * 60_000);
        assert_eq!([5, 3].map(|bits| tracker.usage(bits)), [1, 0].map(Usage::Frequency));
    }
}
