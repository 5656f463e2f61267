//! Replaying the commands of an append-only file.

use std::io::{self, Read, Take};

use super::{Source, Totals, tail};
use crate::codec::Damage;
use crate::command::{Context, Replayer, Skip};
use crate::config::storage::{self, OnReplayError};
use crate::disk::Stream;
use crate::keyspace::admin::{CompressValues, MoveValues};

const READ_SIZE: u64 = 64 * 1024;

pub(super) struct Replay {
    input: Take<Stream>,
    /// Bytes that have been read and not yet applied. A unit has no limit, so only the file's size bounds them.
    buffer: Vec<u8>,
    replayer: Replayer,
    /// The buffer's offset in the file, which is just past the last whole unit.
    pub(super) applied: u64,
    /// The last step failed because what follows that offset is no run of commands.
    pub(super) is_garbled: bool,
}

impl Replay {
    pub(super) fn new(source: &Source, start: u64) -> io::Result<Self> {
        let input = Stream::new(source.file.clone(), start)
            .take(tail::size_without_zeros(source)?.saturating_sub(start));
        Ok(Self {
            input,
            buffer: Vec::new(),
            replayer: Replayer::default(),
            applied: start,
            is_garbled: false,
        })
    }

    /// Reads and applies some more. Returns whether the file has more.
    pub(super) fn step(&mut self, cx: &mut Context<'_>, totals: &mut Totals) -> Result<bool, Damage> {
        let start = self.applied;
        let locate = |Damage { offset, cause }| Damage { offset: start + offset, cause };
        let read = self.input.by_ref().take(READ_SIZE).read_to_end(&mut self.buffer);
        let unreadable =
            |error: io::Error| Damage { offset: self.buffer.len() as u64, cause: error.to_string() };
        if read.map_err(unreadable).map_err(locate)? == 0 {
            let outcome = self.replayer.finish(cx, &self.buffer);
            self.is_garbled = outcome.is_err();
            return outcome.map(|()| false).map_err(locate);
        }
        self.replayer.skip = match cx.server.settings().get(&storage::PROPAGATION_ERROR_BEHAVIOR) {
            OnReplayError::Panic => Skip::Nothing,
            OnReplayError::Ignore | OnReplayError::PanicOnReplicas => Skip::Commands,
        };
        let len = self.replayer.apply(cx, &self.buffer, start).inspect_err(|_| {
            if let Some(offset) = self.replayer.garbled_from {
                (self.applied, self.is_garbled) = (offset, true);
            }
        })?;
        totals.has_skipped |= self.replayer.has_skipped;
        if len > 0 {
            totals.labels.clone_from(&self.replayer.labels);
        }
        cx.db.compress_while_loading();
        cx.db.swap_while_loading();
        self.buffer.drain(..len);
        self.applied += len as u64;
        Ok(true)
    }
}
