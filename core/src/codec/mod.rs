//! RDB, the format of Redis's snapshots and of `DUMP`. Nothing here opens a file or a socket.
//!
//! ```text
//! file      [ "REDIS" and 4 digits, or "VALKEY" and 3 | item | item | ... | ff | CRC-64, from version 5 ]
//! item      [ opcode | its operands ]   or   [ deadline? | idle time? | type | key | value ]
//! payload   [ type | value | version: u16 | CRC-64 ]
//! ```
//!
//! We write the oldest version that holds the data, which is 10, Redis 7.0's, unless that has newer features. We read all
//! versions up to 14 as well as Valkey's 80. Input is never trusted: a value is built anew from its elements, in the encoding that our own
//! limits choose, and memory is reserved only for what the input is long enough to hold.

mod builder;
mod decoder;
mod encoder;
pub(crate) mod exact;
mod fault;
mod file;
mod format;
mod hash;
mod long_string;
mod module;
pub mod native;
mod packed;
mod parts;
mod payload;
mod sieve;
mod source;
mod stream;
#[cfg(test)]
mod tests;

pub(crate) use encoder::Encoder;
pub use fault::Damage;
pub(crate) use file::name_key;
pub use file::{FileReader, Item, Loaded};
pub use format::{Dialect, Record, crc64};
pub(crate) use long_string::LongString;
pub use payload::{
    Rejection, dump, dump_for_client, dump_records, dump_without_deadlines, is_shared, restore,
    restore_records,
};
