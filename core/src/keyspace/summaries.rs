//! Sums and minima over all the databases, at a cost that does not grow with their number.
//!
//! ```text
//! nodes:  [ unused | root | 2 3 | 4 5 6 7 | ... | a leaf for each database ]     node n joins 2n and 2n + 1
//! ```
//!
//! Commands change only the selected database, and pay nothing here: its leaf may be out of date, and is brought up to
//! date when another is selected or the tree is read. Code that changes any other database calls
//! [`summarise`](Keyspace::summarise).

use super::database::Database;
use super::{DatabaseStats, Footprint, Keyspace};
use crate::object::Features;
use crate::time::Millis;

/// The figures of one database, or of several together.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Summary {
    pub(super) keys: usize,
    pub(super) volatile: usize,
    pub(super) footprint: Footprint,
    pub(super) objects_size: usize,
    /// The first time in the indexes of deadlines, or `Millis::MAX`.
    pub(super) earliest: Millis,
    /// The same for keys alone, but for databases in which none has a deadline any more.
    pub(super) soonest: Millis,
    /// The first time in the index of streams with tokens.
    pub(super) tokens_due: Millis,
    pub(super) least_fill: u16,
    pub(super) features: Features,
    pub(super) has_pages: bool,
    /// Whether it has places for values on the heap, vacant or not.
    pub(super) has_pool: bool,
    pub(super) is_resizing: bool,
    pub(super) is_draining: bool,
}

impl Summary {
    const EMPTY: Self = Self {
        keys: 0,
        volatile: 0,
        footprint: Footprint { used: 0, slack: 0, coming: 0 },
        objects_size: 0,
        earliest: Millis::MAX,
        soonest: Millis::MAX,
        tokens_due: Millis::MAX,
        least_fill: u16::MAX,
        features: Features::empty(),
        has_pages: false,
        has_pool: false,
        is_resizing: false,
        is_draining: false,
    };

    fn of(db: &Database) -> Self {
        let earliest = db.deadlines.earliest().unwrap_or(Millis::MAX);
        Self {
            keys: db.table.len(),
            volatile: db.volatile,
            footprint: Footprint::of(db),
            objects_size: db.objects_size,
            earliest: earliest.min(db.field_deadlines.earliest().unwrap_or(Millis::MAX)),
            soonest: if db.volatile > 0 { earliest } else { Millis::MAX },
            tokens_due: db.token_deadlines.earliest().unwrap_or(Millis::MAX),
            least_fill: db.least_fill,
            features: db.features.in_use(),
            has_pages: db.table.slab().reserved() > 0,
            has_pool: db.objects.end() > 0,
            is_resizing: db.table.is_resizing(),
            is_draining: db.table.slab().is_draining(),
        }
    }

    fn join(&self, other: &Self) -> Self {
        Self {
            keys: self.keys + other.keys,
            volatile: self.volatile + other.volatile,
            footprint: Footprint {
                used: self.footprint.used + other.footprint.used,
                slack: self.footprint.slack + other.footprint.slack,
                coming: self.footprint.coming + other.footprint.coming,
            },
            objects_size: self.objects_size + other.objects_size,
            earliest: self.earliest.min(other.earliest),
            soonest: self.soonest.min(other.soonest),
            tokens_due: self.tokens_due.min(other.tokens_due),
            least_fill: self.least_fill.min(other.least_fill),
            features: self.features | other.features,
            has_pages: self.has_pages | other.has_pages,
            has_pool: self.has_pool | other.has_pool,
            is_resizing: self.is_resizing | other.is_resizing,
            is_draining: self.is_draining | other.is_draining,
        }
    }
}

pub(super) struct Summaries {
    nodes: Vec<Summary>,
}

impl Summaries {
    pub(super) fn new(databases: usize) -> Self {
        Self { nodes: vec![Summary::EMPTY; 2 * databases.next_power_of_two()] }
    }

    #[inline]
    pub(super) fn total(&self) -> &Summary {
        &self.nodes[1]
    }

    /// The first database that passes a `test`, which a join must pass exactly if one of its parts does.
    pub(super) fn find(&self, test: impl Fn(&Summary) -> bool) -> Option<usize> {
        test(self.total()).then(|| self.descend(1, |left| test(left)))
    }

    /// The database that has item number `rank`, if each has `count` items and they are numbered through.
    pub(super) fn find_by_rank(&self, mut rank: usize, count: impl Fn(&Summary) -> usize) -> usize {
        self.descend(1, |left| {
            let is_left = rank < count(left);
            if !is_left {
                rank -= count(left);
            }
            is_left
        })
    }

    /// The first database after `index` that passes a `test`, which is as for [`find`](Self::find).
    pub(super) fn find_after(&self, index: usize, test: impl Fn(&Summary) -> bool) -> Option<usize> {
        let mut node = self.first_leaf() + index;
        while node % 2 == 1 || !test(&self.nodes[node + 1]) {
            node /= 2;
            if node <= 1 {
                return None;
            }
        }
        Some(self.descend(node + 1, test))
    }

    fn descend(&self, mut node: usize, mut goes_left: impl FnMut(&Summary) -> bool) -> usize {
        while node < self.first_leaf() {
            node = 2 * node + usize::from(!goes_left(&self.nodes[2 * node]));
        }
        node - self.first_leaf()
    }

    fn set(&mut self, index: usize, summary: Summary) {
        let mut node = self.first_leaf() + index;
        if self.nodes[node] == summary {
            return;
        }
        self.nodes[node] = summary;
        while node > 1 {
            node /= 2;
            self.nodes[node] = self.nodes[2 * node].join(&self.nodes[2 * node + 1]);
        }
    }

    #[inline]
    fn first_leaf(&self) -> usize {
        self.nodes.len() / 2
    }
}

impl Keyspace {
    /// Brings one database's leaf up to date.
    #[inline(never)]
    pub(super) fn summarise(&mut self, index: usize) {
        self.summaries.set(index, Summary::of(&self.databases[index]));
    }

    /// The tree, up to date.
    pub(super) fn summaries(&mut self) -> &Summaries {
        self.summarise(self.selected);
        &self.summaries
    }

    /// The sum of a `figure` over all the databases, given its present value in the selected one.
    #[inline]
    pub(super) fn total(&self, figure: impl Fn(&Summary) -> usize, in_selected: usize) -> usize {
        let leaf = &self.summaries.nodes[self.summaries.first_leaf() + self.selected];
        figure(self.summaries.total()) - figure(leaf) + in_selected
    }

    /// The databases that have or had keys, in order. Some may be empty.
    pub(super) fn databases_in_use(&self) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(0), |&index| self.next_in_use(index))
    }

    /// The next of those after `index`.
    pub(super) fn next_in_use(&self, index: usize) -> Option<usize> {
        let selected = Some(self.selected).filter(|&selected| selected > index);
        self.summaries.find_after(index, |summary| summary.has_pages).into_iter().chain(selected).min()
    }

    /// The numbers and figures of the databases that hold any memory, in order. Some may have no keys.
    pub fn stats_of_databases_in_use(&self) -> impl Iterator<Item = (usize, DatabaseStats)> {
        self.databases_in_use().map(|index| (index, self.databases[index].stats(self.now)))
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::keyspace::admin::{Compact, Dispatch, Evict, EvictionPolicy, Expire, Victim};
    use crate::keyspace::{Key, Ttl};
    use crate::object::Limits;

    fn change_something(keyspace: &mut Keyspace, rng: &mut Rng) {
        let (name, count) = ([rng.u8(..)], keyspace.databases.len());
        let (key, other) = (Key::new(&name), rng.usize(..count));
        let ttl = if rng.bool() { Ttl::Clear } else { Ttl::Until(keyspace.now + rng.i64(1..400)) };
        let first = [Victim::Soonest, Victim::Any, Victim::Stalest][rng.usize(..3)];
        match rng.u8(..100) {
            0 => keyspace.flush(false),
            1..3 => keyspace.swap_databases(other, rng.usize(..count)),
            3..10 => keyspace.select(other),
            10..15 => _ = keyspace.evict(EvictionPolicy { first, volatile: rng.bool() }, 5, rng),
            15..20 => keyspace.expiry_step(),
            20..25 => _ = keyspace.remove(key),
            25..27 => _ = keyspace.compact(4),
            27..29 => _ = keyspace.resize_step(),
            29..35 if other != keyspace.selected => _ = keyspace.relocate(key, (other, key), ["from", "to"]),
            _ => keyspace.set_string(key, &vec![0; 1 << rng.u8(..15)], ttl, "set"),
        }
    }

    #[test]
    fn the_tree_agrees_with_asking_every_database() {
        for count in [1, 2, 5, 16] {
            let (mut keyspace, mut rng) = (Keyspace::new(count, Limits::SMALL), Rng::with_seed(1));
            for now in 0..5000 {
                keyspace.set_time(now);
                change_something(&mut keyspace, &mut rng);
                let leaves = Vec::from_iter(keyspace.databases.iter().map(Summary::of));
                let total = leaves.iter().fold(Summary::EMPTY, |total, leaf| total.join(leaf));
                assert_eq!(keyspace.footprint(), total.footprint);
                let has_pages = |&index: &usize| leaves[index].has_pages;
                assert!(keyspace.databases_in_use().filter(has_pages).eq((0..count).filter(has_pages)));
                if rng.u8(..4) > 0 {
                    continue;
                }
                let tree = keyspace.summaries();
                assert_eq!(*tree.total(), total);
                let is_earliest = |summary: &Summary| summary.earliest == total.earliest;
                assert_eq!(tree.find(is_earliest), leaves.iter().position(is_earliest));
                let owners = (0..count).flat_map(|index| std::iter::repeat_n(index, leaves[index].keys));
                assert!((0..total.keys).map(|rank| tree.find_by_rank(rank, |it| it.keys)).eq(owners));
            }
        }
    }
}
