//! The lock files that keep a second server from the same data files.

use std::io::{self, ErrorKind};

use super::Persistence;
use crate::command::Context;
use crate::config::{Settings, builtin, storage};
use crate::disk::Disk;

/// A lock file that is held.
pub(super) struct Lock {
    /// The identity of its folder, which may be renamed meanwhile.
    folder: Option<(u64, u64)>,
    name: String,
    _guard: Box<dyn Send>,
}

impl Lock {
    pub(super) fn of_aof(disk: &dyn Disk, settings: &Settings) -> io::Result<Self> {
        Self::take(disk, settings, aof_lock(settings))
    }

    fn take(disk: &dyn Disk, settings: &Settings, name: String) -> io::Result<Self> {
        let dir = settings.get(&builtin::DIR);
        let path = dir.join(&name);
        let guard = disk.lock(&path).map_err(|error| {
            let problem = match error.kind() {
                ErrorKind::WouldBlock => {
                    "another server is using these files; stop it, or choose another dir".into()
                }
                _ => error.to_string(),
            };
            io::Error::new(error.kind(), format!("can't lock {path:?}: {problem}"))
        })?;
        Ok(Self { folder: dir.identity(), name, _guard: guard })
    }

    fn is(&self, settings: &Settings, name: &str) -> bool {
        self.name == name && self.folder == settings.get(&builtin::DIR).identity()
    }
}

impl Persistence {
    pub(super) fn lock_snapshot(&mut self, cx: &Context<'_>) -> io::Result<()> {
        self.lock(cx.server.settings(), snapshot_lock)
    }

    /// Locks the snapshot file ahead of the first save, if there are save points. Only another server's lock is an error.
    pub(super) fn lock_for_save_points(&mut self, cx: &Context<'_>) -> io::Result<()> {
        if self.saves.points.is_empty() {
            return Ok(());
        }
        match self.lock_snapshot(cx) {
            // A folder that can't be written to is no reason not to serve, but the first save may be an hour off.
            Err(error) if error.kind() != ErrorKind::WouldBlock => {
                tracing::warn!(
                    "Snapshots will fail: {error}; let the server write in dir, or set save to \"\""
                );
                Ok(())
            }
            outcome => outcome,
        }
    }

    /// A folder that takes no lock file, as on a full disk, keeps `appendonly` from being switched on. It does not keep
    /// files that are there from being loaded and used.
    pub(super) fn lock_aof(&mut self, cx: &Context<'_>) -> io::Result<()> {
        let is_switching_on = self.loading.is_ready() && !self.appendonly;
        match self.lock(cx.server.settings(), aof_lock) {
            Err(error) if error.kind() != ErrorKind::WouldBlock && !is_switching_on => {
                if !self.appendonly {
                    tracing::warn!("Nothing keeps a second server from the append-only file: {error}");
                }
                Ok(())
            }
            outcome => outcome,
        }
    }

    /// Lets go of the files that the settings no longer name, unless a job may still be writing them.
    pub(super) fn unlock_former_files(&mut self, cx: &Context<'_>) {
        if self.job.is_none() {
            let settings = cx.server.settings();
            let present = [snapshot_lock(settings), aof_lock(settings)];
            self.locks.retain(|lock| present.iter().any(|name| lock.is(settings, name)));
        }
    }

    /// Takes a lock, if it is not held already.
    fn lock(&mut self, settings: &Settings, name: fn(&Settings) -> String) -> io::Result<()> {
        let name = name(settings);
        if !self.locks.iter().any(|lock| lock.is(settings, &name)) {
            self.locks.push(Lock::take(&*self.disk, settings, name)?);
        }
        Ok(())
    }
}

fn snapshot_lock(settings: &Settings) -> String {
    format!(".{}.lock", settings.get(&storage::DBFILENAME).as_deref().unwrap_or_default())
}

fn aof_lock(settings: &Settings) -> String {
    format!(".{}.{}.lock", settings.get(&storage::APPENDDIRNAME), settings.get(&storage::APPENDFILENAME))
}
