//! A long list, as a deque of listpacks.
//!
//! ```text
//! nodes   [ listpack | compressed | compressed | ... | compressed | listpack ]     with a depth of 1
//! ```
//!
//! No node is empty, and an element too large for a node has one to itself. After a change in the middle,
//! neighbours that fit in one node are merged, so the nodes there are on average at least half full.

mod node;
mod packing;
mod saving;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::mem;
use std::ops::{ControlFlow, Range};

pub(crate) use node::Node;
pub(crate) use packing::Packing;
use saving::Labels;

use super::listpack::{Elements, End, Listpack};
use super::saving::Saving;
use crate::text::Element;

#[derive(Default)]
pub(crate) struct Quicklist {
    nodes: VecDeque<Node>,
    len: usize,
    /// The sum of the nodes' heap sizes.
    node_bytes: usize,
    /// The buffer of the last node that pops emptied, for the next new node: a queue allocates nothing.
    spare: Vec<u8>,
    saving: Saving<Labels, Node>,
}

impl Quicklist {
    /// A list of `pack`'s elements. It becomes the first node if it is within the limits.
    pub(crate) fn from_listpack(pack: Listpack, packing: Packing) -> Self {
        let mut list = Self::default();
        if pack.len() == 1 || pack.len() > 1 && packing.fits(pack.size(), pack.len()) {
            list.len = pack.len();
            list.insert_node(0, pack);
        } else {
            pack.elements().for_each(|element| list.push(End::Back, element.text().as_ref(), packing));
        }
        list
    }

    /// Takes the elements out as one listpack, if they are in at most one node that is at most half full.
    /// A list that is being saved stays as it is.
    #[inline]
    pub(crate) fn take_if_small(&mut self, packing: Packing) -> Option<Listpack> {
        if self.nodes.len() > 1
            || self.saving.is_under_way()
            || self.nodes.iter().any(|node| !packing.half_fits(node.size(), node.len()))
        {
            return None;
        }
        Some(mem::take(self).nodes.front_mut().map(|node| mem::take(node.open())).unwrap_or_default())
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn heap_size(&self) -> usize {
        self.node_bytes + self.spare.capacity() + self.nodes.capacity() * size_of::<Node>()
    }

    /// Shows `visit` the elements node by node, from `end` and leaving out the first `skip`, until it breaks.
    #[inline]
    pub(crate) fn walk<B>(
        &self,
        end: End,
        skip: usize,
        mut visit: impl FnMut(Elements<'_>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        if skip >= self.len {
            return ControlFlow::Continue(());
        }
        let (first, mut skip) = self.locate(end, skip);
        for distance in first..self.nodes.len() {
            let node = &self.nodes[self.position(end, distance)];
            visit(Elements::new(&node.entries(), node.len()).without(end, mem::take(&mut skip)))?;
        }
        ControlFlow::Continue(())
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, end: End, value: &[u8], packing: Packing) {
        let outermost = if end == End::Front { self.nodes.front() } else { self.nodes.back() };
        if !outermost.is_some_and(|node| packing.admits(node.size(), node.len(), value)) {
            self.add_end_node(end, packing);
        }
        self.edit(self.position(end, 0), |node| node.open().push(end, Element::new(value)));
        self.len += 1;
    }

    /// Removes up to `count` elements at `end`, showing each to `visit`. Returns how many there were.
    #[inline]
    pub(crate) fn pop(
        &mut self,
        end: End,
        count: usize,
        packing: Packing,
        mut visit: impl FnMut(Element<'_>),
    ) -> usize {
        let count = count.min(self.len);
        let target = self.len - count;
        while self.len > target {
            let (at, wanted) = (self.position(end, 0), self.len - target);
            self.len -= self.edit(at, |node| node.open().pop(end, wanted, &mut visit));
            if self.nodes[at].len() == 0 {
                self.retire_end_node(end, packing);
            }
        }
        count
    }

    /// Removes `count` elements at `end`, without reading the nodes that go whole. There must be that many.
    pub(crate) fn discard(&mut self, end: End, mut count: usize, packing: Packing) {
        let before = self.nodes.len();
        while count > 0
            && let len = self.nodes[self.position(end, 0)].len()
            && len < count
        {
            self.remove_node(self.position(end, 0));
            (self.len, count) = (self.len - len, count - len);
        }
        let dropped_nodes = self.nodes.len() < before;
        self.pop(end, count, packing, |_| ());
        if dropped_nodes {
            self.settle_ends(packing);
        }
    }

    /// Puts `value` before the element at `index`, or in its place if `replace`. The element must exist.
    pub(crate) fn put(&mut self, index: usize, replace: bool, value: &[u8], packing: Packing) {
        let (at, index) = self.locate(End::Front, index);
        let (replaced, element) = (usize::from(replace), Element::new(value));
        let count_before = self.nodes.len();
        self.len += 1 - replaced;
        let overflow = self.edit(at, |node| {
            let pack = node.open();
            // The exact size is known only afterwards, but a huge value should be copied just once.
            if packing.fits(value.len(), 1) {
                pack.splice(index..index + replaced, element);
                if packing.fits(pack.size(), pack.len()) {
                    return None;
                }
                let mut alone = pack.split_off(index);
                let back = alone.split_off(1);
                return Some([alone, back]);
            }
            let (mut alone, mut back) = (Listpack::default(), pack.split_off(index));
            alone.push(End::Back, element);
            back.pop(End::Front, replaced, |_| ());
            Some([alone, back])
        });
        // A node that overflows is cut on both sides of the new element, which then joins a side with room.
        for pack in overflow.into_iter().flatten().rev() {
            self.insert_node(at + 1, pack);
        }
        self.merge(at..at + 1 + self.nodes.len() - count_before, packing);
    }

    /// Removes the first `limit` elements, counting from `end`, that equal `value`. Returns how many.
    pub(crate) fn remove_equal(&mut self, end: End, value: &[u8], limit: usize, packing: Packing) -> usize {
        let (target, mut removed) = (Element::new(value), 0);
        let (mut first, mut last) = (usize::MAX, 0);
        for distance in 0..self.nodes.len() {
            if removed == limit {
                break;
            }
            let at = self.position(end, distance);
            let node = &self.nodes[at];
            if Elements::new(&node.entries(), node.len()).any(|element| element == target) {
                removed += self.edit(at, |node| node.open().remove_equal(end, target, limit - removed));
                self.settle(at, packing);
                (first, last) = (first.min(at), last.max(at));
            }
        }
        if removed > 0 {
            self.len -= removed;
            self.merge(first..last + 1, packing);
        }
        removed
    }

    /// The place in `nodes` of the node that is `distance` nodes from `end`.
    #[inline(always)]
    fn position(&self, end: End, distance: usize) -> usize {
        if end == End::Front { distance } else { self.nodes.len() - 1 - distance }
    }

    /// The nodes, and then the elements of the next node, that make up the `skip` elements nearest to `end`.
    #[inline]
    fn locate(&self, end: End, skip: usize) -> (usize, usize) {
        let len_at = |distance| self.nodes[self.position(end, distance)].len();
        let (mut distance, mut before) =
            if skip <= self.len / 2 { (0, 0) } else { (self.nodes.len(), self.len) };
        while before > skip {
            distance -= 1;
            before -= len_at(distance);
        }
        while before + len_at(distance) <= skip {
            before += len_at(distance);
            distance += 1;
        }
        (distance, skip - before)
    }

    /// Every change to a node's elements goes through here.
    #[inline(always)]
    fn edit<R>(&mut self, at: usize, change: impl FnOnce(&mut Node) -> R) -> R {
        if let Some(progress) = self.saving.progress() {
            progress.save(at, &mut self.nodes[at]);
        }
        self.reshape(at, change)
    }

    /// Every change to a node's size goes through here, which keeps `node_bytes` true.
    #[inline(always)]
    fn reshape<R>(&mut self, at: usize, change: impl FnOnce(&mut Node) -> R) -> R {
        let node = &mut self.nodes[at];
        let before = node.heap_size();
        let result = change(node);
        self.node_bytes = self.node_bytes - before + node.heap_size();
        result
    }

    fn insert_node(&mut self, at: usize, pack: Listpack) {
        self.node_bytes += pack.heap_size();
        self.nodes.insert(at, pack.into());
        if let Some(progress) = self.saving.progress() {
            progress.unsaved.insert(at);
        }
    }

    /// Returns the node, unless it has become a part.
    fn remove_node(&mut self, at: usize) -> Option<Node> {
        let node = self.nodes.remove(at).expect("the node exists");
        self.node_bytes -= node.heap_size();
        self.shrink_nodes();
        match self.saving.progress() {
            Some(progress) => progress.take_over(at, node),
            None => Some(node),
        }
    }

    fn swap_nodes(&mut self, earlier: usize, later: usize) {
        self.nodes.swap(earlier, later);
        if let Some(progress) = self.saving.progress() {
            progress.unsaved.swap(earlier, later);
        }
    }

    fn shrink_nodes(&mut self) {
        if self.nodes.capacity() > 16.max(4 * self.nodes.len()) {
            self.nodes.shrink_to(2 * self.nodes.len());
        }
    }

    #[cold]
    fn add_end_node(&mut self, end: End, packing: Packing) {
        let pack = Listpack::from_entries(mem::take(&mut self.spare), 0);
        self.insert_node(if end == End::Front { 0 } else { self.nodes.len() }, pack);
        // One node has stopped being the outermost, and one has crossed the depth.
        for distance in [1, packing.depth.max(1)] {
            if distance < self.nodes.len() {
                self.settle(self.position(end, distance), packing);
            }
        }
    }

    #[cold]
    fn retire_end_node(&mut self, end: End, packing: Packing) {
        if let Some(Node::Plain { pack, .. }) = self.remove_node(self.position(end, 0))
            && packing.fits(pack.heap_size(), 0)
        {
            self.spare = pack.into_buffer();
        }
        if (1..=self.nodes.len()).contains(&packing.depth) {
            self.settle(self.position(end, packing.depth - 1), packing);
        }
    }

    /// Drops the empty nodes among `changed`, and merges what fits together there and on either side.
    fn merge(&mut self, changed: Range<usize>, packing: Packing) {
        let (mut kept, end) = (changed.start.saturating_sub(1), self.nodes.len().min(changed.end + 1));
        // Nodes are compacted towards the front and the gap is closed once, since each closing is linear.
        for at in kept + 1..end {
            let (last, next) = (&self.nodes[kept], &self.nodes[at]);
            let fit = packing.fits(last.size() + next.size() - Listpack::FRAME, last.len() + next.len());
            if next.len() == 0 {
                continue;
            } else if last.len() == 0 {
                self.swap_nodes(kept, at);
            } else if fit {
                let next = self.edit(at, |node| mem::take(node.open()));
                self.edit(kept, |node| node.open().append(&next));
            } else {
                self.settle(kept, packing);
                kept += 1;
                self.swap_nodes(kept, at);
            }
        }
        self.settle(kept, packing);
        let emptied = kept + usize::from(self.nodes[kept].len() > 0)..end;
        if !emptied.is_empty() || changed.len() > 1 {
            if let Some(progress) = self.saving.progress() {
                progress.unsaved.remove(emptied.clone());
            }
            self.node_bytes -= self.nodes.drain(emptied).map(|node| node.heap_size()).sum::<usize>();
            self.shrink_nodes();
            self.settle_ends(packing);
        }
    }

    /// Gives the node at `at` the form that its distance from the ends calls for.
    fn settle(&mut self, at: usize, packing: Packing) {
        let distance = at.min(self.nodes.len() - 1 - at);
        self.reshape(at, |node| {
            if (1..=distance).contains(&packing.depth) {
                node.compress();
            } else {
                node.decompress();
            }
            if distance > 0 {
                node.shrink();
            }
        });
    }

    /// Settles the nodes that may have crossed the depth because others came or went.
    fn settle_ends(&mut self, packing: Packing) {
        // One change adds at most two nodes.
        for distance in 0..packing.depth.saturating_add(2).min(self.nodes.len().div_ceil(2)) {
            self.settle(distance, packing);
            self.settle(self.position(End::Back, distance), packing);
        }
    }
}

impl Clone for Quicklist {
    fn clone(&self) -> Self {
        let nodes = self.nodes.clone();
        let node_bytes = nodes.iter().map(Node::heap_size).sum();
        Self { nodes, len: self.len, node_bytes, spare: Vec::new(), saving: Saving::NOT }
    }
}
