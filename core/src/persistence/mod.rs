//! Snapshots and the append-only file, in Redis's formats. `docs/persistence.md` says what they promise.
//!
//! The event loop calls `advance` before it sleeps and `commit` before it sends replies. Commands reach
//! [`Persistence`] through [`with`]. Everything else goes through the same hooks that any module has.

mod aof;
mod jobs;
mod lifecycle;
mod load;
mod locks;
mod report;
mod requests;
mod saver;
mod schedule;
mod spool;
mod stale_aof;
mod startup;
mod task;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use aof::Aof;
use jobs::Job;
pub(crate) use lifecycle::{DISK, Lifecycle, is_behind};
pub(crate) use load::{Dataset, SyncFile};
use schedule::{Rewrites, Saves};
pub(crate) use spool::Download;
use spool::Urgency;
use startup::Loading;
pub use startup::Reload;
pub(crate) use task::Bell;

use crate::codec::Record;
use crate::command::{Context, Server, Slice};
use crate::disk::Disk;
use crate::protocol::{Error, Result};

/// How long loading may keep clients waiting.
const SLICE: Duration = Slice::LENGTH;

/// One server's files, and the work on them that is under way.
pub struct Persistence {
    disk: Arc<dyn Disk>,
    bell: Bell,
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
    locks: Vec<(PathBuf, Box<dyn Send>)>,
}

/// Gives a server its files.
pub(crate) fn install(server: &mut Server, disk: Arc<dyn Disk>, bell: Bell) {
    server.states.keep(Persistence {
        disk,
        bell,
        loading: Loading::default(),
        urgency: Urgency::default(),
        job: None,
        saves: Saves::new(server.clock.now()),
        rewrites: Rewrites::default(),
        aof: None,
        appendonly: false,
        aof_ends_at: None,
        last_write: None,
        unclaimed: Vec::new(),
        locks: Vec::new(),
    });
}

/// Runs `act` on the server's files. It fails if the server has none, or if a command that is being replayed asks.
pub fn with<T>(cx: &mut Context<'_>, act: impl FnOnce(&mut Persistence, &mut Context<'_>) -> T) -> Result<T> {
    let outcome = cx.lend(|persistence: &mut Persistence, cx| {
        let outcome = act(persistence, cx);
        // A transaction or a script that has begun to write must not be refused its other writes.
        if !cx.is_nested() && !cx.server.is_busy() {
            persistence.update_admission(cx);
        }
        outcome
    });
    outcome.ok_or(Error::fixed("ERR the server's files are not available here"))
}

/// Does a slice of the work that is due. Returns how long the loop may sleep. An error means that the data could
/// not be loaded, and the server must not go on.
pub(crate) fn advance(cx: &mut Context<'_>) -> io::Result<Option<Duration>> {
    with(cx, Persistence::advance).unwrap_or(Ok(None))
}

/// Hands this turn's journal to the append-only file, and releases the replies that are then safe to send.
#[inline]
pub(crate) fn commit(server: &mut Server) {
    if server.journal.is_on()
        && let Some(Persistence { aof: Some(aof), last_write, .. }) = server.states.kept()
    {
        let started = server.clock.fresh().steady;
        aof.commit(&mut server.journal, started);
        *last_write = Some(Duration::from_micros(server.clock.fresh().steady - started));
    }
}

/// Stops the server because something outside it has asked. That must wait for a long command to end, if the data is
/// to be saved.
pub(crate) fn stop_unasked(cx: &mut Context<'_>) -> Poll<()> {
    let outcome = with(cx, |this, cx| {
        let must_wait = cx.server.is_busy() && !this.saves.points.is_empty();
        (!must_wait).then(|| this.shut_down(cx, None, false))
    });
    match outcome {
        Ok(Some(Ok(()))) => cx.server.shut_down(),
        Ok(Some(Err(_))) => {
            tracing::warn!("Carrying on. SHUTDOWN NOSAVE FORCE stops the server all the same.")
        }
        Ok(None) | Err(_) => return Poll::Pending,
    }
    Poll::Ready(())
}

/// Stops the server, whether or not its data can be saved.
pub(crate) fn stop_by_force(cx: &mut Context<'_>) -> Poll<()> {
    if with(cx, |this, cx| this.shut_down(cx, None, true)).is_err() {
        return Poll::Pending;
    }
    cx.server.shut_down();
    Poll::Ready(())
}

/// Whether the data has been loaded, so that commands are taken.
pub(crate) fn is_ready(server: &mut Server) -> bool {
    server.states.kept::<Persistence>().is_some_and(|persistence| persistence.loading.is_ready())
}

impl Persistence {
    fn advance(&mut self, cx: &mut Context<'_>) -> io::Result<Option<Duration>> {
        self.last_write.take().inspect(|&duration| cx.report_chore("aof-write", duration));
        let has_news = self.bell.answer();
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
            cx.report_chore("snapshot-cycle", slice.elapsed());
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
    pub fn shut_down(&mut self, cx: &mut Context<'_>, save: Option<bool>, force: bool) -> io::Result<()> {
        // Saving data that is half loaded would destroy the rest.
        if self.loading.is_reading() {
            return Ok(());
        }
        if !cx.server.is_busy() {
            cx.server.journal.log_position();
        }
        let flushed = self.finish_aof(cx);
        // While a long command is under way, the data is between two consistent states.
        let save = save.unwrap_or(!self.saves.points.is_empty()) && !cx.server.is_busy();
        let saved = if save && (flushed.is_ok() || force) { self.save_now(cx) } else { Ok(()) };
        let result =
            flushed.and(saved).inspect_err(|error| tracing::warn!("The data is not safe on disk: {error}"));
        if result.is_ok() || force {
            self.urgency.set(true);
            // The journal stays on with nobody to take it, so nothing more is written, and nothing more released.
            (self.job, self.aof) = (None, None);
        }
        result
    }
}
