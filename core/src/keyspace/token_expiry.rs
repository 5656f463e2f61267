//! Dropping the expired tokens of streams' idempotent producers.
//!
//! No command sees an expired token, and nothing is propagated when one leaves, so replicas do this too. That is why such
//! streams have an index of their own, beside that of hashes.

use super::entry::Entry;
use super::{Key, KeyEvent, Keyspace, Write};
use crate::object::{Kind, Stream};
use crate::structure::Handle;
use crate::time::Millis;

/// The tokens that one step drops, and the groups of cells that it reads.
const TOKENS_PER_STEP: usize = 128;
const GROUPS_PER_STEP: usize = 32;
/// When a stream that can't be read from the swap file is tried again.
const RETRY_AFTER: Millis = 1000;

impl Keyspace {
    /// When the next step has work.
    #[inline]
    pub(super) fn next_token_expiry(&self) -> Option<Millis> {
        self.expiry.tokens_due.checked_add(1).filter(|_| !self.is_replaying() && !self.are_writes_paused())
    }

    pub(super) fn token_expiry_step(&mut self) {
        let due = self.summaries().total().tokens_due;
        if let Some(index) = self.summaries.find(|summary| summary.tokens_due == due) {
            self.in_database(index, Self::sweep_due_streams);
        }
        self.expiry.tokens_due = self.summaries().total().tokens_due;
    }

    fn sweep_due_streams(&mut self) {
        let (now, mut left) = (self.now, TOKENS_PER_STEP);
        for _ in 0..GROUPS_PER_STEP {
            let Some(cells) = (left > 0).then(|| self.db_mut().token_deadlines.pop_due(now)).flatten() else {
                break;
            };
            for handle in cells {
                let entry = self.db().table.slab().get_if_live(handle).map(Entry);
                let stream = entry.filter(|entry| entry.kind() == Kind::Stream);
                match stream.and_then(|entry| self.db().earliest_field(entry)) {
                    Some(due) if due < now && left > 0 => left -= self.sweep_stream(handle, left),
                    due => self.file_fields(handle, due),
                }
            }
        }
    }

    /// The guard files the stream again.
    fn sweep_stream(&mut self, handle: Handle, most: usize) -> usize {
        let (name, now) = (self.db().entry(handle).key().to_vec(), self.now);
        let key = self.with_hash(Key::new(&name));
        self.preserve(handle);
        let Ok(handle) = self.resident(handle) else {
            self.file_fields(handle, Some(now + RETRY_AFTER));
            return most;
        };
        let stream = Write::<Stream>::open(self, key, Some(handle), KeyEvent::UNNAMED);
        stream.map_or(most, |mut stream| stream.sweep_tokens(now, most))
    }
}
