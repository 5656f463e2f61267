//! The hooks through which the memory limit follows the settings, and refuses commands.

use super::{Governor, Policy, clients};
use crate::command::{Args, Command, CommandTable, Context, Flags, Info, Refusal, Verdict};
use crate::config::ceiling::{self, Amount};
use crate::keyspace::admin::{Counting, Evict};
use crate::protocol::{Error, Result};

/// No setting can name this group, so it is never switched off.
const GROUP: &str = "(memory)";

/// A module without commands, which every server with sockets has.
pub(crate) struct Lifecycle;

impl CommandTable for Lifecycle {
    fn group(&self) -> &'static str {
        GROUP
    }

    fn commands(&self) -> Vec<Command> {
        Vec::new()
    }

    fn priority(&self) -> i32 {
        -80
    }

    fn configure(&self, cx: &mut Context<'_>) -> std::result::Result<(), Refusal> {
        let settings = cx.server.settings();
        let limit = *settings.get(&ceiling::MAXMEMORY);
        let clients_limit = match *settings.get(&ceiling::MAXMEMORY_CLIENTS) {
            Amount::Bytes(bytes) => bytes,
            Amount::Percent(share) => limit / 100 * share,
        };
        let policy = Policy {
            limit: Some(limit).filter(|&limit| limit > 0),
            eviction: *settings.get(&ceiling::MAXMEMORY_POLICY),
            samples: *settings.get(&ceiling::MAXMEMORY_SAMPLES),
            clients_limit: Some(clients_limit).filter(|&limit| limit > 0),
            replica_ignores_limit: *settings.get(&ceiling::REPLICA_IGNORE_MAXMEMORY),
        };
        let counting = Counting {
            log_factor: *settings.get(&ceiling::LFU_LOG_FACTOR) as u32,
            decay_minutes: *settings.get(&ceiling::LFU_DECAY_TIME) as u32,
        };
        cx.db.track_use(policy.eviction, counting);
        cx.intercept_all(GROUP, policy.limit.is_some());
        cx.server.out_of_memory &= policy.limit.is_some();
        let clients = clients::sizes(cx).ordinary;
        let governor = cx.server.states.shelf::<Governor>().get_or_insert_default();
        (governor.policy, governor.clients, governor.next_sample) = (policy, clients, 0);
        (governor.excess, governor.checked_at) = (0, None);
        Ok(())
    }

    fn info(&self, cx: &mut Context<'_>, info: &mut Info) {
        let Some(governor) = cx.server.states.kept::<Governor>() else { return };
        if let Some(info) = info.section("Clients") {
            let [input, output] =
                governor.recent_buffers.largest(&cx.server.clients, cx.server.clock.now().steady);
            info.field("client_recent_max_input_buffer", input)
                .field("client_recent_max_output_buffer", output);
        }
        if let Some(info) = info.section("Stats") {
            info.field("evicted_clients", governor.evicted_clients);
        }
    }

    fn reset_stats(&self, cx: &mut Context<'_>) {
        if let Some(governor) = cx.server.states.kept::<Governor>() {
            (governor.evicted_clients, governor.peak) = (0, 0);
        }
    }

    fn before_command(&self, cx: &mut Context<'_>, command: &Command, args: Args<'_>) -> Result<Verdict> {
        // A command that has been let in is not stopped halfway, and no key leaves while it runs.
        if cx.is_nested() || cx.server.is_busy() {
            return Ok(Verdict::Pass);
        }
        cx.lend(|governor: &mut Governor, cx| {
            if governor.checked_at.replace(cx.db.changes()) != Some(cx.db.changes())
                || cx.server.out_of_memory
            {
                governor.make_room(cx, governor.excess, false);
            }
        });
        let is_refused =
            cx.server.out_of_memory && cx.effective_flags(command, &args).contains(Flags::DENYOOM);
        if is_refused { Err(Error::OUT_OF_MEMORY) } else { Ok(Verdict::Pass) }
    }
}
