//! What follows a handler: journalling its changes and announcing events.

use std::io;

use super::hooks::PANICKED;
use super::{Args, Command, Context, service};
use crate::client::Class;
use crate::codec;
use crate::keyspace::{Classes, EventQueue, Key};
use crate::propagation::Targets;
use crate::protocol::{Argv, Error};

/// A handler's run, as the journal sees it.
pub(super) struct Run<'a> {
    pub(super) command: &'a Command,
    pub(super) args: &'a Args<'a>,
    /// It is a write, and changed something.
    pub(super) changed: bool,
    pub(super) error: Option<&'a Error>,
}

impl Context<'_> {
    /// Whether a read may make a change that it can do without, such as caching its result. A replica leaves that to
    /// its primary, and while the journal is stuck the reply would have to wait.
    pub fn may_write_in_passing(&self) -> bool {
        self.db.is_replaying() || !(self.db.is_passive() || self.server.journal.is_stuck())
    }

    /// Has replicas run the running command too, although it changes no data.
    #[inline]
    pub fn replicate(&mut self, args: &Args<'_>) {
        let journal = &mut self.server.journal;
        if journal.has_feed() {
            journal.append(journal.audience() & Targets::FEED, self.db.selected(), args.at(0));
            self.client.written.offset = journal.feed_offset();
        }
    }

    /// Journals the keys that expired, then the command, and then tells parked clients and modules.
    #[inline(never)]
    pub(super) fn settle(&mut self, run: Option<Run<'_>>, rewrites: usize) {
        let mut events = self.take_events();
        if self.server.journal.is_on() {
            self.journal(run, rewrites, events.as_ref());
        }
        // A hook may cause events of its own.
        while let Some(queue) = events {
            for event in queue.iter() {
                match event.class {
                    Classes::DATABASE => self.server.waiters.database_changed(event.database),
                    Classes::STREAM_STATE => {}
                    _ if self.db.events.awaited != 0 => {
                        self.server.waiters.key_changed(event.database, event.key, event.name)
                    }
                    _ => {}
                }
                self.key_event(event);
            }
            self.db.events.recycle(queue);
            events = self.take_events();
        }
    }

    /// Takes the queued events, and journals the expiries and evictions among them.
    #[inline]
    fn take_events(&mut self) -> Option<EventQueue> {
        let queue = (!self.db.events.is_empty()).then(|| self.db.events.take())?;
        if self.server.journal.is_on() {
            for event in queue.iter().filter(|event| Classes::DISMISSALS.contains(event.class)) {
                self.server.journal.append_expiry(event.database, event.key);
            }
        }
        Some(queue)
    }

    #[inline]
    fn journal(&mut self, run: Option<Run<'_>>, rewrites: usize, events: Option<&EventQueue>) {
        let (journal, database) = (&mut self.server.journal, self.db.selected());
        let (before, audience) = (journal.appended(), journal.audience());
        let (changed, error) = run.as_ref().map_or((false, None), |run| (run.changed, run.error));
        // A write that got partway before it failed may have said what that part comes to.
        let is_faithful = error.is_none_or(|error| changed && *error != PANICKED);
        let rewritten = journal.settle_rewrites(
            rewrites,
            if is_faithful { audience } else { Targets::empty() },
            database,
        ) && is_faithful;
        match run.as_ref().filter(|_| changed && !rewritten) {
            Some(run) if error.is_none() => journal.append(audience, database, run.args.at(0)),
            Some(Run { command, .. }) if command.crosses_databases || command.key_specs.is_empty() => {
                tracing::error!("'{}' broke off after a change that can't be journalled", command.label);
                self.start_outlets_afresh();
            }
            Some(run) => self.journal_keys_as_they_stand(run),
            None => {}
        }
        let wrote = self.server.journal.appended() > before;
        if wrote {
            self.client.written = self.server.journal.written();
            self.client.awaited_unit = self.client.awaited_unit.max(self.client.written.unit);
        }
        if self.server.journal.recent_writes.is_some() {
            self.track_dependencies(run, wrote, events);
        }
    }

    /// A command that broke off halfway would not replay to the same result, so its keys are journalled instead.
    #[cold]
    fn journal_keys_as_they_stand(&mut self, run: &Run<'_>) {
        let positions = run.command.key_specs.iter().flat_map(|spec| spec.positions.find(run.args));
        for key in positions.filter_map(|position| run.args.at(position).peek()) {
            if let Some(command) = self.key_as_it_stands(key) {
                self.server.journal.append(
                    self.server.journal.audience(),
                    self.db.selected(),
                    command.iter(),
                );
            }
        }
    }

    /// No command describes what has changed. Only a snapshot can now bring the log and the replicas up to date.
    #[cold]
    fn start_outlets_afresh(&mut self) {
        let audience = self.server.journal.audience();
        if audience.contains(Targets::LOG) {
            self.server.journal.leave_gap();
        }
        if audience.contains(Targets::FEED) && self.server.journal.has_feed() {
            service::rewire(self, |journal| journal.set_feeding(false));
            self.server.journal.history.forget(&mut self.server.rng);
            let replicas = self.server.clients.iter().filter(|client| client.class == Class::Replica);
            for id in replicas.map(|replica| replica.id).collect::<Vec<_>>() {
                self.server.clients.close(id);
            }
        }
    }

    /// The command that gives a key its present state. There is none if the value can't be read or saved, and the
    /// log and the replicas then start afresh.
    pub fn key_as_it_stands(&mut self, key: &[u8]) -> Option<Argv> {
        let deadline = self.db.peek(Key::new(key)).and_then(|info| info.deadline).unwrap_or(0).to_string();
        let value = self.db.peek_value(Key::new(key)).map_err(|error| io::Error::other(format!("{error:?}")));
        match value.transpose().map(|value| codec::dump(value?, false)) {
            Some(Ok(payload)) => {
                Some(Argv::from_iter([b"RESTORE", key, deadline.as_bytes(), &payload, b"REPLACE", b"ABSTTL"]))
            }
            Some(Err(error)) => {
                tracing::error!("A change to the key '{}' can't be journalled: {error}", key.escape_ascii());
                self.start_outlets_afresh();
                None
            }
            None => Some(Argv::from_iter([b"DEL", key])),
        }
    }

    /// Journals `commands` now, in place of all that the running handler has changed so far. A handler that both
    /// changes keys and calls other commands uses it to keep the journal in order.
    pub fn journal_so_far(&mut self, commands: impl IntoIterator<Item = Argv>) {
        let journal = &mut self.server.journal;
        let mark = journal.rewrite_mark();
        for command in commands {
            journal.rewrite(|spare| {
                *spare = command;
                spare
            });
        }
        journal.accounted = self.db.changes();
        self.settle(None, mark);
    }
}
