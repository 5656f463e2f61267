//! Getting from the files to a server that is ready, at start-up and for `DEBUG RELOAD`.

use std::io;
use std::time::Duration;

use super::aof::Folder;
use super::load::{LoadError, Loader, Origin};
use super::{Persistence, SLICE};
use crate::command::dispatch::records;
use crate::command::{Context, Info};
use crate::disk::is_out_of_space;
use crate::keyspace::admin::{Expire, Load};
use crate::time::{Time, WorkTimer};

/// Before the first client is served, loading goes on for up to this long. Most then never see `LOADING`.
const HEAD_START: Duration = Duration::from_millis(200);
const LOG_EVERY: Duration = Duration::from_secs(2);

/// How a running server loads its data again.
#[derive(Clone, Copy)]
pub struct Reload {
    /// From the append-only file, and not from the snapshot file.
    pub from_aof: bool,
    /// The data in memory is dropped first.
    pub flushes: bool,
    /// A key or a record takes the place of one of the same name. Otherwise it ends the load.
    pub merges: bool,
}

#[derive(Default)]
enum Phase {
    #[default]
    Unopened,
    Reading(Box<Loader>),
    /// `appendonly` is on, but the data came from elsewhere, so no write is taken until it has been rewritten.
    Rewriting,
    Ready,
}

#[derive(Default)]
pub(super) struct Loading {
    phase: Phase,
    started_at: Time,
    logs: u32,
    keys: u64,
    expired: u64,
}

impl Loading {
    pub(super) fn is_ready(&self) -> bool {
        matches!(self.phase, Phase::Ready)
    }

    pub(super) fn is_unopened(&self) -> bool {
        matches!(self.phase, Phase::Unopened)
    }

    pub(super) fn is_reading(&self) -> bool {
        matches!(self.phase, Phase::Unopened | Phase::Reading(_))
    }

    fn elapsed(&self, cx: &Context<'_>) -> Duration {
        Duration::from_micros(cx.server.clock.fresh().steady - self.started_at.steady)
    }

    pub(super) fn describe(&self, cx: &Context<'_>, info: &mut Info) {
        info.field("loading", u8::from(!self.is_ready())).field("async_loading", 0);
        if let Phase::Reading(loader) = &self.phase {
            let (loaded, total) = (loader.loaded_bytes().max(1), loader.total_bytes.max(1));
            let left = self.elapsed(cx).as_secs_f64() * total.saturating_sub(loaded) as f64 / loaded as f64;
            info.field("loading_start_time", self.started_at.unix_micros / 1_000_000)
                .field("loading_total_bytes", loader.total_bytes)
                .field("loading_loaded_bytes", loader.loaded_bytes())
                .field("loading_loaded_perc", format_args!("{:.2}", loaded as f64 * 100.0 / total as f64))
                .field("loading_eta_seconds", left as u64);
        }
        info.field("rdb_last_load_keys_expired", self.expired).field("rdb_last_load_keys_loaded", self.keys);
    }
}

impl Persistence {
    /// Loads for a while. Returns whether files are still being read.
    #[inline]
    pub(super) fn advance_loading(&mut self, cx: &mut Context<'_>) -> io::Result<bool> {
        if self.loading.is_ready() {
            return Ok(false);
        }
        let slice = if self.loading.is_unopened() { HEAD_START } else { SLICE };
        let started = WorkTimer::start();
        while !self.loading.is_ready() && started.elapsed() < slice {
            self.loading.phase = match std::mem::take(&mut self.loading.phase) {
                Phase::Unopened => self.open(cx)?,
                Phase::Reading(loader) => self.read(cx, loader)?,
                Phase::Rewriting | Phase::Ready => self.await_first_rewrite(cx)?,
            };
        }
        if self.loading.is_ready() {
            self.saves.changes_saved = cx.db.changes();
        }
        Ok(!self.loading.is_ready())
    }

    /// Whether the files that the server starts from have been read.
    pub fn has_been_read(&self) -> bool {
        !self.loading.is_reading()
    }

    /// Loads the data again. It blocks until that is done.
    pub fn reload(
        &mut self,
        cx: &mut Context<'_>,
        Reload { from_aof, flushes, merges }: Reload,
    ) -> io::Result<()> {
        self.finish_jobs(cx);
        if let Some(aof) = &mut self.aof {
            aof.flush(&mut cx.server.propagation, cx.server.clock.fresh())?;
        }
        let open = if from_aof { Loader::of_aof } else { Loader::of_snapshot };
        let loader = open(&self.disk, cx.server.settings()).map_err(io::Error::other)?;
        let mut loader = loader.ok_or_else(|| io::Error::other("there is no such file"))?;
        let database = cx.db.selected();
        if flushes {
            cx.db.clear();
            records::clear_records(cx);
            self.unclaimed.clear();
        } else {
            cx.db.announce_load();
        }
        loader.merges = merges;
        cx.db.set_replaying(true);
        let result =
            std::iter::repeat_with(|| loader.step(cx, &self.waker)).find(|more| !matches!(more, Ok(true)));
        self.end_reading(cx, &mut loader);
        cx.select(database);
        if flushes {
            self.saves.changes_saved = cx.db.changes();
        }
        if from_aof {
            self.aof_ends_at = Some(cx.db.changes());
        }
        result.transpose().map(drop).map_err(io::Error::other)
    }

    /// Reads the snapshot file through, if there is one, to learn whether it is damaged.
    pub fn check_snapshot(&self, cx: &Context<'_>) -> io::Result<()> {
        let loader = Loader::of_snapshot(&self.disk, cx.server.settings());
        loader.and_then(|loader| loader.map_or(Ok(()), |loader| loader.check(cx))).map_err(io::Error::other)
    }

    /// Finds the files. The append-only file wins, if it is switched on.
    fn open(&mut self, cx: &mut Context<'_>) -> io::Result<Phase> {
        let folder = Folder::new(self.disk.clone(), cx.server.settings());
        if !self.appendonly && matches!(folder.read_manifest(), Ok(Some(_))) {
            tracing::warn!(
                "The append-only file in {:?} is not loaded, since appendonly is no",
                folder.path()
            );
        }
        let find = || -> Result<_, LoadError> {
            let aof = if self.appendonly { Loader::of_aof(&self.disk, cx.server.settings())? } else { None };
            if aof.is_some() { Ok(aof) } else { Loader::of_snapshot(&self.disk, cx.server.settings()) }
        };
        let Some(loader) = find().map_err(io::Error::other)? else { return self.go_live(cx, None) };
        self.loading.started_at = cx.server.clock.fresh();
        cx.db.set_replaying(true);
        Ok(Phase::Reading(Box::new(loader)))
    }

    fn read(&mut self, cx: &mut Context<'_>, mut loader: Box<Loader>) -> io::Result<Phase> {
        let (has_more, elapsed) =
            (loader.step(cx, &self.waker).map_err(io::Error::other)?, self.loading.elapsed(cx));
        if has_more {
            if elapsed >= LOG_EVERY * (self.loading.logs + 1) {
                self.loading.logs += 1;
                tracing::info!("Loaded {} of {} MB", loader.loaded_bytes() >> 20, loader.total_bytes >> 20);
            }
            return Ok(Phase::Reading(loader));
        }
        self.end_reading(cx, &mut loader);
        let keys: usize = cx.db.database_stats().map(|database| database.keys).sum();
        let source = if loader.origin == Origin::Snapshot { "disk" } else { "append only file" };
        tracing::info!("DB loaded from {source}: {:.3} seconds, {keys} keys", elapsed.as_secs_f64());
        let position = loader.totals.labels.position().filter(|_| !loader.totals.has_skipped);
        if let Some(position) =
            position.filter(|position| cx.db.database_in_file(position.database as u64).is_ok())
        {
            cx.server.propagation.backlog.begin_at(position);
        }
        self.go_live(cx, Some(*loader))
    }

    fn end_reading(&mut self, cx: &mut Context<'_>, loader: &mut Loader) {
        cx.db.set_replaying(false);
        self.unclaimed.retain(|kept| !loader.totals.unclaimed.contains(kept));
        self.unclaimed.append(&mut loader.totals.unclaimed);
        (self.loading.keys, self.loading.expired) = (loader.totals.keys, loader.totals.expired);
    }

    /// Opens the append-only file for the writes to come, if it is switched on.
    fn go_live(&mut self, cx: &mut Context<'_>, loaded: Option<Loader>) -> io::Result<Phase> {
        if !self.appendonly {
            return Ok(Phase::Ready);
        }
        let aof = self.open_aof(cx)?;
        if let Some(Loader { origin: Origin::Aof(manifest), total_bytes, uncut, .. }) = loaded {
            let resumed = match uncut {
                Some(error) => Err(error),
                None => aof.resume(manifest, total_bytes, cx.server.propagation.finished_units()),
            };
            if let Err(error) = resumed {
                let problem = format!("can't append to {:?}: {error}", aof.folder.path());
                if !is_out_of_space(&error) {
                    return Err(io::Error::other(problem));
                }
                tracing::warn!("Writes are refused until a rewrite has ended: {problem}");
                self.rewrites.failure = Some(error.to_string());
            }
            return Ok(Phase::Ready);
        }
        self.rewrites.wanted = true;
        Ok(Phase::Rewriting)
    }

    fn await_first_rewrite(&mut self, cx: &mut Context<'_>) -> io::Result<Phase> {
        self.work_or_pause(cx);
        match (&self.rewrites.failure, self.is_rewriting()) {
            (_, true) => Ok(Phase::Rewriting),
            (None, false) => Ok(Phase::Ready),
            // Reads are served, and the rewrite is tried again until there is room.
            (Some(_), false) if self.rewrites.lacked_space => Ok(Phase::Ready),
            (Some(reason), false) => {
                Err(io::Error::other(format!("can't create the append-only file: {reason}")))
            }
        }
    }
}
