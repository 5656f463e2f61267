//! Sets of hash slots.

use std::ops::{Range, RangeInclusive};

/// A hash slot's number.
pub type Slot = u16;

/// How many hash slots there are.
pub const SLOTS: usize = 16384;

/// On the bus a set is this many bytes. Slot 0 is the lowest bit of the first.
pub(crate) const BITMAP_SIZE: usize = SLOTS / 8;

/// Slots, as rising ranges that don't touch. A node mostly has a few.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SlotSet(Vec<Range<Slot>>);

impl SlotSet {
    /// The number of slots.
    pub fn len(&self) -> usize {
        self.0.iter().map(Range::len).sum()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether it has this one.
    pub fn contains(&self, slot: Slot) -> bool {
        self.0.get(self.place_of(slot)).is_some_and(|range| range.contains(&slot))
    }

    /// The slots, in order.
    pub fn iter(&self) -> impl Iterator<Item = Slot> {
        self.0.iter().cloned().flatten()
    }

    /// The runs of consecutive slots, in order.
    pub fn ranges(&self) -> impl ExactSizeIterator<Item = RangeInclusive<Slot>> {
        self.0.iter().map(|range| range.start..=range.end - 1)
    }

    /// Adds a slot, and says whether it was new.
    pub fn insert(&mut self, slot: Slot) -> bool {
        if self.contains(slot) {
            return false;
        }
        let place = self.place_of(slot);
        let joins_previous = place > 0 && self.0[place - 1].end == slot;
        let joins_next = self.0.get(place).is_some_and(|next| next.start == slot + 1);
        match (joins_previous, joins_next) {
            (true, true) => self.0[place - 1].end = self.0.remove(place).end,
            (true, false) => self.0[place - 1].end += 1,
            (false, true) => self.0[place].start = slot,
            (false, false) => self.0.insert(place, slot..slot + 1),
        }
        true
    }

    /// Removes a slot, if it has it.
    pub fn remove(&mut self, slot: Slot) {
        if self.contains(slot) {
            let place = self.place_of(slot);
            let Range { start, end } = self.0[place];
            let rest = [start..slot, slot + 1..end].into_iter().filter(|part| !part.is_empty());
            self.0.splice(place..=place, rest);
        }
    }

    /// The first range that ends after this slot.
    fn place_of(&self, slot: Slot) -> usize {
        self.0.partition_point(|range| range.end <= slot)
    }

    pub(crate) fn from_bitmap(bitmap: &[u8; BITMAP_SIZE]) -> Self {
        let (mut ranges, mut start, mut carry) = (Vec::new(), None, 0);
        for (&word, base) in bitmap.as_chunks().0.iter().zip((0..).step_by(64)) {
            let word = u64::from_le_bytes(word);
            // A bit that differs from the one before it starts or ends a range.
            let mut edges = word ^ (word << 1 | carry);
            carry = word >> 63;
            while edges != 0 {
                let slot = base + edges.trailing_zeros() as Slot;
                match start.take() {
                    Some(start) => ranges.push(start..slot),
                    None => start = Some(slot),
                }
                edges &= edges - 1;
            }
        }
        ranges.extend(start.map(|start| start..SLOTS as Slot));
        Self(ranges)
    }

    pub(crate) fn to_bitmap(&self) -> [u8; BITMAP_SIZE] {
        let mut bitmap = [0; BITMAP_SIZE];
        for range in self.ranges() {
            let (first, last) = (usize::from(*range.start()), usize::from(*range.end()));
            let (from_first, to_last) = (u8::MAX << (first % 8), u8::MAX >> (7 - last % 8));
            match &mut bitmap[first / 8..=last / 8] {
                [head, middle @ .., tail] => {
                    *head |= from_first;
                    middle.fill(u8::MAX);
                    *tail |= to_last;
                }
                only => only[0] |= from_first & to_last,
            }
        }
        bitmap
    }
}

impl Extend<Slot> for SlotSet {
    fn extend<I: IntoIterator<Item = Slot>>(&mut self, slots: I) {
        for slot in slots {
            self.insert(slot);
        }
    }
}

impl FromIterator<Slot> for SlotSet {
    fn from_iter<I: IntoIterator<Item = Slot>>(slots: I) -> Self {
        let mut set = Self::default();
        set.extend(slots);
        set
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_agrees_with_a_plain_set_and_with_its_bitmap() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut set, mut model) = (SlotSet::default(), BTreeSet::new());
        for _ in 0..3000 {
            let first = [0, 60, 8000, SLOTS as Slot - 100][rng.usize(..4)] + rng.u16(..80);
            let adds = rng.bool();
            for slot in first..first + rng.u16(1..=21) {
                if adds {
                    assert_eq!(set.insert(slot), model.insert(slot));
                } else {
                    set.remove(slot);
                    model.remove(&slot);
                }
            }
            assert!(set.iter().eq(model.iter().copied()) && set.len() == model.len());
            let bitmap = set.to_bitmap();
            assert!(model.iter().all(|slot| bitmap[usize::from(slot / 8)] >> (slot % 8) & 1 == 1));
            assert_eq!(SlotSet::from_bitmap(&bitmap), set);
        }
    }
}
