//! What carries a connection's bytes, apart from a plain socket, and the connections that a server opens to others.

mod descriptors;
mod outbound;

use std::io::{self, Read, Write};
use std::net::TcpStream;

pub use descriptors::check_descriptor;
pub(crate) use outbound::tcp_socket;
pub use outbound::{Outbound, Route};

/// A socket whose bytes a service encrypts. What a write does not report as written, the next must offer again.
pub trait SecureStream: Read + Write + Send {
    /// The socket, for its options and its events.
    fn socket(&self) -> &TcpStream;

    /// Completes the handshake. After `WouldBlock` it can be called again.
    fn shake_hands(&mut self) -> io::Result<()>;

    /// Reads what has arrived on a socket that does not block. The end of the input is an error.
    fn read_ready(&mut self, room: &mut [u8]) -> io::Result<usize>;

    /// Whether the last [`read_ready`](Self::read_ready) left bytes or an end behind, which no event will announce.
    fn has_more(&self) -> bool;

    /// The names of the users that the other end has proved itself to be, if that is to log it in.
    fn certified_names(&self) -> Vec<Vec<u8>>;
}

/// Secures the connections that a server opens. It stands for one reading of the settings.
pub trait Connector: Send + Sync {
    /// Takes over a socket that is connected to `host`. The handshake is still to come.
    fn secure(&self, socket: TcpStream, host: &str) -> io::Result<Box<dyn SecureStream>>;

    /// The same for one that such a peer has opened. That must show a certificate.
    fn answer(&self, socket: TcpStream) -> io::Result<Box<dyn SecureStream>>;

    /// The port on which this server takes such connections itself, or zero.
    fn own_port(&self) -> usize;
}

/// To whom a server opens a connection.
#[derive(Clone, Copy)]
pub enum Peer {
    /// The server that it follows.
    Primary,
    /// A server that it hands keys to, or another node of its cluster.
    Node,
}
