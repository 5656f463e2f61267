//! How long a replica waits before it asks for another full sync, each of which costs its primary a snapshot.

use tenon_core::time::{Micros, SECOND};

/// The longest wait, and how long a link must last for earlier failures to be forgotten.
const LONGEST: Micros = 60 * SECOND;

/// The wait is none at first, then a second, and doubles with each failure.
#[derive(Default)]
pub(super) struct Backoff {
    next: Micros,
}

impl Backoff {
    /// Returns the wait after a command that could not be applied.
    pub(super) fn after_failed_stream(&mut self) -> Micros {
        let wait = self.next;
        self.next = (wait * 2).clamp(SECOND, LONGEST);
        wait
    }

    /// Returns the wait after a snapshot that broke off or could not be loaded.
    pub(super) fn after_failed_snapshot(&mut self) -> Micros {
        self.next = self.next.max(SECOND);
        self.after_failed_stream()
    }

    pub(super) fn note_uptime(&mut self, uptime: Micros) {
        if uptime >= LONGEST {
            self.next = 0;
        }
    }
}
