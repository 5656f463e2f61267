//! The steps in the loop's turn, and the hooks through which replication follows the settings, notices clients leaving,
//! and holds commands back.

use std::io;
use std::task::Poll;
use std::time::Duration;

use tenon_core::client::{Class, Input, Redirects, Signal};
use tenon_core::command::service::{
    Following, Primary, Resources, Service, ServiceRegistration, ShutdownOptions,
};
use tenon_core::command::{Args, Command, CommandTable, Context, Flags, Info, Refusal, Server, Verdict};
use tenon_core::config::AnySetting;
use tenon_core::config::storage::{self, OnReplayError};
use tenon_core::keyspace::admin::Expire;
use tenon_core::keyspace::{Classes, Key, KeyEvent};
use tenon_core::protocol::{Error, Result};
use tenon_core::time::{Micros, SECOND};

use super::replica::MIN_OUTPUT_LIMIT;
use super::settings::Address;
use super::{CONFIRMED, Replication, primary_link, settings, with};

pub(super) const GROUP: &str = "(replication)";
const HANDED_OVER: Signal = Signal("handed over");
/// Redis keeps at least this much, whatever it is told.
const MIN_BACKLOG: usize = 16 * 1024;

/// Copies of the settings that are read for every command or every turn.
#[derive(Clone, Copy, Default)]
pub(super) struct Policy {
    pub(super) read_only: bool,
    /// As a replica, it stops at a command that fails.
    pub(super) panics: bool,
    serves_stale: bool,
    pub(super) quorum: Option<Quorum>,
    pub(super) timeout: Micros,
    pub(super) ping_period: Micros,
    pub(super) backlog_ttl: Micros,
}

/// How many replicas must have answered within how many seconds for writes to be taken.
#[derive(Clone, Copy)]
pub(super) struct Quorum {
    least: usize,
    pub(super) lag: u64,
    /// Whether too few had when the outermost command began. A script is never refused halfway.
    is_lacking: bool,
}

/// What the hooks were last asked for.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Admission {
    intercepting: bool,
    pausing: bool,
    following: bool,
    writable_replica: bool,
}

pub(super) struct ReplicationService;

inventory::submit!(ServiceRegistration::of(&ReplicationService));

impl Service for ReplicationService {
    fn start(&self, server: &mut Server, Resources { waker, .. }: Resources) {
        server.propagation.backlog.forget(&mut server.rng);
        server.services.insert(Replication::new(waker));
    }

    fn advance(&self, cx: &mut Context<'_>) -> io::Result<Option<Duration>> {
        let now = cx.server.clock.now().steady;
        let outcome = with(cx, |this, cx| match this.fatal_error.take() {
            Some(error) => Err(io::Error::other(error)),
            None => Ok(this.advance(cx, now)),
        });
        let due = outcome.unwrap_or(Ok(None))?;
        Ok(due.map(|due| Duration::from_micros(due.saturating_sub(now))))
    }

    fn commit(&self, server: &mut Server) {
        if server.propagation.is_replicating()
            && let Some(this) = server.services.get_mut::<Replication>()
        {
            this.replicas.send(&mut server.propagation, &mut server.clients);
        }
    }

    fn after_rollback(&self, cx: &mut Context<'_>) {
        _ = with(cx, |this, cx| this.abandon_position(cx, "its data was loaded from a file".into()));
    }

    fn run_input(&self, cx: &mut Context<'_>, input: &mut Input) {
        primary_link::read_stream(cx, input);
    }

    fn follow(&self, cx: &mut Context<'_>, primary: Option<Primary<'_>>) {
        let address = primary.map(|Primary { host, port, .. }| Address { host: host.into(), port });
        _ = with(cx, |this, cx| {
            this.follow(cx, address);
            if let Some((link, primary)) = this.primary_link.as_mut().zip(primary) {
                link.is_stale |= !primary.is_successor;
            }
        });
    }

    fn following(&self, server: &Server) -> Option<Following> {
        let this = server.services.get::<Replication>()?;
        let link = this.primary_link.as_ref()?;
        let overdue = server.clock.now().steady.saturating_sub(link.heard_at + this.policy.ping_period);
        Some(Following {
            is_linked: link.is_up(),
            has_data: link.is_up() || !link.is_stale,
            silence: (!link.has_fallen_behind(server)).then(|| Duration::from_micros(overdue)),
        })
    }

    fn delays_shutdown(&self, cx: &mut Context<'_>, _: ShutdownOptions) -> bool {
        with(cx, Replication::awaits_replicas).unwrap_or(false)
    }

    fn shut_down(&self, cx: &mut Context<'_>, _: ShutdownOptions) -> Poll<io::Result<()>> {
        if let Ok(lagging @ 1..) = with(cx, Replication::lagging_replicas) {
            tracing::warn!("Stopping although {lagging} replicas may lack the last writes");
        }
        Poll::Ready(Ok(()))
    }

    fn carry_on(&self, cx: &mut Context<'_>) {
        _ = with(cx, |this, _| this.handover.shutdown_deadline = None);
    }
}

impl CommandTable for ReplicationService {
    fn group(&self) -> &'static str {
        GROUP
    }

    fn commands(&self) -> Vec<Command> {
        Vec::new()
    }

    fn priority(&self) -> i32 {
        -90
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        settings::ALL.into()
    }

    fn configure(&self, cx: &mut Context<'_>) -> std::result::Result<(), Refusal> {
        if cx.db.has_hash_slots() && cx.server.settings().get(&settings::REPLICAOF).is_some() {
            let reason = "replicaof directive not allowed in cluster mode; use CLUSTER REPLICATE".into();
            return Err(Refusal { setting: &settings::REPLICAOF, reason });
        }
        _ = with(cx, Replication::configure);
        Ok(())
    }

    fn info(&self, cx: &mut Context<'_>, info: &mut Info) {
        _ = with(cx, |this, cx| this.describe(cx, info));
    }

    fn reset_stats(&self, cx: &mut Context<'_>) {
        _ = with(cx, |this, _| this.replicas.counts = Default::default());
    }

    fn before_command(&self, cx: &mut Context<'_>, command: &Command, args: Args<'_>) -> Result<Verdict> {
        if cx.client.class == Class::Replica {
            return Ok(hear_replica(cx, command));
        }
        let (flags, now) = (cx.effective_flags(command, &args), cx.server.clock.now().steady);
        let is_outermost = !cx.is_nested() && !cx.server.is_busy();
        let Some(this) = cx.server.services.get_mut::<Replication>().filter(|_| !cx.db.is_replaying()) else {
            return Ok(Verdict::Pass);
        };
        this.is_stepping_down &= !is_outermost;
        if this.is_stepping_down {
            if flags.contains(Flags::WRITE) {
                with(cx, Replication::lose_position)?;
            }
            return Ok(Verdict::Pass);
        } else if let Some(quorum) = &mut this.policy.quorum
            && is_outermost
        {
            quorum.is_lacking = this.replicas.keeping_up(quorum.lag, now) < quorum.least;
        }
        let is_paused = this.handover.is_under_way() && flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE);
        let redirect = this.redirect(cx.client.redirects, flags).filter(|_| is_outermost);
        // The new primary would send the client back until it has been promoted.
        let is_paused = is_paused || redirect.is_some() && this.is_failing_over();
        let refusal = redirect.or_else(|| this.refusal(flags));
        this.has_own_changes |=
            refusal.is_none() && this.primary_link.is_some() && flags.contains(Flags::WRITE);
        if is_paused && cx.can_block() {
            cx.wait_for_signal(HANDED_OVER, None)?;
            return Ok(Verdict::Taken);
        }
        if refusal.as_ref().is_some_and(|error| error.text().starts_with(b"MASTERDOWN")) && cx.is_delegated()
        {
            return Err(Error::fixed("ERR Can not execute the command on a stale replica"));
        }
        refusal.map_or(Ok(Verdict::Pass), Err)
    }

    fn key_event(&self, cx: &mut Context<'_>, event: KeyEvent<'_>) {
        if cx.client.class == Class::Primary || cx.db.is_replaying() {
            return;
        }
        let deadline = cx.db.in_database(event.database, |db| {
            db.including_expired(|db| db.peek(Key::new(event.key))?.deadline)
        });
        if let Some(this) = cx.server.services.get_mut::<Replication>() {
            this.has_own_changes |= event.class == Classes::EVICTED;
            this.local_deadlines.note(event.database, event.key, deadline);
        }
    }

    fn reset_client(&self, cx: &mut Context<'_>) {
        _ = match cx.client.class {
            Class::Replica => {
                with(cx, |this, cx| this.replicas.forget(cx.client.id, cx.server.clock.now().steady))
            }
            Class::Primary => with(cx, |this, cx| {
                if let Some(link) = &mut this.primary_link {
                    link.forget(cx);
                }
            }),
            Class::Normal | Class::Subscriber => Ok(()),
        };
    }
}

/// A replica may only say how far it has come. Any reply to it would land in the stream.
fn hear_replica(cx: &mut Context<'_>, command: &Command) -> Verdict {
    if command.name == "REPLCONF" {
        return Verdict::Pass;
    }
    tracing::warn!("Dropping the replica at {}: it sent {}", cx.client.endpoint.peer(), command.name);
    cx.client.close_now();
    Verdict::Taken
}

impl Replication {
    #[inline]
    pub(super) fn update_admission(&mut self, cx: &mut Context<'_>) {
        let (following, pausing) = (self.primary_link.is_some(), self.handover.is_under_way());
        let intercepting = following || pausing || self.policy.quorum.is_some();
        let writable_replica = following && !self.policy.read_only;
        let admission = Admission { intercepting, pausing, following, writable_replica };
        if std::mem::replace(&mut self.admission, admission) != admission {
            cx.intercept_all(GROUP, intercepting);
            let mut classes = Classes::empty();
            classes.set(Classes::GENERIC, writable_replica);
            classes.set(Classes::EVICTED, following);
            cx.observe_keys(GROUP, classes);
            cx.db.set_replica(following);
            cx.db.pause_writes(GROUP, pausing);
            cx.server.raise(HANDED_OVER);
        }
    }

    /// The address of the primary, if the client wants that in place of a reply to such a command.
    #[inline]
    fn redirect(&self, redirects: Redirects, flags: Flags) -> Option<Error> {
        let redirected = match redirects {
            Redirects::Never => return None,
            Redirects::ReadsAndWrites => Flags::READONLY | Flags::WRITE,
            Redirects::Writes => Flags::WRITE,
        };
        let address = &self.primary_link.as_ref().filter(|_| flags.intersects(redirected))?.address;
        Some(Error::new(format!("REDIRECT {}:{}", address.host, address.port)))
    }

    #[inline]
    fn refusal(&self, flags: Flags) -> Option<Error> {
        let (writes, Policy { read_only, serves_stale, quorum, .. }) =
            (flags.contains(Flags::WRITE), self.policy);
        Some(Error::fixed(match &self.primary_link {
            None if writes && quorum.is_some_and(|quorum| quorum.is_lacking) => {
                "NOREPLICAS Not enough good replicas to write."
            }
            Some(_) if writes && read_only => "READONLY You can't write against a read only replica.",
            Some(link) if !serves_stale && !link.is_up() && !flags.contains(Flags::STALE) => {
                "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'."
            }
            _ => return None,
        }))
    }

    fn configure(&mut self, cx: &mut Context<'_>) {
        let settings = cx.server.settings();
        let number = |setting| *settings.get(setting) as u64;
        let (least, lag) =
            (*settings.get(&settings::MIN_REPLICAS_TO_WRITE), number(&settings::MIN_REPLICAS_MAX_LAG));
        self.policy = Policy {
            read_only: *settings.get(&settings::REPLICA_READ_ONLY),
            panics: *settings.get(&storage::PROPAGATION_ERROR_BEHAVIOR) != OnReplayError::Ignore,
            serves_stale: *settings.get(&settings::REPLICA_SERVE_STALE_DATA),
            quorum: (least > 0 && lag > 0).then_some(Quorum { least, lag, is_lacking: false }),
            timeout: number(&settings::REPL_TIMEOUT) * SECOND,
            ping_period: number(&settings::REPL_PING_REPLICA_PERIOD) * SECOND,
            backlog_ttl: number(&settings::REPL_BACKLOG_TTL) * SECOND,
        };
        let (backlog, primary) = (
            MIN_BACKLOG.max(*settings.get(&settings::REPL_BACKLOG_SIZE)),
            settings.get(&settings::REPLICAOF).clone(),
        );
        cx.server.propagation.unlinks = *settings.get(&settings::LAZYFREE_LAZY_SERVER_DEL);
        cx.server.propagation.backlog.set_capacity(backlog);
        // A replica must not be dropped just for being sent a snapshot, or the whole backlog.
        let limit = cx.server.clients.limit_mut(Class::Replica);
        for (bound, least) in [(&mut limit.soft, 0), (&mut limit.hard, backlog.saturating_add(MIN_BACKLOG))] {
            *bound = if *bound == 0 { 0 } else { least.max(MIN_OUTPUT_LIMIT).max(*bound) };
        }
        // Those who wait for the disk must notice that there is no longer a file.
        cx.server.raise(CONFIRMED);
        if self.primary_link.is_none() {
            self.follow(cx, primary);
        }
    }
}
