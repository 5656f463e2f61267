//! One lap through the values on the heap, which has each give back the room that changes have left in it.
//!
//! Commands pay nothing for this: no sum of that room is kept, and the lap just looks. If most places in a database's
//! pool of values are vacant, it then walks the entries too, and gives their values low numbers.

use super::Keyspace;
use super::database::footprint;
use super::entry::{self, Entry};
use crate::object::Value;

/// How many values, or cells, one step looks at if it finds nothing to do.
const VALUES_PER_STEP: usize = 64;
const CELLS_PER_STEP: usize = 512;
/// The lap leaves a value after this many steps, since writes may make waste in it as fast as that goes.
const MAX_STEPS_PER_VALUE: usize = 1 << 14;
/// A larger block has pages of its own, and keeps no other's from being freed.
const MAX_RENEWED: usize = 32 << 10;

/// Where a lap has got to.
pub struct HeapSweep {
    renews: bool,
    database: usize,
    stage: Stage,
}

enum Stage {
    Compacting { number: u32, steps: usize },
    Renumbering { cursor: u32 },
    Truncating,
}

/// What a step has come to.
#[derive(Clone, Copy, PartialEq)]
pub enum Swept {
    /// It has freed or moved something.
    Something,
    /// It has only looked.
    Nothing,
    /// The lap is over.
    All,
}

impl HeapSweep {
    /// Starts a lap. One that `renews` also copies each small value, so that the allocator can put them together.
    pub fn new(renews: bool) -> Self {
        Self { renews, database: 0, stage: Stage::Compacting { number: 0, steps: 0 } }
    }

    pub(super) fn step(&mut self, keyspace: &mut Keyspace) -> Swept {
        keyspace.in_database(self.database, |keyspace| match self.stage {
            Stage::Compacting { number, steps } => self.compact(keyspace, number, steps),
            Stage::Renumbering { cursor } => self.renumber(keyspace, cursor),
            Stage::Truncating if keyspace.db_mut().objects.truncate() => Swept::Something,
            Stage::Truncating => {
                match keyspace.summaries.find_after(self.database, |summary| summary.has_pool) {
                    Some(database) => {
                        *self = Self { database, ..Self::new(self.renews) };
                        Swept::Nothing
                    }
                    None => Swept::All,
                }
            }
        })
    }

    fn compact(&mut self, keyspace: &mut Keyspace, first: u32, mut steps: usize) -> Swept {
        let pool = &keyspace.db().objects;
        if first >= pool.end() {
            self.stage = if pool.is_sparse() { Stage::Renumbering { cursor: 0 } } else { Stage::Truncating };
            return Swept::Nothing;
        }
        let mut swept = Swept::Nothing;
        for number in (first..pool.end()).take(VALUES_PER_STEP) {
            if steps < MAX_STEPS_PER_VALUE && keyspace.reshape(number, Value::compact) {
                self.stage = Stage::Compacting { number, steps: steps + 1 };
                return Swept::Something;
            }
            if self.renews && keyspace.reshape(number, renew) {
                swept = Swept::Something;
            }
            steps = 0;
            self.stage = Stage::Compacting { number: number + 1, steps };
        }
        swept
    }

    fn renumber(&mut self, keyspace: &mut Keyspace, mut cursor: u32) -> Swept {
        for _ in 0..CELLS_PER_STEP {
            let db = keyspace.db();
            let Some(handle) = db.table.slab().cell_from(cursor) else {
                self.stage = Stage::Truncating;
                return Swept::Something;
            };
            cursor = handle.0 + 1;
            if let Some(old) = db.table.slab().get_if_live(handle).and_then(|record| Entry(record).object())
                && db.objects.next_number() < old
                && !keyspace.is_divided((self.database, old))
            {
                let db = keyspace.db_mut();
                let object = db.objects.remove(old);
                entry::set_object(db.table.record_mut(handle), db.objects.insert(object));
            }
        }
        self.stage = Stage::Renumbering { cursor };
        Swept::Something
    }
}

fn renew(value: &mut Value) -> bool {
    let is_small = (1..=MAX_RENEWED).contains(&value.heap_size()) && !matches!(value, Value::Opaque(_));
    if is_small {
        *value = value.clone();
    }
    is_small
}

impl Keyspace {
    /// Changes the layout of a heap value but not its content, unless a snapshot or another thread is using it.
    fn reshape(&mut self, number: u32, change: impl FnOnce(&mut Value) -> bool) -> bool {
        if self.db().objects.get(number).is_shared() || self.is_divided((self.selected, number)) {
            return false;
        }
        let db = self.db_mut();
        let value = db.object_mut(number);
        let (before, has_changed, after) = (footprint(value), change(value), footprint(value));
        db.objects_size = db.objects_size + after - before;
        has_changed
    }
}
