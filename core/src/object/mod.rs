//! The value types and their encodings.

mod collection;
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
