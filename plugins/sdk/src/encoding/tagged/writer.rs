//! Writing the tagged format.

use std::io::Write;

use serde::ser::{self, Error as _, Serialize, Serializer};

use super::*;

type Outcome = Result<(), Error>;
type Name = &'static str;

/// Writes one item.
pub(in crate::encoding) struct Writer<'a>(pub(in crate::encoding) &'a mut dyn Write);

/// Writes the items of a sequence or a map.
pub(in crate::encoding) struct Items<'a> {
    writer: Writer<'a>,
    /// What closes it, and the map around it if it is a variant's content.
    ends: &'static [u8],
}

impl<'a> Writer<'a> {
    fn put(&mut self, tags: &[u8]) -> Outcome {
        self.0.write_all(tags).map_err(Error::custom)
    }

    fn item<T: Serialize + ?Sized>(&mut self, item: &T) -> Outcome {
        item.serialize(Writer(self.0))
    }

    fn scalar(self, tag: u8, scalar: impl Serialize) -> Outcome {
        postcard::to_io(&(tag, scalar), self.0).map(drop).map_err(Error::custom)
    }

    fn open(mut self, tag: u8) -> Result<Items<'a>, Error> {
        self.put(&[tag])?;
        Ok(Items { writer: self, ends: &[END] })
    }

    fn open_variant(mut self, variant: Name, tag: u8) -> Result<Items<'a>, Error> {
        self.put(&[MAP])?;
        self.item(variant)?;
        Ok(Items { ends: &[END, END], ..self.open(tag)? })
    }
}

macro_rules! scalars {
    ($($method:ident($type:ty) $tag:ident as $stored:ty;)+) => {$(
        fn $method(self, scalar: $type) -> Outcome {
            self.scalar($tag, <$stored>::from(scalar))
        }
    )+};
}

impl<'a> Serializer for Writer<'a> {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Items<'a>;
    type SerializeTuple = Items<'a>;
    type SerializeTupleStruct = Items<'a>;
    type SerializeTupleVariant = Items<'a>;
    type SerializeMap = Items<'a>;
    type SerializeStruct = Items<'a>;
    type SerializeStructVariant = Items<'a>;

    scalars! {
        serialize_i8(i8) I64 as i64; serialize_i16(i16) I64 as i64; serialize_i32(i32) I64 as i64;
        serialize_u8(u8) U64 as u64; serialize_u16(u16) U64 as u64; serialize_u32(u32) U64 as u64;
        serialize_i64(i64) I64 as i64; serialize_i128(i128) I128 as i128; serialize_f32(f32) F32 as f32;
        serialize_u64(u64) U64 as u64; serialize_u128(u128) U128 as u128; serialize_f64(f64) F64 as f64;
        serialize_bool(bool) BOOL as bool; serialize_char(char) CHAR as char;
        serialize_str(&str) STR as &str; serialize_bytes(&[u8]) BYTES as &[u8];
    }

    fn serialize_unit(mut self) -> Outcome {
        self.put(&[UNIT])
    }

    fn serialize_unit_struct(self, _: Name) -> Outcome {
        self.serialize_unit()
    }

    fn serialize_none(mut self) -> Outcome {
        self.put(&[NONE])
    }

    fn serialize_some<T: Serialize + ?Sized>(mut self, inner: &T) -> Outcome {
        self.put(&[SOME])?;
        self.item(inner)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(mut self, _: Name, inner: &T) -> Outcome {
        self.put(&[NEWTYPE])?;
        self.item(inner)
    }

    fn serialize_unit_variant(self, _: Name, _: u32, variant: Name) -> Outcome {
        self.serialize_str(variant)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        mut self,
        _: Name,
        _: u32,
        variant: Name,
        inner: &T,
    ) -> Outcome {
        self.put(&[MAP])?;
        self.item(variant)?;
        self.item(inner)?;
        self.put(&[END])
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Items<'a>, Error> {
        self.open(SEQ)
    }

    fn serialize_tuple(self, _: usize) -> Result<Items<'a>, Error> {
        self.open(SEQ)
    }

    fn serialize_tuple_struct(self, _: Name, _: usize) -> Result<Items<'a>, Error> {
        self.open(SEQ)
    }

    fn serialize_tuple_variant(self, _: Name, _: u32, variant: Name, _: usize) -> Result<Items<'a>, Error> {
        self.open_variant(variant, SEQ)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Items<'a>, Error> {
        self.open(MAP)
    }

    fn serialize_struct(self, _: Name, _: usize) -> Result<Items<'a>, Error> {
        self.open(MAP)
    }

    fn serialize_struct_variant(self, _: Name, _: u32, variant: Name, _: usize) -> Result<Items<'a>, Error> {
        self.open_variant(variant, MAP)
    }
}

macro_rules! items {
    ($($trait:ident: $($method:ident($($name:ident)?))+;)+) => {$(
        impl ser::$trait for Items<'_> {
            type Ok = ();
            type Error = Error;

            $(fn $method<T: Serialize + ?Sized>(&mut self, $($name: Name,)? item: &T) -> Outcome {
                $(self.writer.item($name)?;)?
                self.writer.item(item)
            })+

            fn end(mut self) -> Outcome {
                self.writer.put(self.ends)
            }
        }
    )+};
}

items! {
    SerializeSeq: serialize_element();
    SerializeTuple: serialize_element();
    SerializeTupleStruct: serialize_field();
    SerializeTupleVariant: serialize_field();
    SerializeMap: serialize_key() serialize_value();
    SerializeStruct: serialize_field(name);
    SerializeStructVariant: serialize_field(name);
}
