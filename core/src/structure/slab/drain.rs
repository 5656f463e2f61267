//! Emptying a sparse page into the other pages of its class, or into a smaller one. It serves only records whose first byte is never zero.

use super::{CELL_BITS, Class, Handle, Page, SMALL_CLASS, Slab, snug_size};
use crate::structure::region::Region;

/// A page that is worth emptying. The sparser of two is the lesser.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SparsePage {
    live_per_mille: usize,
    index: u16,
    /// The size of the page that takes its place, or zero if the rest of its class has room for its records.
    replacement: usize,
}

impl SparsePage {
    /// How full it is, in parts per thousand.
    pub(crate) fn fill(self) -> u16 {
        self.live_per_mille as u16
    }

    /// The handle of its first cell.
    pub(crate) fn first(self) -> Handle {
        Handle(u32::from(self.index) << CELL_BITS)
    }
}

/// The size of a page for the `homeless` records of `page`, if that is a gain.
///
/// A page that is still being filled for the first time stays, and no replacement is tiny beside its class. Otherwise a
/// class that grows slowly would use up the page numbers. But a page goes if its class has since shrunk so far that
/// growth would not leave it so much room.
fn replacement_size(class: &Class, page: &Page, homeless: usize) -> Option<usize> {
    let (cell_size, holes) = (usize::from(page.cell_size), (page.fresh - page.live) as usize);
    let size = snug_size((homeless * cell_size).max((class.reserved - page.memory.len()) / 16), cell_size);
    let is_outsized = page.room() > (class.reserved / 4).max(SMALL_CLASS);
    ((is_outsized || holes >= page.cells().div_ceil(4)) && size <= page.memory.len() / 4 * 3).then_some(size)
}

/// How full a page is.
#[derive(Clone, Copy)]
pub struct PageUse {
    /// The bytes of the page.
    pub size: usize,
    /// The bytes of each cell.
    pub cell_size: usize,
    /// The number of cells that hold a record.
    pub live: usize,
}

impl Slab {
    pub(crate) fn page_uses(&self) -> impl Iterator<Item = PageUse> {
        self.pages.iter().filter(|page| !page.memory.is_empty()).map(|page| PageUse {
            size: page.memory.len(),
            cell_size: page.cell_size as usize,
            live: page.live as usize,
        })
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.draining.is_some()
    }

    /// The sparsest page that can be emptied.
    pub(crate) fn sparsest_page(&self) -> Option<SparsePage> {
        let candidates = self.classes.iter().flat_map(|class| {
            let pages = || class.open.iter().map(|&index| (index, &self.pages[usize::from(index)]));
            let free_cells: usize = pages().map(|(_, page)| page.cells() - page.live as usize).sum();
            pages().filter_map(move |(index, page)| {
                let replacement = match page.cells().saturating_sub(free_cells) {
                    0 => 0,
                    homeless => replacement_size(class, page, homeless).filter(|_| self.has_spare_page())?,
                };
                Some(SparsePage {
                    live_per_mille: 1000 * page.live as usize / page.cells(),
                    index,
                    replacement,
                })
            })
        });
        candidates.min()
    }

    /// Gives out no more cells of a page, which is freed with its last record.
    pub(in crate::structure) fn drain(&mut self, sparse: SparsePage) {
        let page = &self.pages[usize::from(sparse.index)];
        let (class, cell_size) = (usize::from(page.class), usize::from(page.cell_size));
        if page.live == 0 {
            return self.remove_page(class, sparse.index.into());
        }
        self.classes[class].open.retain(|&open| open != sparse.index);
        if sparse.replacement > 0 {
            self.insert_page(class, cell_size, Region::zeroed(sparse.replacement));
        }
        self.draining = Some(sparse.first());
    }

    /// A record that is still in the page that is being drained.
    pub(in crate::structure) fn next_to_move(&mut self) -> Option<Handle> {
        let next = self.draining?;
        let class = usize::from(self.pages[next.place().0].class);
        if self.classes[class].open.is_empty() && !self.has_spare_page() {
            // New records have taken the room, and no more can be had.
            self.classes[class].open.push(next.place().0 as u16);
            self.draining = None;
            return None;
        }
        let mut cells = (next.0..).map(Handle);
        self.draining = cells.find(|&handle| self.get_if_live(handle).is_some());
        self.draining
    }

    /// Copies a record of the page that is being drained to a new cell.
    pub(in crate::structure) fn duplicate(&mut self, old: Handle) -> Handle {
        let page = &self.pages[old.place().0];
        let new = self.allocate_in(page.class.into(), page.cell_size.into());
        let ((from, old_cell), (to, new_cell)) = (old.place(), new.place());
        let [from, to] = self.pages.get_disjoint_mut([from, to]).expect("a draining page gives out no cell");
        to.cell_mut(new_cell).copy_from_slice(from.cell(old_cell));
        new
    }
}
