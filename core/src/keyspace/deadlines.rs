//! The index that finds expired keys in time order, for about two bytes a key.
//!
//! It files not keys but *groups* of 16 neighbouring slab cells, each under a time no later than the earliest
//! deadline in it. Deleting a key, or extending its life, leaves that bound true and costs nothing here. When
//! a group's time comes, its cells, a few adjacent cache lines, are read and the group is filed anew.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Unbounded};

use crate::structure::Handle;
use crate::time::Millis;

const GROUP: u32 = 16;

#[derive(Default)]
pub(super) struct Deadlines {
    /// The time that each group is filed under, by slab page and group, or `Millis::MAX`.
    filed: Vec<Vec<Millis>>,
    /// The filed groups by time, each named by its first cell.
    queue: BTreeSet<(Millis, Handle)>,
    /// The length of all the lists in `filed`.
    groups: usize,
    /// The group that [`pop_next`](Self::pop_next) took last.
    cursor: Option<(Millis, Handle)>,
}

impl Deadlines {
    /// Makes sure that the entry at `handle` is looked at once `deadline` has passed.
    #[inline]
    pub(super) fn note(&mut self, handle: Handle, deadline: Millis) {
        // The last instant stands for "not filed".
        let (deadline, (page, cell)) = (deadline.min(Millis::MAX - 1), handle.place());
        let filed = self.filed.get(page).and_then(|groups| groups.get(cell / GROUP as usize));
        if filed.is_none_or(|&filed| deadline < filed) {
            self.file(Handle(handle.0 - handle.0 % GROUP), deadline);
        }
    }

    /// No key expires until this time has passed.
    pub(super) fn earliest(&self) -> Option<Millis> {
        self.queue.first().map(|&(time, _)| time)
    }

    /// Takes out a group whose time has passed. The caller notes the deadlines that remain in its cells.
    pub(super) fn pop_due(&mut self, now: Millis) -> Option<impl Iterator<Item = Handle> + use<>> {
        let first = *self.queue.first().filter(|&&(time, _)| time < now)?;
        Some(self.pop(first))
    }

    /// Takes out the group after the one that it took last, due or not.
    pub(super) fn pop_next(&mut self) -> Option<impl Iterator<Item = Handle> + use<>> {
        let later = self.cursor.and_then(|cursor| self.queue.range((Excluded(cursor), Unbounded)).next());
        self.cursor = later.or(self.queue.first()).copied();
        self.cursor.map(|next| self.pop(next))
    }

    /// Drops the groups of a page that has been freed.
    #[cold]
    pub(super) fn forget_page(&mut self, within: Handle) {
        let (page, cell) = within.place();
        let groups = self.filed.get_mut(page).map(std::mem::take).unwrap_or_default();
        self.groups -= groups.len();
        let firsts = (within.0 - cell as u32..).step_by(GROUP as usize);
        for (time, first) in groups.into_iter().zip(firsts).filter(|&(time, _)| time != Millis::MAX) {
            self.queue.remove(&(time, Handle(first)));
        }
    }

    /// The most bytes that this many deadlines need. Any more are in pages that compaction has yet to reach.
    #[inline]
    pub(super) fn size_for(deadlines: usize) -> usize {
        deadlines * (size_of::<Millis>() + size_of::<(Millis, Handle)>() * 3 / 2)
    }

    /// The bytes allocated, taking the tree's nodes as two-thirds full.
    #[inline]
    pub(super) fn heap_size(&self) -> usize {
        self.groups * size_of::<Millis>() + self.queue.len() * size_of::<(Millis, Handle)>() * 3 / 2
    }

    fn pop(&mut self, (_, group): (Millis, Handle)) -> impl Iterator<Item = Handle> + use<> {
        self.file(group, Millis::MAX);
        (0..GROUP).map(move |cell| Handle(group.0 + cell))
    }

    fn file(&mut self, group: Handle, time: Millis) {
        let before = std::mem::replace(self.time_of(group), time);
        if before != Millis::MAX {
            self.queue.remove(&(before, group));
        }
        if time != Millis::MAX {
            self.queue.insert((time, group));
        }
    }

    fn time_of(&mut self, group: Handle) -> &mut Millis {
        let (page, cell) = group.place();
        if self.filed.len() <= page {
            self.filed.resize(page + 1, Vec::new());
        }
        let (groups, index) = (&mut self.filed[page], cell / GROUP as usize);
        if groups.len() <= index {
            self.groups += index + 1 - groups.len();
            groups.resize(index + 1, Millis::MAX);
        }
        &mut groups[index]
    }
}
