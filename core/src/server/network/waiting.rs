//! Waiting on the running client's socket, for a [`Dialogue`](crate::server::Dialogue).
//!
//! The wait is the loop's own poll. So a request to stop is heard, and what other sockets report is kept for
//! later.

use std::io::{self, ErrorKind};
use std::time::Duration;

use mio::{Interest, Token};

use super::socket::{Place, Socket};
use super::{Network, connection_of};
use crate::client::ClientId;
use crate::command::Server;
use crate::server::threads::Threads;

impl Network {
    /// Repeats `attempt` until it need not wait for the socket to be ready.
    pub(super) fn persist(
        &mut self,
        server: &mut Server,
        id: ClientId,
        interest: Interest,
        mut attempt: impl FnMut(&mut Socket, &mut Threads) -> io::Result<usize>,
    ) -> io::Result<usize> {
        loop {
            let connection = connection_of(&mut self.connections, id).ok_or(ErrorKind::NotConnected)?;
            let sleep = match attempt(&mut connection.socket, &mut self.threads) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Err(error) if error.kind() == ErrorKind::WouldBlock => None,
                Err(error) if error.kind() == ErrorKind::Interrupted => Some(Duration::ZERO),
                other => return other,
            };
            self.check_running()?;
            self.watch(id, interest | Interest::READABLE)?;
            self.poll_aside(server, sleep)?;
            self.watch(id, Interest::READABLE)?;
        }
    }

    /// Fails if the server has been asked to stop by now.
    pub(super) fn look_for_stop(&mut self, server: &mut Server) -> io::Result<()> {
        self.poll_aside(server, Some(Duration::ZERO))?;
        self.check_running()
    }

    /// Waits for events or reports, and keeps all that they bring for later.
    pub(super) fn poll_aside(&mut self, server: &mut Server, sleep: Option<Duration>) -> io::Result<()> {
        // That may have made the room that is waited for.
        let has_sent = self.threads.send_orders();
        self.poll_events(server, if has_sent { Some(Duration::ZERO) } else { sleep })?;
        self.set_arrivals_aside(server);
        Ok(())
    }

    fn check_running(&self) -> io::Result<()> {
        if self.must_stop { Err(ErrorKind::ConnectionAborted.into()) } else { Ok(()) }
    }

    fn watch(&mut self, id: ClientId, interest: Interest) -> io::Result<()> {
        let connection = connection_of(&mut self.connections, id).ok_or(ErrorKind::NotConnected)?;
        match &mut connection.socket.place {
            Place::Here(stream) => stream.reregister(self.poll.registry(), Token(id.index()), interest),
            Place::Lent(lease) if lease.is_over => Err(ErrorKind::BrokenPipe.into()),
            Place::Lent(lease) => {
                self.threads.pause(lease, id, connection.socket.unread.is_some());
                Ok(())
            }
        }
    }
}
