//! Cluster mode. `docs/cluster.md` says what it promises.
//!
//! The protocol is the crate `tenon-cluster`. This drives it on the command thread, so a server that can't run commands
//! also stops answering pings, and is replaced.
//!
//! | File | Its job |
//! |---|---|
//! | `routing` | Serving, redirecting or refusing each command |
//! | `bus` | The thread that has the links to other nodes |
//! | `nodes_file` | `nodes.conf` on disk |
//! | `role`, `keys` | Having replication and the data follow the protocol's decisions |
//! | `slot_stats` | What each slot's commands cost |
//! | `service`, `settings` | The steps in the loop's turn, and the settings |
//! | `commands` | The family `cluster` |

mod bus;
mod commands;
mod keys;
mod nodes_file;
mod role;
mod routing;
mod service;
mod settings;
mod slot_stats;

use std::io;
use std::sync::Arc;

use tenon_cluster::packet::Message;
use tenon_cluster::{Millis, SlotSet, State};
use tenon_core::command::service::{Resources, with_state};
use tenon_core::command::{Context, Refusal, Server, Slice};
use tenon_core::keyspace::admin::HashSlots;
use tenon_core::protocol::{Error, Result};
use tenon_core::time::Clock;

use bus::Bus;
use nodes_file::NodesFile;
use role::Role;
use settings::Policy;
use slot_stats::{Metrics, SlotStats};

const GROUP: &str = "(cluster)";
const DISABLED: Error = Error::fixed("ERR This instance has cluster support disabled");

/// A server's part in a cluster. There is none unless `cluster-enabled` is on.
struct Cluster {
    state: State,
    policy: Policy,
    bus: Bus,
    file: NodesFile,
    role: Role,
    stats: SlotStats,
    next_tick: Millis,
    /// Messages from other nodes, which wait for a long command to end.
    messages: Vec<Message>,
    /// Blocked and subscribed clients may have to be sent elsewhere.
    has_new_routes: bool,
    /// Slots that have gone to other shards, and may still have keys here.
    lost_slots: SlotSet,
    /// Whether all keys are known to be in slots that this node owns, imports or has lost.
    has_checked_keys: bool,
    /// Why the server must stop.
    fatal_error: Option<io::Error>,
}

/// Runs `act` on the server's part in its cluster, and carries out what the protocol makes of that.
fn with<T>(cx: &mut Context<'_>, act: impl FnOnce(&mut Cluster, &mut Context<'_>) -> Result<T>) -> Result<T> {
    let outcome = with_state(cx, |cluster: &mut Cluster, cx| {
        cluster.set_time(&cx.server.clock);
        cluster.state.set_replication(cluster.role.replication(cx.server));
        let outcome = act(cluster, cx);
        cluster.settle();
        cluster.apply_role(cx);
        outcome
    });
    outcome.unwrap_or(Err(DISABLED))
}

fn steady_millis(clock: &Clock) -> Millis {
    clock.now().steady / 1000
}

impl Cluster {
    fn start(server: &mut Server, Resources { waker, disk }: &Resources) -> Result<Self, Refusal> {
        let (config, now, rng) =
            (settings::protocol(server), steady_millis(&server.clock), server.rng.fork());
        let (file, state) = NodesFile::open(Arc::clone(disk), server.settings(), config, now, rng)?;
        let bus = Bus::start(server, waker.clone()).map_err(|error| Refusal {
            setting: &settings::ENABLED,
            reason: format!("can't start the cluster's bus: {error}"),
        })?;
        Ok(Self {
            state,
            policy: Policy::of(server.settings()),
            bus,
            file,
            role: Role::default(),
            stats: SlotStats::default(),
            next_tick: now,
            messages: Vec::new(),
            has_new_routes: false,
            lost_slots: SlotSet::default(),
            has_checked_keys: false,
            fatal_error: None,
        })
    }

    fn set_time(&mut self, clock: &Clock) {
        self.state.set_time(steady_millis(clock), clock.now().unix_millis());
    }

    /// Takes a slice of the work that is due. Returns how long there is no more.
    fn advance(&mut self, cx: &mut Context<'_>) -> Millis {
        let (now, slice) = (steady_millis(&cx.server.clock), Slice::begin(&cx.server.clock));
        let has_more = self.bus.receive(&mut self.state, slice);
        // Pongs that wait to be read must not pass for silence, unless there is no end to what waits.
        if now >= self.next_tick + if has_more { State::TICK } else { 0 } {
            self.next_tick = now + State::TICK;
            self.bus.enforce_limit(&mut self.state, self.policy.link_buffer_limit);
            self.state.tick();
            self.stats.count_replicas(cx);
        }
        // A `CONFIG SET` may yet be undone while it runs.
        if !self.stats.metrics.contains(Metrics::MEMORY) {
            cx.db.stop_weighing_slots();
        }
        self.settle();
        if self.has_new_routes {
            routing::redirect_blocked(&self.state, cx);
            self.stats.keep_only(self.state.shard_slots());
        }
        self.apply_role(cx);
        self.flush(now);
        if has_more | self.tend_keys(cx, slice) { 0 } else { self.next_tick.saturating_sub(now) }
    }

    /// Takes note of what the protocol wants done.
    fn settle(&mut self) {
        let mut changes = self.state.settle();
        self.file.is_stale |= changes.must_save || changes.must_write;
        self.file.needs_sync |= changes.must_save;
        changes.actions.into_iter().for_each(|action| self.bus.queue(action));
        self.messages.append(&mut changes.messages);
        self.has_new_routes |= changes.has_new_routes;
        self.has_checked_keys &= !changes.may_have_stray_keys;
        self.lost_slots.extend(changes.lost_slots.iter());
    }

    /// Saves the view if that is needed, and only then lets packets go.
    fn flush(&mut self, now: Millis) {
        if let Err(error) = self.file.save_if_stale(&self.state, now) {
            match self.policy.outlives_failed_save {
                true => tracing::warn!("{error}. This node gives no vote until it can."),
                false => self.fatal_error = Some(error),
            }
        }
        self.bus.flush(!self.file.is_stale);
    }
}
