//! A dictionary whose pairs may have deadlines.
//!
//! A deadline is a stamp on its pair's record, so giving the first pair one changes no other. The [`Deadlines`] index
//! finds them in time order. It is kept exact, since a replica never comes round to refile it.

use super::{Dictionary, Move, Pair};
use crate::structure::{Deadlines, Handle};

/// The latest deadline that a field can have, here and in Redis: some time in the year 10889.
pub const LAST_DEADLINE: i64 = (1 << 48) - 1;
const STAMP_SIZE: usize = 8;
const STAMP_START: [u8; 2] = [0x80, 0];

/// A field of a hash.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Field<'a> {
    /// Its name.
    pub name: &'a [u8],
    /// Its value.
    pub value: &'a [u8],
    /// When it expires, in milliseconds since 1970.
    pub deadline: Option<i64>,
}

impl<'a> Field<'a> {
    /// A field lives through the millisecond of its deadline.
    #[inline]
    pub fn is_expired(&self, now: i64) -> bool {
        self.deadline.is_some_and(|deadline| deadline < now)
    }

    #[inline]
    pub(super) fn read(record: &'a [u8]) -> Self {
        let (deadline, pair) = split_stamp(record);
        let (name, value) = Pair::read(pair);
        Self { name, value, deadline }
    }

    #[inline]
    fn size(&self) -> usize {
        self.deadline.map_or(0, |_| STAMP_SIZE) + Pair::size(self.name, self.value)
    }

    #[inline]
    fn write(&self, record: &mut [u8]) {
        let (stamp, pair) = record.split_at_mut(self.deadline.map_or(0, |_| STAMP_SIZE));
        if let Some(deadline) = self.deadline {
            write_stamp(stamp, deadline);
        }
        Pair::write(pair, self.name, self.value);
    }
}

/// The 48 bits of a deadline.
#[inline]
pub(crate) fn deadline_bytes(deadline: i64) -> [u8; 6] {
    let [a, b, c, d, e, f, ..] = deadline.to_le_bytes();
    [a, b, c, d, e, f]
}

/// The reverse, if there are so many bytes.
#[inline]
pub(crate) fn read_deadline(bytes: &[u8]) -> Option<i64> {
    bytes.first_chunk().map(|&[a, b, c, d, e, f]| i64::from_le_bytes([a, b, c, d, e, f, 0, 0]))
}

#[inline]
fn write_stamp(record: &mut [u8], deadline: i64) {
    record[..2].copy_from_slice(&STAMP_START);
    record[2..STAMP_SIZE].copy_from_slice(&deadline_bytes(deadline));
}

/// A record's deadline, and the rest of it.
#[inline(always)]
pub(super) fn split_stamp(record: &[u8]) -> (Option<i64>, &[u8]) {
    match record.strip_prefix(&STAMP_START) {
        Some(rest) => (read_deadline(rest), &record[STAMP_SIZE..]),
        None => (None, record),
    }
}

#[derive(Clone)]
pub(crate) struct Timed {
    pairs: Dictionary,
    index: Deadlines,
    /// The number of pairs with a deadline.
    stamped: usize,
}

impl Timed {
    pub(crate) fn new(pairs: Dictionary) -> Self {
        Self { pairs, index: Deadlines::default(), stamped: 0 }
    }

    #[inline]
    pub(crate) fn pairs(&self) -> &Dictionary {
        &self.pairs
    }

    /// For saving in parts, which changes no pair.
    pub(crate) fn pairs_to_save(&mut self) -> &mut Dictionary {
        &mut self.pairs
    }

    pub(crate) fn heap_size(&self) -> usize {
        self.pairs.heap_size() + self.index.heap_size()
    }

    #[inline]
    pub(crate) fn has_deadlines(&self) -> bool {
        self.stamped > 0
    }

    #[inline]
    pub(crate) fn earliest(&self) -> Option<i64> {
        self.index.earliest()
    }

    /// Stores a field, and says whether it is new.
    pub(crate) fn insert(&mut self, field: Field<'_>) -> bool {
        let hash = self.pairs.hash(field.name);
        let old = self.pairs.find(hash, field.name).map(|old| (old, self.pairs.field(old).deadline));
        let handle = match old {
            Some((old, _)) => {
                self.pairs.before_change(old);
                self.pairs.table.rewrite(hash, old, field.size(), |record| field.write(record))
            }
            None => self.pairs.table.insert(hash, field.size(), |record| field.write(record)),
        };
        self.pairs.after_write(handle);
        if let Some((old, deadline)) = old {
            self.forget(old, deadline);
        }
        self.track(handle, field.deadline);
        old.is_none()
    }

    /// Changes the deadline of a field, if there is one of this name.
    pub(crate) fn set_deadline(&mut self, name: &[u8], deadline: Option<i64>) {
        let Some(handle) = self.pairs.find(self.pairs.hash(name), name) else { return };
        let old = self.pairs.field(handle);
        if let Some((before, after)) = old.deadline.zip(deadline) {
            self.pairs.before_change(handle);
            write_stamp(self.pairs.table.record_mut(handle), after);
            self.forget(handle, Some(before));
            self.track(handle, deadline);
        } else {
            let value = old.value.to_vec();
            self.insert(Field { name, value: &value, deadline });
        }
    }

    /// Removes a field, and says whether it was there.
    pub(crate) fn remove(&mut self, name: &[u8]) -> bool {
        let Some(handle) = self.pairs.find(self.pairs.hash(name), name) else { return false };
        let deadline = self.pairs.field(handle).deadline;
        self.pairs.remove_at(handle);
        self.forget(handle, deadline);
        true
    }

    /// Removes expired fields, about `most`, and shows `visit` each name first.
    pub(crate) fn remove_expired(&mut self, now: i64, most: usize, mut visit: impl FnMut(&[u8])) -> usize {
        let mut count = 0;
        while count < most
            && let Some(cells) = self.index.pop_due(now)
        {
            for cell in cells.clone() {
                if let Some(field) = self.pairs.table.slab().get_if_live(cell).map(Field::read)
                    && field.is_expired(now)
                {
                    visit(field.name);
                    self.pairs.remove_at(cell);
                    (count, self.stamped) = (count + 1, self.stamped - 1);
                    unfile(&mut self.index, &self.pairs, cell, None);
                }
            }
            refile(&mut self.index, &self.pairs, cells);
        }
        count
    }

    /// Takes a step of [compaction](super::compaction), and says whether there was one to take.
    pub(crate) fn compact(&mut self) -> bool {
        let (index, mut leaving) = (&mut self.index, None);
        self.pairs.compact_with(|pairs, change| match change {
            Move::Before(old) => leaving = Some(old),
            Move::After(new) => {
                let deadline = pairs.field(new).deadline;
                leaving.inspect(|&old| unfile(index, pairs, old, deadline));
                deadline.inspect(|&deadline| index.note(new, deadline));
            }
            Move::All(moves) => {
                *index = Deadlines::default();
                moves.iter().for_each(|&(_, new)| refile(index, pairs, std::iter::once(new)));
            }
        })
    }

    #[inline]
    fn track(&mut self, handle: Handle, deadline: Option<i64>) {
        if let Some(deadline) = deadline {
            self.stamped += 1;
            self.index.note(handle, deadline);
        }
    }

    #[inline]
    fn forget(&mut self, cell: Handle, deadline: Option<i64>) {
        self.stamped -= usize::from(deadline.is_some());
        unfile(&mut self.index, &self.pairs, cell, deadline);
    }
}

/// Notes that a cell no longer has the deadline that it had.
#[inline]
fn unfile(index: &mut Deadlines, pairs: &Dictionary, cell: Handle, deadline: Option<i64>) {
    if !pairs.table.slab().has_page_of(cell) {
        index.forget_page(cell);
    } else if let Some(cells) = deadline.and_then(|deadline| index.pop_at(cell, deadline)) {
        refile(index, pairs, cells);
    }
}

/// Files the group of these cells under the earliest of their deadlines.
fn refile(index: &mut Deadlines, pairs: &Dictionary, cells: impl Iterator<Item = Handle>) {
    let stamps = cells.filter_map(|cell| Some((split_stamp(pairs.table.slab().get_if_live(cell)?).0?, cell)));
    if let Some((deadline, cell)) = stamps.min() {
        index.note(cell, deadline);
    }
}
