//! Choosing a key to give up.
//!
//! Recency and frequency are judged by sampling. The most dispensable entries seen so far are remembered, so the
//! choice is far better than one sample's. They are remembered by handle, which costs no copy of a key: if the cell
//! has since passed to another entry that is as dispensable, that one will do.

use fastrand::Rng;

use super::admin::Evict;
use super::entry::{self, Entry};
use super::summaries::Summary;
use super::{Classes, Counting, Keyspace};
use crate::structure::{Handle, cpu};
use crate::time::Millis;

const REMEMBERED: usize = 16;
const MAX_SAMPLES: usize = 64;
/// If fewer than one key in this many has a deadline, those are found through the index of deadlines.
const SPARSE: usize = 8;

/// Which keys are evicted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct EvictionPolicy {
    /// Only those that have a deadline.
    pub volatile: bool,
    /// Which of them goes first.
    pub first: Victim,
}

/// Which key goes first.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Victim {
    /// The least recently used.
    Stalest,
    /// The least recently changed.
    Stillest,
    /// The least frequently used.
    Rarest,
    /// A random one.
    Any,
    /// The next to expire.
    Soonest,
}

#[derive(Clone, Copy)]
struct Candidate {
    dispensability: u32,
    database: usize,
    handle: Handle,
}

#[derive(Default)]
pub(super) struct Candidates {
    /// The most dispensable is last.
    best: Vec<Candidate>,
    sample: Vec<Handle>,
}

impl Candidates {
    fn consider(&mut self, new: Candidate) {
        let place = self.best.partition_point(|known| known.dispensability < new.dispensability);
        let is_new = |known: &Candidate| (known.database, known.handle) != (new.database, new.handle);
        if (place > 0 || self.best.len() < REMEMBERED) && self.best.iter().all(is_new) {
            self.best.insert(place, new);
            self.best.drain(..self.best.len().saturating_sub(REMEMBERED));
        }
    }
}

impl Evict for Keyspace {
    fn track_use(&mut self, policy: Option<EvictionPolicy>, counting: Counting) {
        let first = policy.map(|policy| policy.first);
        self.tracker.set_counting((first == Some(Victim::Rarest)).then_some(counting));
        self.tracker.is_consulted =
            matches!(first, Some(Victim::Stalest | Victim::Stillest | Victim::Rarest));
        self.tracker.records_changes = first == Some(Victim::Stillest);
        self.touching &= !self.tracker.records_changes;
    }

    fn evict(&mut self, policy: EvictionPolicy, samples: usize, rng: &mut Rng) -> bool {
        let victim = match policy.first {
            Victim::Soonest => self.soonest(),
            Victim::Any => self
                .draw(policy, 1, rng)
                .map(|index| (index, self.candidates.sample[rng.usize(..self.candidates.sample.len())])),
            Victim::Stalest | Victim::Stillest | Victim::Rarest => {
                self.most_dispensable(policy, samples.min(MAX_SAMPLES), rng)
            }
        };
        let Some((index, handle)) = victim else { return false };
        self.in_database(index, |this| {
            this.note_eviction(handle);
            this.expire_or_evict(handle, "evicted", Classes::EVICTED);
        });
        self.stats.evicted += 1;
        true
    }
}

impl Keyspace {
    /// Records a change as the last use of a key, if that still exists.
    #[inline(never)]
    pub(super) fn record_change(&mut self, key: &[u8]) {
        if let Some(handle) = self.db().table.find(self.limits.seed.hash(key), key) {
            let fresh = self.tracker.fresh;
            entry::set_clock(self.db_mut().table.record_mut(handle), fresh);
        }
    }

    fn soonest(&mut self) -> Option<(usize, Handle)> {
        loop {
            // A database's time may be too early. Looking for its key makes that exact.
            let filed = Some(self.summaries().total().soonest).filter(|&filed| filed < Millis::MAX)?;
            let index = self.summaries.find(|summary| summary.soonest == filed)?;
            let found = self.databases[index].soonest();
            self.summarise(index);
            if let Some((deadline, handle)) = found
                && deadline.min(Millis::MAX - 1) <= self.summaries.total().soonest
            {
                return Some((index, handle));
            }
        }
    }

    fn most_dispensable(
        &mut self,
        policy: EvictionPolicy,
        samples: usize,
        rng: &mut Rng,
    ) -> Option<(usize, Handle)> {
        loop {
            let database = self.draw(policy, samples, rng)?;
            for index in 0..self.candidates.sample.len() {
                let handle = self.candidates.sample[index];
                let dispensability =
                    self.tracker.dispensability(self.databases[database].entry(handle).clock());
                self.candidates.consider(Candidate { dispensability, database, handle });
            }
            while let Some(Candidate { dispensability, database, handle }) = self.candidates.best.pop() {
                let entry = self.databases[database].table.slab().get_if_live(handle).map(Entry);
                let entry = entry.filter(|entry| !policy.volatile || entry.deadline().is_some());
                if entry.is_some_and(|entry| self.tracker.dispensability(entry.clock()) >= dispensability) {
                    return Some((database, handle));
                }
            }
        }
    }

    /// Samples at least `count` keys that may be evicted, or as many as there are, all from one database. Returns
    /// that, unless there is no such key anywhere.
    fn draw(&mut self, policy: EvictionPolicy, count: usize, rng: &mut Rng) -> Option<usize> {
        let eligible_in = |summary: &Summary| if policy.volatile { summary.volatile } else { summary.keys };
        let total = Some(eligible_in(self.summaries().total())).filter(|&total| total > 0)?;
        let index = self.summaries.find_by_rank(rng.usize(..total), eligible_in);
        let (db, sample) = (&mut self.databases[index], &mut self.candidates.sample);
        let eligible = if policy.volatile { db.volatile } else { db.table.len() };
        let is_sparse = eligible * SPARSE < db.table.len();
        sample.clear();
        while sample.len() < count.min(eligible) {
            if is_sparse {
                db.next_volatile(sample);
                continue;
            }
            // The keys of one bucket have nothing in common but their hash.
            db.table.scan(rng.u64(..), |handle| {
                cpu::prefetch(&db.table.slab().get(handle)[0]);
                sample.push(handle);
            });
            if policy.volatile {
                sample.retain(|&handle| db.entry(handle).deadline().is_some());
            }
        }
        if is_sparse {
            self.summarise(index);
        }
        Some(index)
    }
}
