//! A sorted array of distinct integers, all as wide as the widest that it has held.
//!
//! ```text
//! intset   [ number | number | ... ]     ascending, little-endian, 2, 4 or 8 bytes each
//! ```

/// A set of integers. See the module's layout.
#[derive(Clone)]
pub(crate) struct IntSet {
    bytes: Vec<u8>,
    width: usize,
}

impl Default for IntSet {
    fn default() -> Self {
        Self { bytes: Vec::new(), width: 2 }
    }
}

impl IntSet {
    /// Rebuilds a set from its [`as_bytes`](Self::as_bytes) and [`width`](Self::width), inside `buffer`.
    #[inline]
    pub(crate) fn from_bytes(bytes: &[u8], width: usize, mut buffer: Vec<u8>) -> Self {
        buffer.clear();
        buffer.extend_from_slice(bytes);
        Self { bytes: buffer, width }
    }

    /// Gives up the allocation, emptied.
    #[inline]
    pub(crate) fn into_buffer(mut self) -> Vec<u8> {
        self.bytes.clear();
        self.bytes
    }

    /// The numbers as they are laid out.
    #[inline]
    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The bytes that each number takes.
    #[inline]
    pub(crate) fn width(&self) -> usize {
        self.width
    }

    /// How many numbers there are.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.bytes.len() >> self.width.trailing_zeros()
    }

    /// Whether there are no numbers.
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// The bytes that the set has allocated.
    pub(crate) fn heap_size(&self) -> usize {
        self.bytes.capacity()
    }

    /// Frees its spare room, and says whether it had much.
    pub(crate) fn compact(&mut self) -> bool {
        super::fit(&mut self.bytes)
    }

    /// The number that has `index` smaller ones.
    #[inline]
    pub(crate) fn get(&self, index: usize) -> i64 {
        match self.width {
            2 => i16::from_le_bytes(self.bytes.as_chunks().0[index]).into(),
            4 => i32::from_le_bytes(self.bytes.as_chunks().0[index]).into(),
            _ => i64::from_le_bytes(self.bytes.as_chunks().0[index]),
        }
    }

    /// Every number, in ascending order.
    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = i64> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// Whether `number` is in the set.
    #[inline]
    pub(crate) fn contains(&self, number: i64) -> bool {
        self.search(number).is_ok()
    }

    /// Adds a number, and says whether it is new.
    pub(crate) fn insert(&mut self, number: i64) -> bool {
        let Err(index) = self.search(number) else {
            return false;
        };
        if width_of(number) > self.width {
            self.widen(width_of(number));
        }
        let (at, end) = (index * self.width, self.bytes.len());
        if self.bytes.capacity() < end + self.width {
            self.bytes.reserve_exact((end / 8).max(32));
        }
        self.bytes.resize(end + self.width, 0);
        self.bytes.copy_within(at..end, at + self.width);
        self.put(index, number, self.width);
        true
    }

    /// Removes a number, and says whether it was there.
    pub(crate) fn remove(&mut self, number: i64) -> bool {
        self.search(number).map(|index| self.remove_at(index)).is_ok()
    }

    /// Removes the number that has `index` smaller ones.
    pub(crate) fn remove_at(&mut self, index: usize) {
        self.bytes.drain(index * self.width..(index + 1) * self.width);
    }

    #[inline]
    fn search(&self, number: i64) -> Result<usize, usize> {
        match self.width {
            2 => self.bytes.as_chunks().0.binary_search_by_key(&number, |n| i16::from_le_bytes(*n).into()),
            4 => self.bytes.as_chunks().0.binary_search_by_key(&number, |n| i32::from_le_bytes(*n).into()),
            _ => self.bytes.as_chunks().0.binary_search_by_key(&number, |n| i64::from_le_bytes(*n)),
        }
    }

    fn put(&mut self, index: usize, number: i64, width: usize) {
        self.bytes[index * width..][..width].copy_from_slice(&number.to_le_bytes()[..width]);
    }

    #[cold]
    fn widen(&mut self, width: usize) {
        let len = self.len();
        self.bytes.reserve_exact((len + 1) * width - self.bytes.len());
        self.bytes.resize(len * width, 0);
        // Going backwards, each number lands on bytes that have been read already.
        for index in (0..len).rev() {
            self.put(index, self.get(index), width);
        }
        self.width = width;
    }
}

fn width_of(number: i64) -> usize {
    match number {
        -0x8000..0x8000 => 2,
        -0x8000_0000..0x8000_0000 => 4,
        _ => 8,
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use fastrand::Rng;

    use super::*;

    #[test]
    fn an_intset_matches_an_ordered_set() {
        for seed in 0..50 {
            let (mut rng, mut set, mut model) = (Rng::with_seed(seed), IntSet::default(), BTreeSet::new());
            for step in 0..400 {
                // Numbers cluster around the powers of two, and wider ones come later.
                let near = (1i64 << rng.u32(..=(step / 5).min(63))).wrapping_add(rng.i64(-1..=1));
                let number = if rng.bool() { near } else { near.wrapping_neg() };
                assert_eq!(set.contains(number), model.contains(&number), "seed {seed}");
                match rng.u8(..4) {
                    0 => assert_eq!(set.remove(number), model.remove(&number), "seed {seed}"),
                    _ => assert_eq!(set.insert(number), model.insert(number), "seed {seed}"),
                }
                set = IntSet::from_bytes(set.as_bytes(), set.width(), Vec::new());
                assert!(set.iter().eq(model.iter().copied()), "seed {seed}");
            }
        }
    }

    #[test]
    fn a_set_widens_only_when_it_must() {
        let mut set = IntSet::default();
        let (short, int) = (i64::from(i16::MAX), i64::from(i32::MAX));
        for (number, width) in [(short, 2), (!short, 2), (short + 1, 4), (int, 4), (!int, 4), (!int - 1, 8)] {
            set.insert(number);
            assert_eq!(set.width(), width, "{number}");
        }
    }
}
