//! What an event loop asks of a server: run a client, close one, and run the background tasks between turns.

pub(super) mod configure;
pub(super) mod engine;
pub(super) mod expiring;
pub(super) mod memory;
pub(super) mod scheduler;
pub(super) mod server;
pub(super) mod stats;

use std::io;
use std::time::Duration;

use super::dispatch::Frame;
use crate::client::{Class, Client, ClientId, Endpoint, Input};
use crate::command::dispatch::{effects, hooks, pipeline, waiting};
use crate::command::{Context, Refusal, Server, Slice};
use crate::config::builtin;
use crate::keyspace::Keyspace;
use crate::keyspace::admin::{Dispatch, Expire};
use crate::protocol::Reply;
use crate::time::{Micros, SECOND};
use crate::transport::Outbound;

/// How often rates are sampled, while there is traffic.
const TICK: Micros = 100_000;
/// How often clients are checked for idleness and soft limits, while that is needed.
const SWEEP: Micros = SECOND;

/// What commands need from the event loop.
pub(crate) trait Host {
    /// Serves the clients that are ready, without waiting and without background work.
    fn serve_meanwhile(&mut self, db: &mut Keyspace, server: &mut Server);

    /// Makes a client of a connection that the server has opened.
    fn adopt(&mut self, server: &mut Server, socket: Outbound) -> io::Result<ClientId>;

    /// Writes what a running client's socket takes of these bytes right now, and says how many that was.
    fn offer(&mut self, server: &mut Server, id: ClientId, parts: &[io::IoSlice<'_>]) -> usize;

    /// Waits until a running client's socket has taken all these bytes.
    fn write_all(&mut self, server: &mut Server, id: ClientId, bytes: &[u8]) -> io::Result<()>;

    /// Waits until a running client has sent something, and says how many bytes were added to `input`.
    fn read_some(&mut self, server: &mut Server, id: ClientId, input: &mut Input) -> io::Result<usize>;

    /// Whether a running client has hung up, or the server has been asked to stop.
    fn must_give_up(&mut self, server: &mut Server, id: ClientId) -> bool;

    /// Puts the network settings into force.
    fn configure(&mut self, server: &mut Server) -> Result<(), Refusal>;
}

/// A server between commands.
pub(crate) struct Runtime<'a> {
    pub(crate) db: &'a mut Keyspace,
    pub(crate) server: &'a mut Server,
    pub(crate) host: &'a mut dyn Host,
}

impl<'a> Runtime<'a> {
    /// The server around a running command.
    #[inline]
    pub(crate) fn of(cx: &'a mut Context<'_>) -> Self {
        Self { db: cx.db, server: cx.server, host: cx.host }
    }

    /// Runs the input that a client has waiting.
    #[inline]
    pub(crate) fn run_client(&mut self, id: ClientId) {
        self.server.keep_ticking();
        self.with_client(id, pipeline::run_input);
    }

    /// Has every module forget a client, and then drops it.
    pub(crate) fn close_client(&mut self, id: ClientId) {
        self.with_client(id, |cx| {
            waiting::unblock(cx);
            hooks::call_all(cx, |module, cx| module.reset_client(cx));
        });
        self.server.clients.remove(id);
    }

    /// Does a slice of each background task that is due. Returns how long the loop may sleep, if there is a limit.
    pub(crate) fn run_background_tasks(&mut self) -> Option<Duration> {
        self.read_clocks();
        let now = self.server.clock.now();
        let is_due = |due: Option<Micros>| due.is_some_and(|due| due <= now.steady);
        if is_due(self.server.waiters.next_deadline()) {
            self.for_a_slice("timeout-cycle", Self::time_out_waiter);
        }
        if is_due(self.server.interests.next_timer) {
            self.run_timers();
        }
        let overdue_keys = self.expire();
        if is_due(self.server.next_tick) {
            self.tick();
        }
        if self.server.waiters.has_work() {
            self.serve_waiters();
        }
        let server = &self.server;
        let steady = [server.waiters.next_deadline(), server.interests.next_timer, server.next_tick];
        let delays = steady.into_iter().flatten().map(|due| due.saturating_sub(now.steady));
        let expiry = match overdue_keys {
            Some(delay) => Some(delay.as_micros() as i64),
            None => self.db.next_expiry().map(|due| due.saturating_mul(1000).saturating_sub(now.unix_micros)),
        };
        // The wall clock may jump ahead while the loop sleeps.
        delays
            .chain(expiry.map(|delay| delay.clamp(0, SWEEP as i64) as Micros))
            .min()
            .map(Duration::from_micros)
    }

    /// Runs `act` as the server itself, as one unit of propagation. What it replies is dropped.
    pub(crate) fn on_its_own<T>(&mut self, act: impl FnOnce(&mut Context<'_>) -> T) -> T {
        self.as_server(|cx| {
            let rewrites = cx.server.propagation.rewrite_mark();
            let result = act(cx);
            effects::settle(cx, None, rewrites);
            if cx.server.busy.is_none() {
                cx.server.propagation.end_unit();
            }
            result
        })
    }

    pub(crate) fn as_server<T>(&mut self, act: impl FnOnce(&mut Context<'_>) -> T) -> T {
        let (account, now) = (self.server.own_account.clone(), self.server.clock.now().steady);
        let mut client = Client::new(ClientId::INTERNAL, Endpoint::Internal, account, true, now);
        self.enter(&mut client, &mut Reply::default(), act)
    }

    #[inline]
    pub(crate) fn with_client(&mut self, id: ClientId, act: impl FnOnce(&mut Context<'_>)) {
        let Some(mut client) = self.server.clients.check_out(id) else { return };
        let placeholder = Reply::new(client.output.protocol());
        let mut reply = std::mem::replace(&mut client.output, placeholder);
        self.enter(&mut client, &mut reply, act);
        client.output = reply;
        self.server.clients.check_in(client);
    }

    /// Brings the time up to date, except that the data's time stands still while a command is under way.
    #[inline]
    pub(crate) fn read_clocks(&mut self) {
        let now = self.server.clock.refresh();
        self.server.clients.now = now.steady;
        if self.server.busy.is_none() {
            self.db.set_time(now.unix_millis());
            self.db.set_steady_time(now.steady);
        }
    }

    #[inline]
    fn enter<T>(
        &mut self,
        client: &mut Client,
        reply: &mut Reply,
        act: impl FnOnce(&mut Context<'_>) -> T,
    ) -> T {
        let (registry, lap) = (self.server.registry.clone(), self.server.clock.ticks());
        let Self { db, server, host } = self;
        db.select(client.database);
        act(&mut Context {
            db,
            reply,
            client,
            server,
            host: *host,
            registry: &registry,
            frame: Frame::new(lap),
        })
    }

    /// Repeats `step` while it finds work, for at most one slice of time.
    fn for_a_slice(&mut self, task: &'static str, mut step: impl FnMut(&mut Self) -> bool) {
        let slice = Slice::begin(&self.server.clock);
        while step(self) && !slice.is_over() {}
        self.report_slice(task, slice);
    }

    pub(crate) fn report_slice(&mut self, task: &'static str, slice: Slice) {
        let duration = slice.elapsed();
        if self.server.interests.wants_task(duration) {
            self.on_its_own(|cx| hooks::after_task(cx, task, duration));
        }
    }

    fn tick(&mut self) {
        if self.server.are_ticks_paused {
            self.server.next_tick = None;
            return;
        }
        let now = self.server.clock.now().steady;
        self.server.clock.calibrate();
        self.server.clients.free_large_spares();
        let mut resizing = false;
        self.for_a_slice("rehash-cycle", |this| {
            resizing = this.db.resize_step();
            resizing
        });
        let busy = self.server.stats.sample(now, TICK) || resizing;
        let watchful =
            self.server.clients.count() > 0 && (now % SWEEP >= TICK && busy || self.sweep_clients());
        self.server.next_tick =
            if busy { Some(now - now % TICK + TICK) } else { watchful.then_some(now + SWEEP) };
    }

    /// Closes idle clients and those that linger above a soft limit. Returns whether any might come to that.
    fn sweep_clients(&mut self) -> bool {
        let timeout = *self.server.settings.get(&builtin::TIMEOUT) as Micros * SECOND;
        let clients = &mut self.server.clients;
        let can_idle = |client: &Client| {
            timeout > 0 && client.class == Class::Normal && !client.listening && !client.is_blocked()
        };
        let candidates =
            if timeout > 0 { Vec::from_iter(clients.iter()) } else { clients.active().collect() };
        let suspects: Vec<_> = candidates
            .into_iter()
            .filter(|client| can_idle(client) || client.unsent_size() > 0)
            .map(|client| (client.id, can_idle(client) && clients.now - client.active_at > timeout))
            .collect();
        for &(id, idle) in &suspects {
            if idle {
                clients.close(id);
            } else if clients.get(id).is_some_and(|client| client.unsent_size() > 0) {
                clients.review(id);
            }
        }
        timeout > 0 || !suspects.is_empty()
    }
}

impl Server {
    /// Makes sure that a tick comes soon, since something has happened.
    #[inline]
    pub(crate) fn keep_ticking(&mut self) {
        let soon = self.clock.now().steady + TICK;
        self.next_tick = Some(self.next_tick.map_or(soon, |due| due.min(soon)));
    }
}
