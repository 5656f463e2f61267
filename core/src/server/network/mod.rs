//! One turn of the loop: wait, read and run each ready client, then write to each. For a client of an
//! [I/O thread](super::threads), the reads are that thread's reports, and the writes its orders.
//!
//! Serving and writing each stop when the scheduler's time for a turn is up, and go on after the background tasks have
//! had their slices. No more clients are served until the replies of the last have been written.

mod accepting;
mod arrivals;
mod connection;
mod departed;
mod events;
mod pacing;
mod placing;
mod reading;
mod socket;
mod waiting;
mod writing;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io::{self, ErrorKind, IoSlice};
use std::os::fd::AsRawFd;
use std::time::Duration;

use mio::{Events, Interest, Poll, Token, Waker};

use accepting::Accepting;
use arrivals::Inbox;
use connection::{Connection, connection_of};
use placing::Placement;
use reading::is_held_back;
use socket::{Place, Socket};

use super::Stopper;
use super::listeners::{self, Listeners};
use super::stream::Stream;
use super::threads::Threads;
use crate::client::{Class, ClientId, Endpoint, Input};
use crate::command::{Host, Refusal, Runtime, Server, Slice, service};
use crate::config::Settings;
use crate::keyspace::Keyspace;
use crate::time::Micros;
use crate::transport::Outbound;

const WAKER: Token = Token(usize::MAX - 1);
/// How soon accepting is tried again after it failed, most likely for lack of descriptors.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

type SettingsWatcher = Box<dyn FnMut(&Settings) -> Result<(), Refusal>>;

pub(super) struct Network {
    poll: Poll,
    events: Events,
    listeners: Listeners,
    accepting: Accepting,
    /// Another thread has woken the loop since services were last asked for connections.
    was_woken: bool,
    /// Indexed by `ClientId::index`, which is also the token.
    connections: Vec<Option<Connection>>,
    ready: VecDeque<ClientId>,
    /// Ready clients that overran their last turn, and wait for the background tasks to have their share.
    deferred: VecDeque<ClientId>,
    /// The clients that have yet to be written to before any more are served.
    flushing: VecDeque<ClientId>,
    /// The clients whose replies wait at the gate, and the last unit released when they were listed.
    held: (Vec<ClientId>, u64),
    /// The clients that are not read because they are stalled.
    stalled: BTreeSet<ClientId>,
    /// The pipelines that have waited for their replies to be read, and until when they may.
    paused: VecDeque<(Micros, ClientId)>,
    /// The clients that hung up while they waited for the disk, and when.
    departed: BTreeMap<ClientId, Micros>,
    read_buffer: Vec<u8>,
    threads: Threads,
    inbox: Inbox,
    placement: Placement,
    must_stop: bool,
    /// It began when the loop last woke.
    awake: Option<Slice>,
    pub(super) stopper: Stopper,
    pub(super) settings_watcher: SettingsWatcher,
}

impl Network {
    pub(super) fn new() -> io::Result<Self> {
        let poll = Poll::new()?;
        let stopper = Stopper::new(Waker::new(poll.registry(), WAKER)?);
        Ok(Self {
            threads: Threads::new(stopper.waker()),
            inbox: Inbox::default(),
            placement: Placement::default(),
            stopper,
            poll,
            events: Events::with_capacity(1024),
            listeners: Listeners::new(),
            accepting: Accepting::Drained,
            was_woken: false,
            connections: Vec::new(),
            ready: VecDeque::new(),
            deferred: VecDeque::new(),
            flushing: VecDeque::new(),
            held: Default::default(),
            stalled: BTreeSet::new(),
            paused: VecDeque::new(),
            departed: BTreeMap::new(),
            read_buffer: Vec::new(),
            must_stop: false,
            awake: None,
            settings_watcher: Box::new(|_| Ok(())),
        })
    }

    /// Waits for at most `sleep`, or without limit, and serves whoever is ready.
    pub(super) fn turn(
        &mut self,
        db: &mut Keyspace,
        server: &mut Server,
        sleep: Option<Duration>,
    ) -> io::Result<()> {
        self.close_departed_if_stuck(server);
        if self.may_rearrange() && !server.is_busy() {
            self.rearrange(db, server);
        }
        self.wait(server, sleep)?;
        if std::mem::take(&mut self.was_woken) {
            self.admit_from_services(db, server);
        }
        if self.accepting != Accepting::Drained {
            Runtime { db, server, host: self }.read_clocks();
            self.accept(db, server);
        }
        if self.flushing.is_empty() {
            if !self.inbox.reports.is_empty() {
                self.serve_arrivals(db, server);
            }
            self.serve_ready(db, server);
        }
        if self.must_stop && !server.stopping {
            let options = self.stopper.options();
            let outcome =
                Runtime { db, server, host: self }.on_its_own(|cx| service::shut_down_unasked(cx, options));
            self.must_stop = outcome.is_pending();
            if !self.must_stop && !server.stopping {
                self.stopper.carry_on();
            }
        }
        for service in service::all() {
            service.commit(server);
        }
        self.release_held(server);
        self.flush_listed(db, server);
        Ok(())
    }

    #[inline]
    fn has_threads(&self) -> bool {
        self.threads.count() > 0
    }

    /// The lists stay in place, for a long command may call back into the loop to have the rest served.
    fn serve_ready(&mut self, db: &mut Keyspace, server: &mut Server) {
        // This is outside the turn's time, which would otherwise never reach the others.
        if (server.scheduler.is_between_debts() || server.is_busy())
            && let Some(id) = self.deferred.pop_front()
        {
            let slice = Slice::begin(&server.clock);
            self.serve(db, server, id);
            self.charge(server, id, slice.elapsed());
        }
        let (turn, mut spent) = (begin_turn(server), Duration::ZERO);
        for _ in 0..self.ready.len() {
            let Some(id) = self.ready.pop_front() else { break };
            if connection_of(&mut self.connections, id).is_some_and(|it| it.must_be_deferred(server)) {
                self.deferred.push_back(id);
                continue;
            }
            self.serve(db, server, id);
            let before = std::mem::replace(&mut spent, turn.elapsed());
            self.charge(server, id, spent.saturating_sub(before));
            if spent >= turn.length {
                break;
            }
        }
        if !server.is_busy() {
            server.stats.serving_time += spent;
        }
    }

    #[inline]
    fn charge(&mut self, server: &mut Server, id: ClientId, taken: Duration) {
        let overran = server.scheduler.charge(taken);
        if let Some(connection) = connection_of(&mut self.connections, id) {
            connection.overran = overran;
        }
    }

    fn flush_listed(&mut self, db: &mut Keyspace, server: &mut Server) {
        if server.stopping && self.has_threads() {
            self.prepare_last_flush(server);
        }
        if self.flushing.is_empty() || server.stopping {
            self.flushing.extend(server.clients.unflushed.drain(..));
        }
        if self.has_threads() {
            self.flush_those_in_line(db, server);
        }
        let turn = begin_turn(server);
        while let Some(id) = self.flushing.pop_front() {
            self.flush(db, server, id);
            if !self.flushing.is_empty() && turn.is_over() {
                break;
            }
        }
        self.threads.send_orders();
    }

    fn wait(&mut self, server: &mut Server, mut sleep: Option<Duration>) -> io::Result<()> {
        let clients = &server.clients;
        let freed =
            self.stalled.extract_if(.., |&id| !clients.get(id).is_some_and(|client| client.is_stalled));
        for id in freed.chain(clients.runnable.iter().copied()) {
            if let Some(connection) = connection_of(&mut self.connections, id) {
                connection.enlist(&mut self.ready);
            }
        }
        server.clients.runnable.clear();
        if let Some(delay) = self.end_overdue_pauses(server.clients.now) {
            sleep = Some(sleep.map_or(delay, |sleep| sleep.min(delay)));
        }
        if !(self.ready.is_empty() && self.deferred.is_empty() && self.flushing.is_empty())
            || (self.must_stop && !server.is_busy())
            || self.held.1 != server.propagation.released()
            || !server.clients.unflushed.is_empty()
            || self.accepting == Accepting::Ready
            || self.was_woken
            || self.threads.has_room_for_line()
            || (self.has_threads() && !self.placement.unchecked.is_empty() && !server.is_busy())
        {
            sleep = Some(Duration::ZERO);
        } else if self.accepting == Accepting::Failing {
            sleep = Some(sleep.map_or(ACCEPT_RETRY, |sleep| sleep.min(ACCEPT_RETRY)));
        }
        if server.is_busy() {
            return self.poll_events(server, sleep);
        }
        server.stats.turns += 1;
        let waking_time = self.awake.map_or(Duration::ZERO, |awake| awake.elapsed());
        server.stats.waking_time += waking_time;
        self.placement.waking_time += waking_time;
        self.poll_events(server, sleep)?;
        self.awake = Some(Slice::begin(&server.clock));
        Ok(())
    }

    /// Waits for events, and notes what each makes ready.
    fn poll_events(&mut self, server: &mut Server, mut sleep: Option<Duration>) -> io::Result<()> {
        if self.has_threads() && (!self.inbox.reports.is_empty() || self.threads.can_send_orders()) {
            sleep = Some(Duration::ZERO);
        }
        match self.poll.poll(&mut self.events, sleep) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(()),
            other => other?,
        }
        if self.has_threads() {
            self.threads.receive(&mut self.inbox.reports)?;
        }
        for event in &self.events {
            match event.token() {
                listeners::TOKEN if self.accepting == Accepting::Drained => self.accepting = Accepting::Ready,
                WAKER => {
                    self.must_stop |= self.stopper.take_request();
                    self.was_woken = true;
                }
                Token(index) => {
                    let Some(Some(connection)) = self.connections.get_mut(index) else { continue };
                    connection.hung_up |= event.is_read_closed() || event.is_error();
                    if event.is_readable() || connection.hung_up {
                        connection.readable = true;
                        connection.enlist(&mut self.ready);
                    }
                    if event.is_writable()
                        && std::mem::take(&mut connection.congested)
                        && let Place::Here(stream) = &connection.socket.place
                    {
                        _ = stream.reregister(self.poll.registry(), event.token(), Interest::READABLE);
                        server.clients.review(connection.id);
                    }
                }
            }
        }
        Ok(())
    }
}

/// No slice follows the last turn, or one that a long command has asked for, so those have no limit.
#[inline]
fn begin_turn(server: &Server) -> Slice {
    let length = if server.stopping || server.is_busy() { Duration::MAX } else { server.scheduler.turn() };
    Slice::lasting(&server.clock, length)
}

impl Host for Network {
    fn serve_meanwhile(&mut self, db: &mut Keyspace, server: &mut Server) {
        if let Err(error) = self.turn(db, server, Some(Duration::ZERO)) {
            tracing::warn!("Can't poll the connections: {error}");
        }
    }

    fn adopt(&mut self, server: &mut Server, outbound: Outbound) -> io::Result<ClientId> {
        let socket = outbound.socket();
        socket.set_nonblocking(true)?;
        let endpoint = Endpoint::Tcp {
            peer: socket.peer_addr()?,
            local: socket.local_addr()?,
            descriptor: socket.as_raw_fd(),
        };
        self.register(server, outbound.0.either(Stream::Tcp, Stream::Secure), endpoint)
    }

    fn offer(&mut self, server: &mut Server, id: ClientId, parts: &[IoSlice<'_>]) -> usize {
        let Some(Connection { socket, .. }) = connection_of(&mut self.connections, id) else { return 0 };
        let count = socket.offer(&mut self.threads, id, parts);
        if count > 0 {
            server.stats.count_write(socket.thread(), Class::Normal, count);
        }
        count
    }

    fn write_all(&mut self, server: &mut Server, id: ClientId, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            let write = |socket: &mut Socket, threads: &mut Threads| socket.write(threads, id, bytes);
            bytes = &bytes[self.persist(server, id, Interest::WRITABLE, write)?..];
        }
        self.threads.send_orders();
        Ok(())
    }

    fn read_some(&mut self, server: &mut Server, id: ClientId, input: &mut Input) -> io::Result<usize> {
        // A client that keeps sending is never waited for.
        self.look_for_stop(server)?;
        self.persist(server, id, Interest::READABLE, |socket, _| {
            Ok(input.read_from(socket, &mut Vec::new())?.0)
        })
    }

    fn must_give_up(&mut self, server: &mut Server, id: ClientId) -> bool {
        self.look_for_stop(server).is_err()
            || connection_of(&mut self.connections, id).is_none_or(|connection| connection.hung_up)
    }

    fn configure(&mut self, server: &mut Server) -> Result<(), Refusal> {
        (self.settings_watcher)(server.settings())?;
        self.configure_threads(server)?;
        self.listeners.configure(server.settings(), self.poll.registry())
    }
}
