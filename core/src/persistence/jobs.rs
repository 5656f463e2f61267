//! Saves, rewrites and transfers to replicas. Each is one snapshot fed to one [`Saver`], so they take turns.

use std::io;
use std::time::Duration;

use super::aof::Aof;
use super::saver::{Preamble, Saver};
use super::spool::{Download, Spool};
use super::{Persistence, snapshot_path};
use crate::codec::{Dialect, Record};
use crate::command::dispatch::records;
use crate::command::{Context, Slice};
use crate::config::{builtin, storage};
use crate::disk;
use crate::keyspace::admin::TakeSnapshot;
use crate::propagation::random_id;
use crate::protocol::REDIS_VERSION;
use crate::time::{Micros, SECOND};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// It holds the count of changes at its instant.
    Save(u64),
    Rewrite,
    /// It goes to replicas.
    Transfer,
}

impl Purpose {
    pub(super) fn is_save(self) -> bool {
        matches!(self, Self::Save(_))
    }
}

/// What a replica wants in its snapshot.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Filter {
    /// All the data.
    #[default]
    Everything,
    /// What is not keys.
    Records,
    /// Nothing: it is only after the stream.
    Nothing,
}

pub(super) struct Job {
    pub(super) purpose: Purpose,
    pub(super) saver: Saver,
    pub(super) started_at: Micros,
    /// The number of keys at its instant.
    pub(super) keys: usize,
    cancelled: bool,
}

impl Persistence {
    /// Starts what is wanted, and scans for a slice. Returns whether there is more to do without waiting.
    #[inline]
    pub(super) fn advance_jobs(&mut self, cx: &mut Context<'_>) -> bool {
        self.start_wanted(cx);
        if let Some(job) = &self.job {
            self.urgency.set(job.saver.queue.blocks_writers());
        }
        self.advance_running_job(cx)
    }

    /// Blocks until no save or rewrite is running or wanted.
    pub(super) fn finish_jobs(&mut self, cx: &mut Context<'_>) {
        while self.job.is_some() || (!cx.is_nested() && (self.is_saving() || self.is_rewriting())) {
            self.work_or_pause(cx);
        }
    }

    /// One step of a wait that blocks the event loop.
    pub(super) fn work_or_pause(&mut self, cx: &mut Context<'_>) {
        if !cx.is_nested() {
            self.start_wanted(cx);
        }
        self.run_or_pause(cx);
    }

    pub(super) fn is_running_save(&self) -> bool {
        self.job.as_ref().is_some_and(|job| job.purpose.is_save() && !job.cancelled)
    }

    pub(super) fn is_running_rewrite(&self) -> bool {
        self.job.as_ref().is_some_and(|job| job.purpose == Purpose::Rewrite)
            || self.aof.as_ref().is_some_and(Aof::is_preparing)
    }

    /// Starts a wanted job if the last snapshot is over. No unit of propagation may be open.
    #[inline]
    pub(super) fn start_wanted(&mut self, cx: &mut Context<'_>) {
        if self.job.is_some() || cx.db.is_snapshotting() {
            return;
        }
        if self.is_running_rewrite() || (self.rewrites.wanted && !self.saves.wanted) {
            self.start_rewrite(cx);
        } else if self.saves.wanted {
            self.start_save(cx);
        }
    }

    pub(super) fn start_save(&mut self, cx: &mut Context<'_>) {
        (self.saves.wanted, self.saves.count) = (false, self.saves.count + 1);
        let [Some(temporary), Some(path)] =
            ["temp-", ""].map(|prefix| snapshot_path(cx.server.settings(), prefix))
        else {
            return self.end_save(cx, Err(io::Error::other("dbfilename is empty")), 0);
        };
        if let Err(error) = self.lock_snapshot(cx) {
            return self.end_save(cx, Err(error), 0);
        }
        tracing::info!("Background saving started, to {path:?}");
        let preamble = self.begin_snapshot(cx, false);
        let commit = move |disk: &dyn disk::Disk, file: &std::path::Path| disk::publish(disk, file, &path);
        let saver = Saver::start(self.disk.clone(), &self.waker, temporary, preamble, commit);
        self.run(cx, Purpose::Save(cx.db.changes()), saver);
    }

    /// Begins a snapshot for this many replicas, unless another is under way. No unit of propagation may be open.
    pub fn begin_transfer(
        &mut self,
        cx: &mut Context<'_>,
        copies: usize,
        filter: Filter,
        dialect: Dialect,
    ) -> Option<Vec<Download>> {
        if self.job.is_some() || cx.db.is_snapshotting() || self.is_running_rewrite() {
            return None;
        }
        let mut preamble = Preamble { dialect, ..self.begin_snapshot(cx, false) };
        if filter == Filter::Nothing {
            preamble.records.clear();
        }
        if filter != Filter::Everything {
            (preamble.databases, preamble.features) = Default::default();
            cx.db.abandon_snapshot();
        }
        // Servers without files of their own may share a folder.
        let name = format!("temp-{}.rdb", random_id(&mut cx.server.rng));
        let path = cx.server.settings().get(&builtin::DIR).join(name);
        let (spool, downloads) =
            Spool::new(self.disk.clone(), path.clone(), &self.waker, &self.urgency, copies);
        let saver = Saver::transfer(self.disk.clone(), &self.waker, &path, preamble, spool);
        self.run(cx, Purpose::Transfer, saver);
        Some(downloads)
    }

    fn start_rewrite(&mut self, cx: &mut Context<'_>) {
        self.rewrites.wanted = false;
        // Only a snapshot can hold a record that no module knows.
        let is_rdb = *cx.server.settings().get(&storage::AOF_USE_RDB_PREAMBLE) || !self.unclaimed.is_empty();
        let Some(aof) = &mut self.aof else { return };
        self.rewrites.count += u64::from(!aof.is_preparing());
        match aof.prepare_rewrite(&mut cx.server.propagation, cx.server.clock.fresh(), is_rdb) {
            Some(Ok(())) => {
                tracing::info!("Background append only file rewriting started, in {:?}", aof.folder.path());
                let (temporary, commit) = (aof.folder.temporary_base(), aof.committer());
                let rewriting_modules = (!is_rdb).then(|| cx.registry().tables().collect());
                let preamble = Preamble { rewriting_modules, ..self.begin_snapshot(cx, true) };
                let saver = Saver::start(self.disk.clone(), &self.waker, temporary, preamble, commit);
                self.run(cx, Purpose::Rewrite, saver);
            }
            Some(Err(error)) => self.end_rewrite(cx, Err(error)),
            None => {}
        }
    }

    fn begin_snapshot(&self, cx: &mut Context<'_>, is_aof_base: bool) -> Preamble {
        let mut records = records::save_records(cx);
        let settings = cx.server.settings();
        let keeps = |record: &&Record| {
            record.opcode != Record::MODULE_AUX || !settings.get(&storage::RDB_DROP_MODULE_AUX)
        };
        records.extend(self.unclaimed.iter().filter(keeps).cloned());
        let databases: Vec<_> = cx.db.database_stats().collect();
        let memory: usize = databases.iter().map(|database| database.data_size + database.index_size).sum();
        let mut aux = vec![
            ("redis-ver", REDIS_VERSION.into()),
            ("tenon-ver", env!("CARGO_PKG_VERSION").into()),
            ("redis-bits", usize::BITS.to_string()),
            ("ctime", (cx.db.now() / 1000).to_string()),
            ("used-mem", memory.to_string()),
            ("aof-base", u8::from(is_aof_base).to_string()),
        ];
        if let Some(position) = cx.server.propagation.position()
            && !is_aof_base
        {
            aux.extend(position.labels());
        }
        cx.db.begin_snapshot();
        Preamble {
            aux,
            records,
            databases,
            limits: *cx.db.limits(),
            compress: *settings.get(&storage::RDBCOMPRESSION),
            dialect: *settings.get(&storage::RDB_DIALECT),
            features: cx.db.features(),
            checksum: *settings.get(&storage::RDBCHECKSUM),
            tracker: cx.db.use_to_save(),
            rewriting_modules: None,
        }
    }

    fn run(&mut self, cx: &Context<'_>, purpose: Purpose, saver: Saver) {
        let (started_at, keys) = (cx.server.clock.now().steady, cx.db.unsaved_keys());
        self.job = Some(Job { purpose, saver, started_at, keys, cancelled: false });
    }

    /// Returns whether there is more to do without waiting.
    #[inline]
    fn advance_running_job(&mut self, cx: &mut Context<'_>) -> bool {
        let Some(result) = self.job.as_ref().and_then(|job| job.saver.poll()) else {
            return cx.db.is_snapshotting() && self.scan(cx);
        };
        // The thread may have failed before the scan ended.
        cx.db.abandon_snapshot();
        if let Some(Job { purpose, started_at, cancelled, .. }) = self.job.take() {
            let seconds_taken = Some(cx.server.clock.fresh().steady.saturating_sub(started_at) / SECOND);
            match purpose {
                Purpose::Save(_) if cancelled && result.is_err() => tracing::info!("The save was dropped"),
                Purpose::Save(changes) => {
                    self.saves.seconds_taken = seconds_taken;
                    self.end_save(cx, result, changes);
                }
                Purpose::Transfer => match result {
                    Ok(size) => tracing::info!("Took a snapshot of {size} bytes for replicas"),
                    Err(error) => tracing::warn!("The snapshot for replicas was not finished: {error}"),
                },
                Purpose::Rewrite if cancelled => {
                    if let Some(aof) = &mut self.aof {
                        aof.end_rewrite(result.ok());
                    }
                }
                Purpose::Rewrite => {
                    self.rewrites.seconds_taken = seconds_taken;
                    self.end_rewrite(cx, result);
                }
            }
        }
        self.unlock_former_files(cx);
        true
    }

    /// Scans for a slice, as far as the thread keeps up. Returns whether the scan can go on at once.
    fn scan(&mut self, cx: &mut Context<'_>) -> bool {
        let slice = Slice::begin(&cx.server.clock);
        // Without a saver the snapshot has been abandoned, and the scan only marks entries.
        let saver = self.job.as_mut().filter(|job| !job.cancelled).map(|job| &mut job.saver);
        let send = |batch| {
            if let Some(saver) = &saver {
                saver.send(batch);
            }
        };
        let is_paused = || saver.as_ref().is_some_and(|saver| saver.queue.pauses_scan());
        cx.db.send_batches(send);
        while cx.db.is_snapshotting() && !is_paused() && !slice.is_over() {
            cx.db.snapshot_step(send);
        }
        if let Some(saver) = &saver {
            saver.queue.set_bloated(cx.db.is_snapshot_bloated());
        }
        if cx.db.is_snapshotting() {
            return !is_paused();
        }
        if let Some(saver) = saver {
            saver.end();
        }
        true
    }

    pub(super) fn cancel_job(&mut self, cx: &mut Context<'_>, applies: impl Fn(Purpose) -> bool) {
        if let Some(job) = self.job.as_mut().filter(|job| applies(job.purpose)) {
            job.cancelled = true;
            job.saver.cancel();
            cx.db.abandon_snapshot();
        }
    }

    /// Blocks the event loop while `condition` holds, and meanwhile advances the running job but starts none.
    pub(super) fn work_while(
        &mut self,
        cx: &mut Context<'_>,
        condition: impl Fn(&Self, &Context<'_>) -> bool,
    ) {
        while condition(self, cx) {
            self.run_or_pause(cx);
        }
    }

    fn run_or_pause(&mut self, cx: &mut Context<'_>) {
        self.urgency.set(true);
        if let Some(aof) = &mut self.aof {
            aof.commit(&mut cx.server.propagation, cx.server.clock.fresh());
        }
        if !self.advance_running_job(cx) {
            std::thread::sleep(Duration::from_micros(100));
        }
    }
}
