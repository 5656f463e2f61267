//! Keeping cold values compressed in memory. `docs/memory.md` says what it promises. The core's `keyspace/compression`
//! chooses the values and reads them, and this gives it the algorithm, a thread and a share of time.

mod worker;
mod zstd;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tenon_core::command::service::{Resources, Service, ServiceRegistration, Waker, report_task, with_state};
use tenon_core::command::{Command, CommandTable, Context, Info, Server, Slice};
use tenon_core::config::{AnySetting, Choice, Refusal, Setting};
use tenon_core::keyspace::Keyspace;
use tenon_core::keyspace::admin::{CompressValues, CompressionJob, Mode, Plan};
use tenon_core::persistence;

use worker::Worker;
use zstd::Zstd;

static COMPRESS_VALUES: Setting<Choice<Mode>> =
    Setting::new("compress-values", Choice(&[("no", Mode::Off), ("yes", Mode::Cold), ("always", Mode::All)]), "no")
        .doc("Keeps cold strings and small collections compressed in memory. \"always\" is for tests: it compresses all, between commands.");

/// Enough to keep the thread busy while the loop serves clients.
const MAX_JOBS: usize = 8;

struct State {
    mode: Mode,
    waker: Waker,
    /// It starts when it is first needed.
    worker: Option<Worker>,
}

impl State {
    fn advance(&mut self, cx: &mut Context<'_>) -> Option<Duration> {
        let (worker, slice) = (self.worker.as_mut()?, Slice::begin(&cx.server.clock));
        let delay = loop {
            if slice.is_over() && self.mode != Mode::All {
                break Some(Duration::ZERO);
            } else if let Some(job) = worker.finished() {
                cx.db.finish_compression(job);
                continue;
            }
            // A value that is compressed during a snapshot is copied to that first. The disk wakes the loop when it has room.
            // A load compresses what it must by itself.
            if worker.jobs >= MAX_JOBS || persistence::is_behind(cx.server) || cx.db.is_replaying() {
                break None;
            }
            match cx.db.plan_compression(persistence::is_snapshot_saturated(cx.server)) {
                Plan::Run(job) if self.mode == Mode::All => run_here(cx.db, job),
                Plan::Run(job) => worker.send(job),
                Plan::Onward => {}
                Plan::Rest(delay) => break delay,
            }
        };
        report_task(cx, "compression-cycle", slice.elapsed());
        delay
    }
}

fn run_here(db: &mut Keyspace, mut job: CompressionJob) {
    job.run();
    db.finish_compression(job);
}

struct CompressionService;

inventory::submit!(ServiceRegistration::of(&CompressionService));

impl Service for CompressionService {
    fn start(&self, server: &mut Server, Resources { waker, .. }: Resources) {
        server.services.insert(State { mode: Mode::Off, waker, worker: None });
    }

    fn advance(&self, cx: &mut Context<'_>) -> io::Result<Option<Duration>> {
        let is_in_use = cx.server.services.get::<State>().is_some_and(|state| state.worker.is_some());
        Ok(if is_in_use { with_state(cx, State::advance).flatten() } else { None })
    }
}

impl CommandTable for CompressionService {
    fn group(&self) -> &'static str {
        "(compression)"
    }

    fn commands(&self) -> Vec<Command> {
        Vec::new()
    }

    /// It follows the memory limit, which asks it for room.
    fn priority(&self) -> i32 {
        -70
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        vec![&COMPRESS_VALUES]
    }

    fn configure(&self, cx: &mut Context<'_>) -> Result<(), Refusal> {
        let mode = *cx.server.settings().get(&COMPRESS_VALUES);
        let Some(state) = cx.server.services.get_mut::<State>() else { return Ok(()) };
        if mode != Mode::Off && state.worker.is_none() {
            let refuse = |error| Refusal {
                setting: &COMPRESS_VALUES,
                reason: format!("can't start a thread: {error}"),
            };
            state.worker = Some(Worker::start(state.waker.clone()).map_err(refuse)?);
        }
        state.mode = mode;
        cx.db.set_compression(mode, || Arc::new(Zstd::default()), cx.server.memory.limit);
        Ok(())
    }

    fn info(&self, cx: &mut Context<'_>, info: &mut Info) {
        let Some(info) = info.section("Memory") else { return };
        let stats = cx.db.compression_stats();
        info.field("compressed_keys", stats.keys)
            .field("compressed_bytes", stats.bytes)
            .field("compression_saved_bytes", stats.saved_bytes)
            .field("compression_dictionary_bytes", stats.codec_bytes)
            .field("compression_dictionaries_trained", stats.trainings)
            .field("compression_reads", stats.reads)
            .field("compression_failures", stats.failures);
    }
}
