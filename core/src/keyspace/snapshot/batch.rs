//! What a snapshot sends to the thread that writes it.

use std::io;
use std::sync::Arc;

use crate::keyspace::compression::Codecs;
use crate::keyspace::entry::{self, Entry, Place};
use crate::keyspace::swap::{Lease, unreadable};
use crate::object::{Kind, Limits, Outline, Part, Value, ValueRef};
use crate::time::Millis;

/// Names a value that is saved in parts, within one snapshot.
pub(crate) type ValueId = u64;

/// Saved keys and parts of values, on their way to the thread that writes them.
#[derive(Default)]
pub(crate) struct Batch {
    /// Entries, back to back, each after its database's number in two bytes.
    entries: Vec<u8>,
    /// The values of those entries that point to the heap, in order.
    pub(super) objects: Vec<Arc<Value>>,
    /// The records of those that point to the swap file, in order.
    pub(super) records: Vec<Lease>,
    /// What reads those that are compressed.
    pub(super) codecs: Codecs,
    /// Keys whose values follow in parts.
    pub(crate) headings: Vec<Heading>,
    /// Parts that writes have had saved out of turn.
    pub(crate) early_parts: Vec<(ValueId, Part)>,
    /// If present, it is all that the batch holds.
    pub(crate) run: Option<Run>,
    /// The bytes that were copied for it, or are to be read.
    pub(super) size: usize,
    pub(super) heavy: bool,
}

/// A key as it was when its snapshot began.
pub(crate) struct SavedKey<'a> {
    pub(crate) database: usize,
    pub(crate) key: &'a [u8],
    pub(crate) deadline: Option<Millis>,
    pub(crate) value: ValueRef<'a>,
    /// What a [`Tracker`](super::Tracker) can tell its usage from.
    pub(crate) clock: u32,
}

/// A [`SavedKey`] whose value follows in parts.
pub(crate) struct Heading {
    pub(crate) id: ValueId,
    pub(crate) database: usize,
    pub(crate) key: Vec<u8>,
    pub(crate) deadline: Option<Millis>,
    pub(crate) clock: u32,
    pub(crate) outline: Outline,
}

/// The next parts that the scan has saved, in order. Those that are missing in between have been sent early. All the
/// runs of one value come before any of the next.
pub(crate) struct Run {
    pub(crate) id: ValueId,
    pub(crate) parts: Vec<Part>,
    pub(crate) is_last: bool,
}

impl Batch {
    /// An empty batch, with room for this many bytes of entries.
    pub(super) fn with_capacity(bytes: usize) -> Self {
        Self { entries: Vec::with_capacity(bytes), ..Self::default() }
    }

    pub(crate) fn size(&self) -> usize {
        self.size
    }

    /// Whether it is a run, or one large value whole. Either may take long to write.
    pub(crate) fn is_heavy(&self) -> bool {
        self.heavy
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty() && self.headings.is_empty() && self.early_parts.is_empty()
    }

    /// Visits the keys that it holds whole.
    /// `limits` are for rebuilding swapped and compressed values.
    pub(crate) fn try_for_each(
        &self,
        limits: &Limits,
        mut visit: impl FnMut(SavedKey<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut records = self.records.iter();
        let (mut rest, mut objects, mut buffer) = (&self.entries[..], self.objects.iter(), Vec::new());
        while let Some((database, record)) = rest.split_first_chunk() {
            let (entry, database) = (Entry(record), usize::from(u16::from_le_bytes(*database)));
            let mut visit = |value: ValueRef<'_>| {
                visit(SavedKey {
                    database,
                    key: entry.key(),
                    deadline: entry.deadline(),
                    value,
                    clock: entry.clock(),
                })
            };
            match (entry.place(), entry.kind()) {
                (Place::Heap, _) => {
                    visit(Value::as_ref(objects.next().expect("a heap entry has its value")))?
                }
                (Place::Swapped, kind) => {
                    let value = records.next().expect("a swapped entry has its record").value(kind, limits);
                    visit(value.map_err(|error| unreadable(entry.key(), error))?.as_ref())?
                }
                (Place::Compressed, kind) => {
                    let value = self.codecs.read(entry.payload(), buffer, limits)?.into_value(kind);
                    visit(value.as_ref())?;
                    buffer = value.into_buffer();
                }
                (_, Kind::String) => visit(ValueRef::String(entry.payload()))?,
                (_, kind) => {
                    buffer.clear();
                    let value = Value::from_flat(kind, entry::flat(entry.payload()), buffer);
                    visit(value.as_ref())?;
                    buffer = value.into_buffer();
                }
            }
            rest = &record[entry.bytes().len()..];
        }
        Ok(())
    }

    #[inline]
    pub(super) fn add(&mut self, database: usize, entry: Entry<'_>) {
        self.entries.extend_from_slice(&(database as u16).to_le_bytes());
        self.entries.extend_from_slice(entry.bytes());
        self.size += entry.bytes().len();
    }
}
