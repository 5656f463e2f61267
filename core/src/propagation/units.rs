//! Commands in the framing of an append-only file or a replication stream.

use std::alloc::{Layout, handle_alloc_error};

use crate::protocol::Reply;

/// A buffer that a huge command has blown up past this is not kept.
const MAX_KEPT: usize = 4 << 20;
const MULTI: &[u8] = b"*1\r\n$5\r\nMULTI\r\n";
const EXEC: &[u8] = b"*1\r\n$4\r\nEXEC\r\n";

/// Finished units that have yet to be taken, and then the open one.
#[derive(Default)]
pub(super) struct Units {
    bytes: Reply,
    /// The database that the commands so far leave selected.
    pub(super) database: Option<usize>,
    open_at: usize,
    open_commands: usize,
    /// How many of those are expiries, each of which is sound without the others.
    open_expiries: usize,
}

impl Units {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.bytes.unsent().len()
    }

    #[inline]
    pub(super) fn has_open_unit(&self) -> bool {
        self.open_commands > 0
    }

    /// Adds a command to the open unit. It has no `database` if it concerns none.
    #[inline]
    pub(super) fn append<'a>(
        &mut self,
        database: Option<usize>,
        words: impl ExactSizeIterator<Item = &'a [u8]>,
    ) {
        if !self.has_open_unit() {
            self.open_at = self.bytes.mark();
        }
        self.open_commands += 1;
        if let Some(database) = database.filter(|&database| self.database.replace(database) != Some(database))
        {
            self.bytes.array(2).add("SELECT").add(itoa::Buffer::new().format(database));
        }
        _ = self.bytes.send_all(words);
    }

    pub(super) fn append_expiry(&mut self, database: usize, words: &[&[u8]]) {
        self.append(Some(database), words.iter().copied());
        self.open_expiries += 1;
    }

    /// Adds a line that is no command. No unit may be open.
    pub(super) fn annotate(&mut self, name: &str, value: &str) {
        self.bytes.encoded(format!("#{name}:{value}\r\n").as_bytes());
    }

    #[inline(always)]
    pub(super) fn end_unit(&mut self) {
        let commands = std::mem::take(&mut self.open_commands);
        if commands > std::mem::take(&mut self.open_expiries).max(1) {
            self.bytes.insert(self.open_at, MULTI);
            self.bytes.encoded(EXEC);
        }
    }

    /// Gives `take` the finished units, unless there are none. Returns whether it did.
    #[inline]
    pub(super) fn drain(&mut self, take: impl FnOnce(&[u8])) -> bool {
        if self.bytes.has_overflowed() {
            // A word is missing for lack of memory. Stopping here, as any failed allocation does, keeps the outlets
            // sound.
            handle_alloc_error(Layout::for_value(self.bytes.unsent()));
        }
        let open = if self.has_open_unit() { self.bytes.mark() - self.open_at } else { 0 };
        let finished = self.len() - open;
        if finished > 0 {
            take(&self.bytes.unsent()[..finished]);
            self.bytes.advance(finished);
            self.open_at = self.bytes.mark() - open;
            if open == 0 && self.bytes.capacity() > MAX_KEPT {
                self.bytes = Reply::default();
            }
        }
        finished > 0
    }
}
