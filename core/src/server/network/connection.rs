//! What the loop knows of a client's connection.

use std::collections::VecDeque;

use super::pacing::Pace;
use super::socket::{Place, Socket};
use crate::client::ClientId;
use crate::command::Server;
use crate::propagation::Gate;
use crate::server::stream::Stream;
use crate::server::threads::{Arrival, Threads};

pub(super) struct Connection {
    pub(super) id: ClientId,
    pub(super) socket: Socket,
    /// The socket may have bytes, or its end, to read.
    pub(super) readable: bool,
    /// The peer has finished sending, so a short read does not mean that there is nothing more to learn.
    pub(super) hung_up: bool,
    /// Its last turn ended with input that can still run.
    pub(super) has_unrun_input: bool,
    /// It took longer than a turn when it was last served.
    pub(super) overran: bool,
    /// It is on the ready list, or the deferred one.
    pub(super) listed: bool,
    /// The socket is full, and the loop has asked to hear when it no longer is.
    pub(super) congested: bool,
    pub(super) pace: Pace,
    pub(super) gate: Gate,
    /// It is on the list of those whose replies wait at the gate.
    pub(super) held: bool,
}

impl Connection {
    pub(super) fn new(id: ClientId, stream: Stream) -> Self {
        Self {
            id,
            socket: Socket { place: Place::Here(stream), unread: None },
            readable: false,
            hung_up: false,
            has_unrun_input: false,
            overran: false,
            listed: false,
            congested: false,
            pace: Pace::Running,
            gate: Gate::default(),
            held: false,
        }
    }

    #[inline]
    pub(super) fn enlist(&mut self, ready: &mut VecDeque<ClientId>) {
        if !std::mem::replace(&mut self.listed, true) {
            ready.push_back(self.id);
        }
    }

    /// Lists a connection that the poll has just begun to watch, if TLS holds input that no event will announce.
    pub(super) fn enlist_if_it_has_more(&mut self, ready: &mut VecDeque<ClientId>) {
        if self.socket.has_more() {
            self.readable = true;
            self.enlist(ready);
        }
    }

    /// Whether it has overrun, and the background tasks have yet to get their share for that.
    #[inline]
    pub(super) fn must_be_deferred(&self, server: &Server) -> bool {
        self.overran && server.scheduler.is_in_debt() && !server.is_busy()
    }

    /// Notes what an arrival says of the end of the input.
    #[inline]
    pub(super) fn note_end(&mut self, arrival: &Arrival) {
        self.hung_up |= arrival.hung_up;
        if let Some(lease) = self.socket.lease_mut() {
            lease.has_ended |= arrival.is_last;
        }
    }

    /// Has its I/O thread, if it has one, read only while all that was read can run.
    #[inline]
    pub(super) fn pace_thread(&mut self, threads: &mut Threads) {
        if let Place::Lent(lease) = &mut self.socket.place {
            threads.pause(lease, self.id, self.has_unrun_input || self.socket.unread.is_some());
        }
    }
}

#[inline]
pub(super) fn connection_of(connections: &mut [Option<Connection>], id: ClientId) -> Option<&mut Connection> {
    connections.get_mut(id.index())?.as_mut().filter(|connection| connection.id == id)
}
