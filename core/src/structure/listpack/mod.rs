//! A sequence of elements in one buffer, with room at both ends.
//!
//! ```text
//! 0        start                             buffer.len()    buffer.capacity()
//! [ room   | entry | entry | ... | entry     | room          ]
//! ```
//!
//! The entries are byte for byte those of a Redis listpack. Its six-byte header and its end marker are
//! left out, so that a push or a pop touches only the entry concerned.

mod entry;
#[cfg(test)]
pub(crate) mod tests;

use std::ops::Range;

pub(crate) use entry::write as write_entry;

use crate::text::Element;

/// One end of a sequence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// Where index 0 is: the head, or the left.
    Front,
    /// The tail, or the right.
    Back,
}

/// The elements of a run of entries, from either end.
#[derive(Clone)]
pub(crate) struct Elements<'a> {
    entries: &'a [u8],
    len: usize,
}

impl<'a> Elements<'a> {
    /// Reads the `len` elements in `entries`, which came from [`Listpack::entries`].
    #[inline]
    pub(crate) fn new(entries: &'a [u8], len: usize) -> Self {
        Self { entries, len }
    }

    /// Takes the element at `end`.
    #[inline(always)]
    pub(crate) fn next_at(&mut self, end: End) -> Option<Element<'a>> {
        self.len = self.len.checked_sub(1)?;
        let (element, rest) = match end {
            End::Front => {
                let (element, size) = entry::read(self.entries);
                (element, &self.entries[size..])
            }
            End::Back => {
                let (rest, last) = self.entries.split_at(self.entries.len() - entry::last_size(self.entries));
                (entry::read(last).0, rest)
            }
        };
        self.entries = rest;
        Some(element)
    }

    /// The first `count` elements, or all if there are fewer. They can be read only from the front.
    #[inline]
    pub(crate) fn first(self, count: usize) -> impl ExactSizeIterator<Item = Element<'a>> {
        Self { len: self.len.min(count), ..self }
    }

    /// Leaves out `count` elements at `end`. There must be that many.
    #[inline]
    pub(crate) fn without(self, end: End, count: usize) -> Self {
        let len = self.len - count;
        let entries = match end {
            End::Front => &self.entries[self.offset(count)..],
            End::Back => &self.entries[..self.offset(len)],
        };
        Self { entries, len }
    }

    /// Where the entry at `index` starts, found from the nearer end.
    #[inline]
    fn offset(&self, index: usize) -> usize {
        if index <= self.len / 2 {
            (0..index).fold(0, |at, _| at + entry::read(&self.entries[at..]).1)
        } else {
            (index..self.len).fold(self.entries.len(), |at, _| at - entry::last_size(&self.entries[..at]))
        }
    }
}

impl<'a> Iterator for Elements<'a> {
    type Item = Element<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Element<'a>> {
        self.next_at(End::Front)
    }

    #[inline(always)]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }
}

impl ExactSizeIterator for Elements<'_> {}

/// A packed sequence of elements. A push or a pop at either end takes amortised constant time.
#[derive(Default)]
pub(crate) struct Listpack {
    buffer: Vec<u8>,
    start: usize,
    len: usize,
}

impl Listpack {
    /// What Redis's header and end marker add to the entries.
    pub(crate) const FRAME: usize = 7;
    /// The smallest buffer, and the room that [`copy_into`](Self::copy_into) leaves at the front.
    const MIN_ROOM: usize = 64;
    /// Buffers up to this size are powers of two, as the limits on a node's size are.
    const MAX_ROUNDED: usize = 64 << 10;

    /// Adopts the entries of `len` elements.
    pub(crate) fn from_entries(entries: Vec<u8>, len: usize) -> Self {
        Self { buffer: entries, start: 0, len }
    }

    /// Copies `elements` into `buffer`, which is empty.
    #[inline]
    pub(crate) fn copy_into(mut buffer: Vec<u8>, elements: Elements<'_>) -> Self {
        buffer.extend_from_slice(&[0; Self::MIN_ROOM]);
        buffer.extend_from_slice(elements.entries);
        Self { buffer, start: Self::MIN_ROOM, len: elements.len }
    }

    /// Gives up the allocation, emptied.
    #[inline]
    pub(crate) fn into_buffer(mut self) -> Vec<u8> {
        self.buffer.clear();
        self.buffer
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The bytes of the same listpack in Redis, which is what its thresholds measure.
    #[inline]
    pub(crate) fn size(&self) -> usize {
        self.buffer.len() - self.start + Self::FRAME
    }

    #[inline]
    pub(crate) fn heap_size(&self) -> usize {
        self.buffer.capacity()
    }

    #[inline]
    pub(crate) fn entries(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    #[inline]
    pub(crate) fn elements(&self) -> Elements<'_> {
        Elements::new(self.entries(), self.len)
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, end: End, element: Element<'_>) {
        let size = entry::size(element);
        self.reserve(end, size);
        match end {
            End::Front => {
                self.start -= size;
                self.write(self.start, element);
            }
            End::Back => entry::write(element, |bytes| self.buffer.extend_from_slice(bytes)),
        }
        self.len += 1;
    }

    /// Removes up to `count` elements at `end`, showing each to `visit`. Returns how many there were.
    #[inline]
    pub(crate) fn pop(&mut self, end: End, count: usize, mut visit: impl FnMut(Element<'_>)) -> usize {
        let count = count.min(self.len);
        let mut rest = self.elements();
        for _ in 0..count {
            visit(rest.next_at(end).expect("there are that many"));
        }
        let size = rest.entries.len();
        match end {
            End::Front => self.start = self.buffer.len() - size,
            End::Back => self.buffer.truncate(self.start + size),
        }
        self.len -= count;
        count
    }

    /// Puts `element` in place of those at `indices`, which may be an empty range.
    pub(crate) fn splice(&mut self, indices: Range<usize>, element: Element<'_>) {
        let from = self.elements().offset(indices.start);
        let old_size = Elements::new(&self.entries()[from..], self.len - indices.start).offset(indices.len());
        let size = entry::size(element);
        self.reserve(End::Back, size.saturating_sub(old_size));
        let (at, old_end) = (self.start + from, self.buffer.len());
        if size != old_size {
            let end = old_end + size - old_size;
            self.buffer.resize(end.max(old_end), 0);
            self.buffer.copy_within(at + old_size..old_end, at + size);
            self.buffer.truncate(end);
        }
        self.write(at, element);
        self.len = self.len + 1 - indices.len();
    }

    /// Removes the first `limit` elements, counting from `end`, that equal `target`. Returns how many.
    pub(crate) fn remove_equal(&mut self, end: End, target: Element<'_>, limit: usize) -> usize {
        // Entries that stay are moved towards `end`, and one last move closes the gap.
        let (mut unread, mut gap, mut removed) = (self.start..self.buffer.len(), 0, 0);
        while removed < limit && !unread.is_empty() {
            let at = match end {
                End::Front => unread.start,
                End::Back => unread.end - entry::last_size(&self.buffer[..unread.end]),
            };
            let (element, size) = entry::read(&self.buffer[at..]);
            if element == target {
                (gap, removed) = (gap + size, removed + 1);
            } else if gap > 0 {
                self.buffer.copy_within(at..at + size, if end == End::Front { at - gap } else { at + gap });
            }
            match end {
                End::Front => unread.start += size,
                End::Back => unread.end -= size,
            }
        }
        let gap_start = if end == End::Front { unread.start - gap } else { unread.end };
        self.buffer.drain(gap_start..gap_start + gap);
        self.len -= removed;
        removed
    }

    /// Moves the elements from `index` on into a new listpack.
    pub(crate) fn split_off(&mut self, index: usize) -> Self {
        let at = self.start + self.elements().offset(index);
        let back = Self::from_entries(self.buffer[at..].to_vec(), self.len - index);
        self.buffer.truncate(at);
        self.len = index;
        back
    }

    /// Adds all of `other`'s elements at the back.
    pub(crate) fn append(&mut self, other: &Self) {
        self.reserve(End::Back, other.entries().len());
        self.buffer.extend_from_slice(other.entries());
        self.len += other.len;
    }

    /// Frees the room at both ends, unless it is at most an eighth of the buffer.
    pub(crate) fn shrink(&mut self) {
        if self.heap_size() - self.entries().len() > self.heap_size() / 8 {
            *self = self.clone();
        }
    }

    #[inline(always)]
    fn write(&mut self, mut at: usize, element: Element<'_>) {
        entry::write(element, |bytes| {
            self.buffer[at..][..bytes.len()].copy_from_slice(bytes);
            at += bytes.len();
        });
    }

    #[inline(always)]
    fn room(&self, end: End) -> usize {
        match end {
            End::Front => self.start,
            End::Back => self.buffer.capacity() - self.buffer.len(),
        }
    }

    #[inline(always)]
    fn reserve(&mut self, end: End, size: usize) {
        if self.room(end) < size {
            self.make_room(end, size);
        }
    }

    /// Moves the entries away from `end`, first growing the buffer if moves would be frequent.
    #[cold]
    fn make_room(&mut self, end: End, size: usize) {
        let used = self.entries().len();
        let other_room = self.room(if end == End::Front { End::Back } else { End::Front });
        let wanted = used + used / 8 + size;
        if wanted > self.buffer.capacity() {
            let capacity = match wanted {
                ..=Self::MAX_ROUNDED => wanted.next_power_of_two().max(Self::MIN_ROOM),
                _ => wanted,
            };
            self.buffer.reserve_exact(capacity - self.buffer.len());
        }
        // The other end keeps up to half of what is spare: it may be growing too.
        let free = self.buffer.capacity() - used;
        let kept = if used == 0 { 0 } else { other_room.min((free - size) / 2) };
        let start = if end == End::Front { free - kept } else { kept };
        self.buffer.resize(self.buffer.len().max(start + used), 0);
        self.buffer.copy_within(self.start..self.start + used, start);
        self.buffer.truncate(start + used);
        self.start = start;
    }
}

impl Clone for Listpack {
    /// The copy has no room.
    fn clone(&self) -> Self {
        Self::from_entries(self.entries().to_vec(), self.len)
    }
}
