//! Which thread has which connection.
//!
//! A new one goes to the I/O thread that has the fewest, if any is in use. When the number in use changes, all are
//! looked at again, a few in each turn. One that must leave its thread comes back to the main one first, once all that
//! the thread was given has been sent. So no byte changes hands, and none can be lost or overtaken.

use std::collections::VecDeque;
use std::time::Duration;

use mio::Token;

use super::socket::Place;
use super::{Network, connection_of};
use crate::client::{Client, ClientId};
use crate::command::{Refusal, Server, ThreadStats};
use crate::config::{IoThreads, builtin};
use crate::keyspace::Keyspace;
use crate::server::stream::Stream;
use crate::server::threads::Load;
use crate::time::{Micros, micros};

const MOVES_PER_TURN: usize = 128;

pub(super) struct Placement {
    setting: IoThreads,
    load: Load,
    /// For how long the main thread has been awake in the load's present window.
    pub(super) waking_time: Duration,
    /// The number of I/O threads that should have connections, and how many of them could be started.
    wanted: usize,
    in_use: usize,
    /// The connections that may be in the wrong place.
    pub(super) unchecked: VecDeque<ClientId>,
}

impl Default for Placement {
    fn default() -> Self {
        Self {
            setting: IoThreads::Always(1),
            load: Load::default(),
            waking_time: Duration::ZERO,
            wanted: 0,
            in_use: 0,
            unchecked: VecDeque::new(),
        }
    }
}

impl Network {
    /// A fixed number of threads is started at once. Those of `auto` are only when the load needs them.
    pub(super) fn configure_threads(&mut self, server: &mut Server) -> Result<(), Refusal> {
        let setting = *server.settings().get(&builtin::IO_THREADS);
        self.threads.moderate(*server.settings().get(&builtin::IO_THREADS_BATCH_DELAY) as Micros);
        if let IoThreads::Always(count) = setting {
            let refusal = |reason| Refusal { setting: &builtin::IO_THREADS, reason };
            self.start_threads(server, count - 1).map_err(refusal)?;
        }
        if std::mem::replace(&mut self.placement.setting, setting).count() != setting.count() {
            let when = if matches!(setting, IoThreads::Always(_)) { "" } else { ", under load" };
            tracing::info!("Threads that serve clients: {}{when}", setting.count());
        }
        self.follow_demand(server);
        Ok(())
    }

    fn start_threads(&mut self, server: &mut Server, count: usize) -> Result<(), String> {
        let outcome = self.threads.start(count);
        server.stats.threads.resize_with(1 + self.threads.count(), Default::default);
        outcome.map_err(|error| format!("can't start another thread: {error}"))
    }

    /// Whether there are I/O threads, or may come to be.
    #[inline]
    pub(super) fn may_rearrange(&self) -> bool {
        self.has_threads() || self.placement.setting.count() > 1
    }

    /// Follows the load and the setting by a step. No command may be running.
    pub(super) fn rearrange(&mut self, db: &Keyspace, server: &mut Server) {
        let (placement, now) = (&mut self.placement, server.clients.now);
        if let Some(began_at) = placement.load.finished_window(now) {
            let waking_time =
                micros(std::mem::take(&mut placement.waking_time)) + self.threads.take_waking_time();
            let active = server.clients.iter().filter(|client| client.active_at >= began_at);
            placement.load.judge(now, waking_time, active);
            self.follow_demand(server);
        }
        for _ in 0..MOVES_PER_TURN {
            let Some(id) = self.placement.unchecked.pop_front() else { break };
            self.place(db, server, id);
        }
        if self.inbox.reports.is_empty() {
            self.threads.stop_unused(self.placement.setting.count() - 1);
            server.stats.threads.truncate(1 + self.threads.count());
        }
    }

    fn follow_demand(&mut self, server: &mut Server) {
        let wanted = match self.placement.setting {
            IoThreads::Always(count) => count - 1,
            IoThreads::Auto(count) | IoThreads::UnderLoad(count) => {
                self.placement.load.threads().min(count - 1)
            }
        };
        if std::mem::replace(&mut self.placement.wanted, wanted) != wanted
            && let Err(reason) = self.start_threads(server, wanted)
        {
            tracing::warn!("The load needs more I/O threads, but the server {reason}");
        }
        let (placement, in_use) = (&mut self.placement, wanted.min(self.threads.count()));
        if std::mem::replace(&mut placement.in_use, in_use) != in_use {
            tracing::debug!("Moving the connections to {in_use} I/O threads");
            placement.unchecked = self.connections.iter().flatten().map(|connection| connection.id).collect();
        }
    }

    /// Starts a connection on its way to where it belongs.
    pub(super) fn place(&mut self, db: &Keyspace, server: &mut Server, id: ClientId) {
        let (in_use, total) = (self.placement.in_use, server.clients.count());
        let (Some(connection), Some(client)) =
            (connection_of(&mut self.connections, id), server.clients.get_mut(id))
        else {
            return;
        };
        let threads = &mut server.stats.threads;
        match &mut connection.socket.place {
            // A service's own connection is a single stream, of which a thread could prepare nothing.
            Place::Here(_) if client.owner.is_some() => {}
            Place::Here(stream) => {
                let Some(emptiest) = (1..=in_use).min_by_key(|&number| threads[number].clients) else {
                    return;
                };
                stream.deregister(self.poll.registry());
                self.threads.teach(&server.registry, db.limits().seed);
                connection.socket.lend(&mut self.threads, emptiest as u16, id);
                connection.congested = false;
                assign(client, emptiest, threads);
                server.clients.review(id);
            }
            Place::Lent(lease) => {
                let number = usize::from(lease.thread);
                let is_misplaced = number > in_use || threads[number].clients > total.div_ceil(in_use);
                if is_misplaced && !lease.is_ending() {
                    self.threads.recall(lease, id);
                    // It counts as back already, or all the clients of a thread with one too many would be recalled.
                    assign(client, 0, threads);
                }
            }
        }
    }

    /// Watches a socket that its thread has given back.
    pub(super) fn take_back(&mut self, server: &mut Server, id: ClientId, stream: Stream) {
        let Some(connection) = connection_of(&mut self.connections, id) else { return };
        if let Err(error) = stream.register(self.poll.registry(), Token(id.index())) {
            tracing::warn!("Can't watch a connection: {error}");
            server.clients.close(id);
        }
        if let Place::Lent(lease) = std::mem::replace(&mut connection.socket.place, Place::Here(stream)) {
            self.threads.end(&lease, id);
        }
        connection.enlist_if_it_has_more(&mut self.ready);
        server.clients.review(id);
        self.placement.unchecked.push_back(id);
    }
}

fn assign(client: &mut Client, thread: usize, threads: &mut [ThreadStats]) {
    threads[client.io_thread()].clients -= 1;
    threads[thread].clients += 1;
    client.io_thread = thread as u16;
}
