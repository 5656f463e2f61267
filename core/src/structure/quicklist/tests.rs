use fastrand::Rng;

use super::*;
use crate::structure::listpack::tests::{Model, any_end, any_value, owned};

fn contents(list: &Quicklist, end: End, skip: usize) -> Vec<Vec<u8>> {
    let mut values = Vec::new();
    let _ = list.walk::<()>(end, skip, |mut elements| {
        values.extend(std::iter::from_fn(|| elements.next_at(end)).map(owned));
        ControlFlow::Continue(())
    });
    values
}

fn change(rng: &mut Rng, list: &mut Quicklist, model: &mut Model, packing: Packing) {
    let (end, value, len) = (any_end(rng), any_value(rng), list.len());
    match rng.u8(..40) {
        0..4 => {
            let (count, mut popped) = (rng.usize(..6), Vec::new());
            assert_eq!(list.pop(end, count, packing, |element| popped.push(owned(element))), popped.len());
            assert_eq!(popped, model.pop(end, count));
        }
        4 => {
            let count = rng.usize(..=len.min(20));
            list.discard(end, count, packing);
            model.pop(end, count);
        }
        5 | 6 => {
            let limit = if rng.u8(..4) == 0 { usize::MAX } else { rng.usize(..5) };
            assert_eq!(
                list.remove_equal(end, &value, limit, packing),
                model.remove_equal(end, &value, limit)
            );
        }
        7..18 if len > 0 => {
            let (index, replace) = (rng.usize(..len), rng.bool());
            list.put(index, replace, &value, packing);
            model.0.drain(index..index + usize::from(replace));
            model.0.insert(index, value);
        }
        18 => *list = list.clone(),
        _ => {
            list.push(end, &value, packing);
            model.push(end, &value);
        }
    }
}

fn check_contents(rng: &mut Rng, list: &Quicklist, model: &Model) {
    assert_eq!(list.len(), model.0.len());
    assert_eq!(list.node_bytes, list.nodes.iter().map(Node::heap_size).sum::<usize>());
    let skip = rng.usize(..=list.len());
    assert!(contents(list, End::Front, skip).iter().eq(model.0.iter().skip(skip)));
    let skip = list.len() - skip;
    assert!(contents(list, End::Back, skip).iter().eq(model.0.iter().rev().skip(skip)));
}

fn check_nodes(list: &Quicklist, packing: Packing) {
    for (at, node) in list.nodes.iter().enumerate() {
        assert!(node.len() == 1 || node.len() > 1 && packing.fits(node.size(), node.len()));
        let interior = (1..=at.min(list.nodes.len() - 1 - at)).contains(&packing.depth);
        match node {
            Node::Plain { incompressible, .. } => assert!(*incompressible || !interior, "node {at} is plain"),
            Node::Compressed { .. } => assert!(interior, "node {at} is compressed"),
            Node::Shared(_) => {}
        }
    }
}

#[test]
fn behaves_like_a_deque_and_keeps_its_shape() {
    for (seed, fill) in (0..24).zip([0, 2, 3, 7, 40, -1].into_iter().cycle()) {
        let (mut rng, mut list, mut model) = (Rng::with_seed(seed), Quicklist::default(), Model::default());
        let packing = Packing::new(fill, seed as usize / 6);
        for _ in 0..600 {
            change(&mut rng, &mut list, &mut model, packing);
            check_contents(&mut rng, &list, &model);
            check_nodes(&list, packing);
        }
    }
}

#[test]
fn the_packing_may_change_at_any_time() {
    for seed in 0..10 {
        let (mut rng, mut list, mut model) = (Rng::with_seed(seed), Quicklist::default(), Model::default());
        for _ in 0..600 {
            let packing = Packing::new(rng.i64(-1..8), [0, 1, 1, 2, usize::MAX][rng.usize(..5)]);
            change(&mut rng, &mut list, &mut model, packing);
            check_contents(&mut rng, &list, &model);
        }
    }
}

fn filled(len: usize, packing: Packing, value: impl Fn(usize) -> String) -> Quicklist {
    let mut list = Quicklist::default();
    (0..len).for_each(|index| list.push(End::Back, value(index).as_bytes(), packing));
    list
}

#[test]
fn removals_leave_no_string_of_small_nodes() {
    let packing = Packing::new(10, 1);
    let mut list = filled(1000, packing, |index| if index % 10 == 0 { "keep" } else { "drop" }.into());
    assert_eq!(list.remove_equal(End::Back, b"drop", usize::MAX, packing), 900);
    assert_eq!(list.nodes.len(), 10);
}

#[test]
fn insertions_leave_nodes_half_full() {
    let (packing, mut rng) = (Packing::new(10, 0), Rng::with_seed(1));
    let mut list = filled(10, packing, |index| index.to_string());
    (0..990).for_each(|_| list.put(rng.usize(..list.len()), false, b"x", packing));
    assert!(list.nodes.len() <= 200, "{} nodes", list.nodes.len());
}

#[test]
fn memory_is_close_to_the_entries_and_far_less_when_compressed() {
    let heap_size =
        |depth| filled(50_000, Packing::new(-2, depth), |n| format!("element:{n:08}")).heap_size();
    assert!((900_000..930_000).contains(&heap_size(0)), "{}", heap_size(0));
    assert!(heap_size(1) < 300_000, "{}", heap_size(1));
}

#[test]
fn a_queue_reuses_the_nodes_that_it_empties() {
    let packing = Packing::new(-2, 0);
    let mut list = filled(2000, packing, |_| "sixteen bytes...".into());
    let mut sizes = Vec::new();
    for _ in 0..5000 {
        list.push(End::Back, b"sixteen bytes...", packing);
        list.pop(End::Front, 1, packing, |_| ());
        sizes.push(list.heap_size());
    }
    assert!(sizes[1000..].iter().all(|size| *size == sizes[1000]));
}
