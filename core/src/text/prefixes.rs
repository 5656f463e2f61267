//! Finding the prefixes of a name among many.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::rc::Rc;

/// Those of `all` that `key` starts with, longest first, found without visiting the rest.
///
/// Whatever sorts between a key and a prefix of it has that prefix too. So the key's nearest predecessor either is a
/// prefix, or shows how long one can be.
pub fn prefixes_of<'a, T>(
    all: &'a BTreeMap<Rc<[u8]>, T>,
    key: &'a [u8],
) -> impl Iterator<Item = (&'a Rc<[u8]>, &'a T)> {
    let mut bound = Bound::Included(key);
    std::iter::from_fn(move || {
        loop {
            let (nearest, value) = all.range::<[u8], _>((Bound::Unbounded, bound)).next_back()?;
            let shared = nearest.iter().zip(key).take_while(|(left, right)| left == right).count();
            if shared == nearest.len() {
                bound = Bound::Excluded(&key[..shared]);
                return Some((nearest, value));
            }
            bound = Bound::Included(&key[..shared]);
        }
    })
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    fn word(rng: &mut Rng) -> Rc<[u8]> {
        (0..rng.usize(..6)).map(|_| rng.u8(b'a'..=b'c')).collect()
    }

    #[test]
    fn the_search_finds_what_trying_every_prefix_finds() {
        let mut rng = Rng::with_seed(1);
        for size in 0..200 {
            let all: BTreeMap<_, _> = (0..size).map(|_| (word(&mut rng), ())).collect();
            for key in (0..50).map(|_| word(&mut rng)) {
                let expected = all.iter().rev().filter(|(prefix, _)| key.starts_with(prefix));
                assert!(prefixes_of(&all, &key).eq(expected), "{key:?} in {all:?}");
            }
        }
    }
}
