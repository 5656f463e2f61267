//! Snapshots and the append-only file, in Redis's formats. `docs/persistence.md` says what they promise.
//!
//! It is the one service that is part of the core. Commands and other services reach [`Persistence`] through [`with`].
//! All file access goes through the [`Disk`] trait, so a test can fail any step.
//!
//! | File | Its job |
//! |---|---|
//! | `service` | The steps in the loop's turn, and the hooks that answer `LOADING` and `MISCONF` and hold writers back |
//! | `requests`, `schedule`, `jobs` | When to save or rewrite. Both take one snapshot, so they take turns. |
//! | `saver` | The thread that encodes, compresses, checksums and writes a snapshot |
//! | `spool` | A snapshot that replicas read at their own pace |
//! | `aof` | The manifest, the order of a rewrite's steps, appending and syncing, and timestamps |
//! | `load`, `startup` | Reading the files in slices. A thread decodes a snapshot, and the event loop stores its keys. |

mod aof;
mod jobs;
mod load;
mod locks;
mod report;
mod requests;
mod saver;
mod schedule;
mod service;
mod spool;
mod stale_aof;
mod startup;
mod task;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use aof::Aof;
pub use aof::restore_to;
pub use jobs::Filter;
use jobs::Job;
pub use load::{Dataset, KeyDelay, SyncFile};
use locks::Lock;
use schedule::{Rewrites, Saves};
use service::DISK;
pub use service::{is_behind, is_snapshot_saturated};
pub use spool::Download;
use spool::Urgency;
use startup::Loading;
pub use startup::Reload;

use crate::codec::Record;
use crate::command::service::{Resources, Waker, report_task, with_state};
use crate::command::{Context, Slice};
use crate::config::{Settings, builtin, storage};
use crate::disk::Disk;
use crate::protocol::{Error, Result};
use crate::time::Time;

/// How long loading may keep clients waiting.
const SLICE: Duration = Slice::LENGTH;

/// One server's files, and the work on them that is under way.
pub struct Persistence {
    disk: Arc<dyn Disk>,
    waker: Waker,
    loading: Loading,
    /// Declared before the job, whose thread must stop waiting before it can be dropped.
    urgency: Urgency,
    job: Option<Job>,
    saves: Saves,
    rewrites: Rewrites,
    /// Present while `appendonly` is on, and during a rewrite that was asked for while it is off.
    aof: Option<Aof>,
    appendonly: bool,
    /// The count of changes when the append-only file on disk last held them all, if it did in this process.
    aof_ends_at: Option<u64>,
    /// How long the last turn's write to the append-only file took, until that is reported.
    last_write: Option<Duration>,
    /// Loaded records that no module has claimed. They are written back as they came.
    unclaimed: Vec<Record>,
    /// The lock files that are held.
    locks: Vec<Lock>,
}

/// Runs `act` on the server's files. It fails if the server has none, or if a command that is being replayed asks.
pub fn with<T>(cx: &mut Context<'_>, act: impl FnOnce(&mut Persistence, &mut Context<'_>) -> T) -> Result<T> {
    let outcome = with_state(cx, |persistence: &mut Persistence, cx| {
        let outcome = act(persistence, cx);
        // A transaction or a script that has begun to write must not be refused its other writes.
        if !cx.is_nested() && !cx.server.is_busy() {
            persistence.update_admission(cx);
        }
        outcome
    });
    outcome.ok_or(Error::fixed("ERR the server's files are not available here"))
}

/// The snapshot file, with `prefix` before its name, unless there is to be none.
fn snapshot_path(settings: &Settings, prefix: &str) -> Option<PathBuf> {
    let name = settings.get(&storage::DBFILENAME).as_ref()?;
    Some(settings.get(&builtin::DIR).join(format!("{prefix}{name}")))
}

impl Persistence {
    fn new(Resources { waker, disk }: Resources, now: Time) -> Self {
        Self {
            disk,
            waker,
            loading: Loading::default(),
            urgency: Urgency::default(),
            job: None,
            saves: Saves::new(now),
            rewrites: Rewrites::default(),
            aof: None,
            appendonly: false,
            aof_ends_at: None,
            last_write: None,
            unclaimed: Vec::new(),
            locks: Vec::new(),
        }
    }

    /// An error means that the data could not be loaded.
    fn advance(&mut self, cx: &mut Context<'_>) -> io::Result<Option<Duration>> {
        if let Some(duration) = self.last_write.take() {
            report_task(cx, "aof-write", duration);
        }
        let has_news = self.waker.take();
        if has_news {
            cx.server.raise(DISK);
        }
        if self.advance_loading(cx)? {
            return Ok(Some(Duration::ZERO));
        }
        let now = cx.server.clock.now().steady;
        let due = self.request_what_is_due(cx, now);
        let slice = self.job.as_ref().map(|_| Slice::begin(&cx.server.clock));
        let has_more = self.advance_jobs(cx);
        if let Some(slice) = slice {
            report_task(cx, "snapshot-cycle", slice.elapsed());
        }
        let due = due.into_iter().chain(self.aof.as_ref().and_then(Aof::next_due)).min();
        // News from a thread is acted on by the turn that follows.
        Ok(if has_news || has_more {
            Some(Duration::ZERO)
        } else {
            due.map(|due| Duration::from_micros(due.saturating_sub(now)))
        })
    }

    /// Readies the files for the server to stop: `save` overrides whether a snapshot is taken. After an error the
    /// server can carry on, unless `force` says that it will stop all the same.
    fn shut_down(&mut self, cx: &mut Context<'_>, save: Option<bool>, force: bool) -> io::Result<()> {
        // Saving data that is half loaded would destroy the rest.
        if self.loading.is_reading() {
            return Ok(());
        }
        if !cx.server.is_busy() {
            cx.server.propagation.note_position_in_aof();
        }
        let flushed = self.finish_aof(cx);
        // While a long command is under way, the data is between two consistent states.
        let save = save.unwrap_or(!self.saves.points.is_empty()) && !cx.server.is_busy();
        let saved = if save && (flushed.is_ok() || force) { self.save_now(cx) } else { Ok(()) };
        let result =
            flushed.and(saved).inspect_err(|error| tracing::warn!("The data is not safe on disk: {error}"));
        if result.is_ok() || force {
            self.urgency.set(true);
            // The outlet stays open with nobody to take it, so nothing more is written, and nothing more released.
            (self.job, self.aof) = (None, None);
        }
        result
    }
}
