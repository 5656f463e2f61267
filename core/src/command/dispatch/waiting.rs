//! Blocking a command, and running it again.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Progress, pipeline};
use crate::client::{Blocked, ClientId, Life, Line, Wait, Wake};
use crate::command::{Args, Context, Runtime, dispatch};
use crate::keyspace::admin::{SwapValues, Whereabouts};
use crate::keyspace::{Key, Keyspace};

/// Blocks the client. A command that was blocked `before` keeps its place in line and its deadline.
#[cold]
pub(crate) fn block(
    cx: &mut Context<'_>,
    mut wait: Wait,
    args: &Args<'_>,
    progress: Progress,
    before: Option<&Blocked>,
) {
    let started_before = before.filter(|before| before.started);
    wait.deadline = started_before.map_or(wait.deadline, |before| before.wait.deadline);
    let blocked = Blocked {
        argv: wait.resolved.take().unwrap_or_else(|| args.at(0).collect()),
        wait,
        database: cx.client.database,
        ticket: started_before.map_or_else(|| cx.server.waiters.next_ticket(), |before| before.ticket),
        started: progress == Progress::Ran || started_before.is_some(),
    };
    cx.server.waiters.add(cx.client.id, &blocked);
    cx.db.events.awaited = cx.server.waiters.awaited_kinds();
    cx.client.blocked = Some(Box::new(blocked));
}

pub(crate) fn unblock(cx: &mut Context<'_>) -> Option<Box<Blocked>> {
    let blocked = cx.client.blocked.take()?;
    cx.server.waiters.remove(cx.client.id, &blocked);
    cx.db.events.awaited = cx.server.waiters.awaited_kinds();
    Some(blocked)
}

fn resume(cx: &mut Context<'_>, wake: Wake) {
    let Some(blocked) = unblock(cx) else { return };
    let (args, mark) = (Args::from(&blocked.argv), dispatch::begin_outermost(cx));
    let mut progress = Progress::Ran;
    let command = cx.registry.resolve(&args);
    (cx.client.last_command, cx.frame.resumed) = (command.map(|command| command.id), blocked.started);
    cx.frame.woken = true;
    match (wake, command) {
        (Wake::Timeout, Some(command)) if blocked.started => {
            dispatch::execute(cx, command, command.on_timeout, &args, true)
        }
        (Wake::Fail(error), Some(command)) => {
            dispatch::execute(cx, command, |_, _| Ok(()), &args, true);
            dispatch::replace_reply(cx, mark, &error);
            dispatch::count_failure(cx, command, &error);
        }
        (_, command) => progress = dispatch::run(cx, command, &args, Some(&blocked)),
    }
    dispatch::end_outermost(cx, mark, &args, progress, Some(&blocked));
    cx.client.active_at = cx.server.clock.now().steady;
    // The loop may have stopped reading a client that a hook held back, and must learn that this is over.
    let is_runnable = match &cx.client.blocked {
        None => !blocked.started || cx.client.input.len() > 0,
        Some(again) => !blocked.started && (again.started || again.wait.signal != blocked.wait.signal),
    };
    if is_runnable {
        pipeline::mark_runnable(cx);
    }
}

impl Runtime<'_> {
    /// Runs the blocked commands that have been woken, and those that these wake in turn.
    #[cold]
    pub(crate) fn serve_waiters(&mut self) {
        while self.server.waiters.has_work() && self.server.busy.is_none() {
            if let Some((id, ticket, wake)) = self.server.waiters.pop_woken() {
                self.resume(id, Some(ticket), wake);
            } else if let Some((database, key)) = self.server.waiters.pop_ready() {
                self.serve_key(database, &key);
            }
        }
    }

    /// Answers one blocked command whose time has run out. Returns whether there was one.
    pub(crate) fn time_out_waiter(&mut self) -> bool {
        let Some(id) = self.server.waiters.pop_overdue(self.server.clock.now().steady) else { return false };
        self.resume(id, None, Wake::Timeout);
        true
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
        let blocked = client.and_then(|client| client.blocked.as_ref());
        if blocked.is_some_and(|blocked| ticket.is_none_or(|ticket| ticket == blocked.ticket)) {
            self.with_client(id, |cx| resume(cx, wake));
        }
    }
}

/// Whether a key has what the clients of a line wait for.
fn is_due(db: &mut Keyspace, key: Key<'_>, line: &Line) -> bool {
    let (kind, now) = (db.live_kind(key), db.now());
    match line {
        _ if line.kind().is_some_and(|wanted| kind != Some(wanted)) => false,
        Line::Kind(_) => true,
        Line::Condition(condition, operand) if kind.is_none() => (condition.is_met)(None, operand, now),
        // The command will read the value once for all the lines.
        Line::Condition(..) if matches!(db.whereabouts(key), Whereabouts::Disk) => true,
        Line::Condition(condition, operand) => {
            db.peek_value(key).ok().is_none_or(|value| (condition.is_met)(value, operand, now))
        }
    }
}
