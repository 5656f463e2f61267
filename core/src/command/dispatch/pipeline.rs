//! Running a client's input, a batch of commands at a time.
//!
//! In a large dataset a lookup is two cache misses, one for the bucket and one for the entry, and they cost
//! more than all the rest of a `GET`. So a batch is parsed first, and its misses are taken side by side: all
//! the buckets, then all the entries, then the same for members of large collections. Only then do the
//! commands run, in order. The look-ahead keeps nothing but hashes, so no command can invalidate it.

use std::ops::Range;

use crate::client::{Input, Life};
use crate::command::runtime::scheduler::TURN;
use crate::command::{Args, Command, Context, Flags, Runtime, dispatch, service};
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
pub(crate) struct Batch {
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

/// Runs the client's input until it ends, the client blocks or closes, or its turn is over.
pub(crate) fn run_input(cx: &mut Context<'_>) {
    let mut input = cx.client.input.lend();
    cx.client.is_runnable = false;
    if let Some(owner) = cx.client.owner {
        Runtime::of(cx).read_clocks();
        service::all()[owner].run_input(cx, &mut input);
        cx.client.input = input;
        return;
    }
    let mut batch = std::mem::take(&mut cx.server.batch);
    let yield_at_tick =
        cx.frame.lap.saturating_add(cx.server.clock.ticks_per_millisecond * TURN.as_millis() as u64);
    cx.frame.yield_at_byte = cx.reply.mark() + REPLY_BYTES_PER_TURN;
    while input.len() > 0 && can_continue(cx) {
        if must_yield(cx, yield_at_tick) {
            mark_runnable(cx);
            break;
        }
        Runtime::of(cx).read_clocks();
        let outcome = match input.pending().0[0] {
            b'*' => run_batch(cx, &mut input, &mut batch, yield_at_tick),
            _ => run_inline(cx, &mut input),
        };
        batch.clear();
        match outcome {
            Ok(Parsed::Command(end)) => input.consume(end),
            Ok(Parsed::Incomplete) => break,
            Err(error) => {
                tracing::debug!("Closing the client at {}: {error:?}", cx.client.endpoint.peer());
                cx.server.stats.count_error(&error);
                cx.reply.add(&error);
                cx.client.close_after_reply();
            }
        }
    }
    cx.server.batch = batch;
    cx.client.input = input;
}

#[inline(always)]
fn can_continue(cx: &Context<'_>) -> bool {
    cx.client.life == Life::Open
        && !cx.client.is_blocked()
        && !cx.reply.has_overflowed()
        && !cx.server.stopping
}

#[inline(always)]
fn must_yield(cx: &Context<'_>, yield_at_tick: u64) -> bool {
    cx.frame.lap >= yield_at_tick || cx.reply.mark() >= cx.frame.yield_at_byte
}

/// Has the loop run more of the client's input, without waiting for its socket.
pub(crate) fn mark_runnable(cx: &mut Context<'_>) {
    cx.client.is_runnable = true;
    cx.server.clients.runnable.push(cx.client.id);
}

fn run_inline(cx: &mut Context<'_>, input: &mut Input) -> Result<Parsed> {
    let ((bytes, parser), mut argv) = (input.pending(), Argv::default());
    let parsed = parser.parse_inline(bytes, 0, &mut argv)?;
    let args = Args::from(&argv);
    cx.frame.large_from = cx.server.interests.large_from(args.size_bound());
    cx.frame.lap = cx.server.clock.ticks();
    run_one(cx, cx.registry.resolve(&args), &args);
    Ok(parsed)
}

/// Runs some commands from the start of the input, and says where the last that ran ends.
fn run_batch(
    cx: &mut Context<'_>,
    input: &mut Input,
    batch: &mut Batch,
    yield_at_tick: u64,
) -> Result<Parsed> {
    let (bytes, parser) = input.pending();
    let limits = RequestLimits { max_bulk: cx.server.tuning.max_bulk, anonymous: cx.is_anonymous() };
    parse_batch(cx, bytes, parser, limits, batch)?;
    cx.client.traffic.batches += u64::from(!batch.commands.is_empty());
    cx.client.traffic.batched_commands += batch.commands.len() as u64;
    prefetch(cx, bytes, batch);
    cx.frame.lap = cx.server.clock.ticks();
    for (index, pending) in batch.commands.iter().enumerate() {
        let args = Args::new(bytes, &batch.spans[pending.spans.clone()]);
        run_one(cx, pending.command.map(|id| &cx.registry.commands()[id]), &args);
        if (!can_continue(cx) || must_yield(cx, yield_at_tick)) && index + 1 < batch.commands.len() {
            // What the parser remembers is about a later command than the next one to run.
            parser.reset();
            return Ok(Parsed::Command(pending.end));
        }
    }
    Ok(batch.commands.last().map_or(Parsed::Incomplete, |last| Parsed::Command(last.end)))
}

/// Gives `visit` some of the commands at the start of `bytes`, which are known to be whole and well formed, each
/// with its offset and with its keys prefetched. Returns where the last of them ends.
pub(crate) fn visit_batch<E>(
    cx: &mut Context<'_>,
    bytes: &[u8],
    limits: RequestLimits,
    mut visit: impl FnMut(&mut Context<'_>, Args<'_>, usize) -> std::result::Result<(), E>,
) -> std::result::Result<usize, E> {
    let mut batch = std::mem::take(&mut cx.server.batch);
    parse_batch(cx, bytes, &mut Parser::default(), limits, &mut batch).expect("the commands are well formed");
    prefetch(cx, bytes, &mut batch);
    cx.frame.lap = cx.server.clock.ticks();
    let end = batch.commands.iter().try_fold(0, |start, pending| {
        visit(cx, Args::new(bytes, &batch.spans[pending.spans.clone()]), start).map(|()| pending.end)
    });
    batch.clear();
    cx.server.batch = batch;
    end
}

#[inline(always)]
fn run_one(cx: &mut Context<'_>, command: Option<&Command>, args: &Args<'_>) {
    if !args.is_empty() {
        dispatch::run_outermost(cx, command, args);
    }
    if cx.server.waiters.has_work() {
        Runtime::of(cx).serve_waiters();
        cx.server.clients.collect_mail(cx.client.id, cx.reply);
        cx.frame.lap = cx.server.clock.ticks();
    }
}

/// Parses commands into `batch`, and starts loading their buckets. An error is reported only once its
/// command is the first, for the commands before it may change the limits, and must be answered anyway.
#[inline(always)]
fn parse_batch(
    cx: &mut Context<'_>,
    bytes: &[u8],
    parser: &mut Parser,
    limits: RequestLimits,
    batch: &mut Batch,
) -> Result {
    cx.db.select(cx.client.database);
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
        let command = cx.registry.resolve(&Args::new(bytes, &batch.spans[first..]));
        batch.commands.push(Pending {
            spans: first..batch.spans.len(),
            end: start,
            command: command.map(|spec| spec.id),
        });
        match command {
            Some(command) if command.flags.intersects(Flags::ADMIN | Flags::NO_AUTH) => break,
            Some(command) => hash_keys(cx, command, bytes, first, batch),
            None => {}
        }
    }
    cx.frame.large_from = cx.server.interests.large_from(start);
    Ok(())
}

/// Hashes the keys of the command whose spans start at `first`, and notes its members.
#[inline(always)]
fn hash_keys(cx: &Context<'_>, command: &Command, bytes: &[u8], first: usize, batch: &mut Batch) {
    let first_key = batch.key_hashes.len();
    match command.only_key {
        Some(position) => hash_key(cx, bytes, first + position, batch),
        None => hash_many_keys(cx, command, bytes, first, batch),
    }
    if let (Some((position, step)), Some(&key_hash)) = (command.members, batch.key_hashes.get(first_key)) {
        let spans =
            (first + position..batch.spans.len()).step_by(step).take(MAX_MEMBERS - batch.members.len());
        batch.members.extend(spans.map(|span| Member { key_hash, span }));
    }
}

fn hash_many_keys(cx: &Context<'_>, command: &Command, bytes: &[u8], first: usize, batch: &mut Batch) {
    for spec in &command.key_specs {
        let positions = spec.positions.evenly_spaced(&Args::new(bytes, &batch.spans[first..]));
        positions
            .take(MAX_KEYS - batch.key_hashes.len())
            .for_each(|position| hash_key(cx, bytes, first + position, batch));
    }
}

#[inline(always)]
fn hash_key(cx: &Context<'_>, bytes: &[u8], span: usize, batch: &mut Batch) {
    if let Some(span) = batch.spans.get_mut(span) {
        span.hash = cx.db.prefetch_bucket(&bytes[span.start..span.end]);
        batch.key_hashes.push(span.hash);
    }
}

fn prefetch(cx: &Context<'_>, bytes: &[u8], batch: &mut Batch) {
    if batch.key_hashes.len().max(batch.members.len()) < 2 {
        return;
    }
    batch.key_hashes.iter().for_each(|&hash| cx.db.prefetch_entry(hash));
    let (Batch { members, spans, .. }, seed) = (batch, cx.db.limits().seed);
    visit_members(cx, members, |value, span| {
        let span = &mut spans[span];
        span.hash = seed.hash(&bytes[span.start..span.end]);
        value.prefetch(span.hash, Stage::Bucket);
    });
    members.retain(|member| spans[member.span].hash != 0);
    visit_members(cx, members, |value, span| value.prefetch(spans[span].hash, Stage::Member));
}

/// Shows `visit` each member's span with its key's value, if that is on the heap. No other has members to load.
#[inline(always)]
fn visit_members(cx: &Context<'_>, members: &[Member], mut visit: impl FnMut(&Value, usize)) {
    for run in members.chunk_by(|a, b| a.key_hash == b.key_hash) {
        if let Some(value) = cx.db.likely_object(run[0].key_hash) {
            run.iter().for_each(|member| visit(value, member.span));
        }
    }
}
