//! What has arrived before its turn in the file, encoded and waiting in the [`Spill`].

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::Preamble;
use super::keys::Keys;
use super::spill::Spill;
use crate::keyspace::{Batch, Heading, ValueId};

pub(super) struct Held<'a> {
    out: Keys<'a, Spill<'a>>,
    /// Runs of whole keys, each of which starts by selecting its database.
    keys: VecDeque<Range<u64>>,
    /// The values that have yet to be finished.
    values: BTreeMap<ValueId, HeldValue>,
    /// How many parts those hold together.
    parts: usize,
}

struct HeldValue {
    heading: Arc<Heading>,
    /// The parts that were saved out of turn, by their positions.
    parts: BTreeMap<u128, Range<u64>>,
    /// What all such parts have added to the value's length.
    len: usize,
}

impl<'a> Held<'a> {
    pub(super) fn new(spill: Spill<'a>, preamble: &'a Preamble) -> Self {
        Self { out: Keys::new(spill, preamble), keys: VecDeque::new(), values: BTreeMap::new(), parts: 0 }
    }

    pub(super) fn spill(&mut self) -> &mut Spill<'a> {
        self.out.encoder.get_mut()
    }

    /// Holds a batch's whole keys.
    pub(super) fn add_keys(&mut self, batch: &Batch) -> io::Result<()> {
        self.out.forget_database();
        let extent = self.append(|out| out.write(batch))?;
        if !extent.is_empty() {
            self.keys.push_back(extent);
        }
        Ok(())
    }

    /// Takes and holds a batch's headings and early parts.
    pub(super) fn add_parts(&mut self, batch: &mut Batch) -> io::Result<()> {
        for heading in batch.headings.drain(..) {
            self.values
                .insert(heading.id, HeldValue { heading: heading.into(), parts: BTreeMap::new(), len: 0 });
        }
        for (id, part) in batch.early_parts.drain(..) {
            let heading = self.heading(id);
            let extent = self.append(|out| out.write_piece(&heading, &part.piece))?;
            let value = self.value(id);
            value.parts.insert(part.position, extent);
            value.len += part.piece.len();
            self.parts += 1;
        }
        Ok(())
    }

    pub(super) fn heading(&mut self, id: ValueId) -> Arc<Heading> {
        self.value(id).heading.clone()
    }

    /// Takes a value's first held part, if that lies before `position`.
    pub(super) fn take_part_before(&mut self, id: ValueId, position: Option<u128>) -> Option<Range<u64>> {
        let first = self.value(id).parts.first_entry()?;
        let extent = position.is_none_or(|position| *first.key() < position).then(|| first.remove())?;
        self.parts -= 1;
        Some(extent)
    }

    /// Forgets a value whose parts have all been taken. Returns what those added to its length.
    pub(super) fn finish_value(&mut self, id: ValueId) -> usize {
        self.values.remove(&id).map_or(0, |value| value.len)
    }

    /// Takes a run of keys. If nothing at all is held, it empties the spill, so no extent may be in use.
    pub(super) fn take_keys(&mut self) -> Option<Range<u64>> {
        if self.keys.is_empty() && self.parts == 0 {
            self.spill().clear();
        }
        self.keys.pop_front()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.keys.is_empty() && self.values.is_empty()
    }

    fn value(&mut self, id: ValueId) -> &mut HeldValue {
        self.values.get_mut(&id).expect("a value's heading comes before its parts")
    }

    fn append(
        &mut self,
        write: impl FnOnce(&mut Keys<'a, Spill<'a>>) -> io::Result<()>,
    ) -> io::Result<Range<u64>> {
        let start = self.spill().end();
        write(&mut self.out)?;
        Ok(start..self.spill().end())
    }
}
