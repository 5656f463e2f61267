//! Sets of strings.
//!
//! ```text
//! intset      integers only, in ascending order
//! listpack    a pack of the members, in the order of insertion
//! hashtable   a dictionary whose values are empty
//! ```
//!
//! A set moves down this list when it outgrows [`Limits`], and never goes back. See also [`Small`].

use either::Either;
use fastrand::Rng;

use super::small::Small;
use super::{Collection, Flat, Limits, Stage};
use crate::structure::{Dictionary, IntSet};
use crate::text::{Element, parse_integer};

/// In a flat header, marks the rest as an intset's width. Without it the header is a pack's.
const FLAT_INTEGERS: u16 = 1 << 15;

/// A set of strings. See the module's layout.
#[derive(Clone)]
pub struct Set(Encoding);

#[derive(Clone)]
enum Encoding {
    Integers(IntSet),
    Pack(Small),
    Table(Box<Dictionary>),
}

impl Default for Set {
    fn default() -> Self {
        Self(Encoding::Integers(IntSet::default()))
    }
}

impl Set {
    /// An empty set in the smallest encoding that could take this many members. A table is allocated for
    /// all of them.
    pub fn with_capacity(members: usize, limits: &Limits) -> Self {
        if members <= limits.set_max_intset_entries {
            Self::default()
        } else if members <= limits.set_max_listpack_entries {
            Self(Encoding::Pack(Small::default()))
        } else {
            Self(Encoding::Table(Box::new(Dictionary::with_capacity(limits.seed, members))))
        }
    }

    /// Whether `member` is in the set.
    #[inline]
    pub fn contains(&self, member: &[u8]) -> bool {
        self.contains_element(Element::Bytes(member))
    }

    /// Like [`contains`](Self::contains), for a member of another collection.
    #[inline]
    pub fn contains_element(&self, member: Element<'_>) -> bool {
        match &self.0 {
            Encoding::Integers(integers) => member.integer().is_some_and(|number| integers.contains(number)),
            Encoding::Pack(pack) => pack.find(&member.text(), 1).is_some(),
            Encoding::Table(table) => table.get(&member.text()).is_some(),
        }
    }

    /// Adds a member, and says whether it is new.
    #[inline]
    pub fn insert(&mut self, member: &[u8], limits: &Limits) -> bool {
        match &mut self.0 {
            Encoding::Table(table) => {
                let hash = table.hash(member);
                if table.find(hash, member).is_some() {
                    return false;
                }
                table.add(hash, member, &[]);
            }
            Encoding::Pack(pack) if pack.find(member, 1).is_some() => return false,
            Encoding::Pack(pack) => {
                if !push(pack, member, limits) {
                    self.insert_as_table(member, limits);
                }
            }
            Encoding::Integers(integers) => match parse_integer(member) {
                Some(number) if integers.len() < limits.set_max_intset_entries => {
                    return integers.insert(number);
                }
                Some(number) if integers.contains(number) => return false,
                Some(_) if !integers.is_empty() => self.insert_as_table(member, limits),
                _ => self.insert_as_text(member, limits),
            },
        }
        true
    }

    /// Adds a member that is known to be absent, if this is a pack with room for it. Says whether it did.
    #[inline]
    pub(crate) fn append(&mut self, member: &[u8], limits: &Limits) -> bool {
        match &mut self.0 {
            Encoding::Pack(pack) => push(pack, member, limits),
            _ => false,
        }
    }

    /// Adds a new member that the intset cannot take.
    fn insert_as_text(&mut self, member: &[u8], limits: &Limits) {
        // Taking over the buffer lets a new set start without an allocation.
        let buffer = if self.is_empty() { std::mem::take(self).into_buffer() } else { Vec::new() };
        let mut pack = Small::new(buffer);
        if self.iter().chain([Element::Bytes(member)]).all(|member| push(&mut pack, &member.text(), limits)) {
            self.0 = Encoding::Pack(pack);
        } else {
            self.insert_as_table(member, limits);
        }
    }

    #[cold]
    fn insert_as_table(&mut self, member: &[u8], limits: &Limits) {
        let mut table = Dictionary::with_capacity(limits.seed, self.len() + 1);
        for member in self.iter().chain([Element::Bytes(member)]).map(Element::text) {
            table.add(table.hash(&member), &member, &[]);
        }
        self.0 = Encoding::Table(Box::new(table));
    }

    /// Removes a member, and says whether it was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            Encoding::Integers(integers) => {
                parse_integer(member).is_some_and(|number| integers.remove(number))
            }
            Encoding::Pack(pack) => {
                let Some(offset) = pack.find(member, 1) else { return false };
                pack.remove(offset, 1);
                true
            }
            Encoding::Table(table) => table.remove(member),
        }
    }

    pub(super) fn table_mut(&mut self) -> Option<&mut Dictionary> {
        if let Encoding::Table(table) = &mut self.0 { Some(table) } else { None }
    }

    /// Removes every member, and returns how many there were.
    pub(crate) fn clear(&mut self) -> usize {
        let len = self.len();
        match &mut self.0 {
            Encoding::Table(table) => table.clear(),
            _ => *self = Self::default(),
        }
        len
    }

    /// Every member.
    pub fn iter(&self) -> impl Iterator<Item = Element<'_>> {
        match &self.0 {
            Encoding::Integers(integers) => Either::Left(integers.iter().map(Element::Integer)),
            Encoding::Pack(pack) => Either::Right(Either::Left(pack.iter().map(Element::Bytes))),
            Encoding::Table(table) => {
                Either::Right(Either::Right(table.iter().map(|(member, _)| Element::Bytes(member))))
            }
        }
    }

    /// One step of a scan, which returns the next cursor. A small set is visited whole.
    pub fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(Element<'a>)) -> u64 {
        if let Encoding::Table(table) = &self.0 {
            return table.scan(cursor, |member, _| visit(Element::Bytes(member)));
        }
        self.iter().for_each(visit);
        0
    }

    /// Picks a member, each with the same chance.
    pub fn random(&self, rng: &mut Rng) -> Option<Element<'_>> {
        Some(match &self.0 {
            Encoding::Integers(integers) => Element::Integer(integers.get(rng.choice(0..integers.len())?)),
            Encoding::Pack(pack) => Element::Bytes(pack.iter().nth(rng.choice(0..pack.len())?)?),
            Encoding::Table(table) => Element::Bytes(table.pair(table.random(rng)?).0),
        })
    }

    /// Removes a member picked as by [`random`](Self::random), once `take` has seen it.
    pub fn pop<T>(&mut self, rng: &mut Rng, take: impl FnOnce(Element<'_>) -> T) -> Option<T> {
        let taken;
        match &mut self.0 {
            Encoding::Integers(integers) => {
                let index = rng.choice(0..integers.len())?;
                taken = take(Element::Integer(integers.get(index)));
                integers.remove_at(index);
            }
            Encoding::Pack(pack) => {
                let offset = pack.skip(0, rng.choice(0..pack.len())?);
                taken = take(Element::Bytes(pack.read(offset).0));
                pack.remove(offset, 1);
            }
            Encoding::Table(table) => {
                let handle = table.random(rng)?;
                taken = take(Element::Bytes(table.pair(handle).0));
                table.remove_at(handle);
            }
        }
        Some(taken)
    }
}

/// Adds a member to a pack that has room for it. Says whether it did.
#[inline]
fn push(pack: &mut Small, member: &[u8], limits: &Limits) -> bool {
    let fits =
        pack.len() < limits.set_max_listpack_entries && pack.admit(&[member], limits.set_max_listpack_value);
    if fits {
        pack.push(member);
    }
    fits
}

impl Collection for Set {
    #[inline]
    fn len(&self) -> usize {
        match &self.0 {
            Encoding::Integers(integers) => integers.len(),
            Encoding::Pack(pack) => pack.len(),
            Encoding::Table(table) => table.len(),
        }
    }

    fn is_stretched(&self) -> bool {
        matches!(&self.0, Encoding::Pack(pack) if pack.is_stretched())
    }

    fn encoding(&self) -> &'static str {
        match &self.0 {
            Encoding::Integers(_) => "intset",
            Encoding::Pack(_) if !self.is_stretched() => "listpack",
            _ => "hashtable",
        }
    }

    #[inline]
    fn heap_size(&self) -> usize {
        match &self.0 {
            Encoding::Integers(integers) => integers.heap_size(),
            Encoding::Pack(pack) => pack.heap_size(),
            Encoding::Table(table) => size_of::<Dictionary>() + table.heap_size(),
        }
    }

    #[inline]
    fn flat(&self) -> Option<Flat<'_>> {
        match &self.0 {
            Encoding::Integers(integers) => {
                Flat::if_small(FLAT_INTEGERS | integers.width() as u16, integers.as_bytes())
            }
            Encoding::Pack(pack) => pack.flat(),
            Encoding::Table(_) => None,
        }
    }

    #[inline]
    fn from_flat(flat: Flat<'_>, buffer: Vec<u8>) -> Self {
        Self(match flat.header.checked_sub(FLAT_INTEGERS) {
            Some(width) => Encoding::Integers(IntSet::from_bytes(flat.bytes, width.into(), buffer)),
            None => Encoding::Pack(Small::from_flat(flat, buffer)),
        })
    }

    #[inline]
    fn into_buffer(self) -> Vec<u8> {
        match self.0 {
            Encoding::Integers(integers) => integers.into_buffer(),
            Encoding::Pack(pack) => pack.into_buffer(),
            Encoding::Table(_) => Vec::new(),
        }
    }

    fn compact(&mut self) -> bool {
        match &mut self.0 {
            Encoding::Integers(integers) => integers.compact(),
            Encoding::Pack(pack) => pack.compact(),
            Encoding::Table(table) => table.compact(),
        }
    }

    #[inline]
    fn prefetch(&self, hash: u64, stage: Stage) {
        match (&self.0, stage) {
            (Encoding::Table(table), Stage::Bucket) => table.prefetch_bucket(hash),
            (Encoding::Table(table), Stage::Member) => table.prefetch_pair(hash),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    const LIMITS: &Limits = &Limits::SMALL;

    /// The integers below `count`, and then `others`.
    fn numbered(count: i64, others: &[&str], limits: &Limits) -> Set {
        let mut set = Set::default();
        (0..count).for_each(|number| _ = set.insert(number.to_string().as_bytes(), limits));
        others.iter().for_each(|member| _ = set.insert(member.as_bytes(), limits));
        set
    }

    #[test]
    fn a_set_matches_an_ordered_set() {
        for seed in 0..100 {
            let (mut rng, mut set, mut model) = (Rng::with_seed(seed), Set::default(), BTreeSet::new());
            let members = rng.i64(1..25);
            for _ in 0..200 {
                let padding = if rng.u8(..100) == 0 { rng.usize(..36) } else { 0 };
                let member = format!("{:0padding$}", rng.i64(-members..members).pow(7)).into_bytes();
                assert_eq!(set.contains(&member), model.contains(&member), "seed {seed}");
                match rng.u8(..8) {
                    0 => match set.pop(&mut rng, |member| member.text().to_vec()) {
                        Some(popped) => assert!(model.remove(&popped), "seed {seed}"),
                        None => assert!(model.is_empty(), "seed {seed}"),
                    },
                    1 | 2 => assert_eq!(set.remove(&member), model.remove(&member), "seed {seed}"),
                    _ => assert_eq!(set.insert(&member, LIMITS), model.insert(member), "seed {seed}"),
                }
                if let Some(flat) = set.flat() {
                    set = Set::from_flat(flat, Vec::new());
                }
                let mut members: Vec<_> = set.iter().collect();
                members.sort_unstable();
                assert!(
                    members.into_iter().eq(model.iter().map(|member| Element::new(member))),
                    "seed {seed}"
                );
                assert_eq!(set.len(), model.len(), "seed {seed}");
            }
        }
    }

    #[test]
    fn a_set_changes_encoding_just_past_its_limits() {
        let (longest, too_long) = ("x".repeat(32), "x".repeat(33));
        for (integers, others, encoding) in [
            (24, &["0"][..], "intset"),
            (25, &[], "hashtable"),
            (15, &["a", "a"], "listpack"),
            (16, &["a"], "hashtable"),
            (15, &["a", "b"], "hashtable"),
            (1, &["01"], "listpack"),
            (0, &[&*longest], "listpack"),
            (0, &[&*too_long], "hashtable"),
            (0, &["a", &*too_long], "hashtable"),
        ] {
            assert_eq!(numbered(integers, others, LIMITS).encoding(), encoding, "{integers} {others:?}");
        }
        assert_eq!(numbered(2, &[], &Limits { set_max_intset_entries: 0, ..*LIMITS }).encoding(), "listpack");
        let one_byte = Limits { set_max_listpack_value: 1, ..*LIMITS };
        assert_eq!(
            [10, 11].map(|count| numbered(count, &["a"], &one_byte).encoding()),
            ["listpack", "hashtable"]
        );
    }

    #[test]
    fn a_scan_visits_every_member_once() {
        for count in [10, 200] {
            let (set, mut seen) = (numbered(count, &[], LIMITS), Vec::new());
            let mut step = |cursor| set.scan(cursor, |member| seen.extend(member.integer()));
            let mut cursor = step(0);
            while cursor != 0 {
                cursor = step(cursor);
            }
            seen.sort_unstable();
            assert!(seen.into_iter().eq(0..count));
        }
    }

    #[test]
    fn picks_and_pops_are_fair() {
        let mut rng = Rng::with_seed(1);
        for (intset, listpack) in [(10, 10), (0, 10), (0, 0)] {
            let limits =
                Limits { set_max_intset_entries: intset, set_max_listpack_entries: listpack, ..*LIMITS };
            let (set, mut tally) = (numbered(10, &[], &limits), [[0; 10]; 2]);
            let index = |member: Element<'_>| member.integer().unwrap() as usize;
            for _ in 0..10_000 {
                tally[0][set.random(&mut rng).map(index).unwrap()] += 1;
                tally[1][set.clone().pop(&mut rng, index).unwrap()] += 1;
            }
            assert!(tally.as_flattened().iter().all(|picks| (850..1150).contains(picks)), "{tally:?}");
        }
    }

    #[test]
    fn a_set_is_five_words() {
        assert_eq!(size_of::<Set>(), 5 * size_of::<usize>());
    }
}
