//! The outlet for the append-only file.

use super::Journal;

impl Journal {
    pub(crate) fn open_log(&mut self) {
        self.log.get_or_insert_default();
        self.switch();
    }

    pub(crate) fn close_log(&mut self) {
        (self.log, self.synced, self.has_gap) = (None, None, false);
        self.switch();
    }

    /// Gives `take` the finished units with the number of the last, unless there are none. Returns whether it did.
    #[inline]
    pub(crate) fn drain(&mut self, take: impl FnOnce(&[u8], u64)) -> bool {
        self.log.as_mut().is_some_and(|log| log.drain(|bytes| take(bytes, self.finished_units)))
    }

    /// Stands for a change that no command describes. It counts as a unit, so that replies can wait for it.
    pub(crate) fn leave_gap(&mut self) {
        if self.log.is_some() {
            self.has_gap = true;
            self.appended += 1;
            self.finished_units += 1;
        }
    }

    /// Whether a gap has been left since the last call. If so, the units that have yet to be drained may not replay.
    #[inline]
    pub(crate) fn take_gap(&mut self) -> bool {
        std::mem::take(&mut self.has_gap)
    }

    /// Has the next command select its database, as the first of a new file must.
    pub(crate) fn forget_database(&mut self) {
        if let Some(log) = &mut self.log {
            log.database = None;
        }
    }

    /// Notes the [`position`](Self::position) in the log, for a start that finds no command after it.
    pub(crate) fn log_position(&mut self) {
        if let Some(position) = self.position()
            && let Some(log) = &mut self.log
            && !log.has_open_unit()
        {
            for (name, value) in position.labels() {
                log.annotate(name, &value);
            }
            self.finished_units += 1;
        }
    }
}
