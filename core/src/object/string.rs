//! A string that is not inside its key's entry, or has been taken out of it to be changed.
//!
//! A long one lies in a [`Mapping`], so that growing never copies it. Any is [saved in parts](crate::structure::saving)
//! by blocks, whose positions are their offsets.

use std::ops::{Deref, Range};

use crate::structure::saving::{Divisible, Marks, Progress, SKIP_COST, Saving};
use crate::structure::{Mapping, allocation_size};

/// Up to this size a growing string doubles; beyond it, it grows by a quarter.
const DOUBLING_LIMIT: usize = 1 << 20;
/// A shorter string is copied in about a millisecond, and gets its memory faster from the allocator.
const MAPPED_FROM: usize = 4 << 20;
/// What a change of one byte saves.
const BLOCK: usize = 2048;
/// Neighbouring blocks are saved together, up to this size.
const MAX_PART: usize = 32 * BLOCK;

/// The bytes of a string.
#[derive(Default)]
pub struct RawString {
    bytes: Bytes,
    saving: Saving<Unsaved, Vec<u8>>,
}

enum Bytes {
    Allocated(Vec<u8>),
    Mapped(Box<Mapping>),
}

impl Default for Bytes {
    #[inline]
    fn default() -> Self {
        Self::Allocated(Vec::new())
    }
}

impl Bytes {
    /// A mapping that starts with `start`, if it is long enough for one and the system has one to give.
    fn mapped(start: &[u8], len: usize) -> Option<Self> {
        let mut mapping = (len >= MAPPED_FROM).then(|| Mapping::zeroed(len).ok())??;
        mapping[..start.len()].copy_from_slice(start);
        Some(Self::Mapped(Box::new(mapping)))
    }

    #[inline]
    fn get(&self) -> &[u8] {
        match self {
            Self::Allocated(bytes) => bytes,
            Self::Mapped(bytes) => bytes,
        }
    }

    #[inline]
    fn get_mut(&mut self) -> &mut [u8] {
        match self {
            Self::Allocated(bytes) => bytes,
            Self::Mapped(bytes) => bytes,
        }
    }

    /// Cuts them, or pads them with zeros.
    #[inline]
    fn resize(&mut self, len: usize) {
        match self {
            Self::Allocated(bytes) if len <= bytes.capacity() => bytes.resize(len, 0),
            _ => self.reallocate(len),
        }
    }

    fn reallocate(&mut self, len: usize) {
        if let Self::Mapped(mapping) = self {
            if mapping.resize(len).is_ok() {
                return;
            }
            *self = Self::Allocated(mapping.to_vec());
        } else if let Some(mapped) = Self::mapped(self.get(), len) {
            *self = mapped;
        }
        if let Self::Allocated(bytes) = self {
            let spare = if bytes.len() < DOUBLING_LIMIT { bytes.len() } else { bytes.len() / 4 };
            bytes.reserve_exact(spare.max(len - bytes.len()));
            bytes.resize(len, 0);
        }
    }
}

impl RawString {
    /// A string of `len` bytes, which `fill` writes over zeros.
    pub fn filled(len: usize, fill: impl FnOnce(&mut [u8])) -> Self {
        let mut bytes = Bytes::mapped(&[], len).unwrap_or_else(|| Bytes::Allocated(vec![0; len]));
        fill(bytes.get_mut());
        Self { bytes, saving: Saving::NOT }
    }

    /// Writes `bytes` at `offset`, padding the string with zeros up to there.
    #[inline]
    pub(crate) fn write_at(&mut self, offset: usize, bytes: &[u8]) {
        let range = offset..offset + bytes.len();
        self.before_change(range.clone());
        if range.end > self.len() {
            self.bytes.resize(range.end);
        }
        self.bytes.get_mut()[range].copy_from_slice(bytes);
    }

    /// Puts `bytes` in place of `range`, which must lie within the string.
    #[inline]
    pub(crate) fn splice(&mut self, range: Range<usize>, bytes: &[u8]) {
        let (end, tail) = (range.start + bytes.len(), range.end..self.len());
        if end != tail.start {
            self.before_change(range.start..tail.end);
            self.bytes.resize(tail.end.max(end + tail.len()));
            self.bytes.get_mut().copy_within(tail.clone(), end);
            self.bytes.resize(end + tail.len());
        }
        self.write_at(range.start, bytes);
    }

    /// Whether its memory would hold `bytes` with little to spare.
    pub(crate) fn has_room_for(&self, bytes: &[u8]) -> bool {
        let room = match &self.bytes {
            Bytes::Allocated(own) => own.capacity(),
            Bytes::Mapped(own) => own.size(),
        };
        (bytes.len()..=bytes.len() + bytes.len() / 8).contains(&room)
    }

    /// Becomes a copy of `bytes`.
    pub(crate) fn overwrite(&mut self, bytes: &[u8]) {
        self.before_change(0..self.len());
        self.bytes.resize(bytes.len());
        self.bytes.get_mut().copy_from_slice(bytes);
    }

    #[inline]
    pub(crate) fn is_being_saved(&self) -> bool {
        self.saving.is_under_way()
    }

    #[inline]
    pub(crate) fn heap_size(&self) -> usize {
        match &self.bytes {
            Bytes::Allocated(bytes) => allocation_size(bytes.capacity()),
            Bytes::Mapped(bytes) => bytes.size(),
        }
    }

    /// Gives up its allocation, for another small value.
    #[inline]
    pub(crate) fn into_buffer(self) -> Vec<u8> {
        if let Bytes::Allocated(bytes) = self.bytes { bytes } else { Vec::new() }
    }

    #[inline(always)]
    fn before_change(&mut self, range: Range<usize>) {
        if let Some(progress) = self.saving.progress() {
            progress.save(self.bytes.get(), range);
        }
    }
}

impl Deref for RawString {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.bytes.get()
    }
}

impl From<&[u8]> for RawString {
    fn from(bytes: &[u8]) -> Self {
        let bytes = Bytes::mapped(bytes, bytes.len()).unwrap_or_else(|| Bytes::Allocated(bytes.to_vec()));
        Self { bytes, saving: Saving::NOT }
    }
}

impl From<Vec<u8>> for RawString {
    #[inline]
    fn from(bytes: Vec<u8>) -> Self {
        if bytes.len() >= MAPPED_FROM {
            return Self::from(&bytes[..]);
        }
        Self { bytes: Bytes::Allocated(bytes), saving: Saving::NOT }
    }
}

impl Clone for RawString {
    fn clone(&self) -> Self {
        Self::from(&self[..])
    }
}

pub(crate) struct Unsaved {
    /// The string's length when saving began.
    len: usize,
    saved_blocks: Marks,
    /// The offset that the scan has reached.
    cursor: usize,
}

impl Progress<Unsaved, Vec<u8>> {
    /// Saves the unsaved blocks that `range` touches. Returns the work done, in bytes.
    #[inline(never)]
    fn save(&mut self, string: &[u8], range: Range<usize>) -> usize {
        let (len, mut done) = (self.unsaved.len, 0);
        let (mut start, end) = (range.start - range.start % BLOCK, range.end.min(len));
        while start < end {
            let blocks = (start..end.min(start + MAX_PART)).step_by(BLOCK);
            let count = blocks.take_while(|offset| self.unsaved.saved_blocks.insert(offset / BLOCK)).count();
            if count > 0 {
                let run = &string[start..len.min(start + count * BLOCK)];
                self.add_part(start as u128, run.to_vec(), run.len());
                self.left -= count;
            }
            start += count.max(1) * BLOCK;
            done += (count * BLOCK).max(SKIP_COST);
        }
        done
    }
}

impl Divisible for RawString {
    type Unsaved = Unsaved;
    type Piece = Vec<u8>;

    fn begin_saving(&mut self) {
        let unsaved = Unsaved { len: self.len(), saved_blocks: Marks::default(), cursor: 0 };
        self.saving = Saving::new(unsaved, self.len().div_ceil(BLOCK));
    }

    fn save_more(&mut self, size: usize) {
        let Some(progress) = self.saving.progress() else { return };
        let mut done = 0;
        while done < size && progress.left > 0 {
            let start = progress.unsaved.cursor;
            progress.unsaved.cursor += MAX_PART;
            done += progress.save(self.bytes.get(), start..start + MAX_PART);
        }
    }

    fn saving(&mut self) -> &mut Saving<Unsaved, Vec<u8>> {
        &mut self.saving
    }
}
