//! A stream in RDB. What layout 19 added to 15 is marked with `*`, and what later ones added with their number.
//!
//! ```text
//! stream     [ count | node ... | length | last ID | first ID* | greatest deleted ID* | entries added* |
//!              count | group ... | producers (26) ]
//! node       [ base ID, as a string of 16 bytes | listpack ]
//! listpack   [ live entries | deleted entries | count | name ... | 0 | entry ... ]
//! entry      [ flags | time | sequence | fields | the number of these elements ]     the ID counts from the base
//! fields     [ value ... ]  for the node's names, or else  [ count | name | value | ... ]
//! group      [ name | last delivered ID | entries read* | count | pending ... | count | consumer ... |
//!              count (27) | raw ID of a released entry ... ]
//! pending    [ raw ID | time | deliveries ]
//! consumer   [ name | seen time | active time (21) | count | raw ID ... ]
//! producers  [ seconds | most tokens | count | producer ... | tokens added | duplicates ]
//! producer   [ name | count | token | ID | ... ]                                     the oldest comes first
//! ```
//!
//! An ID is two numbers in the encoding of lengths, and a raw ID is 16 bytes, big-endian. A time is 8 bytes,
//! little-endian. Minus one stands for an unknown count of entries read, and for a consumer that was never active.

mod read;
#[cfg(test)]
mod tests;
mod write;

pub(super) use read::read;

/// An entry's flags.
const DELETED: i64 = 1;
const HAS_NODE_NAMES: i64 = 2;

const ABSENT: i64 = -1;

/// The number that ends an entry with this many names and values.
fn element_count(flags: i64, strings: usize) -> i64 {
    3 + i64::from(flags & HAS_NODE_NAMES == 0) + strings as i64
}
