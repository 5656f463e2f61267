//! The one way to wait: a client blocks on keys, a signal or a deadline, and its command runs again when woken.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use super::key_queue::KeyQueue;
use super::{ClientId, Line};
use crate::protocol::{Argv, Error};
use crate::time::Micros;

/// An event that clients can wait for, named by the module that raises it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Signal(pub &'static str);

/// Why a blocked client is woken.
pub enum Wake {
    /// What it waits for may have happened, so its command runs again.
    Retry,
    /// It is answered as if its time had run out.
    Timeout,
    /// Its command fails.
    Fail(Error),
}

/// A level that one of a signal's gauges must reach before a client is worth waking. The gauges are numbered by
/// whoever raises the signal.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Threshold {
    /// Which gauge.
    pub gauge: u64,
    /// What it must reach.
    pub level: u64,
}

/// What a command waits for.
#[derive(Default)]
pub(crate) struct Wait {
    /// Keys, any of which will do, and the line that it joins at each.
    pub(crate) keys: Argv,
    pub(crate) lines: Vec<Line>,
    /// The command to run then, if it is not the one that was sent.
    pub(crate) resolved: Option<Argv>,
    pub(crate) signal: Option<Signal>,
    pub(crate) threshold: Threshold,
    pub(crate) deadline: Option<Micros>,
    /// Its client is not read meanwhile.
    pub(crate) is_throttled: bool,
}

/// A command that waits.
pub(crate) struct Blocked {
    pub(crate) argv: Argv,
    pub(crate) wait: Wait,
    pub(crate) database: usize,
    /// Its place in every queue. It keeps that place if it has to block again.
    pub(crate) ticket: u64,
    /// Whether its handler has run, as opposed to a hook having held it back.
    pub(crate) started: bool,
}

/// The blocked clients, indexed by what they wait for.
#[derive(Default)]
pub(crate) struct Waiters {
    by_key: BTreeMap<usize, HashMap<Box<[u8]>, KeyQueue>>,
    by_signal: BTreeMap<(Signal, Threshold, u64), ClientId>,
    by_deadline: BTreeSet<(Micros, ClientId)>,
    /// How many waits there are for each kind, after those that a key's removal may end.
    kinds: [usize; 8],
    /// The number of keys that anyone waits for, and of those whose removal would wake someone.
    pub(crate) key_count: usize,
    pub(crate) needed_key_count: usize,
    last_ticket: u64,
    /// Keys that have changed since their queues were last served.
    ready: VecDeque<(usize, Box<[u8]>)>,
    /// Clients to be woken once the running command has finished, each with the ticket that it held.
    woken: VecDeque<(ClientId, u64, Wake)>,
}

impl Waiters {
    pub(crate) fn next_ticket(&mut self) -> u64 {
        self.last_ticket += 1;
        self.last_ticket
    }

    pub(crate) fn add(&mut self, id: ClientId, blocked: &Blocked) {
        let Wait { keys, lines, signal, threshold, deadline, .. } = &blocked.wait;
        for (key, line) in keys.iter().zip(lines) {
            self.kinds[line.kind().map_or(0, |kind| kind as usize)] += 1;
            let queue = self.by_key.entry(blocked.database).or_default().entry(key.into()).or_default();
            self.key_count += usize::from(queue.is_empty());
            self.needed_key_count += usize::from(!queue.needs_key() && line.kind().is_none());
            queue.add(line, blocked.ticket, id);
        }
        self.by_signal.extend(signal.map(|signal| ((signal, *threshold, blocked.ticket), id)));
        self.by_deadline.extend(deadline.map(|deadline| (deadline, id)));
    }

    pub(crate) fn remove(&mut self, id: ClientId, blocked: &Blocked) {
        let Wait { keys, lines, signal, threshold, deadline, .. } = &blocked.wait;
        for (key, line) in keys.iter().zip(lines) {
            self.kinds[line.kind().map_or(0, |kind| kind as usize)] -= 1;
            // A command may name a key twice.
            let Some(queues) = self.by_key.get_mut(&blocked.database) else { continue };
            let Some(queue) = queues.get_mut(key) else { continue };
            let was_needed = queue.needs_key();
            queue.remove(line, blocked.ticket);
            self.needed_key_count -= usize::from(was_needed && !queue.needs_key());
            if queue.is_empty() {
                queues.remove(key);
                self.key_count -= 1;
            }
        }
        if let Some(signal) = *signal {
            self.by_signal.remove(&(signal, *threshold, blocked.ticket));
        }
        if let Some(deadline) = *deadline {
            self.by_deadline.remove(&(deadline, id));
        }
    }

    /// The kinds that anyone waits for, as a set of [`Kind::bit`](crate::object::Kind::bit)s.
    pub(crate) fn awaited_kinds(&self) -> u8 {
        if self.kinds[0] > 0 {
            return u8::MAX;
        }
        self.kinds.iter().enumerate().fold(0, |bits, (kind, &count)| bits | u8::from(count > 0) << kind)
    }

    /// The number of clients that wait for a signal.
    pub(crate) fn signal_count(&self, signal: Signal) -> usize {
        self.waiting_for(signal, Threshold::default()).count()
    }

    pub(crate) fn deadline_count(&self) -> usize {
        self.by_deadline.len()
    }

    /// Lists a key to be served, unless all its clients ignore this `event`.
    pub(crate) fn key_changed(&mut self, database: usize, key: &[u8], event: &str) {
        let queue = self.by_key.get_mut(&database).and_then(|queues| queues.get_mut(key));
        if queue.is_some_and(|queue| queue.minds(event) && !std::mem::replace(&mut queue.ready, true)) {
            self.ready.push_back((database, key.into()));
        }
    }

    pub(crate) fn database_changed(&mut self, database: usize) {
        let keys = self.by_key.get(&database).into_iter().flat_map(HashMap::keys);
        self.ready.extend(keys.map(|key| (database, key.clone())));
    }

    pub(crate) fn raise(&mut self, signal: Signal) {
        self.raise_to(signal, |_| Some(u64::MAX));
    }

    /// Wakes the clients whose thresholds have been reached, oldest first. `level_of` reads a gauge.
    pub(crate) fn raise_to(&mut self, signal: Signal, level_of: impl Fn(u64) -> Option<u64>) {
        let (mut reached, mut from) = (Vec::new(), Some(Threshold::default()));
        while let Some((first, ..)) = from.and_then(|from| self.waiting_for(signal, from).next()) {
            let highest = level_of(first.gauge).map(|level| Threshold { level, ..first });
            reached.extend(self.waiting_for(signal, first).take_while(|&(it, ..)| Some(it) <= highest));
            from = first.gauge.checked_add(1).map(|gauge| Threshold { gauge, level: 0 });
        }
        reached.sort_unstable_by_key(|&(_, ticket, _)| ticket);
        self.woken.extend(reached.into_iter().map(|(_, ticket, id)| (id, ticket, Wake::Retry)));
    }

    /// The clients with this threshold or a later one, each with its own and its ticket.
    fn waiting_for(
        &self,
        signal: Signal,
        from: Threshold,
    ) -> impl Iterator<Item = (Threshold, u64, ClientId)> {
        let waiting = self.by_signal.range((signal, from, 0)..).take_while(move |(key, _)| key.0 == signal);
        waiting.map(|(&(_, threshold, ticket), &id)| (threshold, ticket, id))
    }

    pub(crate) fn wake(&mut self, id: ClientId, ticket: u64, wake: Wake) {
        self.woken.push_back((id, ticket, wake));
    }

    /// Whether anyone is due to be served.
    #[inline(always)]
    pub(crate) fn has_work(&self) -> bool {
        !self.ready.is_empty() || !self.woken.is_empty()
    }

    pub(crate) fn pop_woken(&mut self) -> Option<(ClientId, u64, Wake)> {
        self.woken.pop_front()
    }

    pub(crate) fn pop_ready(&mut self) -> Option<(usize, Box<[u8]>)> {
        let (database, key) = self.ready.pop_front()?;
        if let Some(queue) = self.by_key.get_mut(&database).and_then(|queues| queues.get_mut(&key)) {
            queue.ready = false;
        }
        Some((database, key))
    }

    /// The lines at a key, each with its first ticket.
    pub(crate) fn lines(&self, database: usize, key: &[u8]) -> impl Iterator<Item = &(Line, u64)> {
        self.queue(database, key).into_iter().flat_map(KeyQueue::lines)
    }

    /// The first client of a line with this ticket or a later one, and its ticket.
    pub(crate) fn first_in_line(
        &self,
        database: usize,
        key: &[u8],
        line: &Line,
        ticket: u64,
    ) -> Option<(u64, ClientId)> {
        self.queue(database, key)?.first_from(line, ticket)
    }

    fn queue(&self, database: usize, key: &[u8]) -> Option<&KeyQueue> {
        self.by_key.get(&database)?.get(key)
    }

    #[inline]
    pub(crate) fn next_deadline(&self) -> Option<Micros> {
        self.by_deadline.first().map(|&(deadline, _)| deadline)
    }

    pub(crate) fn pop_overdue(&mut self, now: Micros) -> Option<ClientId> {
        self.next_deadline().filter(|&deadline| deadline <= now)?;
        self.by_deadline.pop_first().map(|(_, id)| id)
    }
}
