//! A run of byte strings in one allocation: the small form of hashes, sets and sorted sets.
//!
//! ```text
//! pack      [ element | element | ... ]
//! element   [ length: varint | bytes ]
//! ```
//!
//! An element under 128 bytes costs one byte more than its contents. The price is that a pack can only be
//! read forwards. An element is named by its offset, which lasts until something before it changes.

use std::ops::Range;

use super::varint;

/// A pack keeps this much spare room however small it gets, so that a reused buffer is never given back.
const KEPT_CAPACITY: usize = 4096;

/// A sequence of byte strings. See the module's layout.
#[derive(Clone, Default)]
pub(crate) struct Pack {
    bytes: Vec<u8>,
    len: usize,
}

impl Pack {
    /// Rebuilds a pack of `len` elements from its [`as_bytes`](Self::as_bytes), inside `buffer`.
    #[inline]
    pub(crate) fn from_bytes(bytes: &[u8], len: usize, mut buffer: Vec<u8>) -> Self {
        buffer.clear();
        buffer.extend_from_slice(bytes);
        Self { bytes: buffer, len }
    }

    /// Gives up the allocation, emptied.
    #[inline]
    pub(crate) fn into_buffer(mut self) -> Vec<u8> {
        self.bytes.clear();
        self.bytes
    }

    /// The elements as they are laid out.
    #[inline]
    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The number of elements.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The offset past the last element.
    #[inline]
    pub(crate) fn end(&self) -> usize {
        self.bytes.len()
    }

    /// The bytes that the pack has allocated.
    #[inline]
    pub(crate) fn heap_size(&self) -> usize {
        super::allocation_size(self.bytes.capacity())
    }

    /// Frees its spare room, and says whether it had much.
    pub(crate) fn compact(&mut self) -> bool {
        super::fit(&mut self.bytes)
    }

    /// The element at `offset`, and the offset of the next.
    #[inline(always)]
    pub(crate) fn read(&self, offset: usize) -> (&[u8], usize) {
        let (len, rest) = varint::read(&self.bytes[offset..]);
        (&rest[..len], self.end() - rest.len() + len)
    }

    /// The offset of the element that lies `count` elements after the one at `offset`.
    #[inline]
    pub(crate) fn skip(&self, offset: usize, count: usize) -> usize {
        (0..count).fold(offset, |offset, _| self.read(offset).1)
    }

    /// Every element, in order.
    #[inline]
    pub(crate) fn iter(&self) -> PackIter<'_> {
        self.iter_from(0)
    }

    /// The elements from `offset` on.
    #[inline]
    pub(crate) fn iter_from(&self, offset: usize) -> PackIter<'_> {
        PackIter { rest: &self.bytes[offset..], end: self.end() }
    }

    /// The offset of the first element equal to `wanted`, among every `stride`th one from the first.
    #[inline(always)]
    pub(crate) fn find(&self, wanted: &[u8], stride: usize) -> Option<usize> {
        let mut elements = self.iter();
        loop {
            let offset = elements.offset();
            let element = elements.next()?;
            // Names tend to share a prefix, so the last byte rules most of them out without a call.
            if element.len() == wanted.len() && element.last() == wanted.last() && element == wanted {
                return Some(offset);
            }
            for _ in 1..stride {
                elements.next();
            }
        }
    }

    /// Appends an element.
    #[inline]
    pub(crate) fn push(&mut self, element: &[u8]) {
        self.reserve(footprint(element));
        if element.len() < 0x80 {
            self.bytes.push(element.len() as u8);
            self.bytes.extend_from_slice(element);
            self.len += 1;
        } else {
            self.insert(self.end(), &[element]);
        }
    }

    /// Inserts `elements`, in order, before the one at `offset` or at the [`end`](Self::end).
    #[inline]
    pub(crate) fn insert(&mut self, offset: usize, elements: &[&[u8]]) {
        let room = self.resize_span(offset..offset, elements.iter().map(|element| footprint(element)).sum());
        elements.iter().fold(room, |room, element| write(room, element));
        self.len += elements.len();
    }

    /// Replaces the element at `offset`.
    #[inline]
    pub(crate) fn replace(&mut self, offset: usize, element: &[u8]) {
        write(self.resize_span(offset..self.skip(offset, 1), footprint(element)), element);
    }

    /// Removes `count` elements, starting with the one at `offset`.
    pub(crate) fn remove(&mut self, offset: usize, count: usize) {
        self.resize_span(offset..self.skip(offset, count), 0);
        self.len -= count;
    }

    /// Makes `span` take `size` bytes by moving what follows it, and returns them.
    #[inline]
    fn resize_span(&mut self, span: Range<usize>, size: usize) -> &mut [u8] {
        let old_end = self.end();
        let new_end = old_end - span.len() + size;
        if new_end > old_end {
            self.reserve(new_end - old_end);
            self.bytes.resize(new_end, 0);
            self.bytes.copy_within(span.end..old_end, span.start + size);
        } else if new_end < old_end {
            self.bytes.drain(span.start + size..span.end);
            if self.bytes.capacity() > KEPT_CAPACITY.max(new_end * 2) {
                self.bytes.shrink_to(new_end + new_end / 8);
            }
        }
        &mut self.bytes[span.start..][..size]
    }

    /// Grows by an eighth. Doubling would leave a quarter of the average pack unused.
    #[inline]
    fn reserve(&mut self, more: usize) {
        if self.bytes.capacity() - self.end() < more {
            self.bytes.reserve_exact(more + (self.end() / 8).max(32));
        }
    }
}

#[inline(always)]
fn footprint(element: &[u8]) -> usize {
    varint::size(element.len()) + element.len()
}

/// Writes an element at the start of `room` and returns what follows it.
#[inline(always)]
fn write<'a>(room: &'a mut [u8], element: &[u8]) -> &'a mut [u8] {
    let (contents, rest) = varint::write(room, element.len()).split_at_mut(element.len());
    contents.copy_from_slice(element);
    rest
}

/// The elements of a [`Pack`], in order.
#[derive(Clone)]
pub(crate) struct PackIter<'a> {
    rest: &'a [u8],
    end: usize,
}

impl<'a> PackIter<'a> {
    /// The elements in the [bytes](Pack::as_bytes) of a pack.
    #[inline]
    pub(crate) fn of(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, end: bytes.len() }
    }

    /// The offset of the next element.
    #[inline(always)]
    pub(crate) fn offset(&self) -> usize {
        self.end - self.rest.len()
    }

    /// The next two elements.
    #[inline(always)]
    pub(crate) fn next_pair(&mut self) -> Option<(&'a [u8], &'a [u8])> {
        Some((self.next()?, self.next()?))
    }
}

impl<'a> Iterator for PackIter<'a> {
    type Item = &'a [u8];

    #[inline(always)]
    fn next(&mut self) -> Option<&'a [u8]> {
        let (len, rest) = match self.rest.split_first()? {
            (&len @ ..0x80, rest) => (usize::from(len), rest),
            _ => varint::read(self.rest),
        };
        let (element, rest) = rest.split_at(len);
        self.rest = rest;
        Some(element)
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    fn element(rng: &mut Rng) -> Vec<u8> {
        let len = match rng.u8(..50) {
            0 => rng.usize(16_380..16_390),
            1..5 => rng.usize(125..131),
            _ => rng.usize(..4),
        };
        (0..len).map(|_| rng.u8(..2)).collect()
    }

    #[test]
    fn a_pack_matches_a_vector() {
        for seed in 0..20 {
            let (mut rng, mut pack, mut model) = (Rng::with_seed(seed), Pack::default(), Vec::new());
            for _ in 0..500 {
                let (index, new, other) = (rng.usize(..=model.len()), element(&mut rng), element(&mut rng));
                let (offset, stride) = (pack.skip(0, index), rng.usize(1..4));
                let found = model.iter().step_by(stride).position(|element| *element == new);
                assert_eq!(pack.find(&new, stride), found.map(|at| pack.skip(0, at * stride)), "seed {seed}");
                match rng.u8(..5) {
                    0 => {
                        pack.push(&new);
                        model.push(new);
                    }
                    1 => {
                        pack.insert(offset, &[&new, &other]);
                        model.splice(index..index, [new, other]);
                    }
                    2 if index < model.len() => {
                        assert_eq!(pack.read(offset).0, model[index], "seed {seed}");
                        pack.replace(offset, &new);
                        model[index] = new;
                    }
                    3 => {
                        let count = rng.usize(..5).min(model.len() - index);
                        pack.remove(offset, count);
                        model.drain(index..index + count);
                    }
                    _ => pack = Pack::from_bytes(pack.as_bytes(), pack.len(), pack.clone().into_buffer()),
                }
                assert!(pack.len() == model.len() && pack.iter().eq(&model), "seed {seed}");
            }
        }
    }

    #[test]
    fn the_allocation_follows_the_contents() {
        let mut pack = Pack::default();
        for count in 1..=2000 {
            pack.push(&[7; 16]);
            assert_eq!(pack.end(), count * 17);
            assert!(pack.bytes.capacity() <= pack.end() + pack.end() / 8 + 32);
        }
        pack.remove(0, 1990);
        assert!(pack.heap_size() < 256);
    }
}
