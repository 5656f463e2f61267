//! Parking a command, and running it again.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Progress, pipeline};
use crate::client::{ClientId, Life, Line, Parked, Wait, Wake};
use crate::command::{Args, Context, Runtime, dispatch};
use crate::keyspace::admin::{SwapValues, Whereabouts};
use crate::keyspace::{Key, Keyspace};

/// Parks the client. A command that was parked `before` keeps its place in line and its deadline.
#[cold]
pub(crate) fn park(
    cx: &mut Context<'_>,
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
        database: cx.client.database,
        ticket: started_before.map_or_else(|| cx.server.waiters.next_ticket(), |before| before.ticket),
        started: progress == Progress::Ran || started_before.is_some(),
    };
    cx.server.waiters.add(cx.client.id, &parked);
    cx.db.events.awaited = cx.server.waiters.awaited_kinds();
    cx.client.parked = Some(Box::new(parked));
}

pub(crate) fn unpark(cx: &mut Context<'_>) -> Option<Box<Parked>> {
    let parked = cx.client.parked.take()?;
    cx.server.waiters.remove(cx.client.id, &parked);
    cx.db.events.awaited = cx.server.waiters.awaited_kinds();
    Some(parked)
}

fn resume(cx: &mut Context<'_>, wake: Wake) {
    let Some(parked) = unpark(cx) else { return };
    let (args, mark) = (Args::from(&parked.argv), dispatch::begin_outermost(cx));
    let mut progress = Progress::Ran;
    let command = cx.registry.resolve(&args);
    (cx.client.last_command, cx.frame.resumed) = (command.map(|command| command.id), parked.started);
    match (wake, command) {
        (Wake::Timeout, Some(command)) if parked.started => {
            dispatch::execute(cx, command, command.on_timeout, &args, true)
        }
        (Wake::Fail(error), Some(command)) => {
            dispatch::execute(cx, command, |_, _| Ok(()), &args, true);
            dispatch::replace_reply(cx, mark, &error);
            dispatch::count_failure(cx, command, &error);
        }
        (_, command) => progress = dispatch::run(cx, command, &args, Some(&parked)),
    }
    dispatch::end_outermost(cx, mark, &args, progress, Some(&parked));
    cx.client.active_at = cx.server.clock.now().steady;
    // The loop may have stopped reading a client that a hook held back, and must learn that this is over.
    let is_runnable = match &cx.client.parked {
        None => !parked.started || cx.client.input.len() > 0,
        Some(again) => !parked.started && (again.started || again.wait.signal != parked.wait.signal),
    };
    if is_runnable {
        pipeline::mark_runnable(cx);
    }
}

impl Runtime<'_> {
    /// Runs the parked commands that have been woken, and those that these wake in turn.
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

    /// Answers one parked command whose time has run out. Returns whether there was one.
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
        let parked = client.and_then(|client| client.parked.as_ref());
        if parked.is_some_and(|parked| ticket.is_none_or(|ticket| ticket == parked.ticket)) {
            self.with_client(id, |cx| resume(cx, wake));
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
