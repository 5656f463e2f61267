//! Running a client's input, a batch of commands at a time.
//!
//! In a large dataset a lookup is two cache misses, one for the bucket and one for the entry, and they cost
//! more than all the rest of a `GET`. So a batch is parsed first, and its misses are taken side by side: all
//! the buckets, then all the entries, then the same for members of large collections. Only then do the
//! commands run, in order. The look-ahead keeps nothing but hashes, so no command can invalidate it.

use std::ops::Range;

use super::scheduler::TURN;
use super::{Args, Command, Context, Flags, service};
use crate::client::{Input, Life};
use crate::keyspace::admin::Dispatch;
use crate::object::{Stage, Value};
use crate::protocol::{Argv, Parsed, Parser, RequestLimits, Result, Span};

const MAX_COMMANDS: usize = 32;
/// More loads than this would push the first of them out of the cache before their commands ran.
const MAX_KEYS: usize = 256;
const MAX_MEMBERS: usize = 256;
/// A client yields to the others after this many bytes of replies, as it does after a turn's time.
const REPLY_BYTES_PER_TURN: usize = 256 * 1024;

/// A parsed command that waits for its turn.
struct Pending {
    spans: Range<usize>,
    /// The offset just past it in the input.
    end: usize,
    command: Option<usize>,
}

struct Member {
    key_hash: u64,
    span: usize,
}

/// The look-ahead's memory, which all clients share.
#[derive(Default)]
pub(super) struct Batch {
    commands: Vec<Pending>,
    spans: Vec<Span>,
    key_hashes: Vec<u64>,
    members: Vec<Member>,
}

impl Batch {
    fn clear(&mut self) {
        self.commands.clear();
        self.spans.clear();
        self.spans.shrink_to(1 << 14);
        self.key_hashes.clear();
        self.members.clear();
    }
}

impl Context<'_> {
    /// Runs the client's input until it ends, the client parks or closes, or its turn is over.
    pub(super) fn run_input(&mut self) {
        let mut input = self.client.input.lend();
        self.client.is_runnable = false;
        if let Some(owner) = self.client.owner {
            self.runtime().read_clocks();
            service::all()[owner].run_input(self, &mut input);
            self.client.input = input;
            return;
        }
        let mut batch = std::mem::take(&mut self.server.batch);
        let yield_at_tick =
            self.lap.saturating_add(self.server.clock.ticks_per_millisecond * TURN.as_millis() as u64);
        self.yield_at_byte = self.reply.mark() + REPLY_BYTES_PER_TURN;
        while input.len() > 0 && self.can_continue() {
            if self.must_yield(yield_at_tick) {
                self.mark_runnable();
                break;
            }
            self.runtime().read_clocks();
            let outcome = match input.pending().0[0] {
                b'*' => self.run_batch(&mut input, &mut batch, yield_at_tick),
                _ => self.run_inline(&mut input),
            };
            batch.clear();
            match outcome {
                Ok(Parsed::Command(end)) => input.consume(end),
                Ok(Parsed::Incomplete) => break,
                Err(error) => {
                    tracing::debug!("Closing the client at {}: {error:?}", self.client.link.peer());
                    self.server.stats.count_error(&error);
                    self.reply.add(&error);
                    self.client.close_after_reply();
                }
            }
        }
        self.server.batch = batch;
        self.client.input = input;
    }

    #[inline(always)]
    fn can_continue(&self) -> bool {
        self.client.life == Life::Open
            && !self.client.is_parked()
            && !self.reply.has_overflowed()
            && !self.server.stopping
    }

    #[inline(always)]
    fn must_yield(&self, yield_at_tick: u64) -> bool {
        self.lap >= yield_at_tick || self.reply.mark() >= self.yield_at_byte
    }

    /// Has the loop run more of the client's input, without waiting for its socket.
    pub(super) fn mark_runnable(&mut self) {
        self.client.is_runnable = true;
        self.server.clients.runnable.push(self.client.id);
    }

    fn run_inline(&mut self, input: &mut Input) -> Result<Parsed> {
        let ((bytes, parser), mut argv) = (input.pending(), Argv::default());
        let parsed = parser.parse_inline(bytes, 0, &mut argv)?;
        let args = Args::from(&argv);
        self.lap = self.server.clock.ticks();
        self.run_one(self.registry.resolve(&args), &args);
        Ok(parsed)
    }

    /// Runs some commands from the start of the input, and says where the last that ran ends.
    fn run_batch(&mut self, input: &mut Input, batch: &mut Batch, yield_at_tick: u64) -> Result<Parsed> {
        let (bytes, parser) = input.pending();
        let limits = RequestLimits { max_bulk: self.server.tuning.max_bulk, anonymous: self.is_anonymous() };
        self.parse_batch(bytes, parser, limits, batch)?;
        self.prefetch(bytes, batch);
        self.lap = self.server.clock.ticks();
        for (index, pending) in batch.commands.iter().enumerate() {
            let args = Args::new(bytes, &batch.spans[pending.spans.clone()]);
            self.run_one(pending.command.map(|id| &self.registry.commands()[id]), &args);
            if (!self.can_continue() || self.must_yield(yield_at_tick)) && index + 1 < batch.commands.len() {
                // What the parser remembers is about a later command than the next one to run.
                parser.reset();
                return Ok(Parsed::Command(pending.end));
            }
        }
        Ok(batch.commands.last().map_or(Parsed::Incomplete, |last| Parsed::Command(last.end)))
    }

    /// Gives `visit` some of the commands at the start of `bytes`, which are known to be whole and well formed, each
    /// with its offset and with its keys prefetched. Returns where the last of them ends.
    pub(super) fn visit_batch<E>(
        &mut self,
        bytes: &[u8],
        limits: RequestLimits,
        mut visit: impl FnMut(&mut Self, Args<'_>, usize) -> std::result::Result<(), E>,
    ) -> std::result::Result<usize, E> {
        let mut batch = std::mem::take(&mut self.server.batch);
        self.parse_batch(bytes, &mut Parser::default(), limits, &mut batch)
            .expect("the commands are well formed");
        self.prefetch(bytes, &mut batch);
        self.lap = self.server.clock.ticks();
        let end = batch.commands.iter().try_fold(0, |start, pending| {
            visit(self, Args::new(bytes, &batch.spans[pending.spans.clone()]), start).map(|()| pending.end)
        });
        batch.clear();
        self.server.batch = batch;
        end
    }

    #[inline(always)]
    fn run_one(&mut self, command: Option<&Command>, args: &Args<'_>) {
        if !args.is_empty() {
            self.run_outermost(command, args);
        }
        if self.server.waiters.has_work() {
            self.runtime().serve_waiters();
            self.server.clients.collect_mail(self.client.id, self.reply);
            self.lap = self.server.clock.ticks();
        }
    }

    /// Parses commands into `batch`, and starts loading their buckets. An error is reported only once its
    /// command is the first, for the commands before it may change the limits, and must be answered anyway.
    #[inline(always)]
    fn parse_batch(
        &mut self,
        bytes: &[u8],
        parser: &mut Parser,
        limits: RequestLimits,
        batch: &mut Batch,
    ) -> Result {
        self.db.select(self.client.database);
        let mut start = 0;
        while batch.commands.len() < MAX_COMMANDS
            && batch.key_hashes.len() < MAX_KEYS / 2
            && bytes.get(start) == Some(&b'*')
        {
            let first = batch.spans.len();
            start = match parser.parse(bytes, start, limits, &mut batch.spans) {
                Ok(Parsed::Command(end)) => end,
                Err(error) if start == 0 => return Err(error),
                Ok(Parsed::Incomplete) | Err(_) => break,
            };
            let command = self.registry.resolve(&Args::new(bytes, &batch.spans[first..]));
            batch.commands.push(Pending {
                spans: first..batch.spans.len(),
                end: start,
                command: command.map(|row| row.id),
            });
            match command {
                Some(command) if command.flags.intersects(Flags::ADMIN | Flags::NO_AUTH) => break,
                Some(command) => self.hash_keys(command, bytes, first, batch),
                None => {}
            }
        }
        Ok(())
    }

    /// Hashes the keys of the command whose spans start at `first`, and notes its members.
    #[inline(always)]
    fn hash_keys(&self, command: &Command, bytes: &[u8], first: usize, batch: &mut Batch) {
        let first_key = batch.key_hashes.len();
        match command.only_key {
            Some(position) => self.hash_key(bytes, first + position, batch),
            None => self.hash_many_keys(command, bytes, first, batch),
        }
        if let (Some((position, step)), Some(&key_hash)) = (command.members, batch.key_hashes.get(first_key))
        {
            let spans =
                (first + position..batch.spans.len()).step_by(step).take(MAX_MEMBERS - batch.members.len());
            batch.members.extend(spans.map(|span| Member { key_hash, span }));
        }
    }

    fn hash_many_keys(&self, command: &Command, bytes: &[u8], first: usize, batch: &mut Batch) {
        for spec in &command.key_specs {
            let positions = spec.positions.evenly_spaced(&Args::new(bytes, &batch.spans[first..]));
            positions
                .take(MAX_KEYS - batch.key_hashes.len())
                .for_each(|position| self.hash_key(bytes, first + position, batch));
        }
    }

    #[inline(always)]
    fn hash_key(&self, bytes: &[u8], span: usize, batch: &mut Batch) {
        if let Some(span) = batch.spans.get_mut(span) {
            span.hash = self.db.prefetch_bucket(&bytes[span.start..span.end]);
            batch.key_hashes.push(span.hash);
        }
    }

    fn prefetch(&self, bytes: &[u8], batch: &mut Batch) {
        if batch.key_hashes.len().max(batch.members.len()) < 2 {
            return;
        }
        batch.key_hashes.iter().for_each(|&hash| self.db.prefetch_entry(hash));
        let (Batch { members, spans, .. }, seed) = (batch, self.db.limits().seed);
        self.visit_members(members, |value, span| {
            let span = &mut spans[span];
            span.hash = seed.hash(&bytes[span.start..span.end]);
            value.prefetch(span.hash, Stage::Bucket);
        });
        members.retain(|member| spans[member.span].hash != 0);
        self.visit_members(members, |value, span| value.prefetch(spans[span].hash, Stage::Member));
    }

    /// Shows `visit` each member's span with its key's value, if that is on the heap. No other has members to load.
    #[inline(always)]
    fn visit_members(&self, members: &[Member], mut visit: impl FnMut(&Value, usize)) {
        for run in members.chunk_by(|a, b| a.key_hash == b.key_hash) {
            if let Some(value) = self.db.likely_object(run[0].key_hash) {
                run.iter().for_each(|member| visit(value, member.span));
            }
        }
    }
}
