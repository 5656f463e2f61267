//! A fixed-size hash index from hashes to slab handles. [`Table`](super::Table) adds keys and resizing.
//!
//! ```text
//! bucket, one cache line   [ 12 tags | overflow link: u32 | 12 handles: u32 ]
//! ```
//!
//! The low bits of a hash choose the bucket, and its top byte is the tag, so a lookup reads a record only
//! when it is almost surely the right one. Tag 0 marks an empty place. A full bucket links to an overflow
//! bucket; only the last bucket of a chain has empty places.

use super::cpu;
use super::region::Region;
use super::slab::Handle;

pub(super) const PLACES: usize = 12;
const EMPTY: u8 = 0;
/// Overflow buckets come in blocks of at most this many, so that adding one never copies them all.
const BLOCK: usize = 1024;

#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub(super) struct Bucket {
    /// The tags, then the link: the number of the next bucket in the chain, or zero.
    head: [u8; 16],
    handles: [u32; PLACES],
}

impl Bucket {
    #[inline(always)]
    fn places_tagged(&self, tag: u8) -> Places {
        Places(cpu::match_bytes(&self.head, tag) & ((1 << PLACES) - 1))
    }

    #[inline(always)]
    fn occupied(&self) -> Places {
        Places(self.places_tagged(EMPTY).0 ^ ((1 << PLACES) - 1))
    }

    #[inline(always)]
    fn next(&self) -> Option<usize> {
        let [.., a, b, c, d] = self.head;
        Some(u32::from_le_bytes([a, b, c, d]) as usize).filter(|&next| next != 0)
    }

    fn link(&mut self, next: usize) {
        self.head[PLACES..].copy_from_slice(&(next as u32).to_le_bytes());
    }

    #[inline(always)]
    fn handles(&self) -> impl Iterator<Item = Handle> {
        self.occupied().map(|place| Handle(self.handles[place]))
    }
}

/// A set of a bucket's places, as a bit mask.
struct Places(u32);

impl Iterator for Places {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let place = self.0.trailing_zeros() as usize;
        self.0 &= self.0.wrapping_sub(1);
        (place < PLACES).then_some(place)
    }
}

#[inline(always)]
fn tag_of(hash: u64) -> u8 {
    ((hash >> 56) as u8).max(1)
}

/// Buckets are numbered: first the home buckets, a power of two of them, and then the overflow buckets.
#[derive(Clone, Default)]
pub(super) struct Buckets {
    homes: Region<Bucket>,
    overflow: Vec<Vec<Bucket>>,
    /// The first unused overflow bucket, which links to the others, or zero.
    first_unused: usize,
}

impl Buckets {
    pub(super) fn new(homes: Region<Bucket>) -> Self {
        debug_assert!(homes.len().is_power_of_two());
        Self { homes, ..Self::default() }
    }

    #[inline(always)]
    pub(super) fn homes(&self) -> usize {
        self.homes.len()
    }

    /// The number of buckets, overflow included.
    pub(super) fn count(&self) -> usize {
        self.homes() + self.overflow.last().map_or(0, |last| (self.overflow.len() - 1) * BLOCK + last.len())
    }

    #[inline(always)]
    pub(super) fn home_of(&self, hash: u64) -> usize {
        hash as usize & self.homes().wrapping_sub(1)
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, hash: u64) {
        self.homes.get(self.home_of(hash)).map(cpu::prefetch);
    }

    /// What `accept` makes of the first handle with this hash's tag that it takes.
    #[inline(always)]
    pub(super) fn find_map<T>(&self, hash: u64, mut accept: impl FnMut(Handle) -> Option<T>) -> Option<T> {
        let mut bucket = self.homes.get(self.home_of(hash))?;
        loop {
            for place in bucket.places_tagged(tag_of(hash)) {
                if let Some(found) = accept(Handle(bucket.handles[place])) {
                    return Some(found);
                }
            }
            bucket = self.bucket(bucket.next()?);
        }
    }

    #[inline]
    pub(super) fn insert(&mut self, hash: u64, handle: Handle) {
        let (_, mut last) = self.chain_end(self.home_of(hash));
        let place = self.bucket(last).places_tagged(EMPTY).next().unwrap_or_else(|| {
            last = self.extend_chain(last);
            0
        });
        let bucket = self.bucket_mut(last);
        (bucket.head[place], bucket.handles[place]) = (tag_of(hash), handle.0);
    }

    #[inline]
    pub(super) fn replace(&mut self, hash: u64, old: Handle, new: Handle) {
        let (number, place) = self.locate(hash, old);
        self.bucket_mut(number).handles[place] = new.0;
    }

    /// Removes a handle, and fills its place from the end of the chain.
    #[inline]
    pub(super) fn remove(&mut self, hash: u64, handle: Handle) {
        let (number, place) = self.locate(hash, handle);
        let (before_last, last) = self.chain_end(self.home_of(hash));
        let end = self.bucket(last);
        let filler = end.occupied().0.ilog2() as usize;
        let (tag, moved) = (end.head[filler], end.handles[filler]);
        let bucket = self.bucket_mut(number);
        (bucket.head[place], bucket.handles[place]) = (tag, moved);
        self.bucket_mut(last).head[filler] = EMPTY;
        if let (0, Some(before_last)) = (filler, before_last) {
            self.bucket_mut(before_last).link(0);
            let unused = std::mem::replace(&mut self.first_unused, last);
            self.bucket_mut(last).link(unused);
        }
    }

    /// The handles whose home bucket is `home`.
    #[inline]
    pub(super) fn chain(&self, home: usize) -> impl Iterator<Item = Handle> {
        std::iter::successors(self.homes.get(home), |bucket| Some(self.bucket(bucket.next()?)))
            .flat_map(Bucket::handles)
    }

    /// Empties a chain of an index that is being drained, so its overflow buckets are not kept for reuse.
    pub(super) fn clear_chain(&mut self, home: usize) {
        let mut number = Some(home);
        while let Some(current) = number {
            number = std::mem::take(self.bucket_mut(current)).next();
        }
    }

    /// The handle in one place, counting through the places of all [`count`](Self::count) buckets.
    pub(super) fn at(&self, position: usize) -> Option<Handle> {
        let (bucket, place) = (self.bucket(position / PLACES), position % PLACES);
        (bucket.head[place] != EMPTY).then(|| Handle(bucket.handles[place]))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Handle> {
        self.homes.iter().chain(self.overflow.iter().flatten()).flat_map(Bucket::handles)
    }

    /// Replaces each handle. The order stays as it is.
    pub(super) fn map_handles(&mut self, mut map: impl FnMut(Handle) -> Handle) {
        for bucket in self.homes.iter_mut().chain(self.overflow.iter_mut().flatten()) {
            for place in bucket.occupied() {
                bucket.handles[place] = map(Handle(bucket.handles[place])).0;
            }
        }
    }

    #[inline(always)]
    fn bucket(&self, number: usize) -> &Bucket {
        match number.checked_sub(self.homes()) {
            None => &self.homes[number],
            Some(extra) => &self.overflow[extra / BLOCK][extra % BLOCK],
        }
    }

    #[inline(always)]
    fn bucket_mut(&mut self, number: usize) -> &mut Bucket {
        match number.checked_sub(self.homes()) {
            None => &mut self.homes[number],
            Some(extra) => &mut self.overflow[extra / BLOCK][extra % BLOCK],
        }
    }

    #[inline]
    fn locate(&self, hash: u64, handle: Handle) -> (usize, usize) {
        let mut number = self.home_of(hash);
        loop {
            let bucket = self.bucket(number);
            if let Some(place) =
                bucket.places_tagged(tag_of(hash)).find(|&place| bucket.handles[place] == handle.0)
            {
                return (number, place);
            }
            number = bucket.next().expect("the handle is filed under this hash");
        }
    }

    /// The last bucket of a chain, after the one that links to it.
    #[inline]
    fn chain_end(&self, home: usize) -> (Option<usize>, usize) {
        let (mut before, mut last) = (None, home);
        while let Some(next) = self.bucket(last).next() {
            (before, last) = (Some(last), next);
        }
        (before, last)
    }

    fn extend_chain(&mut self, last: usize) -> usize {
        let mut number = self.first_unused;
        if number == 0 {
            number = self.count();
            match self.overflow.last_mut() {
                Some(block) if block.len() < BLOCK => block.push(Bucket::default()),
                _ => self.overflow.push(vec![Bucket::default()]),
            }
        } else {
            self.first_unused = std::mem::take(self.bucket_mut(number)).next().unwrap_or(0);
        }
        self.bucket_mut(last).link(number);
        number
    }
}
