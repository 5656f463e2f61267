//! How clients and background tasks share the one thread.
//!
//! ```text
//! | clients: 1 ms | a slice of each task | clients: 1 ms | a slice of each task | ...
//! ```
//!
//! A turn of the loop ends when its time is up, and the clients that it did not reach are first in the next. So a task
//! that has work gets about a third of the time, however many clients there are. Two rules cover the rest:
//!
//! - A command can't be cut short. What a client takes beyond a turn is a *debt*, which slices pay off. Until they have,
//!   the clients that overran wait, and the others are served.
//! - A task that loses ground raises the *urgency*, which shortens the turns. A slice never grows.
//!
//! | Case | What happens |
//! |---|---|
//! | One client has a long pipeline | It yields after 1 ms or 256 KB of replies, and goes to the back of the line. |
//! | Its replies are not read as fast as they are made | It pauses: `server/network/pacing.rs`. |
//! | A task raises events faster than they are read | It waits, within bounds: `client/backpressure.rs`. |
//! | Keys are given deadlines faster than they expire | Turns shrink, down to 1/32 ms, until expiry holds its ground. |
//! | A table is being resized | It gets one slice in 100 ms, since writes do their own part. |

use std::time::Duration;

use crate::time::{Clock, Stopwatch};

/// How long a turn serves clients, and how long one client runs commands before it yields.
pub(crate) const TURN: Duration = Duration::from_millis(1);
const MAX_URGENCY: u32 = 32;
const MAX_DEBT: Duration = Duration::from_secs(1);

/// A stretch of time that some work keeps to.
#[derive(Clone, Copy)]
pub struct Slice {
    stopwatch: Stopwatch,
    started: u64,
    pub(crate) length: Duration,
}

impl Slice {
    /// How long a background task may keep clients waiting.
    pub const LENGTH: Duration = Duration::from_micros(500);

    /// Starts a background task's slice. A task that still has work at its end asks the loop not to sleep.
    #[inline]
    pub fn begin(clock: &Clock) -> Self {
        Self::lasting(clock, Self::LENGTH)
    }

    /// Starts a slice of another length.
    #[inline]
    pub fn lasting(clock: &Clock, length: Duration) -> Self {
        Self { stopwatch: clock.stopwatch, started: clock.ticks(), length }
    }

    /// How long it has lasted.
    #[inline]
    pub fn elapsed(&self) -> Duration {
        self.elapsed_at(self.stopwatch.ticks())
    }

    /// How long it had lasted at a reading of the stopwatch.
    #[inline]
    pub(crate) fn elapsed_at(&self, ticks: u64) -> Duration {
        Duration::from_nanos(self.stopwatch.nanos(self.started, ticks))
    }

    /// Whether its time is up.
    #[inline]
    pub fn is_over(&self) -> bool {
        self.elapsed() >= self.length
    }
}

/// The account between clients and background tasks.
pub(crate) struct Scheduler {
    turn: Duration,
    /// The highest that a task has asked for in this round of slices.
    urgency: u32,
    /// What is being paid off. It does not grow meanwhile, so those who wait for its end can't be starved.
    debt: Duration,
    /// What will be paid off after that.
    next_debt: Duration,
}

impl Default for Scheduler {
    fn default() -> Self {
        Self { turn: TURN, urgency: 1, debt: Duration::ZERO, next_debt: Duration::ZERO }
    }
}

impl Scheduler {
    /// How long the next turn may serve clients.
    #[inline]
    pub(crate) fn turn(&self) -> Duration {
        self.turn
    }

    /// Makes the next turn this many times shorter.
    pub(crate) fn hurry(&mut self, urgency: u32) {
        self.urgency = self.urgency.max(urgency.min(MAX_URGENCY));
    }

    /// Ends a round of slices, after which some task may have work left.
    #[inline]
    pub(crate) fn end_slices(&mut self, has_work_left: bool) {
        let urgency = std::mem::replace(&mut self.urgency, 1);
        if has_work_left {
            self.turn = TURN / urgency;
            if self.debt.is_zero() {
                self.debt = std::mem::take(&mut self.next_debt);
            }
            self.debt = self.debt.saturating_sub(self.turn);
        } else {
            *self = Self::default();
        }
    }

    /// Notes how long one client was served. Returns whether it overran.
    #[inline]
    pub(crate) fn charge(&mut self, taken: Duration) -> bool {
        let overran = taken > self.turn;
        if overran {
            self.next_debt = MAX_DEBT.min(self.next_debt + taken - self.turn);
        }
        overran
    }

    /// Whether a client that overran must get in line.
    #[inline]
    pub(crate) fn is_in_debt(&self) -> bool {
        !self.debt.is_zero() || !self.next_debt.is_zero()
    }

    /// Whether the first in that line may be served.
    #[inline]
    pub(crate) fn is_between_debts(&self) -> bool {
        self.debt.is_zero()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn slices_to_pay_off(scheduler: &mut Scheduler, urgency: u32) -> usize {
        let mut slices = 0;
        while scheduler.is_in_debt() {
            scheduler.hurry(urgency);
            scheduler.end_slices(true);
            slices += 1;
        }
        slices
    }

    #[test]
    fn a_long_command_is_paid_for_by_a_slice_for_each_turn_that_it_took() {
        let mut scheduler = Scheduler::default();
        assert!(!scheduler.charge(TURN) && !scheduler.is_in_debt());
        for (taken, urgency, slices) in [(21 * TURN, 1, 20), (60 * MAX_DEBT, 1, 1000), (21 * TURN, 4, 80)] {
            assert!(scheduler.charge(taken));
            assert_eq!(slices_to_pay_off(&mut scheduler, urgency), slices);
        }
    }

    #[test]
    fn a_debt_ends_though_others_keep_overrunning() {
        let mut scheduler = Scheduler::default();
        let ends = (0..5).position(|_| {
            scheduler.charge(4 * TURN);
            scheduler.end_slices(true);
            scheduler.is_between_debts()
        });
        assert_eq!(ends, Some(2));
    }

    #[test]
    fn nothing_is_owed_to_tasks_that_have_no_work() {
        let mut scheduler = Scheduler::default();
        scheduler.charge(20 * TURN);
        scheduler.hurry(8);
        scheduler.end_slices(false);
        assert_eq!((scheduler.is_in_debt(), scheduler.turn()), (false, TURN));
    }
}
