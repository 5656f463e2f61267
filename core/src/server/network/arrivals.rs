//! Running what the I/O threads have read.
//!
//! Commands run straight from the thread's batch. If a client can't run now, its bytes are set aside as if they were
//! still in its socket, and it takes its turn on the ready list like any other. So no client holds a batch up.

use std::collections::VecDeque;
use std::rc::Rc;

use super::reading::Visit;
use super::{Network, begin_turn, connection_of};
use crate::client::{ClientId, Input, Life};
use crate::command::{Runtime, Server};
use crate::keyspace::Keyspace;
use crate::server::threads::{Arrival, Delivery, Report, Requests};
use crate::structure::cpu;

/// So many clients are loaded into the cache side by side.
const LOOK_AHEAD: usize = 16;

/// The reports that have yet to be dealt with.
#[derive(Default)]
pub(super) struct Inbox {
    /// Oldest first, each with its thread's number.
    pub(super) reports: VecDeque<(usize, Delivery<Report>)>,
    /// The requests of the first, once it has been opened. A long command keeps them while the loop goes on without it.
    open: Rc<Requests>,
    /// The next of their arrivals.
    next: Option<usize>,
}

impl Inbox {
    /// The next arrival of the first report.
    #[inline]
    fn next_arrival(&mut self) -> Option<(Rc<Requests>, usize)> {
        let next = match &mut self.next {
            Some(next) => next,
            None => {
                self.swap_open()?;
                self.next.insert(0)
            }
        };
        let index = std::mem::replace(next, *next + 1);
        (index < self.open.arrivals.len()).then(|| (self.open.clone(), index))
    }

    /// Removes the first report, which has no arrival left.
    fn close(&mut self) -> Option<(usize, Delivery<Report>)> {
        self.next = None;
        self.swap_open()?;
        self.reports.pop_front()
    }

    /// Moves the first report's requests out to be run, or back again. If a command still has them, the report gets new
    /// memory instead.
    fn swap_open(&mut self) -> Option<()> {
        let requests = &mut self.reports.front_mut()?.1.batch.requests;
        match Rc::get_mut(&mut self.open) {
            Some(open) => std::mem::swap(open, requests),
            None => self.open = Rc::new(std::mem::take(requests)),
        }
        Some(())
    }
}

impl Network {
    /// Serves the reports until the turn's time is up.
    pub(super) fn serve_arrivals(&mut self, db: &mut Keyspace, server: &mut Server) {
        let edition = self.threads.teach(&server.registry, db.limits().seed);
        let (turn, mut spent) = (begin_turn(server), Default::default());
        server.keep_ticking();
        while !self.inbox.reports.is_empty() && spent < turn.length {
            let Some((requests, index)) = self.inbox.next_arrival() else {
                self.close_report(server);
                continue;
            };
            if index % LOOK_AHEAD == 0 {
                self.prefetch_clients(server, &requests.arrivals[index..]);
            }
            let arrival = &requests.arrivals[index];
            if self.can_run_at_once(server, arrival.id) {
                let ticks = self.run_arrival(db, server, &requests, arrival, requests.edition == edition);
                self.flush_early(db, server, arrival.id);
                let elapsed = ticks.map_or_else(|| turn.elapsed(), |ticks| turn.elapsed_at(ticks));
                let before = std::mem::replace(&mut spent, elapsed);
                self.charge(server, arrival.id, spent.saturating_sub(before));
            } else {
                self.set_aside(server, &requests, arrival);
            }
        }
        if !server.is_busy() {
            server.stats.serving_time += spent;
        }
    }

    /// Deals with all the reports, but runs nothing.
    pub(super) fn set_arrivals_aside(&mut self, server: &mut Server) {
        while !self.inbox.reports.is_empty() {
            match self.inbox.next_arrival() {
                Some((requests, index)) => self.set_aside(server, &requests, &requests.arrivals[index]),
                None => self.close_report(server),
            }
        }
    }

    fn prefetch_clients(&self, server: &Server, arrivals: &[Arrival]) {
        for &Arrival { id, .. } in arrivals.iter().take(LOOK_AHEAD) {
            self.connections.get(id.index()).map(cpu::prefetch_whole);
            server.clients.prefetch(id);
        }
    }

    #[inline]
    fn can_run_at_once(&mut self, server: &Server, id: ClientId) -> bool {
        let Some(connection) = connection_of(&mut self.connections, id) else { return false };
        let is_behind = connection.listed || connection.has_unrun_input || connection.socket.unread.is_some();
        !is_behind
            && !connection.must_be_deferred(server)
            && server.clients.get(id).is_some_and(|client| !client.is_runnable)
    }

    fn set_aside(&mut self, server: &mut Server, requests: &Requests, arrival: &Arrival) {
        let Some(connection) = connection_of(&mut self.connections, arrival.id) else { return };
        connection.note_end(arrival);
        connection.socket.unread.get_or_insert_default().extend(&requests.bytes[arrival.bytes.clone()]);
        connection.readable = true;
        connection.enlist(&mut self.ready);
        connection.pace_thread(&mut self.threads);
        if let Some(client) = server.clients.get_mut(arrival.id) {
            connection.socket.inform(client);
            server.clients.review(arrival.id);
        }
    }

    /// `is_current` says whether the commands were looked up among those that there are now. Returns the stopwatch's
    /// reading at the end of the last command, if that is at hand.
    #[inline]
    fn run_arrival(
        &mut self,
        db: &mut Keyspace,
        server: &mut Server,
        requests: &Requests,
        arrival: &Arrival,
        is_current: bool,
    ) -> Option<u64> {
        let &Arrival { id, tail, ref commands, .. } = arrival;
        connection_of(&mut self.connections, id)?.note_end(arrival);
        let (client, mut ticks) = (server.clients.get_mut(id)?, None);
        let (bytes, mut unrun) =
            (&requests.bytes[..arrival.bytes.end], &requests.bytes[arrival.bytes.clone()]);
        let was_heard = !unrun.is_empty();
        if was_heard {
            server.stats.count_read(client, unrun.len());
        }
        if client.life() != Life::Open {
            unrun = &[];
        } else if is_current && !commands.is_empty() && client.input.is(&bytes[tail..arrival.bytes.start]) {
            // The commands begin with the thread's copy of that input.
            if client.input.len() > 0 {
                client.input = Input::default();
            }
            Runtime { db, server, host: self }.with_client(id, |cx| {
                unrun = &bytes[requests.commands.run(cx, commands.clone(), bytes, tail)..];
                ticks = Some(cx.last_lap());
            });
        }
        if !unrun.is_empty()
            && let Some(client) = server.clients.get_mut(id)
        {
            client.input.append(unrun, &mut self.read_buffer);
            if !client.is_runnable {
                Runtime { db, server, host: self }.run_client(id);
                ticks = None;
            }
        }
        let has_unrun_input = server.clients.runnable.last() == Some(&id);
        self.follow_up(server, id, Visit { unrun: None, was_heard, ended: arrival.is_last, has_unrun_input });
        ticks
    }

    fn close_report(&mut self, server: &mut Server) {
        let Some((thread, mut report)) = self.inbox.close() else { return };
        for (id, event) in report.batch.events.drain(..) {
            self.follow_event(server, id, event);
        }
        self.threads.give_back(thread, report);
    }
}
