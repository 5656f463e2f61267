//! The numbered databases, and the only ways to read and change their keys.
//!
//! Handlers use [`Keyspace`]'s own methods: `read` looks keys up, `guard` and `edit` change values, and `write` changes
//! whole keys. All else goes through the traits of [`admin`]. Every change ends in `Keyspace::put` or
//! `Keyspace::delete`, or in the guard's hand-back of a heap value, and is announced through `Keyspace::changed`.

pub mod admin;
mod compaction;
mod compression;
mod database;
mod edit;
mod entry;
mod events;
mod eviction;
mod expiry;
mod features;
mod field_expiry;
mod guard;
mod hash_slot;
mod heap_sweep;
mod load;
mod mode;
mod opaque;
mod put;
mod read;
mod reclaim;
mod record;
mod restore;
mod sizes;
mod slot_index;
mod snapshot;
mod summaries;
mod swap;
mod token_expiry;
mod usage;
mod write;

use admin::Dispatch;
use compaction::Footprint;
use database::Database;
pub use database::DatabaseStats;
pub use events::{Classes, Fields, KeyEvent};
pub(crate) use events::{EventQueue, Events};
pub use guard::{Stored, Write};
pub use hash_slot::{HASH_SLOTS, HashSlot, crc16, hash_slot, hash_tag};
pub use read::{KeyInfo, ScannedKey};
use reclaim::Reclaimer;
pub use sizes::SizeCounts;
pub(crate) use snapshot::{Batch, Heading, Run, SavedKey, ValueId};
use swap::{Address, Swap, SwapFile};
use usage::Counting;
pub(crate) use usage::Tracker;
pub use write::Ttl;

use crate::object::{Limits, Value};
use crate::protocol::{Error, Result};
use crate::time::{Micros, Millis};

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
    /// Those of them that no command had named.
    pub actively_expired: u64,
    /// Fields of hashes removed for that reason.
    pub expired_fields: u64,
    /// Those of them that no command had named.
    pub actively_expired_fields: u64,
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
    /// The same moment on the steady clock.
    steady: Micros,
    tracker: Tracker,
    candidates: eviction::Candidates,
    touching: bool,
    limits: Limits,
    expiry: expiry::Schedule,
    mode: mode::Mode,
    /// Present in a cluster.
    slot_detail: Option<admin::SlotDetail>,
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
    swap: Option<Box<Swap>>,
    /// Present once values could be compressed.
    compression: Option<Box<compression::Compression>>,
    reclaimer: Reclaimer,
}

impl Keyspace {
    pub(crate) fn new(databases: usize, limits: Limits) -> Self {
        Self {
            databases: (0..databases).map(|_| Database::new(limits.seed)).collect(),
            summaries: summaries::Summaries::new(databases),
            selected: 0,
            now: 0,
            steady: 0,
            tracker: Tracker::new(limits.seed.hash(b"usage")),
            candidates: Default::default(),
            touching: true,
            limits,
            expiry: expiry::Schedule::default(),
            mode: mode::Mode::default(),
            slot_detail: None,
            changes: 0,
            events: Events::default(),
            stats: KeyspaceStats::default(),
            lent: Vec::new(),
            buffer: Vec::new(),
            snapshot: None,
            swap: None,
            compression: None,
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
        let count = if self.has_hash_slots() { 1 } else { self.databases.len() };
        let index = usize::try_from(number).ok().filter(|&index| index < count);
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

    #[inline(always)]
    fn db(&self) -> &Database {
        &self.databases[self.selected]
    }

    #[inline(always)]
    fn db_mut(&mut self) -> &mut Database {
        &mut self.databases[self.selected]
    }

    /// The key with its hash, for a handler that looks it up more than once.
    #[inline(always)]
    pub fn with_hash<'k>(&self, key: Key<'k>) -> Key<'k> {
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

impl Dispatch for Keyspace {
    #[inline]
    fn select(&mut self, index: usize) {
        if index != self.selected {
            self.summarise(self.selected);
            self.selected = index;
        }
    }

    #[inline]
    fn set_time(&mut self, now: Millis) {
        self.now = now;
    }

    #[inline]
    fn set_steady_time(&mut self, steady: Micros) {
        self.steady = steady;
        self.tracker.set_time((steady / 1000) as Millis);
    }

    #[inline]
    fn set_touching(&mut self, touching: bool) {
        self.touching = touching & !self.tracker.records_changes;
    }

    fn set_limits(&mut self, limits: Limits) {
        self.limits = limits;
    }

    #[inline]
    fn prefetch_bucket(&self, key: &[u8]) -> u64 {
        let hash = self.limits.seed.hash(key);
        self.prefetch_hash(hash);
        hash
    }

    #[inline]
    fn prefetch_hash(&self, hash: u64) {
        self.db().table.prefetch_bucket(hash);
    }

    #[inline]
    fn prefetch_entry(&self, hash: u64) {
        self.db().table.prefetch_record(hash);
    }

    #[inline]
    fn likely_object(&self, hash: u64) -> Option<&Value> {
        let db = self.db();
        db.table.find_candidate(hash, |handle| db.object(db.entry(handle)))
    }

    fn resize_step(&mut self) -> bool {
        let Some(index) = self.summaries().find(|summary| summary.is_resizing) else { return false };
        self.in_database(index, |this| this.db_mut().table.resize_step(128));
        true
    }
}

#[cfg(test)]
mod tests;
