//! Builds a value from any layout that a Redis or a Valkey has written.

use std::iter;

use super::builder::{Builder, roomy, unless_empty};
use super::fault::{Fault, Result};
use super::format::{Version, layout};
use super::packed::{Entries, Packing};
use super::source::Source;
use super::{module, stream};
use crate::object::{Hash, Limits, List, Opaque, Set, SortedSet, Value};
use crate::structure::End;
use crate::text::{Element, parse_double};

/// Reads values, and keeps its buffers from one to the next.
pub(super) struct Decoder {
    pub(super) limits: Limits,
    pub(super) version: Version,
    /// The first half of a pair, while the second is read.
    pub(super) first: Vec<u8>,
    pub(super) scratch: Vec<u8>,
}

impl Decoder {
    pub(super) fn new(limits: Limits, version: Version) -> Self {
        Self { limits, version, first: Vec::new(), scratch: Vec::new() }
    }

    /// Reads a value. A collection with no elements is `None`, unless it is a stream.
    pub(super) fn value(&mut self, layout: u8, source: &mut impl Source) -> Result<Option<Value>> {
        use Packing::{Intset, Listpack, Ziplist, Zipmap};
        match layout {
            layout::STRING => Ok(Some(Value::String(source.string(&mut self.scratch)?.into()))),
            layout::LIST | layout::LIST_ZIPLIST | layout::LIST_OF_ZIPLISTS | layout::LIST_OF_NODES => {
                self.list(layout, source).map(unless_empty)
            }
            layout::SET => self.set(source),
            layout::SET_INTSET => self.packed_set(Intset, source),
            layout::SET_LISTPACK => self.packed_set(Listpack, source),
            layout::HASH => self.hash(source),
            layout::HASH_ZIPMAP => self.packed_hash(Zipmap, source),
            layout::HASH_ZIPLIST => self.packed_hash(Ziplist, source),
            layout::HASH_LISTPACK => self.packed_hash(Listpack, source),
            layout::VALKEY_TIMED_HASH if self.version == Version::VALKEY => self.timed_hash(layout, source),
            layout::EARLY_TIMED_HASH..=layout::TIMED_HASH_LISTPACK if self.version != Version::VALKEY => {
                self.timed_hash(layout, source)
            }
            layout::SORTED_SET => self.sorted_set(source, binary_score),
            layout::SORTED_SET_TEXT => self.sorted_set(source, text_score),
            layout::SORTED_SET_ZIPLIST => self.packed_sorted_set(Ziplist, source),
            layout::SORTED_SET_LISTPACK => self.packed_sorted_set(Listpack, source),
            layout::STREAM_1 | layout::STREAM_2 | layout::STREAM_3 => self.stream(layout, source),
            layout::STREAM_4 | layout::STREAM_5 if self.version != Version::VALKEY => {
                self.stream(layout, source)
            }
            layout::MODULE => {
                let data = module::read(source)?;
                let name = module::name(&data).ok_or(Fault::Truncated)?;
                Ok(Some(Value::Opaque(Opaque::new(name, data))))
            }
            _ => Err(self
                .version
                .missing_feature(layout)
                .map_or(Fault::UnknownType(layout), Fault::Unsupported)),
        }
    }

    /// Every layout of a list is a run of strings, each of which is one element or packs several.
    fn list(&mut self, layout: u8, source: &mut impl Source) -> Result<List> {
        let mut list = roomy(List::default());
        let mut push = |element: &[u8]| _ = list.push(End::Back, iter::once(element), &self.limits);
        for _ in 0..if layout == layout::LIST_ZIPLIST { 1 } else { source.number()? } {
            let packing = match layout {
                layout::LIST => None,
                layout::LIST_OF_NODES => match source.number()? {
                    1 => None,
                    2 => Some(Packing::Listpack),
                    _ => return Err(Fault::Malformed("a list has a node of an unknown kind")),
                },
                _ => Some(Packing::Ziplist),
            };
            let bytes = source.string(&mut self.scratch)?;
            let Some(packing) = packing else {
                push(bytes);
                continue;
            };
            let mut entries = Entries::new(packing, bytes)?;
            while let Some(element) = entries.next()? {
                push(&element.text());
            }
        }
        Ok(list)
    }

    fn stream(&mut self, layout: u8, source: &mut impl Source) -> Result<Option<Value>> {
        Ok(Some(stream::read(layout, source, &mut self.scratch)?.into()))
    }

    fn set(&mut self, source: &mut impl Source) -> Result<Option<Value>> {
        let count = source.count(1)?;
        let mut set = Builder::new(Set::with_capacity(count, &self.limits), &self.limits);
        for _ in 0..count {
            set.add(source.string(&mut self.scratch)?)?;
        }
        Ok(set.finish())
    }

    fn packed_set(&mut self, packing: Packing, source: &mut impl Source) -> Result<Option<Value>> {
        let mut entries = Entries::new(packing, source.string(&mut self.scratch)?)?;
        let mut set = Builder::new(Set::default(), &self.limits);
        while let Some(member) = entries.next()? {
            set.add(&member.text())?;
        }
        Ok(set.finish())
    }

    fn hash(&mut self, source: &mut impl Source) -> Result<Option<Value>> {
        let count = source.count(2)?;
        let mut hash = Builder::new(Hash::with_capacity(count, &self.limits), &self.limits);
        for _ in 0..count {
            source.string_into(&mut self.first, &mut self.scratch)?;
            let value = source.string(&mut self.scratch)?;
            hash.add(&self.first, value)?;
        }
        Ok(hash.finish())
    }

    fn packed_hash(&mut self, packing: Packing, source: &mut impl Source) -> Result<Option<Value>> {
        let mut entries = Entries::new(packing, source.string(&mut self.scratch)?)?;
        let mut hash = Builder::new(Hash::default(), &self.limits);
        while let Some((field, value)) = entries.next_pair()? {
            hash.add(&field.text(), &value.text())?;
        }
        Ok(hash.finish())
    }

    fn sorted_set<S: Source>(
        &mut self,
        source: &mut S,
        score: impl Fn(&mut S) -> Result<f64>,
    ) -> Result<Option<Value>> {
        let count = source.count(2)?;
        let mut set = Builder::new(SortedSet::with_capacity(count, &self.limits), &self.limits);
        for _ in 0..count {
            source.string_into(&mut self.first, &mut self.scratch)?;
            set.add(&self.first, score(source)?)?;
        }
        Ok(set.finish())
    }

    fn packed_sorted_set(&mut self, packing: Packing, source: &mut impl Source) -> Result<Option<Value>> {
        let mut entries = Entries::new(packing, source.string(&mut self.scratch)?)?;
        let mut set = Builder::new(SortedSet::default(), &self.limits);
        while let Some((member, score)) = entries.next_pair()? {
            let score = match score {
                Element::Integer(number) => number as f64,
                Element::Bytes(text) => parse_double(text).unwrap_or(f64::NAN),
            };
            set.add(&member.text(), score)?;
        }
        Ok(set.finish())
    }
}

fn binary_score(source: &mut impl Source) -> Result<f64> {
    source.array().map(f64::from_le_bytes)
}

/// Before version 8 a score was text, behind a byte that is its length or stands for a special value.
fn text_score(source: &mut impl Source) -> Result<f64> {
    Ok(match source.byte()? {
        253 => f64::NAN,
        254 => f64::INFINITY,
        255 => f64::NEG_INFINITY,
        len => parse_double(source.bytes(len.into())?).unwrap_or(f64::NAN),
    })
}
