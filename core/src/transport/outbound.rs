//! A blocking connection to another server.

use std::io::{self, Read, Write};
use std::net::TcpStream;

use either::{Either, Left, Right};

use super::{Connector, SecureStream};

/// A connection that this server has opened, secure or plain. It blocks, within its socket's time limits.
pub struct Outbound(pub(crate) Either<TcpStream, Box<dyn SecureStream>>);

impl Outbound {
    /// Takes over a socket that is connected to `host`. With a connector, it completes a handshake.
    pub fn new(socket: TcpStream, host: &str, connector: Option<&dyn Connector>) -> io::Result<Self> {
        Ok(Self(match connector {
            Some(connector) => Right(connector.secure(socket, host)?),
            None => Left(socket),
        }))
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
