//! Running a client's input, a [batch](super::batch) of commands at a time.

use super::batch::{Batch, Mark, visit_members};
use crate::client::{Input, Life};
use crate::command::runtime::scheduler::TURN;
use crate::command::{Args, Command, Context, Runtime, dispatch, service};
use crate::keyspace::admin::Dispatch;
use crate::object::Stage;
use crate::protocol::{Argv, Parsed, Parser, RequestLimits, Result};

/// A client yields to the others after this many bytes of replies, as it does after a turn's time.
const REPLY_BYTES_PER_TURN: usize = 256 * 1024;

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
    let yield_at_tick = begin_turn(cx);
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

/// Sets the size of replies at which the client yields, and returns the stopwatch's reading at which it does.
#[inline(always)]
pub(super) fn begin_turn(cx: &mut Context<'_>) -> u64 {
    cx.frame.yield_at_byte = cx.reply.mark() + REPLY_BYTES_PER_TURN;
    cx.frame.lap.saturating_add(cx.server.clock.ticks_per_millisecond * TURN.as_millis() as u64)
}

#[inline(always)]
pub(super) fn can_continue(cx: &Context<'_>) -> bool {
    cx.client.life == Life::Open
        && !cx.client.is_blocked()
        && !cx.reply.has_overflowed()
        && !cx.server.stopping
}

#[inline(always)]
pub(super) fn must_yield(cx: &Context<'_>, yield_at_tick: u64) -> bool {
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
        let (command, args) = batch.call(pending, cx.registry, bytes);
        run_one(cx, command, &args);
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
        visit(cx, batch.call(pending, cx.registry, bytes).1, start).map(|()| pending.end)
    });
    batch.clear();
    cx.server.batch = batch;
    end
}

#[inline(always)]
pub(super) fn run_one(cx: &mut Context<'_>, command: Option<&Command>, args: &Args<'_>) {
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
    while !batch.is_full(Mark::default()) && bytes.get(start) == Some(&b'*') {
        let first = batch.spans.len();
        start = match parser.parse(bytes, start, limits, &mut batch.spans) {
            Ok(Parsed::Command(end)) => end,
            Err(error) if start == 0 => return Err(error),
            Ok(Parsed::Incomplete) | Err(_) => break,
        };
        if !batch.add(Mark::default(), cx.registry, &bytes[..start], first, |key| cx.db.prefetch_bucket(key))
        {
            break;
        }
    }
    cx.frame.large_from = cx.server.interests.large_from(start);
    Ok(())
}

fn prefetch(cx: &Context<'_>, bytes: &[u8], batch: &mut Batch) {
    if batch.key_hashes.len().max(batch.members.len()) < 2 {
        return;
    }
    batch.key_hashes.iter().for_each(|&hash| cx.db.prefetch_entry(hash));
    let (Batch { members, spans, .. }, seed) = (batch, cx.db.limits().seed);
    visit_members(cx.db, members, |value, span| {
        let span = &mut spans[span];
        span.hash = seed.hash(&bytes[span.start..span.end]);
        value.prefetch(span.hash, Stage::Bucket);
    });
    members.retain(|member| spans[member.span].hash != 0);
    visit_members(cx.db, members, |value, span| value.prefetch(spans[span].hash, Stage::Member));
}
