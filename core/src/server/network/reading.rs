//! Reading from a client, and running what it has sent.
//!
//! Readiness is edge-triggered. A read that does not fill its room has drained the socket, unless the peer
//! has hung up, so the usual second read that finds nothing is never made. Linux promises that of a stream, though mio
//! does not; only a client that sends urgent data can stall itself. A client whose read did fill the
//! room stays on the ready list for the next turn, which keeps one fast sender from starving the others.
//! One that yielded with commands still to run, or whose command waits for the disk, is not read until they have
//! run, which holds its sender back.
//!
//! Large requests and replies are the exceptions to one read and one write a turn. Both are finished at once, so that
//! the next client finds the same buffer, still in the cache.

use std::io::ErrorKind;

use super::{Connection, Network, connection_of};
use crate::client::{Blocked, Class, Client, ClientId, Life};
use crate::command::{Runtime, Server};
use crate::keyspace::Keyspace;
use crate::server::admission;

/// Replies of this size or more are written before the turn ends.
const LARGE_REPLY: usize = 32 * 1024;

/// What became of one read from a client, and of running its input.
pub(super) struct Visit {
    /// The bytes that were waiting before the read, if another may follow at once.
    pub(super) unrun: Option<usize>,
    pub(super) was_heard: bool,
    /// Whether the client has sent its last byte.
    pub(super) ended: bool,
    /// Whether it yielded with commands still to run.
    pub(super) has_unrun_input: bool,
}

impl Network {
    /// Reads from a client, and runs what it has sent.
    pub(super) fn serve(&mut self, db: &mut Keyspace, server: &mut Server, id: ClientId) {
        if self.pause_pipeline(server, id) {
            return;
        }
        while self.visit(db, server, id).is_some_and(|visit| self.follow_up(server, id, visit)) {}
        if server.clients.get(id).is_some_and(|client| client.output.unsent().len() >= LARGE_REPLY) {
            self.flush_early(db, server, id);
        }
    }

    #[inline]
    fn visit(&mut self, db: &mut Keyspace, server: &mut Server, id: ClientId) -> Option<Visit> {
        let connection = connection_of(&mut self.connections, id)?;
        connection.listed = false;
        let (reads, unrun) = (server.stats.reads, server.clients.get(id).map(|client| client.input.len()));
        let ended = connection.readable
            && !connection.has_unrun_input
            && connection.read(server, &mut self.read_buffer);
        let was_heard = server.stats.reads != reads;
        Runtime { db, server, host: self }.run_client(id);
        Some(Visit { unrun, was_heard, ended, has_unrun_input: server.clients.runnable.last() == Some(&id) })
    }

    /// Closes the client, holds it back or lists it for the next turn. Returns whether to read on at once instead.
    #[inline]
    pub(super) fn follow_up(&mut self, server: &mut Server, id: ClientId, visit: Visit) -> bool {
        let (now, tuning) = (server.clients.now, server.tuning);
        // A client that is still running has called back into the loop, and is looked at again afterwards.
        let (Some(connection), Some(client)) =
            (connection_of(&mut self.connections, id), server.clients.get_mut(id))
        else {
            return false;
        };
        let is_throttled = is_held_back(client);
        connection.has_unrun_input = visit.has_unrun_input || is_throttled;
        connection.pace_thread(&mut self.threads);
        connection.socket.inform(client);
        client.active_at = now;
        if visit.was_heard {
            client.heard_at = now;
        }
        client.input.release(&mut self.read_buffer);
        if client.input.len() > tuning.max_input && client.class != Class::Primary {
            tracing::warn!(
                "Closing client {} at {}: it broke the query buffer limit",
                id.number(),
                client.endpoint.peer()
            );
            server.stats.over_input_limit += 1;
            server.clients.close(id);
        } else if server.entrance.needs_login && admission::hoards_anonymously(client) {
            tracing::debug!(
                "Closing the client at {}: it has a backlog and no password",
                client.endpoint.peer()
            );
            server.clients.close(id);
        } else if client.life() == Life::Doomed {
            server.clients.review(id);
        } else if client.is_stalled {
            self.stalled.insert(id);
        } else if is_throttled {
            if connection.hung_up {
                self.note_departure(server, id);
            }
        } else if (visit.ended && !visit.has_unrun_input) || (connection.hung_up && client.is_blocked()) {
            // It gets the replies that it is owed, but nothing is taken from a list for it any more.
            client.close_after_reply();
            server.clients.review(id);
        } else if connection.readable
            && !visit.has_unrun_input
            && visit.unrun.is_some_and(|unrun| client.input.is_amid_large_command(unrun))
        {
            return true;
        } else if connection.readable {
            connection.enlist(&mut self.ready);
        }
        false
    }
}

impl Connection {
    /// Reads once into the client's input. Returns whether the input has ended.
    #[inline]
    fn read(&mut self, server: &mut Server, shared: &mut Vec<u8>) -> bool {
        let Some(client) = server.clients.get_mut(self.id) else { return false };
        match client.input.read_from(&mut self.socket, shared) {
            Ok((count @ 1.., filled)) => {
                self.readable = filled || self.hung_up || self.socket.has_more();
                server.stats.count_read(client, count);
                // What a closing client still sends is read only so that it can get on to reading its replies.
                if client.life() != Life::Open {
                    client.input.consume(client.input.len());
                }
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Ok(_) | Err(_) => {
                self.hung_up = true;
                return true;
            }
        }
        false
    }
}

/// A blocking command that was woken only to wait for the disk does not count: its client's leaving must be seen.
#[inline]
pub(super) fn is_held_back(client: &Client) -> bool {
    let is_throttled = |blocked: &Blocked| blocked.wait.is_throttled && !blocked.started;
    client.is_stalled || client.blocked.as_deref().is_some_and(is_throttled)
}
