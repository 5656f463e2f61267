//! What an I/O thread tells the main thread.

use std::io::{self, Read};
use std::ops::Range;

use super::orders::Lexicon;
use super::queue::Batch;
use crate::client::ClientId;
use crate::command::dispatch::prepared::Prepared;
use crate::server::stream::Stream;

const READ_SIZE: usize = 128 << 10;
/// A batch takes no further read once it has this many bytes, or this many reads.
const MAX_BYTES: usize = 256 << 10;
const MAX_ARRIVALS: usize = 512;
/// The start of a longer command is not kept for the next read.
const MAX_TAIL: usize = 16 << 10;

/// A batch of input, and what has become of sockets. The events count as later than all the input.
#[derive(Default)]
pub(in crate::server) struct Report {
    pub(in crate::server) requests: Requests,
    pub(in crate::server) events: Vec<(ClientId, Event)>,
}

pub(in crate::server) enum Event {
    /// This many bytes now wait for room in the socket.
    Backlog(usize),
    Confirmed,
    /// A write has failed, or the last has been made.
    Over,
    Returned(Stream),
}

/// What a thread has read from its clients, and the commands in that.
#[derive(Default)]
pub(in crate::server) struct Requests {
    pub(in crate::server) arrivals: Vec<Arrival>,
    /// Initialised throughout. The arrivals follow each other from its start.
    pub(in crate::server) bytes: Vec<u8>,
    pub(in crate::server) commands: Prepared,
    /// That of the lexicon by which the first commands were looked up. Any others were by the same or a later one.
    pub(in crate::server) edition: u64,
}

/// One read from one client.
///
/// A read may end amid a command. That *tail* goes to the main thread like all input, but the thread keeps a copy, and
/// parses the next read as if it began with that. It can only guess where commands start, as after an inline or a large
/// one. So its commands count only if the client's unrun input is just the tail: then the guess was right.
pub(in crate::server) struct Arrival {
    pub(in crate::server) id: ClientId,
    /// Where the copy of the last tail begins. It ends where `bytes` starts.
    pub(in crate::server) tail: usize,
    pub(in crate::server) bytes: Range<usize>,
    pub(in crate::server) commands: Range<usize>,
    /// The client has finished sending, though more of that may follow.
    pub(in crate::server) hung_up: bool,
    /// No more follows.
    pub(in crate::server) is_last: bool,
}

impl Requests {
    pub(super) fn has_room(&self) -> bool {
        self.len() < MAX_BYTES && self.arrivals.len() < MAX_ARRIVALS && self.commands.has_room()
    }

    fn len(&self) -> usize {
        self.arrivals.last().map_or(0, |last| last.bytes.end)
    }

    /// An arrival of no bytes.
    pub(super) fn nothing(&self, id: ClientId) -> Arrival {
        let end = self.len();
        Arrival { id, tail: end, bytes: end..end, commands: 0..0, hung_up: false, is_last: false }
    }

    /// Reads once, prepares the commands, and replaces `tail`. Returns the arrival, which is yet to be listed, and
    /// whether it filled its room.
    pub(super) fn read(
        &mut self,
        id: ClientId,
        stream: &mut Stream,
        tail: &mut Vec<u8>,
        lexicon: &Lexicon,
    ) -> io::Result<(Arrival, bool)> {
        let (start, first_command) = (self.len(), self.commands.len());
        let fresh = start + tail.len();
        if self.bytes.len() < fresh + READ_SIZE {
            self.bytes.resize((fresh + READ_SIZE).next_multiple_of(MAX_TAIL), 0);
        }
        let end = match stream.read(&mut self.bytes[fresh..][..READ_SIZE])? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => fresh + count,
        };
        self.bytes[start..fresh].copy_from_slice(tail);
        if first_command == 0 {
            self.edition = lexicon.edition;
        }
        match self.commands.add(&lexicon.registry, lexicon.seed, &self.bytes[..end], start) {
            Some(incomplete) if end - incomplete <= MAX_TAIL => self.bytes[incomplete..end].clone_into(tail),
            _ => *tail = Vec::new(),
        }
        let commands = first_command..self.commands.len();
        let arrival =
            Arrival { id, tail: start, bytes: fresh..end, commands, hung_up: false, is_last: false };
        Ok((arrival, end - fresh == READ_SIZE))
    }
}

impl Batch for Report {
    fn is_empty(&self) -> bool {
        self.requests.arrivals.is_empty() && self.events.is_empty()
    }

    fn clear(&mut self) {
        self.requests.arrivals.clear();
        self.requests.commands.clear();
        self.events.clear();
    }
}
