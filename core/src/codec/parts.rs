//! Writes a part of a value. After the value's length, its parts in their order make up its whole encoding.

use std::io::{Result, Write};

use super::Encoder;
use crate::object::{Kind, Outline, Piece, decode_score};

impl<W: Write> Encoder<W> {
    /// Writes what comes before the first piece of a collection.
    pub(crate) fn begin_parts(&mut self, outline: &Outline) -> Result<()> {
        match outline.kind {
            Kind::Hash => self.begin_hash(outline.len, outline.earliest_deadline),
            _ => self.length(outline.len),
        }
    }

    /// Writes a piece of a value. A string's is not compressed; see [`LongString`](super::LongString).
    pub(crate) fn piece(&mut self, outline: &Outline, piece: &Piece) -> Result<()> {
        match (piece, outline.kind) {
            (Piece::Bytes(bytes), _) => self.get_mut().write_all(bytes),
            (Piece::Pairs(pairs), Kind::Hash) => match outline.earliest_deadline {
                None => pairs.iter().try_for_each(|(field, value)| self.field(field, value)),
                Some(earliest) => pairs.fields().try_for_each(|field| self.timed_field(field, earliest)),
            },
            (Piece::Pairs(pairs), Kind::Set) => pairs.iter().try_for_each(|(member, _)| self.string(member)),
            (Piece::Pairs(pairs), _) => {
                pairs.iter().try_for_each(|(member, score)| self.scored(member, decode_score(score)))
            }
            (Piece::ListNode(node), _) => node.try_for_each(|element| self.element(element)),
            (Piece::StreamNode(node), _) => self.stream_node(node, &mut Vec::new()),
        }
    }
}
