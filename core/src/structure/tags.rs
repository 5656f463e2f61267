//! A 16-bit tag for each record of a slab, and finding the records that have a given one.
//!
//! The tags lie side by side, so a search compares dozens at once and reads no record.

use super::Handle;
use super::slab::Slab;

/// The tag of a cell that holds no record.
const NONE: u16 = u16::MAX;

/// How many tags are ruled out together.
const RUN: usize = 128;

#[derive(Default)]
pub(crate) struct Tags {
    /// By slab page and cell.
    pages: Vec<Vec<u16>>,
    /// The room in all of them.
    capacity: usize,
}

impl Tags {
    /// Tags a record. The highest tag is not to be used.
    #[inline]
    pub(crate) fn set(&mut self, slab: &Slab, handle: Handle, tag: u16) {
        let (page, cell) = handle.dense_place();
        match self.pages.get_mut(page).and_then(|tags| tags.get_mut(cell)) {
            Some(place) => *place = tag,
            None => self.make_room(page, slab.cells_beside(handle))[cell] = tag,
        }
    }

    /// Takes the tag from a record that has been freed.
    #[inline]
    pub(crate) fn clear(&mut self, handle: Handle) {
        let (page, cell) = handle.dense_place();
        self.pages[page][cell] = NONE;
    }

    /// Drops the tags of a page that has been freed.
    pub(crate) fn forget_page(&mut self, within: Handle) {
        if let Some(tags) = self.pages.get_mut(within.dense_place().0) {
            self.capacity -= std::mem::take(tags).len();
        }
    }

    /// The records with this tag, going once round the slab from `start`.
    pub(crate) fn find(&self, tag: u16, start: Handle) -> impl Iterator<Item = Handle> {
        let (first_page, first_cell) = start.dense_place();
        let others =
            (first_page + 1..self.pages.len()).chain(0..first_page).map(|page| (page, 0..usize::MAX));
        let parts = [(first_page, first_cell..usize::MAX)]
            .into_iter()
            .chain(others)
            .chain([(first_page, 0..first_cell)]);
        parts.flat_map(move |(page, cells)| {
            let tags = self.pages.get(page).and_then(|tags| tags.get(cells.start..cells.end.min(tags.len())));
            let runs = tags.unwrap_or_default().chunks(RUN).zip(cells.step_by(RUN));
            let cells = runs
                .filter(move |(run, _)| run.contains(&tag))
                .flat_map(|(run, first)| run.iter().zip(first..));
            cells
                .filter(move |&(&found, _)| found == tag)
                .map(move |(_, cell)| Handle::at_dense_place(page, cell))
        })
    }

    /// The bytes allocated.
    #[inline]
    pub(crate) fn heap_size(&self) -> usize {
        self.capacity * size_of::<u16>()
    }

    #[cold]
    fn make_room(&mut self, page: usize, cells: usize) -> &mut [u16] {
        self.pages.resize(self.pages.len().max(page + 1), Vec::new());
        let tags = &mut self.pages[page];
        self.capacity += cells - tags.len();
        tags.reserve_exact(cells - tags.len());
        tags.resize(cells, NONE);
        tags
    }
}
