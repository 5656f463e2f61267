//! Data structures. They know nothing of keys, commands or settings.

mod buckets;
mod copy_on_write;
pub(crate) mod cpu;
mod deadlines;
mod dictionary;
mod intset;
pub(crate) mod listpack;
pub(crate) mod lzf;
mod mapping;
mod order;
mod pack;
mod pool;
pub(crate) mod quicklist;
mod region;
pub(crate) mod saving;
mod skiplist;
mod slab;
mod table;
mod tags;
pub(crate) mod varint;

pub(crate) use copy_on_write::CopyOnWrite;
pub(crate) use deadlines::Deadlines;
pub use dictionary::{Dictionary, Field, LAST_DEADLINE};
pub(crate) use dictionary::{Move, Pairs, Timed, deadline_bytes, read_deadline};
pub(crate) use intset::IntSet;
pub use listpack::End;
pub(crate) use mapping::Mapping;
pub(crate) use pack::{Pack, PackIter};
pub(crate) use pool::Pool;
pub(crate) use skiplist::{Scored, SkipList};
pub(crate) use slab::SparsePage;
pub use slab::{Handle, PageUse};
pub use table::Seed;
pub(crate) use table::{Record, Table};
pub(crate) use tags::Tags;

/// The memory that a buffer of `size` bytes takes. Allocators have four sizes to a doubling.
#[inline(always)]
pub(crate) fn allocation_size(size: usize) -> usize {
    size.next_multiple_of(1 << ((size | 32).ilog2() - 2))
}

/// Frees a buffer's spare room, if it has more than growing leaves. Says whether it did.
fn fit(buffer: &mut Vec<u8>) -> bool {
    let is_loose = buffer.capacity() - buffer.len() > buffer.len() / 6 + 32;
    if is_loose {
        // A fresh allocation, because an allocator may keep a block that is shrunk in place.
        *buffer = buffer.clone();
    }
    is_loose
}
