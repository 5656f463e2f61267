//! The bounds as a value is loaded.
//!
//! Serde hands control back and forth between a format and a type, through seven traits. [`Bounded`] wraps whatever
//! is handed over, and does nothing but count.

use std::fmt;

use serde::de::{
    DeserializeSeed, Deserializer, EnumAccess, Error, MapAccess, SeqAccess, VariantAccess, Visitor,
};

use super::bounds::Bounded;

/// Methods whose last argument is a visitor, after the kind of part that they start.
macro_rules! pass_visitor {
    ($start:ident: $($method:ident($($argument:ident: $type:ty),*))+) => {$(
        fn $method<V: Visitor<'de>>(self, $($argument: $type,)* visitor: V) -> Result<V::Value, Self::Error> {
            self.0.$method($($argument,)* self.1.$start().wrap(visitor))
        }
    )+};
}

/// Methods of a visitor for what holds no further value.
macro_rules! pass_scalar {
    ($($method:ident($($value:ident: $type:ty)?))+) => {$(
        fn $method<E: Error>(self $(, $value: $type)?) -> Result<Self::Value, E> {
            self.0.$method($($value)?)
        }
    )+};
}

/// Methods of a visitor that enter a level.
macro_rules! enter_level {
    ($($method:ident($access:ident))+) => {$(
        fn $method<A: $access<'de>>(self, inner: A) -> Result<Self::Value, A::Error> {
            self.0.$method(self.1.descend(A::Error::custom)?.wrap(inner))
        }
    )+};
}

impl<'de, T: Deserializer<'de>> Deserializer<'de> for Bounded<'_, T> {
    type Error = T::Error;

    pass_visitor! {
        part:
        deserialize_any() deserialize_ignored_any() deserialize_identifier()
        deserialize_bool() deserialize_char() deserialize_f32() deserialize_f64()
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64() deserialize_i128()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128()
        deserialize_str() deserialize_string() deserialize_bytes() deserialize_byte_buf()
        deserialize_option() deserialize_enum(name: &'static str, variants: &'static [&'static str])
    }

    pass_visitor! {
        collection: deserialize_seq() deserialize_map()
    }

    pass_visitor! {
        group:
        deserialize_unit() deserialize_tuple(len: usize)
        deserialize_unit_struct(name: &'static str)
        deserialize_newtype_struct(name: &'static str)
        deserialize_tuple_struct(name: &'static str, len: usize)
        deserialize_struct(name: &'static str, fields: &'static [&'static str])
    }

    fn is_human_readable(&self) -> bool {
        self.0.is_human_readable()
    }
}

impl<'de, T: Visitor<'de>> Visitor<'de> for Bounded<'_, T> {
    type Value = T::Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.expecting(f)
    }

    pass_scalar! {
        visit_unit() visit_none() visit_bool(x: bool) visit_char(x: char) visit_f32(x: f32) visit_f64(x: f64)
        visit_i8(x: i8) visit_i16(x: i16) visit_i32(x: i32) visit_i64(x: i64) visit_i128(x: i128)
        visit_u8(x: u8) visit_u16(x: u16) visit_u32(x: u32) visit_u64(x: u64) visit_u128(x: u128)
        visit_str(x: &str) visit_borrowed_str(x: &'de str) visit_bytes(x: &[u8]) visit_borrowed_bytes(x: &'de [u8])
        visit_string(x: String) visit_byte_buf(x: Vec<u8>)
    }

    enter_level! {
        visit_some(Deserializer) visit_newtype_struct(Deserializer)
        visit_seq(SeqAccess) visit_map(MapAccess) visit_enum(EnumAccess)
    }
}

impl<'de, T: DeserializeSeed<'de>> DeserializeSeed<'de> for Bounded<'_, T> {
    type Value = T::Value;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<T::Value, D::Error> {
        self.0.deserialize(self.1.wrap(deserializer))
    }
}

impl<'de, T: SeqAccess<'de>> SeqAccess<'de> for Bounded<'_, T> {
    type Error = T::Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, T::Error> {
        self.1.item(T::Error::custom, || self.0.next_element_seed(self.1.wrap(seed)))
    }

    fn size_hint(&self) -> Option<usize> {
        self.0.size_hint()
    }
}

impl<'de, T: MapAccess<'de>> MapAccess<'de> for Bounded<'_, T> {
    type Error = T::Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, T::Error> {
        self.1.item(T::Error::custom, || self.0.next_key_seed(self.1.wrap(seed)))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, T::Error> {
        self.0.next_value_seed(self.1.wrap(seed))
    }

    fn size_hint(&self) -> Option<usize> {
        self.0.size_hint()
    }
}

impl<'a, 'de, T: EnumAccess<'de>> EnumAccess<'de> for Bounded<'a, T> {
    type Error = T::Error;
    type Variant = Bounded<'a, T::Variant>;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self::Variant), T::Error> {
        let (tag, variant) = self.0.variant_seed(self.1.wrap(seed))?;
        Ok((tag, self.1.wrap(variant)))
    }
}

impl<'de, T: VariantAccess<'de>> VariantAccess<'de> for Bounded<'_, T> {
    type Error = T::Error;

    fn unit_variant(self) -> Result<(), T::Error> {
        self.0.unit_variant()
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, T::Error> {
        self.0.newtype_variant_seed(self.1.wrap(seed))
    }

    pass_visitor! {
        group: tuple_variant(len: usize) struct_variant(fields: &'static [&'static str])
    }
}
