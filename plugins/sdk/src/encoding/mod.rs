//! Saving and loading a data type through serde.

mod nesting;

use std::cell::Cell;
use std::io::{self, Write};

use nesting::{Depth, MAX_DEPTH};

use crate::{Error, Result};

/// Writes `save` and `load` for a [`DataType`](crate::DataType) that implements serde's `Serialize` and `Deserialize`.
///
/// The format is postcard 1, which is stable and holds no field names: any change to the fields needs a new version.
/// What needs a format that describes itself does not work: `flatten`, `skip_serializing_if`, and an enum that is
/// `untagged` or has a `tag`.
///
/// `load` refuses a value that is nested more than 256 deep, where each struct, enum, tuple, collection and `Some` is
/// a level. `save` does not, so the commands of a type that contains itself must keep it within that.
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
    postcard::to_io(value, &mut out).map_err(io::Error::other)?;
    out.flush()
}

/// Reads what [`serde_encoding`] wrote, as [`migrate`](crate::DataType::migrate) must for the type that an earlier
/// version had.
pub fn load_serde<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let (mut reader, is_too_deep) = (postcard::Deserializer::from_bytes(bytes), Cell::new(false));
    let value = T::deserialize(Depth::new(&is_too_deep).wrap(&mut reader));
    if is_too_deep.get() {
        return Err(Error::new(format!("ERR it is nested more than {MAX_DEPTH} deep")));
    }
    match (value?, reader.finalize()?) {
        (value, []) => Ok(value),
        _ => Err(Error::fixed("ERR bytes are left over")),
    }
}
