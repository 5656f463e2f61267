//! Insertion and removal, and the splits and merges that keep blocks and branches well filled.

use std::cmp::Ordering;
use std::ops::Range;

use super::Scored;
use super::run::{Block, Branch, WIDTH};
use crate::structure::Handle;

/// A node with fewer entries than this merges with a neighbour or takes some of its entries.
pub(super) const SPARSE: usize = WIDTH * 3 / 8;
/// A node with at most this many entries has room to spare.
const ROOMY: usize = WIDTH * 7 / 8;

#[derive(Clone)]
pub(super) enum Node {
    Block(Box<Block>),
    Branch(Box<Branch>),
}

/// Steers a removal to the entries that it takes.
pub(super) trait Target {
    /// The child to go down.
    fn descend(&mut self, branch: &Branch) -> usize;

    /// The entries to take from the block where the descent ends.
    fn within(self, block: &Block) -> Range<usize>;
}

impl Node {
    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Block(block) => block.len(),
            Self::Branch(branch) => branch.len(),
        }
    }

    #[inline(always)]
    pub(super) fn first(&self) -> Scored {
        match self {
            Self::Block(block) => block.get(0),
            Self::Branch(branch) => branch.get(0),
        }
    }

    /// The number of the list's entries in or under this node.
    pub(super) fn span(&self) -> u32 {
        match self {
            Self::Block(block) => block.len() as u32,
            Self::Branch(branch) => branch.span_before(branch.len()) as u32,
        }
    }

    /// The bytes of this node alone.
    pub(super) fn size(&self) -> usize {
        match self {
            Self::Block(_) => size_of::<Block>(),
            Self::Branch(_) => size_of::<Branch>(),
        }
    }

    pub(super) fn map_handles(&mut self, map: &impl Fn(Handle) -> Handle) {
        match self {
            Self::Block(block) => {
                for at in 0..block.len() {
                    let entry = block.get(at);
                    block.set(at, Scored { handle: map(entry.handle), ..entry });
                }
            }
            Self::Branch(branch) => {
                for child in 0..branch.len() {
                    branch.below_mut(child).map_handles(map);
                    branch.refresh(child);
                }
            }
        }
    }

    /// Puts a new branch, with a single child, over this node.
    pub(super) fn raise(&mut self) {
        let below = std::mem::replace(self, Self::Branch(Branch::empty()));
        if let Self::Branch(branch) = self {
            branch.insert_child(0, below);
        }
    }

    /// Adds an entry under a node that has room. Making room on the way down saves a second pass.
    #[inline(always)]
    pub(super) fn insert(&mut self, entry: Scored, tie: impl Fn(Handle) -> Ordering, heap_size: &mut usize) {
        let mut node = self;
        loop {
            let branch = match node {
                Self::Block(block) => return block.insert(block.count_up_to(entry, tie), entry),
                Self::Branch(branch) => branch,
            };
            let mut passed = branch.count_up_to(entry, &tie);
            let below = branch.below(passed.saturating_sub(1));
            if let Self::Block(block) = below {
                block.prefetch_handles();
                block.prefetch_scores();
            }
            if below.len() == WIDTH {
                branch.make_room(passed.saturating_sub(1), heap_size);
                passed = branch.count_up_to(entry, &tie);
            }
            if passed == 0 {
                branch.set(0, entry);
            }
            let child = passed.saturating_sub(1);
            *branch.span_mut(child) += 1;
            node = branch.below_mut(child);
        }
    }

    /// Removes a target's entries from one block, and returns their number.
    pub(super) fn remove(&mut self, mut target: impl Target, heap_size: &mut usize) -> usize {
        match self {
            Self::Block(block) => {
                let gap = target.within(block);
                block.remove(gap.clone());
                gap.len()
            }
            Self::Branch(branch) => {
                let child = target.descend(branch);
                let removed = branch.below_mut(child).remove(target, heap_size);
                if branch.below(child).len() < SPARSE {
                    branch.refill(child, heap_size);
                } else {
                    *branch.span_mut(child) -= removed as u32;
                    branch.set(child, branch.below(child).first());
                }
                removed
            }
        }
    }

    fn divide(&mut self, next: &mut Self, keep: usize) {
        match (self, next) {
            (Self::Block(block), Self::Block(next)) => block.divide(next, keep),
            (Self::Branch(branch), Self::Branch(next)) => branch.divide(next, keep),
            _ => unreachable!("neighbours are on one level"),
        }
    }

    fn split(&mut self) -> Self {
        let mut next = match self {
            Self::Block(_) => Self::Block(Block::empty()),
            Self::Branch(_) => Self::Branch(Branch::empty()),
        };
        self.divide(&mut next, WIDTH / 2);
        next
    }
}

impl Branch {
    /// Relieves a full child. It splits only if no neighbour has room: splits alone would leave every block half empty
    /// when entries arrive in order.
    #[cold]
    fn make_room(&mut self, child: usize, heap_size: &mut usize) {
        if child > 0 && self.below(child - 1).len() <= ROOMY {
            self.even_out(child - 1);
        } else if child + 1 < self.len() && self.below(child + 1).len() <= ROOMY {
            self.even_out(child);
        } else {
            let next = self.below_mut(child).split();
            *heap_size += next.size();
            self.refresh(child);
            self.insert_child(child + 1, next);
        }
    }

    /// Mends a sparse, perhaps empty, child.
    #[cold]
    fn refill(&mut self, child: usize, heap_size: &mut usize) {
        let left = child.saturating_sub(1);
        let [node, next] = self.pair_below(left);
        let together = node.len() + next.len();
        if together > ROOMY {
            return self.even_out(left);
        }
        node.divide(next, together);
        *heap_size -= self.remove_child(left + 1).size();
        self.refresh(left);
    }

    /// Shares entries equally between a child and the next.
    fn even_out(&mut self, child: usize) {
        let [node, next] = self.pair_below(child);
        let half = (node.len() + next.len()) / 2;
        node.divide(next, half);
        self.refresh(child);
        self.refresh(child + 1);
    }
}
