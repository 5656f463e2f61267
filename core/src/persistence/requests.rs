//! What commands and settings ask for: a save, a rewrite, and the append-only file on or off.

use std::io;

use super::Persistence;
use super::aof::{self, Aof, Folder, HOLDER};
use super::jobs::Purpose;
use crate::command::Context;
use crate::command::service::rewire;
use crate::config::storage::{self, Fsync};
use crate::keyspace::admin::TakeSnapshot;
use crate::propagation::Holding;

impl Persistence {
    /// Whether a background save has been asked for and has not ended.
    pub fn is_saving(&self) -> bool {
        self.is_running_save() || (self.saves.wanted && !self.is_running_rewrite())
    }

    /// Whether a rewrite has been asked for and has not ended.
    pub fn is_rewriting(&self) -> bool {
        self.is_running_rewrite() || (self.rewrites.wanted && !self.is_running_save())
    }

    /// Whether writes go to an append-only file, if only for the rewrite that is under way.
    pub fn is_appending(&self) -> bool {
        self.aof.is_some()
    }

    /// Starts a save now, or as soon as no rewrite runs and the outermost command has ended.
    pub fn save_in_background(&mut self, cx: &mut Context<'_>) {
        self.saves.wanted = true;
        if !cx.is_nested() {
            self.start_wanted(cx);
        }
    }

    /// Gives up the save that is under way, which then counts as no failure. Returns whether there was one.
    pub fn cancel_running_save(&mut self, cx: &mut Context<'_>) -> bool {
        let was_running = self.is_running_save();
        self.cancel_job(cx, Purpose::is_save);
        was_running
    }

    /// Forgets a save that waits for its turn. Returns whether there was one.
    pub fn cancel_scheduled_save(&mut self) -> bool {
        std::mem::take(&mut self.saves.wanted)
    }

    /// Has a rewrite start between turns, as soon as no other snapshot is being taken.
    pub fn rewrite_in_background(&mut self, cx: &mut Context<'_>) -> io::Result<()> {
        self.open_aof(cx)?;
        self.rewrites.wanted = true;
        Ok(())
    }

    /// Has the snapshot file follow, if there are save points, so that a crash cannot bring back what has just been
    /// wiped. A save that is under way is dropped. It blocks, unless a rewrite or an outer command must end first.
    pub fn forget_saved_data(&mut self, cx: &mut Context<'_>) {
        self.cancel_job(cx, Purpose::is_save);
        self.saves.wanted = !self.saves.points.is_empty();
        if self.saves.wanted && !cx.is_nested() && !self.is_running_rewrite() {
            // A failure is logged and retried like that of any save.
            _ = self.save_now(cx);
        }
    }

    /// Saves, and blocks until the file is in place. A background save is dropped, and a rewrite waited for.
    pub fn save_now(&mut self, cx: &mut Context<'_>) -> io::Result<()> {
        self.cancel_job(cx, Purpose::is_save);
        self.work_while(cx, |this, cx| this.job.is_some() || cx.db.is_snapshotting());
        self.start_save(cx);
        self.work_while(cx, |this, _| this.job.is_some());
        self.saves.failure.as_ref().map_or(Ok(()), |(reason, _)| Err(io::Error::other(&reason[..])))
    }

    /// Follows the setting. While the files are being read, opening the append-only file is left to the loader.
    pub(super) fn set_appendonly(&mut self, cx: &mut Context<'_>, appendonly: bool) -> io::Result<()> {
        if appendonly {
            self.lock_aof(cx)?;
        }
        let was_on = std::mem::replace(&mut self.appendonly, appendonly);
        if appendonly && !self.loading.is_reading() {
            self.open_aof(cx)?;
            if !was_on {
                self.retire_stale_aof(cx);
                self.rewrites.wanted |= !self.is_rewriting();
                self.rewrites.failure = None;
            }
        } else if was_on && !appendonly {
            self.close_aof(cx);
        }
        Ok(())
    }

    /// Opens the outlet for the append-only file, unless it is already.
    pub(super) fn open_aof(&mut self, cx: &mut Context<'_>) -> io::Result<&mut Aof> {
        self.lock_aof(cx)?;
        let settings = cx.server.settings();
        let policy = if self.appendonly { *settings.get(&storage::APPENDFSYNC) } else { Fsync::Never };
        let aof = self
            .aof
            .get_or_insert_with(|| Aof::new(Folder::new(self.disk.clone(), settings), policy, &self.waker));
        aof.policy = policy;
        aof.configure(settings, cx.server.clock.fresh());
        rewire(cx, |propagation| {
            propagation.open_aof();
            propagation
                .hold(HOLDER, if policy == Fsync::Always { Holding::Everyone } else { Holding::Writer });
        });
        Ok(aof)
    }

    /// Stops appending. What was propagated so far reaches the disk, if it can.
    pub(super) fn close_aof(&mut self, cx: &mut Context<'_>) {
        self.stop_rewriting(cx);
        if self.aof.as_ref().is_some_and(|aof| aof.is_established() || aof.failure().is_some()) {
            self.aof_ends_at = Some(cx.db.changes());
        }
        if let Some(Err(error)) =
            self.aof.take().map(|mut aof| aof.flush(&mut cx.server.propagation, cx.server.clock.fresh()))
        {
            tracing::warn!("The append-only file was switched off without its last writes: {error}");
        }
        rewire(cx, aof::detach);
    }

    /// Blocks until the append-only file, if there is one, holds everything.
    pub(super) fn finish_aof(&mut self, cx: &mut Context<'_>) -> io::Result<()> {
        if self.appendonly
            && !cx.server.is_busy()
            && self.aof.as_ref().is_some_and(|aof| !aof.is_established())
        {
            self.cancel_job(cx, Purpose::is_save);
            (self.saves.wanted, self.rewrites.wanted) = (false, !self.is_running_rewrite());
            self.finish_jobs(cx);
        }
        self.stop_rewriting(cx);
        match self.aof.as_mut().filter(|_| self.appendonly) {
            Some(aof) if aof.is_established() => {
                aof.flush(&mut cx.server.propagation, cx.server.clock.fresh())
            }
            Some(_) => Err(io::Error::other("the append-only file awaits a rewrite")),
            None => Ok(()),
        }
    }

    fn stop_rewriting(&mut self, cx: &mut Context<'_>) {
        self.rewrites.wanted = false;
        self.cancel_job(cx, |purpose| purpose == Purpose::Rewrite);
        self.work_while(cx, |this, _| this.job.as_ref().is_some_and(|job| job.purpose == Purpose::Rewrite));
    }
}
