//! Keeping memory within `maxmemory`, and resident memory near that. `docs/memory.md` says what is counted.
//!
//! Before each command, the server evicts what the last one added. Whatever else is over the limit, as after the limit
//! has been lowered, goes a slice at a time between turns. Compaction keeps step with eviction in both places.

mod clients;
mod recent;
mod service;
mod settings;

use std::time::Duration;

use tenon_core::client::Backpressure;
use tenon_core::command::service::{end_unit, report_task};
use tenon_core::command::{Context, Slice, client_sizes};
use tenon_core::keyspace::Keyspace;
use tenon_core::keyspace::admin::{Compact, Evict, EvictionPolicy, Footprint, KeepValues, SwapValues};
use tenon_core::time::Micros;

use recent::RecentBuffers;

/// How often clients' memory is added up while there is traffic.
const SAMPLE_EVERY: Micros = 10_000;
const SAMPLE_EVERY_WITHOUT_LIMIT: Micros = 1_000_000;
/// Under a limit, slack may be this part of it. The sparsest page is then emptier than that, so freeing a cell takes
/// fewer moves than this, and twice as many keep up with any eviction.
const SLACK_PARTS: usize = 32;
/// Slack that is not worth the work.
const HARMLESS_SLACK: usize = 1 << 20;
const HARMLESS_SLACK_WITHOUT_LIMIT: usize = 16 << 20;

/// Copies of the settings.
#[derive(Clone, Copy, Default)]
struct Policy {
    limit: Option<usize>,
    eviction: Option<EvictionPolicy>,
    samples: usize,
    clients_limit: Option<usize>,
    replica_ignores_limit: bool,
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
    backpressure: Backpressure,
    /// The keyspace's count of changes when a command last looked at the memory.
    checked_at: Option<u64>,
    /// The slack at which compaction last found nothing to do.
    stubborn_slack: usize,
    /// Compaction goes on until it finds nothing to do, however little slack there is.
    is_purging: bool,
    evicted_clients: u64,
    recent_buffers: RecentBuffers,
}

impl Governor {
    fn advance(&mut self, cx: &mut Context<'_>) -> Option<Duration> {
        let now = cx.server.clock.now().steady;
        if std::mem::take(&mut cx.server.memory.wants_purge) {
            (self.is_purging, self.next_sample) = (true, 0);
        }
        let is_limited =
            self.policy.limit.or(self.policy.clients_limit).is_some() || cx.db.swap_state().is_some();
        let is_sampled = now >= self.next_sample;
        if is_sampled {
            self.next_sample = now + if is_limited { SAMPLE_EVERY } else { SAMPLE_EVERY_WITHOUT_LIMIT };
            self.recent_buffers.sample(&cx.server.clients, now);
            self.evicted_clients += self.policy.clients_limit.map_or(0, |limit| clients::evict(cx, limit));
            self.clients = client_sizes(cx).ordinary;
        }
        if (is_sampled || is_limited) && !self.make_room(cx, 0, true) {
            self.next_sample = if is_limited { self.next_sample } else { now };
            return Some(Duration::ZERO);
        }
        if self.excess > 0 {
            return Some(Backpressure::RECHECK);
        }
        self.backpressure.reset();
        // One more sample follows the last turn, and then the server sleeps.
        (!is_sampled).then(|| Duration::from_micros(self.next_sample - now))
    }

    /// Evicts until memory is at most `tolerated` over the limit. Compaction goes along with that, and if `thorough`
    /// goes on by itself. Returns false if the slice ended first.
    fn make_room(&mut self, cx: &mut Context<'_>, tolerated: usize, thorough: bool) -> bool {
        let (limit, mut slice) = (self.limit_in_force(cx.db), None::<Slice>);
        let excess_before = self.excess;
        loop {
            // For a slow reader of its events, eviction only holds its ground.
            let must_wait = thorough && self.backpressure.must_wait(&mut cx.server.clients);
            let tolerated = if must_wait { excess_before } else { tolerated };
            let footprint = cx.db.footprint();
            let used = footprint.used + self.clients;
            let excess = |limit| (used - cx.db.about_to_leave(footprint.used)).saturating_sub(limit);
            self.excess = limit.map_or(0, excess);
            cx.server.stats.note_memory(used);
            let evicted = self.excess > tolerated && self.evict(cx);
            cx.server.memory.is_exhausted = self.excess > tolerated && !evicted;
            if cx.server.memory.is_exhausted {
                self.excess = 0;
            }
            let compacted = (evicted || thorough) && self.compact(cx.db, footprint);
            let is_done = !evicted && !compacted;
            match &slice {
                None if is_done => return true,
                None => slice = Some(Slice::begin(&cx.server.clock)),
                Some(slice) if is_done || slice.is_over() => {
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
        let evicted = eviction.is_some_and(|eviction| cx.db.evict(eviction, samples, &mut cx.server.rng));
        end_unit(cx);
        evicted
    }

    /// Moves a few entries, if there is too much slack. Returns whether it did.
    fn compact(&mut self, db: &mut Keyspace, Footprint { used, slack }: Footprint) -> bool {
        let swapping_from = db.swap_state().map(|swap| swap.limit.max(used));
        let allowed = match self.policy.limit.into_iter().chain(swapping_from).min() {
            Some(limit) => (limit / SLACK_PARTS).max(HARMLESS_SLACK),
            None => (used / 4).max(HARMLESS_SLACK_WITHOUT_LIMIT),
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
