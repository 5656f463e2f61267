//! An entry: a key with its value, in one slab cell.
//!
//! ```text
//! [ flags | usage: 24 bits | deadline: i64, if any | key length | payload length | key | payload ]
//!
//! flags   bits 0-2  the kind, never zero, which tells an entry from a free cell
//!         bits 3-4  the place of the value
//!         bit  5    compression has been tried in vain. With the place "swapped", it has succeeded instead.
//!         bit  6    the snapshot mark
//!         bit  7    a deadline follows
//! ```
//!
//! The lengths are varints. The payload is a string's bytes, a small collection's flat form (its header, then
//! its bytes), the number of a value on the heap, the address of one in the swap file, or a compressed value.
//!
//! A 16-byte key with a 16-byte value takes 38 bytes.

use crate::object::{Flat, Kind};
use crate::structure::{Record, varint};
use crate::time::Millis;

/// A string stays in its entry if it and its key are no longer than this, which the slab's classes hold.
pub(super) const MAX_INLINE: usize = 8192 - 16;

const KIND: u8 = 0b111;
const PLACE: u8 = 0b11 << 3;
const TRIED: u8 = 1 << 5;
const MARK: u8 = 1 << 6;
const EXPIRES: u8 = 1 << 7;

/// Where an entry's value is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    /// In the payload.
    Inline = 0,
    /// In the payload: a string that has been changed in place.
    Edited = 1 << 3,
    /// In the database's pool of heap values.
    Heap = 2 << 3,
    /// In the swap file.
    Swapped = 3 << 3,
    /// In the payload, [compressed](super::compression).
    Compressed = 7 << 3,
}

/// A view of a stored entry.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a>(pub(super) &'a [u8]);

impl Record for Entry<'_> {
    #[inline(always)]
    fn key(record: &[u8]) -> &[u8] {
        Entry(record).split().0
    }
}

impl<'a> Entry<'a> {
    #[inline(always)]
    pub(super) fn kind(self) -> Kind {
        match self.0[0] & KIND {
            1 => Kind::String,
            2 => Kind::List,
            3 => Kind::Set,
            4 => Kind::SortedSet,
            5 => Kind::Hash,
            6 => Kind::Stream,
            _ => Kind::Opaque,
        }
    }

    #[inline(always)]
    pub(super) fn place(self) -> Place {
        match (self.0[0] & PLACE) >> 3 {
            0 => Place::Inline,
            1 => Place::Edited,
            2 => Place::Heap,
            _ if self.0[0] & TRIED == 0 => Place::Swapped,
            _ => Place::Compressed,
        }
    }

    #[inline(always)]
    pub(super) fn is_inline_string(self) -> bool {
        self.0[0] & (KIND | Place::Heap as u8) == Kind::String as u8
    }

    /// Whether its value is swapped or compressed.
    #[inline(always)]
    pub(super) fn is_away(self) -> bool {
        self.0[0] & PLACE == PLACE
    }

    #[inline(always)]
    pub(super) fn is_compressed(self) -> bool {
        self.0[0] & (PLACE | TRIED) == Place::Compressed as u8
    }

    /// Whether its value is known not to shrink. Writing the entry anew clears that.
    pub(super) fn is_incompressible(self) -> bool {
        self.0[0] & TRIED != 0 && !self.is_away()
    }

    #[inline(always)]
    pub(super) fn clock(self) -> u32 {
        u32::from_le_bytes(self.array(0)) >> 8
    }

    #[inline(always)]
    pub(super) fn mark(self) -> bool {
        self.0[0] & MARK != 0
    }

    /// The entry without the unused end of its cell.
    #[inline]
    pub(super) fn bytes(self) -> &'a [u8] {
        &self.0[..self.payload().as_ptr_range().end.addr() - self.0.as_ptr().addr()]
    }

    #[inline(always)]
    pub(super) fn deadline(self) -> Option<Millis> {
        (self.0[0] & EXPIRES != 0).then(|| Millis::from_le_bytes(self.array(4)))
    }

    /// A key lives through the millisecond of its deadline.
    #[inline(always)]
    pub(super) fn is_expired(self, now: Millis) -> bool {
        self.deadline().is_some_and(|deadline| deadline < now)
    }

    #[inline(always)]
    pub(super) fn key(self) -> &'a [u8] {
        self.split().0
    }

    #[inline(always)]
    pub(super) fn payload(self) -> &'a [u8] {
        self.split().1
    }

    /// The number of the value in the pool, if it is on the heap.
    #[inline(always)]
    pub(super) fn object(self) -> Option<u32> {
        (self.0[0] & PLACE == Place::Heap as u8).then(|| u32::from_le_bytes(Entry(self.payload()).array(0)))
    }

    #[inline(always)]
    fn split(self) -> (&'a [u8], &'a [u8]) {
        varint::read_pair::<0>(&self.0[if self.0[0] & EXPIRES == 0 { 4 } else { 12 }..])
    }

    #[inline(always)]
    fn array<const N: usize>(self, at: usize) -> [u8; N] {
        *self.0[at..].first_chunk().expect("an entry holds its fields")
    }
}

/// Reads the payload of a small collection.
#[inline]
pub(super) fn flat(payload: &[u8]) -> Flat<'_> {
    Flat { header: u16::from_le_bytes([payload[0], payload[1]]), bytes: &payload[2..] }
}

#[inline(always)]
pub(super) fn set_clock(record: &mut [u8], clock: u32) {
    record[1..4].copy_from_slice(&clock.to_le_bytes()[..3]);
}

#[inline(always)]
pub(super) fn set_mark(record: &mut [u8], mark: bool) {
    record[0] = record[0] & !MARK | if mark { MARK } else { 0 };
}

/// Notes that a value which is in memory, and plain, does not shrink.
pub(super) fn set_incompressible(record: &mut [u8]) {
    record[0] |= TRIED;
}

/// The bytes of a string that is in its entry as it was set.
#[inline(always)]
pub(super) fn string_mut(record: &mut [u8]) -> Option<&mut [u8]> {
    let entry = Entry(record);
    let payload = (entry.0[0] & (KIND | PLACE | TRIED) == Kind::String as u8 | Place::Inline as u8)
        .then(|| entry.payload())?;
    let (start, len) = (payload.as_ptr().addr() - entry.0.as_ptr().addr(), payload.len());
    Some(&mut record[start..][..len])
}

/// Changes the number of an entry's heap value.
pub(super) fn set_object(record: &mut [u8], number: u32) {
    let end = Entry(record).bytes().len();
    record[end - size_of::<u32>()..end].copy_from_slice(&number.to_le_bytes());
}

/// Changes the deadline of an entry that has one.
pub(super) fn set_deadline(record: &mut [u8], deadline: Millis) {
    record[4..12].copy_from_slice(&deadline.to_le_bytes());
}

/// The value of an entry that is about to be written.
#[derive(Clone, Copy)]
pub struct Payload<'a> {
    kind: Kind,
    place: Place,
    header: Option<u16>,
    bytes: &'a [u8],
}

impl<'a> Payload<'a> {
    #[inline(always)]
    pub(super) fn new(kind: Kind, place: Place, bytes: &'a [u8]) -> Self {
        Self { kind, place, header: None, bytes }
    }

    #[inline(always)]
    pub(super) fn flat(kind: Kind, flat: Flat<'a>) -> Self {
        Self { kind, place: Place::Inline, header: Some(flat.header), bytes: flat.bytes }
    }

    #[inline(always)]
    pub(super) fn kind(self) -> Kind {
        self.kind
    }

    /// Takes the place of an entry's payload, if that has its kind, its place and its size. Says whether it did.
    #[inline(always)]
    pub(super) fn overwrite(self, record: &mut [u8]) -> bool {
        let old = Entry(record).payload();
        if record[0] & (KIND | PLACE | TRIED) != self.kind as u8 | self.place as u8 || old.len() != self.len()
        {
            return false;
        }
        let start = old.as_ptr().addr() - record.as_ptr().addr();
        let mut rest = &mut record[start..];
        if let Some(header) = self.header {
            rest = append(rest, &header.to_le_bytes());
        }
        append(rest, self.bytes);
        true
    }

    #[inline(always)]
    pub(super) fn compressed(self) -> Option<&'a [u8]> {
        (self.place == Place::Compressed).then_some(self.bytes)
    }

    #[inline(always)]
    fn len(self) -> usize {
        self.header.map_or(0, |_| 2) + self.bytes.len()
    }
}

/// An entry that is about to be written.
#[derive(Clone, Copy)]
pub(super) struct Draft<'a> {
    pub(super) key: &'a [u8],
    pub(super) payload: Payload<'a>,
    pub(super) clock: u32,
    pub(super) deadline: Option<Millis>,
}

impl Draft<'_> {
    #[inline(always)]
    pub(super) fn size(&self) -> usize {
        let (key, payload) = (self.key.len(), self.payload.len());
        self.deadline.map_or(4, |_| 12) + varint::size(key) + varint::size(payload) + key + payload
    }

    #[inline(always)]
    pub(super) fn write(&self, record: &mut [u8], mark: bool) {
        let Payload { kind, place, header, bytes } = self.payload;
        let flags =
            kind as u8 | place as u8 | self.deadline.map_or(0, |_| EXPIRES) | if mark { MARK } else { 0 };
        let mut rest = append(record, &(u32::from(flags) | self.clock << 8).to_le_bytes());
        if let Some(deadline) = self.deadline {
            rest = append(rest, &deadline.to_le_bytes());
        }
        rest = append(varint::write(varint::write(rest, self.key.len()), self.payload.len()), self.key);
        if let Some(header) = header {
            rest = append(rest, &header.to_le_bytes());
        }
        append(rest, bytes);
    }
}

#[inline(always)]
fn append<'a>(room: &'a mut [u8], bytes: &[u8]) -> &'a mut [u8] {
    let (head, rest) = room.split_at_mut(bytes.len());
    head.copy_from_slice(bytes);
    rest
}
