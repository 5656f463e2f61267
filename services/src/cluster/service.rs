//! The steps in the loop's turn, and the hooks.

use std::io;
use std::net::TcpStream;
use std::task::Poll;
use std::time::Duration;

use tenon_cluster::packet;
use tenon_core::client::{Client, Endpoint, Profile};
use tenon_core::command::service::{self, Resources, Service, ServiceRegistration, ShutdownOptions};
use tenon_core::command::{
    Args, Command, CommandTable, Context, Info, Message, Outcome, Refusal, Server, Slice, Verdict,
};
use tenon_core::config::{AnySetting, Count, Setting, Settings};
use tenon_core::keyspace::HashSlot;
use tenon_core::keyspace::admin::{HashSlots, SlotDetail};
use tenon_core::protocol::{Error, Result};

use super::bus::Environment;
use super::routing::{self, Session};
use super::slot_stats::{self, Metrics};
use super::{Cluster, GROUP, settings, steady_millis, with};

struct ClusterService;

inventory::submit!(ServiceRegistration::of(&ClusterService));

/// What the service was given, until the settings say whether it is needed.
struct Unused(Resources);

impl Service for ClusterService {
    fn start(&self, server: &mut Server, resources: Resources) {
        server.states.put(Unused(resources));
    }

    fn advance(&self, cx: &mut Context<'_>) -> io::Result<Option<Duration>> {
        if !cx.db.has_hash_slots() {
            return Ok(None);
        }
        let outcome = with(cx, |this, cx| {
            let delay = this.advance(cx);
            Ok((
                delay,
                this.fatal_error.take(),
                std::mem::take(&mut this.messages),
                std::mem::take(&mut this.has_new_routes),
            ))
        });
        let Ok((delay, fatal_error, messages, has_new_routes)) = outcome else { return Ok(None) };
        for packet::Message { channel, payload, is_sharded } in messages {
            service::deliver(cx, Message { channel: &channel, payload: &payload, is_sharded });
        }
        if has_new_routes {
            service::announce_slots_change(cx);
        }
        fatal_error.map_or(Ok(Some(Duration::from_millis(delay))), Err)
    }

    fn commit(&self, server: &mut Server) {
        let is_busy = server.is_busy();
        let Some(this) = server.services.get_mut::<Cluster>() else { return };
        // A long script is no failure, so pings are answered meanwhile.
        if is_busy {
            this.set_time(&server.clock);
            this.bus.receive(&mut this.state, Slice::begin(&server.clock));
            this.settle();
        }
        this.flush(steady_millis(&server.clock));
    }

    fn ports(&self) -> Vec<&'static Setting<Count>> {
        vec![&settings::PORT]
    }

    fn port_number(&self, _: &Setting<Count>, settings: &Settings) -> usize {
        settings::bus_port(settings)
    }

    fn before_listening(&self, server: &mut Server) -> Result<(), Refusal> {
        if *server.settings().get(&settings::ENABLED) { settings::check(server.settings()) } else { Ok(()) }
    }

    fn accept(&self, server: &mut Server, socket: TcpStream, endpoint: Endpoint) {
        if let (Some(this), Endpoint::Tcp { peer, local, .. }) =
            (server.services.get_mut::<Cluster>(), endpoint)
        {
            this.set_time(&server.clock);
            this.bus.accept(&mut this.state, socket, peer.ip(), local.ip());
        }
    }

    fn serves(&self, server: &Server, slot: HashSlot) -> bool {
        server.services.get::<Cluster>().is_some_and(|this| this.state.shard_slots().contains(slot))
    }

    fn forward(&self, server: &mut Server, message: Message<'_>, deliveries: usize) {
        let Some(this) = server.services.get_mut::<Cluster>() else { return };
        this.stats.count_deliveries(message, deliveries);
        if this.state.nodes().len() > 1 {
            let Message { channel, payload, is_sharded } = message;
            this.state.publish(packet::Message {
                channel: channel.into(),
                payload: payload.into(),
                is_sharded,
            });
            this.settle();
        }
    }

    fn delays_shutdown(&self, cx: &mut Context<'_>, options: ShutdownOptions) -> bool {
        options.failover
            && with(cx, |this, cx| Ok(this.awaits_successor(steady_millis(&cx.server.clock)))) == Ok(true)
    }

    fn shut_down(&self, cx: &mut Context<'_>, options: ShutdownOptions) -> Poll<io::Result<()>> {
        let Some(this) = cx.server.services.get_mut::<Cluster>() else { return Poll::Ready(Ok(())) };
        if options.safe && this.state.myself().is_voter() {
            tracing::warn!("It is not safe to stop, since this node has hash slots");
            return Poll::Ready(Err(io::ErrorKind::ResourceBusy.into()));
        }
        // All that a restart must know is on disk already.
        if let Err(error) = this.file.save(&this.state) {
            tracing::warn!("{error}");
        }
        Poll::Ready(Ok(()))
    }

    fn carry_on(&self, cx: &mut Context<'_>) {
        if let Some(this) = cx.server.services.get_mut::<Cluster>() {
            this.role.successor_due = None;
        }
    }
}

impl CommandTable for ClusterService {
    fn group(&self) -> &'static str {
        GROUP
    }

    fn commands(&self) -> Vec<Command> {
        Vec::new()
    }

    /// A command is redirected before anything else can refuse it, and a node knows its role before it loads its data.
    fn priority(&self) -> i32 {
        -200
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        settings::ALL.into()
    }

    fn configure(&self, cx: &mut Context<'_>) -> Result<(), Refusal> {
        if !cx.server.settings().get(&settings::ENABLED) {
            return Ok(());
        }
        let metrics = *cx.server.settings().get(&settings::SLOT_STATS);
        let counts_memory = metrics.contains(Metrics::MEMORY);
        if counts_memory && cx.db.has_hash_slots() && cx.db.memory_of_slot(0).is_none() {
            let reason = "memory tracking cannot be enabled at runtime".into();
            return Err(Refusal { setting: &settings::SLOT_STATS, reason });
        } else if !cx.db.has_hash_slots() {
            cx.db.index_hash_slots(if counts_memory { SlotDetail::KeysAndMemory } else { SlotDetail::Keys });
        }
        if let Some(Unused(resources)) = cx.server.states.take() {
            let cluster = Cluster::start(cx.server, &resources)?;
            cx.server.services.insert(cluster);
            cx.intercept_all(GROUP, true);
        }
        let (config, environment) = (settings::protocol(cx.server), Environment::of(cx.server));
        let policy = settings::Policy::of(cx.server.settings());
        if let Some(this) = cx.server.services.get_mut::<Cluster>() {
            this.state.configure(config);
            this.bus.configure(environment);
            (this.policy, this.stats.metrics) = (policy, metrics);
            cx.observe_commands(
                GROUP,
                metrics.intersects(Metrics::CPU | Metrics::NET).then_some(Duration::ZERO),
            );
        }
        Ok(())
    }

    fn info(&self, cx: &mut Context<'_>, info: &mut Info) {
        let this = cx.server.services.get::<Cluster>();
        if let Some(info) = info.section("Clients") {
            info.field("cluster_connections", this.map_or(0, |this| this.state.links().count()));
        }
        if let Some(info) = info.section("Memory") {
            info.field("mem_cluster_links", this.map_or(0, |this| this.bus.total_backlog()));
        }
    }

    fn describe_client(&self, client: &Client, profile: &mut Profile) {
        if client.states.get::<Session>().is_some_and(|session| session.reads_replicas) {
            profile.flag('r', true);
        }
    }

    fn reset_stats(&self, cx: &mut Context<'_>) {
        if let Some(this) = cx.server.services.get_mut::<Cluster>() {
            this.stats.reset();
            this.bus.counts = Default::default();
        }
    }

    fn before_command(&self, cx: &mut Context<'_>, command: &Command, args: Args<'_>) -> Result<Verdict> {
        routing::route(cx, command, &args)
    }

    fn command_refused(&self, cx: &mut Context<'_>, _: Option<&Command>, _: &mut Error) {
        routing::begin_command(cx);
    }

    fn after_command(&self, cx: &mut Context<'_>, command: &Command, args: Args<'_>, outcome: Outcome) {
        slot_stats::count(cx, command, &args, outcome);
    }

    fn reset_client(&self, cx: &mut Context<'_>) {
        cx.client.states.take::<Session>();
    }
}
