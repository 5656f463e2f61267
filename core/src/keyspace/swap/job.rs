//! Some values on their way to or from the swap file. The keyspace plans a job, any thread runs it, and the
//! keyspace then takes those results that no write has overtaken.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::file::{Address, Lease, SwapFile};
use super::sweep::{Pace, Pin};
use crate::keyspace::admin::MoveValues;
use crate::keyspace::record::Content;
use crate::keyspace::{Key, Keyspace};
use crate::object::Limits;
use crate::structure::Handle;
use crate::time::WorkTimer;

/// A key by name, since its entry may move or go during the job.
struct Owner {
    database: usize,
    name: Box<[u8]>,
    hash: u64,
}

pub(super) struct Store {
    owner: Owner,
    pin: Pin,
    content: Content,
    /// The memory that its leaving frees.
    gain: usize,
    encoding_time: Duration,
    outcome: Option<io::Result<Address>>,
}

/// The reading of one value.
pub struct Fetch {
    owner: Owner,
    /// While it lasts, no other record has this address. So a key that still has the address has not changed.
    lease: Lease,
    /// Absent after a failure, which the command will meet again.
    content: Option<(Content, Duration)>,
}

impl Fetch {
    /// The record that it reads.
    pub fn address(&self) -> Address {
        self.lease.address
    }
}

/// Some reads or some writes, which any thread can run.
pub struct SwapJob(Direction);

enum Direction {
    Out(Arc<SwapFile>, Vec<Store>),
    In(Limits, Vec<Fetch>),
}

impl SwapJob {
    /// Does the encoding and the I/O.
    pub fn run(&mut self) {
        match &mut self.0 {
            Direction::Out(file, stores) => write(file, stores),
            Direction::In(limits, fetches) => {
                fetches.iter_mut().for_each(|Fetch { lease, content, .. }| {
                    let started = WorkTimer::start();
                    let read = lease.file.content_at(lease.address, limits);
                    *content = read.ok().map(|content| (content, started.elapsed()));
                })
            }
        }
    }

    /// The values that it reads.
    pub fn fetches(&self) -> &[Fetch] {
        if let Direction::In(_, fetches) = &self.0 { fetches } else { &[] }
    }
}

fn write(file: &SwapFile, stores: &mut [Store]) {
    let size = stores.iter().map(|store| file.padded(store.content.size() + 1)).sum();
    let (mut bytes, mut records) = (Vec::with_capacity(size), Vec::new());
    for store in &mut *stores {
        let (start, started) = (bytes.len(), WorkTimer::start());
        match store.content.write(&mut bytes) {
            Ok(()) => {
                records.push(start..bytes.len());
                bytes.resize(file.padded(bytes.len()), 0);
            }
            Err(error) => {
                bytes.truncate(start);
                store.outcome = Some(Err(error));
            }
        }
        store.encoding_time = started.elapsed();
    }
    let encoded = stores.iter_mut().filter(|store| store.outcome.is_none());
    encoded.zip(file.write(&bytes, &records)).for_each(|(store, outcome)| store.outcome = Some(outcome));
}

impl MoveValues for Keyspace {
    fn plan_fetch(&self, key: Key<'_>) -> Option<Fetch> {
        let (db, hash) = (self.db(), self.with_hash(key).hash);
        let entry = db.entry(db.table.find(hash, key.bytes)?);
        let address = entry.address().filter(|_| !entry.is_expired(self.now))?;
        let owner = Owner { database: self.selected, name: key.bytes.into(), hash };
        Some(Fetch { owner, lease: Lease::new(db.file.as_ref()?, address), content: None })
    }

    fn read_job(&self, fetches: Vec<Fetch>) -> SwapJob {
        SwapJob(Direction::In(self.limits, fetches))
    }

    fn write_job(&mut self) -> (Option<SwapJob>, Pace) {
        let (victims, pace) = self.choose_victims();
        let stores: Vec<_> = (victims.into_iter())
            .map(|victim| {
                self.in_database(victim.database, |this| {
                    this.plan_store(victim.handle, victim.hash, victim.gain)
                })
            })
            .collect();
        let file = self.swap_mut().file.clone();
        ((!stores.is_empty()).then(|| SwapJob(Direction::Out(file, stores))), pace)
    }

    fn finish_job(&mut self, job: SwapJob) -> bool {
        match job.0 {
            Direction::In(_, fetches) => {
                fetches.into_iter().for_each(|fetch| {
                    self.in_database(fetch.owner.database, |this| this.finish_fetch(fetch))
                });
                true
            }
            Direction::Out(_, stores) => {
                let count = stores.len();
                let failures: Vec<_> = (stores.into_iter())
                    .filter_map(|store| {
                        self.in_database(store.owner.database, |this| this.finish_store(store)).err()
                    })
                    .collect();
                let now = self.steady;
                self.swap_mut().note_outcome(failures.first(), now);
                failures.len() < count
            }
        }
    }

    fn swap_while_loading(&mut self) {
        while self.swap.is_some() {
            let (job, pace) = self.write_job();
            let has_failed = job.is_some_and(|mut job| {
                job.run();
                !self.finish_job(job)
            });
            self.compact_while_loading();
            if has_failed || pace != Pace::Onward {
                return;
            }
        }
    }
}

impl Keyspace {
    fn plan_store(&mut self, handle: Handle, hash: u64, gain: usize) -> Store {
        let owner = Owner { database: self.selected, name: self.db().entry(handle).key().into(), hash };
        let (content, swap) = (self.content_at(handle), self.swap_mut());
        swap.leaving += gain;
        let pin = swap.sweep.pin(hash);
        Store { owner, pin, content, gain, encoding_time: Duration::ZERO, outcome: None }
    }

    fn finish_store(&mut self, store: Store) -> io::Result<()> {
        let Store { owner, pin, content, gain, encoding_time, outcome } = store;
        let swap = self.swap_mut();
        swap.leaving -= gain;
        swap.evicted_bytes = swap.evicted_bytes.saturating_sub(gain);
        let is_wanted = swap.sweep.unpin(pin);
        let found = self.db().table.find(owner.hash, &owner.name);
        let unchanged = found.filter(|&handle| !is_wanted && self.still_holds(handle, &content));
        self.dispose(content);
        let outcome = outcome.unwrap_or_else(|| Err(io::Error::other("its thread panicked")));
        match (&outcome, unchanged) {
            (&Ok(address), Some(handle)) => {
                self.uninstall(Key::hashed(&owner.name, owner.hash), handle, address)
            }
            _ => {
                if let Ok(address) = outcome {
                    self.swap_mut().file.free(address);
                }
                self.note_moved(owner.hash, encoding_time);
            }
        }
        outcome.map(drop)
    }

    fn finish_fetch(&mut self, Fetch { owner, lease, content }: Fetch) {
        let Some((content, time)) = content else { return };
        let found = self.db().table.find(owner.hash, &owner.name);
        match found.filter(|&handle| self.db().entry(handle).address() == Some(lease.address)) {
            Some(handle) => {
                self.install(Key::hashed(&owner.name, owner.hash), handle, content);
                self.note_moved(owner.hash, time);
            }
            None => self.dispose(content),
        }
    }
}
