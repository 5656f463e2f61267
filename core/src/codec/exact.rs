//! A value as bytes that only this process reads again. Unlike a payload, they bring back its encoding too, and
//! all else that a client could tell the value by.
//!
//! ```text
//! [ the length of the encoding's name | that name | type | value ]
//! ```

use std::io;

use super::decoder::Decoder;
use super::encoder::Encoder;
use super::format::{Dialect, Version};
use super::source::Source;
use crate::object::{Limits, Value, ValueRef};

/// The name of a pack that clients know as a table.
const STRETCHED: &str = "stretched";

pub(crate) fn encode(value: ValueRef<'_>, out: &mut Vec<u8>) -> io::Result<()> {
    let encoding = if value.is_stretched() { STRETCHED } else { value.encoding().unwrap_or_default() };
    out.push(encoding.len() as u8);
    out.extend_from_slice(encoding.as_bytes());
    let mut encoder = Encoder::new(out, false, Dialect::Redis).exact();
    encoder.layout(value.kind(), value.features()).and_then(|()| encoder.value(value))
}

pub(crate) fn decode(mut bytes: &[u8], limits: &Limits) -> io::Result<Value> {
    let mut decode = || {
        let len = bytes.byte().ok()?;
        let encoding = bytes.split_off(..len.into())?;
        let mut decoder = Decoder::new(leading_to(encoding, limits), Version::NEWEST);
        let mut value = decoder.value(bytes.byte().ok()?, &mut bytes).ok()??;
        match (&mut value, encoding) {
            (Value::List(list), b"quicklist") => list.expand(limits),
            (Value::Hash(hash), b"listpackex") => hash.make_timed(limits),
            _ => {}
        }
        Some(value)
    };
    decode().ok_or_else(|| io::Error::other("it can't be decoded"))
}

/// Limits under which a set, a hash or a sorted set is built in this encoding.
fn leading_to(encoding: &[u8], limits: &Limits) -> Limits {
    let room_if = |name: &[u8]| if encoding == name { usize::MAX } else { 0 };
    let len = room_if(b"listpack").max(room_if(b"listpackex"));
    let entries = len.max(room_if(STRETCHED.as_bytes()));
    Limits {
        hash_max_listpack_entries: entries,
        hash_max_listpack_value: len,
        set_max_intset_entries: room_if(b"intset"),
        set_max_listpack_entries: entries,
        set_max_listpack_value: len,
        zset_max_listpack_entries: entries,
        zset_max_listpack_value: len,
        ..*limits
    }
}
