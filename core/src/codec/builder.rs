//! Collections in the making, which refuse whatever would make them unsound.

use super::fault::{Result, require};
use super::sieve::Sieve;
use crate::object::{Collection, Field, Flat, Hash, Limits, Placement, Set, SortedSet, Value};

const REPEATED_FIELD: &str = "a field appears twice";
const REPEATED_MEMBER: &str = "a member appears twice";

/// A set, a hash or a sorted set that is being loaded.
pub(super) struct Builder<'a, T> {
    collection: T,
    limits: &'a Limits,
    sieve: Sieve,
    /// The greatest score and member of a sorted set so far.
    last: (f64, Vec<u8>),
}

impl<'a, T: Collection + Into<Value>> Builder<'a, T> {
    pub(super) fn new(empty: T, limits: &'a Limits) -> Self {
        Self { collection: roomy(empty), limits, sieve: Sieve::new(), last: (f64::NEG_INFINITY, Vec::new()) }
    }

    pub(super) fn finish(self) -> Option<Value> {
        unless_empty(self.collection)
    }
}

impl Builder<'_, Set> {
    #[inline]
    pub(super) fn add(&mut self, member: &[u8]) -> Result<()> {
        let set = &mut self.collection;
        let appended = self.sieve.is_new(member) && set.append(member, self.limits);
        require(appended || set.insert(member, self.limits), REPEATED_MEMBER)
    }
}

impl Builder<'_, Hash> {
    #[inline]
    pub(super) fn add(&mut self, field: &[u8], value: &[u8]) -> Result<()> {
        let hash = &mut self.collection;
        let appended = self.sieve.is_new(field) && hash.append(field, value, self.limits);
        require(appended || hash.insert(field, value, self.limits), REPEATED_FIELD)
    }

    pub(super) fn add_field(&mut self, field: Field<'_>) -> Result<()> {
        require(self.collection.insert_field(field, self.limits), REPEATED_FIELD)
    }
}

impl Builder<'_, SortedSet> {
    #[inline]
    pub(super) fn add(&mut self, member: &[u8], score: f64) -> Result<()> {
        require(!score.is_nan(), "a score is not a number")?;
        let (set, (last_score, last_member)) = (&mut self.collection, &mut self.last);
        if score == 0.0 && score.is_sign_negative() {
            // It comes from a skip list, and a pack would drop its sign.
            set.expand(self.limits);
        }
        let is_last = (score, member) > (*last_score, last_member);
        if is_last {
            *last_score = score;
            member.clone_into(last_member);
        }
        let appended = self.sieve.is_new(member) && is_last && set.append(member, score, self.limits);
        require(appended || set.insert(member, score, self.limits) == Placement::Added, REPEATED_MEMBER)
    }
}

/// Spares an empty collection in a small encoding the many steps of growing from nothing.
pub(super) fn roomy<T: Collection>(empty: T) -> T {
    empty.flat().map(|flat| T::from_flat(flat, Vec::with_capacity(Flat::MAX_BYTES))).unwrap_or(empty)
}

pub(super) fn unless_empty(collection: impl Collection + Into<Value>) -> Option<Value> {
    (!collection.is_empty()).then(|| collection.into())
}
