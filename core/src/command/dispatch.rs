//! The one path that every command takes, whoever sent it.

use std::time::Duration;

use super::propagation::Run;
use super::{Args, Command, Context, Flags, Handler, Outcome, Verdict};
use crate::client::{Answering, Parked};
use crate::keyspace::admin::{Dispatch, Expire};
use crate::protocol::{Error, Result};

/// After a command this slow, the clocks are read again for the next.
const STALE_AFTER_NANOS: u64 = 20_000;

/// How far a command got.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Progress {
    /// It was refused, or a hook took it.
    Held,
    /// Its handler ran.
    Ran,
}

impl Context<'_> {
    /// Runs a command that a client sent, and then whatever had to wait for it to finish.
    #[inline(always)]
    pub(super) fn run_outermost(&mut self, command: Option<&Command>, args: &Args<'_>) {
        let mark = self.begin_outermost();
        self.client.last_command = command.map(|command| command.id);
        let progress = self.dispatch(command, args, None);
        self.end_outermost(mark, args, progress, None);
    }

    #[inline(always)]
    pub(super) fn begin_outermost(&mut self) -> usize {
        self.db.select(self.client.database);
        self.db.set_touching(self.client.touches_keys);
        self.reply.mark()
    }

    #[inline(always)]
    pub(super) fn end_outermost(
        &mut self,
        mark: usize,
        args: &Args<'_>,
        progress: Progress,
        before: Option<&Parked>,
    ) {
        if let Some(wait) = self.wait.take() {
            self.park(*wait, args, progress, before);
        } else if self.client.answering != Answering::On {
            self.withhold_reply(mark);
        }
        if self.server.clients.has_mail {
            self.server.clients.collect_mail(self.client.id, self.reply);
        }
        if self.server.busy.is_none() {
            self.server.journal.end_unit();
        }
    }

    /// Admits a command, offers it to the hooks, and runs it. `before` is how it was parked, if it was.
    #[inline(always)]
    pub(super) fn dispatch(
        &mut self,
        command: Option<&Command>,
        args: &Args<'_>,
        before: Option<&Parked>,
    ) -> Progress {
        let Some(command) = command else {
            self.refuse_unknown(args);
            return Progress::Held;
        };
        match self.admit(command, args) {
            Ok(verdict @ (Verdict::Pass | Verdict::Instead(_))) => {
                let handler = if let Verdict::Instead(handler) = verdict { handler } else { command.handler };
                self.execute(command, handler, args, before.is_some_and(|parked| parked.started));
                return Progress::Ran;
            }
            Ok(Verdict::Taken) => self.lap = self.server.clock.ticks(),
            Err(error) => self.refuse(Some(command), error),
        }
        Progress::Held
    }

    #[inline(always)]
    fn admit(&mut self, command: &Command, args: &Args<'_>) -> Result<Verdict> {
        if let Some(error) = &command.disabled
            && !(self.is_nested() && self.db.is_replaying())
        {
            return Err(error.clone());
        }
        if !command.accepts(args.at(0).len()) {
            return Err(self.registry.wrong_arity(command, args));
        }
        self.check_access(command, args)?;
        if let Some(guard) = command.guard {
            guard(self)?;
        }
        if let Some(refusal) = &self.server.busy
            && !command.flags.contains(Flags::ALLOW_BUSY)
        {
            return Err(refusal.clone());
        }
        if self.interceptors() == 0 { Ok(Verdict::Pass) } else { self.before_command(command, args) }
    }

    /// A web page can make a browser send an HTTP request here, and the lines of its body would run as inline
    /// commands. Every such request has one of these two words at the start of an earlier line.
    #[cold]
    fn refuse_unknown(&mut self, args: &Args<'_>) {
        if !self.is_nested() && (args.at(0).flag("POST") || args.at(0).flag("Host:")) {
            tracing::debug!("Closing the client at {}: it sent an HTTP request", self.client.link.peer());
            return self.client.close_now();
        }
        self.refuse(None, self.registry.unknown(args));
    }

    #[cold]
    pub(super) fn refuse(&mut self, command: Option<&Command>, mut error: Error) {
        self.command_refused(command, &mut error);
        if let Some(command) = command {
            self.server.stats.commands[self.registry.public_row(command).id].rejected += 1;
        }
        self.server.stats.count_error(&error);
        self.reply.add(&error);
    }

    /// Runs one of a command's handlers, and counts it.
    #[inline(always)]
    pub(super) fn execute(&mut self, command: &Command, handler: Handler, args: &Args<'_>, resumed: bool) {
        if let Err(error) = self.perform(command, handler, args) {
            self.count_failure(command, &error);
        }
        self.account(command, args, resumed);
    }

    /// Runs one of a command's handlers, and journals and announces what it changed.
    #[inline(always)]
    pub(super) fn perform(&mut self, command: &Command, handler: Handler, args: &Args<'_>) -> Result {
        let (mark, changes, rewrites) =
            (self.reply.mark(), self.db.changes(), self.server.journal.rewrite_mark());
        let was_writing = self.db.set_writing(command.is_write());
        let mut result = self.contain(|cx| handler(cx, args.at(command.name_len())));
        self.db.set_writing(was_writing);
        if self.wait.is_some() && !self.can_park() {
            self.wait = None;
            result = self.contain(|cx| (command.on_timeout)(cx, args.at(command.name_len())));
        }
        if let Err(error) = &result {
            self.replace_reply(mark, error);
        }
        if self.server.journal.is_on() || !self.db.events.is_empty() {
            let changed =
                command.is_write() && self.db.changes() != changes.max(self.server.journal.accounted);
            self.settle(Some(Run { command, args, changed, error: result.as_ref().err() }), rewrites);
        }
        result
    }

    #[cold]
    pub(super) fn replace_reply(&mut self, mark: usize, error: &Error) {
        self.wait = None;
        self.reply.rewind(mark);
        self.reply.add(error);
    }

    #[cold]
    pub(super) fn count_failure(&mut self, command: &Command, error: &Error) {
        self.server.stats.commands[self.registry.public_row(command).id].failed += 1;
        self.server.stats.count_error(error);
    }

    #[inline(always)]
    pub(super) fn account(&mut self, command: &Command, args: &Args<'_>, resumed: bool) {
        let server = &mut *self.server;
        let started = std::mem::replace(&mut self.lap, server.clock.ticks());
        let (nanos, parked) = (server.clock.nanos(started, self.lap), self.wait.is_some());
        let stats = &mut server.stats.commands[self.registry.public_row(command).id];
        stats.nanos += nanos;
        if !parked {
            stats.finish(nanos, server.tuning.track_latency);
            server.stats.processed += 1;
        }
        if nanos >= server.interests.observed_from {
            self.after_command(
                command,
                args,
                Outcome { duration: Duration::from_nanos(nanos), parked, resumed },
            );
        }
        if nanos >= STALE_AFTER_NANOS && !self.is_nested() {
            self.runtime().read_clocks();
        }
    }

    #[cold]
    fn withhold_reply(&mut self, mark: usize) {
        self.reply.rewind(mark);
        self.client.answering = match self.client.answering {
            Answering::SkipNext => Answering::SkipThis,
            Answering::SkipThis => Answering::On,
            unchanged => unchanged,
        };
    }
}
