//! Saving a dictionary [in parts](crate::structure::saving), pair by pair.
//!
//! A pair is unsaved until its handle is marked. The scan goes through the slab in the order of its memory, as a
//! snapshot's goes through a database. Pairs have no order to keep, so parts are numbered as they fill.

use std::sync::Arc;

use super::{Dictionary, Field, Pair};
use crate::structure::saving::{Divisible, Marks, Progress, SKIP_COST, Saving, WORTH_SHARING};
use crate::structure::slab::{Handle, Slab};

/// A part is ready once it has this many bytes. Each dictionary that is being saved holds back fewer.
const PART_SIZE: usize = 4096;

/// Records, back to back.
pub(crate) struct Pairs(Arc<[u8]>);

impl Pairs {
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.records().map(Pair::read)
    }

    pub(crate) fn fields(&self) -> impl Iterator<Item = Field<'_>> {
        self.records().map(Field::read)
    }

    fn records(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let record = (!rest.is_empty()).then(|| Pair::trimmed(rest))?;
            rest = &rest[record.len()..];
            Some(record)
        })
    }
}

#[derive(Default)]
pub(crate) struct Unsaved {
    /// For each page, the cells whose pairs have been saved or were added since saving began.
    marks: Vec<Marks>,
    /// The next cell that the scan looks at.
    cursor: u32,
    next_part: Vec<u8>,
    parts: u128,
}

impl Progress<Unsaved, Pairs> {
    /// Marks a cell, and says whether it was unmarked.
    #[inline]
    fn mark(&mut self, handle: Handle) -> bool {
        let ((page, cell), marks) = (handle.dense_place(), &mut self.unsaved.marks);
        if page >= marks.len() {
            marks.resize_with(page + 1, Marks::default);
        }
        marks[page].insert(cell)
    }

    /// Saves a pair if it is unsaved. Returns the work done, in bytes.
    #[inline]
    fn save(&mut self, slab: &Slab, handle: Handle) -> usize {
        if !self.mark(handle) {
            return SKIP_COST;
        }
        let size = Pair::trimmed(slab.get(handle)).len();
        if size >= WORTH_SHARING {
            self.add_pairs(slab.share_oversized(handle));
        } else {
            self.unsaved.next_part.extend_from_slice(&slab.get(handle)[..size]);
        }
        self.left -= 1;
        let waiting = self.unsaved.next_part.len();
        if waiting >= PART_SIZE || (self.left == 0 && waiting > 0) {
            self.add_pairs(self.unsaved.next_part[..].into());
            self.unsaved.next_part.clear();
        }
        size.max(SKIP_COST)
    }

    fn add_pairs(&mut self, records: Arc<[u8]>) {
        self.unsaved.parts += 1;
        let size = records.len();
        self.add_part(self.unsaved.parts, Pairs(records), size);
    }
}

impl Dictionary {
    /// Whether it is being saved in parts.
    #[inline(always)]
    pub(crate) fn is_being_saved(&self) -> bool {
        self.saving.is_under_way()
    }

    /// Saves a pair if it is unsaved, for a scan in another order than the slab's. Returns the work done, in bytes.
    #[inline]
    pub(crate) fn save(&mut self, handle: Handle) -> usize {
        self.saving.progress().map_or(SKIP_COST, |progress| progress.save(self.table.slab(), handle))
    }

    #[inline(always)]
    pub(super) fn before_change(&mut self, handle: Handle) {
        if self.is_being_saved() {
            self.save_out_of_turn(handle);
        }
    }

    #[inline(always)]
    pub(super) fn after_write(&mut self, handle: Handle) -> Handle {
        if self.is_being_saved() {
            self.mark_as_new(handle);
        }
        handle
    }

    #[cold]
    fn save_out_of_turn(&mut self, handle: Handle) {
        self.save(handle);
    }

    #[cold]
    fn mark_as_new(&mut self, handle: Handle) {
        if let Some(progress) = self.saving.progress() {
            progress.mark(handle);
        }
    }
}

impl Divisible for Dictionary {
    type Unsaved = Unsaved;
    type Piece = Pairs;

    fn begin_saving(&mut self) {
        self.saving = Saving::new(Unsaved::default(), self.len());
    }

    fn save_more(&mut self, size: usize) {
        let (Some(progress), slab) = (self.saving.progress(), self.table.slab()) else { return };
        let mut done = 0;
        while done < size && progress.left > 0 {
            let handle = slab.cell_from(progress.unsaved.cursor).expect("an unsaved pair never moves");
            progress.unsaved.cursor = handle.0 + 1;
            done += if slab.get_if_live(handle).is_some() { progress.save(slab, handle) } else { SKIP_COST };
        }
    }

    fn saving(&mut self) -> &mut Saving<Unsaved, Pairs> {
        &mut self.saving
    }
}
