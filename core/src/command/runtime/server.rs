//! Everything about a server that a command can reach, apart from the data and the running client.

use std::rc::Rc;

use fastrand::Rng;

use super::configure::Tuning;
use super::expiring::ExpiryBacklog;
use super::scheduler::Scheduler;
use crate::client::{Account, ClientId, Clients, Endpoint, Signal, States, Waiters, Wake};
use crate::command::dispatch::batch::Batch;
use crate::command::dispatch::hooks::Interests;
use crate::command::service::{ServiceStates, ShutdownOptions};
use crate::command::{Authority, Entrance, MemoryStatus, Registry, Stats};
use crate::config::Settings;
use crate::propagation::Propagation;
use crate::protocol::{Error, Reply};
use crate::time::{Clock, Micros, Time};

/// One server's state. Its parts are separate fields, so a handler can borrow several at once.
pub struct Server {
    /// The other clients.
    pub clients: Clients,
    /// The record of changes.
    pub propagation: Propagation,
    /// What modules keep for this server.
    pub states: States,
    /// What services keep for it.
    pub services: ServiceStates,
    /// The counters.
    pub stats: Stats,
    /// The time.
    pub clock: Clock,
    /// The source of chance. It is not fit for secrets.
    pub rng: Rng,
    /// When the server started.
    pub started_at: Time,
    /// What its memory has come to.
    pub memory: MemoryStatus,
    /// The account that a client has until it logs in as another user.
    pub default_account: Rc<Account>,
    /// What that user asks of a new client.
    pub entrance: Entrance,
    /// The account of the server itself, and of a primary. No user has it, so nothing restricts it.
    pub(crate) own_account: Rc<Account>,
    pub(crate) authority: Option<&'static dyn Authority>,
    pub(crate) settings: Settings,
    pub(crate) tuning: Tuning,
    pub(crate) registry: Rc<Registry>,
    pub(crate) interests: Interests,
    pub(crate) waiters: Waiters,
    pub(crate) scheduler: Scheduler,
    pub(crate) expiry_backlog: ExpiryBacklog,
    /// The refusal that most commands get while a long one lets other clients be served.
    pub(crate) busy: Option<Error>,
    /// When rates are next sampled and clients checked for idleness, unless there is no need.
    pub(crate) next_tick: Option<Micros>,
    /// No tick is acted on, so that a test can see what happens without them.
    pub are_ticks_paused: bool,
    pub(crate) batch: Batch,
    /// Memory for replies that nobody reads.
    pub(crate) sink: Reply,
    /// Whether its services have been started.
    pub(crate) has_event_loop: bool,
    /// How it will stop, once no service delays that.
    pub(crate) pending_shutdown: Option<ShutdownOptions>,
    pub(crate) stopping: bool,
}

impl Server {
    pub(crate) fn new(registry: Registry, settings: Settings, clock: Clock, rng: Rng) -> Self {
        Self {
            clients: Clients::default(),
            propagation: Propagation::default(),
            states: States::default(),
            services: ServiceStates::default(),
            stats: Stats::new(registry.commands().len()),
            started_at: clock.now(),
            clock,
            rng,
            memory: MemoryStatus::default(),
            default_account: Account::new(Account::DEFAULT_NAME),
            entrance: Entrance::of(&settings),
            own_account: Account::new(b"(superuser)"),
            authority: None,
            tuning: Tuning::new(&settings),
            settings,
            interests: Interests::new(registry.modules.len()),
            registry: Rc::new(registry),
            waiters: Waiters::default(),
            scheduler: Scheduler::default(),
            expiry_backlog: ExpiryBacklog::default(),
            busy: None,
            next_tick: None,
            are_ticks_paused: false,
            batch: Batch::default(),
            sink: Reply::default(),
            has_event_loop: false,
            pending_shutdown: None,
            stopping: false,
        }
    }

    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// For a setting that only records what a command has done. Others change through
    /// [`Context::change_settings`](crate::command::Context::change_settings).
    pub fn settings_mut(&mut self) -> &mut Settings {
        &mut self.settings
    }

    /// The longest that a string may grow.
    #[inline]
    pub fn max_string_len(&self) -> usize {
        self.tuning.max_bulk
    }

    /// Stops the server once the replies of this turn have been sent. No further command runs.
    pub fn shut_down(&mut self) {
        self.stopping = true;
    }

    /// Whether memory was over the limit, with nothing left to evict, when the outermost command began.
    #[inline]
    pub fn is_out_of_memory(&self) -> bool {
        self.memory.is_exhausted
    }

    /// Whether the server is stopping, which a long command should take as its cue to end.
    pub fn is_stopping(&self) -> bool {
        self.stopping
    }

    /// The refusal that most commands get now, if a long one is having other clients served.
    pub fn busy_refusal(&self) -> Option<&Error> {
        self.busy.as_ref()
    }

    /// Whether a long command is having other clients served.
    pub fn is_busy(&self) -> bool {
        self.busy.is_some()
    }

    /// Whether background work has left something for a turn of the loop to finish.
    #[inline]
    pub(crate) fn has_loose_ends(&self) -> bool {
        self.waiters.has_work() || !self.propagation.is_drained()
    }

    /// Says whether a [holder](Propagation::hold) can confirm nothing for now, as with a full disk. It must refuse writes
    /// meanwhile. Only replies about keys then wait, or `INFO`, `CONFIG` and every subscription would fall silent.
    #[inline]
    pub fn set_stuck(&mut self, holder: &str, is_stuck: bool) {
        self.propagation.set_stuck(holder, is_stuck);
        self.clients.deliveries_await = self.propagation.awaited_in_passing();
    }

    /// Wakes the clients that wait for `signal`, once the running command has finished.
    pub fn raise(&mut self, signal: Signal) {
        self.waiters.raise(signal);
    }

    /// Wakes those of them whose [thresholds](crate::client::Threshold) have been reached. `level_of` reads a gauge.
    pub fn raise_to(&mut self, signal: Signal, level_of: impl Fn(u64) -> Option<u64>) {
        self.waiters.raise_to(signal, level_of);
    }

    /// The number of clients that wait for `signal`.
    pub fn waiting_count(&self, signal: Signal) -> usize {
        self.waiters.signal_count(signal)
    }

    /// Has a client's command run again, if it is still in the wait that has this
    /// [ticket](crate::client::Client::ticket).
    pub fn retry(&mut self, id: ClientId, ticket: u64) {
        self.waiters.wake(id, ticket, Wake::Retry);
    }

    /// Wakes a client that its own command has blocked, once the running command has finished. Returns whether
    /// it was such a client.
    pub fn interrupt(&mut self, id: ClientId, wake: Wake) -> bool {
        match self.clients.get(id).and_then(|client| client.blocked.as_ref()) {
            Some(blocked) if blocked.started => {
                self.waiters.wake(id, blocked.ticket, wake);
                true
            }
            _ => false,
        }
    }

    /// The number of keys that blocked clients wait for.
    pub fn awaited_key_count(&self) -> usize {
        self.waiters.key_count
    }

    /// The number of keys whose removal would wake a blocked client.
    pub fn needed_key_count(&self) -> usize {
        self.waiters.needed_key_count
    }

    /// The number of blocked clients that have a deadline.
    pub fn timed_wait_count(&self) -> usize {
        self.waiters.deadline_count()
    }

    pub(crate) fn connect(&mut self, endpoint: Endpoint) -> ClientId {
        self.stats.connections += 1;
        self.keep_ticking();
        self.clients.add(endpoint, self.default_account.clone(), !self.entrance.needs_login)
    }
}
