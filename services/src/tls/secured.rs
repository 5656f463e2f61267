//! A socket under TLS, which may block or not.
//!
//! Bytes count as written only once their records have left for the socket. Until then they stay in the caller's
//! buffer, so output limits, and closing after the last reply, need to know nothing of TLS.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};

use rustls::Connection;
use tenon_core::transport::SecureStream;

use super::trust;

/// The most reads of the socket, of 4 KB each, for one client in a turn. Tiny records take long to fill any room.
const MAX_READS: usize = 64;

pub(super) struct Secured {
    socket: TcpStream,
    tls: Connection,
    /// Whether the last read of the socket left it empty.
    is_drained: bool,
    /// How many bytes have been encrypted but not yet reported as written.
    in_flight: usize,
}

impl Secured {
    pub(super) fn new(socket: TcpStream, tls: Connection) -> Box<Self> {
        Box::new(Self { socket, tls, is_drained: false, in_flight: 0 })
    }

    /// Completes the handshake. After `WouldBlock` it can be called again.
    pub(super) fn shake_hands(&mut self) -> io::Result<()> {
        self.flush()?;
        while self.tls.is_handshaking() {
            self.receive()?;
            self.flush()?;
        }
        Ok(())
    }

    /// Reads the socket at most once. Zero means that no record is whole yet.
    fn read_once(&mut self, room: &mut [u8]) -> io::Result<usize> {
        if self.tls.wants_read() {
            self.receive()?;
        }
        match self.tls.reader().read(room) {
            Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(0),
            other => other,
        }
    }

    fn receive(&mut self) -> io::Result<()> {
        if self.tls.read_tls(&mut Gauged(&self.socket, &mut self.is_drained))? == 0 {
            return Err(io::Error::new(ErrorKind::UnexpectedEof, "it closed the connection"));
        }
        let Err(error) = self.tls.process_new_packets() else { return Ok(()) };
        self.say_last_words();
        _ = self.socket.shutdown(Shutdown::Both);
        self.is_drained = false;
        Err(io::Error::new(ErrorKind::InvalidData, trust::explain(&error)))
    }

    /// Sends a closing alert, if the socket takes it at once.
    fn say_last_words(&mut self) {
        if self.socket.set_nonblocking(true).is_ok() {
            _ = self.flush();
        }
    }
}

impl SecureStream for Secured {
    fn socket(&self) -> &TcpStream {
        &self.socket
    }

    fn read_ready(&mut self, room: &mut [u8]) -> io::Result<usize> {
        self.is_drained = false;
        let mut filled = 0;
        for _ in 0..MAX_READS {
            match self.read_once(&mut room[filled..]) {
                Ok(count) => filled += count,
                Err(error) if filled == 0 => return Err(error),
                // The next call meets it again.
                Err(_) => break,
            }
            if filled == room.len() || (filled > 0 && !self.has_more()) {
                break;
            }
        }
        if filled == 0 { Err(ErrorKind::Interrupted.into()) } else { Ok(filled) }
    }

    fn has_more(&self) -> bool {
        !self.is_drained || !self.tls.wants_read()
    }
}

/// For a socket that blocks. An end without an alert is an end too, since all that is sent says how long it is.
impl Read for Secured {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.read_once(room) {
                Ok(0) => {}
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(0),
                other => return other,
            }
        }
    }
}

impl Write for Secured {
    /// What a call does not report as written, the next must offer again.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut written = 0;
        while written < bytes.len() {
            if self.in_flight == 0 {
                self.in_flight = self.tls.writer().write(&bytes[written..])?;
                if !self.tls.wants_write() {
                    return Err(ErrorKind::WriteZero.into());
                }
            }
            match self.flush() {
                Ok(()) => written += std::mem::take(&mut self.in_flight),
                Err(error) if written == 0 => return Err(error),
                Err(_) => break,
            }
        }
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        while self.tls.wants_write() {
            match self.tls.write_tls(&mut self.socket) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }
}

impl Drop for Secured {
    fn drop(&mut self) {
        self.tls.send_close_notify();
        self.say_last_words();
    }
}

/// A socket, and a note of whether each read has left it empty.
struct Gauged<'a>(&'a TcpStream, &'a mut bool);

impl Read for Gauged<'_> {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        loop {
            let outcome = self.0.read(room);
            *self.1 = match &outcome {
                Ok(count) => (1..room.len()).contains(count),
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => error.kind() == ErrorKind::WouldBlock,
            };
            return outcome;
        }
    }
}
