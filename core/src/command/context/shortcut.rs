//! Sending a long string from the keyspace to the socket, without a copy in the output buffer.

use std::hint::cold_path;
use std::io::IoSlice;
use std::ops::RangeInclusive;

use crate::client::{Answering, Class};
use crate::command::Context;
use crate::keyspace::Key;
use crate::protocol::Result;

/// Copying a shorter string costs less than a write of its own. A longer one would not fit in the socket.
const WORTH_A_WRITE: RangeInclusive<usize> = 64 << 10..=1 << 20;

impl Context<'_> {
    /// Replies with a key's string, or null. That must be the handler's whole reply and its last act, since a long
    /// string may be sent at once.
    #[inline(always)]
    pub fn send_string(&mut self, key: Key<'_>) -> Result {
        let is_nested = self.is_nested();
        let found = self.db.string(key)?;
        let Some(string) = found.filter(|string| WORTH_A_WRITE.contains(&string.len())) else {
            return self.reply.send(found);
        };
        cold_path();
        // Nothing may be owed before it, and nothing that the buffer is there for may concern it.
        let is_clear = !is_nested
            && self.reply.unsent().is_empty()
            && (self.client.class, self.client.answering) == (Class::Normal, Answering::On)
            && !(1..=2 * string.len()).contains(&self.reply.limit())
            && self.server.propagation.is_released();
        if !is_clear {
            return self.reply.send(string);
        }
        let mut digits = itoa::Buffer::new();
        let parts = [b"$", digits.format(string.len()).as_bytes(), b"\r\n", string, b"\r\n"];
        let mut parts = &mut parts.map(IoSlice::new)[..];
        let sent = self.host.offer(self.server, self.client.id, parts);
        self.frame.yield_at_byte = self.frame.yield_at_byte.saturating_sub(sent);
        (self.frame.sent_early, self.frame.large_from) = (sent, 0);
        self.client.traffic.bytes_out += sent as u64;
        IoSlice::advance_slices(&mut parts, sent);
        parts.iter().for_each(|rest| self.reply.encoded(rest));
        // A command's time does not include sending its reply.
        self.frame.lap = self.server.clock.ticks();
        Ok(())
    }
}
