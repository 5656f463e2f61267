//! A run of a stream's entries in one buffer.
//!
//! ```text
//!          0                  names_end     start
//! node     [ count | name ... | removed     | entry | entry | ... ]
//! entry    [ tag | time | sequence | fields | tag, backwards ]
//! fields   [ value ... ]  if the entry has the node's names, or else  [ count | name | value | ... ]
//! ```
//!
//! Numbers are varints, and a string has its length before it. A tag is twice the size of what lies between the
//! two, plus one if the entry has the node's names. The time counts from the node's base ID, and so does the
//! sequence number within the base's millisecond. No entry depends on another, so one can be cut out.

use super::Id;
use crate::structure::varint;

/// A buffer of up to this size is copied when its node is sealed, and then serves the next node.
const MAX_REUSED: usize = 16 << 10;
/// A buffer of up to this size is not worth shrinking.
const MIN_SHRUNK: usize = 256;

/// Entries in the order of their IDs. See the module's layout.
#[derive(Clone, Default)]
pub(crate) struct Node {
    base: Id,
    last: Id,
    len: usize,
    /// How many entries it has ever had.
    added: usize,
    names_end: usize,
    start: usize,
    bytes: Vec<u8>,
}

impl Node {
    /// A node for entries from `base` on, inside `buffer`, which is empty.
    pub(crate) fn new(
        base: Id,
        names: impl ExactSizeIterator<Item: AsRef<[u8]>>,
        mut buffer: Vec<u8>,
    ) -> Self {
        varint::push(&mut buffer, names.len() as u64);
        names.for_each(|name| push_string(&mut buffer, name.as_ref()));
        Self {
            base,
            last: base,
            len: 0,
            added: 0,
            names_end: buffer.len(),
            start: buffer.len(),
            bytes: buffer,
        }
    }

    /// An ID that is at most the first entry's, and above those of the nodes before.
    pub(crate) fn base(&self) -> Id {
        self.base
    }

    #[inline]
    pub(crate) fn last(&self) -> Id {
        self.last
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(super) fn added(&self) -> usize {
        self.added
    }

    /// The names that entries can share.
    #[inline]
    pub(crate) fn names(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        let mut rest = &self.bytes[..];
        (0..varint::take(&mut rest) as usize).map(move |_| take_string(&mut rest))
    }

    #[inline]
    pub(crate) fn entries(&self) -> Entries<'_> {
        Entries { node: self, rest: &self.bytes[self.start..] }
    }

    /// The entries whose IDs are at least `id`. The search closes in from both ends, as readers keep to them.
    pub(super) fn entries_from(&self, id: Id) -> Entries<'_> {
        let (mut front, mut back) = (self.entries(), self.entries());
        loop {
            let (from_front, from_back) = (front.clone(), &self.bytes[self.start + back.rest.len()..]);
            if front.next().is_none_or(|entry| entry.id >= id) {
                return from_front;
            } else if back.next_back().is_none_or(|entry| entry.id < id) {
                return Entries { node: self, rest: from_back };
            }
        }
    }

    /// The entries whose IDs are below `id`.
    pub(super) fn entries_before(&self, id: Id) -> Entries<'_> {
        Entries { node: self, rest: &self.bytes[self.start..self.offset_of(&self.entries_from(id))] }
    }

    #[inline]
    pub(super) fn heap_size(&self) -> usize {
        self.bytes.capacity()
    }

    /// Appends an entry, unless that would take a node that has one past `max_size`. Says whether it did.
    #[inline]
    pub(super) fn push<'v>(
        &mut self,
        id: Id,
        fields: impl ExactSizeIterator<Item = (&'v [u8], &'v [u8])> + Clone,
        max_size: usize,
    ) -> bool {
        if self.names().eq(fields.clone().map(|(name, _)| name)) {
            self.push_strings(id, None, fields.map(|(_, value)| value), max_size)
        } else {
            self.push_strings(id, Some(fields.len()), fields.flat_map(<[_; 2]>::from), max_size)
        }
    }

    /// Like [`push`](Self::push). `strings` are values for the node's names, or so many `own_names`, each with its value.
    #[inline]
    pub(crate) fn push_strings(
        &mut self,
        id: Id,
        own_names: Option<usize>,
        strings: impl Iterator<Item: AsRef<[u8]>> + Clone,
        max_size: usize,
    ) -> bool {
        let time = id.millis - self.base.millis;
        let sequence = id.sequence - if time == 0 { self.base.sequence } else { 0 };
        let lengths = strings.clone().map(|string| string.as_ref().len());
        let inner = varint::wide_size(time)
            + varint::wide_size(sequence)
            + own_names.map_or(0, varint::size)
            + lengths.map(|len| varint::size(len) + len).sum::<usize>();
        let tag = 2 * inner + usize::from(own_names.is_none());
        let size = inner + 2 * varint::size(tag);
        if self.len > 0 && self.size() + size > max_size {
            return false;
        }
        if self.bytes.capacity() - self.bytes.len() < size {
            self.make_room(size);
        }
        let bytes = &mut self.bytes;
        varint::push(bytes, tag as u64);
        varint::push(bytes, time);
        varint::push(bytes, sequence);
        if let Some(count) = own_names {
            varint::push(bytes, count as u64);
        }
        strings.for_each(|string| push_string(bytes, string.as_ref()));
        let end = bytes.len();
        varint::push(bytes, tag as u64);
        bytes[end..].reverse();
        (self.last, self.len, self.added) = (id, self.len + 1, self.added + 1);
        true
    }

    /// Closes the gap that trimming has left if that frees as much as it moves, and otherwise grows.
    #[cold]
    fn make_room(&mut self, size: usize) {
        if self.start - self.names_end >= self.bytes.len() - self.start {
            self.close_gap();
        }
        self.bytes.reserve(size);
    }

    /// Gives up the room for more entries, as an empty buffer for the next node.
    pub(crate) fn seal(&mut self) -> Vec<u8> {
        self.close_gap();
        if self.bytes.capacity() > MAX_REUSED {
            self.bytes.shrink_to_fit();
            return Vec::new();
        }
        let exact = self.bytes.clone();
        self.bytes.clear();
        std::mem::replace(&mut self.bytes, exact)
    }

    /// Removes an entry that is there.
    pub(super) fn remove(&mut self, id: Id) {
        let mut entries = self.entries_from(id);
        let from = self.offset_of(&entries);
        entries.next();
        let to = self.offset_of(&entries);
        if from == self.start {
            self.start = to;
        } else {
            self.bytes.drain(from..to);
        }
        self.len -= 1;
        self.last = self.entries().next_back().map_or(self.base, |entry| entry.id);
        self.shrink_if_sparse();
    }

    /// Removes the first `count` entries, which are not all.
    #[inline]
    pub(super) fn remove_first(&mut self, count: usize) {
        let mut entries = self.entries();
        entries.by_ref().take(count).for_each(drop);
        (self.start, self.len) = (self.offset_of(&entries), self.len - count);
        self.shrink_if_sparse();
    }

    #[inline]
    fn shrink_if_sparse(&mut self) {
        if self.bytes.capacity() > MIN_SHRUNK.max(4 * self.size()) {
            self.close_gap();
            self.bytes.shrink_to(2 * self.size());
        }
    }

    /// Gives back the room of removed entries, once it is a fifth of a node that takes no more.
    pub(super) fn fit(&mut self) {
        if self.bytes.capacity() > self.size() + self.size() / 4 {
            self.close_gap();
            self.bytes = self.bytes.clone();
        }
    }

    fn close_gap(&mut self) {
        self.bytes.drain(self.names_end..self.start);
        self.start = self.names_end;
    }

    /// The bytes of the names and the entries.
    #[inline]
    pub(super) fn size(&self) -> usize {
        self.names_end + self.bytes.len() - self.start
    }

    /// Where some last entries begin.
    #[inline]
    fn offset_of(&self, last: &Entries<'_>) -> usize {
        self.bytes.len() - last.rest.len()
    }
}

/// Some entries of one node, from either end.
#[derive(Clone)]
pub(crate) struct Entries<'a> {
    node: &'a Node,
    rest: &'a [u8],
}

impl<'a> Entries<'a> {
    #[inline(always)]
    fn entry(&self, tag: usize, mut inner: &'a [u8]) -> Entry<'a> {
        let (base, time, sequence) = (self.node.base, varint::take(&mut inner), varint::take(&mut inner));
        let sequence = sequence + if time == 0 { base.sequence } else { 0 };
        let names = (tag % 2 == 1).then_some(&self.node.bytes[..]);
        Entry { id: Id { millis: base.millis + time, sequence }, names, fields: inner }
    }
}

impl<'a> Iterator for Entries<'a> {
    type Item = Entry<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Entry<'a>> {
        if self.rest.is_empty() {
            return None;
        }
        let tag = varint::take(&mut self.rest) as usize;
        let (inner, rest) = self.rest.split_at(tag / 2);
        self.rest = &rest[varint::size(tag)..];
        Some(self.entry(tag, inner))
    }
}

impl<'a> DoubleEndedIterator for Entries<'a> {
    #[inline(always)]
    fn next_back(&mut self) -> Option<Entry<'a>> {
        let width = self.rest.iter().rev().position(|&byte| byte < 0x80)? + 1;
        let (rest, backwards) = self.rest.split_at(self.rest.len() - width);
        let tag = backwards.iter().fold(0, |tag, &byte| tag << 7 | usize::from(byte & 0x7f));
        let (rest, inner) = rest.split_at(rest.len() - tag / 2);
        self.rest = &rest[..rest.len() - width];
        Some(self.entry(tag, inner))
    }
}

/// One entry of a stream.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    /// Its ID.
    pub id: Id,
    /// The start of its node, if it has that node's names.
    names: Option<&'a [u8]>,
    fields: &'a [u8],
}

impl<'a> Entry<'a> {
    /// Each name with its value, as they were given. A name may repeat.
    #[inline]
    pub fn fields(self) -> impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone {
        let Self { mut names, mut fields, .. } = self;
        let count = varint::take(names.as_mut().unwrap_or(&mut fields)) as usize;
        (0..count)
            .map(move |_| (take_string(names.as_mut().unwrap_or(&mut fields)), take_string(&mut fields)))
    }

    pub(crate) fn has_node_names(self) -> bool {
        self.names.is_some()
    }
}

#[inline(always)]
fn push_string(bytes: &mut Vec<u8>, string: &[u8]) {
    varint::push(bytes, string.len() as u64);
    bytes.extend_from_slice(string);
}

#[inline(always)]
fn take_string<'a>(rest: &mut &'a [u8]) -> &'a [u8] {
    let len = varint::take(rest) as usize;
    rest.split_off(..len).expect("a string is whole")
}
