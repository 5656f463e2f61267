//! Writes a part of a value. After the value's length, its parts in their order make up its whole encoding.

use std::io::{Result, Write};

use super::Encoder;
use crate::object::{Kind, Piece, decode_score};

impl<W: Write> Encoder<W> {
    /// Writes a piece of a value of this kind. A string's is not compressed; see [`LongString`](super::LongString).
    pub(crate) fn piece(&mut self, kind: Kind, piece: &Piece) -> Result<()> {
        match (piece, kind) {
            (Piece::Bytes(bytes), _) => self.get_mut().write_all(bytes),
            (Piece::Pairs(pairs), Kind::Hash) => {
                pairs.iter().try_for_each(|(field, value)| self.field(field, value))
            }
            (Piece::Pairs(pairs), Kind::Set) => pairs.iter().try_for_each(|(member, _)| self.string(member)),
            (Piece::Pairs(pairs), _) => {
                pairs.iter().try_for_each(|(member, score)| self.scored(member, decode_score(score)))
            }
            (Piece::ListNode(node), _) => node.try_for_each(|element| self.element(element)),
            (Piece::StreamNode(node), _) => self.stream_node(node, &mut Vec::new()),
        }
    }
}
