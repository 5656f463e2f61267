//! What the data takes, and moving entries out of sparse pages so that those can go back to the system.
//!
//! A cell is reused only by an entry of its size. When sizes shift, the old pages thin out and stay, unless the
//! entries that are left in them are moved together.

use super::Keyspace;
use super::admin::Compact;
use super::database::Database;
use crate::structure::PageUse;

/// The memory of the data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Footprint {
    /// Keys, values and indexes.
    pub used: usize,
    /// Cells that hold nothing.
    pub slack: usize,
}

impl Footprint {
    #[inline]
    pub(super) fn of(db: &Database) -> Self {
        if db.table.is_empty() {
            return Self { used: 0, slack: 0 };
        }
        let slab = db.table.slab();
        Self {
            used: slab.used() + db.objects_size + db.table.index_size() + db.deadlines.heap_size(),
            slack: slab.reserved() - slab.used(),
        }
    }
}

impl Keyspace {
    /// The pages that hold the entries of all the databases.
    pub fn pages(&self) -> impl Iterator<Item = PageUse> {
        self.databases_in_use().flat_map(|index| self.databases[index].table.slab().page_uses())
    }
}

impl Compact for Keyspace {
    #[inline]
    fn footprint(&self) -> Footprint {
        let selected = Footprint::of(self.db());
        Footprint {
            used: self.total(|summary| summary.footprint.used, selected.used),
            slack: self.total(|summary| summary.footprint.slack, selected.slack),
        }
    }

    fn compact(&mut self, count: usize) -> bool {
        let Some(index) = self.summaries().find(|summary| summary.is_draining).or_else(|| {
            let sparsest = self
                .databases_in_use()
                .filter_map(|index| Some((self.databases[index].table.slab().sparsest_page()?, index)));
            let (page, index) = sparsest.min()?;
            self.databases[index].table.drain(page);
            Some(index)
        }) else {
            return false;
        };
        self.in_database(index, |this| {
            for _ in 0..count {
                let Some(handle) = this.db_mut().table.next_to_move() else { break };
                // A snapshot's scan would miss an entry that moved behind it.
                this.preserve(handle);
                this.db_mut().relocate(handle);
            }
        });
        true
    }
}
