//! What the keyspace must know of a value without reading it: its newer features, which decide the version of a
//! snapshot before its first key is written, and when its first field expires.
//!
//! An entry whose value is swapped or compressed keeps them in its payload, if there are any:
//!
//! ```text
//! extras   [ features: u8 | the earliest deadline: 48 bits ]
//! ```

use super::database::Database;
use super::entry::{self, Entry, Place};
use super::{Address, Keyspace, compression};
use crate::object::{Features, Hash, Kind};
use crate::structure::{deadline_bytes, read_deadline};
use crate::time::Millis;

pub(super) const EXTRAS_SIZE: usize = 7;

/// How many values of a database have each feature.
#[derive(Clone, Copy, Default)]
pub(super) struct FeatureCounts {
    each: [usize; Features::all().bits().count_ones() as usize],
    /// The number that have any.
    values: usize,
}

impl FeatureCounts {
    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.values == 0
    }

    /// Notes that a value's features have changed. One that comes or goes has none on the other side.
    #[inline(always)]
    pub(super) fn replace(&mut self, old: Features, new: Features) {
        if old != new {
            for (bit, count) in self.each.iter_mut().enumerate() {
                *count = *count + usize::from(new.bits() >> bit & 1) - usize::from(old.bits() >> bit & 1);
            }
            self.values = self.values + usize::from(!new.is_empty()) - usize::from(!old.is_empty());
        }
    }

    #[inline]
    pub(super) fn in_use(&self) -> Features {
        if self.is_empty() {
            return Features::empty();
        }
        Features::all().iter().filter(|&feature| self.count(feature) > 0).collect()
    }

    pub(super) fn count(&self, feature: Features) -> usize {
        self.each[feature.bits().trailing_zeros() as usize]
    }
}

impl<'a> Entry<'a> {
    /// The features of a value that is not on the heap.
    #[inline]
    pub(super) fn features(self) -> Features {
        match (self.kind(), self.place()) {
            (Kind::Hash, Place::Inline)
                if Hash::deadlines_in(entry::flat(self.payload())).next().is_some() =>
            {
                Features::FIELD_DEADLINES
            }
            _ => self.extras().first().map_or(Features::empty(), |&bits| Features::from_bits_retain(bits)),
        }
    }

    fn extras(self) -> &'a [u8] {
        match self.place() {
            Place::Swapped if self.kind() != Kind::Opaque => {
                self.payload()[Address::SIZE..].get(..EXTRAS_SIZE).unwrap_or_default()
            }
            Place::Compressed => compression::extras(self.payload()),
            _ => &[],
        }
    }
}

impl Database {
    /// When the first field of an entry's hash expires, or the first tokens of its stream.
    #[inline]
    pub(super) fn earliest_field(&self, entry: Entry<'_>) -> Option<Millis> {
        match (entry.kind(), entry.place()) {
            (Kind::Hash, Place::Inline) => Hash::deadlines_in(entry::flat(entry.payload())).min(),
            (Kind::Hash | Kind::Stream, Place::Heap) => {
                self.objects.get_if_present(entry.object()?)?.as_ref().earliest_deadline()
            }
            (Kind::Hash, _) => read_deadline(entry.extras().get(1..)?),
            (Kind::Stream, _) => read_deadline(entry.extras().get(1..)?).filter(|&deadline| deadline > 0),
            _ => None,
        }
    }

    /// What an entry must keep when its value is swapped or compressed.
    pub(super) fn extras_of(&self, entry: Entry<'_>) -> Option<[u8; EXTRAS_SIZE]> {
        let features = self.object(entry).map_or_else(|| entry.features(), |value| value.as_ref().features());
        let [a, b, c, d, e, f] = deadline_bytes(self.earliest_field(entry).unwrap_or(0));
        (!features.is_empty()).then_some([features.bits(), a, b, c, d, e, f])
    }
}

impl Keyspace {
    /// The newer features that any value has in use.
    pub fn features(&mut self) -> Features {
        self.summaries().total().features
    }
}
