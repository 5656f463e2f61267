//! Hashes: maps from fields to values.
//!
//! ```text
//! listpack    a pack of [ field | value | field | value | ... ], in the order of insertion
//! hashtable   a dictionary
//! ```
//!
//! Each has a form for fields with [`deadlines`], which a hash takes with the first and then keeps.
//!
//! A hash becomes a table when it outgrows [`Limits`], and never goes back. See also [`Small`].

mod deadlines;

use std::iter;

use either::Either;
use fastrand::Rng;

use super::small::Small;
use super::{Collection, Features, Field, Flat, Limits, Stage};
use crate::structure::{Dictionary, Timed};
use crate::time::Millis;

/// A map from fields to values. See the module's layout.
#[derive(Clone)]
pub struct Hash(Encoding);

#[derive(Clone)]
enum Encoding {
    Pack(Small),
    Table(Box<Dictionary>),
    TimedTable(Box<Timed>),
}

impl Default for Hash {
    fn default() -> Self {
        Self(Encoding::Pack(Small::default()))
    }
}

impl Hash {
    /// An empty hash in the encoding that suits this many fields. A table is allocated for all of them.
    pub fn with_capacity(fields: usize, limits: &Limits) -> Self {
        if fields <= limits.hash_max_listpack_entries {
            return Self::default();
        }
        Self(Encoding::Table(Box::new(Dictionary::with_capacity(limits.seed, fields))))
    }

    /// The value of a field, even if that has expired. See [`live`](Self::live).
    #[inline]
    pub fn get(&self, field: &[u8]) -> Option<&[u8]> {
        match &self.0 {
            Encoding::Pack(pack) if !pack.is_timed => pack.iter_from(pack.find(field, 2)?).nth(1),
            Encoding::Table(table) => table.get(field),
            _ => self.field(field).map(|field| field.value),
        }
    }

    /// Sets the value of a field, which loses any deadline, and says whether the field is new.
    #[inline]
    pub fn insert(&mut self, field: &[u8], value: &[u8], limits: &Limits) -> bool {
        let pack = match &mut self.0 {
            Encoding::Pack(pack) if !pack.is_timed => pack,
            Encoding::Table(table) => return table.insert(field, value),
            _ => return self.insert_field(Field { name: field, value, deadline: None }, limits),
        };
        let found = pack.find(field, 2);
        if !admit(pack, found, field, value, limits) {
            self.insert_as_table(field, value, limits);
        } else if let Some(offset) = found {
            let offset = pack.skip(offset, 1);
            pack.replace(offset, value);
        } else {
            pack.push(field);
            pack.push(value);
        }
        found.is_none()
    }

    /// Adds a field that is known to be absent, if this is a pack with room for it. Says whether it did.
    #[inline]
    pub(crate) fn append(&mut self, field: &[u8], value: &[u8], limits: &Limits) -> bool {
        let Encoding::Pack(pack) = &mut self.0 else { return false };
        let fits = !pack.is_timed && admit(pack, None, field, value, limits);
        if fits {
            pack.push(field);
            pack.push(value);
        }
        fits
    }

    #[cold]
    fn insert_as_table(&mut self, field: &[u8], value: &[u8], limits: &Limits) {
        let mut table = Dictionary::with_capacity(limits.seed, self.len() + 1);
        for (field, value) in self.iter().chain([(field, value)]) {
            table.insert(field, value);
        }
        self.0 = Encoding::Table(Box::new(table));
    }

    /// Removes a field, and says whether it was there.
    pub fn remove(&mut self, field: &[u8]) -> bool {
        match &mut self.0 {
            Encoding::Pack(pack) => {
                let width = width(pack);
                let Some(offset) = pack.find(field, width) else { return false };
                pack.remove(offset, width);
                true
            }
            Encoding::Table(table) => table.remove(field),
            Encoding::TimedTable(table) => table.remove(field),
        }
    }

    pub(super) fn table_mut(&mut self) -> Option<&mut Dictionary> {
        match &mut self.0 {
            Encoding::Pack(_) => None,
            Encoding::Table(table) => Some(table),
            Encoding::TimedTable(table) => Some(table.pairs_to_save()),
        }
    }

    #[inline]
    fn pack_or_table(&self) -> Either<&Small, &Dictionary> {
        match &self.0 {
            Encoding::Pack(pack) => Either::Left(pack),
            Encoding::Table(table) => Either::Right(table),
            Encoding::TimedTable(table) => Either::Right(table.pairs()),
        }
    }

    /// Every field with its value, even those that have expired.
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.pack_or_table().map_right(Dictionary::iter).map_left(|pack| {
            let mut elements = pack.iter();
            iter::from_fn(move || {
                let pair = elements.next_pair();
                if pack.is_timed {
                    elements.next();
                }
                pair
            })
        })
    }

    /// One step of a scan, which returns the next cursor. A small hash is visited whole.
    pub fn scan<'a>(&'a self, cursor: u64, visit: impl FnMut(Field<'a>)) -> u64 {
        if let Either::Right(table) = self.pack_or_table() {
            return table.scan_fields(cursor, visit);
        }
        self.fields().for_each(visit);
        0
    }

    /// Picks a field and its value, each with the same chance.
    pub fn random(&self, rng: &mut Rng) -> Option<(&[u8], &[u8])> {
        match self.pack_or_table() {
            Either::Left(_) => self.iter().nth(rng.choice(0..self.len())?),
            Either::Right(table) => table.random(rng).map(|handle| table.pair(handle)),
        }
    }
}

/// The elements that a pack has for each field.
#[inline]
fn width(pack: &Small) -> usize {
    2 + usize::from(pack.is_timed)
}

/// Says whether a pack may take this pair, over the one that was `found` or beside the others.
#[inline]
fn admit(pack: &mut Small, found: Option<usize>, field: &[u8], value: &[u8], limits: &Limits) -> bool {
    pack.len() / 2 + usize::from(found.is_none()) <= limits.hash_max_listpack_entries
        && pack.admit_over(found, &[field, value], limits.hash_max_listpack_value)
}

impl Collection for Hash {
    #[inline]
    fn len(&self) -> usize {
        match self.pack_or_table() {
            Either::Left(pack) if pack.is_timed => pack.len() / 3,
            Either::Left(pack) => pack.len() / 2,
            Either::Right(table) => table.len(),
        }
    }

    fn is_stretched(&self) -> bool {
        matches!(&self.0, Encoding::Pack(pack) if pack.is_stretched())
    }

    fn encoding(&self) -> &'static str {
        match &self.0 {
            Encoding::Pack(pack) if !pack.is_stretched() && pack.is_timed => "listpackex",
            Encoding::Pack(pack) if !pack.is_stretched() => "listpack",
            _ => "hashtable",
        }
    }

    #[inline]
    fn features(&self) -> Features {
        let has_deadlines = match &self.0 {
            Encoding::Pack(pack) => pack.is_timed && deadlines::of(pack.iter()).next().is_some(),
            Encoding::Table(_) => false,
            Encoding::TimedTable(table) => table.has_deadlines(),
        };
        if has_deadlines { Features::FIELD_DEADLINES } else { Features::empty() }
    }

    #[inline]
    fn earliest_deadline(&self) -> Option<Millis> {
        match &self.0 {
            Encoding::Pack(pack) if pack.is_timed => deadlines::of(pack.iter()).min(),
            Encoding::TimedTable(table) => table.earliest(),
            _ => None,
        }
    }

    #[inline]
    fn heap_size(&self) -> usize {
        match &self.0 {
            Encoding::Pack(pack) => pack.heap_size(),
            Encoding::Table(table) => size_of::<Dictionary>() + table.heap_size(),
            Encoding::TimedTable(table) => size_of::<Timed>() + table.heap_size(),
        }
    }

    #[inline]
    fn flat(&self) -> Option<Flat<'_>> {
        match &self.0 {
            Encoding::Pack(pack) => pack.flat(),
            _ => None,
        }
    }

    #[inline]
    fn from_flat(flat: Flat<'_>, buffer: Vec<u8>) -> Self {
        Self(Encoding::Pack(Small::from_flat(flat, buffer)))
    }

    #[inline]
    fn into_buffer(self) -> Vec<u8> {
        match self.0 {
            Encoding::Pack(pack) => pack.into_buffer(),
            _ => Vec::new(),
        }
    }

    fn compact(&mut self) -> bool {
        match &mut self.0 {
            Encoding::Pack(pack) => pack.compact(),
            Encoding::Table(table) => table.compact(),
            Encoding::TimedTable(table) => table.compact(),
        }
    }

    #[inline]
    fn prefetch(&self, hash: u64, stage: Stage) {
        match (self.pack_or_table(), stage) {
            (Either::Right(table), Stage::Bucket) => table.prefetch_bucket(hash),
            (Either::Right(table), Stage::Member) => table.prefetch_pair(hash),
            (Either::Left(_), _) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    const LIMITS: &Limits = &Limits::SMALL;

    fn numbered(fields: u8) -> Hash {
        let mut hash = Hash::default();
        (0..fields).for_each(|field| _ = hash.insert(&[field], &[!field], LIMITS));
        hash
    }

    #[test]
    fn a_hash_matches_an_ordered_map() {
        for seed in 0..60 {
            let (mut rng, mut hash, mut model) = (Rng::with_seed(seed), Hash::default(), BTreeMap::new());
            let (fields, longest) = (rng.u8(1..40), rng.usize(1..36));
            for _ in 0..300 {
                // Values are drawn like fields, so that a search which strays onto a value finds one.
                let [field, value] = [1, rng.usize(..=longest)].map(|len| vec![rng.u8(..fields); len]);
                assert_eq!(hash.get(&field), model.get(&field).map(Vec::as_slice), "seed {seed}");
                if rng.u8(..3) == 0 {
                    assert_eq!(hash.remove(&field), model.remove(&field).is_some(), "seed {seed}");
                } else {
                    assert_eq!(hash.insert(&field, &value, LIMITS), model.insert(field, value).is_none());
                }
                if let Some(flat) = hash.flat() {
                    hash = Hash::from_flat(flat, Vec::new());
                }
                let mut pairs: Vec<_> = hash.iter().collect();
                pairs.sort_unstable();
                assert!(pairs.into_iter().eq(model.iter().map(|(f, v)| (&f[..], &v[..]))), "seed {seed}");
                assert_eq!(hash.len(), model.len(), "seed {seed}");
            }
        }
    }

    #[test]
    fn a_hash_becomes_a_table_just_past_its_limits() {
        assert_eq!([16, 17].map(|fields| numbered(fields).encoding()), ["listpack", "hashtable"]);
        for (field, value, encoding) in [(32, 32, "listpack"), (33, 1, "hashtable"), (1, 33, "hashtable")] {
            let mut hash = numbered(3);
            hash.insert(&vec![0; field], &vec![0; value], LIMITS);
            assert_eq!(hash.encoding(), encoding);
        }
    }

    #[test]
    fn overwriting_a_long_value_makes_no_table() {
        let mut hash = numbered(3);
        (0..3).for_each(|byte| _ = hash.insert(b"body", &[byte; 8000], LIMITS));
        assert!(hash.is_stretched());
        hash.insert(b"body", &[0; 8200], LIMITS);
        assert_eq!((hash.is_stretched(), hash.encoding(), hash.len()), (false, "hashtable", 4));
    }

    #[test]
    fn a_scan_visits_every_field_once() {
        for fields in [10, 200] {
            let (hash, mut seen) = (numbered(fields), Vec::new());
            let mut step = |cursor| hash.scan(cursor, |field| seen.push(field.name[0]));
            let mut cursor = step(0);
            while cursor != 0 {
                cursor = step(cursor);
            }
            seen.sort_unstable();
            assert!(seen.into_iter().eq(0..fields));
        }
    }

    #[test]
    fn picks_are_fair() {
        let mut rng = Rng::with_seed(1);
        assert_eq!(Hash::default().random(&mut rng), None);
        for hash in [numbered(10), numbered(30)] {
            let mut picks = vec![0; hash.len()];
            for (field, value) in (0..hash.len() * 1000).map(|_| hash.random(&mut rng).unwrap()) {
                assert_eq!(field[0], !value[0]);
                picks[usize::from(field[0])] += 1;
            }
            assert!(picks.iter().all(|picks| (850..1150).contains(picks)), "{picks:?}");
        }
    }

    #[test]
    fn a_hash_is_five_words() {
        assert_eq!(size_of::<Hash>(), 5 * size_of::<usize>());
    }
}
