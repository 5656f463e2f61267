//! The outlet for replicas. They count its bytes, and the last of those stay in the backlog.

use super::units::Units;
use super::{Position, Propagation};

impl Propagation {
    /// Whether this server writes a stream for replicas.
    #[inline]
    pub fn is_replicating(&self) -> bool {
        self.replicas.is_some()
    }

    /// Switches the replication stream on, or off and drops what is in it.
    pub fn set_replicating(&mut self, replicating: bool) {
        self.backlog.database = self.replicas_database();
        self.replicas = replicating.then(Units::default);
        self.switch();
    }

    /// The length of the replication stream, with the bytes that have yet to be drained.
    #[inline]
    pub fn replication_offset(&self) -> u64 {
        self.backlog.offset + self.replicas.as_ref().map_or(0, Units::len) as u64
    }

    /// The place in the stream that the data stands for, if there is one.
    pub fn position(&self) -> Option<Position> {
        // A handler that saves halfway, as a flush does, has changed more than the stream says yet.
        let is_ahead = self.rewritten > 0 || self.replicas.as_ref().is_some_and(Units::has_open_unit);
        (self.backlog.is_kept() && !is_ahead).then(|| Position {
            id: self.backlog.id.clone(),
            offset: self.replication_offset(),
            database: self.replicas_database(),
        })
    }

    /// Sends replicas a command that is about the link and not the data.
    pub fn signal(&mut self, words: &[&str]) {
        if let Some(replicas) = &mut self.replicas {
            replicas.end_unit();
            replicas.append(None, words.iter().map(|word| word.as_bytes()));
            replicas.end_unit();
        }
    }

    /// Moves the finished units to the backlog, which keeps all from `needed_from` on.
    #[inline]
    pub fn drain_for_replicas(&mut self, needed_from: Option<u64>) {
        let start = self.backlog.offset;
        if let Some(replicas) = &mut self.replicas {
            replicas.drain(|bytes| self.backlog.record(bytes, needed_from));
        }
        self.hold_back_from(start);
    }

    /// The same for a part of a primary's stream that has been applied.
    pub fn relay(&mut self, bytes: &[u8], needed_from: Option<u64>) {
        let start = self.backlog.offset;
        self.backlog.record(bytes, needed_from);
        self.hold_back_from(start);
    }

    /// How much of the stream replicas may have. Like any client, they learn of no write before it is released.
    #[inline]
    pub fn released_offset(&mut self) -> u64 {
        let released = if self.awaited_in_passing() == 0 { u64::MAX } else { self.released() };
        while self.backlog.unreleased.pop_front_if(|&mut (unit, _)| unit <= released).is_some() {}
        self.backlog.unreleased.front().map_or(self.backlog.offset, |&(_, start)| start)
    }

    #[inline]
    fn hold_back_from(&mut self, start: u64) {
        if self.backlog.offset > start && self.awaited_in_passing() != 0 {
            self.backlog.unreleased.push_back((self.newest_unit(), start));
        }
    }

    /// Has the next command select its database, for a replica that starts here.
    pub fn reselect_for_replicas(&mut self) {
        if let Some(replicas) = &mut self.replicas {
            replicas.database = None;
        }
    }

    fn replicas_database(&self) -> usize {
        self.replicas.as_ref().and_then(|replicas| replicas.database).unwrap_or(self.backlog.database)
    }
}
