//! Data rewritten as the commands that rebuild it, for an append-only file whose base is no snapshot.

use std::io::{self, Write};

use crate::codec::Record;
use crate::command::CommandTable;
use crate::object::ValueRef;
use crate::time::Millis;

/// A command adds at most this many members, so that a replay never holds much of a value twice.
const MAX_BATCH: usize = 64;

/// A piece of a server's data.
#[derive(Clone, Copy)]
pub enum Piece<'a> {
    /// A key and its value, or some more of the members of its collection.
    Value(&'a [u8], ValueRef<'a>),
    /// A key and the length of its string, whose bytes follow what [`Rewriter::command_up_to`] writes.
    LongString(&'a [u8], usize),
    /// A key and its value, as `DUMP` would give it.
    Payload(&'a [u8], &'a [u8]),
    /// A key, whose value has been rewritten, and its deadline.
    Deadline(&'a [u8], Millis),
    /// What a module keeps besides keys.
    Record(&'a Record),
}

/// Where a module writes the commands for a [`Piece`].
pub struct Rewriter<'a>(pub(crate) &'a mut dyn Write);

impl Rewriter<'_> {
    /// Writes one command.
    pub fn command(&mut self, words: &[&[u8]]) -> io::Result<()> {
        self.begin(words.len())?;
        self.words(words)
    }

    /// Writes a command but for the `len` bytes of its last word.
    pub fn command_up_to(&mut self, words: &[&[u8]], len: usize) -> io::Result<()> {
        self.begin(words.len() + 1)?;
        self.words(words)?;
        write!(self.0, "${len}\r\n")
    }

    /// Ends such a command, after those bytes.
    pub(crate) fn end_command(&mut self) -> io::Result<()> {
        self.0.write_all(b"\r\n")
    }

    /// Gives a function to call with each of `len` members. It spreads them over commands that start with `head`.
    pub fn members<const WORDS: usize>(
        &mut self,
        head: [&[u8]; 2],
        len: usize,
    ) -> impl FnMut([&[u8]; WORDS]) -> io::Result<()> {
        let mut done = 0;
        move |member| {
            if done % MAX_BATCH == 0 {
                self.begin(head.len() + WORDS * MAX_BATCH.min(len - done))?;
                self.words(&head)?;
            }
            done += 1;
            self.words(&member)
        }
    }

    /// Asks the module that owns the piece to write its commands.
    pub(crate) fn piece(&mut self, modules: &[&dyn CommandTable], piece: Piece<'_>) -> io::Result<()> {
        let outcome = modules.iter().find_map(|module| module.rewrite_aof(piece, self));
        outcome.unwrap_or_else(|| Err(io::Error::other("no command can rebuild some of the data")))
    }

    fn begin(&mut self, words: usize) -> io::Result<()> {
        write!(self.0, "*{words}\r\n")
    }

    fn words(&mut self, words: &[&[u8]]) -> io::Result<()> {
        words.iter().try_for_each(|word| {
            write!(self.0, "${}\r\n", word.len())?;
            self.0.write_all(word)?;
            self.0.write_all(b"\r\n")
        })
    }
}
