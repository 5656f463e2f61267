//! What `INFO persistence` says. All fields but `rdb_module_aux` are Redis's.

use super::Persistence;
use crate::codec::Record;
use crate::command::{Context, Info};
use crate::keyspace::admin::TakeSnapshot;
use crate::time::SECOND;

impl Persistence {
    pub(super) fn describe(&self, cx: &Context<'_>, info: &mut Info) {
        self.loading.describe(cx, info);
        self.describe_jobs(cx, info);
        let modules: Vec<_> = self.unclaimed.iter().filter_map(Record::module_name).collect();
        info.field("rdb_module_aux", modules.join(","));
        if let Some(aof) = &self.aof
            && self.appendonly
        {
            let appender = aof.appender.as_ref();
            info.field("aof_current_size", aof.size)
                .field("aof_base_size", aof.base_size)
                .field("aof_pending_rewrite", u8::from(self.rewrites.wanted))
                .field("aof_buffer_length", self.aof_buffer_size())
                .field(
                    "aof_pending_bio_fsync",
                    u8::from(appender.is_some_and(|appender| !appender.is_idle())),
                )
                .field("aof_delayed_fsync", appender.map_or(0, |appender| appender.delays));
        }
    }

    pub(super) fn aof_buffer_size(&self) -> usize {
        self.aof.as_ref().and_then(|aof| aof.appender.as_ref()).map_or(0, |appender| appender.buffer_size())
    }

    fn describe_jobs(&self, cx: &Context<'_>, info: &mut Info) {
        let seconds = |seconds: Option<u64>| seconds.map_or(-1, |seconds| seconds as i64);
        let status = |failed: bool| if failed { "err" } else { "ok" };
        let running =
            self.job.as_ref().map(|job| cx.server.clock.now().steady.saturating_sub(job.started_at) / SECOND);
        let keys = self.job.as_ref().map_or(0, |job| job.keys);
        let unsaved = if cx.db.is_snapshotting() { cx.db.unsaved_keys() } else { 0 };
        let saved = keys.saturating_sub(unsaved);
        // Nothing forks.
        info.zeros(&["current_cow_peak", "current_cow_size", "current_cow_size_age", "rdb_last_cow_size"])
            .zeros(&["aof_last_cow_size", "module_fork_in_progress", "module_fork_last_cow_size"])
            .field("current_fork_perc", format_args!("{:.2}", 100.0 * saved as f64 / keys.max(1) as f64))
            .field("current_save_keys_processed", saved)
            .field("current_save_keys_total", keys)
            .field("rdb_changes_since_last_save", cx.db.changes() - self.saves.changes_saved)
            .field("rdb_bgsave_in_progress", u8::from(self.is_saving()))
            .field("rdb_last_save_time", self.last_save())
            .field("rdb_last_bgsave_status", status(self.saves.failure.is_some()))
            .field("rdb_last_bgsave_time_sec", seconds(self.saves.seconds_taken))
            .field("rdb_current_bgsave_time_sec", seconds(running.filter(|_| self.is_running_save())))
            .field("rdb_saves", self.saves.count)
            .field("rdb_saves_consecutive_failures", self.saves.failures_in_a_row)
            .field("aof_enabled", u8::from(self.appendonly))
            .field("aof_rewrite_in_progress", u8::from(self.is_rewriting()))
            .field("aof_rewrite_scheduled", u8::from(self.rewrites.wanted && !self.is_rewriting()))
            .field("aof_last_rewrite_time_sec", seconds(self.rewrites.seconds_taken))
            .field("aof_current_rewrite_time_sec", seconds(running.filter(|_| self.is_running_rewrite())))
            .field("aof_last_bgrewrite_status", status(self.rewrites.failure.is_some()))
            .field("aof_rewrites", self.rewrites.count)
            .field("aof_rewrites_consecutive_failures", self.rewrites.failures_in_a_row)
            .field("aof_last_write_status", status(self.aof_failure().is_some()));
    }

    pub(super) fn reset_counts(&mut self) {
        (self.saves.count, self.rewrites.count) = (0, 0);
    }
}
