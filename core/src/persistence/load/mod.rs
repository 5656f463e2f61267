//! Loading the data files in slices, so that the server can say `LOADING` meanwhile. `dataset` loads a primary's
//! snapshot from the same parts.

mod commands;
mod dataset;
mod shipment;
mod snapshot;
mod sync_file;
mod tail;

use std::collections::VecDeque;
use std::fmt::Display;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use commands::Replay;
pub use dataset::Dataset;
pub use shipment::KeyDelay;
use snapshot::Unpacking;
pub use sync_file::SyncFile;

use super::aof::{Folder, Manifest};
use crate::codec::{Damage, Record};
use crate::command::Context;
use crate::command::dispatch::records;
use crate::command::service::Waker;
use crate::config::{Settings, builtin, storage};
use crate::disk::{self, Disk, File, Stream};
use crate::propagation::Labels;

/// A data file that cannot be loaded. The file is left as it was.
#[derive(Debug, thiserror::Error)]
#[error("can't load {path:?}: at byte {offset}, {cause}")]
pub(super) struct LoadError {
    path: PathBuf,
    offset: u64,
    cause: String,
}

impl LoadError {
    pub(super) fn new(path: &Path, offset: u64, cause: impl Display) -> Self {
        Self { path: path.into(), offset, cause: cause.to_string() }
    }

    pub(super) fn io(path: &Path, error: io::Error) -> Self {
        Self::new(path, 0, error)
    }
}

struct Source {
    path: PathBuf,
    file: Arc<dyn File>,
    size: u64,
}

impl Source {
    fn open(disk: &dyn Disk, path: PathBuf) -> Result<Option<Self>, LoadError> {
        let opened = disk::if_present(disk.open(&path).and_then(|file| Ok((file.size()?, file))));
        Ok(opened.map_err(|error| LoadError::io(&path, error))?.map(|(size, file)| Self { path, file, size }))
    }

    fn blame(&self, Damage { offset, cause }: Damage) -> LoadError {
        LoadError::new(&self.path, offset, cause)
    }

    fn starts_with_snapshot(&self) -> Result<bool, LoadError> {
        let mut magic = Vec::new();
        let read = Stream::new(self.file.clone(), 0).take(5).read_to_end(&mut magic);
        read.map_err(|error| LoadError::io(&self.path, error))?;
        // By its name, a base that has been emptied is still told from a log of no commands.
        let is_named_so = self.path.to_string_lossy().ends_with(".base.rdb");
        Ok(is_named_so || matches!(&magic[..], b"REDIS" | b"VALKE"))
    }
}

/// Offers a record to the modules, and gives it back if none claims it.
fn offer(cx: &mut Context<'_>, record: Record, replace: bool) -> Result<Option<Record>, String> {
    let claimed = records::load_record(cx, &record, replace)
        .map_err(|error| format!("{} can't be loaded: {error:?}", record.subject()))?;
    Ok((!claimed).then_some(record))
}

/// Where the data comes from.
#[derive(Clone, PartialEq)]
pub(super) enum Origin {
    Snapshot,
    /// The single append-only file of Redis 6 and earlier.
    OldAof,
    Aof(Manifest),
}

enum Stage {
    Snapshot(Unpacking),
    Commands(Replay),
}

pub(super) struct Loader {
    pub(super) origin: Origin,
    /// Whether keys and records take the place of those of the same name.
    pub(super) merges: bool,
    disk: Arc<dyn Disk>,
    /// The file that is being loaded, and those after it.
    sources: VecDeque<Source>,
    stage: Option<Stage>,
    pub(super) total_bytes: u64,
    finished_bytes: u64,
    pub(super) totals: Totals,
    /// Why the last file still has its torn end, so that nothing may be appended to it.
    pub(super) uncut: Option<io::Error>,
}

/// What a load has met.
#[derive(Default)]
pub(super) struct Totals {
    pub(super) keys: u64,
    pub(super) expired: u64,
    /// The records that no module claimed.
    pub(super) unclaimed: Vec<Record>,
    /// The labels that no command has followed.
    pub(super) labels: Labels,
    /// A command failed, so the data may not be what the labels say.
    pub(super) has_skipped: bool,
}

impl Loader {
    /// A loader of the snapshot file, if there is one.
    pub(super) fn of_snapshot(disk: &Arc<dyn Disk>, settings: &Settings) -> Result<Option<Self>, LoadError> {
        let Some(path) = super::snapshot_path(settings, "") else { return Ok(None) };
        let source = Source::open(&**disk, path)?;
        Ok(source.map(|source| Self::new(disk, Origin::Snapshot, [source].into())))
    }

    /// A loader of the append-only file, in either layout, if there is one.
    pub(super) fn of_aof(disk: &Arc<dyn Disk>, settings: &Settings) -> Result<Option<Self>, LoadError> {
        let folder = Folder::new(disk.clone(), settings);
        let Some(manifest) = folder.read_manifest()? else {
            let source = Source::open(
                &**disk,
                settings.get(&builtin::DIR).join(settings.get(&storage::APPENDFILENAME)),
            )?;
            return Ok(source.map(|source| Self::new(disk, Origin::OldAof, [source].into())));
        };
        let sources = manifest.parts().map(|part| {
            let path = folder.path().join(&part.name);
            Source::open(&**disk, path.clone())?
                .ok_or_else(|| LoadError::new(&path, 0, "the manifest lists it, but it is missing"))
        });
        let sources = sources.collect::<Result<_, _>>()?;
        Ok(Some(Self::new(disk, Origin::Aof(manifest), sources)))
    }

    fn new(disk: &Arc<dyn Disk>, origin: Origin, sources: VecDeque<Source>) -> Self {
        let total_bytes = sources.iter().map(|source| source.size).sum();
        Self {
            origin,
            merges: false,
            disk: disk.clone(),
            sources,
            stage: None,
            total_bytes,
            finished_bytes: 0,
            totals: Totals::default(),
            uncut: None,
        }
    }

    pub(super) fn loaded_bytes(&self) -> u64 {
        self.finished_bytes
            + match &self.stage {
                Some(Stage::Snapshot(unpacking)) => unpacking.offset,
                Some(Stage::Commands(replay)) => replay.applied,
                None => 0,
            }
    }

    /// Decodes a snapshot, and stores none of it.
    pub(super) fn check(&self, cx: &Context<'_>) -> Result<(), LoadError> {
        self.sources
            .iter()
            .try_for_each(|source| snapshot::check(cx, source).map_err(|damage| source.blame(damage)))
    }

    /// Loads a little more. Returns whether there is more to load.
    pub(super) fn step(&mut self, cx: &mut Context<'_>, waker: &Waker) -> Result<bool, LoadError> {
        let Some(source) = self.sources.front() else { return Ok(false) };
        let damaged = |damage| source.blame(damage);
        let replay_from = |offset| {
            Replay::new(source, offset)
                .map(Stage::Commands)
                .map_err(|error| LoadError::io(&source.path, error))
        };
        match &mut self.stage {
            None if self.origin == Origin::Snapshot || source.starts_with_snapshot()? => {
                tracing::info!("Loading {:?}", source.path);
                // Logged commands may refer to keys whose time has passed since, and a running log must
                // learn of each key that leaves.
                let drops_expired = self.origin == Origin::Snapshot && !cx.server.propagation.is_on();
                self.stage =
                    Some(Stage::Snapshot(Unpacking::start(cx, source, drops_expired, self.merges, waker)));
            }
            None => {
                tracing::info!("Replaying {:?}", source.path);
                self.stage = Some(replay_from(0)?);
            }
            Some(Stage::Snapshot(unpacking)) => {
                match unpacking.step(cx, &mut self.totals).map_err(damaged)? {
                    Some(_) if self.origin == Origin::Snapshot => self.finish_source(),
                    Some(end) => self.stage = Some(replay_from(end)?),
                    None => {}
                }
            }
            Some(Stage::Commands(replay)) => {
                let max_garbled = *cx.server.settings().get(&storage::AOF_LOAD_CORRUPT_TAIL_MAX_SIZE) as u64;
                let is_garbled = match replay.step(cx, &mut self.totals) {
                    Ok(true) => return Ok(true),
                    Ok(false) => false,
                    Err(damage) if replay.is_garbled && source.size - replay.applied < max_garbled => {
                        tracing::warn!(
                            "{:?} is garbled {damage}. Any commands after that are lost.",
                            source.path
                        );
                        true
                    }
                    Err(Damage { offset, cause }) if replay.is_garbled && max_garbled > 0 => {
                        let rest = source.size - replay.applied;
                        let cause = format!(
                            "{cause}; its last {rest} bytes are too many for aof-load-corrupt-tail-max-size"
                        );
                        return Err(damaged(Damage { offset, cause }));
                    }
                    Err(damage) => return Err(damaged(damage)),
                };
                let whole = replay.applied;
                self.totals.has_skipped |= is_garbled;
                self.settle_tail(cx, whole, is_garbled)?;
                self.finish_source();
            }
        }
        Ok(true)
    }

    /// Deals with whatever follows the `whole` units of the current file.
    fn settle_tail(&mut self, cx: &Context<'_>, whole: u64, is_garbled: bool) -> Result<(), LoadError> {
        let Some(source) = self.sources.front().filter(|source| source.size > whole) else { return Ok(()) };
        let refuse = |cause| Err(LoadError::new(&source.path, whole, cause));
        // A crash can tear only the file that was being appended to. A rewrite lists the next one, empty, early.
        let is_base = matches!(&self.origin, Origin::Aof(manifest)
            if (1..self.sources.len()).contains(&manifest.increments.len()));
        if is_base || self.sources.iter().skip(1).any(|later| later.size > 0) {
            return refuse("it breaks off, although later files follow it".into());
        } else if !is_garbled && !cx.server.settings().get(&storage::AOF_LOAD_TRUNCATED) {
            return refuse("it breaks off; set aof-load-truncated to yes to have the rest set aside".into());
        }
        self.total_bytes -= source.size - whole;
        match tail::set_aside(&*self.disk, source, whole, cx.db.now()) {
            Ok(()) => {}
            // Even cutting a file takes room on a file system that copies on write.
            Err(error) if disk::is_out_of_space(&error) => self.uncut = Some(error),
            Err(error) => return refuse(format!("its torn end can't be set aside: {error}")),
        }
        Ok(())
    }

    fn finish_source(&mut self) {
        self.finished_bytes += self.sources.pop_front().map_or(0, |source| source.size);
        self.stage = None;
    }
}
