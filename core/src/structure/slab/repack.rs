//! Copying all the records of a small slab into a new one that has no room to spare.

use super::{Class, Handle, LARGEST_CELL, Page, Slab, class_of};
use crate::structure::region::Region;

impl Slab {
    /// The bytes that compaction could free: cells, pages and classes that hold nothing.
    pub(in crate::structure) fn waste(&self) -> usize {
        let free_cells: usize = self.pages.iter().map(Page::room).sum();
        let unused_classes = self.classes.iter().filter(|class| class.reserved == 0).count();
        free_cells + self.vacant_pages.len() * size_of::<Page>() + unused_classes * size_of::<Class>()
    }

    /// An empty slab, with one page for each class that exactly holds this one's records.
    pub(in crate::structure) fn snug_twin(&self) -> Self {
        let mut cells = Vec::from_iter(self.page_uses().map(|page| (page.cell_size, page.live)));
        cells.retain(|&(_, live)| live > 0);
        cells.sort_unstable();
        let mut twin = Self::default();
        for pages in cells.chunk_by(|a, b| a.0 == b.0) {
            let (cell_size, live) = (pages[0].0, pages.iter().map(|&(_, live)| live).sum::<usize>());
            let class = twin.add_class(class_of(cell_size).0);
            twin.insert_page(class.into(), cell_size, Region::zeroed(live * cell_size));
        }
        twin
    }

    /// Adds a copy of a whole cell to such a twin.
    pub(in crate::structure) fn add_copy(&mut self, cell: &[u8]) -> Handle {
        let class = (cell.len() <= LARGEST_CELL).then(|| self.places[class_of(cell.len()).0]).flatten();
        let handle = match class {
            Some(class) => self.allocate_in(class.into(), cell.len()),
            None => self.allocate_oversized(cell.len()),
        };
        self.get_mut(handle).copy_from_slice(cell);
        handle
    }
}
