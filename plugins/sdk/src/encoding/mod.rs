//! Saving and loading a data type through serde.

mod bounds;
mod loading;
mod saving;
mod tagged;

use std::io::{self, Write};

use serde::Serialize;
use serde::de::DeserializeOwned;

use bounds::Tally;

use crate::{Error, Result};

const LEFT_OVER: Error = Error::fixed("ERR bytes are left over");

/// Writes `save` and `load` for a [`DataType`](crate::DataType) that implements serde's `Serialize` and `Deserialize`.
///
/// The format is postcard 1, which is stable and holds no field names: any change to the fields needs a new version.
/// A value that postcard can't read back is saved with its fields' names and types instead. That is one with a
/// `serde_json::Value`, `flatten` or `skip_serializing_if`, or an enum that is `untagged` or has a `tag`.
///
/// To choose, `save` loads what it is about to write, so for a moment the value is in memory three times. A type with
/// huge values that needs none of the above can call [`save_serde`] and [`load_serde`] itself.
///
/// A value may be nested 256 deep, where each struct, enum, tuple, collection and `Some` is a level, and its
/// collections may hold 2²⁰ items that take no bytes, such as `()`. Past either bound `load` fails. So does `save`,
/// and with it the snapshot, rather than write what would not load: a type's commands must keep it within both.
#[macro_export]
macro_rules! serde_encoding {
    () => {
        fn save(&self, out: &mut impl ::std::io::Write) -> ::std::io::Result<()> {
            $crate::save_checked(self, out)
        }

        fn load(bytes: &[u8]) -> $crate::Result<Self> {
            $crate::load_checked(bytes)
        }
    };
}

/// Writes a value as postcard, a piece at a time. Unlike [`serde_encoding`], it does not check that the value loads.
pub fn save_serde(value: &impl Serialize, out: &mut impl Write) -> io::Result<()> {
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

/// Reads what [`serde_encoding`] or [`save_serde`] wrote, as [`migrate`](crate::DataType::migrate) must for the type
/// that an earlier version had.
pub fn load_serde<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    match bytes.strip_prefix(tagged::MAGIC) {
        // What `save_serde` writes can start with any bytes.
        Some(item) => load_tagged(item).or_else(|error| load_postcard(bytes).or(Err(error))),
        None => load_postcard(bytes),
    }
}

/// Writes a value in the first format from which it loads.
#[doc(hidden)]
pub fn save_checked<T: Serialize + DeserializeOwned>(value: &T, out: &mut impl Write) -> io::Result<()> {
    let tally = Tally::default();
    // Without a field, postcard may well load, but as another value.
    if let Ok(bytes) = postcard::to_stdvec(&tally.wrap(value))
        && !tally.has_skipped_field()
        && !bytes.starts_with(tagged::MAGIC)
        && load_postcard::<T>(&bytes).is_ok()
    {
        return out.write_all(&bytes);
    }
    if let Some(reason) = tally.refusal() {
        return Err(io::Error::other(reason));
    }
    let mut bytes = tagged::MAGIC.to_vec();
    save_tagged(value, &mut bytes).map_err(io::Error::other)?;
    if let Err(error) = load_tagged::<T>(&bytes[tagged::MAGIC.len()..]) {
        return Err(io::Error::other(format!("it would not load: {error}")));
    }
    out.write_all(&bytes)
}

/// Reads a value, provided that it is within the bounds of saving.
#[doc(hidden)]
pub fn load_checked<T: Serialize + DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let value = load_serde(bytes)?;
    // Loading can't count the levels that serde builds from a buffer.
    if bytes.starts_with(tagged::MAGIC) {
        save_tagged(&value, &mut io::sink()).map_err(refuse)?;
    }
    Ok(value)
}

fn load_postcard<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let (mut reader, tally) = (postcard::Deserializer::from_bytes(bytes), Tally::default());
    let value = T::deserialize(tally.wrap(&mut reader));
    if let Some(reason) = tally.refusal() {
        return Err(refuse(reason));
    }
    match (value?, reader.finalize()?) {
        (value, []) => Ok(value),
        _ => Err(LEFT_OVER),
    }
}

fn save_tagged(value: &impl Serialize, out: &mut impl Write) -> std::result::Result<(), String> {
    let tally = Tally::default();
    let result = tally.wrap(value).serialize(tagged::Writer(out));
    result.map_err(|error| tally.refusal().unwrap_or_else(|| error.to_string()))
}

fn load_tagged<T: DeserializeOwned>(item: &[u8]) -> Result<T> {
    let (mut reader, tally) = (tagged::Reader(item), Tally::default());
    let value = T::deserialize(tally.wrap(&mut reader));
    if let Some(reason) = tally.refusal() {
        return Err(refuse(reason));
    }
    match (value?, reader.0) {
        (value, []) => Ok(value),
        _ => Err(LEFT_OVER),
    }
}

fn refuse(reason: String) -> Error {
    Error::new(format!("ERR {reason}"))
}
