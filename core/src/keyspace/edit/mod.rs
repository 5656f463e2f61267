//! The changes that the write guard offers, a file for each type.
//!
//! Each method is a thin wrapper around a mutator of the value. It goes through `Write::edit`, which supplies
//! the encoding limits and is told how many elements changed, so a handler cannot change a value unnoticed,
//! and a command that changes nothing is neither announced nor propagated.

mod hash;
mod list;
mod set;
mod sorted_set;
mod stream;
mod string;
