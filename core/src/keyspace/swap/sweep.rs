//! Choosing the values that leave for the swap file.
//!
//! A sweep goes round the hash space, through all databases in step, so a stretch of it is a fair sample of the
//! keys. The coldest and largest quarter of a stretch's values leave. Unlike random sampling, a lap finds every
//! value, so it can tell when there is nothing left to do.
//!
//! Entries record their use to the second, and a fast disk turns all the values in memory over in less. So a table
//! of bits, by hash, also records which keys were used again since the sweep last passed them.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, VecDeque};
use std::time::Duration;

use super::Address;
use crate::keyspace::admin::{Compact, KeepValues};
use crate::keyspace::database::{Database, footprint};
use crate::keyspace::entry::{Entry, Place};
use crate::keyspace::{Key, Keyspace};
use crate::structure::{Handle, cpu};
use crate::time::{Micros, WorkTimer, micros};

/// A stretch ends once it has this many values that could leave.
const STRETCH_VALUES: usize = 64;
/// It also ends after this many entries.
const STRETCH_ENTRIES: usize = 4096;
/// A stretch is barren if it frees fewer bytes than this for each of its entries.
const GAIN_PER_ENTRY: usize = 8;
/// A stretch of fewer entries is too short to judge.
const MIN_BARREN_ENTRIES: usize = 256;
/// After a barren stretch the sweep waits this many times as long as that took.
const BARREN_WAIT: u32 = 20;
/// Once over the limit, the data goes below it by this part of it. That keeps swap jobs large.
const UNDERSHOOT_PARTS: usize = 64;
const MAX_UNDERSHOOT: usize = 256 << 10;
const USE_BITS: usize = 1 << 20;
/// A value that takes this long to move then stays for a while, lest a busy one do nothing but move.
const SLOW_MOVE: Duration = Duration::from_millis(1);
/// It stays this many times as long as the move took.
const STAY_FACTOR: u32 = 10;
const MAX_STAYING: usize = 4;

/// When the sweep has more to do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// At once.
    Onward,
    /// It finds little, and pauses for this long whatever happens.
    Pause(Duration),
    /// Once something has changed, or after this long.
    Idle(Option<Duration>),
}

/// Keeps a key's value in memory until it is given back.
#[must_use]
pub struct Pin(u64);

pub(super) struct Victim {
    pub(super) database: usize,
    pub(super) handle: Handle,
    pub(super) hash: u64,
    /// The memory that its leaving frees.
    pub(super) gain: usize,
    score: u64,
}

pub(super) struct Sweep {
    /// The databases that the lap has yet to finish, each with its cursor's bits reversed, so the hindmost is first.
    lap: BinaryHeap<Reverse<(u64, usize)>>,
    /// How things stood when the lap began, until it finds a value that could leave.
    fruitless_since: Option<Stamp>,
    /// The memory that the lap has freed.
    lap_gain: usize,
    /// The bytes of heap values that a barren lap has left. Any beyond these are worth a lap at full speed, however
    /// many stretches lack one.
    passed_over: usize,
    is_descending: bool,
    /// The data is over the limit, and the sweep finds little or nothing to do about that.
    is_starved: bool,
    used_again: Vec<u64>,
    /// How many pins each hash has.
    pins: HashMap<u64, usize>,
    staying: VecDeque<(Micros, Pin)>,
    /// Counts what, besides a change to the data, may let a value leave.
    openings: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Stamp {
    changes: u64,
    openings: u64,
    used: usize,
}

impl Default for Sweep {
    fn default() -> Self {
        let (lap, pins, staying) = Default::default();
        let used_again = vec![0; USE_BITS / 64];
        Self {
            lap,
            fruitless_since: None,
            lap_gain: 0,
            passed_over: 0,
            is_descending: false,
            is_starved: false,
            used_again,
            pins,
            staying,
            openings: 0,
        }
    }
}

impl Sweep {
    pub(super) fn pin(&mut self, hash: u64) -> Pin {
        *self.pins.entry(hash).or_default() += 1;
        Pin(hash)
    }

    /// Returns whether the key has other pins.
    pub(super) fn unpin(&mut self, Pin(hash): Pin) -> bool {
        let count = self.pins.remove(&hash).map_or(0, |count| count - 1);
        self.pins.extend((count > 0).then_some((hash, count)));
        self.openings += 1;
        count > 0
    }

    fn note_moved(&mut self, hash: u64, time: Duration, now: Micros) {
        self.openings += 1;
        if time >= SLOW_MOVE {
            let stay = (now + micros(time * STAY_FACTOR), self.pin(hash));
            self.staying.insert(self.staying.partition_point(|other| other.0 < stay.0), stay);
            if self.staying.len() > MAX_STAYING
                && let Some((_, pin)) = self.staying.pop_front()
            {
                self.unpin(pin);
            }
        }
    }

    /// Ends the stays that are over, and returns when the next will be.
    fn end_stays(&mut self, now: Micros) -> Pace {
        while let Some((_, pin)) = self.staying.pop_front_if(|stay| stay.0 <= now) {
            self.unpin(pin);
        }
        Pace::Idle(self.staying.front().map(|stay| Duration::from_micros(stay.0 - now)))
    }

    fn swap_use_bit(&mut self, hash: u64, new: bool) -> bool {
        let bit = hash as usize % USE_BITS;
        let (word, mask) = (&mut self.used_again[bit / 64], 1 << (bit % 64));
        std::mem::replace(word, if new { *word | mask } else { *word & !mask }) & mask != 0
    }

    /// Gives `found` the entries of the next bucket, and starts loading them.
    fn next_bucket(&mut self, databases: &[Database], found: &mut Vec<(usize, Handle)>) {
        let Some(Reverse((reversed, index))) = self.lap.pop() else { return };
        let table = &databases[index].table;
        let cursor = table.scan(reversed.reverse_bits(), |handle| {
            cpu::prefetch(&table.slab().get(handle)[0]);
            found.push((index, handle));
        });
        self.lap.extend((cursor != 0).then_some(Reverse((cursor.reverse_bits(), index))));
    }
}

impl KeepValues for Keyspace {
    fn pin(&mut self, key: Key<'_>) -> Pin {
        let hash = self.with_hash(key).hash;
        self.swap_mut().sweep.pin(hash)
    }

    fn unpin(&mut self, pin: Pin) {
        self.swap_mut().sweep.unpin(pin);
    }

    fn note_used_again(&mut self, key: Key<'_>) {
        let hash = self.with_hash(key).hash;
        self.swap_mut().sweep.swap_use_bit(hash, true);
    }

    #[inline]
    fn about_to_leave(&self, used: usize) -> usize {
        let Some(swap) = &self.swap else { return 0 };
        let expected = match (swap.full_since, swap.sweep.is_starved) {
            (Some(_), _) => swap.evicted_bytes,
            (None, true) => self.heap_size().saturating_sub(swap.sweep.passed_over).max(swap.leaving),
            (None, false) => usize::MAX,
        };
        expected.min(used.saturating_sub(swap.limit))
    }
}

impl Keyspace {
    /// Learns that a value has arrived, or has been written in vain, and how long that took.
    pub(super) fn note_moved(&mut self, hash: u64, time: Duration) {
        let now = self.steady;
        self.swap_mut().sweep.note_moved(hash, time, now);
    }

    /// Notes that a value which had to stay in memory no longer has to.
    pub(in crate::keyspace) fn note_swappable(&mut self) {
        if let Some(swap) = &mut self.swap {
            swap.sweep.openings += 1;
        }
    }

    /// Covers the next stretch, if the data is over the limit.
    pub(super) fn choose_victims(&mut self) -> (Vec<Victim>, Pace) {
        let (used, heap, started) = (self.footprint().used, self.heap_size(), WorkTimer::start());
        let worth_a_lap = self.total(|summary| summary.keys, self.key_count()) * GAIN_PER_ENTRY;
        let swap = self.swap.as_mut().expect("only a keyspace with a swap file sweeps");
        let (staying, heap, sweep) =
            (used.saturating_sub(swap.leaving), heap.saturating_sub(swap.leaving), &mut swap.sweep);
        let goal = swap.limit - (swap.limit / UNDERSHOOT_PARTS).min(MAX_UNDERSHOOT);
        sweep.is_descending = staying > if sweep.is_descending { goal } else { swap.limit };
        (sweep.is_starved, sweep.passed_over) = (sweep.is_descending, sweep.passed_over.min(heap));
        if !sweep.is_descending {
            return (Vec::new(), Pace::Idle(None));
        }
        let idle = sweep.end_stays(self.steady);
        if sweep.lap.is_empty() {
            let stamp = Stamp { changes: self.changes, openings: sweep.openings, used };
            if sweep.fruitless_since.replace(stamp) == Some(stamp) {
                return (Vec::new(), idle);
            }
            let filled = self.databases.iter().enumerate().filter(|(_, db)| db.table.len() > db.swapped);
            sweep.lap.extend(filled.map(|(index, _)| Reverse((0, index))));
        }
        let (mut victims, visited) = self.survey();
        victims.retain(|&Victim { database, handle, .. }| {
            !self.databases[database]
                .entry(handle)
                .object()
                .is_some_and(|number| self.is_divided((database, number)))
        });
        let gain = keep_best(&mut victims, staying - goal);
        let sweep = &mut self.swap_mut().sweep;
        sweep.lap_gain += gain;
        if sweep.lap.is_empty() {
            sweep.passed_over = if std::mem::take(&mut sweep.lap_gain) < worth_a_lap { heap } else { 0 };
        }
        sweep.is_starved =
            gain < (visited * GAIN_PER_ENTRY).min(staying - goal) && heap - sweep.passed_over <= worth_a_lap;
        let is_barren = sweep.is_starved && visited >= MIN_BARREN_ENTRIES;
        (victims, if is_barren { Pace::Pause(started.elapsed() * BARREN_WAIT) } else { Pace::Onward })
    }

    fn heap_size(&self) -> usize {
        self.total(|summary| summary.objects_size, self.db().objects_size)
    }

    /// The values of a stretch that could leave, and the number of its entries.
    fn survey(&mut self) -> (Vec<Victim>, usize) {
        let swap = self.swap.as_mut().expect("only a keyspace with a swap file sweeps");
        let (mut victims, mut visited, mut found) = (Vec::new(), 0, Vec::new());
        while victims.len() < STRETCH_VALUES && visited < STRETCH_ENTRIES && !swap.sweep.lap.is_empty() {
            for _ in 0..4 {
                swap.sweep.next_bucket(&self.databases, &mut found);
            }
            visited += found.len().max(1);
            for (database, handle) in found.drain(..) {
                let (db, entry) = (&self.databases[database], self.databases[database].entry(handle));
                let Some(gain) = gain(db, entry).filter(|&gain| gain > 0 || swap.limit == 0) else {
                    continue;
                };
                let hash = db.table.hash(entry.key());
                if !swap.sweep.pins.contains_key(&hash) {
                    let is_unused = !swap.sweep.swap_use_bit(hash, false);
                    // A value that was used just before the clock's second turned reads as idle for one.
                    let idle = self.tracker.idle_seconds(entry.clock()) + 2 * u64::from(is_unused);
                    let coldness = 1 + 4 * idle;
                    let score = coldness * u64::from((gain + 2).ilog2());
                    victims.push(Victim { database, handle, hash, gain, score });
                    swap.sweep.fruitless_since = None;
                }
            }
        }
        (victims, visited)
    }
}

/// Keeps the best quarter of a full stretch, and no more than frees the `needed` bytes. Returns what those free.
fn keep_best(victims: &mut Vec<Victim>, needed: usize) -> usize {
    victims.sort_unstable_by_key(|victim| (Reverse(victim.score), victim.database, victim.handle));
    // A table that has shrunk may show an entry twice.
    victims.dedup_by_key(|victim| (victim.database, victim.handle));
    if victims.len() >= STRETCH_VALUES {
        victims.truncate(victims.len() / 4);
    }
    let mut gain = 0;
    victims.retain(|victim| {
        let is_needed = gain < needed;
        gain += if is_needed { victim.gain } else { 0 };
        is_needed
    });
    gain
}

/// The memory that swapping an entry's value frees, unless it is swapped already.
fn gain(db: &Database, entry: Entry<'_>) -> Option<usize> {
    let size = || entry.payload().len() + db.object(entry).map_or(0, footprint);
    (entry.place() != Place::Swapped).then(|| size().saturating_sub(Address::SIZE))
}
