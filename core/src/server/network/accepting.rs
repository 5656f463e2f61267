//! Turning new sockets into clients.

use std::io::{self, ErrorKind};

use mio::Token;

use super::{Connection, Network};
use crate::client::{ClientId, Endpoint};
use crate::command::{Runtime, Server, service};
use crate::keyspace::Keyspace;
use crate::server::admission;
use crate::server::listeners::Accepted;
use crate::server::stream::Stream;

const ACCEPTS_PER_TURN: usize = 256;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Accepting {
    Drained,
    Ready,
    Failing,
}

impl Network {
    /// Logs the lines that tools wait for.
    pub(in crate::server) fn announce_readiness(&self, server: &Server) {
        self.listeners.kinds().for_each(|kind| tracing::info!("Ready to accept connections {kind}"));
        admission::warn_if_open(server);
    }

    pub(super) fn accept(&mut self, db: &mut Keyspace, server: &mut Server) {
        for _ in 0..ACCEPTS_PER_TURN {
            match self.listeners.accept() {
                Ok(Some((Accepted::Client(stream), endpoint))) => self.admit(db, server, stream, endpoint),
                Ok(Some((Accepted::ForService(service, socket), endpoint))) => {
                    admission::tune(server, &socket);
                    service.accept(server, socket, endpoint);
                }
                Ok(None) => {
                    self.accepting = Accepting::Drained;
                    return;
                }
                Err(error)
                    if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::ConnectionAborted) => {}
                Err(error) => {
                    if std::mem::replace(&mut self.accepting, Accepting::Failing) != Accepting::Failing {
                        tracing::warn!("Can't accept connections for now: {error}");
                    }
                    return;
                }
            }
        }
        self.accepting = Accepting::Ready;
    }

    /// Takes in the connections that services have made ready.
    pub(super) fn admit_from_services(&mut self, db: &mut Keyspace, server: &mut Server) {
        for service in service::all() {
            while let Some((stream, endpoint)) = service.take_connection(server) {
                Runtime { db, server, host: self }.read_clocks();
                self.admit(db, server, Stream::Secure(stream), endpoint);
            }
        }
    }

    fn admit(&mut self, db: &mut Keyspace, server: &mut Server, mut stream: Stream, endpoint: Endpoint) {
        if admission::is_full(server, &endpoint) {
            self.replace_departed(db, server);
        }
        if let Some(refusal) = admission::refusal(server, &endpoint) {
            server.stats.rejected_connections += 1;
            _ = stream.write(refusal.as_bytes());
            return;
        }
        tracing::debug!("Accepted {}", endpoint.peer());
        let names = stream.certified_names();
        let id = match self.register(server, stream, endpoint) {
            Ok(id) => id,
            Err(error) => return tracing::warn!("Can't watch a new connection: {error}"),
        };
        if let Some(authority) = server.authority().filter(|_| !names.is_empty()) {
            Runtime { db, server, host: self }.with_client(id, |cx| authority.log_in_certified(cx, &names));
        }
        self.place(db, server, id);
    }

    pub(super) fn register(
        &mut self,
        server: &mut Server,
        stream: Stream,
        endpoint: Endpoint,
    ) -> io::Result<ClientId> {
        if let Some(socket) = stream.tcp_socket() {
            admission::tune(server, socket);
        }
        let id = server.connect(endpoint);
        let watched = stream.register(self.poll.registry(), Token(id.index()));
        watched.inspect_err(|_| server.clients.remove(id))?;
        server.stats.threads[0].clients += 1;
        if self.connections.len() <= id.index() {
            self.connections.resize_with(id.index() + 1, || None);
        }
        let connection = self.connections[id.index()].insert(Connection::new(id, stream));
        // A handshake may have read past its own end.
        connection.enlist_if_it_has_more(&mut self.ready);
        Ok(id)
    }
}
