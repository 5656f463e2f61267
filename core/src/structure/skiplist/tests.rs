use std::cell::Cell;

use fastrand::Rng;

use super::node::SPARSE;
use super::*;

/// In these tests a handle is its own member.
fn tie(entry: Scored) -> impl Fn(Handle) -> Ordering {
    move |other| other.cmp(&entry.handle)
}

fn scored(score: u32, member: u32) -> Scored {
    Scored { score: f64::from(score), handle: Handle(member) }
}

fn list_of(entries: impl Iterator<Item = Scored>) -> SkipList {
    let mut list = SkipList::new();
    entries.for_each(|entry| list.insert(entry, tie(entry)));
    list
}

/// Checks the children and the fill of all below `node`, and returns its height and its bytes.
fn audit(node: &Node) -> (usize, usize) {
    let Node::Branch(branch) = node else { return (0, node.size()) };
    let (mut heights, mut bytes) = (Vec::new(), node.size());
    for child in 0..branch.len() {
        let below = branch.below(child);
        assert!(below.len() >= SPARSE);
        assert_eq!(branch.get(child), below.first());
        assert_eq!(branch.span_before(child + 1) - branch.span_before(child), below.span() as usize);
        let (height, size) = audit(below);
        heights.push(height);
        bytes += size;
    }
    assert!(heights.len() > 1 && heights.iter().all(|&height| height == heights[0]));
    (heights[0] + 1, bytes)
}

fn random_ranks(rng: &mut Rng, len: usize, most: usize) -> Range<usize> {
    let start = rng.usize(..=len);
    start..len.min(start + rng.usize(..=most))
}

fn assert_same(list: &SkipList, model: &[Scored], rng: &mut Rng) {
    assert_eq!((list.len(), list.heap_size()), (model.len(), audit(&list.top).1));
    assert!(list.range(0..list.len()).eq(model.iter().copied()));
    let ranks = random_ranks(rng, model.len(), 300);
    assert!(list.range(ranks.clone()).rev().eq(model[ranks].iter().rev().copied()));
}

#[test]
fn a_skip_list_matches_a_sorted_vector() {
    for (seed, scores) in [(0, 1), (1, 7), (2, 1000), (3, u32::MAX)] {
        let (mut rng, mut list, mut model) = (Rng::with_seed(seed), SkipList::new(), Vec::<Scored>::new());
        let mut tallest = 0;
        for step in 0..40_000_u32 {
            let growing = step % 20_000 < 13_000;
            if model.is_empty() || rng.u8(..10) < if growing { 9 } else { 2 } {
                // An odd multiplier makes members distinct, and unrelated to their order of arrival.
                let entry = scored(rng.u32(..scores), step.wrapping_mul(0x9e37_79b1));
                let is_before = |other: Scored| (other.score, other.handle) < (entry.score, entry.handle);
                let rank = model.partition_point(|&other| is_before(other));
                assert_eq!(list.partition_point(is_before), rank, "seed {seed}");
                list.insert(entry, tie(entry));
                model.insert(rank, entry);
            } else if !growing && rng.u8(..100) == 0 {
                let ranks = random_ranks(&mut rng, model.len(), 300);
                list.remove_ranks(ranks.clone());
                model.drain(ranks);
            } else {
                let rank = rng.usize(..model.len());
                let entry = model.remove(rank);
                assert_eq!(list.rank(entry, tie(entry)), rank, "seed {seed}");
                list.remove(entry, tie(entry));
            }
            if step % 500 == 0 {
                assert_same(&list, &model, &mut rng);
                tallest = tallest.max(audit(&list.top).0);
            }
        }
        assert_eq!(tallest, 2, "seed {seed} must split and merge branches too");
    }
}

#[test]
fn removing_wide_ranges_takes_a_tall_list_back_to_one_block() {
    let mut rng = Rng::with_seed(1);
    let mut model: Vec<_> = (0..260_000).map(|n| scored(n, n)).collect();
    let mut list = list_of(model.iter().copied());
    assert_eq!(audit(&list.top).0, 3);
    while !model.is_empty() {
        let ranks = random_ranks(&mut rng, model.len(), model.len());
        list.remove_ranks(ranks.clone());
        model.drain(ranks);
        assert_same(&list, &model, &mut rng);
    }
    assert_eq!(list.heap_size(), size_of::<Block>());
}

#[test]
fn blocks_stay_well_filled_in_any_order_of_arrival() {
    const LEN: u32 = 30_000;
    let orders: [fn(u32) -> u32; 4] = [|n| n, |n| LEN - n, |n| n % 10, |n| n.wrapping_mul(n ^ 0x9e37_79b1)];
    for (order, score) in orders.into_iter().enumerate() {
        let list = list_of((0..LEN).map(|n| scored(score(n), n)));
        assert!(list.heap_size() < 17 * list.len(), "order {order}: {} bytes", list.heap_size());
    }
}

#[test]
fn equal_scores_cost_a_logarithm_of_comparisons() {
    let list = list_of((0..1 << 15).map(|n| scored(0, n)));
    for entry in (0..1 << 15).step_by(97).map(|n| scored(0, n)) {
        let calls = Cell::new(0);
        let rank = list.rank(entry, |other| {
            calls.set(calls.get() + 1);
            other.cmp(&entry.handle)
        });
        assert_eq!(rank, entry.handle.0 as usize);
        assert!(calls.get() <= 15, "{} comparisons", calls.get());
    }
}
