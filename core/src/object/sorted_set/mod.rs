//! Sorted sets: distinct members, in order of score and then of their bytes.
//!
//! Every range is a range of ranks. Bounds on scores or members are first turned into one, so reading,
//! counting and removing each have a single path. A score is never NaN.

mod indexed;
mod packed;
#[cfg(test)]
mod tests;

use std::ops::{Bound, Range};

use either::Either;
use fastrand::Rng;

use indexed::Indexed;
pub(crate) use indexed::decode as decode_score;
use packed::Packed;

use super::small::Small;
use super::{Collection, Flat, Limits, Stage};
use crate::structure::cpu;

/// The direction of a walk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// Lowest score first.
    Ascending,
    /// Highest score first.
    Descending,
}

/// What [`SortedSet::update`] did to a member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// The member is new.
    Added,
    /// The member has another score.
    Moved,
    /// Nothing changed.
    Unchanged,
}

#[derive(Clone)]
enum Encoding {
    Listpack(Packed),
    Skiplist(Box<Indexed>),
}

/// A sorted set. Once it has outgrown the small encoding it never goes back.
#[derive(Clone)]
pub struct SortedSet(Encoding);

impl Default for SortedSet {
    fn default() -> Self {
        Self(Encoding::Listpack(Packed::default()))
    }
}

impl SortedSet {
    pub(super) fn indexed_mut(&mut self) -> Option<&mut Indexed> {
        if let Encoding::Skiplist(set) = &mut self.0 { Some(set) } else { None }
    }

    /// An empty set in the encoding that suits this many members. A table is allocated for all of them.
    pub fn with_capacity(members: usize, limits: &Limits) -> Self {
        if members <= limits.zset_max_listpack_entries {
            return Self::default();
        }
        Self(Encoding::Skiplist(Indexed::with_capacity(members, limits.seed)))
    }

    /// A member's score.
    #[inline]
    pub fn score(&self, member: &[u8]) -> Option<f64> {
        match &self.0 {
            Encoding::Listpack(set) => set.find(member).map(|(_, score)| score),
            Encoding::Skiplist(set) => set.score(member),
        }
    }

    /// The number of members before this one, and its score.
    #[inline]
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        match &self.0 {
            Encoding::Listpack(set) => set.rank(member),
            Encoding::Skiplist(set) => set.rank(member),
        }
    }

    /// The ranks of the members whose scores lie between two bounds.
    pub fn ranks_by_score(&self, min: Bound<f64>, max: Bound<f64>) -> Range<usize> {
        self.ranks_between(min, max, |limit, or_equal| {
            let is_before = |score| score < limit || (or_equal && score == limit);
            match &self.0 {
                Encoding::Listpack(set) => set.iter().take_while(|&(_, score)| is_before(score)).count(),
                Encoding::Skiplist(set) => set.partition_by_score(is_before),
            }
        })
    }

    /// The ranks of the members between two bounds. Unless all scores are equal, the range is arbitrary.
    pub fn ranks_by_member(&self, min: Bound<&[u8]>, max: Bound<&[u8]>) -> Range<usize> {
        self.ranks_between(min, max, |limit, or_equal| {
            let is_before = |member: &[u8]| if or_equal { member <= limit } else { member < limit };
            match &self.0 {
                Encoding::Listpack(set) => set.iter().take_while(|&(member, _)| is_before(member)).count(),
                Encoding::Skiplist(set) => set.partition_by_member(is_before),
            }
        })
    }

    /// `count_below` counts the members below a limit, and if its flag is set those equal to it too.
    fn ranks_between<T>(
        &self,
        min: Bound<T>,
        max: Bound<T>,
        count_below: impl Fn(T, bool) -> usize,
    ) -> Range<usize> {
        let start = match min {
            Bound::Included(min) => count_below(min, false),
            Bound::Excluded(min) => count_below(min, true),
            Bound::Unbounded => 0,
        };
        let end = match max {
            Bound::Included(max) => count_below(max, true),
            Bound::Excluded(max) => count_below(max, false),
            Bound::Unbounded => self.len(),
        };
        start..end.max(start)
    }

    /// Every member with its score, in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], f64)> {
        match &self.0 {
            Encoding::Listpack(set) => Either::Left(set.iter()),
            Encoding::Skiplist(set) => Either::Right(set.range(0..set.len())),
        }
    }

    /// The members at `ranks`, which must lie within the set, in ascending order.
    pub fn range(&self, ranks: Range<usize>) -> impl Iterator<Item = (&[u8], f64)> {
        match &self.0 {
            Encoding::Listpack(set) => Either::Left(set.range(ranks)),
            Encoding::Skiplist(set) => Either::Right(set.range(ranks)),
        }
    }

    /// Visits the members at `ranks`, which must lie within the set.
    pub fn walk<'a>(&'a self, ranks: Range<usize>, order: Order, mut visit: impl FnMut(&'a [u8], f64)) {
        let visit = |(member, score)| visit(member, score);
        match (&self.0, order) {
            (Encoding::Listpack(set), Order::Ascending) => set.range(ranks).for_each(visit),
            (Encoding::Listpack(set), Order::Descending) => set.walk_backwards(ranks, visit),
            (Encoding::Skiplist(set), Order::Ascending) => set.range(ranks).for_each(visit),
            (Encoding::Skiplist(set), Order::Descending) => set.range_backwards(ranks).for_each(visit),
        }
    }

    /// One step of a scan, which starts and ends at cursor zero. A small set is visited whole.
    pub fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(&'a [u8], f64)) -> u64 {
        match &self.0 {
            Encoding::Listpack(set) => {
                set.iter().for_each(|(member, score)| visit(member, score));
                0
            }
            Encoding::Skiplist(set) => set.scan(cursor, visit),
        }
    }

    /// Picks a member, each with the same chance.
    pub fn random(&self, rng: &mut Rng) -> Option<(&[u8], f64)> {
        match &self.0 {
            Encoding::Listpack(set) => set.range(rng.choice(0..set.len())?..set.len()).next(),
            Encoding::Skiplist(set) => set.random(rng),
        }
    }

    /// Gives a member a score, adding it if need be.
    pub fn insert(&mut self, member: &[u8], score: f64, limits: &Limits) -> Placement {
        self.update(member, limits, |_| Some(score))
    }

    /// Adds a member that is known to be absent and to come last, if this is a pack with room for it. Says
    /// whether it did.
    #[inline]
    pub(crate) fn append(&mut self, member: &[u8], score: f64, limits: &Limits) -> bool {
        let Encoding::Listpack(set) = &mut self.0 else { return false };
        let fits = set.admit(member, limits);
        if fits {
            set.append(member, score);
        }
        fits
    }

    /// Makes it a skip list, however small it is.
    pub(crate) fn expand(&mut self, limits: &Limits) {
        if let Encoding::Listpack(set) = &self.0 {
            self.0 = Encoding::Skiplist(Indexed::of(set.iter(), limits.seed));
        }
    }

    /// Shows `decide` a member's score, if it has one, and gives the member the score returned, if any.
    #[inline]
    pub fn update(
        &mut self,
        member: &[u8],
        limits: &Limits,
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) -> Placement {
        let set = match &mut self.0 {
            Encoding::Listpack(set) => set,
            Encoding::Skiplist(set) => return set.update(member, decide),
        };
        let found = set.find(member);
        match (found, decide(found.map(|(_, score)| score))) {
            (Some((offset, old)), Some(new)) if new != old => {
                set.remove_at(offset);
                set.add(member, new);
                Placement::Moved
            }
            (None, Some(score)) if set.admit(member, limits) => {
                set.add(member, score);
                Placement::Added
            }
            (None, Some(score)) => {
                self.0 = Encoding::Skiplist(Indexed::of(set.iter().chain([(member, score)]), limits.seed));
                Placement::Added
            }
            _ => Placement::Unchanged,
        }
    }

    /// Removes a member, and says whether it was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            Encoding::Listpack(set) => {
                let Some((offset, _)) = set.find(member) else { return false };
                set.remove_at(offset);
                true
            }
            Encoding::Skiplist(set) => set.remove(member),
        }
    }

    /// Removes the members at `ranks`, which must lie within the set, and returns their number.
    pub fn remove_ranks(&mut self, ranks: Range<usize>) -> usize {
        match &mut self.0 {
            Encoding::Listpack(set) => set.remove_ranks(ranks.clone()),
            Encoding::Skiplist(set) => set.remove_ranks(ranks.clone()),
        }
        ranks.len()
    }
}

impl Collection for SortedSet {
    #[inline]
    fn len(&self) -> usize {
        match &self.0 {
            Encoding::Listpack(set) => set.len(),
            Encoding::Skiplist(set) => set.len(),
        }
    }

    fn is_stretched(&self) -> bool {
        matches!(&self.0, Encoding::Listpack(set) if set.0.is_stretched())
    }

    fn encoding(&self) -> &'static str {
        match &self.0 {
            Encoding::Listpack(_) if !self.is_stretched() => "listpack",
            _ => "skiplist",
        }
    }

    #[inline]
    fn heap_size(&self) -> usize {
        match &self.0 {
            Encoding::Listpack(set) => set.0.heap_size(),
            Encoding::Skiplist(set) => set.heap_size(),
        }
    }

    #[inline]
    fn flat(&self) -> Option<Flat<'_>> {
        match &self.0 {
            Encoding::Listpack(set) => set.0.flat(),
            Encoding::Skiplist(_) => None,
        }
    }

    #[inline]
    fn from_flat(flat: Flat<'_>, buffer: Vec<u8>) -> Self {
        Self(Encoding::Listpack(Packed(Small::from_flat(flat, buffer))))
    }

    #[inline]
    fn into_buffer(self) -> Vec<u8> {
        match self.0 {
            Encoding::Listpack(set) => set.0.into_buffer(),
            Encoding::Skiplist(_) => Vec::new(),
        }
    }

    fn compact(&mut self) -> bool {
        match &mut self.0 {
            Encoding::Listpack(set) => set.0.compact(),
            Encoding::Skiplist(set) => set.compact(),
        }
    }

    #[inline]
    fn prefetch(&self, hash: u64, stage: Stage) {
        match (&self.0, stage) {
            (Encoding::Listpack(set), Stage::Bucket) => cpu::prefetch_bytes(set.0.as_bytes()),
            (Encoding::Listpack(_), Stage::Member) => {}
            (Encoding::Skiplist(set), stage) => set.prefetch(hash, stage),
        }
    }
}
