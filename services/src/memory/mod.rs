//! Keeping memory within `maxmemory`, and resident memory near that. `docs/memory.md` says what is counted.
//!
//! Before each command, the server evicts what the last one added. Whatever else is over the limit, as after the limit
//! has been lowered, goes a slice at a time between turns. Compaction keeps step with eviction in both places. A writer
//! that outruns eviction waits for it.
//!
//! | File | Its job |
//! |---|---|
//! | this one, `service` | Eviction, the compaction of entries, and holding writers back |
//! | `sweeper` | The compaction of values on the heap |
//! | `purger` | Giving the allocator's free pages back |
//! | `clients`, `recent` | The memory of clients |

mod clients;
mod purger;
mod recent;
mod service;
mod settings;
mod sweeper;

use std::time::Duration;

use tenon_core::allocator;
use tenon_core::client::{Backpressure, Signal};
use tenon_core::command::service::{end_unit, report_task};
use tenon_core::command::{Context, Slice, client_sizes};
use tenon_core::keyspace::Keyspace;
use tenon_core::keyspace::admin::{
    Compact, CompressValues, Evict, EvictionPolicy, Footprint, KeepValues, SwapValues,
};
use tenon_core::time::Micros;

use purger::Purger;
use recent::RecentBuffers;
use sweeper::Sweeper;

/// Raised when writers may go on.
const ROOM: Signal = Signal("room under maxmemory");
/// How often clients' memory is added up while there is traffic.
const SAMPLE_EVERY: Micros = 10_000;
const SAMPLE_EVERY_WITHOUT_LIMIT: Micros = 1_000_000;
/// Under a limit, slack may be this part of it. The sparsest page is then emptier than that, so freeing a cell takes
/// fewer moves than this, and twice as many keep up with any eviction.
const SLACK_PARTS: usize = 32;
/// Slack that is not worth the work.
const HARMLESS_SLACK: usize = 1 << 20;
const HARMLESS_SLACK_WITHOUT_LIMIT: usize = 4 << 20;
/// Writes may be this part of the limit ahead of eviction, and the allocator may keep as much in free pages.
const MARGIN_PARTS: usize = 64;
const MIN_MARGIN: usize = 1 << 20;

/// Copies of the settings.
#[derive(Clone, Copy, Default)]
struct Policy {
    limit: Option<usize>,
    eviction: Option<EvictionPolicy>,
    samples: usize,
    slice: Duration,
    clients_limit: Option<usize>,
    replica_ignores_limit: bool,
}

impl Policy {
    fn margin(&self) -> usize {
        (self.limit.unwrap_or(0) / MARGIN_PARTS).max(MIN_MARGIN)
    }
}

/// One server's state.
#[derive(Default)]
struct Governor {
    policy: Policy,
    /// What clients took when last added up, and when that is next due.
    clients: usize,
    next_sample: Micros,
    /// How far over the limit memory has been left for later slices.
    excess: usize,
    /// Writers wait while the excess is greater. It follows the excess down, so what is over the limit for other reasons
    /// than writes, as after the limit has been lowered, holds none back.
    allowed_excess: usize,
    has_waiting_writers: bool,
    backpressure: Backpressure,
    /// The keyspace's count of changes when a command last looked at the memory.
    checked_at: Option<u64>,
    /// The slack at which compaction last found nothing to do.
    stubborn_slack: usize,
    /// Compaction goes on until it finds nothing to do, however little slack there is.
    is_purging: bool,
    sweeper: Sweeper,
    purger: Purger,
    evicted_clients: u64,
    /// Since when memory has been over the limit, and for how long it was before.
    exceeded_since: Option<Micros>,
    exceeded_for: Micros,
    recent_buffers: RecentBuffers,
}

impl Governor {
    fn advance(&mut self, cx: &mut Context<'_>) -> Option<Duration> {
        let now = cx.server.clock.now().steady;
        if std::mem::take(&mut cx.server.memory.wants_purge) {
            (self.is_purging, self.next_sample) = (true, 0);
            self.sweeper.hurry();
        }
        let is_limited =
            self.policy.limit.or(self.policy.clients_limit).is_some() || cx.db.swap_state().is_some();
        let is_sampled = now >= self.next_sample;
        if is_sampled {
            self.next_sample = now + if is_limited { SAMPLE_EVERY } else { SAMPLE_EVERY_WITHOUT_LIMIT };
            self.sample(cx, now);
        }
        let is_done = !(is_sampled || is_limited) || self.make_room(cx, 0, true);
        if self.excess > 0 || cx.server.memory.is_exhausted {
            self.exceeded_since.get_or_insert(now);
        } else if let Some(since) = self.exceeded_since.take() {
            self.exceeded_for += now - since;
        }
        let next_sweep = self.sweeper.advance(cx, now);
        if !self.is_behind() && std::mem::take(&mut self.has_waiting_writers) {
            cx.server.raise(ROOM);
        }
        if !is_done {
            self.next_sample = if is_limited { self.next_sample } else { now };
            return Some(Duration::ZERO);
        } else if self.excess > 0 {
            return Some(Backpressure::RECHECK);
        }
        self.backpressure.reset();
        // One more sample follows whatever may have freed memory, and then the server sleeps.
        let is_freeing = next_sweep.is_some() || cx.db.reclaimed().0 > 0;
        let next_sample = (!is_sampled || is_freeing).then_some(self.next_sample);
        next_sample
            .into_iter()
            .chain(next_sweep)
            .min()
            .map(|due| Duration::from_micros(due.saturating_sub(now)))
    }

    fn sample(&mut self, cx: &mut Context<'_>, now: Micros) {
        self.recent_buffers.sample(&cx.server.clients, now);
        self.evicted_clients += self.policy.clients_limit.map_or(0, |limit| clients::evict(cx, limit));
        let before = std::mem::replace(&mut self.clients, client_sizes(cx).ordinary);
        self.allowed_excess = (self.allowed_excess.saturating_add(self.clients).saturating_sub(before))
            .max(self.policy.margin());
        if let Some(usage) = allocator::usage() {
            self.sweeper.note(usage, self.limit_in_force(cx.db), cx.db.footprint().used + self.clients);
            if usage.unused() > self.policy.margin() {
                self.purger.purge();
            }
        }
    }

    /// Whether writes have outrun eviction, or compaction.
    #[inline]
    fn is_behind(&self) -> bool {
        self.excess > self.allowed_excess || self.sweeper.is_behind()
    }

    /// Evicts until memory is at most `tolerated` over the limit. Compaction goes along with that, and if `thorough`
    /// goes on by itself. Returns false if the slice ended first.
    fn make_room(&mut self, cx: &mut Context<'_>, tolerated: usize, thorough: bool) -> bool {
        let (limit, mut slice) = (self.limit_in_force(cx.db), None::<Slice>);
        let excess_before = self.excess.min(self.allowed_excess);
        // A low tenacity spares commands, and must not keep the background task from catching up.
        let length = if thorough { self.policy.slice.max(Slice::LENGTH) } else { self.policy.slice };
        loop {
            // For a slow reader of its events, eviction only holds its ground.
            let must_wait = thorough && self.backpressure.must_wait(&mut cx.server.clients);
            let tolerated = if must_wait { excess_before } else { tolerated };
            let footprint = cx.db.footprint();
            let used = footprint.used + self.clients;
            let coming = if self.policy.eviction.is_some() { footprint.coming } else { 0 };
            let excess = |limit| (used + coming - cx.db.about_to_leave(footprint.used)).saturating_sub(limit);
            self.excess = limit.map_or(0, excess);
            cx.server.stats.note_memory(used, &cx.server.clock);
            let is_compressing = cx.db.compress_before_evicting(self.excess > 0, self.clients + coming);
            let must_evict = !is_compressing && self.excess > tolerated;
            let evicted = must_evict && self.evict(cx);
            cx.server.memory.is_exhausted = must_evict && !evicted;
            if cx.server.memory.is_exhausted {
                self.excess = 0;
            }
            self.allowed_excess = match limit {
                Some(_) => self.allowed_excess.min(self.excess + self.policy.margin()),
                None => usize::MAX,
            };
            let compacted = (evicted || thorough) && self.compact(cx.db, footprint);
            let is_done = !evicted && !compacted;
            match &slice {
                None if is_done => return true,
                None => slice = Some(Slice::lasting(&cx.server.clock, length)),
                Some(slice) if is_done || slice.is_over() || !evicted && slice.elapsed() >= Slice::LENGTH => {
                    report_task(cx, "eviction-cycle", slice.elapsed());
                    return is_done;
                }
                Some(_) => {}
            }
        }
    }

    /// There is none while keys must not leave by themselves, as in a pause, or on a replica.
    fn limit_in_force(&self, db: &Keyspace) -> Option<usize> {
        let is_left_to_primary = db.is_replica() && self.policy.replica_ignores_limit;
        if db.is_replaying() || db.are_writes_paused() || is_left_to_primary {
            None
        } else {
            self.policy.limit
        }
    }

    fn evict(&self, cx: &mut Context<'_>) -> bool {
        let Policy { eviction, samples, .. } = self.policy;
        let eviction = eviction.filter(|_| !cx.db.is_importing());
        let evicted = eviction.is_some_and(|eviction| cx.db.evict(eviction, samples, &mut cx.server.rng));
        end_unit(cx);
        evicted
    }

    /// Moves a few entries, if there is too much slack. Returns whether it did.
    fn compact(&mut self, db: &mut Keyspace, Footprint { used, slack, .. }: Footprint) -> bool {
        let swapping_from = db.swap_state().map(|swap| swap.limit.max(used));
        let allowed = match self.policy.limit.into_iter().chain(swapping_from).min() {
            Some(limit) => (limit / SLACK_PARTS).max(HARMLESS_SLACK),
            None => (used / 8).max(HARMLESS_SLACK_WITHOUT_LIMIT),
        };
        self.stubborn_slack = self.stubborn_slack.min(slack);
        if !self.is_purging && slack <= allowed.max(self.stubborn_slack + HARMLESS_SLACK / 4) {
            return false;
        }
        let moved = db.compact(2 * SLACK_PARTS);
        self.is_purging &= moved;
        self.stubborn_slack = if moved { 0 } else { slack };
        moved
    }
}
