//! Changes to a hash.

use crate::keyspace::{Classes, Write};
use crate::object::{Collection, Field, Hash};
use crate::time::Millis;

impl Write<'_, Hash> {
    /// Sets the value of a field, which loses any deadline, and says whether the field is new. Rewriting a value counts as
    /// a change.
    #[inline]
    pub fn insert(&mut self, field: &[u8], value: &[u8]) -> bool {
        self.note(field, None);
        self.edit(|hash, limits| (hash.insert(field, value, limits), 1))
    }

    /// The same, but the field keeps its deadline. Returns that.
    #[inline]
    pub fn update(&mut self, name: &[u8], value: &[u8]) -> Option<Millis> {
        if !self.is_timed() {
            self.insert(name, value);
            return None;
        }
        let deadline = self.field(name).and_then(|field| field.deadline);
        self.insert_field(Field { name, value, deadline });
        deadline
    }

    /// Sets the value and the deadline of a field.
    #[inline]
    pub fn insert_field(&mut self, field: Field<'_>) {
        self.note(field.name, field.deadline);
        self.edit(|hash, limits| (hash.insert_field(field, limits), 1));
    }

    /// Sets or clears the deadline of a field that exists.
    pub fn set_deadline(&mut self, name: &[u8], deadline: Option<Millis>) {
        self.note(name, deadline);
        self.edit(|hash, limits| (hash.set_deadline(name, deadline, limits), 1));
    }

    /// Sets several fields, and returns how many are new. A new hash starts out sized for all of them.
    #[inline]
    pub fn insert_all<'p>(&mut self, pairs: impl ExactSizeIterator<Item = (&'p [u8], &'p [u8])>) -> usize {
        if self.is_new() && self.is_empty() {
            self.edit(|hash, limits| {
                *hash = Hash::with_capacity(pairs.len(), limits);
                ((), 0)
            });
        }
        pairs.filter(|(field, value)| self.insert(field, value)).count()
    }

    /// Removes a field, and says whether it was there.
    pub fn remove(&mut self, field: &[u8]) -> bool {
        let removed = self.edit(|hash, _| {
            let removed = hash.remove(field);
            (removed, removed.into())
        });
        if removed {
            self.note(field, None);
        }
        removed
    }

    /// Removes a field that has been given a deadline in the past.
    pub fn expire_at_once(&mut self, name: &[u8]) {
        let removed = self.remove(name);
        self.keyspace().stats.expired_fields += u64::from(removed);
    }

    /// Removes a field if it has expired.
    pub(in crate::keyspace) fn expire(&mut self, name: &[u8], now: Millis) {
        self.edit_unasked(Classes::FIELDS_EXPIRED, |hash, keyspace| {
            let is_removed = hash.field(name).is_some_and(|field| field.is_expired(now)) && hash.remove(name);
            if is_removed {
                keyspace.note_expired_field(name);
            }
            is_removed
        });
    }

    /// Removes about `most` of the fields that have expired. Returns how many.
    pub(in crate::keyspace) fn expire_some(&mut self, now: Millis, most: usize) -> usize {
        let mut count = 0;
        self.edit_unasked(Classes::FIELDS_EXPIRED, |hash, keyspace| {
            count = hash.remove_expired(now, most, |name| keyspace.note_expired_field(name));
            count > 0
        });
        count
    }

    #[inline(always)]
    fn note(&mut self, name: &[u8], deadline: Option<Millis>) {
        let keyspace = self.keyspace();
        keyspace.events.note_field(name, Classes::WITH_FIELDS);
        keyspace.expiry.pending_fields += usize::from(deadline.is_some());
    }
}
