//! Data structures. They know nothing of keys, commands or settings.

mod buckets;
pub(crate) mod cpu;
mod dictionary;
mod intset;
pub(crate) mod listpack;
pub(crate) mod lzf;
mod order;
mod pack;
mod pool;
pub(crate) mod quicklist;
mod region;
mod skiplist;
mod slab;
mod table;
pub(crate) mod varint;

pub use dictionary::Dictionary;
pub(crate) use intset::IntSet;
pub use listpack::End;
pub(crate) use pack::{Pack, PackIter};
pub(crate) use pool::Pool;
pub(crate) use skiplist::{Scored, SkipList};
pub use slab::{Handle, PageUse};
pub use table::Seed;
pub(crate) use table::{Record, Table};
