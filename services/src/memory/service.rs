//! The steps in the loop's turn, and the hooks through which the memory limit follows the settings, and
//! refuses commands or holds them back.

use std::io;
use std::time::Duration;

use tenon_core::command::service::{Resources, Service, ServiceRegistration, with_state};
use tenon_core::command::{
    Args, Command, CommandTable, Context, Flags, Info, Refusal, Server, Verdict, client_sizes,
};
use tenon_core::config::AnySetting;
use tenon_core::keyspace::Keyspace;
use tenon_core::keyspace::admin::{Counting, Evict};
use tenon_core::protocol::{Error, Result};

use super::settings::{self, Amount};
use super::{Governor, Policy, ROOM};

const GROUP: &str = "(memory)";

struct MemoryService;

inventory::submit!(ServiceRegistration::of(&MemoryService));

impl Service for MemoryService {
    fn start(&self, server: &mut Server, _: Resources) {
        server.services.insert(Governor::default());
    }

    fn advance(&self, cx: &mut Context<'_>) -> io::Result<Option<Duration>> {
        Ok(with_state(cx, Governor::advance).flatten())
    }

    fn is_behind(&self, _: &Keyspace, server: &Server) -> bool {
        server.services.get::<Governor>().is_some_and(Governor::is_behind)
    }
}

impl CommandTable for MemoryService {
    fn group(&self) -> &'static str {
        GROUP
    }

    fn commands(&self) -> Vec<Command> {
        Vec::new()
    }

    fn priority(&self) -> i32 {
        -80
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        settings::ALL.into()
    }

    fn configure(&self, cx: &mut Context<'_>) -> std::result::Result<(), Refusal> {
        let settings = cx.server.settings();
        let limit = *settings.get(&settings::MAXMEMORY);
        let clients_limit = match *settings.get(&settings::MAXMEMORY_CLIENTS) {
            Amount::Bytes(bytes) => bytes,
            Amount::Percent(share) => limit / 100 * share,
        };
        let policy = Policy {
            limit: Some(limit).filter(|&limit| limit > 0),
            eviction: *settings.get(&settings::MAXMEMORY_POLICY),
            samples: *settings.get(&settings::MAXMEMORY_SAMPLES),
            slice: settings::eviction_slice(*settings.get(&settings::MAXMEMORY_EVICTION_TENACITY)),
            clients_limit: Some(clients_limit).filter(|&limit| limit > 0),
            replica_ignores_limit: *settings.get(&settings::REPLICA_IGNORE_MAXMEMORY),
        };
        let counting = Counting {
            log_factor: *settings.get(&settings::LFU_LOG_FACTOR) as u32,
            decay_minutes: *settings.get(&settings::LFU_DECAY_TIME) as u32,
        };
        cx.server.memory.limit = policy.limit;
        cx.server.memory.hard_limit = policy.limit.filter(|_| policy.eviction.is_none());
        cx.server.memory.evicts_as_replica =
            policy.limit.is_some() && policy.eviction.is_some() && !policy.replica_ignores_limit;
        with_state(cx, |governor: &mut Governor, cx| {
            cx.db.track_use(policy.eviction, counting);
            cx.intercept_all(GROUP, policy.limit.is_some());
            cx.server.memory.is_exhausted &= policy.limit.is_some();
            (governor.policy, governor.clients, governor.next_sample) =
                (policy, client_sizes(cx).ordinary, 0);
            (governor.excess, governor.allowed_excess, governor.checked_at) = (0, usize::MAX, None);
        });
        Ok(())
    }

    fn info(&self, cx: &mut Context<'_>, info: &mut Info) {
        if let Some(info) = info.section("Memory") {
            let settings = cx.server.settings();
            info.size("maxmemory", *settings.get(&settings::MAXMEMORY))
                .field("maxmemory_policy", settings.text(&settings::MAXMEMORY_POLICY).escape_ascii());
        }
        let Some(governor) = cx.server.services.get::<Governor>() else { return };
        if let Some(info) = info.section("Clients") {
            let [input, output] =
                governor.recent_buffers.largest(&cx.server.clients, cx.server.clock.now().steady);
            info.field("client_recent_max_input_buffer", input)
                .field("client_recent_max_output_buffer", output);
        }
        if let Some(info) = info.section("Stats") {
            let current = governor.exceeded_since.map_or(0, |since| cx.server.clock.now().steady - since);
            info.field("evicted_clients", governor.evicted_clients)
                .field("total_eviction_exceeded_time", (governor.exceeded_for + current) / 1000)
                .field("current_eviction_exceeded_time", current / 1000);
        }
    }

    fn reset_stats(&self, cx: &mut Context<'_>) {
        if let Some(governor) = cx.server.services.get_mut::<Governor>() {
            (governor.evicted_clients, governor.exceeded_since, governor.exceeded_for) = (0, None, 0);
        }
    }

    fn before_command(&self, cx: &mut Context<'_>, command: &Command, args: Args<'_>) -> Result<Verdict> {
        // A command that has been let in is not stopped halfway, and no key leaves while it runs.
        if cx.is_nested() || cx.server.is_busy() {
            return Ok(Verdict::Pass);
        }
        let must_wait = with_state(cx, |governor: &mut Governor, cx| {
            if governor.checked_at.replace(cx.db.changes()) != Some(cx.db.changes())
                || cx.server.memory.is_exhausted
            {
                governor.make_room(cx, governor.excess.min(governor.allowed_excess), false);
            }
            // A blocking command that has been woken would lose its place in line.
            let must_wait = governor.is_behind()
                && cx.can_block()
                && !cx.is_resumed()
                && cx.effective_flags(command, &args).may_grow();
            governor.has_waiting_writers |= must_wait;
            must_wait
        });
        if must_wait == Some(true) {
            return cx.throttle(ROOM);
        }
        let is_refused =
            cx.server.memory.is_exhausted && cx.effective_flags(command, &args).contains(Flags::DENYOOM);
        if is_refused { Err(Error::OUT_OF_MEMORY) } else { Ok(Verdict::Pass) }
    }
}
