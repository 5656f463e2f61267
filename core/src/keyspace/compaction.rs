//! What the data takes, and moving entries out of sparse pages so that those can go back to the system.
//!
//! A cell is reused only by an entry of its size. When sizes shift, the old pages thin out and stay, unless the
//! entries that are left in them are moved together.

use super::Keyspace;
use super::admin::Compact;
use super::database::Database;
use super::heap_sweep::{HeapSweep, Swept};
use crate::structure::{PageUse, SparsePage};

/// While loading, free cells may be this part of the data.
const LOADING_SLACK_PARTS: usize = 16;
/// Slack that is not worth the work, however little data there is.
const HARMLESS_SLACK: usize = 1 << 20;

/// The memory of the data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Footprint {
    /// Keys, values and indexes.
    pub used: usize,
    /// Cells that hold nothing.
    pub slack: usize,
    /// The room to keep for indexes that are about to double.
    pub coming: usize,
}

impl Footprint {
    #[inline]
    pub(super) fn of(db: &Database) -> Self {
        if db.table.is_empty() {
            return Self { used: 0, slack: db.slack(), coming: 0 };
        }
        let used = db.table.slab().used() + db.objects_size + db.index_size() + db.deadlines_size();
        Self { used, slack: db.slack(), coming: db.table.coming_index_size() }
    }
}

impl Keyspace {
    /// A snapshot lists entries by size, so as values are swapped or compressed, each size's pages thin out in turn.
    pub(super) fn compact_while_loading(&mut self) {
        while let footprint = self.footprint()
            && footprint.slack > (footprint.used / LOADING_SLACK_PARTS).max(HARMLESS_SLACK)
            && self.compact(1024)
        {}
    }

    /// Starts to empty the sparsest page of all, and returns its database.
    fn drain_sparsest_page(&mut self) -> Option<usize> {
        loop {
            // A database's figure may be too low. Looking at its pages makes that exact.
            let filed = Some(self.summaries().total().least_fill).filter(|&filed| filed < u16::MAX)?;
            let index = self.summaries.find(|summary| summary.least_fill == filed)?;
            let page = self.databases[index].table.slab().sparsest_page();
            self.databases[index].least_fill = page.map_or(u16::MAX, SparsePage::fill);
            self.summarise(index);
            if let Some(page) = page.filter(|page| page.fill() <= self.summaries.total().least_fill) {
                self.databases[index].drain(page);
                return Some(index);
            }
        }
    }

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
            coming: self.total(|summary| summary.footprint.coming, selected.coming),
        }
    }

    fn compact(&mut self, count: usize) -> bool {
        let draining = self.summaries().find(|summary| summary.is_draining);
        let Some(index) = draining.or_else(|| self.drain_sparsest_page()) else { return false };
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

    fn compact_values(&mut self, sweep: &mut HeapSweep) -> Swept {
        sweep.step(self)
    }
}
