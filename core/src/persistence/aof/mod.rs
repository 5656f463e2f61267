//! The append-only file: a snapshot as its base, and the propagation stream since then in increments.

mod appender;
mod folder;
mod manifest;
mod timestamps;

use std::io;
use std::path::Path;

use appender::Appender;
pub(super) use folder::{Folder, Increment};
pub(super) use manifest::Manifest;

use timestamps::Stamper;
pub use timestamps::restore_to;

use super::task::Task;
use crate::command::service::Waker;
use crate::config::Settings;
use crate::config::storage::{self, Fsync};
use crate::disk::Disk;
use crate::propagation::Propagation;
use crate::time::{Micros, Time};

/// The name under which replies wait for the file.
pub(super) const HOLDER: &str = "disk";

/// Ends the file's part in propagation, which releases whatever waits for it.
pub(super) fn detach(propagation: &mut Propagation) {
    propagation.close_aof();
    propagation.stop_holding(HOLDER);
}

/// An append-only file that is switched on.
pub(super) struct Aof {
    pub(super) folder: Folder,
    pub(super) policy: Fsync,
    /// The files that hold the propagation stream so far. There are none until a first rewrite has finished.
    listed: Option<Manifest>,
    /// The manifest of the rewrite whose snapshot is being written.
    rewritten: Option<Manifest>,
    /// There is none until a first rewrite has begun, whose snapshot covers what came before.
    pub(super) appender: Option<Appender>,
    /// The increment that a rewrite is about to switch to.
    next: Option<Next>,
    /// Why the files can't be trusted until they are rewritten, and the last unit that was released before.
    broken: Option<(String, u64)>,
    released: u64,
    stamper: Option<Stamper>,
    /// The size of the files, their size after the last rewrite, and their size when the current one began.
    pub(super) size: u64,
    pub(super) base_size: u64,
    size_at_rewrite: u64,
    waker: Waker,
}

enum Next {
    Preparing(Task<Increment>),
    Ready(Increment),
}

impl Aof {
    /// An append-only file that has yet to get its first rewrite.
    pub(super) fn new(folder: Folder, policy: Fsync, waker: &Waker) -> Self {
        Self {
            folder,
            policy,
            listed: None,
            rewritten: None,
            appender: None,
            next: None,
            broken: None,
            released: 0,
            stamper: None,
            size: 0,
            base_size: 0,
            size_at_rewrite: 0,
            waker: waker.clone(),
        }
    }

    /// Follows the settings that can change while it is on, but for the policy.
    pub(super) fn configure(&mut self, settings: &Settings, now: Time) {
        self.folder.keeps_superseded = *settings.get(&storage::AOF_DISABLE_AUTO_GC);
        let stamper = self.stamper.take().unwrap_or(Stamper::new(now));
        self.stamper = settings.get(&storage::AOF_TIMESTAMP_ENABLED).then_some(stamper);
    }

    /// Goes on from files that have just been loaded, and that hold `size` bytes.
    pub(super) fn resume(&mut self, mut manifest: Manifest, size: u64, unit: u64) -> io::Result<()> {
        let disk = &self.folder.disk;
        // What a killed process wrote may not be on disk yet, and clients are about to see it.
        let mut last = None;
        for part in &manifest.increments {
            last.insert(disk.open_to_append(&self.folder.path().join(&part.name))?).sync()?;
        }
        disk.sync_folder(&self.folder.path())?;
        let file = match last {
            Some(file) => file,
            None => {
                let Increment { part, file } = self.folder.add_increment(Some(manifest.clone()))?;
                manifest.increments.push(part);
                file
            }
        };
        (self.appender, self.listed) = (Some(Appender::new(file, unit, &self.waker)), Some(manifest));
        (self.size, self.base_size) = (size, size);
        Ok(())
    }

    /// Replaces the files with a synced `snapshot` of `size` bytes, which holds the data as of `unit`.
    pub(super) fn begin_with(&mut self, snapshot: &Path, size: u64, unit: u64) -> io::Result<()> {
        let Increment { part, .. } = self.folder.add_increment(None)?;
        let manifest = self.folder.rewritten(&part, true);
        self.folder.commit(snapshot, &manifest).inspect_err(|_| self.folder.discard(&part))?;
        self.resume(manifest, size, unit)
    }

    /// Whether the files on disk hold all the data, as opposed to awaiting a rewrite.
    pub(super) fn is_established(&self) -> bool {
        self.listed.is_some()
    }

    /// Why writes must be refused.
    pub(super) fn failure(&self) -> Option<&str> {
        self.broken
            .as_ref()
            .map(|(reason, _)| &reason[..])
            .or_else(|| self.appender.as_ref()?.write_failure())
    }

    pub(super) fn is_congested(&self) -> bool {
        self.appender.as_ref().is_some_and(Appender::is_congested)
    }

    pub(super) fn next_due(&self) -> Option<Micros> {
        self.appender.as_ref()?.next_due(self.policy)
    }

    /// Takes the finished units, writes and syncs what is due, and releases what is then safe.
    #[inline]
    pub(super) fn commit(&mut self, propagation: &mut Propagation, time: Time) {
        let (has_news, now) = (self.collect(propagation, time), time.steady);
        if let Some(appender) = &mut self.appender {
            // A rewrite that is ready to switch files needs a moment with no sync in flight.
            appender.advance(self.policy, has_news, !matches!(self.next, Some(Next::Ready(_))), now);
        }
        self.released = match (&self.broken, &self.appender) {
            (Some((_, released)), _) => *released,
            (None, Some(appender)) => self.released.max(appender.released(self.policy, now)),
            (None, None) => propagation.finished_units(),
        };
        propagation.confirm(HOLDER, self.released);
        propagation.synced = self.appender.as_ref().filter(|_| self.listed.is_some()).map(Appender::synced);
    }

    /// Waits until all that was propagated is on disk.
    pub(super) fn flush(&mut self, propagation: &mut Propagation, now: Time) -> io::Result<()> {
        self.collect(propagation, now);
        if let Some(Err(error)) = self.appender.as_mut().map(|appender| appender.flush(now.steady)) {
            self.distrust(&error);
        }
        self.commit(propagation, now);
        self.failure().map_or(Ok(()), |reason| Err(io::Error::other(reason)))
    }

    /// Prepares a rewrite, a step with each call. Returns its outcome once the propagation stream has switched to a new
    /// increment; the snapshot must then begin before any other command runs.
    pub(super) fn prepare_rewrite(
        &mut self,
        propagation: &mut Propagation,
        now: Time,
        is_rdb: bool,
    ) -> Option<io::Result<()>> {
        self.collect(propagation, now);
        let increment = match self.next_increment()? {
            Ok(increment) => increment,
            Err(error) => return Some(Err(error)),
        };
        match &mut self.appender {
            Some(appender) if !appender.is_idle() => {
                self.next = Some(Next::Ready(increment));
                return None;
            }
            Some(appender) => {
                if let Err(error) = appender.switch_to(increment.file, now.steady) {
                    return Some(Err(error));
                }
            }
            None => {
                self.appender = Some(Appender::new(increment.file, propagation.finished_units(), &self.waker))
            }
        }
        propagation.forget_database();
        self.stamper = self.stamper.take().map(|_| Stamper::new(now));
        (self.rewritten, self.size_at_rewrite) =
            (Some(self.folder.rewritten(&increment.part, is_rdb)), self.size);
        Some(Ok(()))
    }

    /// Has a thread create the next increment, and takes that once it is there.
    fn next_increment(&mut self) -> Option<io::Result<Increment>> {
        match self.next.take() {
            None => {
                let (folder, listed) = (self.folder.clone(), self.listed.clone());
                let task = Task::spawn("aof-prepare", &self.waker, move || folder.add_increment(listed));
                self.next = Some(Next::Preparing(task));
                None
            }
            Some(Next::Preparing(task)) => {
                let Some(outcome) = task.poll() else {
                    self.next = Some(Next::Preparing(task));
                    return None;
                };
                if let (Some(listed), Ok(increment)) = (&mut self.listed, &outcome) {
                    listed.increments.push(increment.part.clone());
                }
                Some(outcome)
            }
            Some(Next::Ready(increment)) => Some(Ok(increment)),
        }
    }

    pub(super) fn is_preparing(&self) -> bool {
        self.next.is_some()
    }

    /// What the snapshot's thread does with the finished file.
    pub(super) fn committer(&self) -> impl FnOnce(&dyn Disk, &Path) -> io::Result<()> + Send + use<> {
        let (folder, manifest) = (self.folder.clone(), self.rewritten.clone().unwrap_or_default());
        move |_, snapshot| folder.commit(snapshot, &manifest)
    }

    /// Learns how a rewrite's snapshot ended: with its size, or with nothing.
    pub(super) fn end_rewrite(&mut self, base_size: Option<u64>) {
        match (self.rewritten.take(), base_size) {
            (Some(manifest), Some(base_size)) => {
                self.size = base_size + self.size - self.size_at_rewrite;
                (self.listed, self.base_size) = (Some(manifest), self.size);
                if self.broken.take().is_some() {
                    tracing::info!("The append-only file is whole again");
                }
            }
            (Some(manifest), None) if self.listed.is_none() => {
                self.appender = None;
                manifest.increments.iter().for_each(|part| self.folder.discard(part));
            }
            _ => {}
        }
    }

    /// Moves the finished units to the appender. Returns whether there were any.
    #[inline]
    fn collect(&mut self, propagation: &mut Propagation, time: Time) -> bool {
        let now = time.steady;
        if let Some(Err(error)) = self.appender.as_mut().map(|appender| appender.poll(now)) {
            self.distrust(&error);
        }
        if propagation.take_gap() {
            self.stop_at_gap(now);
        }
        let has_news = propagation.drain(|bytes, unit| {
            let stamp = self.stamper.as_mut().and_then(|stamper| stamper.stamp(time)).unwrap_or_default();
            self.size += (stamp.len() + bytes.len()) as u64;
            if let Some(appender) = &mut self.appender {
                appender.take(stamp.as_bytes(), unit, now);
                appender.take(bytes, unit, now);
            }
        });
        if let Some(appender) = &mut self.appender {
            appender.skip_to(propagation.finished_units());
        }
        has_news
    }

    /// Ends the files with what came before the gap, some of which may have been acknowledged.
    #[cold]
    fn stop_at_gap(&mut self, now: Micros) {
        let flushed = self.appender.as_mut().map_or(Ok(()), |appender| appender.flush(now));
        self.distrust(&flushed.err().unwrap_or_else(|| io::Error::other("a change could not be logged")));
    }

    /// Gives the files up. A failed sync calls for that, since the kernel may have dropped the data and yet report
    /// the next sync as a success.
    #[cold]
    fn distrust(&mut self, error: &io::Error) {
        tracing::warn!(
            "The append-only file may lack a write: {error}. Writes are refused until it has been rewritten."
        );
        self.broken = Some((error.to_string(), self.released));
        // An increment that the manifest lists after the damaged one must stay empty, or the files would have a gap.
        (self.appender, self.listed, self.rewritten, self.next) = (None, None, None, None);
    }
}
