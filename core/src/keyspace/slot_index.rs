//! Keys by [hash slot](super::hash_slot), for a node of a cluster.
//!
//! The table stays as it is, so a lookup costs what it does outside a cluster. Beside it, each entry is tagged with its
//! slot, in two bytes. A slot's keys are found by searching the tags, from where the last search for that slot had its
//! first hit. Moving a slot away is thus one pass over the tags, however small its batches are.

use std::collections::HashMap;

use super::admin::HashSlots;
use super::database::{Database, footprint};
use super::sizes::Sizes;
use super::{HASH_SLOTS, HashSlot, Keyspace, hash_slot};
use crate::structure::{Handle, Tags};

/// What is kept for each hash slot.
#[derive(Clone, Copy, PartialEq)]
pub enum SlotDetail {
    /// Its keys.
    Keys,
    /// Also the memory that they take, which costs each write a little.
    KeysAndMemory,
}

pub(super) struct SlotIndex {
    tags: Tags,
    counts: Box<[u32; HASH_SLOTS]>,
    /// Where the next search for each slot starts.
    starts: Box<[Handle; HASH_SLOTS]>,
    memory: Option<Memory>,
}

struct Memory {
    by_slot: Box<[usize; HASH_SLOTS]>,
    /// What each entry with a heap value is counted as. That value may be rearranged unnoticed.
    heap_sizes: HashMap<Handle, usize>,
}

impl SlotIndex {
    /// The bytes of the tags, used or not.
    #[inline]
    pub(super) fn size(&self) -> usize {
        self.tags.heap_size()
    }

    pub(super) fn forget_page(&mut self, within: Handle) {
        self.tags.forget_page(within);
    }
}

impl Database {
    /// It must have no keys yet.
    pub(super) fn index_slots(&mut self, detail: SlotDetail) {
        let new_memory = || Memory { by_slot: Box::new([0; HASH_SLOTS]), heap_sizes: HashMap::new() };
        let memory = (detail == SlotDetail::KeysAndMemory).then(new_memory);
        // Changes to heap values are heard of in the same way as for the counts of sizes.
        self.sizes = memory.is_some().then(Sizes::of_nothing);
        let (counts, starts) = (Box::new([0; HASH_SLOTS]), Box::new([Handle(0); HASH_SLOTS]));
        self.slots = Some(Box::new(SlotIndex { tags: Tags::default(), counts, starts, memory }));
    }

    /// Files an entry that has just been given its cell.
    #[inline(always)]
    pub(super) fn file_slot(&mut self, handle: Handle) {
        if self.slots.is_some() {
            self.add_to_slot(handle);
        }
    }

    /// Forgets an entry that is about to be removed.
    #[inline(always)]
    pub(super) fn unfile_slot(&mut self, handle: Handle) {
        if self.slots.is_some() {
            self.move_in_slot(handle, self.entry(handle).0.len(), None);
        }
    }

    #[inline(never)]
    fn add_to_slot(&mut self, handle: Handle) {
        let (slot, size) = (hash_slot(self.entry(handle).key()), self.entry(handle).0.len());
        let Some(index) = &mut self.slots else { return };
        index.tags.set(self.table.slab(), handle, slot);
        index.counts[usize::from(slot)] += 1;
        if let Some(memory) = &mut index.memory {
            memory.by_slot[usize::from(slot)] += size;
        }
    }

    /// Follows an entry from a cell of `old_size` bytes to its `new` one, if it has one.
    #[inline(never)]
    pub(super) fn move_in_slot(&mut self, old: Handle, old_size: usize, new: Option<Handle>) {
        let slot = usize::from(hash_slot(self.entry(new.unwrap_or(old)).key()));
        let Some(index) = &mut self.slots else { return };
        index.tags.clear(old);
        index.counts[slot] -= 1;
        if let Some(memory) = &mut index.memory {
            memory.by_slot[slot] -= old_size + memory.heap_sizes.remove(&old).unwrap_or(0);
        }
        if let Some(new) = new {
            self.add_to_slot(new);
            self.weigh_in_slot(new);
        }
    }

    /// Counts an entry's heap value as it is now, if memory is counted.
    pub(super) fn weigh_in_slot(&mut self, handle: Handle) {
        if self.slots.as_ref().is_none_or(|index| index.memory.is_none()) {
            return;
        }
        let entry = self.entry(handle);
        let size = entry
            .object()
            .and_then(|number| self.objects.get_if_occupied(number))
            .map(|value| footprint(value));
        let slot = usize::from(hash_slot(entry.key()));
        let Some(Memory { by_slot, heap_sizes }) =
            self.slots.as_mut().and_then(|index| index.memory.as_mut())
        else {
            return;
        };
        let before = match size {
            Some(size) => heap_sizes.insert(handle, size),
            None => heap_sizes.remove(&handle),
        };
        by_slot[slot] = by_slot[slot] + size.unwrap_or(0) - before.unwrap_or(0);
    }
}

impl Keyspace {
    /// Whether the server is a node of a cluster. It then has one database, whose keys are known by their slots.
    #[inline]
    pub fn has_hash_slots(&self) -> bool {
        self.slot_detail.is_some()
    }

    /// How many keys a slot has, expired or not.
    pub fn count_in_slot(&self, slot: HashSlot) -> usize {
        self.db().slots.as_ref().map_or(0, |index| index.counts[usize::from(slot)] as usize)
    }

    /// The bytes that a slot's keys take in memory, if that is [counted](SlotDetail::KeysAndMemory).
    pub fn memory_of_slot(&self, slot: HashSlot) -> Option<usize> {
        Some(self.db().slots.as_ref()?.memory.as_ref()?.by_slot[usize::from(slot)])
    }

    /// Up to `count` of a slot's keys, expired or not.
    pub fn keys_in_slot(&mut self, slot: HashSlot, count: usize) -> impl ExactSizeIterator<Item = &[u8]> {
        let (count, mut found) = (count.min(self.count_in_slot(slot)), Vec::new());
        if let Some(index) = &mut self.db_mut().slots {
            let start = &mut index.starts[usize::from(slot)];
            found.extend(index.tags.find(slot, *start).take(count));
            *start = found.first().copied().unwrap_or(*start);
        }
        found.into_iter().map(|handle| self.db().entry(handle).key())
    }

    /// An empty database, to take the place of the selected one.
    pub(super) fn empty_database(&self) -> Database {
        let mut database = Database::new(self.limits.seed);
        if let Some(detail) = self.slot_detail.filter(|_| self.selected == 0) {
            database.index_slots(detail);
        }
        database
    }
}

impl HashSlots for Keyspace {
    fn index_hash_slots(&mut self, detail: SlotDetail) {
        self.slot_detail = Some(detail);
        self.databases[0].index_slots(detail);
    }

    fn stop_weighing_slots(&mut self) {
        let Database { slots: Some(index), sizes, .. } = &mut self.databases[0] else { return };
        if index.memory.take().is_some() {
            (self.slot_detail, *sizes) = (Some(SlotDetail::Keys), None);
        }
    }
}
