//! A layer's bits, which are cloned in an instant however many they are.
//!
//! Clones share the bytes. Bits are only ever set, so those that are set meanwhile can be kept beside the bytes. Once a
//! snapshot has dropped its clone, each addition moves some of them in.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

/// About what a byte takes while it is kept aside.
const ASIDE_SIZE: usize = 16;
/// How many of those an addition moves in.
const MOVED_AT_ONCE: usize = 64;
const SAVED_AT_ONCE: usize = 64 * 1024;

#[derive(Clone)]
pub(crate) struct Bits {
    bytes: Arc<Vec<u8>>,
    /// Bits that are set but may be missing from `bytes`, by the index of their byte.
    aside: BTreeMap<usize, u8>,
}

impl From<Vec<u8>> for Bits {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes: Arc::new(bytes), aside: BTreeMap::new() }
    }
}

impl Bits {
    /// In bytes.
    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    pub(crate) fn size_aside(&self) -> usize {
        self.aside.len() * ASIDE_SIZE
    }

    pub(crate) fn has(&self, (byte, bit): (usize, u8)) -> bool {
        self.bytes[byte] & bit != 0 || self.aside.get(&byte).is_some_and(|bits| bits & bit != 0)
    }

    pub(crate) fn set(&mut self, bits: impl Iterator<Item = (usize, u8)>) {
        // The clone that `COPY` makes may last, and then bytes of our own take less.
        if self.size_aside() > self.len() / 2 {
            Arc::make_mut(&mut self.bytes);
        }
        let Some(bytes) = Arc::get_mut(&mut self.bytes) else {
            return bits.for_each(|(byte, bit)| *self.aside.entry(byte).or_default() |= bit);
        };
        let moved = std::iter::from_fn(|| self.aside.pop_first()).take(MOVED_AT_ONCE);
        bits.chain(moved).for_each(|(byte, bits)| bytes[byte] |= bits);
    }

    pub(crate) fn save(&self, out: &mut impl io::Write) -> io::Result<()> {
        for (start, chunk) in (0..).step_by(SAVED_AT_ONCE).zip(self.bytes.chunks(SAVED_AT_ONCE)) {
            let mut chunk = chunk.to_vec();
            for (byte, bits) in self.aside.range(start..start + chunk.len()) {
                chunk[byte - start] |= bits;
            }
            out.write_all(&chunk)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn saved(bits: &Bits) -> Vec<u8> {
        let mut bytes = Vec::new();
        bits.save(&mut bytes).unwrap();
        bytes
    }

    #[test]
    fn a_clone_keeps_its_bits_and_shares_its_bytes_until_that_costs_more() {
        let (mut model, place) = (vec![0; 200_000], |n: usize| (n * 7919 % 200_000, 1 << (n % 7)));
        let mut bits = Bits::from(model.clone());
        for (added, is_shared) in [(0..1000, true), (1000..20_000, false)] {
            let (clone, before) = (bits.clone(), model.clone());
            for (byte, bit) in added.map(place) {
                bits.set([(byte, bit)].into_iter());
                model[byte] |= bit;
            }
            assert_eq!(Arc::ptr_eq(&bits.bytes, &clone.bytes), is_shared);
            assert!(saved(&clone) == before && saved(&bits) == model);
            assert!(
                (0..30_000).map(place).all(|(byte, bit)| bits.has((byte, bit)) == (model[byte] & bit != 0))
            );
        }
        assert_eq!(bits.size_aside(), 0);
    }
}
