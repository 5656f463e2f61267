//! The pack of a small hash, set or sorted set, and the rule for when it has to become a table.
//!
//! Redis makes a table of a collection as soon as one element is long. But a job or a session is a few short fields and
//! one long one, and its table would be mostly overhead. Such a pack is *stretched* instead: `OBJECT ENCODING` names the
//! table from then on, and the elements stay where they are for as long as a search through them is quick.

use std::ops::{Deref, DerefMut};

use super::Flat;
use crate::structure::Pack;

const MAX_STRETCHED_ELEMENTS: usize = 64;
const MAX_STRETCHED_BYTES: usize = 8192;
/// In a flat header, beside the number of elements.
const FLAT_STRETCHED: u16 = 1 << 14;
pub(super) const FLAT_TIMED: u16 = 1 << 13;

#[derive(Clone, Default)]
pub(super) struct Small {
    pack: Pack,
    is_stretched: bool,
    /// It is a hash's, and has a third element for each field.
    pub(super) is_timed: bool,
}

impl Small {
    /// An empty pack in the memory of `buffer`.
    pub(super) fn new(buffer: Vec<u8>) -> Self {
        Self::from_flat(Flat { header: 0, bytes: &[] }, buffer)
    }

    /// Whether it stands in for a table.
    pub(super) fn is_stretched(&self) -> bool {
        self.is_stretched
    }

    /// Says whether the pack may take these elements. One longer than `max_len` stretches it.
    #[inline(always)]
    pub(super) fn admit(&mut self, elements: &[&[u8]], max_len: usize) -> bool {
        self.admit_over(None, elements, max_len)
    }

    /// The same, in place of as many elements from `offset` on, if there is one.
    #[inline(always)]
    pub(super) fn admit_over(&mut self, offset: Option<usize>, elements: &[&[u8]], max_len: usize) -> bool {
        if !self.is_stretched && elements.iter().all(|element| element.len() <= max_len) {
            return true;
        }
        let (added, freed) = offset.map_or((elements.len(), 0), |at| (0, self.skip(at, elements.len()) - at));
        let bytes = self.end() - freed + elements.iter().map(|element| element.len()).sum::<usize>();
        let fits = self.len() + added <= MAX_STRETCHED_ELEMENTS && bytes <= MAX_STRETCHED_BYTES;
        self.is_stretched |= fits;
        fits
    }

    /// Whether it could take this many more elements without becoming a table.
    pub(super) fn has_room_for(&self, elements: usize) -> bool {
        !self.is_stretched || self.len() + elements <= MAX_STRETCHED_ELEMENTS
    }

    #[inline]
    pub(super) fn flat(&self) -> Option<Flat<'_>> {
        let marks = (u16::from(self.is_stretched) * FLAT_STRETCHED) | (u16::from(self.is_timed) * FLAT_TIMED);
        Flat::if_small(self.len() as u16 | marks, self.as_bytes())
    }

    #[inline]
    pub(super) fn from_flat(flat: Flat<'_>, buffer: Vec<u8>) -> Self {
        let pack =
            Pack::from_bytes(flat.bytes, (flat.header & !(FLAT_STRETCHED | FLAT_TIMED)).into(), buffer);
        Self {
            pack,
            is_stretched: flat.header & FLAT_STRETCHED != 0,
            is_timed: flat.header & FLAT_TIMED != 0,
        }
    }

    #[inline]
    pub(super) fn into_buffer(self) -> Vec<u8> {
        self.pack.into_buffer()
    }
}

impl Deref for Small {
    type Target = Pack;

    #[inline(always)]
    fn deref(&self) -> &Pack {
        &self.pack
    }
}

impl DerefMut for Small {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Pack {
        &mut self.pack
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The number of elements of this length that a pack admits, up to 1,000.
    fn filled(mut small: Small, len: usize) -> usize {
        let element = vec![0; len];
        while small.len() < 1000 && small.admit(&[&element], 32) {
            small.push(&element);
        }
        small.len()
    }

    #[test]
    fn long_elements_are_admitted_only_while_the_pack_is_short() {
        assert_eq!([32, 33, 2000, 8192, 8193].map(|len| filled(Small::default(), len)), [1000, 64, 4, 1, 0]);
    }

    #[test]
    fn a_pack_stays_stretched_when_flattened_and_without_its_long_element() {
        let mut small = Small::default();
        assert!(small.admit(&[&[0; 33]], 32));
        let small = Small::from_flat(small.flat().unwrap(), Vec::new());
        assert_eq!((small.is_stretched(), small.len()), (true, 0));
        assert_eq!(filled(small, 1), 64);
    }
}
