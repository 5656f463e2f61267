//! The outlet for the append-only file.

use super::Propagation;

impl Propagation {
    pub(crate) fn open_aof(&mut self) {
        self.aof.get_or_insert_default();
        self.switch();
    }

    pub(crate) fn close_aof(&mut self) {
        (self.aof, self.synced, self.has_gap) = (None, None, false);
        self.switch();
    }

    /// Gives `take` the finished units with the number of the last, unless there are none. Returns whether it did.
    #[inline]
    pub(crate) fn drain(&mut self, take: impl FnOnce(&[u8], u64)) -> bool {
        self.aof.as_mut().is_some_and(|aof| aof.drain(|bytes| take(bytes, self.finished_units)))
    }

    /// Stands for a change that no command describes. It counts as a unit, so that replies can wait for it.
    pub(crate) fn leave_gap(&mut self) {
        if self.aof.is_some() {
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
        if let Some(aof) = &mut self.aof {
            aof.database = None;
        }
    }

    /// Notes the [`position`](Self::position) in the append-only file, for a start that finds no command after it.
    pub(crate) fn note_position_in_aof(&mut self) {
        if let Some(position) = self.position()
            && let Some(aof) = &mut self.aof
            && !aof.has_open_unit()
        {
            for (name, value) in position.labels() {
                aof.annotate(name, &value);
            }
            self.finished_units += 1;
        }
    }
}
