//! Storage for many small records, addressed by 32-bit handles.
//!
//! ```text
//! handle   [ page: 15 bits | cell: 17 bits ]
//! page     [ cell | cell | cell | never used ... ]     all cells of one size class
//! free     [ 0 | next free cell: u32 | ... ]
//! ```
//!
//! Size classes are 2 bytes apart up to 64 bytes, and then 16 to a doubling. A record beyond the last class gets an
//! allocation of its own. Each class in use has a page that is partly empty, so a small slab uses only multiples of 4, a
//! class's first page starts tiny and is enlarged, and its later pages grow with the class. In a slab of gigabytes they
//! grow with the slab, so that its page numbers last for a terabyte.
//!
//! Every database and every large collection has its own slab. Dropping one is therefore a few large frees,
//! which any thread can do.

mod drain;
mod repack;

use std::sync::Arc;

pub use drain::PageUse;
pub(crate) use drain::SparsePage;

use super::allocation_size;
use super::order::Order;
use super::region::{HUGE_PAGE, Region};

const CELL_BITS: u32 = 17;
const MAX_CELLS: usize = 1 << CELL_BITS;
/// Handles from here on name oversized records.
const FIRST_OVERSIZED: u32 = 0xf000_0000;
const MAX_PAGES: usize = (FIRST_OVERSIZED >> CELL_BITS) as usize;
const NO_CELL: u32 = u32::MAX;

const SMALLEST_CELL: usize = 8;
const LARGEST_CELL: usize = 8192;
const _: () = assert!(LARGEST_CELL < super::saving::WORTH_SHARING);
/// A slab that holds less than this rounds sizes up to multiples of 4.
const SMALL_SLAB: usize = 64 * 1024;
/// A class has a single page up to this size.
const SMALL_CLASS: usize = 4096;
/// A class moves to huge pages at this many cells, within these sizes. A half-used one is then a small share of it, and
/// the longer a record is, the less a huge page adds to the speed of reading it.
const HUGE_CLASS_CELLS: usize = 1 << 16;
const MIN_HUGE_CLASS: usize = 4 * HUGE_PAGE;
const MAX_HUGE_CLASS: usize = 12 * HUGE_PAGE;
/// A class orders its next page when its last has this much room left. Only huge pages ever have.
const ORDER_AT: usize = HUGE_PAGE / 2;
const STOPGAP: usize = HUGE_PAGE / 8;

/// Names a record in a [`Slab`] until it is freed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Handle(pub(crate) u32);

impl Handle {
    /// The handle's page, and its cell there. Both count up from zero, so they can index side tables.
    #[inline(always)]
    pub(crate) fn place(self) -> (usize, usize) {
        ((self.0 >> CELL_BITS) as usize, self.0 as usize % MAX_CELLS)
    }

    /// Like [`place`](Self::place), but the oversized records make up a first page, so a side table has no long gap.
    #[inline]
    pub(super) fn dense_place(self) -> (usize, usize) {
        match self.0.checked_sub(FIRST_OVERSIZED) {
            Some(index) => (0, index as usize),
            None => (self.place().0 + 1, self.place().1),
        }
    }

    /// The reverse of [`dense_place`](Self::dense_place).
    pub(super) fn at_dense_place(page: usize, cell: usize) -> Self {
        Self(page.checked_sub(1).map_or(FIRST_OVERSIZED, |page| (page as u32) << CELL_BITS) + cell as u32)
    }
}

#[derive(Clone, Default)]
struct Page {
    memory: Region<u8>,
    cell_size: u16,
    /// Its place in [`Slab::classes`].
    class: u8,
    live: u32,
    /// Cells from here on have never been used.
    fresh: u32,
    first_free: u32,
}

impl Page {
    #[inline]
    fn is_full(&self) -> bool {
        self.room() < self.cell_size as usize || self.live as usize == MAX_CELLS
    }

    fn cells(&self) -> usize {
        self.memory.len() / self.cell_size as usize
    }

    #[inline]
    fn room(&self) -> usize {
        self.memory.len() - self.live as usize * self.cell_size as usize
    }

    #[inline(always)]
    fn cell(&self, cell: usize) -> &[u8] {
        &self.memory[cell * self.cell_size as usize..][..self.cell_size as usize]
    }

    #[inline(always)]
    fn cell_mut(&mut self, cell: usize) -> &mut [u8] {
        &mut self.memory[cell * self.cell_size as usize..][..self.cell_size as usize]
    }

    #[inline]
    fn take_cell(&mut self) -> u32 {
        self.live += 1;
        let cell = self.first_free;
        if cell == NO_CELL {
            self.fresh += 1;
            return self.fresh - 1;
        }
        let link = &self.cell(cell as usize)[1..5];
        self.first_free = u32::from_le_bytes([link[0], link[1], link[2], link[3]]);
        cell
    }

    #[inline]
    fn release_cell(&mut self, cell: usize) {
        let [a, b, c, d] = self.first_free.to_le_bytes();
        self.cell_mut(cell)[..5].copy_from_slice(&[0, a, b, c, d]);
        self.first_free = cell as u32;
        self.live -= 1;
    }
}

#[derive(Clone, Default)]
struct Class {
    /// The pages that have room.
    open: Vec<u16>,
    reserved: usize,
    next: Order<u8>,
}

impl Class {
    #[cold]
    fn order_next_page(&mut self, cell_size: usize, slab_size: usize) {
        if self.open.len() == 1 && !self.next.is_placed() {
            self.next = Order::new(self.next_page_size(cell_size, slab_size));
        }
    }

    /// `slab_size` is what all the classes have reserved.
    fn next_page_size(&self, cell_size: usize, slab_size: usize) -> usize {
        let size = if self.reserved < (cell_size * HUGE_CLASS_CELLS).clamp(MIN_HUGE_CLASS, MAX_HUGE_CLASS) {
            snug_size((self.reserved / 4).clamp(cell_size.max(32), HUGE_PAGE / 4), cell_size)
        } else {
            (slab_size / 1024).clamp(self.reserved / 256, self.reserved / 8).next_multiple_of(HUGE_PAGE)
        };
        size.min(cell_size * MAX_CELLS)
    }
}

/// The allocator has four sizes to a doubling. This is the first from `wanted` on, less what no cell could use.
fn snug_size(wanted: usize, cell_size: usize) -> usize {
    wanted.next_multiple_of(1 << (wanted.ilog2() - 2)) / cell_size * cell_size
}

/// The index and cell size of the class that holds `size` bytes.
#[inline(always)]
fn class_of(size: usize) -> (usize, usize) {
    let last_byte = size.max(SMALLEST_CELL) - 1;
    let step_bits = (last_byte | 32).ilog2() as usize - 4;
    let steps = last_byte >> step_bits;
    ((step_bits - 1) * 16 + steps, (steps + 1) << step_bits)
}

#[cold]
fn unshare(record: &mut Arc<[u8]>) -> &mut [u8] {
    Arc::make_mut(record)
}

/// An allocator of byte records. See the module's layout.
#[derive(Clone, Default)]
pub(crate) struct Slab {
    pages: Vec<Page>,
    vacant_pages: Vec<u16>,
    /// The classes that have been used, and each class's place among them.
    classes: Vec<Class>,
    places: Vec<Option<u8>>,
    oversized: Vec<Arc<[u8]>>,
    vacant_oversized: Vec<u32>,
    used: usize,
    reserved: usize,
    /// The next cell to look at in the page that is being emptied.
    draining: Option<Handle>,
}

impl Slab {
    /// Whether a record of `size` bytes could have been given a cell of `cell_size`.
    #[inline(always)]
    pub(crate) fn suits(cell_size: usize, size: usize) -> bool {
        match size {
            ..=LARGEST_CELL => size <= cell_size && cell_size <= class_of(size.next_multiple_of(4)).1,
            _ => cell_size == size,
        }
    }

    /// Takes a cell of at least `size` bytes, whose contents are arbitrary.
    #[inline]
    pub(crate) fn allocate(&mut self, size: usize) -> Handle {
        if size > LARGEST_CELL {
            return self.allocate_oversized(size);
        }
        let (number, cell_size) =
            class_of(if self.used < SMALL_SLAB { size.next_multiple_of(4) } else { size });
        let class = self.places.get(number).copied().flatten().unwrap_or_else(|| self.add_class(number));
        self.allocate_in(class.into(), cell_size)
    }

    #[inline(always)]
    fn allocate_in(&mut self, class: usize, cell_size: usize) -> Handle {
        let index =
            self.classes[class].open.last().copied().unwrap_or_else(|| self.make_room(class, cell_size));
        let page = &mut self.pages[usize::from(index)];
        let cell = page.take_cell();
        if page.is_full() {
            self.classes[class].open.pop();
        } else if (ORDER_AT..ORDER_AT + cell_size).contains(&page.room()) {
            self.classes[class].order_next_page(cell_size, self.reserved);
        }
        self.used += cell_size;
        Handle(u32::from(index) << CELL_BITS | cell)
    }

    /// Gives a cell back. Its first byte then reads as zero.
    ///
    /// A class's last open page stays when it is empty, or a record that comes and goes would map and unmap it each
    /// time. A slab that is one of many must be `thrifty`, and keeps it only if it is a small share of the whole.
    #[inline]
    pub(crate) fn free(&mut self, handle: Handle, thrifty: bool) {
        let (index, cell) = handle.place();
        let Some(page) = self.pages.get_mut(index) else { return self.free_oversized(handle) };
        let (class, cell_size) = (usize::from(page.class), usize::from(page.cell_size));
        let open = &mut self.classes[class].open;
        if page.is_full() {
            open.push(index as u16);
        }
        page.release_cell(cell);
        self.used -= cell_size;
        if page.live == 0 && (open[..] != [index as u16] || thrifty && page.memory.len() > self.used / 64) {
            self.remove_page(class, index);
        }
    }

    /// A record's whole cell.
    #[inline(always)]
    pub(crate) fn get(&self, handle: Handle) -> &[u8] {
        let (index, cell) = handle.place();
        match self.pages.get(index) {
            Some(page) => page.cell(cell),
            None => &self.oversized[(handle.0 - FIRST_OVERSIZED) as usize],
        }
    }

    /// A record's whole cell, for writing.
    #[inline(always)]
    pub(crate) fn get_mut(&mut self, handle: Handle) -> &mut [u8] {
        let (index, cell) = handle.place();
        match self.pages.get_mut(index) {
            Some(page) => page.cell_mut(cell),
            None => unshare(&mut self.oversized[(handle.0 - FIRST_OVERSIZED) as usize]),
        }
    }

    /// An oversized record, for another thread to read. The slab copies it if it is written to meanwhile.
    pub(super) fn share_oversized(&self, handle: Handle) -> Arc<[u8]> {
        self.oversized[(handle.0 - FIRST_OVERSIZED) as usize].clone()
    }

    /// The record at any handle, even a stale one. It serves only records whose first byte is never zero.
    #[inline]
    pub(crate) fn get_if_live(&self, handle: Handle) -> Option<&[u8]> {
        let (index, cell) = handle.place();
        let record = match self.pages.get(index) {
            Some(page) => (cell < page.fresh as usize).then(|| page.cell(cell))?,
            None => self.oversized.get(handle.0.checked_sub(FIRST_OVERSIZED)? as usize)?,
        };
        record.first().is_some_and(|&byte| byte != 0).then_some(record)
    }

    /// The first cell that has ever been used, from this handle's value on, in the order of memory.
    #[inline]
    pub(crate) fn cell_from(&self, first: u32) -> Option<Handle> {
        let (index, cell) = Handle(first).place();
        if self.pages.get(index).is_some_and(|page| cell < page.fresh as usize) {
            return Some(Handle(first));
        }
        let page = (index + 1..self.pages.len()).find(|&index| self.pages[index].fresh > 0);
        let oversized = first.max(FIRST_OVERSIZED);
        let oversized =
            (((oversized - FIRST_OVERSIZED) as usize) < self.oversized.len()).then_some(oversized);
        page.map(|index| (index as u32) << CELL_BITS).or(oversized).map(Handle)
    }

    /// Whether the page of a handle is still there.
    #[inline]
    pub(crate) fn has_page_of(&self, handle: Handle) -> bool {
        self.pages.get(handle.place().0).is_none_or(|page| !page.memory.is_empty())
    }

    /// How many cells a side table needs for the page of a record.
    pub(super) fn cells_beside(&self, handle: Handle) -> usize {
        self.pages.get(handle.place().0).map_or(self.oversized.capacity(), Page::cells)
    }

    /// The bytes in cells that hold a record.
    pub(crate) fn used(&self) -> usize {
        self.used
    }

    /// The bytes taken from the system, free cells and bookkeeping included.
    pub(crate) fn reserved(&self) -> usize {
        self.reserved
            + size_of_val(&*self.pages)
            + size_of_val(&*self.classes)
            + size_of_val(&*self.places)
            + size_of_val(&*self.oversized)
    }

    /// Uses up its handles, so that it can add no page.
    #[cfg(test)]
    pub(super) fn exhaust(&mut self) {
        self.vacant_pages.clear();
        self.pages.resize_with(MAX_PAGES, Page::default);
    }

    #[cold]
    fn add_class(&mut self, number: usize) -> u8 {
        self.places.resize(self.places.len().max(number + 1), None);
        let unused = self.classes.iter().position(|class| class.reserved == 0);
        let place = unused.unwrap_or_else(|| {
            self.classes.reserve_exact(1);
            self.classes.push(Class::default());
            self.classes.len() - 1
        }) as u8;
        if let Some(former) = self.places.iter_mut().find(|former| **former == Some(place)) {
            *former = None;
        }
        *self.places[number].insert(place)
    }

    /// Opens a page for a class whose pages are all full.
    #[cold]
    fn make_room(&mut self, class: usize, cell_size: usize) -> u16 {
        let size = self.classes[class].reserved;
        let is_sole = |page: &Page| usize::from(page.class) == class && page.memory.len() == size;
        let may_enlarge = (1..SMALL_CLASS).contains(&size) && !self.is_draining();
        let Some(index) = may_enlarge.then(|| self.pages.iter().position(is_sole)).flatten() else {
            return self.add_page(class, cell_size);
        };
        let mut memory = Region::zeroed(snug_size(size + cell_size, cell_size));
        memory[..size].copy_from_slice(&self.pages[index].memory);
        self.reserved += memory.len() - size;
        self.classes[class].reserved = memory.len();
        self.classes[class].open.push(index as u16);
        self.pages[index].memory = memory;
        index as u16
    }

    fn add_page(&mut self, class: usize, cell_size: usize) -> u16 {
        assert!(self.has_spare_page(), "the slab has run out of handles");
        let size = self.classes[class].next_page_size(cell_size, self.reserved);
        let order = &mut self.classes[class].next;
        // A stopgap spares clients the wait for an order that is late, while handles are plentiful.
        let memory = if order.is_pending() && self.pages.len() < MAX_PAGES / 8 {
            Region::zeroed(snug_size(STOPGAP, cell_size))
        } else {
            order.take().unwrap_or_else(|| Region::zeroed(size))
        };
        self.insert_page(class, cell_size, memory)
    }

    /// Whether it can add a page.
    pub(crate) fn has_spare_page(&self) -> bool {
        self.pages.len() < MAX_PAGES || !self.vacant_pages.is_empty()
    }

    fn insert_page(&mut self, class: usize, cell_size: usize, memory: Region<u8>) -> u16 {
        let index = self.vacant_pages.pop().unwrap_or_else(|| {
            if self.pages.len() == self.pages.capacity() {
                self.pages.reserve_exact(1 + self.pages.len() / 4);
            }
            self.pages.push(Page::default());
            self.pages.len() as u16 - 1
        });
        self.classes[class].open.push(index);
        self.classes[class].reserved += memory.len();
        self.reserved += memory.len();
        self.pages[usize::from(index)] = Page {
            memory,
            cell_size: cell_size as u16,
            class: class as u8,
            live: 0,
            fresh: 0,
            first_free: NO_CELL,
        };
        index
    }

    #[cold]
    fn remove_page(&mut self, class: usize, index: usize) {
        let (class, page) = (&mut self.classes[class], std::mem::take(&mut self.pages[index]));
        class.open.retain(|&open| usize::from(open) != index);
        class.reserved -= page.memory.len();
        class.next = Order::default();
        self.reserved -= page.memory.len();
        self.vacant_pages.push(index as u16);
        self.draining.take_if(|next| next.place().0 == index);
    }

    #[cold]
    fn allocate_oversized(&mut self, size: usize) -> Handle {
        let index = self.vacant_oversized.pop().unwrap_or_else(|| {
            assert!(self.oversized.len() < !FIRST_OVERSIZED as usize, "the slab has run out of handles");
            self.oversized.push(Arc::default());
            self.oversized.len() as u32 - 1
        });
        self.oversized[index as usize] = std::iter::repeat_n(0, size).collect();
        self.used += size;
        self.reserved += allocation_size(size);
        Handle(FIRST_OVERSIZED + index)
    }

    #[cold]
    fn free_oversized(&mut self, handle: Handle) {
        let index = handle.0 - FIRST_OVERSIZED;
        let size = std::mem::take(&mut self.oversized[index as usize]).len();
        self.used -= size;
        self.reserved -= allocation_size(size);
        self.vacant_oversized.push(index);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn classes_are_tight_and_ordered() {
        for size in SMALLEST_CELL..LARGEST_CELL {
            let (class, cell) = class_of(size);
            assert!(cell >= size && cell - size < (size / 16).max(2), "{size} gets {cell}");
            assert_eq!(class_of(cell), (class, cell));
            assert_eq!(class_of(cell + 1).0, class + 1);
        }
    }

    #[test]
    fn records_match_a_model() {
        for seed in 0..8 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (mut slab, mut model) = (Slab::default(), Vec::<(Handle, Vec<u8>)>::new());
            for step in 0..20_000 {
                if model.is_empty() || rng.u32(..10) < if step < 10_000 { 7 } else { 3 } {
                    let size = if rng.u8(..50) == 0 { rng.usize(1..20_000) } else { rng.usize(1..60) };
                    let (handle, bytes) = (slab.allocate(size), vec![rng.u8(1..); size]);
                    slab.get_mut(handle)[..size].copy_from_slice(&bytes);
                    model.push((handle, bytes));
                } else {
                    let (handle, bytes) = model.swap_remove(rng.usize(..model.len()));
                    assert_eq!(&slab.get_if_live(handle).unwrap()[..bytes.len()], bytes, "seed {seed}");
                    slab.free(handle, seed % 2 == 0);
                    assert_eq!(slab.get_if_live(handle), None, "seed {seed}");
                }
            }
            assert_eq!(slab.used(), model.iter().map(|&(handle, _)| slab.get(handle).len()).sum());
            assert!(model.iter().all(|(handle, bytes)| Slab::suits(slab.get(*handle).len(), bytes.len())));
        }
    }

    #[test]
    fn a_slab_of_a_few_records_is_small_whatever_their_sizes() {
        let mut slab = Slab::default();
        [20, 30, 2000].into_iter().for_each(|size| _ = slab.allocate(size));
        assert!(slab.reserved() < slab.used() + 600, "{}", slab.reserved());
    }

    #[test]
    fn a_slab_of_a_few_hundred_records_wastes_little() {
        let mut slab = Slab::default();
        (0..300).for_each(|count| _ = slab.allocate(10 + count % 24));
        assert!(slab.reserved() < slab.used() * 5 / 4, "{} for {}", slab.reserved(), slab.used());
    }

    #[test]
    fn a_thrifty_slab_does_not_grow_with_the_sizes_that_it_has_had() {
        let (mut rng, mut slab) = (fastrand::Rng::with_seed(1), Slab::default());
        let mut handles = [(); 5].map(|()| slab.allocate(rng.usize(1000..4000)));
        for _ in 0..1000 {
            let old = std::mem::replace(&mut handles[rng.usize(..5)], slab.allocate(rng.usize(1000..4000)));
            slab.free(old, true);
            assert!(slab.reserved() < 2 * slab.used() && slab.classes.len() <= 6);
        }
    }

    /// Adds pages, but no memory, until they hold a terabyte or a billion records. `choose` picks the cell size that needs
    /// the next page, given the bytes that each has. Returns the number of pages.
    fn pages_for(mut choose: impl FnMut(&[(usize, usize)]) -> usize) -> usize {
        let mut sizes = Vec::from_iter((SMALLEST_CELL..=LARGEST_CELL).map(|size| (class_of(size).1, 0)));
        sizes.dedup();
        // Stopgaps may have taken the first page numbers, and each class's last page may be empty.
        let (mut pages, mut bytes, mut records) = (MAX_PAGES / 8 + sizes.len(), 0, 0);
        while bytes < 1 << 40 && records < 1_000_000_000 {
            let index = choose(&sizes);
            let (cell_size, reserved) = &mut sizes[index];
            let class = Class { reserved: *reserved, ..Class::default() };
            let is_new = *reserved == 0;
            let size = if is_new {
                snug_size(SMALL_CLASS.max(*cell_size), *cell_size)
            } else {
                class.next_page_size(*cell_size, bytes)
            };
            *reserved += size;
            (pages, bytes, records) = (pages + 1, bytes + size, records + size / *cell_size);
        }
        pages
    }

    #[test]
    fn the_page_numbers_last_for_a_terabyte_or_a_billion_records_of_any_sizes() {
        let in_proportion = |share: &dyn Fn(f64) -> f64| {
            pages_for(|sizes| {
                let filled =
                    |&(cell_size, bytes): &(usize, usize)| (bytes + 1) as f64 / share(cell_size as f64);
                (0..sizes.len()).min_by(|&a, &b| filled(&sizes[a]).total_cmp(&filled(&sizes[b]))).unwrap()
            })
        };
        let mut counts = Vec::new();
        for power in [-1, 0, 1, 2] {
            counts.push(in_proportion(&|size| size.powi(power)));
        }
        for (median, spread) in [(40.0, 0.5), (300.0, 1.0), (300.0, 2.0), (3000.0, 1.0)] {
            let density = |size: f64| (-((size / median).ln() / spread).powi(2) / 2.0).exp();
            counts.push(in_proportion(&|size| size * density(size)));
        }
        // Each class in turn, for so many pages: all start small, and then the last takes the rest.
        for (run, is_rising) in
            [40, 100, 200, 1000, MAX_PAGES].into_iter().flat_map(|run| [(run, true), (run, false)])
        {
            let mut page = 0;
            counts.push(pages_for(|sizes| {
                page += 1;
                let turn = (page / run).min(sizes.len() - 1);
                if is_rising { turn } else { sizes.len() - 1 - turn }
            }));
        }
        assert!(counts.iter().all(|&count| count < MAX_PAGES), "{counts:?}");
    }

    #[test]
    fn emptied_pages_are_released() {
        let mut slab = Slab::default();
        let handles: Vec<_> = (0..600_000).map(|_| slab.allocate(40)).collect();
        assert!(slab.reserved() < slab.used() + 2 * HUGE_PAGE);
        handles.into_iter().for_each(|handle| slab.free(handle, false));
        assert!(slab.reserved() < HUGE_PAGE + 65_536);
    }
}
