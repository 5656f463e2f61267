//! A client's unrun input.
//!
//! Clients take turns with one large read buffer. What is left when a client's turn ends, usually nothing,
//! is copied to a buffer of just that size. Only a client in the middle of a large command, or with a long
//! backlog, keeps a large buffer, and that grows only as bytes arrive.

use std::io::{self, Read};

use crate::protocol::Parser;

/// The least room offered to a read.
const READ_SIZE: usize = 64 * 1024;
/// Up to this many leftover bytes are copied out, so that the large buffer can serve the next client.
const MAX_LEFTOVER: usize = 16 * 1024;
/// A buffer that has grown past this is freed and not passed on.
const MAX_SHARED: usize = 1 << 20;

/// The bytes that a client has sent, and that have yet to run.
#[derive(Default)]
pub struct Input {
    /// Initialised throughout. `start..end` is the input.
    bytes: Vec<u8>,
    start: usize,
    end: usize,
    pub(crate) parser: Parser,
    /// The size of the input that [`lend`](Self::lend) has moved out.
    lent: Option<(usize, usize)>,
}

impl Input {
    /// The bytes that wait to be run, and the parser that has looked at them.
    #[inline]
    pub(crate) fn pending(&mut self) -> (&[u8], &mut Parser) {
        (&self.bytes[self.start..self.end], &mut self.parser)
    }

    /// Those bytes.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[self.start..self.end]
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.end - self.start
    }

    /// Whether they are just these.
    #[inline]
    pub(crate) fn is(&self, bytes: &[u8]) -> bool {
        self.len() == bytes.len() && (bytes.is_empty() || self.bytes() == bytes)
    }

    /// Drops the first `count` of them.
    #[inline]
    pub fn consume(&mut self, count: usize) {
        self.start += count;
    }

    pub(super) fn size(&self) -> (usize, usize) {
        self.lent.unwrap_or((self.len(), self.bytes.len()))
    }

    /// Moves the input out, so that commands can borrow their arguments from it and still reach the client.
    #[inline]
    pub(crate) fn lend(&mut self) -> Self {
        std::mem::replace(self, Self { lent: Some(self.size()), ..Self::default() })
    }

    /// An input that starts with bytes that have been read already.
    pub(crate) fn of(bytes: Vec<u8>) -> Self {
        Self { end: bytes.len(), bytes, ..Self::default() }
    }

    /// Reads once. Returns the number of bytes, and whether they filled the room, so that more may wait.
    pub(crate) fn read_from(
        &mut self,
        source: &mut impl Read,
        shared: &mut Vec<u8>,
    ) -> io::Result<(usize, bool)> {
        if self.bytes.len() - self.end < READ_SIZE {
            self.make_room(shared);
        }
        // A command that has already proved large may take larger steps.
        let room = (self.bytes.len() - self.end).min(self.len().max(READ_SIZE));
        let count = source.read(&mut self.bytes[self.end..][..room])?;
        self.end += count;
        Ok((count, count == room))
    }

    /// Adds bytes that an I/O thread has read.
    pub(crate) fn append(&mut self, mut bytes: &[u8], shared: &mut Vec<u8>) {
        while !bytes.is_empty() {
            _ = self.read_from(&mut bytes, shared);
        }
    }

    /// Whether a whole read has been added to the `before` bytes that waited, and the shared buffer may yet hold all.
    pub(crate) fn is_amid_large_command(&self, before: usize) -> bool {
        (before + READ_SIZE..MAX_SHARED).contains(&self.len())
    }

    /// Ends the client's turn with the large buffer, unless it needs it.
    pub(crate) fn release(&mut self, shared: &mut Vec<u8>) {
        if self.len() <= MAX_LEFTOVER && self.bytes.len() > self.len() {
            let leftover = self.bytes[self.start..self.end].to_vec();
            (self.start, self.end) = (0, leftover.len());
            let buffer = std::mem::replace(&mut self.bytes, leftover);
            if (shared.len()..=MAX_SHARED).contains(&buffer.len()) {
                *shared = buffer;
            }
        }
    }

    fn make_room(&mut self, shared: &mut Vec<u8>) {
        let (input, needed) = (self.start..self.end, self.len() + READ_SIZE);
        if self.bytes.len() < needed.min(shared.len()) && input.len() <= shared.len() {
            shared[..input.len()].copy_from_slice(&self.bytes[input.clone()]);
            self.bytes = std::mem::take(shared);
            (self.start, self.end) = (0, input.len());
        } else if self.start >= input.len() {
            // Moving the input costs no more than running what came before it did.
            self.bytes.copy_within(input.clone(), 0);
            (self.start, self.end) = (0, input.len());
        }
        if self.bytes.len() < self.end + READ_SIZE {
            self.bytes.resize(self.end + (self.end / 8).max(READ_SIZE + MAX_LEFTOVER), 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_come_out_as_they_went_in_and_an_idle_client_keeps_no_buffer() {
        let mut rng = fastrand::Rng::with_seed(1);
        let stream: Vec<u8> = (0..3_000_000).map(|_| rng.u8(..)).collect();
        let (mut input, mut shared, mut read, mut consumed) = (Input::default(), Vec::new(), 0, 0);
        while consumed < stream.len() {
            let arrived = stream.len().min(read + rng.usize(..100_000));
            read += input.read_from(&mut &stream[read..arrived], &mut shared).unwrap().0;
            assert_eq!(input.pending().0, &stream[consumed..read]);
            let count = [0, 0, input.len(), input.len().saturating_sub(9), input.len() / 2][rng.usize(..5)];
            input.consume(count);
            consumed += count;
            input.release(&mut shared);
        }
        assert_eq!(input.size(), (0, 0));
    }
}
