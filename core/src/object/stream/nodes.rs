//! A stream's nodes, by their base IDs.
//!
//! The last node stands apart from the tree, so appending searches nothing, and a short stream has no tree. Clones
//! share the other nodes. So do the [parts](crate::structure::saving) in which a stream is saved, whose positions are
//! those IDs.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::sync::Arc;

use super::{Id, Node};
use crate::structure::CopyOnWrite;
use crate::structure::saving::{Divisible, Progress, SKIP_COST, Saving};

/// What a node in the tree takes besides its buffer: itself, its counts, and its place in a half-full leaf.
const NODE_OVERHEAD: usize = size_of::<Node>() + 2 * size_of::<usize>() + 2 * size_of::<(Id, Arc<Node>)>();

#[derive(Default)]
pub(crate) struct Nodes {
    /// It is empty if there is no last.
    earlier: BTreeMap<Id, Arc<Node>>,
    last: Option<CopyOnWrite<Node>>,
    /// The sum of the nodes' heap sizes.
    size: usize,
    saving: Saving<Unsaved, Arc<Node>>,
}

/// Tells the unsaved nodes by their bases.
pub(crate) struct Unsaved {
    /// The scan has passed those up to here.
    cursor: Bound<Id>,
    /// The base of the last node when saving began.
    end: Id,
    /// Those between the two that were saved out of turn, or are new.
    exceptions: BTreeSet<Id>,
}

impl Progress<Unsaved, Arc<Node>> {
    /// Has a base be unsaved no more, and says whether it was.
    fn exclude(&mut self, base: Id) -> bool {
        let Unsaved { cursor, end, exceptions } = &mut self.unsaved;
        std::ops::RangeBounds::contains(&(*cursor, Bound::Included(*end)), &base) && exceptions.insert(base)
    }

    fn add_node(&mut self, node: Arc<Node>, size: usize) {
        self.left -= 1;
        self.add_part(node.base().into(), node, size);
    }
}

impl Nodes {
    pub(super) fn len(&self) -> usize {
        self.earlier.len() + usize::from(self.last.is_some())
    }

    #[inline]
    pub(super) fn heap_size(&self) -> usize {
        self.size + self.earlier.len() * NODE_OVERHEAD
    }

    #[inline]
    pub(super) fn first(&self) -> Option<&Node> {
        self.earlier.first_key_value().map(|(_, node)| &**node).or(self.last())
    }

    #[inline]
    pub(super) fn last(&self) -> Option<&Node> {
        self.last.as_deref()
    }

    /// The only node that could hold `id`.
    pub(super) fn around(&self, id: Id) -> Option<&Node> {
        self.backwards_from(id).next()
    }

    /// The nodes that could hold `id` or a later one, in order.
    pub(super) fn onwards_from(&self, id: Id) -> impl Iterator<Item = &Node> {
        let start = self.around(id).map_or(Id::ZERO, Node::base);
        let earlier =
            self.last().is_some_and(|last| start < last.base()).then(|| self.earlier.range(start..));
        earlier.into_iter().flatten().map(|(_, node)| &**node).chain(self.last())
    }

    /// The nodes that could hold `id` or an earlier one, newest first. The tree is searched only if it is reached.
    pub(super) fn backwards_from(&self, id: Id) -> impl Iterator<Item = &Node> {
        let earlier = std::iter::once_with(move || self.earlier.range(..=id).rev()).flatten();
        self.last().filter(|last| last.base() <= id).into_iter().chain(earlier.map(|(_, node)| &**node))
    }

    /// Appends a node whose base is above all the others.
    pub(super) fn push(&mut self, node: Node) {
        if let Some(progress) = self.saving.progress() {
            progress.exclude(node.base());
        }
        self.size += node.heap_size();
        if let Some(before) = self.last.replace(CopyOnWrite::Own(node)) {
            self.earlier.insert(before.base(), before.into_shared());
        }
    }

    /// Changes the node with this base.
    pub(super) fn edit<R>(&mut self, base: Id, change: impl FnOnce(&mut Node) -> R) -> R {
        self.before_change(base);
        let Some(node) = self.earlier.get_mut(&base) else { return self.reshape_last(change) };
        let before = node.heap_size();
        let result = change(Arc::make_mut(node));
        self.size = self.size - before + node.heap_size();
        result
    }

    /// Changes the last node, which must exist.
    #[inline(always)]
    pub(super) fn edit_last<R>(&mut self, change: impl FnOnce(&mut Node) -> R) -> R {
        if let Some(last) = self.last() {
            self.before_change(last.base());
        }
        self.reshape_last(change)
    }

    /// Takes the last node's room for more entries, as an empty buffer. A node that is shared keeps it.
    pub(super) fn seal_last(&mut self) -> Vec<u8> {
        match &self.last {
            Some(last) if !last.is_shared() => self.reshape_last(Node::seal),
            _ => Vec::new(),
        }
    }

    /// Removes the node with this base.
    pub(super) fn remove(&mut self, base: Id) {
        let node = self.earlier.remove(&base).unwrap_or_else(|| {
            let before = self.earlier.pop_last().map(|(_, node)| CopyOnWrite::Shared(node));
            std::mem::replace(&mut self.last, before).expect("the node exists").into_shared()
        });
        self.size -= node.heap_size();
        if let Some(progress) = self.saving.progress()
            && progress.exclude(base)
        {
            progress.add_node(node, 0);
        }
    }

    #[inline(always)]
    fn reshape_last<R>(&mut self, change: impl FnOnce(&mut Node) -> R) -> R {
        let last = self.last.as_mut().expect("the node exists");
        let before = last.heap_size();
        let result = change(last.to_mut());
        self.size = self.size - before + last.heap_size();
        result
    }

    #[inline(always)]
    fn before_change(&mut self, base: Id) {
        if self.saving.is_under_way() {
            self.save_out_of_turn(base);
        }
    }

    #[cold]
    fn save_out_of_turn(&mut self, base: Id) {
        if let Some(progress) = self.saving.progress()
            && progress.exclude(base)
        {
            let node =
                self.earlier.get(&base).cloned().or_else(|| self.last.as_mut().map(CopyOnWrite::share));
            let node = node.expect("the node exists");
            let size = NODE_OVERHEAD + node.heap_size();
            progress.add_node(node, size);
        }
    }
}

impl Clone for Nodes {
    /// A copy of the last node has none of its spare room, so the size differs.
    fn clone(&self) -> Self {
        let last = self.last.clone();
        let [old, new] = [&self.last, &last].map(|last| last.as_deref().map_or(0, Node::heap_size));
        Self { earlier: self.earlier.clone(), last, size: self.size - old + new, saving: Saving::NOT }
    }
}

impl Divisible for Nodes {
    type Unsaved = Unsaved;
    type Piece = Arc<Node>;

    fn begin_saving(&mut self) {
        let end = self.last().map_or(Id::ZERO, Node::base);
        self.saving =
            Saving::new(Unsaved { cursor: Bound::Unbounded, end, exceptions: BTreeSet::new() }, self.len());
    }

    fn save_more(&mut self, size: usize) {
        let Some(progress) = self.saving.progress() else { return };
        let earlier = self.earlier.range((progress.unsaved.cursor, Bound::Unbounded));
        let mut nodes =
            earlier.map(|(_, node)| node.clone()).chain(self.last.iter_mut().map(CopyOnWrite::share));
        let mut done = 0;
        while done < size && progress.left > 0 {
            let node = nodes.next().expect("an unsaved node lies ahead");
            progress.unsaved.cursor = Bound::Excluded(node.base());
            done += SKIP_COST;
            if !progress.unsaved.exceptions.remove(&node.base()) {
                let size = NODE_OVERHEAD + node.heap_size();
                progress.add_node(node, size);
                done += size;
            }
        }
    }

    fn saving(&mut self) -> &mut Saving<Unsaved, Arc<Node>> {
        &mut self.saving
    }
}
