//! The changes that commands make to a group.

use std::ops::Deref;

use super::{Consumer, Cursor, Delivery, Group};
use crate::object::stream::{Entry, Id, Log};

/// A group that is being changed, beside its stream's entries. It counts the changes, except to the consumers' times,
/// which each server keeps for itself.
pub struct GroupEdit<'a> {
    log: &'a Log,
    group: &'a mut Group,
    changes: usize,
}

impl Deref for GroupEdit<'_> {
    type Target = Group;

    fn deref(&self) -> &Group {
        self.group
    }
}

impl<'a> GroupEdit<'a> {
    pub(crate) fn new(log: &'a Log, group: &'a mut Group) -> Self {
        Self { log, group, changes: 0 }
    }

    pub(crate) fn changes(&self) -> usize {
        self.changes
    }

    /// The stream's entries.
    pub fn log(&self) -> &'a Log {
        self.log
    }

    /// Has the group read on from elsewhere. It can't have read more entries than there have been.
    pub fn set_cursor(&mut self, cursor: Cursor) {
        let entries_read = cursor.entries_read.map(|count| count.min(self.log.tally().added));
        self.group.cursor = Cursor { entries_read, ..cursor };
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

    /// Up to `count` pending entries that have been idle for so long and are still in the stream, longest idle first.
    pub fn idle_entries(&mut self, min_idle: i64, now: i64, count: usize) -> Vec<(Entry<'a>, Delivery)> {
        let Group { pending, by_age, .. } = &mut *self.group;
        let by_age =
            by_age.get_or_insert_with(|| pending.iter().map(|(&id, pending)| pending.age(id)).collect());
        let (mut found, mut gone) = (Vec::new(), Vec::new());
        for &age @ (_, _, id) in by_age.iter() {
            let delivery = pending[&id].delivery;
            if found.len() == count || delivery.idle(now) < min_idle {
                break;
            }
            match self.log.get(id) {
                Some(entry) => found.push((entry, delivery)),
                None => gone.push(age),
            }
        }
        gone.iter().for_each(|age| _ = by_age.remove(age));
        found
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
        for &id in &pending {
            if let Some((removed, by_age)) = self.group.pending.remove(&id).zip(self.group.by_age.as_mut()) {
                by_age.remove(&removed.age(id));
            }
        }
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

    /// Makes an entry pending with no consumer, as if it had been delivered `count` times and ages ago.
    pub fn release(&mut self, id: Id, count: i64) {
        self.group.release(id, Delivery { time: 0, count });
        self.changes += 1;
    }

    /// Has an entry be pending no more. Says whether it was.
    pub fn acknowledge(&mut self, id: Id) -> bool {
        let Some(pending) = self.group.pending.remove(&id) else { return false };
        self.group.unfile(id, &pending);
        self.changes += 1;
        true
    }
}
