//! Giving back the room that overwritten and removed pairs have left, a step at a time.
//!
//! A small dictionary is copied whole. A large one has its sparse pages emptied, as a database has. Either way its
//! pairs keep their order, which is why a resize of the index is left to writes. It must not be being saved.

use super::Dictionary;
use crate::structure::slab::Handle;

/// Waste is left alone up to this part of the pairs' bytes, or this size.
const WASTE_PARTS: usize = 8;
const HARMLESS_WASTE: usize = 128;
/// A dictionary is small up to this many pairs and bytes.
const MAX_REPACKED_PAIRS: usize = 1024;
const MAX_REPACKED_BYTES: usize = 128 << 10;
const MOVES_PER_STEP: usize = 32;

/// What one who keeps handles must learn.
pub(crate) enum Move<'a> {
    /// This pair is about to move.
    Before(Handle),
    /// It has, and this is its new handle.
    After(Handle),
    /// All have moved. These are the old handles, in order, each with the new.
    All(&'a [(Handle, Handle)]),
}

impl Dictionary {
    /// Takes one step, and says whether there was one to take.
    pub(crate) fn compact(&mut self) -> bool {
        self.compact_with(|_, _| {})
    }

    /// The same, with each move shown to `follow`.
    pub(crate) fn compact_with(&mut self, mut follow: impl FnMut(&Self, Move<'_>)) -> bool {
        let slab = self.table.slab();
        if slab.is_draining() {
            for _ in 0..MOVES_PER_STEP {
                let Some(old) = self.table.next_to_move() else { break };
                follow(self, Move::Before(old));
                let new = self.table.relocate(old);
                follow(self, Move::After(new));
            }
        } else if slab.waste() <= (slab.used() / WASTE_PARTS).max(HARMLESS_WASTE) {
            return false;
        } else if self.len() <= MAX_REPACKED_PAIRS && slab.used() <= MAX_REPACKED_BYTES {
            let mut moves = Vec::with_capacity(self.len());
            self.table.repack(|old, new| moves.push((old, new)));
            moves.sort_unstable();
            follow(self, Move::All(&moves));
        } else {
            let Some(page) = slab.sparsest_page() else { return false };
            self.table.drain(page);
        }
        true
    }
}
