//! A connection of any kind.

use std::io::{self, IoSlice, Read, Write};
use std::net::TcpStream;
use std::os::fd::{AsRawFd, RawFd};

use mio::net::UnixStream;
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use socket2::SockRef;

use crate::transport::SecureStream;

/// Its socket never blocks.
pub(super) enum Stream {
    Tcp(TcpStream),
    Unix(UnixStream),
    Secure(Box<dyn SecureStream>),
}

impl Stream {
    pub(super) fn tcp_socket(&self) -> Option<&TcpStream> {
        match self {
            Self::Tcp(stream) => Some(stream),
            Self::Unix(_) => None,
            Self::Secure(stream) => Some(stream.socket()),
        }
    }

    pub(super) fn certified_names(&self) -> Vec<Vec<u8>> {
        if let Self::Secure(stream) = self { stream.certified_names() } else { Vec::new() }
    }

    fn descriptor(&self) -> RawFd {
        match self {
            Self::Tcp(stream) => stream.as_raw_fd(),
            Self::Unix(stream) => stream.as_raw_fd(),
            Self::Secure(stream) => stream.socket().as_raw_fd(),
        }
    }

    pub(super) fn register(&self, registry: &Registry, token: Token) -> io::Result<()> {
        registry.register(&mut SourceFd(&self.descriptor()), token, Interest::READABLE)
    }

    pub(super) fn reregister(&self, registry: &Registry, token: Token, interest: Interest) -> io::Result<()> {
        registry.reregister(&mut SourceFd(&self.descriptor()), token, interest)
    }

    /// Closing is not enough while a forked process has the descriptor too, and the token is about to be reused.
    pub(super) fn deregister(&self, registry: &Registry) {
        _ = registry.deregister(&mut SourceFd(&self.descriptor()));
    }

    /// Whether there may be input that no event will announce, although the last read did not fill its room.
    #[inline]
    pub(super) fn has_more(&self) -> bool {
        matches!(self, Self::Secure(stream) if stream.has_more())
    }

    /// Writes what the socket takes of `parts`. The rest is left to [`write`](Self::write), which also finds any error.
    pub(super) fn offer(&self, parts: &[IoSlice<'_>]) -> usize {
        let socket = match self {
            Self::Tcp(stream) => SockRef::from(stream),
            Self::Unix(stream) => SockRef::from(stream),
            Self::Secure(_) => return 0,
        };
        socket.send_vectored_with_flags(parts, libc::MSG_NOSIGNAL).unwrap_or(0)
    }

    /// What a call does not report as written, the next must offer again.
    #[inline]
    pub(super) fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Tcp(stream) => stream.write(bytes),
            Self::Unix(stream) => stream.write(bytes),
            Self::Secure(stream) => stream.write(bytes),
        }
    }
}

impl Read for Stream {
    #[inline]
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Tcp(stream) => stream.read(room),
            Self::Unix(stream) => stream.read(room),
            Self::Secure(stream) => stream.read_ready(room),
        }
    }
}
