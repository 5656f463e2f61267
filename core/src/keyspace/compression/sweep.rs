//! Choosing the values to compress.
//!
//! A lap walks the entries in the order of their memory, so the pages of plain values empty one after the other. It
//! passes over those that are in use, until memory goes over its limit. From then on it takes all, and eviction waits for
//! it. A lap that passes over nothing, gains little and leaves memory full is the *verdict* that lets eviction go ahead,
//! for a while. So is a long run of values that don't shrink.

use std::time::Duration;

use super::job::{Candidate, CompressionJob};
use super::{Compression, Mode};
use crate::keyspace::Keyspace;
use crate::keyspace::admin::Compact;
use crate::keyspace::database::Database;
use crate::keyspace::entry::Entry;
use crate::object::Value;
use crate::time::{Micros, SECOND, WorkTimer, micros};

/// A value is in use if it was in the last this many seconds.
const IN_USE_FOR: u64 = 5;
/// A smaller value has too little to gain. Expanding a larger one would hold all clients up.
const MIN_SIZE: usize = 64;
const MAX_SIZE: usize = 128 << 10;
const CELLS_PER_STEP: usize = 2048;
const BYTES_PER_JOB: usize = 64 << 10;
/// The rest after a lap is at least a second, and this many times as long as its search took.
const REST_FACTOR: Micros = 30;
/// A lap gains little if that is under this part of the data. Then half that part of the keys may be evicted.
const VERDICT_PARTS: usize = 32;
/// Memory is full within this part of the limit. Reads may then expand half that part, until a lap takes all again.
const FULL_PARTS: usize = 16;
/// Trying this many bytes in vain takes some tens of milliseconds, and writers should wait no longer.
const MAX_FUTILITY: usize = 16 << 20;

/// What the sweep asks for.
pub enum Plan {
    /// That this job be run, and given back.
    Run(CompressionJob),
    /// Its next step.
    Onward,
    /// Its next step once a job is back or something has changed, or else after this long.
    Rest(Option<Duration>),
}

#[derive(Default)]
pub(super) struct Sweep {
    lap: Option<Lap>,
    /// The jobs that have yet to come back.
    pub(super) jobs: usize,
    resting_until: Micros,
    /// The keyspace's count of changes when the last lap began, unless there is another reason for the next.
    swept_at: Option<u64>,
    /// Values that did not shrink are to be tried again, since the codec is new.
    retries: bool,
    pub(super) is_pressed: bool,
    /// What counts against the limit besides the data.
    pub(super) beside_data: usize,
    /// The bytes that have been tried in vain under pressure, less a multiple of those gained since.
    futility: usize,
    /// Keys may be evicted until this time, or until this many have been.
    verdict: Option<(Micros, u64)>,
    /// The bytes that have been expanded while memory was full, since a lap last passed over nothing.
    expanded: usize,
}

#[derive(Default)]
struct Lap {
    /// The database and the next cell, until the walk is over.
    cursor: Option<(usize, u32)>,
    retries: bool,
    takes_all: bool,
    has_passed_over: bool,
    gain: usize,
    search_time: Duration,
}

impl Sweep {
    /// Learns that there may be something to do, though no key has changed.
    pub(super) fn note_opening(&mut self) {
        self.swept_at = None;
    }

    pub(super) fn note_new_codec(&mut self) {
        (self.retries, self.swept_at, self.verdict) = (true, None, None);
    }

    pub(super) fn note_gain(&mut self, bytes: usize) {
        self.futility = self.futility.saturating_sub(bytes * VERDICT_PARTS);
        if let Some(lap) = &mut self.lap {
            lap.gain += bytes;
        }
    }

    pub(super) fn withdraw_verdict(&mut self) {
        self.verdict = None;
    }

    /// Returns whether it has taken on the excess.
    #[inline]
    pub(super) fn press(&mut self, is_over_limit: bool, now: Micros, evicted: u64) -> bool {
        self.is_pressed =
            is_over_limit && self.verdict.is_none_or(|(until, most)| now >= until || evicted >= most);
        self.is_pressed
    }
}

/// The bytes of a value of a kind and size that is compressed. Tables are not, since they would come back in another order.
pub(super) fn compressible_size(db: &Database, entry: Entry<'_>, mode: Mode) -> Option<usize> {
    let size = match db.object(entry) {
        None if entry.is_away() => return entry.header().map(|header| header.record_len),
        None => entry.payload().len(),
        Some(Value::String(string)) => string.len(),
        Some(value) => {
            let is_packed = matches!(value.as_ref().encoding()?, "listpack" | "listpackex" | "intset");
            (is_packed || value.as_ref().is_stretched()).then(|| value.heap_size())?
        }
    };
    (size <= MAX_SIZE && (size >= MIN_SIZE || mode == Mode::All)).then_some(size)
}

impl Keyspace {
    pub(super) fn sweep_step(&mut self) -> Plan {
        let (now, changes) = (self.steady, self.changes);
        let Compression { sweep, mode, training, .. } = self.compression_mut();
        let Some(lap) = &sweep.lap else {
            if !sweep.is_pressed && sweep.swept_at == Some(changes) {
                return Plan::Rest(None);
            } else if !sweep.is_pressed && *mode == Mode::Cold && now < sweep.resting_until {
                return Plan::Rest(Some(Duration::from_micros(sweep.resting_until - now)));
            }
            let retries = std::mem::take(&mut sweep.retries);
            sweep.lap = Some(Lap { cursor: Some((0, 0)), retries, ..Lap::default() });
            sweep.swept_at = Some(changes);
            return Plan::Onward;
        };
        match lap.cursor {
            _ if training.is_under_way => Plan::Rest(None),
            Some((database, cell)) => self.in_database(database, |this| this.search(cell)),
            None if sweep.jobs > 0 => Plan::Rest(None),
            None => {
                self.end_lap();
                Plan::Onward
            }
        }
    }

    /// Walks some cells of the selected database.
    fn search(&mut self, first: u32) -> Plan {
        let (started, db, compression) = (WorkTimer::start(), self.db(), self.compression());
        let Compression { mode, current, .. } = *compression;
        let lap = compression.sweep.lap.as_ref().expect("a search is part of a lap");
        let (retries, takes_all) =
            (lap.retries, lap.takes_all || compression.sweep.is_pressed || mode == Mode::All);
        let (mut found, mut bytes, mut has_passed_over, mut cursor) = (Vec::new(), 0, false, Some(first));
        for _ in 0..CELLS_PER_STEP {
            let handle = cursor.and_then(|cell| db.table.slab().cell_from(cell));
            cursor = handle.map(|handle| handle.0 + 1);
            let Some(handle) = handle else { break };
            let Some(entry) = db.table.slab().get_if_live(handle).map(Entry) else { continue };
            let is_done = match entry.header() {
                Some(header) => header.generation == current,
                None => entry.is_incompressible() && !retries,
            };
            let Some(size) = (!is_done).then(|| compressible_size(db, entry, mode)).flatten() else {
                continue;
            };
            if !takes_all && !entry.is_compressed() && !self.tracker.has_rested(entry.clock(), IN_USE_FOR) {
                has_passed_over = true;
            } else if !entry.object().is_some_and(|number| self.is_divided((self.selected, number))) {
                found.push(handle);
                bytes += size;
                if bytes >= BYTES_PER_JOB {
                    break;
                }
            }
        }
        // The same cells are walked again afterwards, so even the first values get a codec that suits them.
        if bytes > 0
            && let Some(job) = self.plan_training()
        {
            return Plan::Run(job);
        }
        let database = self.selected;
        let next = cursor.map(|cell| (database, cell)).or_else(|| Some((self.next_in_use(database)?, 0)));
        let Compression { sweep, training, .. } = self.compression_mut();
        training.note_offered(bytes);
        if let Some(lap) = &mut sweep.lap {
            (lap.cursor, lap.has_passed_over) = (next, lap.has_passed_over | has_passed_over);
            lap.takes_all = takes_all;
            lap.search_time += started.elapsed();
        }
        if found.is_empty() {
            return Plan::Onward;
        }
        let candidates =
            found.into_iter().map(|handle| Candidate::new(handle, self.content_at(handle))).collect();
        Plan::Run(CompressionJob::compressing(self.compression_mut(), database, candidates))
    }

    fn end_lap(&mut self) {
        self.retire_codecs();
        let (now, used) = (self.steady, self.footprint().used);
        let (is_full, sweep) = (self.is_full(), &mut self.compression_mut().sweep);
        let lap = sweep.lap.take().unwrap_or_default();
        sweep.resting_until = now + SECOND.max(micros(lap.search_time) * REST_FACTOR);
        if lap.has_passed_over {
            sweep.note_opening();
            return;
        }
        let gain = lap.gain.saturating_sub(std::mem::take(&mut sweep.expanded));
        if gain <= used / VERDICT_PARTS && (is_full || sweep.is_pressed) && !sweep.retries {
            let until = sweep.resting_until;
            self.give_verdict(until);
        }
    }

    /// Learns that a value of this size does not shrink.
    pub(super) fn note_failure(&mut self, bytes: usize) {
        let Compression { sweep, counts, .. } = self.compression_mut();
        counts.failures += 1;
        sweep.futility += if sweep.is_pressed { bytes } else { 0 };
        if sweep.futility > MAX_FUTILITY {
            self.give_verdict(self.steady + SECOND);
        }
    }

    fn give_verdict(&mut self, until: Micros) {
        let keys = self.total(|summary| summary.keys, self.key_count());
        let evicted = self.stats.evicted + 1 + (keys / VERDICT_PARTS / 2) as u64;
        let sweep = &mut self.compression_mut().sweep;
        (sweep.verdict, sweep.is_pressed, sweep.futility) = (Some((until, evicted)), false, 0);
    }

    fn is_full(&self) -> bool {
        let Compression { limit, sweep, .. } = self.compression();
        limit.is_some_and(|limit| self.footprint().used + sweep.beside_data >= limit - limit / FULL_PARTS)
    }

    /// Whether a read may expand a value for good. Reads alone must not push keys out.
    pub(super) fn has_room_to_expand(&self) -> bool {
        let Compression { limit, sweep, .. } = self.compression();
        limit.is_none_or(|limit| sweep.expanded < limit / FULL_PARTS / 2 || !self.is_full())
    }

    pub(super) fn note_expansion(&mut self, bytes: usize) {
        let (is_full, sweep) = (self.is_full(), &mut self.compression_mut().sweep);
        sweep.expanded += if is_full { bytes } else { 0 };
        sweep.note_opening();
    }
}
