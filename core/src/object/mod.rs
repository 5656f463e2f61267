//! The value types and their encodings.
//!
//! | Type | In its key's entry | On the heap |
//! |---|---|---|
//! | string | Up to 8 KB. `OBJECT ENCODING` says `int` for an integer, `embstr` up to 44 bytes, else `raw`. | `raw` |
//! | list | `listpack`, up to 1 KB | `listpack`, `quicklist` |
//! | hash | `listpack`, or with deadlines `listpackex`, up to 1 KB | Those, `hashtable` |
//! | set | `intset` or `listpack`, up to 1 KB | `intset`, `listpack`, `hashtable` |
//! | sorted set | `listpack`, up to 1 KB | `listpack`, `skiplist` |
//! | stream | | A tree of nodes of packed entries, and its groups |
//!
//! A value on the heap owns all its memory, tables and slabs included, so another thread can free it. A list's
//! `listpack` is in Redis's format. The other types are never read backwards, so theirs is a `Pack`, which spends one
//! byte on an element where that format spends two. Bitmaps and HyperLogLogs are strings, and geo positions are members of
//! a sorted set.

mod collection;
mod features;
mod hash;
mod limits;
mod list;
mod members;
mod opaque;
mod parts;
mod set;
mod small;
mod sorted_set;
pub mod stream;
mod string;
mod usage;
mod value;

pub use collection::{Collection, Flat, Stage};
pub use features::Features;
pub use hash::Hash;
pub use limits::Limits;
pub use list::List;
pub(crate) use members::Attached;
pub use members::{Member, Members};
pub(crate) use opaque::Form;
pub use opaque::{Native, Opaque};
pub(crate) use parts::{Outline, Part, Piece, decode_score};
pub use set::Set;
pub use sorted_set::{Order, Placement, SortedSet};
pub use stream::Stream;
pub use string::RawString;
pub use usage::Usage;
pub use value::{Kind, Typed, Value, ValueRef};

pub use crate::structure::{Field, LAST_DEADLINE};
