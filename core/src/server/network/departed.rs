//! Clients that have hung up while they wait for the disk.
//!
//! Such a client may have closed only its sending half, and still want its replies, so it stays if it can. But a disk
//! can be full or hang for good, and then those who have given up must not keep out the one who comes to mend it.

use super::{Network, connection_of, is_held_back};
use crate::client::ClientId;
use crate::command::Server;
use crate::keyspace::Keyspace;
use crate::time::SECOND;

impl Network {
    pub(super) fn note_departure(&mut self, server: &Server, id: ClientId) {
        self.departed.entry(id).or_insert(server.clients.now);
    }

    /// Closes those whose replies wait for a file that can't be written.
    #[inline]
    pub(super) fn close_departed_if_stuck(&mut self, server: &mut Server) {
        if !server.propagation.is_stuck() {
            return;
        }
        for &id in self.departed.keys() {
            if connection_of(&mut self.connections, id).is_some_and(|connection| connection.held) {
                server.clients.close(id);
            }
        }
    }

    /// Closes one that is still waiting, to make room for a new connection. One whose commands have yet to run would
    /// lose them, so it goes only if its wait is not a passing one.
    pub(super) fn replace_departed(&mut self, db: &mut Keyspace, server: &mut Server) {
        let victim = self.departed.iter().find(|&(&id, &since)| match server.clients.get(id) {
            Some(client) if is_held_back(client) => server.clients.now - since >= SECOND,
            Some(client) if client.is_runnable => false,
            _ => connection_of(&mut self.connections, id).is_some_and(|connection| connection.held),
        });
        if let Some((&id, _)) = victim {
            server.clients.close(id);
            self.flush(db, server, id);
        }
    }
}
