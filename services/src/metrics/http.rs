//! One request and its answer, after which the connection is closed.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};

use tenon_core::time::WorkTimer;

use super::{PATIENCE, Source, page};

const MAX_REQUEST: usize = 8192;
const MAX_HEADERS: usize = 64;

const OK: &str = "200 OK";
const UNAVAILABLE: &str = "503 Service Unavailable";

pub(super) fn serve(socket: &TcpStream, source: &Source) -> io::Result<()> {
    socket.set_nonblocking(false)?;
    let (mut room, mut filled, mut input) = ([0; MAX_REQUEST], 0, Timed::new(socket));
    let ((status, body), sends_body) = loop {
        match input.read(&mut room[filled..])? {
            0 => return Ok(()),
            count => filled += count,
        }
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        match (
            request.parse(&room[..filled]).map(|status| status.is_complete()),
            request.method,
            request.path,
        ) {
            (Ok(true), Some(method @ ("GET" | "HEAD")), Some(path)) => {
                break (answer(path, source), method == "GET");
            }
            (Ok(true), ..) => break (("405 Method Not Allowed", "Use GET.\n".into()), true),
            (Ok(false), ..) if filled < MAX_REQUEST => {}
            (Ok(false) | Err(httparse::Error::TooManyHeaders), ..) => {
                break (("431 Request Header Fields Too Large", "The request is too large.\n".into()), true);
            }
            (Err(_), ..) => break (("400 Bad Request", "This port speaks HTTP.\n".into()), true),
        }
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: {}\r\n\
         Allow: GET, HEAD\r\nX-Content-Type-Options: nosniff\r\nConnection: close\r\n\r\n",
        body.len()
    );
    let mut output = Timed::new(socket);
    output.write_all((head + if sends_body { &body } else { "" }).as_bytes())?;
    // Closing with input unread would reset the connection, and could cost the answer.
    socket.shutdown(Shutdown::Write)?;
    io::copy(&mut output.take(8 * MAX_REQUEST as u64), &mut io::sink()).map(drop)
}

fn answer(target: &str, source: &Source) -> (&'static str, String) {
    let local =
        target.strip_prefix("http://").and_then(|rest| Some(&rest[rest.find('/')?..])).unwrap_or(target);
    let (status, text) = match local.split('?').next() {
        // The event loop has accepted this connection, and so it turns.
        Some("/healthz") => (OK, "ok"),
        Some(path @ ("/metrics" | "/readyz")) => match source.sample() {
            None => (UNAVAILABLE, "a long command is running"),
            Some(sample) if path == "/metrics" => return (OK, page::render(&sample)),
            Some(sample) if sample.field("loading") == Some("1") => (UNAVAILABLE, "loading the data"),
            Some(sample) if sample.field("master_link_status") == Some("down") => {
                (UNAVAILABLE, "the link to the primary is down")
            }
            Some(_) => (OK, "ok"),
        },
        _ => ("404 Not Found", "There are /metrics, /healthz and /readyz."),
    };
    (status, format!("{text}\n"))
}

/// A socket whose reads and writes together may take [`PATIENCE`].
struct Timed<'a>(&'a TcpStream, WorkTimer);

impl<'a> Timed<'a> {
    fn new(socket: &'a TcpStream) -> Self {
        Self(socket, WorkTimer::start())
    }

    fn socket(&self) -> io::Result<&'a TcpStream> {
        let left = Some(PATIENCE.checked_sub(self.1.elapsed()).ok_or(ErrorKind::TimedOut)?);
        self.0.set_read_timeout(left).and(self.0.set_write_timeout(left)).and(Ok(self.0))
    }
}

impl Read for Timed<'_> {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        self.socket()?.read(room)
    }
}

impl Write for Timed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.socket()?.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
