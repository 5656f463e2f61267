//! Writing a client's replies, as far as its [gate](crate::propagation::Gate) and its socket let them through.

use std::io::ErrorKind;

use mio::{Interest, Token};

use super::{Network, connection_of};
use crate::client::{ClientId, Life};
use crate::command::{Runtime, Server};
use crate::keyspace::Keyspace;

/// The most that is written to a client at once.
const MAX_WRITE: usize = 1 << 20;

impl Network {
    /// Lists the held clients for flushing, if more units have been released.
    #[inline]
    pub(super) fn release_held(&mut self, server: &mut Server) {
        let (clients, released) = &mut self.held;
        if std::mem::replace(released, server.propagation.released()) != *released {
            for id in clients.drain(..) {
                if let Some(connection) = connection_of(&mut self.connections, id) {
                    connection.held = false;
                }
                server.clients.review(id);
            }
        }
    }

    /// Writes to a client once, and closes it if that is due.
    pub(super) fn flush(&mut self, db: &mut Keyspace, server: &mut Server, id: ClientId) {
        let now = server.clients.now;
        let (Some(connection), Some(client)) =
            (connection_of(&mut self.connections, id), server.clients.start_flush(id))
        else {
            return;
        };
        let (unsent, mut has_written) = (client.output.unsent(), false);
        if client.life() != Life::Doomed && !unsent.is_empty() {
            let awaited = std::mem::take(&mut client.awaited_unit).min(server.propagation.newest_unit());
            let cleared = connection.gate.clear(unsent.len(), awaited, server.propagation.released());
            if cleared == 0 && !std::mem::replace(&mut connection.held, true) {
                self.held.0.push(id);
            }
            if cleared == 0 && connection.hung_up && client.life() == Life::Draining {
                return self.note_departure(server, id);
            }
            if connection.congested || cleared == 0 {
                return;
            }
            match connection.stream.write(&unsent[..cleared.min(MAX_WRITE)]) {
                Ok(count) => {
                    connection.gate.advance(count);
                    if connection.end_pause() {
                        connection.enlist(&mut self.ready);
                    }
                    client.output.advance(count);
                    (client.active_at, has_written) = (now, true);
                    client.traffic.bytes_out += count as u64;
                    server.stats.writes += 1;
                    server.stats.count_output(count as u64, client.class);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    let both = Interest::READABLE | Interest::WRITABLE;
                    connection.congested =
                        connection.stream.reregister(self.poll.registry(), Token(id.index()), both).is_ok();
                    if connection.congested {
                        return;
                    }
                    client.close_now();
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(_) => client.close_now(),
            }
        }
        match client.life() {
            Life::Open => {
                if has_written {
                    server.clients.note_progress(id);
                }
                server.clients.review(id);
            }
            Life::Draining if !client.output.unsent().is_empty() => server.clients.review(id),
            Life::Draining | Life::Doomed => {
                connection.stream.deregister(self.poll.registry());
                self.connections[id.index()] = None;
                self.departed.remove(&id);
                Runtime { db, server, host: self }.close_client(id);
            }
        }
    }
}
