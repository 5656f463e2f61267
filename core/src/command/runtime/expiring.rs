//! Active expiry as a background task: its slices, when it hurries, and when it waits.

use std::time::Duration;

use crate::client::Backpressure;
use crate::command::{Runtime, Server, Slice};
use crate::keyspace::admin::Expire;
use crate::time::Millis;

/// While keys pile up, the urgency rises by one for each this many milliseconds that expiry is late.
const LATENESS_PER_URGENCY: Millis = 10;

/// How far expiry is behind, from a slice that leaves overdue keys until one that leaves none.
#[derive(Clone, Copy, Default)]
pub struct ExpiryBacklog {
    /// How many keys had a deadline when it began. If there are more now, writers are outrunning expiry. Many keys
    /// that fall due at once are no reason to hurry.
    volatile: Option<usize>,
    backpressure: Backpressure,
}

impl ExpiryBacklog {
    /// Whether to wait for those who hear of expiries, now that `volatile` keys have a deadline. A reader that is
    /// slower than the writers could never catch up, so memory comes first.
    #[inline]
    pub fn must_wait(&mut self, server: &mut Server, volatile: usize) -> bool {
        self.backpressure.must_wait(&mut server.clients)
            && self.volatile.is_none_or(|before| volatile <= before + before / 2)
    }

    /// Ends a slice that has left keys which are overdue by `lateness`. Returns how long the loop may sleep.
    pub fn fall_behind(&mut self, server: &mut Server, volatile: usize, lateness: Millis) -> Duration {
        if volatile > *self.volatile.get_or_insert(volatile) {
            server.scheduler.hurry((1 + lateness / LATENESS_PER_URGENCY).try_into().unwrap_or(u32::MAX));
        }
        if self.must_wait(server, volatile) { Backpressure::RECHECK } else { Duration::ZERO }
    }
}

impl Runtime<'_> {
    /// Removes overdue keys for a slice. If some are left, it returns how long the loop may sleep.
    #[inline]
    pub(crate) fn expire(&mut self) -> Option<Duration> {
        let mut backlog = std::mem::take(&mut self.server.expiry_backlog);
        self.expiry_lateness()?;
        let slice = Slice::begin(&self.server.clock);
        while !backlog.must_wait(self.server, self.db.volatile_keys()) {
            self.on_its_own(|cx| cx.db.expiry_step());
            if self.expiry_lateness().is_none() || slice.is_over() {
                break;
            }
        }
        self.report_slice("expire-cycle", slice);
        self.server.stats.expiry_time += slice.elapsed();
        let lateness = self.expiry_lateness()?;
        self.server.stats.unfinished_expiry_slices += 1;
        let delay = backlog.fall_behind(self.server, self.db.volatile_keys(), lateness);
        self.server.expiry_backlog = backlog;
        Some(delay)
    }

    #[inline]
    fn expiry_lateness(&self) -> Option<Millis> {
        let due = self.db.next_expiry().filter(|&due| due <= self.db.now())?;
        Some(self.db.now().saturating_sub(due))
    }
}
