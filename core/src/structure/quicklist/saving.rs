//! Saving a quicklist [in parts](crate::structure::saving), node by node.
//!
//! A part's position is the index that its node had when saving began. Nodes come and go meanwhile, so each has a label
//! with that index, until it is saved. Labels are written only as far in from each end as anything has reached, which
//! takes no longer than the walk that found the node.
//!
//! ```text
//! nodes    [ new  | saved | 1 | 2 ]  [ 3 ... 96 ]  [ 97 | saved | new ]
//! labels   front                     middle        back
//! ```

use std::collections::VecDeque;
use std::mem;
use std::ops::Range;

use super::{Node, Quicklist};
use crate::structure::saving::{Divisible, Progress, SKIP_COST, Saving};

/// The label of a node that is new, or has been saved.
const SAVED: usize = usize::MAX;

/// A label for each node. It follows every change to their order.
pub(crate) struct Labels {
    front: VecDeque<usize>,
    middle: Range<usize>,
    back: VecDeque<usize>,
    /// No node before this one is unsaved.
    cursor: usize,
}

impl Labels {
    fn get_mut(&mut self, at: usize) -> &mut usize {
        let (side, at) = self.reach(at);
        &mut side[at]
    }

    /// Has a label written out, and returns its side with its index there.
    fn reach(&mut self, at: usize) -> (&mut VecDeque<usize>, usize) {
        let (before, len) = (at.saturating_sub(self.front.len()), self.middle.len());
        if at < self.front.len() || before < len / 2 {
            self.front.extend(self.middle.by_ref().take((at + 1).saturating_sub(self.front.len())));
            return (&mut self.front, at);
        }
        for label in self.middle.by_ref().rev().take(len.saturating_sub(before)) {
            self.back.push_front(label);
        }
        (&mut self.back, before - self.middle.len())
    }

    pub(super) fn insert(&mut self, at: usize) {
        self.cursor += usize::from(at < self.cursor);
        if at == self.front.len() + self.middle.len() + self.back.len() {
            self.back.push_back(SAVED);
        } else {
            let (side, at) = self.reach(at);
            side.insert(at, SAVED);
        }
    }

    /// Removes the labels of nodes that are not unsaved, and so none of the middle.
    pub(super) fn remove(&mut self, nodes: Range<usize>) {
        self.cursor -= nodes.end.min(self.cursor).saturating_sub(nodes.start);
        let (front, before_back) = (self.front.len(), self.front.len() + self.middle.len());
        self.front.drain(nodes.start.min(front)..nodes.end.min(front));
        self.back.drain(nodes.start.saturating_sub(before_back)..nodes.end.saturating_sub(before_back));
    }

    pub(super) fn swap(&mut self, earlier: usize, later: usize) {
        let first = *self.get_mut(earlier);
        let second = mem::replace(self.get_mut(later), first);
        *self.get_mut(earlier) = second;
        if second != SAVED {
            self.cursor = self.cursor.min(earlier);
        }
    }
}

impl Progress<Labels, Node> {
    /// Counts a node as saved. Returns its position, if it was unsaved.
    fn take_position(&mut self, at: usize) -> Option<u128> {
        let label = mem::replace(self.unsaved.get_mut(at), SAVED);
        self.left -= usize::from(label != SAVED);
        (label != SAVED).then_some(label as u128)
    }

    /// Saves the node at `at` if it is unsaved. Returns the work done, in bytes.
    #[cold]
    pub(super) fn save(&mut self, at: usize, node: &mut Node) -> usize {
        let Some(position) = self.take_position(at) else { return SKIP_COST };
        let size = size_of::<Node>() + node.size();
        self.add_part(position, node.share(), size);
        size
    }

    /// Takes a node that has left the list from `at`, or gives it back if it was not unsaved.
    #[cold]
    pub(super) fn take_over(&mut self, at: usize, node: Node) -> Option<Node> {
        let position = self.take_position(at);
        self.unsaved.remove(at..at + 1);
        let Some(position) = position else { return Some(node) };
        self.add_part(position, node, 0);
        None
    }
}

impl Divisible for Quicklist {
    type Unsaved = Labels;
    type Piece = Node;

    fn begin_saving(&mut self) {
        let (front, back) = Default::default();
        self.saving =
            Saving::new(Labels { front, middle: 0..self.nodes.len(), back, cursor: 0 }, self.nodes.len());
    }

    fn save_more(&mut self, size: usize) {
        let Some(progress) = self.saving.progress() else { return };
        let mut done = 0;
        while done < size && progress.left > 0 {
            let at = progress.unsaved.cursor;
            done += progress.save(at, &mut self.nodes[at]);
            progress.unsaved.cursor += 1;
        }
    }

    fn saving(&mut self) -> &mut Saving<Labels, Node> {
        &mut self.saving
    }
}
