//! A format that describes itself, for the values that postcard can't read back.
//!
//! It is [`MAGIC`] and one item. An item is a tag, and then:
//!
//! | Tag | What follows |
//! |---|---|
//! | `UNIT`, `NONE` | Nothing |
//! | `SOME`, `NEWTYPE` | An item |
//! | `SEQ` | Items, and `END` |
//! | `MAP` | Keys and values in turn, and `END` |
//! | Any other | A scalar, as postcard writes it |
//!
//! A struct is a map of its fields' names. A variant is its name, or a map from that to its content. These are the
//! shapes that serde expects where it buffers a value, for `flatten`, `tag` and `untagged`. It also takes the format
//! to be human-readable there, so this one says that it is. CBOR and MessagePack would turn `Some(None)` and
//! `Some(serde_json::Value::Null)` into `None`.

mod reader;
mod writer;

pub(super) use reader::Reader;
pub(super) use writer::Writer;

// Saved values rely on all of these.
pub(super) const MAGIC: &[u8] = b"\xff\xfeTenon\xff\x01";
const END: u8 = 0;
const UNIT: u8 = 1;
const NONE: u8 = 2;
const SOME: u8 = 3;
const NEWTYPE: u8 = 4;
const SEQ: u8 = 5;
const MAP: u8 = 6;
const BOOL: u8 = 7;
const I64: u8 = 8;
const U64: u8 = 9;
const I128: u8 = 10;
const U128: u8 = 11;
const F32: u8 = 12;
const F64: u8 = 13;
const CHAR: u8 = 14;
const STR: u8 = 15;
const BYTES: u8 = 16;

/// Unlike postcard's errors, this one keeps its text.
pub(super) type Error = serde::de::value::Error;
