//! Commands that have been parsed, looked up and hashed ahead of their turn.
//!
//! In a large dataset a lookup is two cache misses, one for the bucket and one for the entry, and they cost
//! more than all the rest of a `GET`. So a batch is parsed first, and its misses are taken side by side: all
//! the buckets, then all the entries, then the same for members of large collections. Only then do the
//! commands run, in order. The look-ahead keeps nothing but hashes, so no command can invalidate it.

use std::ops::Range;

use crate::command::{Args, Command, Flags, Registry};
use crate::keyspace::Keyspace;
use crate::keyspace::admin::Dispatch;
use crate::object::Value;
use crate::protocol::Span;

const MAX_COMMANDS: usize = 32;
/// More loads than this would push the first of them out of the cache before their commands ran.
const MAX_KEYS: usize = 256;
const MAX_MEMBERS: usize = 256;

/// A parsed command that waits for its turn.
pub(super) struct Pending {
    spans: Range<usize>,
    /// The offset just past it in the input.
    pub(super) end: usize,
    command: Option<usize>,
}

pub(super) struct Member {
    key_hash: u64,
    pub(super) span: usize,
}

/// The look-ahead's memory. It holds one batch, or several that [`Mark`]s divide.
#[derive(Default)]
pub(crate) struct Batch {
    pub(super) commands: Vec<Pending>,
    pub(super) spans: Vec<Span>,
    pub(super) key_hashes: Vec<u64>,
    pub(super) members: Vec<Member>,
}

/// The lengths of those lists where a batch begins or ends.
#[derive(Clone, Copy, Default)]
pub(super) struct Mark {
    pub(super) commands: usize,
    pub(super) keys: usize,
    pub(super) members: usize,
}

impl Batch {
    pub(super) fn clear(&mut self) {
        self.commands.clear();
        self.spans.clear();
        self.spans.shrink_to(1 << 15);
        self.key_hashes.clear();
        self.members.clear();
    }

    pub(super) fn mark(&self) -> Mark {
        Mark { commands: self.commands.len(), keys: self.key_hashes.len(), members: self.members.len() }
    }

    /// Whether the batch that began at `start` should take no further command.
    #[inline(always)]
    pub(super) fn is_full(&self, start: Mark) -> bool {
        self.commands.len() >= start.commands + MAX_COMMANDS
            || self.key_hashes.len() >= start.keys + MAX_KEYS / 2
    }

    /// A command's spec and its words.
    #[inline(always)]
    pub(super) fn call<'a>(
        &'a self,
        pending: &Pending,
        registry: &'a Registry,
        bytes: &'a [u8],
    ) -> (Option<&'a Command>, Args<'a>) {
        (
            pending.command.map(|id| &registry.commands()[id]),
            Args::new(bytes, &self.spans[pending.spans.clone()]),
        )
    }

    /// Adds, to the batch that began at `start`, the command whose words are the spans from `first` on, and which
    /// `bytes` ends with. Returns whether the next may be parsed before it has run: it may not if it can change the
    /// client's limits.
    #[inline(always)]
    pub(super) fn add(
        &mut self,
        start: Mark,
        registry: &Registry,
        bytes: &[u8],
        first: usize,
        hash: impl Fn(&[u8]) -> u64 + Copy,
    ) -> bool {
        let command = registry.resolve(&Args::new(bytes, &self.spans[first..]));
        let spans = first..self.spans.len();
        self.commands.push(Pending { spans, end: bytes.len(), command: command.map(|spec| spec.id) });
        let Some(command) = command else { return true };
        if command.flags.intersects(Flags::ADMIN | Flags::NO_AUTH) {
            return false;
        }
        let first_key = self.key_hashes.len();
        match command.only_key {
            Some(position) => self.hash_key(bytes, first + position, hash),
            None => self.hash_many_keys(start, command, bytes, first, hash),
        }
        if let (Some((position, step)), Some(&key_hash)) = (command.members, self.key_hashes.get(first_key)) {
            let room = start.members + MAX_MEMBERS - self.members.len();
            let spans = (first + position..self.spans.len()).step_by(step).take(room);
            self.members.extend(spans.map(|span| Member { key_hash, span }));
        }
        true
    }

    fn hash_many_keys(
        &mut self,
        start: Mark,
        command: &Command,
        bytes: &[u8],
        first: usize,
        hash: impl Fn(&[u8]) -> u64 + Copy,
    ) {
        for spec in &command.key_specs {
            let positions = spec.positions.evenly_spaced(&Args::new(bytes, &self.spans[first..]));
            positions
                .take(start.keys + MAX_KEYS - self.key_hashes.len())
                .for_each(|position| self.hash_key(bytes, first + position, hash));
        }
    }

    #[inline(always)]
    fn hash_key(&mut self, bytes: &[u8], span: usize, hash: impl Fn(&[u8]) -> u64) {
        if let Some(span) = self.spans.get_mut(span) {
            span.hash = hash(&bytes[span.start..span.end]);
            self.key_hashes.push(span.hash);
        }
    }
}

/// Shows `visit` each member's span with its key's value, if that is on the heap. No other has members to load.
#[inline(always)]
pub(super) fn visit_members(db: &Keyspace, members: &[Member], mut visit: impl FnMut(&Value, usize)) {
    for run in members.chunk_by(|a, b| a.key_hash == b.key_hash) {
        if let Some(value) = db.likely_object(run[0].key_hash) {
            run.iter().for_each(|member| visit(value, member.span));
        }
    }
}
