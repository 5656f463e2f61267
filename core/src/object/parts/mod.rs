//! Saving a value of any type [in parts](crate::structure::saving).
//!
//! | Type | A piece | What tells an unsaved one |
//! |---|---|---|
//! | string | 2 KB | A bit for each block |
//! | hash, set, sorted set | A member | A bit for each cell of its slab |
//! | list | A node | A label with the index that the node had |
//! | stream | A node | Its base ID. The groups are persistent maps, and are cloned at the start. |
//!
//! A value in a small encoding is one buffer, and can't be divided. Nor can a plugin's.

use std::sync::Arc;

pub(crate) use super::sorted_set::decode_score;
use super::stream::{self, Summary};
use super::{Collection, Features, Hash, Kind, Limits, List, Set, SortedSet, Value};
use crate::structure::saving::{self, Divisible};
use crate::structure::{End, Pairs, quicklist};
use crate::time::Millis;

pub(crate) type Part = saving::Part<Piece>;

/// Some of a value's elements.
pub(crate) enum Piece {
    Bytes(Vec<u8>),
    /// Fields with their values, or members with their scores or with nothing.
    Pairs(Pairs),
    ListNode(quicklist::Node),
    StreamNode(Arc<stream::Node>),
}

/// All of a value that is in none of its parts.
pub(crate) struct Outline {
    pub(crate) kind: Kind,
    /// How many bytes, elements or, for a stream, nodes the parts have together.
    pub(crate) len: usize,
    pub(crate) stream: Option<Box<Summary>>,
    pub(crate) features: Features,
    /// The first deadline of a hash's fields.
    pub(crate) earliest_deadline: Option<Millis>,
}

/// Evaluates `$body` for the structure in a value that can be divided. `$piece` makes a [`Piece`] of one of its own.
macro_rules! divide {
    ($value:expr, |$structure:ident, $piece:pat_param| $body:expr) => {
        match $value {
            Value::String(string) => Some((string, Piece::Bytes)).map(|($structure, $piece)| $body),
            Value::List(list) => {
                list.quicklist_mut().zip(Some(Piece::ListNode)).map(|($structure, $piece)| $body)
            }
            Value::Set(set) => set.table_mut().zip(Some(Piece::Pairs)).map(|($structure, $piece)| $body),
            Value::SortedSet(set) => {
                set.indexed_mut().zip(Some(Piece::Pairs)).map(|($structure, $piece)| $body)
            }
            Value::Hash(hash) => hash.table_mut().zip(Some(Piece::Pairs)).map(|($structure, $piece)| $body),
            Value::Stream(stream) => {
                Some((&mut stream.log_mut().nodes, Piece::StreamNode)).map(|($structure, $piece)| $body)
            }
            Value::Opaque(_) => None,
        }
    };
}

impl Value {
    /// Begins to save it as it is now, if it can be divided.
    pub(crate) fn begin_saving(&mut self) -> Option<Outline> {
        divide!(&mut *self, |structure, _| structure.begin_saving())?;
        let (len, stream) = match &*self {
            Self::String(string) => (string.len(), None),
            Self::List(list) => (list.len(), None),
            Self::Set(set) => (set.len(), None),
            Self::SortedSet(set) => (set.len(), None),
            Self::Hash(hash) => (hash.len(), None),
            Self::Stream(stream) => (stream.log().node_count(), Some(Box::new(stream.summary()))),
            Self::Opaque(_) => return None,
        };
        let (features, earliest_deadline) = (self.as_ref().features(), self.as_ref().earliest_deadline());
        Some(Outline { kind: self.kind(), len, stream, features, earliest_deadline })
    }

    /// Saves about `size` more bytes, in order.
    pub(crate) fn save_more(&mut self, size: usize) {
        divide!(self, |structure, _| structure.save_more(size));
    }

    /// Passes on the parts that are ready. Returns whether more will follow.
    pub(crate) fn take_parts(&mut self, mut take: impl FnMut(Part)) -> bool {
        let is_under_way = divide!(self, |structure, wrap| {
            for saving::Part { position, piece, size } in structure.saving().take_parts() {
                take(Part { position, piece: wrap(piece), size });
            }
            structure.saving().is_under_way()
        });
        is_under_way.unwrap_or(false)
    }

    pub(crate) fn stop_saving(&mut self) {
        divide!(self, |structure, _| structure.saving().stop());
    }
}

impl Piece {
    /// What it adds to the [length](Outline::len) of its value.
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Pairs(pairs) => pairs.iter().count(),
            Self::ListNode(node) => node.len(),
            Self::StreamNode(_) => 1,
        }
    }

    /// Its elements as a collection of their own, unless they are of a string or a stream.
    pub(crate) fn to_collection(&self, kind: Kind, limits: &Limits) -> Option<Value> {
        Some(match (self, kind) {
            (Self::Pairs(pairs), Kind::Hash) => {
                let mut hash = Hash::default();
                pairs.fields().for_each(|field| _ = hash.insert_field(field, limits));
                hash.into()
            }
            (Self::Pairs(pairs), Kind::Set) => {
                let mut set = Set::default();
                pairs.iter().for_each(|(member, _)| _ = set.insert(member, limits));
                set.into()
            }
            (Self::Pairs(pairs), _) => {
                let mut set = SortedSet::with_capacity(0, limits);
                pairs.iter().for_each(|(member, score)| {
                    _ = set.update(member, limits, |_| Some(decode_score(score)))
                });
                set.into()
            }
            (Self::ListNode(node), _) => {
                let mut list = List::default();
                let Ok(()) = node.try_for_each::<std::convert::Infallible>(|element| {
                    list.push(End::Back, [element.text().as_ref()].into_iter(), limits);
                    Ok(())
                });
                list.into()
            }
            (Self::Bytes(_) | Self::StreamNode(_), _) => return None,
        })
    }
}

#[cfg(test)]
mod tests;
