//! Values in the swap file. A swapped key keeps its entry, whose payload is then the address of the value's record.
//!
//! `sweep` chooses the values that leave. They move in a [`SwapJob`], which any thread can run, and whose result counts
//! only if the key has not changed meanwhile. A lookup that needs a swapped value reads it on the spot, so jobs
//! matter only for speed.
//!
//! A job compares the entry with what it copied, so writes need no flag and pay nothing. A fetch or a snapshot leases a
//! record, whose pages are not reused meanwhile: an entry that still has that address has not changed.

mod file;
mod job;
mod space;
mod sweep;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

pub(super) use file::Lease;
pub use file::{Address, SwapFile};
pub use job::{Fetch, SwapJob};
pub use sweep::{Pace, Pin};

use super::entry::{Entry, Payload, Place};
use super::record::Content;
use super::{Key, Keyspace};
use crate::keyspace::admin::SwapValues;
use crate::object::{Kind, Limits, Value};
use crate::protocol::{Error, Result};
use crate::structure::Handle;
use crate::time::{Micros, SECOND, WorkTimer};

/// A full file takes a value whenever another has gone, which does not mean that it has room.
const FULL_FOR: Micros = SECOND;
const WARN_EVERY: Micros = 60 * SECOND;

/// A keyspace's use of the swap file.
pub struct Swap {
    /// The file.
    pub file: Arc<SwapFile>,
    /// Values leave while the data takes more than this.
    pub limit: usize,
    /// Writers wait while it takes more than this.
    pub ceiling: usize,
    /// The memory that the jobs now under way will free.
    pub leaving: usize,
    /// Whether the last write job left a value unwritten.
    pub has_failed: bool,
    /// When one last did, if that was so lately that the file counts as full.
    full_since: Option<Micros>,
    warned_at: Option<Micros>,
    /// The room that eviction has made in a full file, and that no value has taken yet.
    pub evicted_bytes: usize,
    /// How many values were read on the spot.
    pub blocking_reads: u64,
    sweep: sweep::Sweep,
}

/// Where a key's value is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Whereabouts {
    /// There is no such key.
    Nowhere,
    /// It is in memory.
    Memory,
    /// It is in the swap file.
    Disk,
}

impl Swap {
    pub(super) fn new(file: Arc<SwapFile>, limit: usize) -> Box<Self> {
        Box::new(Self {
            file,
            limit,
            ceiling: usize::MAX,
            leaving: 0,
            has_failed: false,
            full_since: None,
            warned_at: None,
            evicted_bytes: 0,
            blocking_reads: 0,
            sweep: Default::default(),
        })
    }

    /// Learns how a write job went.
    fn note_outcome(&mut self, failure: Option<&io::Error>, now: Micros) {
        self.has_failed = failure.is_some();
        self.full_since =
            if self.has_failed { Some(now) } else { self.full_since.filter(|&at| now < at + FULL_FOR) };
        if self.has_failed || self.full_since.is_none() {
            self.evicted_bytes = 0;
        }
        if let Some(failure) = failure
            && self.warned_at.is_none_or(|at| now >= at + WARN_EVERY)
        {
            tracing::warn!("Values stay in memory, since the swap file can't take them: {failure}");
            self.warned_at = Some(now);
        }
    }
}

impl SwapFile {
    fn content_at(&self, address: Address, limits: &Limits) -> io::Result<Content> {
        Content::read(self.read(address)?, limits)
    }
}

impl Lease {
    /// Reads the value, for a thread that has no keyspace.
    pub(super) fn value(&self, kind: Kind, limits: &Limits) -> io::Result<Value> {
        self.file.content_at(self.address, limits).map(|content| content.into_value(kind))
    }
}

impl<'a> Entry<'a> {
    /// The record of a swapped value.
    #[inline(always)]
    pub(super) fn address(self) -> Option<Address> {
        let payload = (self.place() == Place::Swapped).then(|| self.payload())?;
        payload.first_chunk().copied().map(Address::from_bytes)
    }

    /// The name of a swapped opaque value's type, which follows the address.
    pub(super) fn swapped_type_name(self) -> Option<&'a str> {
        self.address()
            .filter(|_| self.kind() == Kind::Opaque)
            .and_then(|_| str::from_utf8(&self.payload()[Address::SIZE..]).ok())
    }
}

impl SwapValues for Keyspace {
    fn start_swapping(&mut self, file: SwapFile) {
        self.swap = Some(Swap::new(Arc::new(file), 0));
    }

    #[inline]
    fn swap_state(&self) -> Option<&Swap> {
        self.swap.as_deref()
    }

    fn swap_state_mut(&mut self) -> Option<&mut Swap> {
        self.swap.as_deref_mut()
    }

    fn swapped_keys(&self) -> usize {
        self.databases.iter().map(|db| db.swapped).sum()
    }

    fn failed_reads(&self) -> u64 {
        self.swap.as_ref().map_or(0, |swap| swap.file.reads.failures.load(Relaxed))
    }

    fn whereabouts(&self, key: Key<'_>) -> Whereabouts {
        match self.db().table.find_record(self.with_hash(key).hash, key.bytes) {
            Some((_, record)) if Entry(record).is_expired(self.now) => Whereabouts::Nowhere,
            Some((_, record)) if Entry(record).place() == Place::Swapped => Whereabouts::Disk,
            Some(_) => Whereabouts::Memory,
            None => Whereabouts::Nowhere,
        }
    }

    fn resident_size(&self, key: Key<'_>) -> usize {
        self.db()
            .table
            .find(self.with_hash(key).hash, key.bytes)
            .map_or(0, |handle| self.info_at(handle).size)
    }

    fn swap_in(&mut self, key: Key<'_>) -> Result {
        let found = self.db().table.find(self.with_hash(key).hash, key.bytes);
        let swapped = found.filter(|&handle| self.db().entry(handle).place() == Place::Swapped);
        swapped.map_or(Ok(()), |handle| self.bring_in(handle).map(drop))
    }
}

impl Keyspace {
    /// Reads a swapped value, and leaves it swapped.
    pub(super) fn read_aside(&mut self, handle: Handle) -> Result<Value> {
        self.read_record(handle).map(|content| content.into_value(self.db().entry(handle).kind()))
    }

    /// Frees the record of an entry that has been replaced or removed.
    #[cold]
    pub(super) fn free_record(&mut self, address: Address) {
        let db = self.db_mut();
        if let Some(file) = &db.file {
            file.free(address);
            db.swapped -= 1;
        }
    }

    /// Learns that an entry is about to be evicted. If the file is full, its record makes room for another value.
    pub(super) fn note_eviction(&mut self, handle: Handle) {
        let address = self.databases[self.selected].entry(handle).address();
        if let Some((swap, address)) =
            self.swap.as_mut().filter(|swap| swap.full_since.is_some()).zip(address)
        {
            swap.evicted_bytes += address.len;
        }
    }

    /// Makes the selected database the owner of one more record.
    pub(super) fn adopt_record(&mut self) {
        let db = &mut self.databases[self.selected];
        db.file = db.file.take().or_else(|| self.swap.as_ref().map(|swap| swap.file.clone()));
        db.swapped += 1;
    }

    #[cold]
    pub(super) fn bring_in(&mut self, handle: Handle) -> Result<Handle> {
        let started = WorkTimer::start();
        let (content, name) = (self.read_record(handle)?, self.db().entry(handle).key().to_vec());
        let key = self.with_hash(Key::new(&name));
        self.install(key, handle, content);
        self.note_moved(key.hash, started.elapsed());
        Ok(self.db().table.find(key.hash, key.bytes).expect("the key has just been stored"))
    }

    fn read_record(&mut self, handle: Handle) -> Result<Content> {
        self.swap_mut().blocking_reads += 1;
        let entry = self.db().entry(handle);
        let (file, address) = self.db().file.as_ref().zip(entry.address()).expect("the value is swapped");
        file.content_at(address, &self.limits).map_err(|error| {
            let error = unreadable(entry.key(), error);
            tracing::warn!("A command fails: {error}");
            Error::new(format!("IOERR {error}"))
        })
    }

    /// The reverse of [`install`](Self::install), for a value that has been written to the file.
    fn uninstall(&mut self, key: Key<'_>, handle: Handle, address: Address) {
        self.preserve(handle);
        let entry = self.db().entry(handle);
        let (kind, deadline) = (entry.kind(), entry.deadline());
        let type_name =
            if let Some(Value::Opaque(value)) = self.db().object(entry) { value.type_name() } else { "" };
        let extras = self.db().extras_of(entry);
        let class = self.db().size_class(entry, &mut Vec::new()).filter(|_| kind != Kind::String);
        let extras = extras.as_slice().as_flattened();
        let payload = [&address.to_bytes(), type_name.as_bytes(), extras, class.as_slice()].concat();
        self.put(key, Some(handle), Payload::new(kind, Place::Swapped, &payload), deadline);
        self.adopt_record();
    }

    fn swap_mut(&mut self) -> &mut Swap {
        self.swap.as_mut().expect("only a keyspace with a swap file has anything to swap")
    }
}

pub(super) fn unreadable(key: &[u8], error: io::Error) -> io::Error {
    let key = crate::codec::name_key(key);
    io::Error::other(format!("the value of {key} can't be read from the swap file: {error}"))
}
