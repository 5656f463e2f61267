//! The lock files that keep a second server from the same data files.

use std::io::{self, ErrorKind};
use std::path::PathBuf;

use super::Persistence;
use crate::command::Context;
use crate::config::{Settings, builtin, storage};

impl Persistence {
    pub(super) fn lock_snapshot(&mut self, cx: &Context<'_>) -> io::Result<()> {
        self.lock(snapshot_lock(cx.server.settings()))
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
        match self.lock(aof_lock(cx.server.settings())) {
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
            let present = [snapshot_lock, aof_lock].map(|lock| lock(cx.server.settings()));
            self.locks.retain(|(path, _)| present.contains(path));
        }
    }

    /// Takes a lock, if it is not held already.
    fn lock(&mut self, path: PathBuf) -> io::Result<()> {
        if self.locks.iter().all(|(held, _)| *held != path) {
            let lock = self.disk.lock(&path).map_err(|error| {
                let problem = match error.kind() {
                    ErrorKind::WouldBlock => {
                        "another server is using these files; stop it, or choose another dir".into()
                    }
                    _ => error.to_string(),
                };
                io::Error::new(error.kind(), format!("can't lock {path:?}: {problem}"))
            })?;
            self.locks.push((path, lock));
        }
        Ok(())
    }
}

fn snapshot_lock(settings: &Settings) -> PathBuf {
    settings.get(&builtin::DIR).join(format!(".{}.lock", settings.get(&storage::DBFILENAME)))
}

fn aof_lock(settings: &Settings) -> PathBuf {
    let (folder, stem) = (settings.get(&storage::APPENDDIRNAME), settings.get(&storage::APPENDFILENAME));
    settings.get(&builtin::DIR).join(format!(".{folder}.{stem}.lock"))
}
