//! Consumer groups: how far each has read, and which entries it has handed out and not yet heard back about.
//!
//! A pending entry is filed twice, in its group and under the consumer that owns it. It may outlive the entry itself.
//! One that has been *released* has no owner, and is filed in the order of release instead.
//!
//! The maps share their nodes with their clones, so a snapshot takes all the groups of a stream in an instant, and a
//! change then copies only the nodes on its path.

mod edit;

use std::ops::RangeInclusive;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use super::{Id, Log, tree_size};
pub use edit::GroupEdit;

/// How far a group has read.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub struct Cursor {
    /// The entries after this ID are new to the group.
    pub last_delivered: Id,
    /// How many entries had been added when the stream reached that ID, if that is known.
    pub entries_read: Option<i64>,
}

/// When a pending entry was last handed out, and how often it has been.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
#[allow(missing_docs)]
pub struct Delivery {
    pub time: i64,
    pub count: i64,
}

impl Delivery {
    /// The milliseconds since then.
    pub fn idle(self, now: i64) -> i64 {
        now.saturating_sub(self.time).max(0)
    }
}

/// An entry that awaits acknowledgement.
#[derive(Clone)]
pub struct Pending {
    holder: Holder,
    /// Its last delivery.
    pub delivery: Delivery,
}

#[derive(Clone)]
enum Holder {
    Consumer(Arc<[u8]>),
    /// Its place among the released entries.
    Released(u64),
}

/// The order in which idle entries are handed out: by the time of delivery, then of release, then by ID.
type Age = (i64, u64, Id);

impl Pending {
    /// The name of the consumer that has it, unless it has been released.
    pub fn owner(&self) -> Option<&[u8]> {
        match &self.holder {
            Holder::Consumer(name) => Some(name),
            Holder::Released(_) => None,
        }
    }

    fn age(&self, id: Id) -> Age {
        match self.holder {
            Holder::Consumer(_) => (self.delivery.time, u64::MAX, id),
            Holder::Released(place) => (self.delivery.time, place, id),
        }
    }
}

/// One reader in a group.
#[derive(Clone)]
pub struct Consumer {
    /// When it last tried to read or claim.
    pub seen: i64,
    /// When it last took an entry, if it ever has.
    pub active: Option<i64>,
    pending: OrdSet<Id>,
}

impl Consumer {
    /// The IDs of its pending entries, in order.
    pub fn pending(&self) -> impl ExactSizeIterator<Item = Id> {
        self.pending.iter().copied()
    }
}

/// Consumers that share out a stream's entries.
#[derive(Clone)]
pub struct Group {
    cursor: Cursor,
    pending: OrdMap<Id, Pending>,
    consumers: OrdMap<Arc<[u8]>, Consumer>,
    released: OrdMap<u64, Id>,
    /// The pending entries, but for those that were found to have left the stream. Only a group that has been asked
    /// for its idle entries pays for it.
    by_age: Option<OrdSet<Age>>,
    /// The bytes of the consumers' names.
    names_size: usize,
}

impl Group {
    pub(crate) fn new(cursor: Cursor) -> Self {
        let (pending, consumers, released) = (OrdMap::new(), OrdMap::new(), OrdMap::new());
        Self { cursor, pending, consumers, released, by_age: None, names_size: 0 }
    }

    /// How far it has read.
    pub fn cursor(&self) -> Cursor {
        self.cursor
    }

    /// How many entries it has yet to read, unless removals have made that uncountable.
    pub fn lag(&self, log: &Log) -> Option<i64> {
        let (Cursor { last_delivered, entries_read }, added) = (self.cursor, log.tally().added);
        if log.is_empty() || log.first_id() > last_delivered.max(log.tally().max_deleted) {
            return Some(log.len() as i64);
        }
        let counted = entries_read.filter(|_| !log.may_have_hole_from(last_delivered));
        Some(added - counted.or_else(|| log.added_up_to(last_delivered))?)
    }

    /// The pending entries, in order.
    pub fn pending(&self) -> impl ExactSizeIterator<Item = (Id, &Pending)> + DoubleEndedIterator {
        self.pending.iter().map(|(&id, pending)| (id, pending))
    }

    /// One pending entry.
    pub fn pending_at(&self, id: Id) -> Option<&Pending> {
        self.pending.get(&id)
    }

    /// The pending entries with these IDs, in order.
    pub fn pending_in(&self, ids: RangeInclusive<Id>) -> impl Iterator<Item = (Id, &Pending)> {
        let found = (!ids.is_empty()).then(|| self.pending.range(ids));
        found.into_iter().flatten().map(|(&id, pending)| (id, pending))
    }

    /// Those of them that one consumer has.
    pub fn pending_of(
        &self,
        consumer: &[u8],
        ids: RangeInclusive<Id>,
    ) -> impl Iterator<Item = (Id, &Pending)> {
        let found =
            self.consumers.get(consumer).filter(|_| !ids.is_empty()).map(|owner| owner.pending.range(ids));
        found.into_iter().flatten().map(|&id| (id, &self.pending[&id]))
    }

    /// The pending entries that have no owner, in the order of their release.
    pub fn released(&self) -> impl ExactSizeIterator<Item = Id> {
        self.released.values().copied()
    }

    /// A time before which no pending entry of the stream will have been idle for so long. There is none if no entry is
    /// pending.
    pub fn first_idle_at(&self, min_idle: i64) -> Option<i64> {
        match &self.by_age {
            Some(by_age) if min_idle > 0 => by_age.get_min().map(|(time, ..)| time.saturating_add(min_idle)),
            Some(by_age) => by_age.get_min().map(|_| 0),
            None => self.pending.get_min().map(|_| 0),
        }
    }

    /// The consumers, in the order of their names.
    pub fn consumers(&self) -> impl ExactSizeIterator<Item = (&[u8], &Consumer)> + Clone {
        self.consumers.iter().map(|(name, consumer)| (&**name, consumer))
    }

    /// An estimate, as the trees do not tell their sizes.
    pub(super) fn heap_size(&self) -> usize {
        let (pending, consumers) = (self.pending.len(), self.consumers.len());
        let counts_and_roots = consumers * (2 * size_of::<usize>() + tree_size::<Id>(1));
        tree_size::<(Id, Pending)>(pending)
            + tree_size::<Id>(pending)
            + tree_size::<(Arc<[u8]>, Consumer)>(consumers)
            + tree_size::<Age>(self.by_age.as_ref().map_or(0, OrdSet::len))
            + counts_and_roots
            + self.names_size
    }

    /// Adds a consumer, unless the name is taken. Says whether it did.
    pub(crate) fn add_consumer(&mut self, name: &[u8], seen: i64, active: Option<i64>) -> bool {
        let is_new = !self.consumers.contains_key(name);
        if is_new {
            self.names_size += name.len();
            self.consumers.insert(name.into(), Consumer { seen, active, pending: OrdSet::new() });
        }
        is_new
    }

    /// Makes an entry pending with a consumer of the group, whoever had it before.
    pub(crate) fn assign(&mut self, id: Id, consumer: &[u8], delivery: Delivery) {
        let owner = self.consumers.get_key_value(consumer).expect("the consumer has been added").0.clone();
        self.file(id, Pending { holder: Holder::Consumer(owner), delivery });
        self.consumer_mut(consumer).pending.insert(id);
    }

    /// Makes an entry pending with no consumer, as the last of those.
    pub(crate) fn release(&mut self, id: Id, delivery: Delivery) {
        let place = self.released.get_max().map_or(0, |(place, _)| place + 1);
        self.file(id, Pending { holder: Holder::Released(place), delivery });
        self.released.insert(place, id);
    }

    fn file(&mut self, id: Id, pending: Pending) {
        let age = pending.age(id);
        if let Some(before) = self.pending.insert(id, pending) {
            self.unfile(id, &before);
        }
        if let Some(by_age) = &mut self.by_age {
            by_age.insert(age);
        }
    }

    /// Removes what leads to an entry that has been taken out of `pending`.
    fn unfile(&mut self, id: Id, pending: &Pending) {
        match &pending.holder {
            Holder::Consumer(name) => _ = self.consumer_mut(name).pending.remove(&id),
            Holder::Released(place) => _ = self.released.remove(place),
        }
        if let Some(by_age) = &mut self.by_age {
            by_age.remove(&pending.age(id));
        }
    }

    fn consumer_mut(&mut self, name: &[u8]) -> &mut Consumer {
        self.consumers.get_mut(name).expect("the consumer has been added")
    }
}
