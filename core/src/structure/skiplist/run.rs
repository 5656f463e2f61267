//! Blocks and branches: up to 63 sorted entries, stored by column.
//!
//! ```text
//! block    [ len | handles | scores ]
//! branch   [ len | handles | scores | spans | the nodes below ]
//! ```
//!
//! A search thus reads only scores, a rank only spans, and a known entry is found by its handle alone.
//! Unused scores are NaN, which is neither below nor equal to anything, so a search can ignore the length.

use std::cmp::Ordering;
use std::ops::Range;

use super::Scored;
use super::node::Node;
use crate::structure::{Handle, cpu};

/// It makes a block 768 bytes and a branch under 2 KB, so the allocator has next to nothing to round up.
pub(super) const WIDTH: usize = 63;
const _: () = assert!(size_of::<Block>() == 768 && size_of::<Branch>() <= 2048);

pub(super) type Block = Run<(), ()>;
pub(super) type Branch = Run<u32, Option<Node>>;

#[derive(Clone)]
#[repr(C)]
pub(super) struct Run<Span, Below> {
    len: u32,
    handles: [Handle; WIDTH],
    /// Whole groups of eight.
    scores: [f64; WIDTH + 1],
    spans: [Span; WIDTH],
    below: [Below; WIDTH],
}

impl<Span: Copy + Default, Below: Default> Run<Span, Below> {
    pub(super) fn empty() -> Box<Self> {
        Box::new(Self {
            len: 0,
            handles: [Handle(0); WIDTH],
            scores: [f64::NAN; WIDTH + 1],
            spans: [Span::default(); WIDTH],
            below: std::array::from_fn(|_| Below::default()),
        })
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.len as usize
    }

    #[inline(always)]
    pub(super) fn get(&self, at: usize) -> Scored {
        Scored { score: self.scores[at], handle: self.handles[at] }
    }

    #[inline(always)]
    pub(super) fn set(&mut self, at: usize, entry: Scored) {
        (self.scores[at], self.handles[at]) = (entry.score, entry.handle);
    }

    /// The number of entries with a lower score. It picks a group of eight and then counts within it: two
    /// rounds of independent loads with no branch, where a bisection would make six that wait on each other.
    #[inline(always)]
    pub(super) fn count_below(&self, score: f64) -> usize {
        let (groups, _) = self.scores.as_chunks::<8>();
        let group = groups[1..].iter().filter(|group| group[0] < score).count();
        8 * group + groups[group].iter().filter(|&&other| other < score).count()
    }

    /// The number of entries that are `sought` or sort before it.
    #[inline(always)]
    pub(super) fn count_up_to(&self, sought: Scored, tie: impl Fn(Handle) -> Ordering) -> usize {
        let lower = self.count_below(sought.score);
        if self.scores.get(lower) != Some(&sought.score) {
            return lower;
        }
        self.partition_point(lower, |other| {
            other.score == sought.score && (other.handle == sought.handle || tie(other.handle).is_lt())
        })
    }

    /// The first entry from `start` on that `is_before` refuses.
    #[inline]
    pub(super) fn partition_point(&self, mut start: usize, is_before: impl Fn(Scored) -> bool) -> usize {
        self.prefetch_scores();
        let mut end = self.len();
        while start < end {
            let middle = start.midpoint(end);
            (start, end) = if is_before(self.get(middle)) { (middle + 1, end) } else { (start, middle) };
        }
        start
    }

    #[inline(always)]
    pub(super) fn prefetch_scores(&self) {
        self.scores.iter().step_by(8).for_each(cpu::prefetch);
    }

    #[inline(always)]
    pub(super) fn prefetch_handles(&self) {
        self.handles.iter().step_by(16).for_each(cpu::prefetch);
    }

    /// Opens a place for an entry. In a branch, its span and the node below are left for the caller to set.
    #[inline(always)]
    pub(super) fn insert(&mut self, at: usize, entry: Scored) {
        let len = self.len();
        self.handles.copy_within(at..len, at + 1);
        self.scores.copy_within(at..len, at + 1);
        self.spans.copy_within(at..len, at + 1);
        self.below[at..=len].rotate_right(1);
        self.set(at, entry);
        self.len += 1;
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, gap: Range<usize>) {
        let len = self.len();
        self.handles.copy_within(gap.end..len, gap.start);
        self.scores.copy_within(gap.end..len, gap.start);
        self.spans.copy_within(gap.end..len, gap.start);
        self.below[gap.start..len].rotate_left(gap.len());
        self.scores[len - gap.len()..len].fill(f64::NAN);
        self.len -= gap.len() as u32;
    }

    /// Moves entries to or from the next run until this one has `keep`: a split, a merge or an evening out.
    pub(super) fn divide(&mut self, next: &mut Self, keep: usize) {
        let lens = (self.len(), next.len());
        divide_column(&mut self.handles, &mut next.handles, lens, keep);
        divide_column(&mut self.scores, &mut next.scores, lens, keep);
        divide_column(&mut self.spans, &mut next.spans, lens, keep);
        divide_column(&mut self.below, &mut next.below, lens, keep);
        (self.len, next.len) = (keep as u32, (lens.0 + lens.1 - keep) as u32);
    }
}

fn divide_column<T>(left: &mut [T], right: &mut [T], (left_len, right_len): (usize, usize), keep: usize) {
    let moved = keep.abs_diff(left_len);
    if keep > left_len {
        left[left_len..keep].swap_with_slice(&mut right[..moved]);
        right[..right_len].rotate_left(moved);
    } else {
        right[..right_len + moved].rotate_right(moved);
        left[keep..left_len].swap_with_slice(&mut right[..moved]);
    }
}

impl Block {
    /// Where a handle is, which must be in this block.
    #[inline(always)]
    pub(super) fn position(&self, handle: Handle) -> usize {
        self.prefetch_handles();
        self.handles[..self.len()]
            .iter()
            .position(|&other| other == handle)
            .expect("the entry is in the list")
    }
}

const HAS_A_CHILD: &str = "every entry of a branch has a child";

impl Branch {
    #[inline(always)]
    pub(super) fn below(&self, child: usize) -> &Node {
        self.below[child].as_ref().expect(HAS_A_CHILD)
    }

    #[inline(always)]
    pub(super) fn below_mut(&mut self, child: usize) -> &mut Node {
        self.below[child].as_mut().expect(HAS_A_CHILD)
    }

    /// A child and the next.
    pub(super) fn pair_below(&mut self, child: usize) -> [&mut Node; 2] {
        let pair = self.below[child..].first_chunk_mut().expect("a child follows");
        pair.each_mut().map(|node| node.as_mut().expect(HAS_A_CHILD))
    }

    #[inline(always)]
    pub(super) fn span_mut(&mut self, child: usize) -> &mut u32 {
        &mut self.spans[child]
    }

    /// The number of entries under the children before this one.
    #[inline(always)]
    pub(super) fn span_before(&self, child: usize) -> usize {
        self.spans[..child].iter().sum::<u32>() as usize
    }

    /// The child whose span holds a rank, and the number of entries before it.
    #[inline]
    pub(super) fn child_over(&self, rank: usize) -> (usize, usize) {
        let (mut child, mut skipped) = (0, 0);
        while skipped + self.spans[child] as usize <= rank {
            (child, skipped) = (child + 1, skipped + self.spans[child] as usize);
        }
        (child, skipped)
    }

    pub(super) fn insert_child(&mut self, child: usize, node: Node) {
        self.insert(child, node.first());
        self.spans[child] = node.span();
        self.below[child] = Some(node);
    }

    pub(super) fn remove_child(&mut self, child: usize) -> Node {
        let node = self.below[child].take().expect(HAS_A_CHILD);
        self.remove(child..child + 1);
        node
    }

    /// Brings the copy of a child's first entry, and its span, up to date.
    pub(super) fn refresh(&mut self, child: usize) {
        self.set(child, self.below(child).first());
        self.spans[child] = self.below(child).span();
    }
}
