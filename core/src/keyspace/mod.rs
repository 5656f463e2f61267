//! The numbered databases, and the only ways to read and change their keys.
//!
//! [`Keyspace`] is split by job: `read` looks keys up, `guard` and `edit` change values, `write` changes
//! whole keys, `put` stores and frees entries, `expiry` removes them on time and `eviction` to make room, and `swap` keeps values on disk. Every
//! change ends in `Keyspace::put` or `Keyspace::delete`, or in the guard's hand-back of a heap value, and is
//! announced through `Keyspace::changed`.

mod compaction;
mod database;
mod deadlines;
mod edit;
mod entry;
mod events;
mod eviction;
mod expiry;
mod guard;
mod load;
mod opaque;
mod put;
mod read;
mod reclaim;
mod restore;
mod snapshot;
mod summaries;
mod swap;
mod usage;
mod write;

pub(crate) use compaction::Footprint;
use database::Database;
pub use database::DatabaseStats;
pub use events::{Classes, KeyEvent};
pub(crate) use events::{EventQueue, Events};
pub use guard::{Stored, Write};
pub use read::{KeyInfo, ScannedKey};
use reclaim::Reclaimer;
pub(crate) use snapshot::{Heading, Parcel, Run, SavedKey, ValueId};
pub(crate) use swap::{Address, Pace, Pin, Swap, SwapFile, Trip, Whereabouts};
pub(crate) use usage::{Counting, Tracker};
pub use write::Ttl;

use crate::object::{Limits, Value};
use crate::protocol::{Error, Result};

/// Milliseconds since the Unix epoch.
pub type Millis = i64;

/// A key's name, with its hash if the pipeline's look-ahead has computed that already.
#[derive(Clone, Copy, Debug)]
pub struct Key<'a> {
    bytes: &'a [u8],
    /// Zero until computed.
    hash: u64,
}

impl<'a> Key<'a> {
    /// Names a key.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, hash: 0 }
    }

    #[inline]
    pub(crate) fn hashed(bytes: &'a [u8], hash: u64) -> Self {
        Self { bytes, hash }
    }

    /// The name.
    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        self.bytes
    }
}

impl AsRef<[u8]> for Key<'_> {
    fn as_ref(&self) -> &[u8] {
        self.bytes
    }
}

impl PartialEq for Key<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.bytes == other.bytes
    }
}

/// Counters for `INFO`.
#[derive(Clone, Copy, Default)]
pub struct KeyspaceStats {
    /// Reads that found their key.
    pub hits: u64,
    /// Reads that did not.
    pub misses: u64,
    /// Keys removed because their time had passed.
    pub expired: u64,
    /// Keys removed to make room.
    pub evicted: u64,
}

/// All of a server's data. Methods that take a key act on the selected database.
pub struct Keyspace {
    databases: Vec<Database>,
    summaries: summaries::Summaries,
    selected: usize,
    /// Stands still during a command, so no key expires halfway through one.
    now: Millis,
    pub(crate) tracker: Tracker,
    candidates: eviction::Candidates,
    touching: bool,
    limits: Limits,
    expiry: expiry::Schedule,
    changes: u64,
    pub(crate) events: Events,
    /// Counters for `INFO`.
    pub stats: KeyspaceStats,
    /// Small collections unpacked from their entries for the current reader.
    lent: Vec<Value>,
    /// Memory for the next small value to be unpacked into.
    buffer: Vec<u8>,
    snapshot: Option<Box<snapshot::Snapshot>>,
    /// Present if values can be swapped.
    pub(crate) swap: Option<Box<Swap>>,
    reclaimer: Reclaimer,
}

impl Keyspace {
    pub(crate) fn new(databases: usize, limits: Limits) -> Self {
        Self {
            databases: (0..databases).map(|_| Database::new(limits.seed)).collect(),
            summaries: summaries::Summaries::new(databases),
            selected: 0,
            now: 0,
            tracker: Tracker::new(limits.seed.hash(b"usage")),
            candidates: Default::default(),
            touching: true,
            limits,
            expiry: expiry::Schedule::default(),
            changes: 0,
            events: Events::default(),
            stats: KeyspaceStats::default(),
            lent: Vec::new(),
            buffer: Vec::new(),
            snapshot: None,
            swap: None,
            reclaimer: Reclaimer::default(),
        }
    }

    /// The time at which the outermost running command began.
    #[inline]
    pub fn now(&self) -> Millis {
        self.now
    }

    /// The thresholds for building a collection.
    #[inline]
    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// The number of changes ever made.
    #[inline]
    pub fn changes(&self) -> u64 {
        self.changes
    }

    /// The selected database.
    #[inline]
    pub fn selected(&self) -> usize {
        self.selected
    }

    /// Checks a database number that a client gave.
    pub fn database(&self, number: i64) -> Result<usize> {
        let index = usize::try_from(number).ok().filter(|&index| index < self.databases.len());
        index.ok_or(Error::fixed("ERR DB index is out of range"))
    }

    /// Runs `act` with another database selected.
    pub fn in_database<T>(&mut self, index: usize, act: impl FnOnce(&mut Self) -> T) -> T {
        let home = self.selected;
        self.select(index);
        let result = act(self);
        self.select(home);
        result
    }

    /// The number of keys in the selected database.
    pub fn key_count(&self) -> usize {
        self.db().table.len()
    }

    /// The figures of each database, in order.
    pub fn database_stats(&self) -> impl ExactSizeIterator<Item = DatabaseStats> {
        self.databases.iter().map(|database| database.stats(self.now))
    }

    /// How many values await the background thread, and how many it has freed.
    pub fn reclaimed(&self) -> (u64, u64) {
        self.reclaimer.progress()
    }

    /// Zeroes the counters.
    pub fn reset_stats(&mut self) {
        self.stats = KeyspaceStats::default();
        self.reclaimer.reset_count();
    }

    #[inline]
    pub(crate) fn select(&mut self, index: usize) {
        if index != self.selected {
            self.summarise(self.selected);
            self.selected = index;
        }
    }

    #[inline]
    pub(crate) fn set_time(&mut self, now: Millis) {
        self.now = now;
    }

    /// Has use recorded by frequency, or else by recency. What entries have recorded in the other way is noise.
    pub(crate) fn set_counting(&mut self, counting: Option<Counting>) {
        self.tracker.set_counting(counting);
    }

    /// Says whether lookups count as a use of their key.
    #[inline]
    pub(crate) fn set_touching(&mut self, touching: bool) {
        self.touching = touching;
    }

    pub(crate) fn set_limits(&mut self, limits: Limits) {
        self.limits = limits;
    }

    /// Hashes a key and starts loading its bucket.
    #[inline]
    pub(crate) fn prefetch_bucket(&self, key: &[u8]) -> u64 {
        let hash = self.limits.seed.hash(key);
        self.prefetch_hash(hash);
        hash
    }

    #[inline]
    pub(crate) fn prefetch_hash(&self, hash: u64) {
        self.db().table.prefetch_bucket(hash);
    }

    /// Starts loading a key's entry, some time after [`prefetch_bucket`](Self::prefetch_bucket).
    #[inline]
    pub(crate) fn prefetch_entry(&self, hash: u64) {
        self.db().table.prefetch_record(hash);
    }

    /// The heap value whose key most likely has this hash. It is fit only for prefetching.
    #[inline]
    pub(crate) fn likely_object(&self, hash: u64) -> Option<&Value> {
        let db = self.db();
        db.table.find_candidate(hash, |handle| db.object(db.entry(handle)))
    }

    /// Advances a resize that writes have left unfinished. Returns whether there was one.
    pub(crate) fn resize_step(&mut self) -> bool {
        let Some(index) = self.summaries().find(|summary| summary.is_resizing) else { return false };
        self.in_database(index, |this| this.db_mut().table.resize_step(128));
        true
    }

    #[inline(always)]
    fn db(&self) -> &Database {
        &self.databases[self.selected]
    }

    #[inline(always)]
    fn db_mut(&mut self) -> &mut Database {
        &mut self.databases[self.selected]
    }

    #[inline(always)]
    fn with_hash<'k>(&self, key: Key<'k>) -> Key<'k> {
        if key.hash == 0 { Key::hashed(key.bytes, self.limits.seed.hash(key.bytes)) } else { key }
    }

    #[inline]
    fn take_buffer(&mut self) -> Vec<u8> {
        self.buffer.clear();
        std::mem::take(&mut self.buffer)
    }

    #[inline]
    fn recycle(&mut self, buffer: Vec<u8>) {
        if (self.buffer.capacity()..=2 * entry::MAX_INLINE).contains(&buffer.capacity()) {
            self.buffer = buffer;
        }
    }
}

#[cfg(test)]
mod tests;
