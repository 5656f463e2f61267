//! Keys in the format of a file: RDB, or the commands that rebuild them.

use std::io::{self, Write};
use std::sync::Arc;

use super::Preamble;
use crate::codec::{Encoder, LongString};
use crate::command::{Piece, Rewriter};
use crate::keyspace::{Batch, Heading, SavedKey};
use crate::object::{self, Kind};
use crate::time::Millis;

/// A run of keys, which selects each one's database as needed.
pub(super) struct Keys<'a, W: Write> {
    pub(super) encoder: Encoder<W>,
    database: Option<usize>,
    preamble: &'a Preamble,
}

/// A key whose value is being written in parts.
pub(super) struct OpenKey {
    pub(super) heading: Arc<Heading>,
    body: Body,
}

/// Where the encoded parts of a value go.
enum Body {
    File,
    String(LongString),
    /// Into the payload for a command, which has to state its length.
    Payload(Encoder<Vec<u8>>),
}

impl<'a, W: Write> Keys<'a, W> {
    pub(super) fn new(out: W, preamble: &'a Preamble) -> Self {
        Self { encoder: Encoder::new(out, preamble.compress, preamble.dialect), database: None, preamble }
    }

    /// Has the next key select its database, whatever came before it.
    pub(super) fn forget_database(&mut self) {
        self.database = None;
    }

    /// Writes the keys that a batch holds whole.
    pub(super) fn write(&mut self, batch: &Batch) -> io::Result<()> {
        batch.try_for_each(&self.preamble.limits, |SavedKey { database, key, deadline, value, clock }| {
            self.select(database)?;
            if self.writes_commands() {
                self.rewrite(Piece::Value(key, value))?;
                return self.rewrite_deadline(key, deadline);
            }
            self.encoder.key(key, deadline, self.usage(clock), value)
        })
    }

    /// Writes a key up to the first part of its value.
    pub(super) fn open(&mut self, heading: Arc<Heading>) -> io::Result<OpenKey> {
        let (key, kind, len) = (&heading.key[..], heading.outline.kind, heading.outline.len);
        self.select(heading.database)?;
        if !self.writes_commands() {
            self.encoder.begin_key(
                key,
                heading.deadline,
                self.usage(heading.clock),
                kind,
                heading.outline.features,
            )?;
        }
        let body = match (self.writes_commands(), kind) {
            (false, Kind::String) => Body::String(LongString::begin(len, &mut self.encoder)?),
            (false, _) => self.encoder.begin_parts(&heading.outline).map(|()| Body::File)?,
            (true, Kind::String) => self.rewrite(Piece::LongString(key, len)).map(|()| Body::File)?,
            (true, Kind::Stream) => {
                let mut payload = Encoder::new(Vec::new(), self.preamble.compress, self.preamble.dialect);
                payload.layout(kind, heading.outline.features)?;
                payload.length(len)?;
                Body::Payload(payload)
            }
            (true, _) => Body::File,
        };
        Ok(OpenKey { heading, body })
    }

    /// Encodes a piece of a value. It depends on nothing before it, so it can be written elsewhere and added later.
    pub(super) fn write_piece(&mut self, heading: &Heading, piece: &object::Piece) -> io::Result<()> {
        if self.writes_commands()
            && let Some(members) = piece.to_collection(heading.outline.kind, &self.preamble.limits)
        {
            return self.rewrite(Piece::Value(&heading.key, members.as_ref()));
        }
        self.encoder.piece(&heading.outline, piece)
    }

    /// Adds the next piece of an open key's value.
    pub(super) fn add_piece(&mut self, key: &mut OpenKey, piece: &object::Piece) -> io::Result<()> {
        match (&mut key.body, piece) {
            (Body::Payload(payload), _) => payload.piece(&key.heading.outline, piece),
            (_, object::Piece::Bytes(bytes)) => self.add_encoded(key, bytes),
            _ => self.write_piece(&key.heading, piece),
        }
    }

    /// Adds some of what [`write_piece`](Self::write_piece) has written elsewhere.
    pub(super) fn add_encoded(&mut self, key: &mut OpenKey, bytes: &[u8]) -> io::Result<()> {
        match &mut key.body {
            Body::File => self.encoder.get_mut().write_all(bytes),
            Body::String(string) => string.write(bytes, &mut self.encoder),
            Body::Payload(payload) => payload.get_mut().write_all(bytes),
        }
    }

    /// Writes what follows the last part of a key's value.
    pub(super) fn close(&mut self, OpenKey { heading, body }: OpenKey) -> io::Result<()> {
        match (body, &heading.outline.stream) {
            (Body::Payload(mut payload), Some(summary)) => {
                payload.stream_summary(summary)?;
                self.rewrite(Piece::Payload(&heading.key, &payload.seal(heading.outline.features)))?;
            }
            (_, Some(summary)) => self.encoder.stream_summary(summary)?,
            _ if self.writes_commands() && heading.outline.kind == Kind::String => {
                Rewriter(self.encoder.get_mut()).end_command()?
            }
            _ => {}
        }
        if self.writes_commands() { self.rewrite_deadline(&heading.key, heading.deadline) } else { Ok(()) }
    }

    fn writes_commands(&self) -> bool {
        self.preamble.rewriting_modules.is_some()
    }

    fn usage(&self, clock: u32) -> Option<object::Usage> {
        self.preamble.tracker.as_ref().map(|tracker| tracker.usage(clock))
    }

    #[inline]
    fn select(&mut self, database: usize) -> io::Result<()> {
        if self.database.replace(database) == Some(database) {
            Ok(())
        } else if self.writes_commands() {
            Rewriter(self.encoder.get_mut()).command(&[b"SELECT", database.to_string().as_bytes()])
        } else {
            self.encoder.select(database)
        }
    }

    fn rewrite(&mut self, piece: Piece<'_>) -> io::Result<()> {
        Rewriter(self.encoder.get_mut())
            .piece(self.preamble.rewriting_modules.as_deref().unwrap_or_default(), piece)
    }

    fn rewrite_deadline(&mut self, key: &[u8], deadline: Option<Millis>) -> io::Result<()> {
        deadline.map_or(Ok(()), |deadline| self.rewrite(Piece::Deadline(key, deadline)))
    }
}
