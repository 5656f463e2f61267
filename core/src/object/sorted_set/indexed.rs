//! The large encoding of a sorted set.
//!
//! ```text
//! dictionary   member -> score     the only copy of each member
//! skip list    (score, handle)     the order; a handle names a pair in the dictionary
//! ```
//!
//! A score is always 8 bytes, so only compaction changes the handle of a pair.
//!
//! It is [saved in parts](crate::structure::saving) as its dictionary is, but the scan follows the skip list, since
//! members load several times faster in order.

use std::cmp::Ordering;
use std::ops::Range;

use fastrand::Rng;

use super::Placement;
use crate::object::Stage;
use crate::structure::saving::{Divisible, SKIP_COST, Saving};
use crate::structure::{Dictionary, Handle, Move, Pairs, Scored, Seed, SkipList};

const LOOK_AHEAD: usize = 16;

#[derive(Clone)]
pub(in crate::object) struct Indexed {
    members: Dictionary,
    order: SkipList,
    /// While it is being saved: no member before this rank is unsaved.
    cursor: usize,
}

impl Indexed {
    pub(super) fn with_capacity(members: usize, seed: Seed) -> Box<Self> {
        Box::new(Self {
            members: Dictionary::with_capacity(seed, members),
            order: SkipList::new(),
            cursor: 0,
        })
    }

    #[cold]
    pub(super) fn of<'a>(pairs: impl Iterator<Item = (&'a [u8], f64)>, seed: Seed) -> Box<Self> {
        let mut set = Self::with_capacity(0, seed);
        pairs.for_each(|(member, score)| _ = set.update(member, |_| Some(score)));
        set
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.order.len()
    }

    #[inline]
    pub(super) fn heap_size(&self) -> usize {
        size_of::<Self>() + self.members.heap_size() + self.order.heap_size()
    }

    #[inline]
    pub(super) fn score(&self, member: &[u8]) -> Option<f64> {
        self.members.get(member).map(decode)
    }

    pub(super) fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        let entry = self.find(self.members.hash(member), member)?;
        Some((self.order.rank(entry, tie(&self.members, member)), entry.score))
    }

    pub(super) fn partition_by_score(&self, is_before: impl Fn(f64) -> bool) -> usize {
        self.order.partition_point(|entry| is_before(entry.score))
    }

    pub(super) fn partition_by_member(&self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        self.order.partition_point(|entry| is_before(self.members.pair(entry.handle).0))
    }

    pub(super) fn range(&self, ranks: Range<usize>) -> impl Iterator<Item = (&[u8], f64)> {
        self.with_members(self.order.range(ranks))
    }

    pub(super) fn range_backwards(&self, ranks: Range<usize>) -> impl Iterator<Item = (&[u8], f64)> {
        self.with_members(self.order.range(ranks).rev())
    }

    /// Neighbours in the order lie far apart in the dictionary, so members are fetched ahead of their turn.
    fn with_members(
        &self,
        entries: impl Iterator<Item = Scored> + Clone,
    ) -> impl Iterator<Item = (&[u8], f64)> {
        let mut ahead = entries.clone().map(|entry| self.members.prefetch_at(entry.handle));
        ahead.by_ref().take(LOOK_AHEAD).for_each(drop);
        entries.map(move |entry| {
            ahead.next();
            (self.members.pair(entry.handle).0, entry.score)
        })
    }

    pub(super) fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(&'a [u8], f64)) -> u64 {
        self.members.scan(cursor, |member, score| visit(member, decode(score)))
    }

    pub(super) fn random(&self, rng: &mut Rng) -> Option<(&[u8], f64)> {
        let (member, score) = self.members.pair(self.members.random(rng)?);
        Some((member, decode(score)))
    }

    #[inline]
    pub(super) fn update(
        &mut self,
        member: &[u8],
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) -> Placement {
        let hash = self.members.hash(member);
        let found = self.find(hash, member);
        match (found, decide(found.map(|entry| entry.score))) {
            (Some(old), Some(score)) if score != old.score => {
                // The block that the member leaves and the one that it joins then load together.
                self.order.prefetch(score);
                self.displace(old, member);
                let handle = self.members.update(hash, old.handle, member, &score.to_le_bytes());
                self.place(Scored { score, handle }, member);
                Placement::Moved
            }
            (None, Some(score)) => {
                let handle = self.members.add(hash, member, &score.to_le_bytes());
                self.place(Scored { score, handle }, member);
                Placement::Added
            }
            _ => Placement::Unchanged,
        }
    }

    pub(super) fn remove(&mut self, member: &[u8]) -> bool {
        let Some(entry) = self.find(self.members.hash(member), member) else { return false };
        self.displace(entry, member);
        self.members.remove_at(entry.handle);
        true
    }

    pub(super) fn remove_ranks(&mut self, ranks: Range<usize>) {
        self.order.range(ranks.clone()).for_each(|entry| self.members.remove_at(entry.handle));
        self.cursor -= ranks.end.min(self.cursor).saturating_sub(ranks.start);
        self.order.remove_ranks(ranks);
    }

    pub(super) fn compact(&mut self) -> bool {
        self.members.compact_with(|members, change| match change {
            Move::Before(handle) => {
                let (member, score) = members.pair(handle);
                self.order.remove(Scored { score: decode(score), handle }, tie(members, member));
            }
            Move::After(handle) => {
                let (member, score) = members.pair(handle);
                self.order.insert(Scored { score: decode(score), handle }, tie(members, member));
            }
            Move::All(moves) => {
                self.order.map_handles(|old| moves[moves.partition_point(|moved| moved.0 < old)].1)
            }
        })
    }

    #[inline]
    pub(super) fn prefetch(&self, hash: u64, stage: Stage) {
        match stage {
            Stage::Bucket => self.members.prefetch_bucket(hash),
            Stage::Member => self.members.prefetch_pair(hash),
        }
    }

    #[inline]
    fn find(&self, hash: u64, member: &[u8]) -> Option<Scored> {
        let handle = self.members.find(hash, member)?;
        Some(Scored { score: decode(self.members.pair(handle).1), handle })
    }

    fn place(&mut self, entry: Scored, member: &[u8]) {
        self.order.insert(entry, tie(&self.members, member));
    }

    #[inline(always)]
    fn displace(&mut self, entry: Scored, member: &[u8]) {
        if self.members.is_being_saved() {
            self.keep_cursor(entry, member);
        }
        self.order.remove(entry, tie(&self.members, member));
    }

    /// Keeps an unsaved member from slipping behind the cursor when `entry` leaves its place.
    #[cold]
    fn keep_cursor(&mut self, entry: Scored, member: &[u8]) {
        self.cursor -= usize::from(self.order.rank(entry, tie(&self.members, member)) < self.cursor);
    }
}

impl Divisible for Indexed {
    type Unsaved = <Dictionary as Divisible>::Unsaved;
    type Piece = Pairs;

    fn begin_saving(&mut self) {
        self.members.begin_saving();
        self.cursor = 0;
    }

    fn save_more(&mut self, size: usize) {
        // Each member is likely a cache miss, and so costs more than its bytes.
        const MEMBER_COST: usize = 2 * SKIP_COST;
        let (entries, mut done) = (self.order.range(self.cursor..self.len()), 0);
        let mut ahead = entries.clone().skip(LOOK_AHEAD);
        for entry in entries {
            if done >= size {
                return;
            }
            if let Some(later) = ahead.next() {
                self.members.prefetch_at(later.handle);
            }
            done += MEMBER_COST + self.members.save(entry.handle);
            self.cursor += 1;
        }
    }

    fn saving(&mut self) -> &mut Saving<Self::Unsaved, Pairs> {
        self.members.saving()
    }
}

/// How the member behind a handle compares with `member`.
fn tie(members: &Dictionary, member: &[u8]) -> impl Fn(Handle) -> Ordering {
    move |other| members.pair(other).0.cmp(member)
}

/// The score that a dictionary holds as these bytes.
#[inline(always)]
pub(crate) fn decode(score: &[u8]) -> f64 {
    f64::from_le_bytes(score.try_into().expect("a score is 8 bytes"))
}
