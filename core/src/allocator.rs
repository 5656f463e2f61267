//! What a server can ask of the program's allocator, if the program has said which that is.
//!
//! An allocator belongs to the whole process, so this is the one place for state that all its servers share.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The controls of the global allocator.
pub trait Allocator: Sync {
    /// Its name, for `INFO`.
    fn name(&self) -> &'static str;

    /// Adds up its memory.
    fn usage(&self) -> Option<AllocatorUsage>;

    /// Gives its free pages back to the system. That may take long, and any thread may call it.
    fn purge(&self);

    /// Says whether this thread may reuse the blocks that it has just freed. If not, a new block fills a hole in a page
    /// that is already well used.
    fn set_caching(&self, caching: bool);
}

/// An allocator's memory, in bytes.
#[derive(Clone, Copy)]
pub struct AllocatorUsage {
    /// The blocks that are in use.
    pub allocated: usize,
    /// The pages that hold any of those.
    pub active: usize,
    /// All that it keeps in memory: active pages, free ones, and its metadata.
    pub resident: usize,
    /// Its own records.
    pub metadata: usize,
}

impl AllocatorUsage {
    /// The free room in pages that are in use.
    pub fn holes(&self) -> usize {
        self.active.saturating_sub(self.allocated)
    }

    /// The free pages that a [purge](Allocator::purge) would give back.
    pub fn unused(&self) -> usize {
        self.resident.saturating_sub(self.active + self.metadata)
    }
}

/// Names the global allocator's controls: `inventory::submit!(AllocatorRegistration(&Controls));`
pub struct AllocatorRegistration(pub &'static dyn Allocator);

inventory::collect!(AllocatorRegistration);

/// The allocator that has been registered. A program that embeds a server has none.
pub fn registered() -> Option<&'static dyn Allocator> {
    inventory::iter::<AllocatorRegistration>.into_iter().next().map(|registration| registration.0)
}

/// Its memory now.
pub fn usage() -> Option<AllocatorUsage> {
    registered()?.usage()
}

static MAPPED: AtomicUsize = AtomicUsize::new(0);

/// The bytes of large tables, pages and strings, which are mapped straight from the system.
pub fn mapped() -> usize {
    MAPPED.load(Relaxed)
}

pub(crate) fn count_mapped(bytes: usize) {
    MAPPED.fetch_add(bytes, Relaxed);
}

pub(crate) fn count_unmapped(bytes: usize) {
    MAPPED.fetch_sub(bytes, Relaxed);
}
