//! Fields with deadlines. A hash keeps an expired field until it is told to remove it.
//!
//! ```text
//! listpackex   a pack of [ field | value | deadline: 48 bits, or empty | field | ... ]
//! hashtable    a dictionary whose pairs may be stamped
//! ```

use std::iter;

use either::Either;

use super::{Encoding, Hash, width};
use crate::object::small::FLAT_TIMED;
use crate::object::{Collection, Field, Flat, LAST_DEADLINE, Limits};
use crate::structure::{Dictionary, PackIter, Timed, deadline_bytes, read_deadline};
use crate::time::Millis;

/// The deadlines among the elements of a pack that has them.
#[inline]
pub(super) fn of(mut elements: PackIter<'_>) -> impl Iterator<Item = Millis> {
    iter::from_fn(move || elements.next_pair().and(elements.next())).filter_map(read_deadline)
}

#[inline]
fn next_field<'a>(elements: &mut PackIter<'a>, is_timed: bool) -> Option<Field<'a>> {
    let (name, value) = elements.next_pair()?;
    Some(Field { name, value, deadline: if is_timed { read_deadline(elements.next()?) } else { None } })
}

impl Hash {
    /// The deadlines in the flat form of a hash.
    #[inline]
    pub(crate) fn deadlines_in(flat: Flat<'_>) -> impl Iterator<Item = Millis> {
        of(PackIter::of(if flat.header & FLAT_TIMED == 0 { &[] } else { flat.bytes }))
    }

    /// A field, even if it has expired.
    #[inline]
    pub fn field(&self, name: &[u8]) -> Option<Field<'_>> {
        match self.pack_or_table() {
            Either::Left(pack) => {
                next_field(&mut pack.iter_from(pack.find(name, width(pack))?), pack.is_timed)
            }
            Either::Right(table) => table.find(table.hash(name), name).map(|handle| table.field(handle)),
        }
    }

    /// The value of a field that has not expired by `now`.
    #[inline]
    pub fn live(&self, name: &[u8], now: Millis) -> Option<&[u8]> {
        if !self.is_timed() {
            return self.get(name);
        }
        self.field(name).filter(|field| !field.is_expired(now)).map(|field| field.value)
    }

    /// Every field, even those that have expired.
    pub fn fields(&self) -> impl Iterator<Item = Field<'_>> {
        self.pack_or_table().map_right(Dictionary::fields).map_left(|pack| {
            let mut elements = pack.iter();
            iter::from_fn(move || next_field(&mut elements, pack.is_timed))
        })
    }

    /// Whether any field has expired by `now`.
    #[inline]
    pub fn has_expired(&self, now: Millis) -> bool {
        self.earliest_deadline().is_some_and(|deadline| deadline < now)
    }

    /// Whether it is in a form that can hold deadlines.
    #[inline]
    pub fn is_timed(&self) -> bool {
        match &self.0 {
            Encoding::Pack(pack) => pack.is_timed,
            Encoding::Table(_) => false,
            Encoding::TimedTable(_) => true,
        }
    }

    /// Stores a field, and says whether it is new. A deadline past [`LAST_DEADLINE`] becomes that.
    pub fn insert_field(&mut self, field: Field<'_>, limits: &Limits) -> bool {
        let field = Field { deadline: field.deadline.map(in_range), ..field };
        if field.deadline.is_some() {
            self.make_timed(limits);
        }
        let pack = match &mut self.0 {
            Encoding::Pack(pack) if pack.is_timed => pack,
            Encoding::TimedTable(table) => return table.insert(field),
            _ => return self.insert(field.name, field.value, limits),
        };
        let found = pack.find(field.name, 3);
        if pack.len() / 3 + usize::from(found.is_none()) > limits.hash_max_listpack_entries
            || !pack.admit_over(found, &[field.name, field.value, &[]], limits.hash_max_listpack_value)
        {
            self.make_timed_table(limits);
            return self.insert_field(field, limits);
        }
        let stamp = field.deadline.map(deadline_bytes);
        let stamp = stamp.as_ref().map_or(&[][..], |stamp| stamp);
        if let Some(offset) = found {
            let value_at = pack.skip(offset, 1);
            pack.replace(value_at, field.value);
            let stamp_at = pack.skip(value_at, 1);
            pack.replace(stamp_at, stamp);
        } else {
            [field.name, field.value, stamp].into_iter().for_each(|element| pack.push(element));
        }
        found.is_none()
    }

    /// Sets or clears the deadline of a field, if there is one of this name.
    pub(crate) fn set_deadline(&mut self, name: &[u8], deadline: Option<Millis>, limits: &Limits) {
        let deadline = deadline.map(in_range);
        self.make_timed(limits);
        if let Encoding::TimedTable(table) = &mut self.0 {
            table.set_deadline(name, deadline);
        } else if let Encoding::Pack(pack) = &mut self.0
            && let Some(offset) = pack.find(name, 3)
        {
            let (stamp_at, stamp) = (pack.skip(offset, 2), deadline.map(deadline_bytes));
            pack.replace(stamp_at, stamp.as_ref().map_or(&[][..], |stamp| stamp));
        }
    }

    /// Removes expired fields, about `most` if it is large, and shows `visit` each name first. Returns how many.
    pub(crate) fn remove_expired(&mut self, now: Millis, most: usize, mut visit: impl FnMut(&[u8])) -> usize {
        let pack = match &mut self.0 {
            Encoding::Pack(pack) if pack.is_timed => pack,
            Encoding::TimedTable(table) => return table.remove_expired(now, most, visit),
            _ => return 0,
        };
        let (mut offset, mut count) = (0, 0);
        while let Some(field) = next_field(&mut pack.iter_from(offset), true) {
            if field.is_expired(now) {
                visit(field.name);
                pack.remove(offset, 3);
                count += 1;
            } else {
                offset = pack.skip(offset, 3);
            }
        }
        count
    }

    /// Takes a form that can hold deadlines.
    #[inline]
    pub(crate) fn make_timed(&mut self, limits: &Limits) {
        match &mut self.0 {
            Encoding::TimedTable(_) => {}
            Encoding::Pack(pack) if pack.is_timed => {}
            Encoding::Pack(pack) if pack.has_room_for(pack.len() / 2) => {
                let mut offset = 0;
                while offset < pack.end() {
                    offset = pack.skip(offset, 2);
                    pack.insert(offset, &[&[]]);
                    offset = pack.skip(offset, 1);
                }
                pack.is_timed = true;
            }
            _ => self.make_timed_table(limits),
        }
    }

    #[cold]
    fn make_timed_table(&mut self, limits: &Limits) {
        let table = match std::mem::take(self) {
            Self(Encoding::Table(table)) => Timed::new(*table),
            small => {
                let mut table = Timed::new(Dictionary::with_capacity(limits.seed, small.len() + 1));
                small.fields().for_each(|field| _ = table.insert(field));
                table
            }
        };
        self.0 = Encoding::TimedTable(table.into());
    }
}

#[inline]
fn in_range(deadline: Millis) -> Millis {
    deadline.clamp(0, LAST_DEADLINE)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use fastrand::Rng;

    use super::*;
    use crate::object::Features;

    const LIMITS: &Limits = &Limits::SMALL;

    #[test]
    fn fields_with_deadlines_match_an_ordered_map() {
        for seed in 0..60 {
            let (mut rng, mut hash) = (Rng::with_seed(seed), Hash::default());
            let mut model = BTreeMap::<Vec<u8>, (Vec<u8>, Option<Millis>)>::new();
            let (fields, longest) =
                (rng.u8(1..[10, 30, 200][seed as usize % 3]), [30, 60, 300, 12_000][seed as usize % 4]);
            for now in 0..600 {
                let (name, value) = (vec![rng.u8(..fields)], vec![rng.u8(..); rng.usize(..longest)]);
                let deadline = (now > 50 && rng.bool()).then(|| now + rng.i64(..).rem_euclid(200));
                match rng.u8(..12) {
                    0 => assert_eq!(hash.remove(&name), model.remove(&name).is_some(), "seed {seed}"),
                    1 => {
                        let visit = |name: &[u8]| assert!(model.remove(name).unwrap().1.unwrap() < now);
                        hash.remove_expired(now, usize::MAX, visit);
                        assert!(!hash.has_expired(now), "seed {seed}");
                    }
                    2 => _ = hash.compact(),
                    3..6 if now > 50 => {
                        hash.set_deadline(&name, deadline, LIMITS);
                        model.entry(name).and_modify(|field| field.1 = deadline);
                    }
                    _ => {
                        let is_new =
                            hash.insert_field(Field { name: &name, value: &value, deadline }, LIMITS);
                        assert_eq!(is_new, model.insert(name, (value, deadline)).is_none(), "seed {seed}");
                    }
                }
                let earliest = model.values().filter_map(|field| field.1).min();
                if let Some(flat) = hash.flat() {
                    assert_eq!(Hash::deadlines_in(flat).min(), earliest, "seed {seed}");
                    hash = Hash::from_flat(flat, Vec::new());
                }
                assert_eq!((hash.len(), hash.earliest_deadline()), (model.len(), earliest), "seed {seed}");
                assert_eq!(hash.features() == Features::FIELD_DEADLINES, earliest.is_some(), "seed {seed}");
                assert!(hash.iter().eq(hash.fields().map(|field| (field.name, field.value))), "seed {seed}");
                for (name, (value, deadline)) in &model {
                    assert!(
                        hash.field(name) == Some(Field { name, value, deadline: *deadline }),
                        "seed {seed}"
                    );
                }
            }
        }
    }
}
