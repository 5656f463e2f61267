//! When saves and rewrites fall due, and how the last ones went.

use std::io;

use super::aof::Aof;
use super::{Persistence, aof};
use crate::command::Context;
use crate::command::service::rewire;
use crate::disk::is_out_of_space;
use crate::time::{Micros, SECOND, Time};

/// How soon a failure that has writes refused is tried again.
const RETRY: Micros = SECOND;
/// Each failed rewrite adds an increment, so unasked ones are tried ever less often, down to once in this long.
const SLOWEST_RETRY: Micros = 3600 * SECOND;

/// The state of the snapshot file.
pub(super) struct Saves {
    pub(super) points: Vec<[u64; 2]>,
    pub(super) stop_writes: bool,
    pub(super) changes_saved: u64,
    pub(super) wanted: bool,
    succeeded_at: Time,
    /// Why the last save failed, and when it is tried again.
    pub(super) failure: Option<(String, Micros)>,
    pub(super) failures_in_a_row: u32,
    pub(super) count: u64,
    pub(super) seconds_taken: Option<u64>,
}

impl Saves {
    pub(super) fn new(now: Time) -> Self {
        Self {
            points: Vec::new(),
            stop_writes: true,
            changes_saved: 0,
            wanted: false,
            succeeded_at: now,
            failure: None,
            failures_in_a_row: 0,
            count: 0,
            seconds_taken: None,
        }
    }
}

/// The state of the append-only file's rewrites.
#[derive(Default)]
pub(super) struct Rewrites {
    pub(super) percentage: u64,
    pub(super) min_size: u64,
    pub(super) wanted: bool,
    pub(super) failure: Option<String>,
    /// Whether the last one that failed did so for lack of space.
    pub(super) lacked_space: bool,
    pub(super) failures_in_a_row: u32,
    retry_at: Micros,
    pub(super) count: u64,
    pub(super) seconds_taken: Option<u64>,
}

impl Persistence {
    /// When the last save succeeded, or else the server started, in seconds since the Unix epoch.
    pub fn last_save(&self) -> i64 {
        self.saves.succeeded_at.unix_micros / 1_000_000
    }

    /// Why the last rewrite failed, if it did.
    pub fn rewrite_failure(&self) -> Option<&str> {
        self.rewrites.failure.as_deref()
    }

    /// Asks for the saves and rewrites that the settings call for. Returns when the next one falls due.
    #[inline]
    pub(super) fn request_what_is_due(&mut self, cx: &Context<'_>, now: Micros) -> Option<Micros> {
        if self.job.is_some() || self.is_running_rewrite() {
            return None;
        }
        let Saves { points, changes_saved, succeeded_at, failure, .. } = &self.saves;
        let reached = points.iter().filter(|&&[_, changes]| cx.db.changes() - changes_saved >= changes);
        let save = match failure {
            Some((_, retry_at)) => (!points.is_empty()).then_some(*retry_at),
            None => reached.map(|&[seconds, _]| succeeded_at.steady + seconds * SECOND).min(),
        };
        let Rewrites { percentage, min_size, retry_at, .. } = self.rewrites;
        let has_grown = |aof: &Aof| {
            percentage > 0
                && aof.size > min_size
                && u128::from(aof.size) * 100 >= u128::from(aof.base_size) * u128::from(100 + percentage)
        };
        let rewrite =
            self.aof.as_ref().filter(|aof| !aof.is_established() || has_grown(aof)).map(|_| retry_at);
        self.saves.wanted |= save.is_some_and(|due| due <= now);
        self.rewrites.wanted |= rewrite.is_some_and(|due| due <= now);
        save.into_iter().chain(rewrite).min()
    }

    pub(super) fn end_save(&mut self, cx: &Context<'_>, result: io::Result<u64>, changes: u64) {
        let now = cx.server.clock.fresh();
        match result {
            Ok(size) => {
                tracing::info!("DB saved on disk, in {size} bytes");
                tracing::info!("Background saving terminated with success");
                self.saves.failures_in_a_row = 0;
                (self.saves.failure, self.saves.succeeded_at) = (None, now);
                self.saves.changes_saved = self.saves.changes_saved.max(changes);
                self.retire_stale_aof(cx);
            }
            Err(error) => {
                tracing::warn!("Background saving error: {error}");
                self.saves.failures_in_a_row += 1;
                self.saves.failure = Some((error.to_string(), now.steady + RETRY));
            }
        }
    }

    pub(super) fn end_rewrite(&mut self, cx: &mut Context<'_>, result: io::Result<u64>) {
        let (rewrites, Some(aof)) = (&mut self.rewrites, &mut self.aof) else { return };
        aof.end_rewrite(result.as_ref().ok().copied());
        match result {
            Ok(size) => {
                tracing::info!("Background AOF rewrite finished successfully, on a base of {size} bytes");
                (rewrites.failure, rewrites.failures_in_a_row, rewrites.retry_at) = (None, 0, 0);
                self.aof_ends_at = Some(cx.db.changes());
            }
            Err(error) => {
                tracing::warn!("Can't rewrite the append-only file: {error}");
                let delay = if aof.is_established() {
                    SLOWEST_RETRY.min(RETRY << rewrites.failures_in_a_row.min(16))
                } else {
                    RETRY
                };
                (rewrites.failure, rewrites.retry_at) =
                    (Some(error.to_string()), cx.server.clock.fresh().steady + delay);
                rewrites.lacked_space = is_out_of_space(&error);
                rewrites.failures_in_a_row += 1;
            }
        }
        // It was only a copy of the data, which promises nothing that would be worth waiting for a sync.
        if !self.appendonly {
            aof.commit(&mut cx.server.propagation, cx.server.clock.now());
            self.aof = None;
            rewire(cx, aof::detach);
        }
    }
}
