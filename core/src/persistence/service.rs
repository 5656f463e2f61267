//! Persistence's steps in the loop's turn, and the hooks through which it follows the settings and holds commands back.

use std::io;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use super::aof::{Aof, HOLDER};
use super::saver::Queue;
use super::{Persistence, with};
use crate::client::Signal;
use crate::command::service::{Resources, Service, ServiceRegistration, ShutdownOptions};
use crate::command::{Access, Args, Command, CommandTable, Context, Flags, Info, Refusal, Server, Verdict};
use crate::config::{AnySetting, Settings, builtin, storage};
use crate::keyspace::admin::{Expire, TakeSnapshot};
use crate::keyspace::{Key, Keyspace};
use crate::protocol::{Error, Result};

const GROUP: &str = "(persistence)";
/// Raised when the disk has made progress.
pub(super) const DISK: Signal = Signal("disk");

/// Why commands cannot simply run. While there is no reason, the hook is not called at all. It is kept apart from
/// [`Persistence`], which is in use while a load runs commands.
#[derive(Default)]
struct Admission {
    loading: bool,
    /// The error that writes get.
    refusal: Option<Error>,
    /// The append-only file is too far behind.
    congested: bool,
    /// The queue of the snapshot that is being written.
    queue: Option<Arc<Queue>>,
    intercepting: bool,
}

struct PersistenceService;

inventory::submit!(ServiceRegistration::of(&PersistenceService));

impl Service for PersistenceService {
    fn start(&self, server: &mut Server, resources: Resources) {
        server.services.insert(Persistence::new(resources, server.clock.now()));
        server.services.insert(Admission::default());
    }

    fn is_ready(&self, server: &Server) -> bool {
        server.services.get::<Persistence>().is_some_and(|persistence| persistence.loading.is_ready())
    }

    fn advance(&self, cx: &mut Context<'_>) -> io::Result<Option<Duration>> {
        with(cx, Persistence::advance).unwrap_or(Ok(None))
    }

    fn commit(&self, server: &mut Server) {
        if server.propagation.is_on()
            && let Some(Persistence { aof: Some(aof), last_write, .. }) = server.services.get_mut()
        {
            let started = server.clock.fresh();
            aof.commit(&mut server.propagation, started);
            *last_write = Some(Duration::from_micros(server.clock.fresh().steady - started.steady));
        }
    }

    fn is_behind(&self, _: &Keyspace, server: &Server) -> bool {
        is_behind(server)
    }

    fn shut_down(&self, cx: &mut Context<'_>, options: ShutdownOptions) -> Poll<io::Result<()>> {
        let ShutdownOptions { save, force, .. } = options;
        let outcome = with(cx, |this, cx| {
            let wants_snapshot = save.unwrap_or(!this.saves.points.is_empty());
            if cx.server.is_busy() && wants_snapshot && !force {
                return Poll::Pending;
            }
            Poll::Ready(this.shut_down(cx, save, force))
        });
        outcome.unwrap_or(Poll::Pending)
    }
}

impl CommandTable for PersistenceService {
    fn group(&self) -> &'static str {
        GROUP
    }

    fn commands(&self) -> Vec<Command> {
        Vec::new()
    }

    fn priority(&self) -> i32 {
        -100
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        storage::ALL.into()
    }

    fn configure(&self, cx: &mut Context<'_>) -> std::result::Result<(), Refusal> {
        with(cx, Persistence::configure).unwrap_or(Ok(()))
    }

    fn info(&self, cx: &mut Context<'_>, info: &mut Info) {
        if let Some(info) = info.section("Persistence") {
            _ = with(cx, |persistence, cx| persistence.describe(cx, info));
        }
        if let Some((info, persistence)) = info.section("Memory").zip(cx.server.services.get::<Persistence>())
        {
            info.field("mem_aof_buffer", persistence.aof_buffer_size());
        }
    }

    fn reset_stats(&self, cx: &mut Context<'_>) {
        _ = with(cx, |persistence, _| persistence.reset_counts());
    }

    fn before_command(&self, cx: &mut Context<'_>, command: &Command, args: Args<'_>) -> Result<Verdict> {
        let Some(admission) = cx.server.services.get::<Admission>() else { return Ok(Verdict::Pass) };
        if admission.loading {
            // A nested call is part of a command that is being replayed, or of one that was let through.
            let allowed = cx.is_nested() || cx.effective_flags(command, &args).contains(Flags::LOADING);
            return if allowed {
                Ok(Verdict::Pass)
            } else {
                Err(Error::fixed("LOADING Redis is loading the dataset in memory"))
            };
        }
        let refusal = admission.refusal.clone();
        let flags = cx.effective_flags(command, &args);
        let writes = flags.contains(Flags::WRITE);
        // Sentinel and load balancers learn from `PING` that a server can take no writes.
        if let Some(refusal) = refusal
            && (writes || (command.name == "PING" && !cx.is_nested()))
        {
            return Err(refusal);
        }
        let may_write = writes || flags.may_write_unannounced();
        if cx.can_block()
            && ((may_write && is_behind(cx.server)) || (writes && changes_held_value(cx, command, &args)))
        {
            return cx.throttle(DISK);
        }
        Ok(Verdict::Pass)
    }
}

/// Whether writers must wait for the disk to catch up.
pub fn is_behind(server: &Server) -> bool {
    server.services.get().is_some_and(|Admission { congested, queue, .. }| {
        *congested || queue.as_ref().is_some_and(|queue| queue.blocks_writers())
    })
}

/// Whether a snapshot has as much as its thread can take, so that work which adds to it should wait if it can.
pub fn is_snapshot_saturated(server: &Server) -> bool {
    server
        .services
        .get()
        .is_some_and(|Admission { queue, .. }| queue.as_ref().is_some_and(|queue| queue.pauses_scan()))
}

/// Whether a command may change, in place, a large value that the snapshot has yet to write.
fn changes_held_value(cx: &mut Context<'_>, command: &Command, args: &Args<'_>) -> bool {
    // A write changes its only keys even if, to suit the rules for users, it is said just to read them.
    let in_place = if command.key_specs.len() == 1 { Access::RW | Access::RO } else { Access::RW };
    let in_place = command.key_specs.iter().filter(|spec| spec.access_for(args).intersects(in_place));
    let positions = in_place.flat_map(|spec| spec.positions.evenly_spaced(args));
    positions
        .filter_map(|position| args.at(position).key().ok())
        .any(|key: Key<'_>| cx.db.is_held_by_snapshot(key))
}

impl Persistence {
    #[inline]
    pub(super) fn update_admission(&self, cx: &mut Context<'_>) {
        let (loading, refusal) = (!self.loading.is_ready(), self.refusal());
        let congested = self.aof.as_ref().is_some_and(Aof::is_congested);
        cx.server.set_stuck(HOLDER, self.aof.as_ref().and_then(Aof::failure).is_some());
        let queue = self.job.as_ref().map(|job| job.saver.queue.clone());
        let intercepting = loading || refusal.is_some() || congested || queue.is_some();
        let admission = Admission { loading, refusal, congested, queue, intercepting };
        let Some(current) = cx.server.services.get_mut() else { return };
        let before = std::mem::replace(current, admission);
        // From before the files are opened until writes are taken, nothing may change the data of its own accord.
        if loading || before.loading {
            cx.db.set_replaying(loading);
        }
        if before.intercepting != intercepting {
            cx.intercept_all(GROUP, intercepting);
        }
        if (before.congested && !congested) || (before.queue.is_some() && self.job.is_none()) {
            cx.server.raise(DISK);
        }
    }

    /// Why the append-only file, which is switched on, cannot take writes.
    #[inline]
    pub(super) fn aof_failure(&self) -> Option<&str> {
        let aof = self.aof.as_ref().filter(|_| self.appendonly)?;
        aof.failure().or(self.rewrites.failure.as_deref().filter(|_| !aof.is_established()))
    }

    #[inline]
    fn refusal(&self) -> Option<Error> {
        if let Some(reason) = self.aof_failure() {
            return Some(Error::new(format!("MISCONF Errors writing to the AOF file: {reason}")));
        }
        let (reason, _) = self
            .saves
            .failure
            .as_ref()
            .filter(|_| self.saves.stop_writes && !self.saves.points.is_empty())?;
        Some(Error::new(format!(
            "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk. \
             Writes are refused until a save succeeds, because stop-writes-on-bgsave-error is on. The last error: {reason}"
        )))
    }

    fn configure(&mut self, cx: &mut Context<'_>) -> std::result::Result<(), Refusal> {
        let settings = cx.server.settings();
        self.check_change(settings)?;
        let appendonly = *settings.get(&storage::APPENDONLY);
        let has_file = settings.get(&storage::DBFILENAME).is_some();
        self.saves.points = if has_file { settings.get(&storage::SAVE).clone() } else { Vec::new() };
        self.saves.stop_writes = *settings.get(&storage::STOP_WRITES_ON_BGSAVE_ERROR);
        self.rewrites.percentage = *settings.get(&storage::AUTO_AOF_REWRITE_PERCENTAGE) as u64;
        self.rewrites.min_size = *settings.get(&storage::AUTO_AOF_REWRITE_MIN_SIZE) as u64;
        self.lock_for_save_points(cx)
            .and_then(|()| self.set_appendonly(cx, appendonly))
            .map_err(|error| Refusal { setting: &builtin::DIR, reason: error.to_string() })?;
        self.unlock_former_files(cx);
        Ok(())
    }

    /// Refuses settings that would pull the files from under the work on them.
    fn check_change(&self, settings: &Settings) -> std::result::Result<(), Refusal> {
        let dir = settings.get(&builtin::DIR);
        if self.aof.as_ref().is_some_and(|aof| aof.folder.dir.path() != dir.path()) {
            return Err(Refusal {
                setting: &builtin::DIR,
                reason: "the append-only file is in use there; set appendonly to no first".into(),
            });
        }
        let has_begun_loading = !self.loading.is_ready() && !self.loading.is_unopened();
        if has_begun_loading && *settings.get(&storage::APPENDONLY) != self.appendonly {
            return Err(Refusal {
                setting: &storage::APPENDONLY,
                reason: "the data is still being loaded".into(),
            });
        }
        Ok(())
    }
}
