//! Following what has become of the sockets that I/O threads have.

use super::{Network, connection_of};
use crate::client::ClientId;
use crate::command::Server;
use crate::server::threads::Event;

impl Network {
    pub(super) fn follow_event(&mut self, server: &mut Server, id: ClientId, event: Event) {
        let Some(connection) = connection_of(&mut self.connections, id) else { return };
        let Some(lease) = connection.socket.lease_mut() else { return };
        let before = lease.backlog;
        match event {
            Event::Backlog(size) => lease.backlog = size,
            Event::Confirmed => self.threads.confirm(lease, id),
            Event::Over => (lease.is_over, lease.has_ended) = (true, true),
            Event::Returned(stream) => return self.take_back(server, id, stream),
        }
        let (has_progressed, now) = (lease.backlog < before, server.clients.now);
        connection.hung_up |= lease.is_over;
        let Some(client) = server.clients.get_mut(id) else { return };
        connection.socket.inform(client);
        if has_progressed {
            client.active_at = now;
            server.clients.note_progress(id);
            if connection.end_pause() {
                connection.enlist(&mut self.ready);
            }
        }
        server.clients.review(id);
    }
}
