//! One numbered database: its entries, its heap values, its deadlines, and the sums that describe them.

use std::sync::Arc;

use super::compression::{Header, Tally};
use super::entry::{self, Draft, Entry};
use super::features::FeatureCounts;
use super::sizes::Sizes;
use super::slot_index::SlotIndex;
use super::snapshot::Progress;
use super::{HashSlot, SwapFile};
use crate::object::{Features, Kind, Value};
use crate::structure::{CopyOnWrite, Deadlines, Handle, Pool, Seed, SparsePage, Table};
use crate::time::Millis;

/// A heap value, which the thread of a snapshot or of the swapper may be reading.
pub(super) type Object = CopyOnWrite<Value>;

/// What `INFO` and `MEMORY` say about one database.
#[derive(Clone, Copy)]
pub struct DatabaseStats {
    /// The number of keys.
    pub keys: usize,
    /// How many of them have a deadline.
    pub volatile: usize,
    /// How many are hashes with a field that has one.
    pub timed_hashes: usize,
    /// The mean time that keys with a deadline have to live, in milliseconds.
    pub mean_ttl: i64,
    /// The bytes of keys and values.
    pub data_size: usize,
    /// The bytes of the table's index.
    pub index_size: usize,
    /// The part of that which a resize will free.
    pub old_index_size: usize,
    /// The bytes of the deadline index.
    pub deadlines_size: usize,
    /// The bytes of slab cells that hold nothing.
    pub slack: usize,
}

pub(super) struct Database {
    pub(super) table: Table<Entry<'static>>,
    pub(super) objects: Pool<Object>,
    /// The sum of [`footprint`] over the objects.
    pub(super) objects_size: usize,
    /// The number of its records in the swap file, and that file once there has been one.
    pub(super) swapped: usize,
    pub(super) file: Option<Arc<SwapFile>>,
    pub(super) compressed: Tally,
    pub(super) deadlines: Deadlines,
    /// The hashes by the first deadlines of their fields, and a time no later than the first of all.
    pub(super) field_deadlines: Deadlines,
    /// Streams, by when their first tokens expire.
    pub(super) token_deadlines: Deadlines,
    pub(super) fields_due: Millis,
    /// No page that is worth emptying is less full than this, in parts per thousand. `u16::MAX` says that there is none.
    pub(super) least_fill: u16,
    pub(super) features: FeatureCounts,
    /// Present once someone has asked how large its values are.
    pub(super) sizes: Option<Box<Sizes>>,
    /// Present in a cluster.
    pub(super) slots: Option<Box<SlotIndex>>,
    /// The mark of the entries that no snapshot is waiting for.
    pub(super) mark: bool,
    pub(super) progress: Progress,
    pub(super) volatile: usize,
    deadline_sum: i128,
}

/// The bytes that a heap value accounts for.
pub(super) fn footprint(value: &Value) -> usize {
    size_of::<Object>() + value.heap_size()
}

/// Gives an object a value of its own, whose footprint may differ, and settles the `total` of those.
#[cold]
fn unshare<'a>(object: &'a mut Object, total: &mut usize) -> &'a mut Value {
    *total -= footprint(object);
    let value = object.to_mut();
    *total += footprint(value);
    value
}

impl Database {
    pub(super) fn new(seed: Seed) -> Self {
        let (objects, deadlines, progress) = Default::default();
        Self {
            table: Table::new(seed),
            objects,
            objects_size: 0,
            swapped: 0,
            file: None,
            compressed: Tally::default(),
            deadlines,
            field_deadlines: Deadlines::default(),
            token_deadlines: Deadlines::default(),
            fields_due: Millis::MAX,
            least_fill: u16::MAX,
            features: FeatureCounts::default(),
            sizes: None,
            slots: None,
            mark: false,
            progress,
            volatile: 0,
            deadline_sum: 0,
        }
    }

    #[inline(always)]
    pub(super) fn entry(&self, handle: Handle) -> Entry<'_> {
        Entry(self.table.slab().get(handle))
    }

    #[inline(always)]
    pub(super) fn object(&self, entry: Entry<'_>) -> Option<&Value> {
        entry.object().map(|number| &**self.objects.get(number))
    }

    /// Writes an entry, over `old` if the key has one. The old heap value is the caller's to release.
    /// If there is no cell for the entry, it panics before it has changed anything.
    #[inline(always)]
    pub(super) fn put(&mut self, hash: u64, old: Option<Handle>, draft: Draft<'_>) -> Handle {
        let (mark, old_features) = (self.mark, old.map_or(Features::empty(), |old| self.features_at(old)));
        let handle = match old {
            Some(old) => {
                let (old_deadline, old_header) = (self.entry(old).deadline(), self.entry(old).header());
                let old_size = self.entry(old).0.len();
                let handle = self.table.rewrite(hash, old, draft.size(), |record| draft.write(record, mark));
                self.forget_deadline(old_deadline);
                if let Some(header) = old_header {
                    self.compressed.remove(header);
                }
                if handle != old {
                    self.after_moving(old, old_size, handle);
                }
                handle
            }
            None => {
                let handle = self.table.insert(hash, draft.size(), |record| draft.write(record, mark));
                self.file_slot(handle);
                handle
            }
        };
        if let Some(payload) = draft.payload.compressed() {
            self.compressed.add(Header::of(payload));
        }
        if let Some(deadline) = draft.deadline {
            self.track_deadline(handle, deadline);
        }
        let may_have_features = matches!(draft.payload.kind(), Kind::Hash | Kind::Stream);
        let features = if may_have_features { self.entry(handle).features() } else { Features::empty() };
        self.features.replace(old_features, features);
        handle
    }

    /// The features of an entry's value, unless that is on the heap and so is counted as it comes and goes.
    #[inline(always)]
    fn features_at(&self, handle: Handle) -> Features {
        if self.features.is_empty() { Features::empty() } else { self.entry(handle).features() }
    }

    #[inline]
    pub(super) fn file_fields(&mut self, handle: Handle, earliest: Millis) {
        if self.entry(handle).kind() == Kind::Stream {
            return self.token_deadlines.note(handle, earliest);
        }
        self.field_deadlines.note(handle, earliest);
        self.fields_due = self.fields_due.min(earliest);
    }

    /// Changes the deadline of an entry that has one.
    pub(super) fn move_deadline(&mut self, handle: Handle, deadline: Millis) {
        self.forget_deadline(self.entry(handle).deadline());
        entry::set_deadline(self.table.record_mut(handle), deadline);
        self.track_deadline(handle, deadline);
    }

    /// Removes an entry. Its heap value is the caller's to release.
    pub(super) fn remove(&mut self, hash: u64, handle: Handle) {
        self.uncount_size(hash, handle);
        self.forget_deadline(self.entry(handle).deadline());
        if let Some(header) = self.entry(handle).header() {
            self.compressed.remove(header);
        }
        self.features.replace(self.features_at(handle), Features::empty());
        self.unfile_slot(handle);
        self.table.remove(hash, handle);
        self.after_freeing(handle);
    }

    /// Starts to empty a page.
    pub(super) fn drain(&mut self, page: SparsePage) {
        self.table.drain(page);
        self.after_freeing(page.first());
    }

    #[inline(always)]
    fn after_moving(&mut self, old: Handle, old_size: usize, new: Handle) {
        if self.slots.is_some() {
            self.move_in_slot(old, old_size, Some(new));
        }
        self.after_freeing(old);
    }

    /// Has compaction look at the slab again, and the indexes beside it shrink with it.
    #[inline(always)]
    fn after_freeing(&mut self, cell: Handle) {
        self.least_fill = 0;
        if !self.table.slab().has_page_of(cell) {
            self.deadlines.forget_page(cell);
            self.field_deadlines.forget_page(cell);
            self.token_deadlines.forget_page(cell);
            if let Some(slots) = &mut self.slots {
                slots.forget_page(cell);
            }
        }
    }

    /// The bytes of the index of deadlines that the keys need.
    #[inline]
    pub(super) fn deadlines_size(&self) -> usize {
        let deadlines = self.volatile + self.features.count(Features::FIELD_DEADLINES);
        self.indexes_of_deadlines_size().min(Deadlines::size_for(deadlines))
    }

    #[inline]
    fn indexes_of_deadlines_size(&self) -> usize {
        self.deadlines.heap_size() + self.field_deadlines.heap_size() + self.token_deadlines.heap_size()
    }

    /// The bytes of the table's index, and of what the keys need of the index of hash slots.
    #[inline]
    pub(super) fn index_size(&self) -> usize {
        self.table.index_size() + self.slots.as_ref().map_or(0, |_| self.table.len() * size_of::<HashSlot>())
    }

    /// The bytes of cells that hold nothing, and of their part of the indexes beside the slab.
    #[inline]
    pub(super) fn slack(&self) -> usize {
        let slab = self.table.slab();
        let tags =
            self.slots.as_ref().map_or(0, |slots| slots.size() - self.table.len() * size_of::<HashSlot>());
        slab.reserved() - slab.used() + self.indexes_of_deadlines_size() - self.deadlines_size() + tags
    }

    /// Moves an entry out of the page that is being drained.
    pub(super) fn relocate(&mut self, old: Handle) {
        let (old_size, handle) = (self.entry(old).0.len(), self.table.relocate(old));
        self.after_moving(old, old_size, handle);
        if let Some(deadline) = self.entry(handle).deadline() {
            self.deadlines.note(handle, deadline);
        }
        if let Some(earliest) = self.earliest_field(self.entry(handle)) {
            self.file_fields(handle, earliest);
        }
    }

    /// The entry with the earliest deadline, and that deadline.
    pub(super) fn soonest(&mut self) -> Option<(Millis, Handle)> {
        loop {
            // A group is filed no later than its earliest deadline, so one that is filed exactly has the earliest of all.
            let filed = self.deadlines.earliest()?;
            let cells = self.deadlines.pop_due(filed.saturating_add(1))?;
            if let Some(soonest) =
                self.refile(cells, |_| {}).filter(|&(deadline, _)| deadline.min(Millis::MAX - 1) == filed)
            {
                return Some(soonest);
            }
        }
    }

    /// Adds to `found` the entries with deadlines in the next group of cells, going round all the groups.
    pub(super) fn next_volatile(&mut self, found: &mut Vec<Handle>) {
        if let Some(cells) = self.deadlines.pop_next() {
            self.refile(cells, |handle| found.push(handle));
        }
    }

    /// Files a group that has been taken out. Shows `visit` its entries with deadlines, and returns the earliest.
    fn refile(
        &mut self,
        cells: impl Iterator<Item = Handle>,
        mut visit: impl FnMut(Handle),
    ) -> Option<(Millis, Handle)> {
        let volatile = cells
            .filter_map(|handle| Some((Entry(self.table.slab().get_if_live(handle)?).deadline()?, handle)));
        let soonest = volatile.inspect(|&(_, handle)| visit(handle)).min();
        soonest.inspect(|&(deadline, handle)| self.deadlines.note(handle, deadline))
    }

    pub(super) fn add_object(&mut self, object: Object) -> u32 {
        self.objects_size += footprint(&object);
        self.features.replace(Features::empty(), object.as_ref().features());
        self.objects.insert(object)
    }

    /// A heap value, for changing. One that another thread is still reading is cloned first.
    #[inline(always)]
    pub(super) fn object_mut(&mut self, number: u32) -> &mut Value {
        match self.objects.get_mut(number) {
            Object::Own(value) => value,
            shared => unshare(shared, &mut self.objects_size),
        }
    }

    pub(super) fn remove_object(&mut self, number: u32) -> Object {
        let value = self.objects.remove(number);
        self.objects_size -= footprint(&value);
        self.features.replace(value.as_ref().features(), Features::empty());
        value
    }

    pub(super) fn stats(&self, now: Millis) -> DatabaseStats {
        let mean_deadline = self.deadline_sum.checked_div(self.volatile as i128).unwrap_or(0) as Millis;
        let slab = self.table.slab();
        DatabaseStats {
            keys: self.table.len(),
            volatile: self.volatile,
            timed_hashes: self.features.count(Features::FIELD_DEADLINES),
            mean_ttl: mean_deadline.saturating_sub(now).max(0),
            data_size: slab.used() + self.objects_size,
            index_size: self.index_size(),
            old_index_size: self.table.old_index_size(),
            deadlines_size: self.deadlines_size(),
            slack: self.slack(),
        }
    }

    #[inline(always)]
    fn track_deadline(&mut self, handle: Handle, deadline: Millis) {
        self.volatile += 1;
        self.deadline_sum += i128::from(deadline);
        self.deadlines.note(handle, deadline);
    }

    #[inline(always)]
    fn forget_deadline(&mut self, deadline: Option<Millis>) {
        if let Some(deadline) = deadline {
            self.volatile -= 1;
            self.deadline_sum -= i128::from(deadline);
        }
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        if let Some(file) = &self.file
            && self.swapped > 0
        {
            file.free_many(self.swapped, self.table.iter().filter_map(|handle| self.entry(handle).address()));
        }
    }
}
