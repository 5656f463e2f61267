//! What `DUMP` gives and `RESTORE` takes: one value, or some records, sealed with a version and a checksum.

use std::io;

use super::decoder::Decoder;
use super::encoder::Encoder;
use super::fault::Fault;
use super::file;
use super::format::{Dialect, Record, Version, crc64};
use super::source::Source;
use crate::object::{Collection, Features, Hash, Kind, Limits, Value, ValueRef};
use crate::protocol;

/// Why a payload is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rejection {
    /// Its checksum is wrong, or its version is unknown.
    Seal,
    /// What it holds is damaged, or of an unknown type.
    Malformed,
    /// What it holds needs the feature with this name.
    Unsupported(&'static str),
}

impl From<Fault> for Rejection {
    fn from(fault: Fault) -> Self {
        if let Fault::Unsupported(feature) = fault { Self::Unsupported(feature) } else { Self::Malformed }
    }
}

/// Redis 8 takes this for any payload's checksum. Valkey does not.
const NO_CHECKSUM: [u8; 8] = [0; 8];

/// The payload for a value, unless the dialect can't hold it, or it is a plugin's, which fails to save it.
pub fn dump(value: ValueRef<'_>, compress: bool, dialect: Dialect) -> io::Result<Vec<u8>> {
    let (mut encoder, features) = (Encoder::new(Vec::new(), compress, dialect), value.features());
    encoder.layout(value.kind(), features)?;
    encoder.value(value)?;
    Ok(encoder.seal(features))
}

/// The payload for a hash as if no field had a deadline, which both forks read.
pub fn dump_without_deadlines(hash: &Hash) -> io::Result<Vec<u8>> {
    let mut encoder = Encoder::new(Vec::new(), false, Dialect::Redis);
    encoder.layout(Kind::Hash, Features::empty())?;
    encoder.length(hash.len())?;
    hash.iter().try_for_each(|(field, value)| encoder.field(field, value))?;
    Ok(encoder.seal(Features::empty()))
}

/// Whether both forks read the version that a payload states, and its seal.
pub fn is_shared(payload: &[u8]) -> bool {
    payload.last_chunk::<10>().is_some_and(|&[low, high, crc @ ..]| {
        u16::from_le_bytes([low, high]) <= Version::LAST_SHARED.0 && crc != NO_CHECKSUM
    })
}

/// Like [`dump`], with the failure as an error reply.
pub fn dump_for_client(
    value: ValueRef<'_>,
    compress: bool,
    dialect: Dialect,
) -> Result<Vec<u8>, protocol::Error> {
    dump(value, compress, dialect).map_err(|error| protocol::Error::new(format!("ERR {error}")))
}

/// The value in a payload. No collection but a stream is ever empty.
pub fn restore(payload: &[u8], limits: &Limits) -> Result<Value, Rejection> {
    let (mut body, version) = unseal(payload)?;
    Decoder::new(*limits, version).value(body.byte()?, &mut body)?.ok_or(Rejection::Malformed)
}

/// The payload for any number of records.
pub fn dump_records<'a>(records: impl IntoIterator<Item = &'a Record>, compress: bool) -> Vec<u8> {
    let mut encoder = Encoder::new(Vec::new(), compress, Dialect::Redis);
    records.into_iter().try_for_each(|record| encoder.record(record)).expect("a vector takes every write");
    encoder.seal(Features::empty())
}

/// The records in a payload.
pub fn restore_records(payload: &[u8]) -> Result<Vec<Record>, Rejection> {
    let (mut body, mut records) = (unseal(payload)?.0, Vec::new());
    while let Some(&opcode) = body.split_off_first() {
        records.push(file::record(opcode, &mut body)?);
    }
    Ok(records)
}

impl Encoder<Vec<u8>> {
    /// Makes a payload of what has been written, which has these features.
    pub(crate) fn seal(self, features: Features) -> Vec<u8> {
        let version = self.dialect.version_for(features);
        let mut body = self.into_inner();
        body.extend(version.0.to_le_bytes());
        body.extend(crc64(0, &body).to_le_bytes());
        body
    }
}

fn unseal(payload: &[u8]) -> Result<(&[u8], Version), Rejection> {
    let (summed, &crc) = payload.split_last_chunk().ok_or(Rejection::Seal)?;
    let (body, &version) = summed.split_last_chunk().ok_or(Rejection::Seal)?;
    let version = Version(u16::from_le_bytes(version));
    let intact = version.is_known() && (crc == NO_CHECKSUM || crc64(0, summed) == u64::from_le_bytes(crc));
    if intact { Ok((body, version)) } else { Err(Rejection::Seal) }
}
