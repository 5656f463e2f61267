//! Commands that an I/O thread has parsed, looked up and hashed, and running them.
//!
//! The thread knows nothing of a client, so its work is only an offer. What is not taken, or was not prepared, becomes
//! the client's input and goes the way of `pipeline`: inline commands, malformed ones, and all that comes before a login.

use std::cell::Cell;
use std::ops::Range;

use super::batch::{Batch, Mark, visit_members};
use super::pipeline::{begin_turn, can_continue, mark_runnable, must_yield, run_one};
use crate::command::{Context, Registry, Runtime};
use crate::keyspace::Keyspace;
use crate::keyspace::admin::Dispatch;
use crate::object::Stage;
use crate::protocol::{Parsed, Parser, RequestLimits};
use crate::structure::Seed;

/// The least that `proto-max-bulk-len` can be.
const LIMITS: RequestLimits = RequestLimits { max_bulk: 1 << 20, anonymous: false };

/// Any more are left unprepared, which bounds the memory.
const MAX_COMMANDS: usize = 1 << 13;

/// The commands of many clients, in batches that take no notice of where one client's end.
#[derive(Default)]
pub(crate) struct Prepared {
    batch: Batch,
    /// Where each batch but the last ends.
    ends: Vec<Mark>,
    /// The commands before this one need no more prefetching.
    prefetched: Cell<usize>,
}

impl Prepared {
    /// The number of commands.
    pub(crate) fn len(&self) -> usize {
        self.batch.commands.len()
    }

    /// Whether the commands of another read are likely to fit.
    pub(crate) fn has_room(&self) -> bool {
        self.len() < MAX_COMMANDS / 4
    }

    pub(crate) fn clear(&mut self) {
        self.batch.clear();
        self.ends.clear();
        self.prefetched.set(0);
    }

    /// Adds the commands from `start` on. Returns where an incomplete one begins, if the bytes end with such.
    pub(crate) fn add(
        &mut self,
        registry: &Registry,
        seed: Seed,
        bytes: &[u8],
        mut start: usize,
    ) -> Option<usize> {
        let batch = &mut self.batch;
        let mut mark = self.ends.last().copied().unwrap_or_default();
        while bytes.get(start) == Some(&b'*') && batch.commands.len() < MAX_COMMANDS {
            if batch.is_full(mark) {
                mark = *self.ends.push_mut(batch.mark());
            }
            let (first, first_member) = (batch.spans.len(), batch.members.len());
            match Parser::default().parse(bytes, start, LIMITS, &mut batch.spans).ok()? {
                Parsed::Command(end) => start = end,
                Parsed::Incomplete => return Some(start),
            }
            if !batch.add(mark, registry, &bytes[..start], first, |key| seed.hash(key)) {
                break;
            }
            for member in &batch.members[first_member..] {
                let span = &mut batch.spans[member.span];
                span.hash = seed.hash(&bytes[span.start..span.end]);
            }
        }
        None
    }

    /// Runs some of the commands as the client's, until it blocks or closes, or its turn is over. They fill `bytes` from
    /// `start` on. Returns where the last that ran ends.
    #[inline]
    pub(crate) fn run(
        &self,
        cx: &mut Context<'_>,
        commands: Range<usize>,
        bytes: &[u8],
        mut start: usize,
    ) -> usize {
        if cx.is_anonymous() {
            return start;
        }
        let yield_at_tick = begin_turn(cx);
        cx.frame.large_from = cx.server.interests.large_from(bytes.len() - start);
        cx.client.traffic.batches += 1;
        for index in commands {
            if !can_continue(cx) {
                break;
            }
            if must_yield(cx, yield_at_tick) {
                mark_runnable(cx);
                break;
            }
            if index >= self.prefetched.get() {
                Runtime::of(cx).read_clocks();
                cx.server.stats.prefetch_batches += 1;
                cx.server.stats.prefetched_keys += self.prefetch(cx.db, index) as u64;
                cx.frame.lap = cx.server.clock.ticks();
            }
            let pending = &self.batch.commands[index];
            let (command, args) = self.batch.call(pending, cx.registry, bytes);
            cx.client.traffic.batched_commands += 1;
            run_one(cx, command, &args);
            start = pending.end;
        }
        start
    }

    /// Loads what the batch of a command will need, as if all of it were for the selected database. Returns the number
    /// of its keys.
    fn prefetch(&self, db: &Keyspace, command: usize) -> usize {
        let Batch { key_hashes, members, spans, .. } = &self.batch;
        let number = self.ends.partition_point(|end| end.commands <= command);
        let start = number.checked_sub(1).map_or(Mark::default(), |before| self.ends[before]);
        let end = self.ends.get(number).copied().unwrap_or(self.batch.mark());
        self.prefetched.set(end.commands);
        let (key_hashes, members) = (&key_hashes[start.keys..end.keys], &members[start.members..end.members]);
        key_hashes.iter().for_each(|&hash| db.prefetch_hash(hash));
        key_hashes.iter().for_each(|&hash| db.prefetch_entry(hash));
        visit_members(db, members, |value, span| value.prefetch(spans[span].hash, Stage::Bucket));
        visit_members(db, members, |value, span| value.prefetch(spans[span].hash, Stage::Member));
        key_hashes.len()
    }
}
