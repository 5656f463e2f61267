//! Blocking connections to the targets of `MIGRATE`, which are kept for a while for the next call.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::time::Duration;

use tenon_core::prelude::*;
use tenon_core::time::Time;
use tenon_core::transport::{Connector, Outbound, Route, check_descriptor};

const MAX_CONNECTIONS: usize = 64;
const MAX_IDLE: Duration = Duration::from_secs(10);
const MAX_ANSWER: u64 = 4096;

const CONNECTING: Error = Error::fixed("IOERR error or timeout connecting to the client");
const WRITING: Error = Error::fixed("IOERR error or timeout writing to target instance");
const READING: Error = Error::fixed("IOERR error or timeout reading to target instance");

/// A host and a port, as the client spelled them.
pub(super) type Address<'a> = [&'a [u8]; 2];

/// A connection with no command outstanding. After an I/O error it must be dropped.
pub(super) struct Connection {
    address: [Vec<u8>; 2],
    /// What secured it, if anything did.
    connector: Option<Arc<dyn Connector>>,
    stream: BufReader<Outbound>,
    /// The database that the target is known to have selected.
    pub(super) database: Option<i64>,
}

impl Connection {
    fn connect(
        address: Address,
        route: &Route,
        connector: Option<Arc<dyn Connector>>,
        timeout: Duration,
    ) -> Option<Self> {
        let (host, port) = (str::from_utf8(address[0]).ok()?, str::from_utf8(address[1]).ok()?);
        let socket = route.connect(host, port.parse().ok()?, timeout).ok()?;
        let stream = Outbound::new(socket, host, connector.as_deref())
            .inspect_err(|error| tracing::warn!("No TLS with the target of MIGRATE: {error}"));
        let stream = BufReader::new(stream.ok()?);
        Some(Self { address: address.map(Vec::from), connector, stream, database: None })
    }

    /// Whether the target has neither hung up nor sent anything unasked.
    fn is_quiet(&mut self) -> bool {
        self.socket().set_nonblocking(true).is_ok()
            && self.stream.fill_buf().is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
            && self.socket().set_nonblocking(false).is_ok()
    }

    fn is_secured_by(&self, connector: Option<&Arc<dyn Connector>>) -> bool {
        match (&self.connector, connector) {
            (Some(own), Some(other)) => Arc::ptr_eq(own, other),
            (own, other) => own.is_none() && other.is_none(),
        }
    }

    fn socket(&self) -> &TcpStream {
        self.stream.get_ref().socket()
    }

    /// Sends commands, and empties `commands`.
    pub(super) fn send(&mut self, commands: &mut Reply) -> Result {
        if commands.has_overflowed() {
            return Err(WRITING);
        }
        self.stream.get_mut().write_all(commands.unsent()).or(Err(WRITING))?;
        commands.clear();
        Ok(())
    }

    /// Reads one answer: `OK`, or the target's refusal. Anything else is a failure of the connection.
    pub(super) fn answer(&mut self) -> Result<Result> {
        let mut line = Vec::new();
        self.stream.by_ref().take(MAX_ANSWER).read_until(b'\n', &mut line).or(Err(READING))?;
        match line.strip_suffix(b"\r\n") {
            Some(b"+OK") => Ok(Ok(())),
            Some([b'-', text @ ..]) => {
                Ok(Err(Error::quoting("ERR Target instance replied with error: ", text, "")))
            }
            _ => Err(READING),
        }
    }
}

fn set_timeout(socket: &TcpStream, timeout: Duration) -> io::Result<()> {
    socket.set_read_timeout(Some(timeout))?;
    socket.set_write_timeout(Some(timeout))
}

/// The idle connections, each with the steady time at which it is closed, soonest first.
#[derive(Default)]
pub(super) struct Connections(VecDeque<(Duration, Connection)>);

impl Connections {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// Takes the connection to `address`, or makes one. No step on it waits for longer than `timeout`.
    pub(super) fn take(
        &mut self,
        address: Address,
        route: &Route,
        connector: Option<Arc<dyn Connector>>,
        timeout: Duration,
    ) -> Result<Connection> {
        let index = self.0.iter().position(|(_, connection)| connection.address == address);
        if let Some((_, mut connection)) = index.and_then(|index| self.0.remove(index))
            && connection.is_secured_by(connector.as_ref())
            && connection.is_quiet()
            && set_timeout(connection.socket(), timeout).is_ok()
        {
            return Ok(connection);
        }
        Connection::connect(address, route, connector, timeout).ok_or(CONNECTING)
    }

    pub(super) fn keep(&mut self, connection: Connection, now: Time) {
        if check_descriptor(connection.socket()).is_err() {
            return;
        }
        if self.len() == MAX_CONNECTIONS {
            self.0.pop_front();
        }
        self.0.push_back((Duration::from_micros(now.steady) + MAX_IDLE, connection));
    }

    /// Closes the connections whose time has come, and says how long the next one has.
    pub(super) fn close_idle(&mut self, now: Time) -> Option<Duration> {
        let now = Duration::from_micros(now.steady);
        self.0.retain(|&(due, _)| due > now);
        self.0.front().map(|&(due, _)| due - now)
    }
}
