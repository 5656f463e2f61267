//! Writes the items of a file, and values.
//!
//! A collection is written as a count and its elements, whatever its encoding. Every reader packs such a
//! value by its own limits, and nothing has to be assembled in memory first. A stream has no such layout.

use std::io::{Error, ErrorKind, Result, Write};
use std::ops::ControlFlow;

use super::format::{Dialect, Record, Version, layout, opcode, prefix};
use crate::object::{Collection, Features, Kind, Usage, ValueRef};
use crate::structure::End;
use crate::structure::lzf::Compressor;
use crate::text::{Element, parse_integer};

/// Shorter strings are not worth compressing.
const MIN_COMPRESSED: usize = 21;
/// What compression must save to pay for its longer prefix.
pub(super) const MIN_SAVING: usize = 4;
/// A string's compressed form is held in memory to learn its length. One that exceeds this is given up.
pub(super) const MAX_SCRATCH: usize = 16 << 20;

/// Writes the items of a file straight to `out`, in many small pieces.
pub(crate) struct Encoder<W> {
    out: W,
    pub(super) compress: bool,
    pub(super) is_exact: bool,
    pub(super) dialect: Dialect,
    /// Made when the first string needs it.
    compressor: Option<Box<Compressor>>,
    scratch: Vec<u8>,
}

impl<W: Write> Encoder<W> {
    /// With `compress`, strings are stored with LZF where that makes them shorter.
    pub(crate) fn new(out: W, compress: bool, dialect: Dialect) -> Self {
        Self { out, compress, dialect, is_exact: false, compressor: None, scratch: Vec::new() }
    }

    /// Has it keep what version 10 has no place for: when a stream's consumers were last active. The output is then
    /// for our own decoder, and not for a file.
    pub(super) fn exact(self) -> Self {
        Self { is_exact: true, ..self }
    }

    /// The writer. The encoder holds nothing back from it.
    pub(crate) fn get_mut(&mut self) -> &mut W {
        &mut self.out
    }

    /// Gives up the writer.
    pub(crate) fn into_inner(self) -> W {
        self.out
    }

    /// Starts a file whose values have these features.
    pub(crate) fn header(&mut self, features: Features) -> Result<()> {
        match self.dialect.version_for(features) {
            Version::VALKEY => write!(self.out, "VALKEY{:03}", Version::VALKEY.0),
            Version(number) => write!(self.out, "REDIS{number:04}"),
        }
    }

    /// Writes a named fact about the file, which a reader is free to ignore.
    pub(crate) fn aux(&mut self, name: &str, value: &[u8]) -> Result<()> {
        self.byte(opcode::AUX)?;
        self.string(name.as_bytes())?;
        self.string(value)
    }

    /// Writes state that is not a key.
    pub(crate) fn record(&mut self, record: &Record) -> Result<()> {
        self.byte(record.opcode)?;
        match record.opcode {
            Record::LIBRARY => self.string(&record.body),
            _ => self.out.write_all(&record.body),
        }
    }

    /// Names the database of the keys that follow.
    pub(crate) fn select(&mut self, database: usize) -> Result<()> {
        self.byte(opcode::SELECT)?;
        self.length(database)
    }

    /// Says how many keys the selected database has, and how many of those expire.
    pub(crate) fn size_hint(&mut self, keys: usize, volatile: usize) -> Result<()> {
        self.byte(opcode::SIZE_HINT)?;
        self.length(keys)?;
        self.length(volatile)
    }

    /// Writes a key. Its deadline is in milliseconds since 1970.
    #[inline]
    pub(crate) fn key(
        &mut self,
        key: &[u8],
        deadline: Option<i64>,
        usage: Option<Usage>,
        value: ValueRef<'_>,
    ) -> Result<()> {
        self.begin_key(key, deadline, usage, value.kind(), value.features())?;
        self.value(value).map_err(|error| blame(key, error))
    }

    /// Writes a key up to its value.
    #[inline]
    pub(crate) fn begin_key(
        &mut self,
        key: &[u8],
        deadline: Option<i64>,
        usage: Option<Usage>,
        kind: Kind,
        features: Features,
    ) -> Result<()> {
        if let Some(deadline) = deadline {
            self.byte(opcode::DEADLINE_MILLIS)?;
            self.out.write_all(&deadline.to_le_bytes())?;
        }
        match usage {
            Some(Usage::Idle(seconds)) => {
                self.byte(opcode::IDLE).and_then(|()| self.length(seconds as usize))?
            }
            Some(Usage::Frequency(count)) => self.out.write_all(&[opcode::FREQUENCY, count])?,
            None => {}
        }
        self.layout(kind, features).map_err(|error| blame(key, error))?;
        self.string(key)
    }

    /// Ends a file, but for its checksum: the [`crc64`](super::crc64) of all of it, little-endian.
    pub(crate) fn end(&mut self) -> Result<()> {
        self.byte(opcode::END)
    }

    #[inline]
    pub(crate) fn layout(&mut self, kind: Kind, features: Features) -> Result<()> {
        self.dialect.admit(features)?;
        self.byte(match kind {
            Kind::String => layout::STRING,
            Kind::List => layout::LIST,
            Kind::Set => layout::SET,
            Kind::SortedSet => layout::SORTED_SET,
            Kind::Hash if features.is_empty() => layout::HASH,
            Kind::Hash if self.dialect == Dialect::Redis => layout::TIMED_HASH,
            Kind::Hash => layout::VALKEY_TIMED_HASH,
            Kind::Stream => self.stream_layout(features),
            Kind::Opaque => layout::MODULE,
        })
    }

    pub(super) fn value(&mut self, value: ValueRef<'_>) -> Result<()> {
        match value {
            ValueRef::String(bytes) => self.string(bytes),
            ValueRef::List(list) => {
                self.length(list.len())?;
                let failure = list.walk(End::Front, 0, |element| {
                    self.element(element).map_or_else(ControlFlow::Break, ControlFlow::Continue)
                });
                failure.map_or(Ok(()), Err)
            }
            ValueRef::Set(set) => {
                self.length(set.len())?;
                set.iter().try_for_each(|member| self.element(member))
            }
            ValueRef::SortedSet(set) => {
                self.length(set.len())?;
                set.iter().try_for_each(|(member, score)| self.scored(member, score))
            }
            ValueRef::Hash(hash) => {
                let earliest = hash.earliest_deadline();
                self.begin_hash(hash.len(), earliest)?;
                match earliest {
                    None => hash.iter().try_for_each(|(field, value)| self.field(field, value)),
                    Some(earliest) => hash.fields().try_for_each(|field| self.timed_field(field, earliest)),
                }
            }
            ValueRef::Stream(stream) => self.stream(stream),
            ValueRef::Opaque(opaque) => super::native::write(opaque, &mut self.out),
        }
    }

    #[inline]
    pub(super) fn scored(&mut self, member: &[u8], score: f64) -> Result<()> {
        self.string(member)?;
        self.out.write_all(&score.to_le_bytes())
    }

    #[inline]
    pub(super) fn field(&mut self, field: &[u8], value: &[u8]) -> Result<()> {
        self.string(field)?;
        self.string(value)
    }

    #[inline]
    pub(super) fn element(&mut self, element: Element<'_>) -> Result<()> {
        match element {
            Element::Integer(number) if i32::try_from(number).is_ok() => self.integer(number as i32),
            _ => self.string(&element.text()),
        }
    }

    #[inline]
    pub(super) fn string(&mut self, bytes: &[u8]) -> Result<()> {
        if bytes.len() <= "-2147483648".len()
            && let Some(Ok(number)) = parse_integer(bytes).map(i32::try_from)
        {
            return self.integer(number);
        }
        if self.compress && bytes.len() >= MIN_COMPRESSED && self.shrinks(bytes) {
            self.begin_compressed(self.scratch.len(), bytes.len())?;
            return self.out.write_all(&self.scratch);
        }
        self.length(bytes.len())?;
        self.out.write_all(bytes)
    }

    /// Writes what comes before a compressed string.
    pub(super) fn begin_compressed(&mut self, compressed_len: usize, len: usize) -> Result<()> {
        self.byte(prefix::LZF)?;
        self.length(compressed_len)?;
        self.length(len)
    }

    /// Compresses `bytes` into the scratch buffer, if that pays.
    fn shrinks(&mut self, bytes: &[u8]) -> bool {
        let limit = (bytes.len() - MIN_SAVING).min(MAX_SCRATCH);
        self.compressor.get_or_insert_default().compress(bytes, limit, &mut self.scratch).is_some()
    }

    #[inline]
    fn integer(&mut self, number: i32) -> Result<()> {
        let [a, b, c, d] = number.to_le_bytes();
        match number {
            -0x80..0x80 => self.out.write_all(&[prefix::INTEGER_8, a]),
            -0x8000..0x8000 => self.out.write_all(&[prefix::INTEGER_16, a, b]),
            _ => self.out.write_all(&[prefix::INTEGER_32, a, b, c, d]),
        }
    }

    #[inline(always)]
    pub(crate) fn length(&mut self, len: usize) -> Result<()> {
        self.number(len as u64)
    }

    /// Writes a number in the encoding of lengths.
    #[inline(always)]
    pub(super) fn number(&mut self, number: u64) -> Result<()> {
        let [a, b, c, d, e, f, g, h] = number.to_be_bytes();
        match number {
            ..0x40 => self.byte(h),
            0x40..0x4000 => self.out.write_all(&[0x40 | g, h]),
            0x4000..0x1_0000_0000 => self.out.write_all(&[prefix::LENGTH_32, e, f, g, h]),
            _ => self.out.write_all(&[prefix::LENGTH_64, a, b, c, d, e, f, g, h]),
        }
    }

    #[inline(always)]
    fn byte(&mut self, byte: u8) -> Result<()> {
        self.out.write_all(&[byte])
    }
}

/// Names the key of a value that its plugin could not save or the format can't hold, since nothing can be saved until that key has gone.
#[cold]
fn blame(key: &[u8], error: Error) -> Error {
    match error.kind() {
        ErrorKind::InvalidData => Error::other(format!("the key '{}': {error}", key.escape_ascii())),
        _ => error,
    }
}
