//! A connection as its I/O thread has it.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};

use super::orders::{Ending, Lexicon};
use super::report::{Arrival, Requests};
use crate::client::ClientId;
use crate::server::stream::Stream;
use crate::time::Micros;

pub(super) struct Socket {
    pub(super) id: ClientId,
    pub(super) stream: Stream,
    /// It may have bytes, or its end, to read.
    pub(super) readable: bool,
    /// The peer has finished sending.
    pub(super) hung_up: bool,
    pub(super) is_paused: bool,
    /// It is on the ready list.
    listed: bool,
    /// When it was last read.
    pub(super) read_at: Micros,
    /// The incomplete command with which the last read ended.
    tail: Vec<u8>,
    /// What the socket had no room for.
    backlog: Vec<u8>,
    /// How much of that it has taken since.
    sent: usize,
    pub(super) ending: Option<Ending>,
}

impl Socket {
    pub(super) fn new(id: ClientId, stream: Stream) -> Self {
        Self {
            id,
            stream,
            // TLS may hold input that no event will announce.
            readable: true,
            hung_up: false,
            is_paused: false,
            listed: false,
            read_at: 0,
            tail: Vec::new(),
            backlog: Vec::new(),
            sent: 0,
            ending: None,
        }
    }

    pub(super) fn enlist(&mut self, ready: &mut VecDeque<ClientId>) {
        if !std::mem::replace(&mut self.listed, true) {
            ready.push_back(self.id);
        }
    }

    /// Takes it off the ready list, and reads once unless it is paused. Returns whether it should be read again.
    pub(super) fn read(&mut self, requests: &mut Requests, lexicon: &Lexicon) -> bool {
        self.listed = false;
        if self.is_paused || !self.readable {
            if self.hung_up {
                requests.arrivals.push(Arrival { hung_up: true, ..requests.nothing(self.id) });
            }
            return false;
        }
        match requests.read(self.id, &mut self.stream, &mut self.tail, lexicon) {
            Ok((arrival, filled)) => {
                self.readable = filled || self.hung_up || self.stream.has_more();
                requests.arrivals.push(Arrival { hung_up: self.hung_up, ..arrival });
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(_) => {
                self.readable = false;
                requests.arrivals.push(Arrival { hung_up: true, is_last: true, ..requests.nothing(self.id) });
            }
        }
        self.readable
    }

    /// The bytes that wait for room in the socket.
    pub(super) fn backlog(&self) -> usize {
        self.backlog.len() - self.sent
    }

    /// Sends bytes after those of the backlog, and adds to that what the socket does not take.
    pub(super) fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        let taken = if self.backlog.is_empty() { write_until_full(&mut self.stream, bytes)? } else { 0 };
        self.backlog.drain(..std::mem::take(&mut self.sent));
        self.backlog.extend_from_slice(&bytes[taken..]);
        Ok(())
    }

    /// Sends as much of the backlog as the socket takes.
    pub(super) fn write_backlog(&mut self) -> io::Result<()> {
        self.sent += write_until_full(&mut self.stream, &self.backlog[self.sent..])?;
        if self.sent == self.backlog.len() {
            (self.backlog, self.sent) = (Vec::new(), 0);
        }
        Ok(())
    }
}

fn write_until_full(stream: &mut Stream, bytes: &[u8]) -> io::Result<usize> {
    let mut written = 0;
    while written < bytes.len() {
        match stream.write(&bytes[written..]) {
            Ok(0) => return Err(ErrorKind::WriteZero.into()),
            Ok(count) => written += count,
            Err(error) if error.kind() == ErrorKind::WouldBlock => break,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(written)
}
