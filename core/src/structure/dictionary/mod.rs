//! A map from byte strings to byte strings: the large form of hashes, sets and sorted sets.
//!
//! ```text
//! record   [ stamp, if any | key length + 1: varint | value length: varint | key | value ]
//! stamp    [ 80 00 | deadline: 48 bits ]       no length is spelt so; only a hash's field has one
//! ```
//!
//! The first byte is thus never zero, which tells a record from a free cell. So the pairs can be walked in the order of
//! the slab, as a database's entries can.

mod compaction;
mod saving;
mod timed;

use fastrand::Rng;

pub(crate) use compaction::Move;
pub(crate) use saving::Pairs;
use saving::Unsaved;
pub use timed::{Field, LAST_DEADLINE};
pub(crate) use timed::{Timed, deadline_bytes, read_deadline};

use super::saving::{Divisible, Saving};
use super::slab::Handle;
use super::table::{Record, Seed, Table};
use super::{cpu, varint};

const LOOK_AHEAD: usize = 16;
/// About as many pairs as stay in the cache.
const CACHED_PAIRS: usize = 16_384;

#[derive(Clone)]
struct Pair;

impl Pair {
    #[inline(always)]
    fn size(key: &[u8], value: &[u8]) -> usize {
        varint::size(key.len() + 1) + varint::size(value.len()) + key.len() + value.len()
    }

    #[inline(always)]
    fn write(record: &mut [u8], key: &[u8], value: &[u8]) {
        let rest = varint::write(varint::write(record, key.len() + 1), value.len());
        rest[..key.len()].copy_from_slice(key);
        rest[key.len()..][..value.len()].copy_from_slice(value);
    }

    #[inline(always)]
    fn read(record: &[u8]) -> (&[u8], &[u8]) {
        match *record {
            [..0x80, ..0x80, ..] => varint::read_pair::<1>(record),
            _ => Self::read_long(record),
        }
    }

    #[inline(never)]
    fn read_long(record: &[u8]) -> (&[u8], &[u8]) {
        varint::read_pair::<1>(timed::split_stamp(record).1)
    }

    /// A record without the unused end of its cell.
    #[inline(always)]
    fn trimmed(record: &[u8]) -> &[u8] {
        &record[..Self::read(record).1.as_ptr_range().end.addr() - record.as_ptr().addr()]
    }
}

impl Record for Pair {
    const IS_THRIFTY: bool = true;

    #[inline(always)]
    fn key(record: &[u8]) -> &[u8] {
        Self::read(record).0
    }
}

/// A map of byte strings. A pair keeps its [`Handle`] until it is removed, its value changes in length, or compaction
/// moves it.
#[derive(Clone)]
pub struct Dictionary {
    table: Table<Pair>,
    saving: Saving<Unsaved, Pairs>,
}

impl Dictionary {
    /// An empty dictionary that takes `pairs` without a resize.
    pub fn with_capacity(seed: Seed, pairs: usize) -> Self {
        Self { table: Table::with_capacity(seed, pairs), saving: Saving::NOT }
    }

    /// The number of pairs.
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// Whether there are no pairs.
    pub fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    /// The bytes that the dictionary has allocated.
    pub fn heap_size(&self) -> usize {
        self.table.slab().reserved() + self.table.index_size()
    }

    /// The hash of a key, for the methods that take one.
    #[inline]
    pub fn hash(&self, key: &[u8]) -> u64 {
        self.table.hash(key)
    }

    /// Finds the pair with this key.
    #[inline]
    pub fn find(&self, hash: u64, key: &[u8]) -> Option<Handle> {
        self.table.find(hash, key)
    }

    /// The key and value of a pair.
    #[inline]
    pub fn pair(&self, handle: Handle) -> (&[u8], &[u8]) {
        Pair::read(self.table.slab().get(handle))
    }

    /// The value of a key.
    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&[u8]> {
        self.find(self.hash(key), key).map(|handle| self.pair(handle).1)
    }

    /// Adds a pair whose key is absent.
    #[inline]
    pub fn add(&mut self, hash: u64, key: &[u8], value: &[u8]) -> Handle {
        let handle =
            self.table.insert(hash, Pair::size(key, value), |record| Pair::write(record, key, value));
        self.after_write(handle)
    }

    /// Changes the value of the pair at `handle`, whose key is `key`.
    #[inline]
    pub fn update(&mut self, hash: u64, handle: Handle, key: &[u8], value: &[u8]) -> Handle {
        self.before_change(handle);
        let handle = self
            .table
            .rewrite(hash, handle, Pair::size(key, value), |record| Pair::write(record, key, value));
        self.after_write(handle)
    }

    /// Sets the value of a key, and says whether the key is new.
    #[inline]
    pub fn insert(&mut self, key: &[u8], value: &[u8]) -> bool {
        let hash = self.hash(key);
        let found = self.find(hash, key);
        match found {
            Some(handle) => self.update(hash, handle, key, value),
            None => self.add(hash, key, value),
        };
        found.is_none()
    }

    /// Removes a key, and says whether it was there.
    pub fn remove(&mut self, key: &[u8]) -> bool {
        let hash = self.hash(key);
        let Some(handle) = self.find(hash, key) else { return false };
        self.before_change(handle);
        self.table.remove(hash, handle);
        true
    }

    /// Removes the pair at `handle`.
    pub(crate) fn remove_at(&mut self, handle: Handle) {
        self.before_change(handle);
        self.table.remove(self.hash(self.pair(handle).0), handle);
    }

    /// Removes every pair.
    pub(crate) fn clear(&mut self) {
        self.save_more(usize::MAX);
        self.table.clear();
    }

    /// Every pair, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.handles().map(|handle| self.pair(handle))
    }

    /// The same, with their deadlines.
    pub(crate) fn fields(&self) -> impl Iterator<Item = Field<'_>> {
        self.handles().map(|handle| self.field(handle))
    }

    #[inline]
    fn handles(&self) -> impl Iterator<Item = Handle> {
        // Neighbours in the table lie far apart in the slab, so a large one fetches pairs ahead of their turn.
        let fetched = if self.len() > CACHED_PAIRS { usize::MAX } else { 0 };
        let mut ahead = self.table.iter().skip(LOOK_AHEAD).take(fetched);
        self.table.iter().inspect(move |_| {
            if let Some(later) = ahead.next() {
                self.prefetch_at(later);
            }
        })
    }

    /// One step of a scan; see [`Table::scan`].
    pub fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(&'a [u8], &'a [u8])) -> u64 {
        self.table.scan(cursor, |handle| {
            let (key, value) = self.pair(handle);
            visit(key, value);
        })
    }

    /// The same, with their deadlines.
    pub(crate) fn scan_fields<'a>(&'a self, cursor: u64, mut visit: impl FnMut(Field<'a>)) -> u64 {
        self.table.scan(cursor, |handle| visit(self.field(handle)))
    }

    #[inline]
    pub(crate) fn field(&self, handle: Handle) -> Field<'_> {
        Field::read(self.table.slab().get(handle))
    }

    /// Picks a pair, each with the same chance.
    pub fn random(&self, rng: &mut Rng) -> Option<Handle> {
        self.table.random(rng)
    }

    /// Starts loading the bucket of a hash.
    #[inline]
    pub(crate) fn prefetch_bucket(&self, hash: u64) {
        self.table.prefetch_bucket(hash);
    }

    /// Starts loading the likely pair of a hash, whose bucket should have arrived by now.
    #[inline]
    pub(crate) fn prefetch_pair(&self, hash: u64) {
        self.table.prefetch_record(hash);
    }

    /// Starts loading the pair at `handle`.
    #[inline]
    pub(crate) fn prefetch_at(&self, handle: Handle) {
        cpu::prefetch_bytes(self.table.slab().get(handle));
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn compaction_amid_removals_leaves_no_page_that_is_too_large_for_the_rest() {
        let member = |number: usize| format!("member-{number}").into_bytes();
        let mut full = Dictionary::with_capacity(Seed(1, 2), 0);
        (0..200_000).for_each(|number| _ = full.insert(&member(number), b"12345678"));
        for seed in 0..30 {
            let (mut dictionary, mut rng) = (full.clone(), Rng::with_seed(seed));
            for number in (0..200_000).filter(|number| number % 100 != 0) {
                assert!(dictionary.remove(&member(number)));
                if rng.u32(..20_000) == 0 {
                    (0..rng.u32(..100)).for_each(|_| _ = dictionary.compact());
                }
            }
            while dictionary.compact() {}
            let slab = dictionary.table.slab();
            assert!(slab.reserved() <= slab.used() * 3 / 2, "seed {seed}: {} bytes", slab.reserved());
        }
    }

    #[test]
    fn compaction_makes_a_dictionary_as_small_as_a_new_one_and_keeps_its_order() {
        for (pairs, kept, sizes) in [
            (5, 5, 1000..4000),
            (300, 300, 1..100),
            (650, 650, 1..100),
            (5000, 5000, 16..2000),
            (50_000, 500, 90..100),
        ] {
            let (mut rng, mut dictionary) = (Rng::with_seed(1), Dictionary::with_capacity(Seed(1, 2), 0));
            for number in (0..20 * pairs).map(|round: usize| round % pairs) {
                dictionary.insert(&number.to_le_bytes(), &vec![1; rng.usize(sizes.clone())]);
            }
            (kept..pairs).for_each(|number| assert!(dictionary.remove(&number.to_le_bytes())));
            let mut fresh = Dictionary::with_capacity(Seed(1, 2), 0);
            dictionary.iter().for_each(|(key, value)| _ = fresh.insert(key, value));
            let before = dictionary.clone();
            while dictionary.compact() {}
            assert!(dictionary.iter().eq(before.iter()));
            let (size, fresh) = (dictionary.heap_size(), fresh.heap_size());
            assert!(size <= fresh + fresh / 4, "{pairs} pairs take {size} for {fresh}");
        }
    }

    #[test]
    fn a_dictionary_matches_a_hash_map() {
        for seed in 0..8 {
            let mut rng = Rng::with_seed(seed);
            let (mut dictionary, mut model) = (Dictionary::with_capacity(Seed(seed, 1), 0), HashMap::new());
            for step in 0..30_000 {
                let key = rng.u32(..3000).to_string().into_bytes();
                assert_eq!(dictionary.get(&key), model.get(&key).map(Vec::as_slice), "seed {seed}");
                // Phases of growth and of decline take the table through both kinds of resize.
                if rng.u8(..20) < if step / 7500 % 2 == 0 { 18 } else { 1 } {
                    let len = if rng.u8(..100) == 0 { rng.usize(..10_000) } else { rng.usize(..40) };
                    let value = vec![rng.u8(..); len];
                    assert_eq!(dictionary.insert(&key, &value), model.insert(key, value).is_none());
                } else {
                    assert_eq!(dictionary.remove(&key), model.remove(&key).is_some(), "seed {seed}");
                }
                if rng.u8(..20) == 0 {
                    dictionary.compact();
                }
                if step % 1000 == 0 {
                    let pairs: Vec<_> = dictionary.iter().map(|(k, v)| (k.to_vec(), v.to_vec())).collect();
                    assert_eq!((pairs.len(), dictionary.len()), (model.len(), model.len()), "seed {seed}");
                    assert_eq!(HashMap::from_iter(pairs), model, "seed {seed}");
                }
            }
        }
    }
}
