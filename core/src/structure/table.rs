//! The hash table behind the keyspace and every large collection: records in a slab, and an index of them.
//!
//! A resize moves a few buckets with each write. Old buckets below `moved` have been emptied into the new
//! index, and the others still take inserts, so a hash always has exactly one bucket to look in.
//!
//! Keys are hashed with SipHash-1-3 under a secret seed, so no client can choose keys that collide.

use std::marker::PhantomData;

use fastrand::Rng;
use siphasher::sip::SipHasher13;

use super::buckets::{Bucket, Buckets, PLACES};
use super::cpu;
use super::order::Order;
use super::region::{HUGE_PAGE, Region};
use super::slab::{Handle, Slab, SparsePage};

/// The table doubles above this many records a bucket.
const MAX_LOAD: usize = 10;
/// The table shrinks to a quarter below this many records a bucket.
const MIN_LOAD: usize = 2;
/// Buckets moved by a removal. It lets a shrink finish before the table has lost a quarter of its records.
const MOVES_PER_REMOVAL: usize = 4;

/// The secret key of a hash function, which keeps clients from choosing keys that collide.
#[derive(Clone, Copy, Default)]
pub struct Seed(pub u64, pub u64);

impl Seed {
    /// SipHash-1-3 of `bytes`.
    #[inline]
    pub fn hash(self, bytes: &[u8]) -> u64 {
        SipHasher13::new_with_keys(self.0, self.1).hash(bytes)
    }
}

/// The layout of a table's records.
pub(crate) trait Record {
    /// Whether there may be very many such tables, so that each must be [thrifty](Slab::free).
    const IS_THRIFTY: bool = false;

    /// The key inside a record.
    fn key(record: &[u8]) -> &[u8];
}

/// Equality that spares keys of the commonest lengths a call to `memcmp`, by comparing their two ends.
#[inline(always)]
fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    #[inline(always)]
    fn same_ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        a.first_chunk::<N>() == b.first_chunk() && a.last_chunk::<N>() == b.last_chunk()
    }
    a.len() == b.len()
        && match a.len() {
            4..8 => same_ends::<4>(a, b),
            8..16 => same_ends::<8>(a, b),
            16..=32 => same_ends::<16>(a, b),
            _ => a == b,
        }
}

/// A set of byte records with distinct keys. Every `hash` argument is [`Table::hash`] of the record's key.
#[derive(Clone)]
pub(crate) struct Table<R> {
    slab: Slab,
    index: Buckets,
    /// The index that a resize is draining. It has no buckets at other times.
    old: Buckets,
    moved: usize,
    /// The memory of the next index, while the table is about to double.
    next: Order<Bucket>,
    len: usize,
    seed: Seed,
    layout: PhantomData<R>,
}

impl<R: Record> Table<R> {
    /// An empty table, which has allocated nothing.
    pub(crate) fn new(seed: Seed) -> Self {
        let (slab, index, old, next) = Default::default();
        Self { slab, index, old, moved: 0, next, len: 0, seed, layout: PhantomData }
    }

    /// An empty table that takes `records` without a resize.
    pub(crate) fn with_capacity(seed: Seed, records: usize) -> Self {
        Self {
            index: Buckets::new(Region::zeroed(records.div_ceil(MAX_LOAD).next_power_of_two())),
            ..Self::new(seed)
        }
    }

    /// The number of records.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no records.
    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The hash under which `key` is filed.
    #[inline]
    pub(crate) fn hash(&self, key: &[u8]) -> u64 {
        self.seed.hash(key)
    }

    /// The records.
    #[inline(always)]
    pub(crate) fn slab(&self) -> &Slab {
        &self.slab
    }

    /// A record's cell, for writing. The key must stay as it is.
    #[inline(always)]
    pub(crate) fn record_mut(&mut self, handle: Handle) -> &mut [u8] {
        self.slab.get_mut(handle)
    }

    /// The bytes that the index takes.
    pub(crate) fn index_size(&self) -> usize {
        (self.index.count() + self.old.count()) * size_of::<Bucket>()
    }

    /// The part of that which a resize will free.
    pub(crate) fn old_index_size(&self) -> usize {
        self.old.count() * size_of::<Bucket>()
    }

    /// How much of a large index's successor to make room for. It rises to the whole with the last twentieth of the
    /// records, so a table at a memory limit doubles only when there is room for both.
    #[inline]
    pub(crate) fn coming_index_size(&self) -> usize {
        let (homes, record_share) = (self.index.homes(), 4 * size_of::<Bucket>());
        let records = (self.len + homes / 2).saturating_sub(homes * MAX_LOAD).min(homes / 2);
        if homes * size_of::<Bucket>() < HUGE_PAGE / 2 { 0 } else { records * record_share }
    }

    /// Finds the record with this key.
    #[inline(always)]
    pub(crate) fn find(&self, hash: u64, key: &[u8]) -> Option<Handle> {
        self.find_record(hash, key).map(|(handle, _)| handle)
    }

    /// Finds the record with this key, and lends its cell.
    #[inline(always)]
    pub(crate) fn find_record(&self, hash: u64, key: &[u8]) -> Option<(Handle, &[u8])> {
        self.index_of(hash).find_map(
            hash,
            #[inline(always)]
            |handle| {
                let record = self.slab.get(handle);
                same_bytes(R::key(record), key).then_some((handle, record))
            },
        )
    }

    /// Adds a record of `size` bytes, which `fill` writes. Its key must be new.
    #[inline]
    pub(crate) fn insert(&mut self, hash: u64, size: usize, fill: impl FnOnce(&mut [u8])) -> Handle {
        if self.is_resizing() {
            self.resize_step(1);
        } else if self.len >= self.index.homes() * MAX_LOAD {
            self.grow();
        }
        let handle = self.slab.allocate(size);
        fill(self.slab.get_mut(handle));
        self.index_of_mut(hash).insert(hash, handle);
        self.len += 1;
        handle
    }

    /// Has `fill` write a record anew, under the same key. It moves only if its cell no longer suits its size.
    #[inline]
    pub(crate) fn rewrite(
        &mut self,
        hash: u64,
        old: Handle,
        size: usize,
        fill: impl FnOnce(&mut [u8]),
    ) -> Handle {
        let mut handle = old;
        if !Slab::suits(self.slab.get(old).len(), size) {
            handle = self.slab.allocate(size);
            self.index_of_mut(hash).replace(hash, old, handle);
            self.slab.free(old, R::IS_THRIFTY);
        }
        fill(self.slab.get_mut(handle));
        handle
    }

    /// Leaves room only for records of the sizes that it has.
    #[cfg(test)]
    pub(crate) fn exhaust(&mut self) {
        self.slab.exhaust();
    }

    /// Starts to empty a page of the slab.
    pub(crate) fn drain(&mut self, page: SparsePage) {
        self.slab.drain(page);
    }

    /// A record that keeps that page from being freed.
    pub(crate) fn next_to_move(&mut self) -> Option<Handle> {
        self.slab.next_to_move()
    }

    /// Moves such a record to another page.
    pub(crate) fn relocate(&mut self, old: Handle) -> Handle {
        let (hash, new) = (self.hash(R::key(self.slab.get(old))), self.slab.duplicate(old));
        self.index_of_mut(hash).replace(hash, old, new);
        self.slab.free(old, R::IS_THRIFTY);
        new
    }

    /// Moves every record to a new slab that has no room to spare, and shows `moved` its old handle and its new.
    pub(crate) fn repack(&mut self, mut moved: impl FnMut(Handle, Handle)) {
        let mut slab = self.slab.snug_twin();
        for index in [&mut self.index, &mut self.old] {
            index.map_handles(|old| {
                let new = slab.add_copy(self.slab.get(old));
                moved(old, new);
                new
            });
        }
        self.slab = slab;
    }

    /// Removes a record.
    #[inline]
    pub(crate) fn remove(&mut self, hash: u64, handle: Handle) {
        self.index_of_mut(hash).remove(hash, handle);
        self.slab.free(handle, R::IS_THRIFTY);
        self.len -= 1;
        if self.is_resizing() {
            self.resize_step(MOVES_PER_REMOVAL);
        } else if self.len < self.index.homes() * MIN_LOAD && self.index.homes() >= 4 {
            self.start_resize(self.index.homes() / 4);
        }
    }

    /// Removes every record.
    pub(crate) fn clear(&mut self) {
        *self = Self::new(self.seed);
    }

    /// Starts loading the bucket of a hash.
    #[inline(always)]
    pub(crate) fn prefetch_bucket(&self, hash: u64) {
        self.index_of(hash).prefetch(hash);
    }

    /// What `accept` makes of the first record that it takes, of those that may have this hash. No key is compared.
    #[inline(always)]
    pub(crate) fn find_candidate<T>(&self, hash: u64, accept: impl FnMut(Handle) -> Option<T>) -> Option<T> {
        self.index_of(hash).find_map(hash, accept)
    }

    /// Starts loading the likely record of a hash, whose bucket should have arrived by now.
    #[inline(always)]
    pub(crate) fn prefetch_record(&self, hash: u64) {
        if let Some(handle) = self.find_candidate(hash, Some) {
            cpu::prefetch_bytes(self.slab.get(handle));
        }
    }

    /// Every record, in no particular order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Handle> {
        self.index.iter().chain(self.old.iter())
    }

    /// Visits the records at `cursor` and returns the next cursor. A scan starts and ends at zero.
    ///
    /// The cursor counts through bucket numbers with their bits reversed. The buckets that one splits into,
    /// or merges with, are then adjacent, so a scan sees every record that is present throughout, however
    /// the table is resized in between. After a shrink it may see a record twice.
    pub(crate) fn scan(&self, cursor: u64, mut visit: impl FnMut(Handle)) -> u64 {
        let indexes = [&self.index, &self.old];
        let Some(fewest) = indexes.iter().map(|index| index.homes()).filter(|&homes| homes > 0).min() else {
            return 0;
        };
        let mask = fewest as u64 - 1;
        for index in indexes {
            for home in ((cursor & mask) as usize..index.homes()).step_by(fewest) {
                index.chain(home).for_each(&mut visit);
            }
        }
        (cursor | !mask).reverse_bits().wrapping_add(1).reverse_bits()
    }

    /// Picks a record, each with the same chance, by drawing places until one is occupied.
    pub(crate) fn random(&self, rng: &mut Rng) -> Option<Handle> {
        let (new_places, old_places) = (self.index.count() * PLACES, self.old.count() * PLACES);
        let draw = || match rng.usize(..new_places + old_places) {
            position if position < new_places => self.index.at(position),
            position => self.old.at(position - new_places),
        };
        if self.is_empty() { None } else { std::iter::repeat_with(draw).flatten().next() }
    }

    /// Whether a resize is under way.
    #[inline(always)]
    pub(crate) fn is_resizing(&self) -> bool {
        self.old.homes() > 0
    }

    /// Moves up to `buckets` buckets of a resize.
    pub(crate) fn resize_step(&mut self, buckets: usize) {
        let end = self.old.homes().min(self.moved + buckets);
        for home in self.moved..end {
            // Hashing reads each record, so fetch those of the next bucket meanwhile.
            self.old.chain(home + 1).for_each(|handle| cpu::prefetch(&self.slab.get(handle)[0]));
            for handle in self.old.chain(home) {
                self.index.insert(self.seed.hash(R::key(self.slab.get(handle))), handle);
            }
            self.old.clear_chain(home);
        }
        self.moved = end;
        if end == self.old.homes() {
            (self.old, self.moved) = (Buckets::default(), 0);
        }
    }

    /// Starts to double. A large table first orders its memory, and meanwhile fills the last places of its buckets.
    #[cold]
    fn grow(&mut self) {
        let homes = (self.index.homes() * 2).max(1);
        if homes * size_of::<Bucket>() >= HUGE_PAGE && !self.next.is_placed() {
            self.next = Order::new(homes);
        }
        if !self.next.is_pending() || self.len >= self.index.homes() * PLACES {
            self.start_resize(homes);
        }
    }

    #[cold]
    fn start_resize(&mut self, homes: usize) {
        let ordered = self.next.take().filter(|region| region.len() == homes);
        let index = Buckets::new(ordered.unwrap_or_else(|| Region::zeroed(homes)));
        self.old = std::mem::replace(&mut self.index, index);
    }

    #[inline(always)]
    fn is_in_old(&self, hash: u64) -> bool {
        self.is_resizing() && self.old.home_of(hash) >= self.moved
    }

    #[inline(always)]
    fn index_of(&self, hash: u64) -> &Buckets {
        if self.is_in_old(hash) { &self.old } else { &self.index }
    }

    #[inline(always)]
    fn index_of_mut(&mut self, hash: u64) -> &mut Buckets {
        if self.is_in_old(hash) { &mut self.old } else { &mut self.index }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    struct Number;

    impl Record for Number {
        fn key(record: &[u8]) -> &[u8] {
            &record[..4]
        }
    }

    impl Table<Number> {
        fn add(&mut self, number: u32) {
            let key = number.to_le_bytes();
            self.insert(self.hash(&key), 4, |record| record[..4].copy_from_slice(&key));
        }

        fn delete(&mut self, number: u32) {
            let (key, hash) = (number.to_le_bytes(), self.hash(&number.to_le_bytes()));
            self.remove(hash, self.find(hash, &key).unwrap());
        }

        fn number(&self, handle: Handle) -> u32 {
            u32::from_le_bytes(self.slab.get(handle)[..4].try_into().unwrap())
        }
    }

    #[test]
    fn a_scan_sees_every_lasting_record_through_growth_and_shrinking() {
        for seed in 0..20 {
            let (mut rng, mut table) = (Rng::with_seed(seed), Table::<Number>::new(Seed(seed, 0)));
            (0..200).for_each(|number| table.add(number));
            let (mut seen, mut cursor, mut top) = (HashSet::new(), 0, 200);
            loop {
                cursor = table.scan(cursor, |handle| _ = seen.insert(table.number(handle)));
                if cursor == 0 {
                    break;
                }
                let target = 200 + if rng.bool() { rng.u32(..50) } else { rng.u32(..3000) };
                (top..target).for_each(|number| table.add(number));
                (target..top).for_each(|number| table.delete(number));
                top = target;
            }
            assert!((0..200).all(|number| seen.contains(&number)), "seed {seed}");
        }
    }

    #[test]
    fn sampling_is_fair_even_during_a_resize() {
        let (mut rng, mut table) = (Rng::with_seed(1), Table::<Number>::new(Seed(1, 2)));
        (0..170).for_each(|number| table.add(number));
        assert!(table.is_resizing());
        let mut draws = [0; 170];
        (0..170_000).for_each(|_| draws[table.number(table.random(&mut rng).unwrap()) as usize] += 1);
        assert!(draws.iter().all(|draws| (850..1150).contains(draws)), "{draws:?}");
    }

    #[test]
    fn keys_that_differ_in_any_one_byte_are_told_apart() {
        for (len, at) in (1..40).flat_map(|len| (0..len).map(move |at| (len, at))) {
            let (plain, mut marked) = (vec![0; len], vec![0; len]);
            marked[at] = 1;
            assert!(
                same_bytes(&marked, &marked)
                    && !same_bytes(&plain, &marked)
                    && !same_bytes(&plain, &plain[1..])
            );
        }
    }

    #[test]
    fn a_table_that_orders_its_memory_keeps_every_record() {
        let (mut table, count) =
            (Table::<Number>::new(Seed(1, 2)), HUGE_PAGE / 2 / size_of::<Bucket>() * PLACES + 1);
        (0..count as u32).for_each(|number| table.add(number));
        assert_eq!(table.index.homes() * size_of::<Bucket>(), HUGE_PAGE);
        (0..count as u32).for_each(|number| table.delete(number));
        assert!(table.is_empty());
    }

    #[test]
    fn the_index_shrinks_with_its_records() {
        let mut table = Table::<Number>::new(Seed(1, 2));
        (0..50_000).for_each(|number| table.add(number));
        (10..50_000).for_each(|number| table.delete(number));
        assert!(table.index_size() <= 1024, "{}", table.index_size());
    }
}
