//! The clients that wait for one key.
//!
//! Those that wait for the same thing form a *line*, such as the consumers of one group. A change to the key tests each
//! line once, and runs no command of a line whose turn has not come.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::ptr;
use std::rc::Rc;

use super::ClientId;
use crate::object::{Kind, ValueRef};
use crate::time::Millis;

/// What must hold of a key before a blocked command is worth running again. Conditions are told apart by address, so
/// each is a `static`.
pub struct Condition {
    /// The kind that the key must hold. Without one, it may also hold any other, or nothing.
    pub kind: Option<Kind>,
    /// The names of the key events that can't bring it about.
    pub ignores: &'static [&'static str],
    /// Tests the key's value against the operand that the command gave, at the given time.
    pub is_met: fn(Option<ValueRef<'_>>, &[u8], Millis) -> bool,
}

/// What the clients of a line wait for.
#[derive(Clone)]
pub(crate) enum Line {
    Kind(Kind),
    Condition(&'static Condition, Rc<[u8]>),
}

impl Line {
    pub(crate) fn kind(&self) -> Option<Kind> {
        match self {
            Self::Kind(kind) => Some(*kind),
            Self::Condition(condition, _) => condition.kind,
        }
    }

    fn sort_key(&self) -> (u8, *const Condition, &[u8]) {
        match self {
            Self::Kind(kind) => (*kind as u8, ptr::null(), &[]),
            Self::Condition(condition, operand) => (0, ptr::from_ref(*condition), operand),
        }
    }
}

impl Ord for Line {
    fn cmp(&self, other: &Self) -> Ordering {
        self.sort_key().cmp(&other.sort_key())
    }
}

impl PartialOrd for Line {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Line {
    fn eq(&self, other: &Self) -> bool {
        self.sort_key() == other.sort_key()
    }
}

impl Eq for Line {}

#[derive(Default)]
pub(super) struct KeyQueue {
    /// By line, then by ticket.
    clients: BTreeMap<(Line, u64), ClientId>,
    /// The conditions that its lines have had, and whether any line has had none.
    conditions: Vec<&'static Condition>,
    minds_every_event: bool,
    /// How many of the clients the key's removal would wake.
    needing_key: usize,
    /// Whether the key is on the ready list.
    pub(super) ready: bool,
}

impl KeyQueue {
    pub(super) fn add(&mut self, line: &Line, ticket: u64, id: ClientId) {
        match *line {
            Line::Kind(_) => self.minds_every_event = true,
            Line::Condition(new, _) if self.conditions.iter().any(|&known| ptr::eq(known, new)) => {}
            Line::Condition(new, _) => self.conditions.push(new),
        }
        let is_new = self.clients.insert((line.clone(), ticket), id).is_none();
        self.needing_key += usize::from(is_new && line.kind().is_none());
    }

    pub(super) fn remove(&mut self, line: &Line, ticket: u64) {
        let was_there = self.clients.remove(&(line.clone(), ticket)).is_some();
        self.needing_key -= usize::from(was_there && line.kind().is_none());
    }

    pub(super) fn is_empty(&self) -> bool {
        self.clients.is_empty()
    }

    pub(super) fn needs_key(&self) -> bool {
        self.needing_key > 0
    }

    /// Whether an event of this name may end someone's wait.
    pub(super) fn minds(&self, event: &str) -> bool {
        self.minds_every_event || self.conditions.iter().any(|condition| !condition.ignores.contains(&event))
    }

    /// Each line with its first ticket.
    pub(super) fn lines(&self) -> impl Iterator<Item = &(Line, u64)> {
        std::iter::successors(self.clients.keys().next(), |(line, _)| {
            self.clients.range((Excluded((line.clone(), u64::MAX)), Unbounded)).next().map(|(first, _)| first)
        })
    }

    /// The first client of a line with this ticket or a later one, and its ticket.
    pub(super) fn first_from(&self, line: &Line, ticket: u64) -> Option<(u64, ClientId)> {
        let ((found, ticket), &id) = self.clients.range((line.clone(), ticket)..).next()?;
        (found == line).then_some((*ticket, id))
    }
}
