//! Lists: one listpack while they fit in a node, and a quicklist after that.
//!
//! A list changes back only at half of the limit, so that one which hovers there is not converted each time.

use std::mem;
use std::ops::{ControlFlow, Range};

use super::{Collection, Flat, Limits, Stage};
use crate::structure::End;
use crate::structure::listpack::{Elements, Listpack};
use crate::structure::quicklist::{Packing, Quicklist};
use crate::text::Element;

/// A sequence of strings that is quick to change at both ends.
#[derive(Clone)]
pub struct List(Encoding);

#[derive(Clone)]
enum Encoding {
    Listpack(Listpack),
    Quicklist(Box<Quicklist>),
}

const _: () = assert!(size_of::<List>() <= 40);

impl List {
    /// Shows `visit` the elements from `end` inwards, leaving out the first `skip`, until it breaks.
    #[inline]
    pub fn walk<B>(
        &self,
        end: End,
        skip: usize,
        mut visit: impl FnMut(Element<'_>) -> ControlFlow<B>,
    ) -> Option<B> {
        self.walk_nodes(end, skip, |mut elements| {
            while let Some(element) = elements.next_at(end) {
                visit(element)?;
            }
            ControlFlow::Continue(())
        })
    }

    #[inline]
    fn walk_nodes<B>(
        &self,
        end: End,
        skip: usize,
        mut visit: impl FnMut(Elements<'_>) -> ControlFlow<B>,
    ) -> Option<B> {
        match &self.0 {
            Encoding::Listpack(pack) => visit(pack.elements().without(end, skip.min(pack.len()))),
            Encoding::Quicklist(list) => list.walk(end, skip, visit),
        }
        .break_value()
    }

    /// Shows `visit` the elements at `indices`, in order.
    #[inline]
    pub fn for_each(&self, indices: Range<usize>, mut visit: impl FnMut(Element<'_>)) {
        let mut left = indices.len();
        if left > 0 {
            self.walk_nodes(End::Front, indices.start, |elements| {
                let elements = elements.first(left);
                left -= elements.len();
                for element in elements {
                    visit(element);
                }
                if left == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
        }
    }

    /// The index of the first element that equals `value`.
    pub fn position(&self, value: &[u8]) -> Option<usize> {
        let (target, mut index) = (Element::new(value), 0);
        self.walk(End::Front, 0, |element| {
            index += 1;
            if element == target { ControlFlow::Break(index - 1) } else { ControlFlow::Continue(()) }
        })
    }

    /// Adds `values` at `end`, one after another. Returns how many there were.
    #[inline]
    pub fn push<'v>(
        &mut self,
        end: End,
        values: impl Iterator<Item = &'v [u8]> + Clone,
        limits: &Limits,
    ) -> usize {
        let (packing, before) = (packing(limits), self.len());
        self.grow_for(values.clone(), packing);
        match &mut self.0 {
            Encoding::Listpack(pack) => values.for_each(|value| pack.push(end, Element::new(value))),
            Encoding::Quicklist(list) => values.for_each(|value| list.push(end, value, packing)),
        }
        self.len() - before
    }

    /// Removes up to `count` elements at `end`, showing each to `visit`. Returns how many there were.
    #[inline]
    pub fn pop(&mut self, end: End, count: usize, limits: &Limits, visit: impl FnMut(Element<'_>)) -> usize {
        let packing = packing(limits);
        let popped = match &mut self.0 {
            Encoding::Listpack(pack) => pack.pop(end, count, visit),
            Encoding::Quicklist(list) => list.pop(end, count, packing, visit),
        };
        self.shrink(packing);
        popped
    }

    /// Adds `value` so that it has `index`, which is at most the length.
    pub fn insert(&mut self, index: usize, value: &[u8], limits: &Limits) {
        let packing = packing(limits);
        self.grow_for([value].into_iter(), packing);
        match &mut self.0 {
            Encoding::Listpack(pack) => pack.splice(index..index, Element::new(value)),
            Encoding::Quicklist(list) if index == list.len() => list.push(End::Back, value, packing),
            Encoding::Quicklist(list) => list.put(index, false, value, packing),
        }
    }

    /// Replaces the element at `index`. Returns whether there is one.
    pub fn set(&mut self, index: usize, value: &[u8], limits: &Limits) -> bool {
        if index >= self.len() {
            return false;
        }
        let packing = packing(limits);
        self.grow_for([value].into_iter(), packing);
        match &mut self.0 {
            Encoding::Listpack(pack) => pack.splice(index..index + 1, Element::new(value)),
            Encoding::Quicklist(list) => list.put(index, true, value, packing),
        }
        self.shrink(packing);
        true
    }

    /// Removes the first `limit` elements, counting from `end`, that equal `value`. Returns how many.
    pub fn remove(&mut self, end: End, value: &[u8], limit: usize, limits: &Limits) -> usize {
        let packing = packing(limits);
        let removed = match &mut self.0 {
            Encoding::Listpack(pack) => pack.remove_equal(end, Element::new(value), limit),
            Encoding::Quicklist(list) => list.remove_equal(end, value, limit, packing),
        };
        if removed > 0 {
            self.shrink(packing);
        }
        removed
    }

    /// Keeps only the elements at `indices`, which lie within the list. Returns how many others there were.
    pub fn trim(&mut self, indices: Range<usize>, limits: &Limits) -> usize {
        let (packing, before) = (packing(limits), self.len());
        for (end, count) in [(End::Back, before - indices.end), (End::Front, indices.start)] {
            match &mut self.0 {
                Encoding::Listpack(pack) => _ = pack.pop(end, count, |_| ()),
                Encoding::Quicklist(list) => list.discard(end, count, packing),
            }
        }
        self.shrink(packing);
        before - self.len()
    }

    /// Converts a listpack that `values` would overfill. As in Redis, they count at their plain length.
    #[inline]
    fn grow_for<'v>(&mut self, values: impl Iterator<Item = &'v [u8]>, packing: Packing) {
        let Encoding::Listpack(pack) = &mut self.0 else { return };
        let (size, len) =
            values.fold((pack.size(), pack.len()), |(size, len), value| (size + value.len(), len + 1));
        if !packing.fits(size, len) {
            self.0 = Encoding::Quicklist(Box::new(Quicklist::from_listpack(mem::take(pack), packing)));
        }
    }

    pub(super) fn quicklist_mut(&mut self) -> Option<&mut Quicklist> {
        if let Encoding::Quicklist(list) = &mut self.0 { Some(list) } else { None }
    }

    /// Makes it a quicklist, however small it is.
    pub(crate) fn expand(&mut self, limits: &Limits) {
        if let Encoding::Listpack(pack) = &mut self.0 {
            self.0 =
                Encoding::Quicklist(Box::new(Quicklist::from_listpack(mem::take(pack), packing(limits))));
        }
    }

    /// Gives back what a list that has lost elements no longer needs.
    #[inline(always)]
    fn shrink(&mut self, packing: Packing) {
        if let Encoding::Quicklist(list) = &mut self.0
            && let Some(pack) = list.take_if_small(packing)
        {
            self.0 = Encoding::Listpack(pack);
        }
        if let Encoding::Listpack(pack) = &mut self.0
            && pack.heap_size() > 4 * pack.size().max(Flat::MAX_BYTES)
        {
            pack.shrink();
        }
    }
}

#[inline]
fn packing(limits: &Limits) -> Packing {
    Packing::new(limits.list_max_listpack_size, limits.list_compress_depth)
}

impl Default for List {
    fn default() -> Self {
        Self(Encoding::Listpack(Listpack::default()))
    }
}

impl Collection for List {
    #[inline]
    fn len(&self) -> usize {
        match &self.0 {
            Encoding::Listpack(pack) => pack.len(),
            Encoding::Quicklist(list) => list.len(),
        }
    }

    fn encoding(&self) -> &'static str {
        match self.0 {
            Encoding::Listpack(_) => "listpack",
            Encoding::Quicklist(_) => "quicklist",
        }
    }

    #[inline]
    fn heap_size(&self) -> usize {
        match &self.0 {
            Encoding::Listpack(pack) => pack.heap_size(),
            Encoding::Quicklist(list) => size_of::<Quicklist>() + list.heap_size(),
        }
    }

    #[inline]
    fn flat(&self) -> Option<Flat<'_>> {
        let Encoding::Listpack(pack) = &self.0 else { return None };
        Flat::if_small(pack.len() as u16, pack.entries())
    }

    #[inline]
    fn from_flat(flat: Flat<'_>, buffer: Vec<u8>) -> Self {
        Self(Encoding::Listpack(Listpack::copy_into(buffer, Elements::new(flat.bytes, flat.header.into()))))
    }

    #[inline]
    fn into_buffer(self) -> Vec<u8> {
        match self.0 {
            Encoding::Listpack(pack) => pack.into_buffer(),
            Encoding::Quicklist(_) => Vec::new(),
        }
    }

    /// No command names a list's element by its hash, so there is nothing to load.
    fn compact(&mut self) -> bool {
        // A quicklist shrinks and merges its nodes as they change.
        let Encoding::Listpack(pack) = &mut self.0 else { return false };
        let size = pack.heap_size();
        pack.shrink();
        pack.heap_size() < size
    }

    fn prefetch(&self, _hash: u64, _stage: Stage) {}
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::structure::listpack::tests::{Model, any_end, any_value, owned};

    fn change(rng: &mut Rng, list: &mut List, model: &mut Model, limits: &Limits) {
        let (end, value, index) = (any_end(rng), any_value(rng), rng.usize(..=list.len()));
        match rng.u8(..12) {
            0..3 => {
                let values: Vec<_> = (0..rng.usize(1..6)).map(|_| any_value(rng)).collect();
                assert_eq!(list.push(end, values.iter().map(Vec::as_slice), limits), values.len());
                values.iter().for_each(|value| model.push(end, value));
            }
            3..6 => {
                let (count, mut popped) = (rng.usize(..5), Vec::new());
                assert_eq!(list.pop(end, count, limits, |element| popped.push(owned(element))), popped.len());
                assert_eq!(popped, model.pop(end, count));
            }
            6 | 7 => {
                list.insert(index, &value, limits);
                model.0.insert(index, value);
            }
            8 | 9 => {
                let was_set = list.set(index, &value, limits);
                assert_eq!(was_set, model.0.get_mut(index).map(|element| *element = value).is_some());
            }
            10 => assert_eq!(list.remove(end, &value, index, limits), model.remove_equal(end, &value, index)),
            _ => {
                let kept = index / 4..list.len() - rng.usize(..=index / 4);
                assert_eq!(list.trim(kept.clone(), limits), model.0.len() - kept.len());
                model.0 = model.0.drain(kept).collect();
            }
        }
    }

    #[test]
    fn behaves_like_a_deque_through_every_conversion() {
        for (seed, fill) in (0..30).zip([1, 8, -1].into_iter().cycle()) {
            let limits = Limits { list_max_listpack_size: fill, ..Limits::SMALL };
            let (mut rng, mut list, mut model) = (Rng::with_seed(seed), List::default(), Model::default());
            for _ in 0..400 {
                change(&mut rng, &mut list, &mut model, &limits);
                if let Some(flat) = list.flat() {
                    list = List::from_flat(flat, list.clone().into_buffer());
                }
                let (start, mut seen) = (rng.usize(..=list.len() / 4), Vec::new());
                let indices = start..list.len() - start;
                list.for_each(indices.clone(), |element| seen.push(owned(element)));
                assert!(seen.iter().eq(model.0.range(indices)), "seed {seed}");
                let value = any_value(&mut rng);
                assert_eq!(list.position(&value), model.0.iter().position(|element| *element == value));
            }
        }
    }

    /// The lengths at which a list of 100-byte values becomes a quicklist, and then a listpack again.
    fn conversions(fill: i64) -> (usize, usize) {
        let (limits, mut list) = (Limits { list_max_listpack_size: fill, ..Limits::SMALL }, List::default());
        while list.encoding() == "listpack" {
            list.push(End::Back, [&[b'x'; 100][..]].into_iter(), &limits);
        }
        let grown = list.len();
        while list.encoding() == "quicklist" {
            list.pop(End::Back, 1, &limits, |_| ());
        }
        (grown, list.len())
    }

    #[test]
    fn converts_past_the_limit_and_back_at_half_of_it() {
        assert_eq!(conversions(8), (9, 4));
        assert_eq!(conversions(0), (2, 0));
        assert_eq!(conversions(128), (80, 64));
        assert_eq!(conversions(-1), (40, 19));
        assert_eq!(conversions(-2), (80, 39));
        assert_eq!(conversions(i64::MIN), conversions(-5));
    }

    #[test]
    fn replacing_a_huge_element_frees_its_memory() {
        let mut list = List::default();
        list.push(End::Back, [&[0; 100_000][..]].into_iter(), &Limits::SMALL);
        assert!(list.set(0, b"small", &Limits::SMALL));
        assert!(list.heap_size() < 100, "{}", list.heap_size());
    }
}
