//! A hash whose fields have deadlines, for which each fork has its own layouts.
//!
//! ```text
//! Redis, 24     [ earliest: i64 | count | deadline - earliest + 1, or 0 | field | value | ... ]
//! Redis, 25     [ earliest: i64 | a listpack of: field | value | deadline, or 0 | ... ]
//! Redis, 22, 23   the same two without the earliest, and each deadline whole
//! Valkey, 22    [ count | field | value | deadline: i64, or -1 | ... ]
//! ```

use std::io::{self, Write};

use super::builder::Builder;
use super::decoder::Decoder;
use super::encoder::Encoder;
use super::fault::{Fault, Result, require};
use super::format::{Dialect, Version, layout};
use super::packed::{Entries, Packing};
use super::source::Source;
use crate::object::{Field, Hash, LAST_DEADLINE, Value};
use crate::time::Millis;

const BAD_DEADLINE: &str = "a field's deadline is out of range";
const NO_DEADLINE: Millis = -1;

impl<W: Write> Encoder<W> {
    /// Writes what comes before the fields. `earliest` is the first of their deadlines, if they have any.
    pub(super) fn begin_hash(&mut self, len: usize, earliest: Option<Millis>) -> io::Result<()> {
        if let Some(earliest) = earliest.filter(|_| self.dialect == Dialect::Redis) {
            self.get_mut().write_all(&earliest.to_le_bytes())?;
        }
        self.length(len)
    }

    /// Writes a field of a hash that has deadlines.
    pub(super) fn timed_field(
        &mut self,
        Field { name, value, deadline }: Field<'_>,
        earliest: Millis,
    ) -> io::Result<()> {
        if self.dialect == Dialect::Redis {
            self.number(deadline.map_or(0, |deadline| deadline.abs_diff(earliest) + 1))?;
            self.field(name, value)
        } else {
            self.field(name, value)?;
            self.get_mut().write_all(&deadline.unwrap_or(NO_DEADLINE).to_le_bytes())
        }
    }
}

impl Decoder {
    pub(super) fn timed_hash(&mut self, layout: u8, source: &mut impl Source) -> Result<Option<Value>> {
        match layout {
            _ if self.version == Version::VALKEY => self.valkeys_fields(source),
            layout::EARLY_TIMED_HASH => self.fields_counted_from(1, source),
            layout::TIMED_HASH => self.fields_counted_from(u64::from_le_bytes(source.array()?), source),
            layout::EARLY_TIMED_HASH_LISTPACK => self.packed_fields(source),
            _ => source.array::<8>().and_then(|_| self.packed_fields(source)),
        }
    }

    fn valkeys_fields(&mut self, source: &mut impl Source) -> Result<Option<Value>> {
        let (count, mut value) = (source.count(10)?, Vec::new());
        let mut hash = Builder::new(Hash::with_capacity(count, &self.limits), &self.limits);
        for _ in 0..count {
            source.string_into(&mut self.first, &mut self.scratch)?;
            source.string_into(&mut value, &mut self.scratch)?;
            let deadline = Millis::from_le_bytes(source.array()?);
            require(deadline >= NO_DEADLINE, BAD_DEADLINE)?;
            hash.add_field(Field {
                name: &self.first,
                value: &value,
                deadline: (deadline >= 0).then_some(deadline),
            })?;
        }
        Ok(hash.finish())
    }

    fn fields_counted_from(&mut self, earliest: u64, source: &mut impl Source) -> Result<Option<Value>> {
        let count = source.count(3)?;
        let mut hash = Builder::new(Hash::with_capacity(count, &self.limits), &self.limits);
        for _ in 0..count {
            let deadline =
                source.number()?.checked_sub(1).map(|later| in_range(earliest.saturating_add(later)));
            source.string_into(&mut self.first, &mut self.scratch)?;
            let value = source.string(&mut self.scratch)?;
            hash.add_field(Field { name: &self.first, value, deadline: deadline.transpose()? })?;
        }
        Ok(hash.finish())
    }

    fn packed_fields(&mut self, source: &mut impl Source) -> Result<Option<Value>> {
        let mut entries = Entries::new(Packing::Listpack, source.string(&mut self.scratch)?)?;
        let mut hash = Builder::new(Hash::default(), &self.limits);
        while let Some((name, value)) = entries.next_pair()? {
            let deadline = entries.next()?.and_then(|deadline| deadline.integer());
            let deadline = in_range(deadline.ok_or(Fault::Malformed("a field lacks its deadline"))? as u64)?;
            hash.add_field(Field {
                name: &name.text(),
                value: &value.text(),
                deadline: (deadline > 0).then_some(deadline),
            })?;
        }
        Ok(hash.finish())
    }
}

fn in_range(deadline: u64) -> Result<Millis> {
    require(deadline <= LAST_DEADLINE as u64, BAD_DEADLINE).map(|()| deadline as Millis)
}
