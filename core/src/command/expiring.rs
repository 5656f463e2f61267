//! Active expiry as a background task: its slices, and how urgent they are.

use super::{Runtime, Slice};
use crate::keyspace::Millis;

/// While keys pile up, the urgency rises by one for each this many milliseconds that expiry is late.
const LATENESS_PER_URGENCY: Millis = 10;

/// Present from a slice that leaves overdue keys until one that leaves none.
#[derive(Clone, Copy)]
pub(super) struct ExpiryBacklog {
    /// How many keys had a deadline when it began. If there are more now, writers are outrunning expiry. Many keys
    /// that fall due at once are no reason to hurry.
    volatile: usize,
}

impl Runtime<'_> {
    /// Removes overdue keys for a slice, if there are any.
    #[inline]
    pub(super) fn expire(&mut self) {
        if self.expiry_lateness().is_none() {
            self.server.expiry_backlog = None;
            return;
        }
        let slice = Slice::begin(&self.server.clock);
        loop {
            self.on_its_own(|cx| cx.db.expiry_step());
            if self.expiry_lateness().is_none() || slice.is_over() {
                break;
            }
        }
        self.report_slice("expire-cycle", slice);
        let Some(lateness) = self.expiry_lateness() else {
            self.server.expiry_backlog = None;
            return;
        };
        let volatile = self.db.volatile_keys();
        if volatile > self.server.expiry_backlog.get_or_insert(ExpiryBacklog { volatile }).volatile {
            self.server.scheduler.hurry((1 + lateness / LATENESS_PER_URGENCY).try_into().unwrap_or(u32::MAX));
        }
    }

    #[inline]
    fn expiry_lateness(&self) -> Option<Millis> {
        let due = self.db.next_expiry().filter(|&due| due <= self.db.now())?;
        Some(self.db.now().saturating_sub(due))
    }
}
