//! The heaviest of any number of keys, in bounded memory.
//!
//! When the table is full its lighter half goes. A key that comes later may have been among those, so it
//! competes as if it had the weight of the heaviest that went. No key with a large share of all the weight
//! stays out, and one that is there from the start has its exact weight.

use std::cmp::Reverse;
use std::collections::HashMap;

const CAPACITY: usize = 2048;
/// A key is known by this many of its first bytes.
const MAX_NAME_LEN: usize = 1024;

struct Weight {
    /// What it has gained since it came in.
    seen: u64,
    /// The most that it can have had before.
    missed: u64,
}

#[derive(Default)]
pub(super) struct Ranking {
    keys: HashMap<Box<[u8]>, Weight>,
    heaviest_dropped: u64,
    /// The weight of all keys.
    pub(super) total: u64,
}

impl Ranking {
    pub(super) fn add(&mut self, key: &[u8], weight: u64) {
        let key = &key[..key.len().min(MAX_NAME_LEN)];
        self.total += weight;
        if let Some(known) = self.keys.get_mut(key) {
            known.seen += weight;
            return;
        }
        if self.keys.len() == CAPACITY {
            let mut bounds: Vec<_> = self.keys.values().map(|weight| weight.seen + weight.missed).collect();
            let median = *bounds.select_nth_unstable(CAPACITY / 2).1;
            self.keys.retain(|_, weight| weight.seen + weight.missed > median);
            self.heaviest_dropped = median;
        }
        self.keys.insert(key.into(), Weight { seen: weight, missed: self.heaviest_dropped });
    }

    /// The heaviest keys, heaviest first, each with the weight that it is sure to have.
    pub(super) fn top(&self, count: usize) -> Vec<(&[u8], u64)> {
        let mut keys: Vec<_> = self.keys.iter().map(|(key, weight)| (&**key, weight.seen)).collect();
        keys.sort_unstable_by_key(|&(key, weight)| (Reverse(weight), key));
        keys.truncate(count);
        keys
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_that_gets_hot_late_is_found_among_many() {
        let mut ranking = Ranking::default();
        for number in 0..100_000 {
            ranking.add(number.to_string().as_bytes(), 10);
            if number >= 50_000 && number % 100 == 0 {
                ranking.add(b"hot", 10);
            }
            assert!(ranking.keys.len() <= CAPACITY);
        }
        assert!(matches!(ranking.top(1)[..], [(b"hot", 4500..=5000)]));
    }
}
