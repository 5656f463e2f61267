//! Consumer groups: how far each has read, and which entries it has handed out and not yet heard back about.
//!
//! A pending entry is filed twice, in its group and under the consumer that owns it. It may outlive the entry itself.
//!
//! The maps share their nodes with their clones, so a snapshot takes all the groups of a stream in an instant, and a
//! change then copies only the nodes on its path.

use std::ops::{Deref, RangeInclusive};
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use super::{Entry, Id, Log, tree_size};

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
    owner: Arc<[u8]>,
    /// Its last delivery.
    pub delivery: Delivery,
}

impl Pending {
    /// The name of the consumer that has it.
    pub fn owner(&self) -> &[u8] {
        &self.owner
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
    /// The bytes of the consumers' names.
    names_size: usize,
}

impl Group {
    pub(crate) fn new(cursor: Cursor) -> Self {
        Self { cursor, pending: OrdMap::new(), consumers: OrdMap::new(), names_size: 0 }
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
        if let Some(before) = self.pending.insert(id, Pending { owner, delivery }) {
            self.consumer_mut(&before.owner).pending.remove(&id);
        }
        self.consumer_mut(consumer).pending.insert(id);
    }

    fn consumer_mut(&mut self, name: &[u8]) -> &mut Consumer {
        self.consumers.get_mut(name).expect("the consumer has been added")
    }
}

/// A group that is being changed, beside its stream's entries. It counts the changes, except to the consumers' times,
/// which each server keeps for itself.
pub struct GroupEdit<'a> {
    pub(super) log: &'a Log,
    pub(super) group: &'a mut Group,
    pub(super) changes: usize,
}

impl Deref for GroupEdit<'_> {
    type Target = Group;

    fn deref(&self) -> &Group {
        self.group
    }
}

impl<'a> GroupEdit<'a> {
    /// The stream's entries.
    pub fn log(&self) -> &'a Log {
        self.log
    }

    /// Has the group read on from elsewhere.
    pub fn set_cursor(&mut self, cursor: Cursor) {
        self.group.cursor = cursor;
        self.changes += 1;
    }

    /// Moves the cursor to `id`, the next entry after it, and counts that as read.
    pub fn advance(&mut self, id: Id) {
        let Cursor { last_delivered, entries_read } = self.cursor;
        let skips_nothing =
            last_delivered >= self.log.first_id() && !self.log.may_have_hole_from(last_delivered);
        let counted = entries_read.filter(|_| skips_nothing);
        let entries_read = counted.map(|count| count.saturating_add(1)).or_else(|| self.log.added_up_to(id));
        self.set_cursor(Cursor { last_delivered: id, entries_read });
    }

    /// The entries that are new to the group.
    pub fn undelivered(&self) -> impl Iterator<Item = Entry<'a>> + use<'a> {
        self.log.after(self.cursor.last_delivered)
    }

    /// Adds a consumer, unless the name is taken. Says whether it did.
    pub fn add_consumer(&mut self, name: &[u8], now: i64) -> bool {
        let added = self.group.add_consumer(name, now, None);
        self.changes += usize::from(added);
        added
    }

    /// Removes a consumer with its pending entries, and returns how many those were.
    pub fn remove_consumer(&mut self, name: &[u8]) -> usize {
        let Some(Consumer { pending, .. }) = self.group.consumers.remove(name) else { return 0 };
        pending.iter().for_each(|id| _ = self.group.pending.remove(id));
        self.group.names_size -= name.len();
        self.changes += 1;
        pending.len()
    }

    /// Notes that a consumer of the group has tried to read or claim.
    pub fn note_seen(&mut self, consumer: &[u8], now: i64) {
        self.group.consumer_mut(consumer).seen = now;
    }

    /// Notes that a consumer of the group has taken an entry.
    pub fn note_active(&mut self, consumer: &[u8], now: i64) {
        self.group.consumer_mut(consumer).active = Some(now);
    }

    /// Makes an entry pending with a consumer of the group, whoever had it before.
    pub fn assign(&mut self, id: Id, consumer: &[u8], delivery: Delivery) {
        self.group.assign(id, consumer, delivery);
        self.changes += 1;
    }

    /// Has an entry be pending no more. Says whether it was.
    pub fn acknowledge(&mut self, id: Id) -> bool {
        let Some(Pending { owner, .. }) = self.group.pending.remove(&id) else { return false };
        self.group.consumer_mut(&owner).pending.remove(&id);
        self.changes += 1;
        true
    }
}
