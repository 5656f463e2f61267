//! A blocking connection to another server.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::time::Duration;

use either::{Either, Left, Right};
use socket2::{Domain, Protocol, Socket, Type};

use super::{Connector, SecureStream};
use crate::config::{Settings, builtin};

/// How this server's connections to others leave the machine.
#[derive(Clone)]
pub struct Route {
    /// An address or a name. Empty leaves it to the system.
    source: String,
    /// Whether to ask for Multipath TCP.
    pub is_multipath: bool,
}

impl Route {
    /// As the settings have it.
    pub fn of(settings: &Settings) -> Self {
        Self {
            source: String::from_utf8_lossy(settings.get(&builtin::BIND_SOURCE_ADDR)).into(),
            is_multipath: false,
        }
    }

    /// Connects to the first address of `host` that answers. No step on the socket waits for longer than `timeout`.
    pub fn connect(&self, host: &str, port: u16, timeout: Duration) -> io::Result<TcpStream> {
        let mut outcome = Err(io::Error::other("its name has no address"));
        for address in (host, port).to_socket_addrs()? {
            outcome = outcome.or_else(|_| self.connect_to(address, timeout));
        }
        let socket = outcome?;
        socket.set_read_timeout(Some(timeout))?;
        socket.set_write_timeout(Some(timeout))?;
        socket.set_nodelay(true)?;
        Ok(socket)
    }

    /// Begins to connect, and gives a socket that does not block. It becomes writable once the outcome is known.
    pub fn begin(&self, address: SocketAddr) -> io::Result<TcpStream> {
        let socket = self.socket_for(address)?;
        socket.set_nonblocking(true)?;
        socket.set_tcp_nodelay(true)?;
        match socket.connect(&address.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
            _ => Ok(socket.into()),
        }
    }

    fn connect_to(&self, address: SocketAddr, timeout: Duration) -> io::Result<TcpStream> {
        let socket = self.socket_for(address)?;
        socket.connect_timeout(&address.into(), timeout)?;
        Ok(socket.into())
    }

    fn socket_for(&self, address: SocketAddr) -> io::Result<Socket> {
        let socket = tcp_socket(address, self.is_multipath)?;
        if !self.source.is_empty() {
            let bind = || {
                let source =
                    (&self.source[..], 0).to_socket_addrs()?.find(|own| own.is_ipv4() == address.is_ipv4());
                socket.bind(&source.ok_or(io::ErrorKind::AddrNotAvailable)?.into())
            };
            bind().map_err(|error| io::Error::other(format!("can't use bind-source-addr: {error}")))?;
        }
        Ok(socket)
    }
}

pub(crate) fn tcp_socket(address: SocketAddr, is_multipath: bool) -> io::Result<Socket> {
    Socket::new(Domain::for_address(address), Type::STREAM, is_multipath.then_some(Protocol::MPTCP))
}

/// A connection that this server has opened, secure or plain. It blocks, within its socket's time limits.
pub struct Outbound(pub(crate) Either<TcpStream, Box<dyn SecureStream>>);

impl Outbound {
    /// Takes over a socket that is connected to `host`. With a connector, it completes a handshake.
    pub fn new(socket: TcpStream, host: &str, connector: Option<&dyn Connector>) -> io::Result<Self> {
        let Some(connector) = connector else { return Ok(Self(Left(socket))) };
        let mut secured = connector.secure(socket, host)?;
        secured.shake_hands()?;
        Ok(Self(Right(secured)))
    }

    /// The socket, for its options.
    pub fn socket(&self) -> &TcpStream {
        self.0.as_ref().left_or_else(|secured| secured.socket())
    }
}

impl Read for Outbound {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        self.0.read(room)
    }
}

impl Write for Outbound {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
