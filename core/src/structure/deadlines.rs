//! The index that finds the records of a slab by their deadlines, for about two bytes each.
//!
//! It files not records but *groups* of 16 neighbouring slab cells, each under a time no later than the earliest
//! deadline in it. Deleting a record, or extending its life, leaves that bound true and costs nothing here. When
//! a group's time comes, its cells, a few adjacent cache lines, are read and the group is filed anew.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Unbounded};

use super::Handle;

const GROUP: u32 = 16;

#[derive(Clone, Default)]
pub(crate) struct Deadlines {
    /// The time that each group is filed under, by slab page and group, or `i64::MAX`.
    filed: Vec<Vec<i64>>,
    /// The filed groups by time, each named by its first cell.
    queue: BTreeSet<(i64, Handle)>,
    /// The length of all the lists in `filed`.
    groups: usize,
    /// The group that [`pop_next`](Self::pop_next) took last.
    cursor: Option<(i64, Handle)>,
}

impl Deadlines {
    /// Makes sure that the entry at `handle` is looked at once `deadline` has passed.
    #[inline]
    pub(crate) fn note(&mut self, handle: Handle, deadline: i64) {
        // The last instant stands for "not filed".
        let (deadline, (page, cell)) = (deadline.min(i64::MAX - 1), handle.dense_place());
        let filed = self.filed.get(page).and_then(|groups| groups.get(cell / GROUP as usize));
        if filed.is_none_or(|&filed| deadline < filed) {
            self.file(Handle(handle.0 - handle.0 % GROUP), deadline);
        }
    }

    /// No record expires until this time has passed.
    pub(crate) fn earliest(&self) -> Option<i64> {
        self.queue.first().map(|&(time, _)| time)
    }

    /// Takes out a group whose time has passed. The caller notes the deadlines that remain in its cells.
    pub(crate) fn pop_due(&mut self, now: i64) -> Option<impl Iterator<Item = Handle> + Clone + use<>> {
        let first = *self.queue.first().filter(|&&(time, _)| time < now)?;
        Some(self.pop(first))
    }

    /// Takes out the group of a cell, if it is filed under this time.
    #[inline]
    pub(crate) fn pop_at(
        &mut self,
        cell: Handle,
        time: i64,
    ) -> Option<impl Iterator<Item = Handle> + Clone + use<>> {
        let (page, index) = cell.dense_place();
        let filed = *self.filed.get(page)?.get(index / GROUP as usize)?;
        (filed == time).then(|| self.pop((time, Handle(cell.0 - cell.0 % GROUP))))
    }

    /// Takes out the group after the one that it took last, due or not.
    pub(crate) fn pop_next(&mut self) -> Option<impl Iterator<Item = Handle> + Clone + use<>> {
        let later = self.cursor.and_then(|cursor| self.queue.range((Excluded(cursor), Unbounded)).next());
        self.cursor = later.or(self.queue.first()).copied();
        self.cursor.map(|next| self.pop(next))
    }

    /// Drops the groups of a page that has been freed.
    #[cold]
    pub(crate) fn forget_page(&mut self, within: Handle) {
        let (page, cell) = within.dense_place();
        let groups = self.filed.get_mut(page).map(std::mem::take).unwrap_or_default();
        self.groups -= groups.len();
        let firsts = (within.0 - cell as u32..).step_by(GROUP as usize);
        for (time, first) in groups.into_iter().zip(firsts).filter(|&(time, _)| time != i64::MAX) {
            self.queue.remove(&(time, Handle(first)));
        }
    }

    /// The most bytes that this many deadlines need. Any more are in pages that compaction has yet to reach.
    #[inline]
    pub(crate) fn size_for(deadlines: usize) -> usize {
        deadlines * (size_of::<i64>() + size_of::<(i64, Handle)>() * 3 / 2)
    }

    /// The bytes allocated, taking the tree's nodes as two-thirds full.
    #[inline]
    pub(crate) fn heap_size(&self) -> usize {
        self.groups * size_of::<i64>() + self.queue.len() * size_of::<(i64, Handle)>() * 3 / 2
    }

    fn pop(&mut self, (_, group): (i64, Handle)) -> impl Iterator<Item = Handle> + Clone + use<> {
        self.file(group, i64::MAX);
        (0..GROUP).map(move |cell| Handle(group.0 + cell))
    }

    fn file(&mut self, group: Handle, time: i64) {
        let before = std::mem::replace(self.time_of(group), time);
        if before != i64::MAX {
            self.queue.remove(&(before, group));
        }
        if time != i64::MAX {
            self.queue.insert((time, group));
        }
    }

    fn time_of(&mut self, group: Handle) -> &mut i64 {
        let (page, cell) = group.dense_place();
        if self.filed.len() <= page {
            self.filed.resize(page + 1, Vec::new());
        }
        let (groups, index) = (&mut self.filed[page], cell / GROUP as usize);
        if groups.len() <= index {
            self.groups += index + 1 - groups.len();
            groups.resize(index + 1, i64::MAX);
        }
        &mut groups[index]
    }
}
