//! The ordered index of a large sorted set: scored handles, with ranks. Redis's name for the encoding is `skiplist`, but
//! it is laid out as a counted B+ tree.
//!
//! ```text
//! branch     [ 1 ×7                                | 20 ×5                  ]
//! branches   [ 1 ×2   | 5 ×3        | 12 ×2      ] [ 20 ×3       | 31 ×2    ]
//! blocks     [ 1  3 ] [ 5  8  9 ]   [ 12  17 ]     [ 20  22  30 ] [ 31  40 ]
//! ```
//!
//! Entries lie in sorted blocks. For each child, a branch has a copy of its first entry and its span (`×`): the number
//! of entries under it. So a search reads one array a level, where a linked skip list would chase pointers, and reads
//! no block but the one it ends in. The tree gains a level when its top splits, and loses it when one child is left.
//!
//! The tree never sees members. Where scores are equal it calls `tie`, which says how the member behind a handle
//! compares with the one sought. Branches copy only entries that are present, so `tie` is never given a stale handle.

mod iter;
mod node;
mod run;
#[cfg(test)]
mod tests;

use std::cmp::Ordering;
use std::ops::Range;

pub(crate) use iter::Iter;
use node::{Node, Target};
use run::{Block, Branch, WIDTH};

use super::slab::Handle;

/// An entry of the tree. The score is never NaN.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Scored {
    pub(crate) score: f64,
    pub(crate) handle: Handle,
}

/// Entries in order of score, then member. See the module's layout.
#[derive(Clone)]
pub(crate) struct SkipList {
    top: Node,
    len: usize,
    heap_size: usize,
}

impl SkipList {
    pub(crate) fn new() -> Self {
        let top = Node::Block(Block::empty());
        Self { heap_size: top.size(), top, len: 0 }
    }

    /// Replaces each handle with another for the same member.
    pub(crate) fn map_handles(&mut self, map: impl Fn(Handle) -> Handle) {
        self.top.map_handles(&map);
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The bytes that the list has allocated.
    pub(crate) fn heap_size(&self) -> usize {
        self.heap_size
    }

    /// Adds an entry whose member is absent.
    pub(crate) fn insert(&mut self, entry: Scored, tie: impl Fn(Handle) -> Ordering) {
        if self.top.len() == WIDTH {
            self.top.raise();
            self.heap_size += self.top.size();
        }
        self.top.insert(entry, tie, &mut self.heap_size);
        self.len += 1;
    }

    /// Removes an entry that is present.
    pub(crate) fn remove(&mut self, entry: Scored, tie: impl Fn(Handle) -> Ordering) {
        self.remove_from_one_block(Exactly { entry, tie });
    }

    /// Removes the entries at `ranks`. It compares nothing, so their members may be gone already.
    pub(crate) fn remove_ranks(&mut self, mut ranks: Range<usize>) {
        assert!(ranks.end <= self.len, "the ranks lie within the list");
        while !ranks.is_empty() {
            ranks.end -= self.remove_from_one_block(ranks.clone());
        }
    }

    /// The number of entries before one that is present.
    pub(crate) fn rank(&self, entry: Scored, tie: impl Fn(Handle) -> Ordering) -> usize {
        let (block, first_rank) = self.seek(|branch| branch.count_up_to(entry, &tie));
        first_rank + block.position(entry.handle)
    }

    /// The rank of the first entry that `is_before` refuses. It must accept a prefix of the list; if it does
    /// not, the answer is some rank no greater than the length.
    pub(crate) fn partition_point(&self, is_before: impl Fn(Scored) -> bool) -> usize {
        let (block, first_rank) = self.seek(|branch| branch.partition_point(0, &is_before));
        first_rank + block.partition_point(0, is_before)
    }

    /// Starts loading the block where an entry with this score most likely belongs.
    pub(crate) fn prefetch(&self, score: f64) {
        let (block, _) = self.seek(|branch| branch.count_below(score));
        block.prefetch_handles();
        block.prefetch_scores();
    }

    /// The entries at `ranks`, from either end.
    pub(crate) fn range(&self, ranks: Range<usize>) -> Iter<'_> {
        assert!(ranks.end <= self.len, "the ranks lie within the list");
        Iter::new(self, ranks)
    }

    /// Goes down the last child `passed` in each branch, or else the first. Returns a block and its starting rank.
    #[inline(always)]
    fn seek(&self, passed: impl Fn(&Branch) -> usize) -> (&Block, usize) {
        let (mut node, mut first_rank) = (&self.top, 0);
        loop {
            match node {
                Node::Block(block) => return (block, first_rank),
                Node::Branch(branch) => {
                    let child = passed(branch).saturating_sub(1);
                    (node, first_rank) = (branch.below(child), first_rank + branch.span_before(child));
                }
            }
        }
    }

    /// The block that holds a rank, and its starting rank.
    fn block_at(&self, rank: usize) -> (&Block, usize) {
        let (mut node, mut first_rank) = (&self.top, 0);
        loop {
            match node {
                Node::Block(block) => return (block, first_rank),
                Node::Branch(branch) => {
                    let (child, skipped) = branch.child_over(rank - first_rank);
                    (node, first_rank) = (branch.below(child), first_rank + skipped);
                }
            }
        }
    }

    fn remove_from_one_block(&mut self, target: impl Target) -> usize {
        let removed = self.top.remove(target, &mut self.heap_size);
        self.len -= removed;
        if let Node::Branch(branch) = &mut self.top
            && branch.len() == 1
        {
            self.top = branch.remove_child(0);
            self.heap_size -= size_of::<Branch>();
        }
        removed
    }
}

struct Exactly<Tie> {
    entry: Scored,
    tie: Tie,
}

impl<Tie: Fn(Handle) -> Ordering> Target for Exactly<Tie> {
    #[inline(always)]
    fn descend(&mut self, branch: &Branch) -> usize {
        branch.count_up_to(self.entry, &self.tie) - 1
    }

    #[inline(always)]
    fn within(self, block: &Block) -> Range<usize> {
        block.prefetch_scores();
        let at = block.position(self.entry.handle);
        at..at + 1
    }
}

/// Ranks, counted from the start of the node that the descent has reached.
impl Target for Range<usize> {
    fn descend(&mut self, branch: &Branch) -> usize {
        let (child, skipped) = branch.child_over(self.start);
        *self = self.start - skipped..self.end - skipped;
        child
    }

    fn within(self, block: &Block) -> Range<usize> {
        self.start..self.end.min(block.len())
    }
}
