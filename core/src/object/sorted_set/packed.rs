//! The small encoding of a sorted set: a pack of pairs, in order.
//!
//! ```text
//! pack    [ member | score | member | score | ... ]
//! score   0 to 7 bytes: a whole number, in as few bytes as hold it and its sign; 8 bytes: any double
//! ```

use std::ops::Range;

use crate::object::Limits;
use crate::object::small::Small;
use crate::structure::PackIter;

/// The pairs that a backward walk holds on the stack at a time.
const BATCH: usize = 32;

#[derive(Clone, Default)]
pub(super) struct Packed(pub(super) Small);

impl Packed {
    pub(super) fn len(&self) -> usize {
        self.0.len() / 2
    }

    /// Says whether the pack may take one more member.
    pub(super) fn admit(&mut self, member: &[u8], limits: &Limits) -> bool {
        // A score is never too long.
        self.len() < limits.zset_max_listpack_entries
            && self.0.admit(&[member, &[]], limits.zset_max_listpack_value)
    }

    /// A member's offset and score.
    #[inline]
    pub(super) fn find(&self, member: &[u8]) -> Option<(usize, f64)> {
        let offset = self.0.find(member, 2)?;
        Pairs(self.0.iter_from(offset)).next().map(|(_, score)| (offset, score))
    }

    pub(super) fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        self.iter().enumerate().find_map(|(rank, (other, score))| (other == member).then_some((rank, score)))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&[u8], f64)> {
        Pairs(self.0.iter())
    }

    pub(super) fn range(&self, ranks: Range<usize>) -> impl Iterator<Item = (&[u8], f64)> {
        self.pairs_from(ranks.start).take(ranks.len())
    }

    pub(super) fn walk_backwards<'a>(&'a self, ranks: Range<usize>, mut visit: impl FnMut((&'a [u8], f64))) {
        self.pairs_from(ranks.start).visit_reversed(ranks.len(), &mut visit);
    }

    /// Adds a member that is absent.
    pub(super) fn add(&mut self, member: &[u8], score: f64) {
        let mut pairs = Pairs(self.0.iter());
        let mut offset = 0;
        while pairs.next().is_some_and(|(other, other_score)| (other_score, other) < (score, member)) {
            offset = pairs.0.offset();
        }
        let (bytes, len) = encode(self.kept(score));
        self.0.insert(offset, &[member, &bytes[..len]]);
    }

    /// Adds a member that is absent and comes after all others.
    pub(super) fn append(&mut self, member: &[u8], score: f64) {
        let (bytes, len) = encode(self.kept(score));
        self.0.push(member);
        self.0.push(&bytes[..len]);
    }

    pub(super) fn remove_at(&mut self, offset: usize) {
        self.0.remove(offset, 2);
    }

    pub(super) fn remove_ranks(&mut self, ranks: Range<usize>) {
        let offset = self.0.skip(0, 2 * ranks.start);
        self.0.remove(offset, 2 * ranks.len());
    }

    /// In Redis, -0 becomes 0 in a listpack, and stays -0 in a skip list.
    fn kept(&self, score: f64) -> f64 {
        if self.0.is_stretched() { score } else { score + 0.0 }
    }

    fn pairs_from(&self, rank: usize) -> Pairs<'_> {
        Pairs(self.0.iter_from(self.0.skip(0, 2 * rank)))
    }
}

#[derive(Clone)]
struct Pairs<'a>(PackIter<'a>);

impl<'a> Pairs<'a> {
    /// Visits the next `count` pairs, last first. A pack only reads forwards; halving turns it round in
    /// O(n log n) with no allocation.
    fn visit_reversed(self, count: usize, visit: &mut impl FnMut((&'a [u8], f64))) {
        if count > BATCH {
            let (half, mut later) = (count / 2, self.clone());
            later.0.nth(2 * half - 1);
            later.visit_reversed(count - half, visit);
            return self.visit_reversed(half, visit);
        }
        let mut batch = [(&[][..], 0.0); BATCH];
        batch[..count].iter_mut().zip(self).for_each(|(place, pair)| *place = pair);
        batch[..count].iter().rev().copied().for_each(visit);
    }
}

impl<'a> Iterator for Pairs<'a> {
    type Item = (&'a [u8], f64);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next_pair().map(|(member, score)| (member, decode(score)))
    }
}

/// A score's bytes, and how many of them count.
fn encode(score: f64) -> ([u8; 8], usize) {
    let whole = score as i64;
    let folded = (whole << 1 ^ whole >> 63) as u64;
    match 8 - folded.leading_zeros() as usize / 8 {
        len @ ..8 if (whole as f64).to_bits() == score.to_bits() => (folded.to_le_bytes(), len),
        _ => (score.to_le_bytes(), 8),
    }
}

#[inline(always)]
fn decode(bytes: &[u8]) -> f64 {
    if let Ok(double) = bytes.try_into() {
        return f64::from_le_bytes(double);
    }
    let folded = bytes.iter().rfold(0, |folded, &byte| folded << 8 | i64::from(byte));
    (folded >> 1 ^ -(folded & 1)) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scores_round_trip_and_small_whole_ones_are_short() {
        let powers = (0..70).map(|bit| 2f64.powi(bit)).flat_map(|power| [power - 1.0, power, power + 0.5]);
        for score in powers.chain([f64::INFINITY, f64::MAX, 5e-324]).flat_map(|score| [score, -score]) {
            let (bytes, len) = encode(score);
            assert_eq!(decode(&bytes[..len]).to_bits(), score.to_bits());
        }
        assert_eq!([0.0, -128.0, 128.0, 1.7e12, 0.5].map(|score| encode(score).1), [0, 1, 2, 6, 8]);
    }
}
