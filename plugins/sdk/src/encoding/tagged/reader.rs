//! Reading the tagged format. It recurses only through a visitor, where `Bounded` counts.

use serde::de::value::{BorrowedStrDeserializer, MapAccessDeserializer};
use serde::de::{Deserialize, DeserializeSeed, Deserializer, Error as _, MapAccess, SeqAccess, Visitor};

use super::*;

/// The bytes that have yet to be read.
pub(in crate::encoding) struct Reader<'de>(pub(in crate::encoding) &'de [u8]);

impl<'de> Reader<'de> {
    fn scalar<T: Deserialize<'de>>(&mut self) -> Result<T, Error> {
        let (scalar, rest) = postcard::take_from_bytes(self.0).map_err(Error::custom)?;
        self.0 = rest;
        Ok(scalar)
    }

    /// Takes this tag, if it comes next.
    fn take(&mut self, tag: u8) -> bool {
        let rest = self.0.strip_prefix(&[tag]);
        self.0 = rest.unwrap_or(self.0);
        rest.is_some()
    }

    fn close<T>(&mut self, value: T) -> Result<T, Error> {
        if self.take(END) { Ok(value) } else { Err(Error::custom("items are left over")) }
    }
}

impl<'de> Deserializer<'de> for &mut Reader<'de> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        // What serde buffers must look as it would in JSON, where a newtype is its content.
        while self.take(NEWTYPE) {}
        match self.scalar()? {
            UNIT => visitor.visit_unit(),
            NONE => visitor.visit_none(),
            SOME => visitor.visit_some(self),
            SEQ => visitor.visit_seq(&mut *self).and_then(|value| self.close(value)),
            MAP => visitor.visit_map(&mut *self).and_then(|value| self.close(value)),
            BOOL => visitor.visit_bool(self.scalar()?),
            I64 => visitor.visit_i64(self.scalar()?),
            U64 => visitor.visit_u64(self.scalar()?),
            I128 => visitor.visit_i128(self.scalar()?),
            U128 => visitor.visit_u128(self.scalar()?),
            F32 => visitor.visit_f32(self.scalar()?),
            F64 => visitor.visit_f64(self.scalar()?),
            CHAR => visitor.visit_char(self.scalar()?),
            STR => visitor.visit_borrowed_str(self.scalar()?),
            BYTES => visitor.visit_borrowed_bytes(self.scalar()?),
            tag => Err(Error::custom(format_args!("no item has the tag {tag}"))),
        }
    }

    /// A field's `serialize_with` may write what is in a `Some` without it.
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.take(NONE) {
            return visitor.visit_none();
        }
        self.take(SOME);
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        if self.take(NEWTYPE) { visitor.visit_newtype_struct(self) } else { self.deserialize_any(visitor) }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.scalar()? {
            STR => visitor.visit_enum(BorrowedStrDeserializer::new(self.scalar()?)),
            MAP => {
                let value = visitor.visit_enum(MapAccessDeserializer::new(&mut *self))?;
                self.close(value)
            }
            _ => Err(Error::custom("a variant is missing")),
        }
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf
        unit unit_struct seq tuple tuple_struct map struct identifier ignored_any
    }
}

impl<'de> SeqAccess<'de> for Reader<'de> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Error> {
        if self.0.starts_with(&[END]) { Ok(None) } else { seed.deserialize(self).map(Some) }
    }
}

impl<'de> MapAccess<'de> for Reader<'de> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Error> {
        self.next_element_seed(seed)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        seed.deserialize(self)
    }
}
