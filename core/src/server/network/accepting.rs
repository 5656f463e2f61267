//! Turning new sockets into clients.

use std::io::{self, ErrorKind};
use std::net::TcpStream;
use std::sync::mpsc::TryRecvError;

use mio::Token;

use super::{Connection, Network};
use crate::client::{ClientId, Link};
use crate::command::Server;
use crate::keyspace::Keyspace;
use crate::server::admission;
use crate::server::handshakes::Handshakes;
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
    pub(super) fn accept(&mut self, db: &mut Keyspace, server: &mut Server) {
        self.admit_secured(db, server);
        for _ in 0..ACCEPTS_PER_TURN {
            match self.listeners.accept() {
                Ok(Some((Accepted::Plain(stream), link))) => self.admit(db, server, stream, link),
                Ok(Some((Accepted::ForTls(socket), link))) => {
                    if let Err(error) = self.begin_handshake(server, socket, link) {
                        tracing::warn!("Can't begin a TLS handshake: {error}");
                    }
                }
                Ok(None) => return self.accepting = Accepting::Drained,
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

    fn begin_handshake(&mut self, server: &mut Server, socket: TcpStream, link: Link) -> io::Result<()> {
        let handshakes = match &mut self.handshakes {
            Some(handshakes) => handshakes,
            None => self.handshakes.insert(Handshakes::start(self.stopper.clone())?),
        };
        if !admission::may_shake_hands(server, &socket, handshakes.pending()) {
            server.stats.rejected_connections += 1;
            return Ok(());
        }
        admission::tune(server, &socket);
        let acceptor = server.security.acceptor().ok_or(ErrorKind::Unsupported)?;
        handshakes.add((acceptor.begin(socket)?, link))
    }

    /// Takes in the connections whose handshakes are done.
    fn admit_secured(&mut self, db: &mut Keyspace, server: &mut Server) {
        while let Some(handshakes) = &mut self.handshakes {
            match handshakes.take() {
                Ok((secured, link)) => self.admit(db, server, Stream::Tls(secured), link),
                Err(TryRecvError::Empty) => break,
                Err(TryRecvError::Disconnected) => self.handshakes = None,
            }
        }
    }

    fn admit(&mut self, db: &mut Keyspace, server: &mut Server, mut stream: Stream, link: Link) {
        if admission::is_full(server, &link) {
            self.replace_departed(db, server);
        }
        if let Some(refusal) = admission::refusal(server, &link) {
            server.stats.rejected_connections += 1;
            _ = stream.write(refusal.as_bytes());
            return;
        }
        tracing::debug!("Accepted {}", link.peer());
        if let Err(error) = self.register(server, stream, link) {
            tracing::warn!("Can't watch a new connection: {error}");
        }
    }

    pub(super) fn register(
        &mut self,
        server: &mut Server,
        stream: Stream,
        link: Link,
    ) -> io::Result<ClientId> {
        if let Some(socket) = stream.tcp_socket() {
            admission::tune(server, socket);
        }
        let id = server.connect(link);
        let watched = stream.register(self.poll.registry(), Token(id.slot()));
        watched.inspect_err(|_| server.clients.remove(id))?;
        if self.connections.len() <= id.slot() {
            self.connections.resize_with(id.slot() + 1, || None);
        }
        let connection = self.connections[id.slot()].insert(Connection::new(id, stream));
        // A handshake may have read past its own end.
        if connection.stream.has_more() {
            connection.readable = true;
            connection.enlist(&mut self.ready);
        }
        Ok(id)
    }
}
