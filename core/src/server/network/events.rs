//! Following what has become of the sockets that I/O threads have.

use super::socket::Place;
use super::{Network, connection_of};
use crate::client::ClientId;
use crate::command::Server;
use crate::server::threads::Event;

impl Network {
    /// A client that is running now learns of it when it is next flushed.
    pub(super) fn follow_event(&mut self, server: &mut Server, id: ClientId, event: Event) {
        let Some(connection) = connection_of(&mut self.connections, id) else { return };
        let Place::Lent(lease) = &mut connection.socket.place else { return };
        match event {
            Event::Backlog(size) => {
                let (before, now) = (std::mem::replace(&mut lease.backlog, size), server.clients.now);
                let Some(client) = server.clients.get_mut(id) else { return };
                client.backlog = size;
                if size < before {
                    client.active_at = now;
                    server.clients.note_progress(id);
                    if connection.end_pause() {
                        connection.enlist(&mut self.ready);
                    }
                }
            }
            Event::Confirmed => self.threads.confirm(lease, id),
            Event::Over => {
                (lease.is_over, lease.has_ended, connection.hung_up) = (true, true, true);
                server.clients.close(id);
            }
            Event::Returned(stream) => self.take_back(server, id, stream),
        }
        server.clients.review(id);
    }
}
