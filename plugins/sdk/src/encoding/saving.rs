//! The bounds as a value is saved. Each method counts what its counterpart in `loading` will.

use std::fmt::Display;

use serde::ser::{self, Error, Serialize, Serializer};

use super::bounds::Bounded;

impl<T: Serialize + ?Sized> Serialize for Bounded<'_, &T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(self.1.wrap(serializer))
    }
}

/// Methods for what holds no further value.
macro_rules! pass_scalar {
    ($($method:ident($($value:ident: $type:ty)?))+) => {$(
        fn $method(self $(, $value: $type)?) -> Result<S::Ok, S::Error> {
            self.1.part();
            self.0.$method($($value)?)
        }
    )+};
}

/// Methods that enter a level, and take the one value in it.
macro_rules! pass_value {
    ($($start:ident: $method:ident($($argument:ident: $type:ty),*))+) => {$(
        fn $method<T: Serialize + ?Sized>(self, $($argument: $type,)* value: &T) -> Result<S::Ok, S::Error> {
            self.0.$method($($argument,)* &self.1.$start().descend(S::Error::custom)?.wrap(value))
        }
    )+};
}

/// Methods that enter levels, and return what takes the values in them.
macro_rules! open {
    ($($($start:ident)+: $method:ident($($argument:ident: $type:ty),*) -> $compound:ident;)+) => {$(
        type $compound = Bounded<'a, S::$compound>;

        fn $method(self, $($argument: $type),*) -> Result<Self::$compound, S::Error> {
            let place = self.1$(.$start().descend(S::Error::custom)?)+;
            Ok(place.wrap(self.0.$method($($argument),*)?))
        }
    )+};
}

type Name = &'static str;

impl<'a, S: Serializer> Serializer for Bounded<'a, S> {
    type Ok = S::Ok;
    type Error = S::Error;

    pass_scalar! {
        serialize_none() serialize_bool(x: bool) serialize_char(x: char) serialize_f32(x: f32) serialize_f64(x: f64)
        serialize_i8(x: i8) serialize_i16(x: i16) serialize_i32(x: i32) serialize_i64(x: i64) serialize_i128(x: i128)
        serialize_u8(x: u8) serialize_u16(x: u16) serialize_u32(x: u32) serialize_u64(x: u64) serialize_u128(x: u128)
        serialize_str(x: &str) serialize_bytes(x: &[u8])
    }

    pass_value! {
        part: serialize_some()
        group: serialize_newtype_struct(name: Name)
        part: serialize_newtype_variant(name: Name, index: u32, variant: Name)
    }

    open! {
        collection: serialize_seq(len: Option<usize>) -> SerializeSeq;
        collection: serialize_map(len: Option<usize>) -> SerializeMap;
        group: serialize_tuple(len: usize) -> SerializeTuple;
        group: serialize_tuple_struct(name: Name, len: usize) -> SerializeTupleStruct;
        group: serialize_struct(name: Name, len: usize) -> SerializeStruct;
        part group: serialize_tuple_variant(name: Name, index: u32, variant: Name, len: usize) -> SerializeTupleVariant;
        part group: serialize_struct_variant(name: Name, index: u32, variant: Name, len: usize) -> SerializeStructVariant;
    }

    fn serialize_unit(self) -> Result<S::Ok, S::Error> {
        self.0.serialize_unit()
    }

    fn serialize_unit_struct(self, name: Name) -> Result<S::Ok, S::Error> {
        self.0.serialize_unit_struct(name)
    }

    fn serialize_unit_variant(self, name: Name, index: u32, variant: Name) -> Result<S::Ok, S::Error> {
        self.1.part().descend(S::Error::custom)?;
        self.0.serialize_unit_variant(name, index, variant)
    }

    fn collect_str<T: Display + ?Sized>(self, value: &T) -> Result<S::Ok, S::Error> {
        self.1.part();
        self.0.collect_str(value)
    }

    fn is_human_readable(&self) -> bool {
        self.0.is_human_readable()
    }
}

/// What takes the items of a level. Any further methods follow in braces.
macro_rules! compound {
    ($($trait:ident::$method:ident($($name:ident)?) { $($rest:item)* })+) => {$(
        impl<S: ser::$trait> ser::$trait for Bounded<'_, S> {
            type Ok = S::Ok;
            type Error = S::Error;

            fn $method<T: Serialize + ?Sized>(&mut self, $($name: Name,)? value: &T) -> Result<(), S::Error> {
                let Self(inner, place) = self;
                place.item(S::Error::custom, || inner.$method($($name,)? &place.wrap(value)).map(Some)).map(drop)
            }

            fn end(self) -> Result<S::Ok, S::Error> {
                self.0.end()
            }

            $($rest)*
        }
    )+};
}

compound! {
    SerializeSeq::serialize_element() {}
    SerializeTuple::serialize_element() {}
    SerializeTupleStruct::serialize_field() {}
    SerializeTupleVariant::serialize_field() {}
    SerializeStruct::serialize_field(name) {
        fn skip_field(&mut self, name: Name) -> Result<(), S::Error> {
            self.1.skip_field();
            self.0.skip_field(name)
        }
    }
    SerializeStructVariant::serialize_field(name) {
        fn skip_field(&mut self, name: Name) -> Result<(), S::Error> {
            self.1.skip_field();
            self.0.skip_field(name)
        }
    }
    SerializeMap::serialize_key() {
        fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), S::Error> {
            self.0.serialize_value(&self.1.wrap(value))
        }
    }
}
