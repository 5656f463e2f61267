//! Broadcasting: who listens to each prefix, and the keys under it that have changed in this turn of the loop.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::rc::Rc;

use tenon_core::text::prefixes_of;

use super::tracker::Serial;

pub(super) type Prefix = Rc<[u8]>;

/// Keys, each with the tracker that made all its changes, if one did.
pub(super) type Changes = BTreeMap<Box<[u8]>, Option<Serial>>;

#[derive(Default)]
pub(super) struct Prefixes {
    /// No set is empty.
    listeners: BTreeMap<Prefix, BTreeSet<Serial>>,
    unannounced: BTreeMap<Prefix, Changes>,
}

impl Prefixes {
    pub(super) fn count(&self) -> usize {
        self.listeners.len()
    }

    pub(super) fn listeners(&self, prefix: &[u8]) -> impl Iterator<Item = Serial> {
        self.listeners.get(prefix).into_iter().flatten().copied()
    }

    pub(super) fn join(&mut self, prefix: Prefix, listener: Serial) {
        self.listeners.entry(prefix).or_default().insert(listener);
    }

    pub(super) fn leave(&mut self, prefix: &[u8], listener: Serial) {
        if self.listeners.get_mut(prefix).is_some_and(|all| all.remove(&listener) && all.is_empty()) {
            self.listeners.remove(prefix);
        }
    }

    /// Files a change under each prefix of its key. Returns whether it is the first that awaits an announcement.
    pub(super) fn note(&mut self, key: &[u8], writer: Option<Serial>) -> bool {
        let was_quiet = self.unannounced.is_empty();
        for (prefix, _) in prefixes_of(&self.listeners, key) {
            let changes = self.unannounced.entry(prefix.clone()).or_default();
            match changes.get_mut(key) {
                Some(earlier) => *earlier = earlier.filter(|&earlier| writer == Some(earlier)),
                None => _ = changes.insert(key.into(), writer),
            }
        }
        was_quiet && !self.unannounced.is_empty()
    }

    pub(super) fn take_changes(&mut self) -> BTreeMap<Prefix, Changes> {
        std::mem::take(&mut self.unannounced)
    }
}

/// One of a client's prefixes that starts with `new`, or that `new` starts with. Only the empty one may overlap others
/// already, so it is that one or a neighbour.
pub(super) fn overlap<'a>(own: &'a BTreeSet<Prefix>, new: &[u8]) -> Option<&'a Prefix> {
    let before = own.range::<[u8], _>((Bound::Unbounded, Bound::Excluded(new))).next_back();
    let after = own.range::<[u8], _>((Bound::Included(new), Bound::Unbounded)).next();
    [own.first(), before, after]
        .into_iter()
        .flatten()
        .find(|old| old.starts_with(new) || new.starts_with(old))
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    fn word(rng: &mut Rng) -> Prefix {
        (0..rng.usize(..6)).map(|_| rng.u8(b'a'..=b'c')).collect()
    }

    #[test]
    fn the_first_overlap_is_found() {
        let mut rng = Rng::with_seed(2);
        for round in 0..200 {
            let mut own = BTreeSet::new();
            for step in 0..30 {
                let new = word(&mut rng);
                let expected = own.iter().find(|old: &&Prefix| old.starts_with(&new) || new.starts_with(old));
                assert_eq!(overlap(&own, &new), expected);
                if expected.is_none() {
                    own.insert(new);
                } else if step == round {
                    own.insert(Prefix::default());
                }
            }
        }
    }
}
