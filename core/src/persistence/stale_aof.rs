//! An append-only file that has fallen behind the snapshot file while `appendonly` was off.
//!
//! A start prefers the append-only file. So from when `appendonly` is turned on until the first rewrite has ended, a
//! crash would bring back the older of the two, unless that is put out of the way.

use std::io;

use super::{Persistence, snapshot_path};
use crate::command::Context;
use crate::config::{builtin, storage};
use crate::disk;

impl Persistence {
    /// Keeps a start from loading an append-only file that awaits its first rewrite, if the snapshot file is newer.
    pub(super) fn retire_stale_aof(&self, cx: &Context<'_>) {
        let Some(aof) = self.aof.as_ref().filter(|aof| !aof.is_established() && aof.failure().is_none())
        else {
            return;
        };
        // A running rewrite may be putting its own manifest in place.
        let awaits_rewrite = self.appendonly && self.loading.is_ready() && !self.is_running_rewrite();
        if !awaits_rewrite || self.aof_ends_at >= Some(self.saves.changes_saved) {
            return;
        }
        let settings = cx.server.settings();
        let dir = settings.get(&builtin::DIR);
        if snapshot_path(settings, "").is_none_or(|path| self.disk.open(&path).is_err()) {
            return;
        }
        // Without a manifest, the single file of Redis 6 would be next in line.
        let single = dir.join(settings.get(&storage::APPENDFILENAME));
        let retire = || -> io::Result<()> {
            if self.disk.open(&single).is_ok() {
                disk::publish(&*self.disk, &single, &single.with_added_extension("old"))?;
            }
            aof.folder.retire()
        };
        if let Err(error) = retire() {
            tracing::warn!("Until it is rewritten, a start would load an old append-only file: {error}");
        }
    }
}
