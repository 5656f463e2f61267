//! How many values of each type and size a database has.
//!
//! A size is a string's bytes or a collection's elements. Its *class* is the number of its bits: 0, 1, 2 for 2 and 3, 3
//! for 4 to 7, and so on. Nothing is counted until someone asks. A scan then counts the keys a few at a time, in the
//! order of their reversed hashes, and writes keep the counts right for the keys that it has passed.
//!
//! No value is read for this. A compressed one has its class in its first byte, and a swapped collection in the last
//! byte of its payload. A swapped string is one byte shorter than its record.

use super::database::Database;
use super::entry::{self, Draft, Entry, Place};
use super::{Keyspace, compression};
use crate::object::{Collection, Kind, Value};
use crate::structure::{Handle, Seed};

const KINDS: [Kind; 5] = [Kind::String, Kind::List, Kind::Set, Kind::SortedSet, Kind::Hash];
const CLASSES: usize = usize::BITS as usize;
const BUCKETS_PER_STEP: usize = 32;

/// The number of values of one type in each class.
pub type SizeCounts = [usize; CLASSES];

pub(super) struct Sizes {
    counts: [SizeCounts; KINDS.len()],
    /// Where the scan goes on, unless it is over.
    cursor: Option<u64>,
    /// Memory for a small collection to be unpacked into.
    buffer: Vec<u8>,
}

impl Sizes {
    fn new() -> Box<Self> {
        Box::new(Self { counts: [[0; CLASSES]; KINDS.len()], cursor: Some(0), buffer: Vec::new() })
    }

    /// The counts of a database that has no keys.
    pub(super) fn of_nothing() -> Box<Self> {
        Box::new(Self { cursor: None, ..*Self::new() })
    }

    fn has_passed(&self, hash: u64) -> bool {
        self.cursor.is_none_or(|cursor| hash.reverse_bits() < cursor.reverse_bits())
    }

    fn add_entry(&mut self, db: &Database, handle: Handle, change: isize) {
        let entry = db.entry(handle);
        let kind = KINDS.iter().position(|&kind| kind == entry.kind());
        if let Some((kind, class)) = kind.zip(db.size_class(entry, &mut self.buffer)) {
            let count = &mut self.counts[kind][usize::from(class)];
            *count = count.wrapping_add_signed(change);
        }
    }
}

fn size_of_value(value: &Value) -> Option<usize> {
    match value {
        Value::String(bytes) => Some(bytes.len()),
        Value::List(list) => Some(list.len()),
        Value::Set(set) => Some(set.len()),
        Value::SortedSet(set) => Some(set.len()),
        Value::Hash(hash) => Some(hash.len()),
        Value::Stream(_) | Value::Opaque(_) => None,
    }
}

impl Database {
    /// The class of an entry's value. There is none for a type that is not counted, or for a heap value that has yet to
    /// be added or has been taken away.
    pub(super) fn size_class(&self, entry: Entry<'_>, buffer: &mut Vec<u8>) -> Option<u8> {
        let size = match (entry.kind(), entry.place()) {
            (Kind::Stream | Kind::Opaque, _) => return None,
            (_, Place::Compressed) => return Some(compression::size_class(entry.payload())),
            (Kind::String, Place::Swapped) => entry.address()?.len - 1,
            (_, Place::Swapped) => return entry.payload().last().copied(),
            (_, Place::Heap) => size_of_value(self.objects.get_if_occupied(entry.object()?)?)?,
            (Kind::String, _) => entry.payload().len(),
            (kind, _) => {
                buffer.clear();
                let value = Value::from_flat(kind, entry::flat(entry.payload()), std::mem::take(buffer));
                let size = size_of_value(&value);
                *buffer = value.into_buffer();
                size?
            }
        };
        Some((usize::BITS - size.leading_zeros()) as u8)
    }

    /// Counts an entry whose heap value has just come or changed.
    #[inline(always)]
    pub(super) fn count_size(&mut self, hash: u64, handle: Handle) {
        if self.sizes.is_some() {
            self.add_size(hash, handle, 1);
        }
    }

    /// Takes an entry out of the counts, since its value is about to go or change.
    #[inline(always)]
    pub(super) fn uncount_size(&mut self, hash: u64, handle: Handle) {
        if self.sizes.is_some() {
            self.add_size(hash, handle, -1);
        }
    }

    /// Like [`put`](Self::put), for a database that has counts. If that panics they are dropped, and taken anew.
    #[cold]
    pub(super) fn put_and_count(&mut self, hash: u64, old: Option<Handle>, draft: Draft<'_>) -> Handle {
        if let Some(old) = old {
            self.uncount_size(hash, old);
        }
        let sizes = self.sizes.take();
        let handle = self.put(hash, old, draft);
        self.sizes = sizes;
        self.count_size(hash, handle);
        handle
    }

    #[cold]
    fn add_size(&mut self, hash: u64, handle: Handle, change: isize) {
        if change > 0 {
            self.weigh_in_slot(handle);
        }
        if let Some(mut sizes) = self.sizes.take_if(|sizes| sizes.has_passed(hash)) {
            sizes.add_entry(self, handle, change);
            self.sizes = Some(sizes);
        }
    }

    fn has_all_sizes(&self) -> bool {
        self.sizes.as_ref().map_or(self.table.is_empty(), |sizes| sizes.cursor.is_none())
    }

    fn count_some_sizes(&mut self, seed: Seed) {
        let mut sizes = self.sizes.take().unwrap_or_else(Sizes::new);
        for _ in 0..BUCKETS_PER_STEP {
            let Some(cursor) = sizes.cursor else { break };
            let next = self.table.scan(cursor, |handle| {
                // A table that has shrunk shows some keys again.
                if !sizes.has_passed(seed.hash(self.entry(handle).key())) {
                    sizes.add_entry(self, handle, 1);
                }
            });
            sizes.cursor = (next != 0).then_some(next);
        }
        self.sizes = Some(sizes);
    }
}

impl Keyspace {
    /// Counts the sizes of values until all are known or it is time to stop. Returns whether all are.
    pub fn count_sizes(&mut self, is_time_up: impl Fn() -> bool) -> bool {
        let mut next = Some(0);
        while let Some(index) = next {
            while !self.databases[index].has_all_sizes() {
                self.databases[index].count_some_sizes(self.limits.seed);
                if is_time_up() {
                    return false;
                }
            }
            next = self.next_in_use(index);
        }
        true
    }

    /// The counts for each type, in each database that has been [counted](Self::count_sizes) to its end.
    pub fn size_counts(&self) -> impl Iterator<Item = (usize, Kind, &SizeCounts)> {
        let all =
            self.databases_in_use().filter_map(|index| Some((index, self.databases[index].sizes.as_ref()?)));
        all.filter(|(_, sizes)| sizes.cursor.is_none()).flat_map(|(index, sizes)| {
            KINDS.into_iter().zip(&sizes.counts).map(move |(kind, counts)| (index, kind, counts))
        })
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::keyspace::admin::Dispatch;
    use crate::keyspace::{Key, Ttl};
    use crate::object::{Limits, RawString};

    fn change_something(keyspace: &mut Keyspace, rng: &mut Rng, is_shrinking: bool) {
        let names = [(); 2].map(|()| rng.u16(..3000).to_le_bytes());
        let ([key, other], database) = (names.each_ref().map(|name| Key::new(name)), rng.usize(..2));
        let bytes = vec![0; rng.usize(..20_000) >> rng.u8(..15)];
        match rng.u8(..10) {
            _ if is_shrinking => _ = keyspace.remove(key),
            0 => keyspace.select(database),
            1 => _ = keyspace.set_deadline(key, rng.bool().then_some(1000)),
            2 if key != other => _ = keyspace.relocate(key, (database, other), ["from", "to"]),
            3 if key != other => _ = keyspace.copy(key, (database, other), "copy"),
            4 => keyspace.write_or_create::<RawString>(key, "setrange").unwrap().write_at(1, &bytes),
            _ => keyspace.set_string(key, &bytes, Ttl::Keep, "set"),
        }
    }

    fn counts(keyspace: &Keyspace) -> Vec<(usize, SizeCounts)> {
        let used = keyspace.size_counts().filter(|(_, _, counts)| **counts != [0; CLASSES]);
        used.map(|(index, _, counts)| (index, *counts)).collect()
    }

    #[test]
    fn counting_amid_writes_and_resizes_agrees_with_counting_at_rest() {
        let (mut keyspace, mut rng) = (Keyspace::new(2, Limits::SMALL), Rng::with_seed(1));
        for round in 0..12 {
            keyspace.databases.iter_mut().for_each(|db| db.sizes = None);
            loop {
                let is_done = keyspace.count_sizes(|| true);
                (0..1500).for_each(|_| change_something(&mut keyspace, &mut rng, round % 3 == 2));
                if is_done {
                    break;
                }
            }
            keyspace.count_sizes(|| false);
            let kept = counts(&keyspace);
            keyspace.databases.iter_mut().for_each(|db| db.sizes = None);
            keyspace.count_sizes(|| false);
            assert_eq!(kept, counts(&keyspace));
        }
    }
}
