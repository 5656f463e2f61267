//! Removing keys whose time has passed, whether or not anyone asks for them.

use super::admin::Expire;
use super::entry::Entry;
use super::{Classes, Key, Keyspace};
use crate::structure::Handle;
use crate::time::Millis;

/// The groups of cells that one step reads.
const GROUPS_PER_STEP: usize = 32;
/// A step ends sooner once its events take this many bytes, so that expiry can keep to the pace of their readers.
const EVENT_BYTES_PER_STEP: usize = 4096;

pub(super) struct Schedule {
    /// No key of any database expires until this time has passed.
    earliest: Millis,
    /// The same for the tokens of streams.
    pub(super) tokens_due: Millis,
    /// A write is running. A replay hides no key from it, so any expired one that it meets must go first.
    writing: bool,
    /// Expired keys are removed even if nobody looks them up.
    active: bool,
    /// No key expires at all. The commands that are being replayed say when each one did.
    pub(super) replaying: bool,
    /// How many more deadlines fields have been given than have passed. It tells whether expiry keeps up.
    pub(super) pending_fields: usize,
}

impl Default for Schedule {
    fn default() -> Self {
        Self {
            earliest: Millis::MAX,
            tokens_due: Millis::MAX,
            writing: false,
            active: true,
            replaying: false,
            pending_fields: 0,
        }
    }
}

impl Schedule {
    pub(super) fn absorb(&mut self, other: &Self) {
        self.note(other.earliest);
        self.tokens_due = self.tokens_due.min(other.tokens_due);
    }

    #[inline(always)]
    pub(super) fn note(&mut self, deadline: Millis) {
        self.earliest = self.earliest.min(deadline);
    }
}

impl Keyspace {
    /// Runs `act` with the keys in sight that have expired but are still stored. It must only read.
    pub fn including_expired<T>(&mut self, act: impl FnOnce(&mut Self) -> T) -> T {
        let now = std::mem::replace(&mut self.now, 0);
        let result = act(self);
        self.now = now;
        result
    }

    /// Says whether keys are removed on time, or only when they are looked up.
    pub fn set_active_expiry(&mut self, active: bool) {
        self.expiry.active = active;
    }

    /// Whether a key that is given this deadline should be removed instead.
    pub fn is_past(&self, deadline: Millis) -> bool {
        deadline <= self.now && !self.expiry.replaying && !(self.is_importing() && deadline > 0)
    }

    /// Whether the data is being loaded from a file, or the running command has come from a primary.
    #[inline]
    pub fn is_replaying(&self) -> bool {
        self.expiry.replaying
    }

    /// Whether an expired key is removed when it is looked up.
    #[inline(always)]
    pub(super) fn lookup_removes_expired(&self) -> bool {
        self.expiry.writing || !self.mode.hides_expired
    }

    #[cold]
    pub(super) fn expire(&mut self, handle: Handle) {
        self.expire_or_evict(handle, "expired", Classes::EXPIRED);
        self.stats.expired += 1;
    }

    #[inline]
    fn next_key_expiry(&self) -> Option<Millis> {
        self.expiry.earliest.checked_add(1).filter(|_| self.expiry.active && !self.is_passive())
    }

    /// Reads one group of cells that has fallen due. Returns whether there was one.
    fn expire_group(&mut self) -> bool {
        let now = self.now;
        let Some(cells) = self.db_mut().deadlines.pop_due(now) else { return false };
        let mut next = None;
        for handle in cells {
            match self.db().table.slab().get_if_live(handle).and_then(|record| Entry(record).deadline()) {
                Some(deadline) if deadline < now => {
                    self.expire(handle);
                    self.stats.actively_expired += 1;
                }
                Some(deadline) if next.is_none_or(|(_, next)| deadline < next) => {
                    next = Some((handle, deadline))
                }
                _ => {}
            }
        }
        if let Some((handle, deadline)) = next {
            self.db_mut().deadlines.note(handle, deadline);
        }
        true
    }
}

impl Expire for Keyspace {
    fn set_replica(&mut self, is_replica: bool) {
        self.mode.set_replica(is_replica);
    }

    #[inline(always)]
    fn set_writing(&mut self, writing: bool) -> bool {
        std::mem::replace(&mut self.expiry.writing, writing)
    }

    fn expire_if_due(&mut self, key: Key<'_>, deadline: Millis) {
        let found = self.db().table.find(self.with_hash(key).hash, key.bytes);
        if let Some(handle) = found.filter(|&handle| self.db().entry(handle).deadline() == Some(deadline)) {
            self.expire(handle);
        }
    }

    fn set_replaying(&mut self, replaying: bool) {
        self.expiry.replaying = replaying;
    }

    #[inline]
    fn next_expiry(&self) -> Option<Millis> {
        self.next_key_expiry().into_iter().chain(self.next_token_expiry()).min()
    }

    fn volatile_keys(&self) -> usize {
        self.total(|summary| summary.volatile, self.db().volatile) + self.expiry.pending_fields
    }

    fn expiry_step(&mut self) {
        if self.next_token_expiry().is_some_and(|due| due <= self.now) {
            self.token_expiry_step();
            if self.next_key_expiry().is_none() {
                return;
            }
        }
        let earliest = self.summaries().total().earliest;
        if let Some(index) = self.summaries.find(|summary| summary.earliest == earliest) {
            self.in_database(index, |this| {
                _ = (0..GROUPS_PER_STEP)
                    .all(|_| this.expire_group() && this.events.size() < EVENT_BYTES_PER_STEP);
                if this.db().fields_due < this.now {
                    this.field_expiry_step();
                }
            });
        }
        self.expiry.earliest = self.summaries().total().earliest;
    }
}
