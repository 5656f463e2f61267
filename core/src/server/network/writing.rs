//! Writing a client's replies, as far as its [gate](crate::propagation::Gate) and its socket let them through.

use std::io::ErrorKind;

use mio::{Interest, Token};

use super::socket::Place;
use super::{Network, connection_of};
use crate::client::{ClientId, Life};
use crate::command::{Runtime, Server};
use crate::keyspace::Keyspace;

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

    /// Writes to the clients that have waited for room in their threads' batches, while there is some.
    pub(super) fn flush_those_in_line(&mut self, db: &mut Keyspace, server: &mut Server) {
        self.threads.is_stopping = server.stopping;
        while let Some(id) = self.threads.next_in_line() {
            if let Some(Place::Lent(lease)) =
                connection_of(&mut self.connections, id).map(|it| &mut it.socket.place)
            {
                lease.is_in_line = false;
            }
            server.clients.review(id);
            if server.clients.unflushed.pop_if(|last| *last == id).is_some() {
                self.flush(db, server, id);
            }
        }
    }

    /// Writes to the client that has just run, while it is still in the cache, if its replies need not wait for the
    /// turn's end. A reply may tell of any write, so they must unless every unit is released.
    #[inline]
    pub(super) fn flush_early(&mut self, db: &mut Keyspace, server: &mut Server, id: ClientId) {
        if server.propagation.is_released() && server.clients.unflushed.pop_if(|last| *last == id).is_some() {
            self.flush(db, server, id);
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
        if let Place::Lent(lease) = &connection.socket.place
            && lease.is_over
        {
            client.close_now();
        }
        client.backlog = connection.socket.backlog();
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
            match connection.socket.write(&mut self.threads, id, &unsent[..cleared]) {
                Ok(count) => {
                    connection.gate.advance(count);
                    if connection.end_pause() {
                        connection.enlist(&mut self.ready);
                    }
                    client.output.advance(count);
                    (client.active_at, has_written) = (now, true);
                    client.traffic.bytes_out += count as u64;
                    server.stats.count_write(connection.socket.thread(), client.class, count);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    let Place::Here(stream) = &connection.socket.place else { return };
                    let both = Interest::READABLE | Interest::WRITABLE;
                    connection.congested =
                        stream.reregister(self.poll.registry(), Token(id.index()), both).is_ok();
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
            Life::Draining if let Place::Lent(lease) = &mut connection.socket.place => {
                self.threads.drain(lease, id)
            }
            Life::Draining | Life::Doomed => {
                match &connection.socket.place {
                    Place::Here(stream) => stream.deregister(self.poll.registry()),
                    Place::Lent(lease) => self.threads.end(lease, id),
                }
                server.stats.threads[client.io_thread()].clients -= 1;
                self.connections[id.index()] = None;
                self.departed.remove(&id);
                Runtime { db, server, host: self }.close_client(id);
            }
        }
    }
}
