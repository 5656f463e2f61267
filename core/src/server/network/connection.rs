//! A client's socket, and what the loop knows of it.

use std::collections::VecDeque;

use super::pacing::Pace;
use crate::client::ClientId;
use crate::propagation::Gate;
use crate::server::stream::Stream;

pub(super) struct Connection {
    pub(super) id: ClientId,
    pub(super) stream: Stream,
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
            stream,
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
}

#[inline]
pub(super) fn connection_of(connections: &mut [Option<Connection>], id: ClientId) -> Option<&mut Connection> {
    connections.get_mut(id.index())?.as_mut().filter(|connection| connection.id == id)
}
