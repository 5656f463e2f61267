//! Parking a command, and running it again.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use super::dispatch::Progress;
use super::{Args, Context, Runtime, Verdict};
use crate::client::{ClientId, Condition, Life, Line, Parked, Signal, Threshold, Wait, Wake};
use crate::keyspace::admin::{SwapValues, Whereabouts};
use crate::keyspace::{Key, KeyEvent, Keyspace};
use crate::object::Kind;
use crate::protocol::{Argv, Result};

impl Context<'_> {
    /// Whether the running command can wait. A command that another has called cannot.
    #[inline]
    pub fn can_park(&self) -> bool {
        !self.is_nested() && self.client.id != ClientId::INTERNAL
    }

    /// Ends a handler that has neither replied nor changed anything, to run it again once one of `keys` holds
    /// a value of this `kind`. Clients are served in the order in which they first parked.
    ///
    /// If the time runs out, or the command [cannot park](Self::can_park), its row's `on_timeout` replies.
    pub fn wait_for_keys<'k>(
        &mut self,
        keys: impl IntoIterator<Item = Key<'k>>,
        kind: Kind,
        timeout: Option<Duration>,
    ) -> Result {
        let keys = Argv::from_iter(keys);
        let lines = vec![Line::Kind(kind); keys.iter().len()];
        self.wait_for(Wait { keys, lines, ..Wait::default() }, timeout)
    }

    /// Like [`wait_for_keys`](Self::wait_for_keys), but waits until one of the keys meets `condition` with the operand
    /// that comes with it. One test serves all the clients that have the same operand.
    pub fn wait_until<'k>(
        &mut self,
        condition: &'static Condition,
        keys: impl IntoIterator<Item = (Key<'k>, impl AsRef<[u8]>)>,
        timeout: Option<Duration>,
    ) -> Result {
        let mut wait = Wait::default();
        for (key, operand) in keys {
            wait.keys.word(key);
            wait.lines.push(Line::Condition(condition, operand.as_ref().into()));
        }
        self.wait_for(wait, timeout)
    }

    /// Like [`wait_for_keys`](Self::wait_for_keys), but waits until `signal` is raised. A `before_command` hook
    /// may use it to hold back a command that [can park](Self::can_park).
    pub fn wait_for_signal(&mut self, signal: Signal, timeout: Option<Duration>) -> Result {
        self.wait_for(Wait { signal: Some(signal), ..Wait::default() }, timeout)
    }

    /// Like [`wait_for_signal`](Self::wait_for_signal), but a raise that says how far its gauges have come wakes the
    /// client only if they have reached `threshold`.
    pub fn wait_for_threshold(
        &mut self,
        signal: Signal,
        threshold: Threshold,
        timeout: Option<Duration>,
    ) -> Result {
        self.wait_for(Wait { signal: Some(signal), threshold, ..Wait::default() }, timeout)
    }

    /// Holds a command back until `signal` is raised, since the server can't keep up. Meanwhile its client is not read,
    /// so the sender has to wait too. It is for a `before_command` hook.
    pub fn throttle(&mut self, signal: Signal) -> Result<Verdict> {
        self.wait_for(Wait { signal: Some(signal), is_throttled: true, ..Wait::default() }, None)?;
        Ok(Verdict::Taken)
    }

    fn wait_for(&mut self, wait: Wait, timeout: Option<Duration>) -> Result {
        let deadline = timeout.map(|timeout| self.server.clock.deadline_in(timeout));
        self.wait = Some(Box::new(Wait { deadline, ..wait }));
        Ok(())
    }

    /// Has a command that has just asked to wait run again as `command`, in which its arguments are resolved.
    pub fn resume_as(&mut self, command: Argv) {
        self.wait.as_mut().expect("the command waits").resolved = Some(command);
    }

    /// Has the commands that wait for a key run again, once this one has finished, though no event says so.
    pub fn retry_waiters_of(&mut self, key: Key<'_>) {
        self.server.waiters.key_changed(self.db.selected(), key.bytes(), KeyEvent::UNNAMED);
    }

    /// Parks the client. A command that was parked `before` keeps its place in line and its deadline.
    #[cold]
    pub(super) fn park(
        &mut self,
        mut wait: Wait,
        args: &Args<'_>,
        progress: Progress,
        before: Option<&Parked>,
    ) {
        let started_before = before.filter(|before| before.started);
        wait.deadline = started_before.map_or(wait.deadline, |before| before.wait.deadline);
        let parked = Parked {
            argv: wait.resolved.take().unwrap_or_else(|| args.at(0).collect()),
            wait,
            database: self.client.database,
            ticket: started_before.map_or_else(|| self.server.waiters.next_ticket(), |before| before.ticket),
            started: progress == Progress::Ran || started_before.is_some(),
        };
        self.server.waiters.add(self.client.id, &parked);
        self.db.events.awaited = self.server.waiters.awaited_kinds();
        self.client.parked = Some(Box::new(parked));
    }

    pub(super) fn unpark(&mut self) -> Option<Box<Parked>> {
        let parked = self.client.parked.take()?;
        self.server.waiters.remove(self.client.id, &parked);
        self.db.events.awaited = self.server.waiters.awaited_kinds();
        Some(parked)
    }

    fn resume(&mut self, wake: Wake) {
        let Some(parked) = self.unpark() else { return };
        let (args, mark) = (Args::from(&parked.argv), self.begin_outermost());
        let mut progress = Progress::Ran;
        let command = self.registry.resolve(&args);
        (self.client.last_command, self.resumed) = (command.map(|command| command.id), parked.started);
        match (wake, command) {
            (Wake::Timeout, Some(command)) if parked.started => {
                self.execute(command, command.on_timeout, &args, true)
            }
            (Wake::Fail(error), Some(command)) => {
                self.execute(command, |_, _| Ok(()), &args, true);
                self.replace_reply(mark, &error);
                self.count_failure(command, &error);
            }
            (_, command) => progress = self.dispatch(command, &args, Some(&parked)),
        }
        self.end_outermost(mark, &args, progress, Some(&parked));
        self.client.active_at = self.server.clock.now().steady;
        // The loop may have stopped reading a client that a hook held back, and must learn that this is over.
        let is_runnable = match &self.client.parked {
            None => !parked.started || self.client.input.len() > 0,
            Some(again) => !parked.started && (again.started || again.wait.signal != parked.wait.signal),
        };
        if is_runnable {
            self.mark_runnable();
        }
    }
}

impl Runtime<'_> {
    /// Runs the parked commands that have been woken, and those that these wake in turn.
    #[cold]
    pub(super) fn serve_waiters(&mut self) {
        while self.server.waiters.has_work() && self.server.busy.is_none() {
            if let Some((id, ticket, wake)) = self.server.waiters.pop_woken() {
                self.resume(id, Some(ticket), wake);
            } else if let Some((database, key)) = self.server.waiters.pop_ready() {
                self.serve_key(database, &key);
            }
        }
    }

    /// Answers one parked command whose time has run out. Returns whether there was one.
    pub(super) fn time_out_waiter(&mut self) -> bool {
        let overdue = self.server.waiters.pop_overdue(self.server.clock.now().steady);
        overdue.map(|id| self.resume(id, None, Wake::Timeout)).is_some()
    }

    /// Goes through a key's clients in the order of their tickets, and drops each line once its turn is over.
    fn serve_key(&mut self, database: usize, key: &[u8]) {
        let lines = self.server.waiters.lines(database, key);
        let mut lines: BinaryHeap<_> = lines.map(|(line, ticket)| Reverse((*ticket, line.clone()))).collect();
        while let Some(Reverse((from, line))) = lines.pop() {
            match self.server.waiters.first_in_line(database, key, &line, from) {
                Some((ticket, _)) if ticket > from => lines.push(Reverse((ticket, line))),
                Some((ticket, id))
                    if self.db.in_database(database, |db| is_due(db, Key::new(key), &line)) =>
                {
                    self.resume(id, None, Wake::Retry);
                    lines.push(Reverse((ticket + 1, line)));
                }
                _ => {}
            }
        }
    }

    /// Resumes a client, unless it is being closed or has moved on from the wait that `ticket` names.
    fn resume(&mut self, id: ClientId, ticket: Option<u64>, wake: Wake) {
        let client = self.server.clients.get(id).filter(|client| client.life == Life::Open);
        let parked = client.and_then(|client| client.parked.as_ref());
        if parked.is_some_and(|parked| ticket.is_none_or(|ticket| ticket == parked.ticket)) {
            self.with_client(id, |cx| cx.resume(wake));
        }
    }
}

/// Whether a key has what the clients of a line wait for.
fn is_due(db: &mut Keyspace, key: Key<'_>, line: &Line) -> bool {
    let kind = db.live_kind(key);
    match line {
        _ if line.kind().is_some_and(|wanted| kind != Some(wanted)) => false,
        Line::Kind(_) => true,
        Line::Condition(condition, operand) if kind.is_none() => (condition.is_met)(None, operand),
        // The command will read the value once for all the lines.
        Line::Condition(..) if matches!(db.whereabouts(key), Whereabouts::Disk) => true,
        Line::Condition(condition, operand) => {
            db.peek_value(key).ok().is_none_or(|value| (condition.is_met)(value, operand))
        }
    }
}
