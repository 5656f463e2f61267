//! The large values that a snapshot is saving [in parts](crate::object::Part), and where each is now.
//!
//! Such a value stays in its key, and commands go on changing it. It is divided when the scan reaches its entry, or
//! when a write does. The scan finishes those that are divided, oldest first, before it reads more entries. One that
//! leaves the keyspace meanwhile is kept here until then. If writes replace so many that memory grows, the scan sends
//! those on out of turn, and at worst writers wait for it.

use std::collections::{BTreeMap, BTreeSet};

use super::{BATCH_SIZE, Batch, Outbox, Run, ValueId};
use crate::keyspace::Keyspace;
use crate::keyspace::admin::Compact;
use crate::keyspace::database::{Database, Object};
use crate::object::Value;

/// What one step saves of a value, in bytes.
const RUN_SIZE: usize = 128 * 1024;
/// Removed values may add this part of the data to the memory, or this many bytes, before they are saved out of turn.
const ALLOWANCE_PARTS: usize = 40;
const LEAST_ALLOWANCE: usize = 6 << 20;

/// The index of a database, and the number of a value in its pool.
pub(in crate::keyspace) type Location = (usize, u32);

enum Home {
    Stored(Location),
    Removed(Value),
}

#[derive(Default)]
pub(super) struct Divided {
    homes: BTreeMap<ValueId, Home>,
    ids: BTreeMap<Location, ValueId>,
    /// The sizes and ids of the removed values that have parts left, and the sum of those sizes.
    removed: BTreeSet<(usize, ValueId)>,
    removed_size: usize,
    next_id: ValueId,
}

impl Divided {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.homes.is_empty()
    }

    pub(super) fn add(&mut self, location: Location) -> ValueId {
        self.next_id += 1;
        self.place(self.next_id, location);
        self.next_id
    }

    fn place(&mut self, id: ValueId, location: Location) {
        self.homes.insert(id, Home::Stored(location));
        self.ids.insert(location, id);
    }

    fn keep(&mut self, id: ValueId, value: Value) {
        self.removed.insert((value.heap_size(), id));
        self.removed_size += value.heap_size();
        self.homes.insert(id, Home::Removed(value));
    }

    /// Notes that a value has no parts left.
    fn release(&mut self, id: ValueId, value: &Value) {
        if self.removed.remove(&(value.heap_size(), id)) {
            self.removed_size -= value.heap_size();
        }
    }

    /// Forgets where the values of a database are, and returns their numbers and ids.
    fn take_database(&mut self, index: usize) -> Vec<(u32, ValueId)> {
        let taken = self.ids.extract_if((index, 0)..=(index, u32::MAX), |_, _| true);
        taken.map(|((_, number), id)| (number, id)).collect()
    }
}

impl Outbox {
    /// Sends on the parts of a value that have been saved out of turn. Returns whether it has more.
    fn add_early_parts(&mut self, id: ValueId, value: &mut Value) -> bool {
        value.take_parts(|part| {
            // A huge member is shared and not copied, so one alone is no reason to hold writers back.
            self.open.size += part.size.min(BATCH_SIZE);
            self.open.early_parts.push((id, part));
            self.close_if_full();
        })
    }
}

impl Keyspace {
    /// The largest of the removed values does not count: replacing one huge value must not hold every writer back.
    pub(super) fn has_grown_by_allowances(&self, count: usize) -> bool {
        let Some(snapshot) = &self.snapshot else { return false };
        let (divided, first_size) = (&snapshot.outbox.divided, snapshot.first_size);
        let kept = divided.removed_size - divided.removed.last().map_or(0, |&(size, _)| size);
        let limit = count * (first_size / ALLOWANCE_PARTS).max(LEAST_ALLOWANCE);
        kept > limit && self.footprint().used + kept > first_size + limit
    }

    /// Saves some more of a divided value.
    pub(super) fn scan_divided(&mut self) {
        if self.has_grown_by_allowances(1) {
            self.scan_smallest_removed();
        } else {
            self.scan_oldest();
        }
    }

    /// Its parts go early, and it keeps its turn, for which it has nothing left.
    fn scan_smallest_removed(&mut self) {
        let Some(outbox) = self.snapshot.as_mut().map(|snapshot| &mut snapshot.outbox) else { return };
        let Some(&(_, id)) = outbox.divided.removed.first() else { return };
        let Some(Home::Removed(mut value)) = outbox.divided.homes.remove(&id) else { return };
        value.save_more(RUN_SIZE);
        if !outbox.add_early_parts(id, &mut value) {
            outbox.divided.release(id, &value);
            self.reclaimer.free_if_large(std::mem::take(&mut value));
        }
        outbox.divided.homes.insert(id, Home::Removed(value));
    }

    fn scan_oldest(&mut self) {
        let Some(outbox) = self.snapshot.as_mut().map(|snapshot| &mut snapshot.outbox) else { return };
        let Some((id, mut home)) = outbox.divided.homes.pop_first() else { return };
        let value = match &mut home {
            Home::Stored((index, number)) => self.databases[*index].object_mut(*number),
            Home::Removed(value) => value,
        };
        outbox.add_early_parts(id, value);
        outbox.close();
        value.save_more(RUN_SIZE);
        let (mut batch, mut parts) = (Batch::default(), Vec::new());
        let is_last = !value.take_parts(|part| parts.push(part));
        (batch.size, batch.heavy) = (parts.iter().map(|part| part.size.min(BATCH_SIZE)).sum(), true);
        batch.run = Some(Run { id, parts, is_last });
        outbox.closed.push(batch);
        match home {
            _ if !is_last => _ = outbox.divided.homes.insert(id, home),
            Home::Removed(value) => {
                outbox.divided.release(id, &value);
                self.reclaimer.free_if_large(value);
            }
            Home::Stored(location) => {
                outbox.divided.ids.remove(&location);
                self.note_swappable();
            }
        }
    }

    pub(super) fn abandon_divided(&mut self) {
        let Some(snapshot) = &mut self.snapshot else { return };
        for home in std::mem::take(&mut snapshot.outbox.divided).homes.into_values() {
            match home {
                Home::Stored((index, number)) => self.databases[index].object_mut(number).stop_saving(),
                Home::Removed(value) => self.reclaimer.free_if_large(value),
            }
        }
        self.note_swappable();
    }

    /// Whether a value must stay in memory and unshared, for the scan.
    pub(in crate::keyspace) fn is_divided(&self, location: Location) -> bool {
        self.snapshot.as_ref().is_some_and(|snapshot| snapshot.outbox.divided.ids.contains_key(&location))
    }

    /// Collects what a change to a heap value of the selected database has had saved.
    #[inline(always)]
    pub(in crate::keyspace) fn after_edit(&mut self, number: u32) {
        if self.snapshot.is_some() {
            self.collect_early_parts(number);
        }
    }

    #[inline(never)]
    fn collect_early_parts(&mut self, number: u32) {
        if let Some(snapshot) = &mut self.snapshot
            && let Some(&id) = snapshot.outbox.divided.ids.get(&(self.selected, number))
        {
            snapshot.outbox.add_early_parts(id, self.databases[self.selected].object_mut(number));
        }
    }

    /// Keeps a value that has left the selected database, or gives it back if it is not divided.
    pub(in crate::keyspace) fn adopt_if_divided(&mut self, number: u32, object: Object) -> Option<Object> {
        let location = (self.selected, number);
        let Some(divided) = self.divided() else { return Some(object) };
        let Some(id) = divided.ids.remove(&location) else { return Some(object) };
        divided.keep(id, object.into_own());
        None
    }

    /// Takes the divided values out of what the selected database held before it was flushed.
    pub(super) fn adopt_divided_of(&mut self, db: &mut Database) {
        let index = self.selected;
        let Some(divided) = self.divided() else { return };
        for (number, id) in divided.take_database(index) {
            divided.keep(id, db.remove_object(number).into_own());
        }
    }

    /// Follows a value to another database.
    pub(in crate::keyspace) fn note_move(&mut self, from: Location, to: Location) {
        if let Some(divided) = self.divided()
            && let Some(id) = divided.ids.remove(&from)
        {
            divided.place(id, to);
        }
    }

    /// Follows the values of two databases that have been exchanged.
    pub(in crate::keyspace) fn note_exchange(&mut self, first: usize, second: usize) {
        let Some(divided) = self.divided() else { return };
        for (values, index) in
            [(divided.take_database(first), second), (divided.take_database(second), first)]
        {
            for (number, id) in values {
                divided.place(id, (index, number));
            }
        }
    }

    fn divided(&mut self) -> Option<&mut Divided> {
        self.snapshot.as_mut().map(|snapshot| &mut snapshot.outbox.divided)
    }
}
