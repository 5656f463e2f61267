//! Emptying a sparse page into the other pages of its class. It serves only records whose first byte is never zero.

use super::{CELL_BITS, Handle, Slab};

/// A page that is worth emptying. The sparser of two is the lesser.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SparsePage {
    live_per_mille: usize,
    index: u16,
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

    /// The sparsest page whose records the rest of its class has room for.
    pub(crate) fn sparsest_page(&self) -> Option<SparsePage> {
        let candidates = self.classes.iter().filter(|class| class.open.len() > 1).flat_map(|class| {
            let pages = || class.open.iter().map(|&index| (index, &self.pages[usize::from(index)]));
            let free_cells: usize = pages().map(|(_, page)| page.room() / page.cell_size as usize).sum();
            pages().filter_map(move |(index, page)| {
                let cells = page.memory.len() / page.cell_size as usize;
                (cells <= free_cells)
                    .then_some(SparsePage { live_per_mille: 1000 * page.live as usize / cells, index })
            })
        });
        candidates.min()
    }

    /// Gives out no more cells of a page, which is freed with its last record.
    pub(in crate::structure) fn drain(&mut self, SparsePage { index, .. }: SparsePage) {
        let page = &self.pages[usize::from(index)];
        let class = usize::from(page.class);
        if page.live == 0 {
            return self.remove_page(class, index.into());
        }
        self.classes[class].open.retain(|&open| open != index);
        self.draining = Some(Handle(u32::from(index) << CELL_BITS));
    }

    /// A record that is still in the page that is being drained.
    pub(in crate::structure) fn next_to_move(&mut self) -> Option<Handle> {
        let mut cells = (self.draining?.0..).map(Handle);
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
