//! A client's socket, on the main thread or on another.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice, Read};

use crate::client::{Client, ClientId};
use crate::server::stream::Stream;
use crate::server::threads::{Lease, Threads};

/// The most that is written to a client at once.
const MAX_WRITE: usize = 1 << 20;

pub(super) struct Socket {
    pub(super) place: Place,
    /// What an I/O thread has read while the client could not run. It comes before anything else.
    pub(super) unread: Option<VecDeque<u8>>,
}

pub(super) enum Place {
    Here(Stream),
    Lent(Lease),
}

impl Socket {
    /// The number of the thread that has it. The main thread's is zero.
    #[inline]
    pub(super) fn thread(&self) -> usize {
        if let Place::Lent(lease) = &self.place { lease.thread.into() } else { 0 }
    }

    #[inline]
    pub(super) fn lease_mut(&mut self) -> Option<&mut Lease> {
        if let Place::Lent(lease) = &mut self.place { Some(lease) } else { None }
    }

    /// Brings its client up to date with what an I/O thread has said. That can't be done while the client runs.
    #[inline]
    pub(super) fn inform(&self, client: &mut Client) {
        client.read_ahead = self.unread.as_ref().map_or(0, VecDeque::capacity);
        client.backlog = 0;
        if let Place::Lent(lease) = &self.place {
            client.backlog = lease.backlog;
            if lease.is_over {
                client.close_now();
            }
        }
    }

    /// Gives it to the thread of this number. No poll may be watching it.
    pub(super) fn lend(&mut self, threads: &mut Threads, thread: u16, id: ClientId) {
        if let Place::Here(stream) = std::mem::replace(&mut self.place, Place::Lent(Lease::new(thread))) {
            threads.lend(thread, id, stream);
        }
    }

    /// Whether there may be input that no event will announce, although the last read did not fill its room.
    #[inline]
    pub(super) fn has_more(&self) -> bool {
        self.unread.is_some() || matches!(&self.place, Place::Here(stream) if stream.has_more())
    }

    /// What a call does not report as written, the next must offer again.
    #[inline]
    pub(super) fn write(&mut self, threads: &mut Threads, id: ClientId, bytes: &[u8]) -> io::Result<usize> {
        let bytes = &bytes[..bytes.len().min(MAX_WRITE)];
        match &mut self.place {
            Place::Here(stream) => stream.write(bytes),
            Place::Lent(lease) => {
                let bytes = &bytes[..bytes.len().min(threads.window(lease))];
                let is_taken = threads.write(lease, id, &[IoSlice::new(bytes)]);
                if is_taken { Ok(bytes.len()) } else { Err(ErrorKind::WouldBlock.into()) }
            }
        }
    }

    /// Writes what can be written of `parts` at once. The rest is left to [`write`](Self::write), which also finds any
    /// error.
    pub(super) fn offer(&mut self, threads: &mut Threads, id: ClientId, parts: &[IoSlice<'_>]) -> usize {
        match &mut self.place {
            Place::Here(stream) => stream.offer(parts),
            Place::Lent(lease) => {
                if threads.write(lease, id, parts) {
                    parts.iter().map(|part| part.len()).sum()
                } else {
                    0
                }
            }
        }
    }
}

impl Read for Socket {
    #[inline]
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        if let Some(unread) = &mut self.unread {
            if !unread.is_empty() {
                return unread.read(room);
            }
            self.unread = None;
        }
        match &mut self.place {
            Place::Here(stream) => stream.read(room),
            Place::Lent(lease) if lease.has_ended => Ok(0),
            Place::Lent(_) => Err(ErrorKind::WouldBlock.into()),
        }
    }
}
