//! Writing a client's replies, as far as its [gate](crate::propagation::Gate) and its socket let them through.

use std::io::ErrorKind;

use mio::{Interest, Token};

use super::socket::Place;
use super::{Connection, Network, connection_of};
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
        while let Some(id) = self.threads.next_in_line() {
            if let Some(lease) = connection_of(&mut self.connections, id).and_then(|it| it.socket.lease_mut())
            {
                lease.is_in_line = false;
            }
            server.clients.review(id);
            self.flush_if_listed_last(db, server, id);
        }
    }

    /// Sees to it that no reply waits for a thread in the last turn, but only for a socket that is full.
    #[cold]
    pub(super) fn prepare_last_flush(&mut self, server: &mut Server) {
        let is_on_its_way =
            |it: &mut Connection| it.socket.lease_mut().is_some_and(|lease| lease.is_on_its_way_back());
        while self.connections.iter_mut().flatten().any(is_on_its_way)
            && self.poll_aside(server, None).is_ok()
        {}
        self.threads.is_stopping = true;
        self.connections.iter().flatten().for_each(|connection| server.clients.review(connection.id));
    }

    /// Writes to the client that has just run, while it is still in the cache, if its replies need not wait for the
    /// turn's end. A reply may tell of any write, so they must unless every unit is released.
    #[inline]
    pub(super) fn flush_early(&mut self, db: &mut Keyspace, server: &mut Server, id: ClientId) {
        if server.propagation.is_released() {
            self.flush_if_listed_last(db, server, id);
        }
    }

    /// A client that was listed for flushing some time ago keeps its place.
    #[inline]
    fn flush_if_listed_last(&mut self, db: &mut Keyspace, server: &mut Server, id: ClientId) {
        if server.clients.unflushed.pop_if(|last| *last == id).is_some() {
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
        connection.socket.inform(client);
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
