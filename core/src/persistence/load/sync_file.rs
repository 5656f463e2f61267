//! A copy of a primary's snapshot, written as it arrives. It takes the place of the replica's own files at the moment
//! when the data is replaced, so that no restart can bring the old data back.

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;

use crate::command::Context;
use crate::config::{Settings, storage};
use crate::disk::{self, Disk, File, Stream};
use crate::persistence::aof::{Folder, Manifest};
use crate::persistence::jobs::Purpose;
use crate::persistence::{Persistence, snapshot_path};
use crate::propagation::random_id;

/// The file is synced as it grows, since the primary would not wait for one long sync at its end.
const SYNC_EVERY: u64 = 32 << 20;

/// It is removed when dropped, unless it has been put in place.
pub struct SyncFile {
    disk: Arc<dyn Disk>,
    /// Its path is the prefix and a random ending, since the thread of an abandoned sync may still be writing another.
    prefix: PathBuf,
    path: PathBuf,
    file: Option<Arc<dyn File>>,
    size: u64,
}

impl SyncFile {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let file = match &self.file {
            Some(file) => file,
            None => {
                self.remove_leftovers();
                self.file.insert(self.disk.create(&self.path)?)
            }
        };
        Stream::new(file.clone(), 0).write_all(bytes)?;
        let before = self.size;
        self.size += bytes.len() as u64;
        if before / SYNC_EVERY == self.size / SYNC_EVERY { Ok(()) } else { file.sync() }
    }

    /// Removes the files of syncs that a crash cut short.
    fn remove_leftovers(&self) {
        let (Some(folder), Some(prefix)) = (self.prefix.parent(), self.prefix.file_name()) else { return };
        for name in self.disk.list(folder).unwrap_or_default() {
            if name.as_bytes().starts_with(prefix.as_encoded_bytes()) {
                _ = self.disk.remove(&folder.join(name));
            }
        }
    }

    fn finish(&mut self, size: u64) -> io::Result<()> {
        let file = self.file.as_ref().ok_or(io::ErrorKind::NotFound)?;
        self.size = size;
        file.truncate(size)?;
        file.sync()
    }
}

impl Drop for SyncFile {
    fn drop(&mut self) {
        if self.file.is_some() {
            _ = self.disk.remove(&self.path);
        }
    }
}

/// Copies what is read from `input` to `file`. If the disk fails, reading goes on without the file.
pub(super) struct Tee<R> {
    pub(super) input: R,
    pub(super) file: Option<SyncFile>,
}

impl<R> Tee<R> {
    /// Cuts off whatever was read beyond the snapshot's `size`, and gives the file if it is whole and on disk.
    pub(super) fn finish(mut self, size: u64) -> Option<SyncFile> {
        self.attempt(|file| file.finish(size));
        self.file
    }

    fn attempt(&mut self, step: impl FnOnce(&mut SyncFile) -> io::Result<()>) {
        if let Some(file) = &mut self.file
            && let Err(error) = step(file)
        {
            tracing::warn!("Can't keep the primary's snapshot in {:?}: {error}", file.path);
            self.file = None;
        }
    }
}

impl<R: Read> Read for Tee<R> {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(room)?;
        self.attempt(|file| file.append(&room[..count]));
        Ok(count)
    }
}

impl Persistence {
    /// The file for the next full sync, if the server keeps its data on disk. Nothing is created yet.
    pub fn sync_file(&self, cx: &mut Context<'_>) -> Option<SyncFile> {
        let prefix = self.sync_prefix(cx.server.settings())?;
        let mut path = prefix.clone().into_os_string();
        path.push(&random_id(&mut cx.server.rng)[..8]);
        Some(SyncFile { disk: self.disk.clone(), prefix, path: path.into(), file: None, size: 0 })
    }

    /// It lies beside the file that the next start would load.
    fn sync_prefix(&self, settings: &Settings) -> Option<PathBuf> {
        let temporary = if self.appendonly {
            Folder::new(self.disk.clone(), settings).temporary_base()
        } else if !self.saves.points.is_empty() {
            snapshot_path(settings, "temp-")?
        } else {
            return None;
        };
        Some(temporary.with_added_extension("sync-"))
    }

    /// Has the files follow data that has just been replaced, at once if `file` holds it, and otherwise in the
    /// background. The append-only file must be closed.
    pub(super) fn replace_files(&mut self, cx: &mut Context<'_>, file: Option<SyncFile>) {
        let has_save_points = !self.saves.points.is_empty();
        if has_save_points {
            // A save of the old data must not end after this.
            self.cancel_job(cx, Purpose::is_save);
            self.work_while(cx, |this, _| this.job.as_ref().is_some_and(|job| job.purpose.is_save()));
        }
        let prefix = self.sync_prefix(cx.server.settings());
        let outcome = match file.filter(|file| Some(&file.prefix) == prefix.as_ref()) {
            Some(file) if self.appendonly => Some(self.put_in_place_as_base(cx, &file)),
            Some(file) => Some(self.put_in_place_as_snapshot(cx, &file)),
            None => None,
        };
        if let Some(Err(error)) = &outcome {
            tracing::warn!("Can't put the primary's snapshot in place: {error}");
        }
        let is_in_place = matches!(outcome, Some(Ok(())));
        self.saves.wanted |= has_save_points && (self.appendonly || !is_in_place);
        let takes_rdb = *cx.server.settings().get(&storage::AOF_USE_RDB_PREAMBLE);
        if self.appendonly && !(is_in_place && takes_rdb) {
            // It can fail only for lack of the lock.
            _ = self.rewrite_in_background(cx);
        }
    }

    fn put_in_place_as_snapshot(&mut self, cx: &Context<'_>, file: &SyncFile) -> io::Result<()> {
        self.lock_snapshot(cx)?;
        let path = snapshot_path(cx.server.settings(), "").ok_or(io::ErrorKind::NotFound)?;
        replacing(&*self.disk, &[&path], || disk::publish(&*self.disk, &file.path, &path))?;
        self.end_save(cx, Ok(file.size), cx.db.changes());
        Ok(())
    }

    fn put_in_place_as_base(&mut self, cx: &mut Context<'_>, file: &SyncFile) -> io::Result<()> {
        let aof = self.open_aof(cx)?;
        let manifest = aof.folder.read_manifest().ok().flatten();
        let old: Vec<_> = manifest
            .iter()
            .flat_map(Manifest::parts)
            .map(|part| aof.folder.path().join(&part.name))
            .collect();
        replacing(&*file.disk, &old, || {
            aof.begin_with(&file.path, file.size, cx.server.propagation.finished_units())
        })?;
        (self.rewrites.failure, self.rewrites.failures_in_a_row) = (None, 0);
        Ok(())
    }
}

/// Runs `replace`, which removes the `old` files. Freeing a large one takes long, and falls to whoever closes it last,
/// so that is left to a thread.
fn replacing(
    disk: &dyn Disk,
    old: &[impl AsRef<Path>],
    replace: impl FnOnce() -> io::Result<()>,
) -> io::Result<()> {
    let open: Vec<_> = old.iter().filter_map(|path| disk.open(path.as_ref()).ok()).collect();
    let outcome = replace();
    _ = thread::Builder::new().name("close".into()).spawn(move || drop(open));
    outcome
}
