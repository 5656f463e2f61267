//! Changes to a hash.

use crate::keyspace::Write;
use crate::object::{Collection, Hash};

impl Write<'_, Hash> {
    /// Sets the value of a field, and says whether the field is new. Rewriting a value counts as a change.
    #[inline]
    pub fn insert(&mut self, field: &[u8], value: &[u8]) -> bool {
        self.edit(|hash, limits| (hash.insert(field, value, limits), 1))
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
        self.edit(|hash, _| {
            let removed = hash.remove(field);
            (removed, removed.into())
        })
    }
}
