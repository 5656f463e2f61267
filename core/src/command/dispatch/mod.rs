//! The one path that every command takes, whoever sent it.
//!
//! | File | Its job |
//! |---|---|
//! | `batch` | Looks commands up and hashes their keys, ahead of their turn |
//! | `pipeline`, `prepared` | Runs the batches of a client's input, or those that an I/O thread has made |
//! | this one, `hooks` | Checks a command against its spec, offers it to the hooks, calls its handler and counts it |
//! | `effects`, `dependencies` | Propagates what it changed, announces its key events, and notes what its reply must wait for |
//! | `waiting` | Blocks a command, and runs it again |
//! | `replayer`, `replay`, `records` | Applies what a file or a primary has |

pub(super) mod batch;
mod dependencies;
pub(super) mod effects;
pub(super) mod hooks;
pub(super) mod pipeline;
pub(crate) mod prepared;
pub(crate) mod records;
pub(super) mod replay;
pub(super) mod replayer;
pub(super) mod waiting;

use std::time::Duration;

use effects::Run;

use crate::client::{Answering, Blocked, Wait};
use crate::command::{Args, Command, Context, Flags, Handler, Outcome, Runtime, Verdict};
use crate::keyspace::admin::{Dispatch, Expire};
use crate::protocol::{Error, Result};

/// After a command this slow, the clocks are read again for the next.
const STALE_AFTER_NANOS: u64 = 20_000;

/// What dispatch keeps of the commands that a context is running.
pub(crate) struct Frame<'a> {
    /// How many commands are running around the current one.
    pub(super) depth: usize,
    /// The innermost command that another has called. The outermost is the client's last.
    pub(super) called: Option<&'a Command>,
    /// What `called` was when that call was made.
    pub(super) caller: Option<&'a Command>,
    /// Whether the outermost command has run before, and blocked then.
    pub(super) resumed: bool,
    /// Whether it has been woken from any wait, even one that a hook put before its first run.
    pub(super) woken: bool,
    /// What the handler that just returned wants to wait for.
    pub(super) wait: Option<Box<Wait>>,
    /// The stopwatch's reading when the last handler returned, which serves as the next one's start.
    pub(super) lap: u64,
    /// The client yields to the others once its replies reach this mark.
    pub(super) yield_at_byte: usize,
    /// A module may want to hear of a command whose reply has this many bytes. It is zero unless the request is known
    /// to be too small for any to want that.
    pub(super) large_from: usize,
    /// The bytes of the running command's reply that went straight to the socket.
    pub(super) sent_early: usize,
}

impl Frame<'_> {
    #[inline]
    pub(super) fn new(lap: u64) -> Self {
        Self {
            depth: 0,
            called: None,
            caller: None,
            resumed: false,
            woken: false,
            wait: None,
            lap,
            yield_at_byte: usize::MAX,
            large_from: 0,
            sent_early: 0,
        }
    }
}

/// How far a command got.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    /// It was refused, or a hook took it.
    Held,
    /// Its handler ran.
    Ran,
}

/// Runs a command that a client sent, and then whatever had to wait for it to finish.
#[inline(always)]
pub(crate) fn run_outermost(cx: &mut Context<'_>, command: Option<&Command>, args: &Args<'_>) {
    let mark = begin_outermost(cx);
    cx.client.last_command = command.map(|command| command.id);
    let progress = run(cx, command, args, None);
    end_outermost(cx, mark, args, progress, None);
}

#[inline(always)]
pub(crate) fn begin_outermost(cx: &mut Context<'_>) -> usize {
    cx.db.select(cx.client.database);
    cx.db.set_touching(cx.client.touches_keys);
    cx.reply.mark()
}

#[inline(always)]
pub(crate) fn end_outermost(
    cx: &mut Context<'_>,
    mark: usize,
    args: &Args<'_>,
    progress: Progress,
    before: Option<&Blocked>,
) {
    if let Some(wait) = cx.frame.wait.take() {
        waiting::block(cx, *wait, args, progress, before);
    } else if cx.client.answering != Answering::On {
        withhold_reply(cx, mark);
    }
    if cx.server.clients.has_mail {
        cx.server.clients.collect_mail(cx.client.id, cx.reply);
    }
    if cx.server.busy.is_none() {
        cx.server.propagation.end_unit();
    }
}

/// Runs `act` as a call of `command` by the running one.
#[inline(always)]
pub(super) fn nest<'a, T>(
    cx: &mut Context<'a>,
    command: Option<&'a Command>,
    act: impl FnOnce(&mut Context<'a>) -> T,
) -> T {
    let outer = (cx.frame.called, cx.frame.caller);
    (cx.frame.called, cx.frame.caller) = (command, cx.frame.called);
    cx.frame.depth += 1;
    let result = act(cx);
    cx.frame.depth -= 1;
    (cx.frame.called, cx.frame.caller) = outer;
    result
}

/// Admits a command, offers it to the hooks, and runs it. `before` is how it was blocked, if it was.
#[inline(always)]
pub(crate) fn run(
    cx: &mut Context<'_>,
    command: Option<&Command>,
    args: &Args<'_>,
    before: Option<&Blocked>,
) -> Progress {
    let Some(command) = command else {
        refuse_unknown(cx, args);
        return Progress::Held;
    };
    match admit(cx, command, args) {
        Ok(verdict @ (Verdict::Pass | Verdict::Instead(_))) => {
            let handler = if let Verdict::Instead(handler) = verdict { handler } else { command.handler };
            execute(cx, command, handler, args, before.is_some_and(|blocked| blocked.started));
            return Progress::Ran;
        }
        Ok(Verdict::Taken) => cx.frame.lap = cx.server.clock.ticks(),
        Err(error) => refuse(cx, Some(command), error),
    }
    Progress::Held
}

#[inline(always)]
fn admit(cx: &mut Context<'_>, command: &Command, args: &Args<'_>) -> Result<Verdict> {
    if let Some(error) = &command.disabled
        && !(cx.is_nested() && cx.db.is_replaying())
    {
        return Err(error.clone());
    }
    if !command.accepts(args.at(0).len()) {
        return Err(cx.registry.wrong_arity(command, args));
    }
    check_access(cx, command, args)?;
    if let Some(guard) = command.guard {
        guard(cx)?;
    }
    if let Some(refusal) = &cx.server.busy
        && !command.flags.contains(Flags::ALLOW_BUSY)
    {
        return Err(refusal.clone());
    }
    if hooks::interceptors(cx) == 0 { Ok(Verdict::Pass) } else { hooks::before_command(cx, command, args) }
}

/// Refuses a command that the client may not run.
#[inline(always)]
fn check_access(cx: &mut Context<'_>, command: &Command, args: &Args<'_>) -> Result {
    // Both are read, so that there is one branch.
    if cx.client.authenticated & !cx.client.account.is_restricted() {
        return Ok(());
    }
    check_limited_access(cx, command, args)
}

#[inline(never)]
fn check_limited_access(cx: &mut Context<'_>, command: &Command, args: &Args<'_>) -> Result {
    if cx.is_anonymous() && !command.flags.contains(Flags::NO_AUTH) {
        return Err(Error::fixed("NOAUTH Authentication required."));
    }
    match cx.server.authority.filter(|_| cx.client.account.is_restricted()) {
        Some(authority) => hooks::contain(cx, |cx| authority.admit(cx, command, args)),
        None => Ok(()),
    }
}

/// A web page can make a browser send an HTTP request here, and the lines of its body would run as inline
/// commands. Every such request has one of these two words at the start of an earlier line.
#[cold]
fn refuse_unknown(cx: &mut Context<'_>, args: &Args<'_>) {
    if !cx.is_nested() && (args.at(0).flag("POST") || args.at(0).flag("Host:")) {
        tracing::debug!("Closing the client at {}: it sent an HTTP request", cx.client.endpoint.peer());
        return cx.client.close_now();
    }
    // Rights are given for such a container as a whole, so which subcommands it has is not for everyone to learn.
    let container = args.at(0).split_off(1).ok().and_then(|name| cx.registry.resolve(&name));
    let opaque = container.filter(|spec| spec.flags.contains(Flags::OPAQUE) && spec.is_enabled());
    match opaque.and_then(|spec| check_access(cx, spec, args).err()) {
        Some(error) => refuse(cx, opaque, error),
        None => refuse(cx, None, cx.registry.unknown(args)),
    }
}

#[cold]
pub(crate) fn refuse(cx: &mut Context<'_>, command: Option<&Command>, mut error: Error) {
    hooks::command_refused(cx, command, &mut error);
    if let Some(command) = command {
        cx.server.stats.commands[cx.registry.public_spec(command).id].rejected += 1;
    }
    cx.server.stats.count_error(&error);
    cx.reply.add(&error);
}

/// Runs one of a command's handlers, and counts it.
#[inline(always)]
pub(crate) fn execute(
    cx: &mut Context<'_>,
    command: &Command,
    handler: Handler,
    args: &Args<'_>,
    resumed: bool,
) {
    let mark = cx.reply.mark();
    if let Err(error) = perform(cx, command, handler, args) {
        count_failure(cx, command, &error);
    }
    account(cx, command, args, resumed, cx.reply.mark().saturating_sub(mark));
}

/// Runs one of a command's handlers, and propagates and announces what it changed.
#[inline(always)]
pub(crate) fn perform(cx: &mut Context<'_>, command: &Command, handler: Handler, args: &Args<'_>) -> Result {
    let (mark, changes, rewrites) = (cx.reply.mark(), cx.db.changes(), cx.server.propagation.rewrite_mark());
    let was_writing = cx.db.set_writing(command.is_write());
    let mut result = hooks::contain(cx, |cx| handler(cx, args.at(command.name_len())));
    cx.db.set_writing(was_writing);
    if cx.frame.wait.is_some() && !cx.can_block() {
        cx.frame.wait = None;
        result = hooks::contain(cx, |cx| (command.on_timeout)(cx, args.at(command.name_len())));
    }
    if let Err(error) = &result {
        replace_reply(cx, mark, error);
    }
    if cx.server.propagation.is_on() || !cx.db.events.is_empty() {
        let changed = command.is_write() && cx.db.changes() != changes.max(cx.server.propagation.accounted);
        effects::settle(cx, Some(Run { command, args, changed, error: result.as_ref().err() }), rewrites);
    }
    result
}

#[cold]
pub(crate) fn replace_reply(cx: &mut Context<'_>, mark: usize, error: &Error) {
    cx.frame.wait = None;
    cx.reply.rewind(mark);
    cx.reply.add(error);
}

#[cold]
pub(crate) fn count_failure(cx: &mut Context<'_>, command: &Command, error: &Error) {
    cx.server.stats.commands[cx.registry.public_spec(command).id].failed += 1;
    cx.server.stats.count_error(error);
}

#[inline(always)]
pub(crate) fn account(
    cx: &mut Context<'_>,
    command: &Command,
    args: &Args<'_>,
    resumed: bool,
    reply_size: usize,
) {
    let server = &mut *cx.server;
    let started = std::mem::replace(&mut cx.frame.lap, server.clock.ticks());
    let (nanos, blocked) = (server.clock.nanos(started, cx.frame.lap), cx.frame.wait.is_some());
    let stats = &mut server.stats.commands[cx.registry.public_spec(command).id];
    let total_nanos = nanos + if resumed { cx.client.unfinished_nanos } else { 0 };
    if blocked {
        cx.client.unfinished_nanos = total_nanos;
    } else {
        stats.nanos += total_nanos;
        stats.finish(nanos, server.tuning.track_latency);
        server.stats.processed += 1;
        cx.client.traffic.commands += 1;
    }
    if nanos >= server.interests.observed_from || reply_size >= cx.frame.large_from {
        let outcome = Outcome { duration: Duration::from_nanos(nanos), blocked, resumed, reply_size };
        hooks::after_command(cx, command, args, outcome);
    }
    if nanos >= STALE_AFTER_NANOS && !cx.is_nested() {
        Runtime::of(cx).read_clocks();
    }
}

#[cold]
fn withhold_reply(cx: &mut Context<'_>, mark: usize) {
    cx.reply.rewind(mark);
    cx.client.answering = match cx.client.answering {
        Answering::SkipNext => Answering::SkipThis,
        Answering::SkipThis => Answering::On,
        unchanged => unchanged,
    };
}
