//! A socket under TLS, which may block or not.
//!
//! OpenSSL writes its records to a buffer, and so never has to wait or to be called again. Bytes count as written only
//! once their records have left that for the socket. Until then they stay in the caller's buffer, so output limits, and
//! closing after the last reply, need to know nothing of TLS.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};

use openssl::nid::Nid;
use openssl::ssl::{self, ErrorCode, Ssl, SslStream};
use openssl::x509::X509VerifyResult;
use tenon_core::transport::SecureStream;

use super::reason;
use super::settings::Naming;

/// The most reads of the socket, of about 16 KB each, for one client in a turn. Tiny records take long to fill any room.
const MAX_READS: usize = 16;
/// The most that is encrypted ahead of the socket.
const MAX_IN_FLIGHT: usize = 64 << 10;
/// Only a peer that provokes alerts and reads none could make the buffer reach this.
const MAX_UNSENT: usize = 1 << 20;
const CLOSED: &str = "it closed the connection";

pub(super) struct Secured {
    tls: SslStream<Wire>,
    naming: Naming,
    /// Whether OpenSSL has asked for more input, and so holds no whole record.
    is_hungry: bool,
    /// The input has ended or broken. After the latter, OpenSSL may send no more.
    end: Option<(ErrorKind, String)>,
    /// How many bytes have been encrypted but not yet reported as written.
    in_flight: usize,
}

/// What OpenSSL takes for the socket.
struct Wire {
    socket: TcpStream,
    unsent: Vec<u8>,
    /// How often it may still be read in this turn. There is no limit outside the event loop.
    reads_left: Option<usize>,
    last_read: LastRead,
}

#[derive(Clone, Copy, PartialEq)]
enum LastRead {
    /// It filled its room, or there has been none in this turn.
    Full,
    /// It left the socket empty.
    Short,
    Blocked,
    End,
}

impl Secured {
    pub(super) fn new(socket: TcpStream, tls: Ssl, naming: Naming) -> io::Result<Box<Self>> {
        let wire = Wire { socket, unsent: Vec::new(), reads_left: None, last_read: LastRead::Full };
        Ok(Box::new(Self {
            tls: SslStream::new(tls, wire)?,
            naming,
            is_hungry: false,
            end: None,
            in_flight: 0,
        }))
    }

    fn read_once(&mut self, room: &mut [u8]) -> io::Result<usize> {
        if let Some((kind, cause)) = &self.end {
            return Err(io::Error::new(*kind, cause.clone()));
        }
        let outcome = self.tls.ssl_read(room).map_err(|error| self.explain(error));
        self.is_hungry = outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
        outcome
    }

    /// Turns OpenSSL's error into the system's kind, and notes one that is final.
    fn explain(&mut self, error: ssl::Error) -> io::Error {
        let verdict = self.tls.ssl().verify_result();
        let (kind, cause) = match (error.code(), error.into_io_error()) {
            _ if self.tls.get_ref().last_read == LastRead::End => (ErrorKind::UnexpectedEof, CLOSED.into()),
            (ErrorCode::WANT_READ | ErrorCode::WANT_WRITE, _) => return ErrorKind::WouldBlock.into(),
            (_, Ok(error)) => (error.kind(), error.to_string()),
            (_, Err(error)) => match error.ssl_error() {
                None => (ErrorKind::UnexpectedEof, CLOSED.into()),
                Some(_) if verdict != X509VerifyResult::OK => {
                    (ErrorKind::InvalidData, format!("its certificate is refused: {verdict}"))
                }
                Some(errors) => (ErrorKind::InvalidData, reason(errors).into()),
            },
        };
        if kind == ErrorKind::InvalidData {
            self.say_last_words();
            _ = self.socket().shutdown(Shutdown::Both);
        }
        self.end = Some((kind, cause.clone()));
        io::Error::new(kind, cause)
    }

    /// Sends a closing alert, if the socket takes it at once.
    fn say_last_words(&mut self) {
        if self.socket().set_nonblocking(true).is_ok() {
            _ = self.flush();
        }
    }
}

impl SecureStream for Secured {
    fn socket(&self) -> &TcpStream {
        &self.tls.get_ref().socket
    }

    fn shake_hands(&mut self) -> io::Result<()> {
        self.tls.do_handshake().map_err(|error| self.explain(error))?;
        self.flush()
    }

    fn read_ready(&mut self, room: &mut [u8]) -> io::Result<usize> {
        let wire = self.tls.get_mut();
        (wire.reads_left, wire.last_read) = (Some(MAX_READS), LastRead::Full);
        let mut filled = 0;
        while filled < room.len() {
            match self.read_once(&mut room[filled..]) {
                Ok(count) => filled += count,
                // The next call meets it again.
                Err(_) if filled > 0 => break,
                // Half a record has come, and the end of the input may lie behind it.
                Err(_) if self.is_hungry && self.tls.get_ref().last_read != LastRead::Blocked => {
                    return Err(ErrorKind::Interrupted.into());
                }
                Err(error) => return Err(error),
            }
        }
        Ok(filled)
    }

    fn has_more(&self) -> bool {
        !self.is_hungry || self.tls.get_ref().last_read == LastRead::Full
    }

    fn certified_names(&self) -> Vec<Vec<u8>> {
        let Some(certificate) = self.tls.ssl().peer_certificate() else { return Vec::new() };
        match self.naming {
            Naming::CommonName => {
                let name = certificate.subject_name().entries_by_nid(Nid::COMMONNAME).next();
                Vec::from_iter(name.and_then(|name| name.data().to_string().ok()).map(Vec::from))
            }
            Naming::Uri => {
                let names = certificate.subject_alt_names();
                names.iter().flatten().filter_map(|name| name.uri()).map(Vec::from).collect()
            }
            Naming::None => Vec::new(),
        }
    }
}

/// For a socket that blocks. An end without an alert is an end too, since all that is sent says how long it is.
impl Read for Secured {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        match self.read_once(room) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(0),
            other => other,
        }
    }
}

impl Write for Secured {
    /// What a call does not report as written, the next must offer again.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut written = 0;
        while written < bytes.len() {
            if self.in_flight == 0 {
                let part = &bytes[written..bytes.len().min(written + MAX_IN_FLIGHT)];
                self.in_flight = self.tls.ssl_write(part).or(Err(ErrorKind::BrokenPipe))?;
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
        self.tls.get_mut().send()
    }
}

impl Drop for Secured {
    fn drop(&mut self) {
        if self.tls.ssl().is_init_finished() && self.tls.shutdown().is_ok() {
            self.say_last_words();
        }
    }
}

impl Wire {
    fn send(&mut self) -> io::Result<()> {
        while !self.unsent.is_empty() {
            match self.socket.write(&self.unsent) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(count) => _ = self.unsent.drain(..count),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        self.unsent = Vec::new();
        Ok(())
    }
}

impl Read for Wire {
    /// The end of the input is passed on as a reason to wait, for OpenSSL would send no more replies after it.
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        match &mut self.reads_left {
            // In a handshake, the other end answers what is still here.
            None => self.send()?,
            Some(left @ 1..) if self.last_read == LastRead::Full => *left -= 1,
            Some(_) => return Err(ErrorKind::WouldBlock.into()),
        }
        loop {
            let outcome = self.socket.read(room);
            self.last_read = match &outcome {
                Ok(0) => LastRead::End,
                Ok(count) if *count < room.len() => LastRead::Short,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) if error.kind() == ErrorKind::WouldBlock => LastRead::Blocked,
                _ => LastRead::Full,
            };
            return if self.last_read == LastRead::End { Err(ErrorKind::WouldBlock.into()) } else { outcome };
        }
    }
}

impl Write for Wire {
    fn write(&mut self, records: &[u8]) -> io::Result<usize> {
        if self.unsent.len() > MAX_UNSENT {
            return Err(io::Error::other("it reads nothing"));
        }
        self.unsent.write(records)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use openssl::ssl::{SslContextBuilder, SslMethod, SslVersion};

    use super::*;

    #[test]
    #[ignore = "takes half a minute"]
    fn a_connection_of_tls_1_2_outlasts_millions_of_records() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let sockets =
            [TcpStream::connect(listener.local_addr().unwrap()).unwrap(), listener.accept().unwrap().0];
        let mut context = SslContextBuilder::new(SslMethod::tls()).unwrap();
        context.set_max_proto_version(Some(SslVersion::TLS1_2)).unwrap();
        context.set_cipher_list("ADH-AES128-GCM-SHA256:@SECLEVEL=0").unwrap();
        context.set_read_ahead(true);
        crate::tls::ffi::choose_dh_parameters(&mut context);
        let context = context.build();
        const RECORDS: u64 = (1 << 24) + 1000;
        std::thread::scope(|scope| {
            for (socket, is_server) in sockets.into_iter().zip([false, true]) {
                let mut tls = Ssl::new(&context).unwrap();
                if is_server {
                    tls.set_accept_state()
                } else {
                    tls.set_connect_state()
                }
                let mut end = Secured::new(socket, tls, Naming::None).unwrap();
                scope.spawn(move || {
                    end.shake_hands().unwrap();
                    if !is_server {
                        return assert_eq!(io::copy(&mut end, &mut io::sink()).unwrap(), RECORDS);
                    }
                    for left in (0..RECORDS).rev() {
                        end.tls.ssl_write(b"x").unwrap();
                        if left % 1024 == 0 {
                            end.flush().unwrap();
                        }
                    }
                });
            }
        });
    }
}
