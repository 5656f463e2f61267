//! Saving and loading a data type through serde.

mod bounds;
mod loading;
mod saving;

use std::io::{self, Write};

use bounds::Tally;

use crate::{Error, Result};

/// Writes `save` and `load` for a [`DataType`](crate::DataType) that implements serde's `Serialize` and `Deserialize`.
///
/// The format is postcard 1, which is stable and holds no field names: any change to the fields needs a new version.
/// What needs a format that describes itself does not work: `flatten`, `skip_serializing_if`, and an enum that is
/// `untagged` or has a `tag`.
///
/// A value may be nested 256 deep, where each struct, enum, tuple, collection and `Some` is a level, and its
/// collections may hold 2²⁰ items that take no bytes, such as `()`. Past either bound `load` fails. So does `save`,
/// and with it the snapshot, rather than write what would not load: a type's commands must keep it within both.
#[macro_export]
macro_rules! serde_encoding {
    () => {
        fn save(&self, out: &mut impl ::std::io::Write) -> ::std::io::Result<()> {
            $crate::save_serde(self, out)
        }

        fn load(bytes: &[u8]) -> $crate::Result<Self> {
            $crate::load_serde(bytes)
        }
    };
}

/// Writes a value as [`serde_encoding`] does.
pub fn save_serde(value: &impl serde::Serialize, out: &mut impl Write) -> io::Result<()> {
    // postcard writes a few bytes at a time, and each write crosses to the server.
    let mut out = io::BufWriter::with_capacity(4096, out);
    let tally = Tally::default();
    let result = postcard::to_io(&tally.wrap(value), &mut out);
    if let Some(reason) = tally.refusal() {
        return Err(io::Error::other(reason));
    }
    result.map_err(io::Error::other)?;
    out.flush()
}

/// Reads what [`serde_encoding`] wrote, as [`migrate`](crate::DataType::migrate) must for the type that an earlier
/// version had.
pub fn load_serde<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let (mut reader, tally) = (postcard::Deserializer::from_bytes(bytes), Tally::default());
    let value = T::deserialize(tally.wrap(&mut reader));
    if let Some(reason) = tally.refusal() {
        return Err(Error::new(format!("ERR {reason}")));
    }
    match (value?, reader.finalize()?) {
        (value, []) => Ok(value),
        _ => Err(Error::fixed("ERR bytes are left over")),
    }
}
