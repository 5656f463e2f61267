//! Numbers and patterns as clients spell them.

mod double;
mod element;
mod extended;
mod glob;
mod integer;
mod literal;
mod prefixes;

pub use double::{DoubleText, parse_double};
pub use element::{Element, ElementText};
pub use extended::Extended;
pub use glob::{glob_matches, glob_matches_ignoring_case, glob_prefix};
pub use integer::parse_integer;
pub use prefixes::prefixes_of;
