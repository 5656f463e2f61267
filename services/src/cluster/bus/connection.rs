//! One link's socket: connecting, the TLS handshake, and packets in and out. Nothing here blocks.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use tenon_cluster::packet::{self, Packet};
use tenon_cluster::{Host, LinkId};
use tenon_core::transport::SecureStream;

use super::{Backlog, Environment, Event};

/// How many packets one write takes at most.
const PACKETS_PER_WRITE: usize = 64;

/// An emptied input buffer keeps no more room than this.
const KEPT_INPUT: usize = 8 << 10;

#[derive(Default)]
enum Stage {
    #[default]
    Resolving,
    Connecting(TcpStream),
    Securing(Box<dyn SecureStream>),
    Plain(TcpStream),
    Secure(Box<dyn SecureStream>),
}

pub(super) struct Connection {
    stage: Stage,
    /// The host that was dialled, unless the other end has opened the link.
    dialled: Option<Host>,
    /// The other end, for the log.
    pub(super) peer: String,
    /// The socket may have bytes that no further event will announce.
    is_readable: bool,
    /// The start of a packet. It grows with what arrives, and not by the length that is claimed.
    input: Vec<u8>,
    output: VecDeque<Arc<Vec<u8>>>,
    /// How much of the first of those has been sent.
    sent: usize,
    backlog: Backlog,
}

impl Connection {
    pub(super) fn new(backlog: Backlog, dialled: Option<Host>) -> Self {
        let (stage, input, output) = Default::default();
        let peer = dialled.unwrap_or_default().to_string();
        Self { stage, dialled, peer, is_readable: false, input, output, sent: 0, backlog }
    }

    pub(super) fn attach(&mut self, socket: TcpStream) {
        self.stage = Stage::Connecting(socket);
    }

    pub(super) fn note_event(&mut self) {
        self.is_readable = true;
    }

    pub(super) fn enqueue(&mut self, bytes: Arc<Vec<u8>>) {
        self.output.push_back(bytes);
    }

    /// Does what can be done, with at most one read. Returns whether there may be more to read.
    pub(super) fn advance(
        &mut self,
        link: LinkId,
        environment: &Environment,
        room: &mut [u8],
        report: impl Fn(Event),
    ) -> io::Result<bool> {
        if !self.is_open() {
            unless_blocked(self.open(environment))?;
            if !self.is_open() {
                return Ok(false);
            }
            report(Event::Connected(link));
        }
        unless_blocked(self.write())?;
        if self.is_readable {
            match self.read(room) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok(count) => self.input.extend_from_slice(&room[..count]),
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.is_readable = false,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
            let parsed =
                self.parse(environment.max_message, |packet| report(Event::Packet(link, packet.into())));
            parsed.map_err(|malformed| io::Error::new(ErrorKind::InvalidData, malformed))?;
        }
        Ok(self.is_readable)
    }

    fn is_open(&self) -> bool {
        matches!(self.stage, Stage::Plain(_) | Stage::Secure(_))
    }

    fn open(&mut self, environment: &Environment) -> io::Result<()> {
        if let Stage::Connecting(socket) = &self.stage {
            socket.take_error()?.map_or(Ok(()), Err)?;
            self.peer = match socket.peer_addr() {
                Err(error) if error.kind() == ErrorKind::NotConnected && self.dialled.is_some() => {
                    return Ok(());
                }
                address => address?.to_string(),
            };
        }
        self.stage = match (std::mem::take(&mut self.stage), &environment.connector, self.dialled) {
            (Stage::Connecting(socket), None, _) => Stage::Plain(socket),
            (Stage::Connecting(socket), Some(connector), Some(host)) => {
                Stage::Securing(connector.secure(socket, &host)?)
            }
            (Stage::Connecting(socket), Some(connector), None) => Stage::Securing(connector.answer(socket)?),
            (stage, ..) => stage,
        };
        if let Stage::Securing(stream) = &mut self.stage {
            stream.shake_hands()?;
        }
        self.stage = match std::mem::take(&mut self.stage) {
            Stage::Securing(stream) => Stage::Secure(stream),
            stage => stage,
        };
        // The handshake may have read past its own end.
        self.is_readable = true;
        Ok(())
    }

    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        match &mut self.stage {
            Stage::Plain(socket) => socket.read(room),
            Stage::Secure(stream) => stream.read_ready(room),
            _ => Err(ErrorKind::WouldBlock.into()),
        }
    }

    fn write(&mut self) -> io::Result<()> {
        while let Some(first) = self.output.front() {
            let later = self.output.iter().take(PACKETS_PER_WRITE).skip(1).map(|bytes| &bytes[..]);
            let parts = Vec::from_iter([&first[self.sent..]].into_iter().chain(later).map(IoSlice::new));
            let count = match &mut self.stage {
                Stage::Plain(socket) => socket.write_vectored(&parts)?,
                Stage::Secure(stream) => stream.write(&parts[0])?,
                _ => return Ok(()),
            };
            self.backlog.fetch_sub(count, Relaxed);
            self.sent += count;
            while let Some(done) = self.output.pop_front_if(|bytes| bytes.len() <= self.sent) {
                self.sent -= done.len();
            }
        }
        Ok(())
    }

    fn parse(&mut self, max_message: usize, take: impl Fn(Packet)) -> Result<(), packet::Malformed> {
        let mut rest = &self.input[..];
        while let Some(prefix) = rest.first_chunk()
            && let Some(bytes) = rest.split_off(..packet::measure(prefix, max_message)?)
        {
            Packet::decode(bytes)?.map(&take);
        }
        self.input.drain(..self.input.len() - rest.len());
        if self.input.is_empty() {
            self.input.shrink_to(KEPT_INPUT);
        }
        Ok(())
    }
}

/// An event will say when to go on.
fn unless_blocked(outcome: io::Result<()>) -> io::Result<()> {
    outcome.or_else(|error| if error.kind() == ErrorKind::WouldBlock { Ok(()) } else { Err(error) })
}
