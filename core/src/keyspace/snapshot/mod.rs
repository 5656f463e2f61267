//! Point-in-time snapshots without fork.
//!
//! Every entry carries one bit, which between snapshots equals its database's. Starting a snapshot flips the
//! database's, so every entry reads as "not saved yet". A sliced scan saves and marks entries in slab order, any
//! lookup for a write saves an unmarked entry first, and new entries are born marked. What comes out is the
//! dataset as it was at the flip, each key under the name and database that it had then.
//!
//! Saving an entry only copies its bytes into a [`Batch`]; another thread encodes them. A large value is
//! [`divided`], and then saved in the same way, member by member. One that can't be is shared with that thread, and is
//! cloned only if it must change before the thread is done. A compressed value is expanded by that thread. A swapped
//! one is read by it, and its pages are not reused until it has been.
//!
//! | Case | What happens |
//! |---|---|
//! | A database is flushed | The snapshot takes over its table. |
//! | A plugin's large value is changed | The plugin duplicates it. If it has no quick way to, the client blocks. |
//! | Divided values are replaced | The old ones are kept. Once they add 2.5% of the data, or 6 MB if that is more, they are sent out of turn. At twice that, writers block. |
//! | The disk is slow | The scan pauses, and then writers block. |
//! | The snapshot is abandoned | The scan still marks every entry, or the next snapshot would skip some. |

mod batch;
mod divided;

use std::sync::Arc;

pub(crate) use batch::{Batch, Heading, Run, SavedKey, ValueId};
use divided::Divided;

use super::compression::Codecs;
use super::database::Database;
use super::entry::{self, Entry};
use super::reclaim::WORTH_HANDING_OVER;
use super::swap::Lease;
use super::{Key, Keyspace, Tracker};
use crate::keyspace::admin::{Compact, TakeSnapshot};
use crate::object::Value;
use crate::structure::Handle;

/// A batch is sent once it holds this many bytes.
const BATCH_SIZE: usize = 256 * 1024;
/// A heap value of at least this many bytes is not copied whole.
const HEAVY: usize = 128 * 1024;
/// The slab cells that one step reads at most.
const CELLS_PER_STEP: usize = 2048;

/// A database's part in a snapshot. It stays with the data if the database is swapped or flushed.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    /// The number that the database had when the snapshot began.
    number: usize,
    unsaved: usize,
    cursor: u32,
}

/// Where saved entries collect.
#[derive(Default)]
pub(super) struct Outbox {
    open: Batch,
    closed: Vec<Batch>,
    divided: Divided,
    /// Those that the compressed entries had when the snapshot began.
    codecs: Codecs,
    /// Nobody wants the snapshot any more. Its entries must still be marked, or the next would skip them.
    abandoned: bool,
}

/// A snapshot that has entries left to save.
#[derive(Default)]
pub(super) struct Snapshot {
    outbox: Outbox,
    /// Databases that were flushed before they had been saved.
    orphans: Vec<Database>,
    /// The index of the database that the scan has reached.
    database: usize,
    /// The memory of the data when it began.
    first_size: usize,
}

impl Outbox {
    /// `index` is where the database is now, unless it has been flushed.
    #[inline]
    fn save(&mut self, db: &mut Database, index: Option<usize>, handle: Handle) {
        entry::set_mark(db.table.record_mut(handle), db.mark);
        db.progress.unsaved -= 1;
        if self.abandoned {
            return;
        }
        if let Some(number) = db.entry(handle).object() {
            let value: &Value = db.objects.get(number);
            if value.heap_size() >= HEAVY {
                return self.save_heavy(db, index, handle, number);
            }
            self.open.objects.push(Arc::new(value.clone()));
            self.open.size += value.heap_size();
        } else if let Some((address, file)) = db.entry(handle).address().zip(db.file.as_ref()) {
            let lease = Lease::new(file, address);
            if address.len >= HEAVY {
                return self.add_heavy(db, handle).records.push(lease);
            }
            self.open.records.push(lease);
            self.open.size += address.len;
        } else if let Some(header) = db.entry(handle).header() {
            self.open.codecs.adopt(&self.codecs, header);
        }
        self.open.add(db.progress.number, db.entry(handle));
        self.close_if_full();
    }

    /// A value of a flushed database changes no more, and one that the swapper has is about to leave.
    #[cold]
    fn save_heavy(&mut self, db: &mut Database, index: Option<usize>, handle: Handle, number: u32) {
        if let Some(index) = index
            && !db.objects.get(number).is_shared()
            && let Some(outline) = db.object_mut(number).begin_saving()
        {
            let entry = db.entry(handle);
            self.open.size += size_of::<Heading>() + entry.key().len();
            self.open.headings.push(Heading {
                id: self.divided.add((index, number)),
                database: db.progress.number,
                key: entry.key().into(),
                deadline: entry.deadline(),
                clock: entry.clock(),
                outline,
            });
            self.close_if_full();
        } else {
            let value = db.objects.get_mut(number).share();
            self.add_heavy(db, handle).objects.push(value);
        }
    }

    /// Gives an entry a batch of its own, to which its value is still to be added.
    fn add_heavy(&mut self, db: &Database, handle: Handle) -> &mut Batch {
        let batch = self.closed.push_mut(Batch::default());
        batch.heavy = true;
        batch.add(db.progress.number, db.entry(handle));
        batch
    }

    #[inline]
    fn close_if_full(&mut self) {
        if self.open.size >= BATCH_SIZE {
            let next = Batch::with_capacity(BATCH_SIZE + BATCH_SIZE / 8);
            self.closed.push(std::mem::replace(&mut self.open, next));
        }
    }

    fn close(&mut self) {
        if !self.open.is_empty() {
            self.closed.push(std::mem::take(&mut self.open));
        }
    }

    /// Reads some more of a database's cells, but stops at a finished batch or a divided value.
    fn scan(&mut self, db: &mut Database, index: Option<usize>) {
        for _ in 0..CELLS_PER_STEP {
            if db.progress.unsaved == 0 || !self.closed.is_empty() || !self.divided.is_empty() {
                return;
            }
            let handle = db.table.slab().cell_from(db.progress.cursor).expect("an unsaved entry never moves");
            db.progress.cursor = handle.0 + 1;
            if db.table.slab().get_if_live(handle).is_some_and(|record| Entry(record).mark() != db.mark) {
                self.save(db, index, handle);
            }
        }
    }
}

impl TakeSnapshot for Keyspace {
    #[inline]
    fn is_snapshotting(&self) -> bool {
        self.snapshot.is_some()
    }

    fn begin_snapshot(&mut self) {
        let mut snapshot = Snapshot { first_size: self.footprint().used, ..Snapshot::default() };
        if let Some(compression) = &self.compression {
            snapshot.outbox.codecs = compression.codecs.clone();
        }
        assert!(self.snapshot.replace(snapshot.into()).is_none(), "snapshots cannot overlap");
        for (number, db) in self.databases.iter_mut().enumerate() {
            db.mark = !db.mark;
            db.progress = Progress { number, unsaved: db.table.len(), cursor: 0 };
        }
    }

    fn is_snapshot_bloated(&self) -> bool {
        self.has_grown_by_allowances(2)
    }

    fn use_to_save(&self) -> Option<Tracker> {
        self.tracker.is_consulted.then(|| self.tracker.clone())
    }

    fn unsaved_keys(&self) -> usize {
        let orphans = self.snapshot.iter().flat_map(|snapshot| &snapshot.orphans);
        orphans.chain(&self.databases).map(|db| db.progress.unsaved).sum()
    }

    fn abandon_snapshot(&mut self) {
        self.abandon_divided();
        if let Some(snapshot) = &mut self.snapshot {
            snapshot.outbox = Outbox { abandoned: true, ..Outbox::default() };
        }
    }

    fn snapshot_step(&mut self, mut send: impl FnMut(Batch)) {
        let Some(Snapshot { outbox, orphans, database, .. }) = self.snapshot.as_deref_mut() else { return };
        // No later snapshot will see an orphan, so one that is not wanted need not be marked.
        while let Some(done) = orphans.pop_if(|db| db.progress.unsaved == 0 || outbox.abandoned) {
            let keys = done.table.len();
            self.reclaimer.free(done, keys);
        }
        // `SWAPDB` may have put one that is unsaved behind the scan.
        let mut indexes = (*database..self.databases.len()).chain(0..*database);
        if !outbox.divided.is_empty() {
            self.scan_divided();
        } else if let Some(db) = orphans.last_mut() {
            outbox.scan(db, None);
        } else if let Some(index) = indexes.find(|&index| self.databases[index].progress.unsaved > 0) {
            *database = index;
            outbox.scan(&mut self.databases[index], Some(index));
        } else {
            outbox.close();
            self.send_batches(&mut send);
            self.snapshot = None;
        }
        self.send_batches(send);
    }

    fn send_batches(&mut self, send: impl FnMut(Batch)) {
        if let Some(snapshot) = &mut self.snapshot {
            snapshot.outbox.closed.drain(..).for_each(send);
        }
    }

    fn is_held_by_snapshot(&mut self, key: Key<'_>) -> bool {
        let Some(handle) = self.db().table.find(self.with_hash(key).hash, key.bytes) else { return false };
        let Some(number) = self.db().entry(handle).object() else { return false };
        let value: &Value = self.db().objects.get(number);
        let is_slow = matches!(value, Value::Opaque(opaque) if !opaque.is_quick_to_duplicate());
        if !is_slow || value.heap_size() < WORTH_HANDING_OVER {
            return false;
        }
        self.preserve(handle);
        self.db().objects.get(number).is_shared()
    }
}

impl Keyspace {
    /// Saves an entry that is about to change, if a snapshot still needs it as it is.
    #[inline(always)]
    pub(super) fn preserve(&mut self, handle: Handle) {
        if self.snapshot.is_some() {
            self.preserve_now(handle);
        }
    }

    #[inline(never)]
    fn preserve_now(&mut self, handle: Handle) {
        let db = &mut self.databases[self.selected];
        if let Some(snapshot) = &mut self.snapshot
            && db.entry(handle).mark() != db.mark
        {
            snapshot.outbox.save(db, Some(self.selected), handle);
        }
    }

    /// Keeps what the selected database held before it was flushed, or gives that back if no snapshot needs it.
    pub(super) fn adopt_if_unsaved(&mut self, mut db: Database) -> Option<Database> {
        self.adopt_divided_of(&mut db);
        let Some(snapshot) = self.snapshot.as_mut().filter(|_| db.progress.unsaved > 0) else {
            return Some(db);
        };
        snapshot.orphans.push(db);
        None
    }
}
