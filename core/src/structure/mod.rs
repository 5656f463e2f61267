//! Data structures. They know nothing of keys, commands or settings.

mod buckets;
mod copy_on_write;
pub(crate) mod cpu;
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
pub(crate) mod varint;

pub(crate) use copy_on_write::CopyOnWrite;
pub use dictionary::Dictionary;
pub(crate) use dictionary::Pairs;
pub(crate) use intset::IntSet;
pub use listpack::End;
pub(crate) use mapping::Mapping;
pub(crate) use pack::{Pack, PackIter};
pub(crate) use pool::Pool;
pub(crate) use skiplist::{Scored, SkipList};
pub use slab::{Handle, PageUse};
pub use table::Seed;
pub(crate) use table::{Record, Table};
