//! Serving, redirecting or refusing each command, by the hash slot of its keys.
//!
//! | The slot | The command |
//! |---|---|
//! | Is this node's | Runs |
//! | Is migrating from it | Runs if all its keys are still here. `ASK` if none is, and `TRYAGAIN` if some are. |
//! | Is being imported | Runs after `ASKING`, but `TRYAGAIN` if it has several keys and one has yet to come |
//! | Is its primary's | Runs after `READONLY`, unless it writes. Shard channels need no `READONLY`. |
//! | Is another's | `MOVED` |

use tenon_cluster::{Node, Slot, State, Transfer, Viewer};
use tenon_core::client::{self, Wake};
use tenon_core::command::{Access, Args, Command, Context, CrossSlot, Flags, Verdict, service};
use tenon_core::keyspace::Key;
use tenon_core::protocol::{Error, Result};
use tenon_core::transport::Peer;

use super::Cluster;
use super::role::HANDED_OVER;
use super::settings::{self, Endpoint};

/// Among a client's states once it has sent `ASKING` or `READONLY`.
#[derive(Clone, Copy, Default)]
pub(super) struct Session {
    pub(super) reads_replicas: bool,
    /// The next command follows `ASKING`.
    pub(super) will_ask: bool,
    /// The running one does, or the transaction that it is part of.
    is_asking: bool,
}

/// Why a command is not run here.
enum Refusal<'a> {
    CrossSlot,
    Unserved,
    Down,
    DownForWrites,
    TryAgain,
    Ask(Slot, &'a Node),
    Moved(Slot, &'a Node),
}

#[inline]
pub(super) fn route(cx: &mut Context<'_>, command: &Command, args: &Args<'_>) -> Result<Verdict> {
    begin_command(cx);
    let Some(cluster) = cx.server.services.get::<Cluster>() else { return Ok(Verdict::Pass) };
    match command.hash_slot(args) {
        Ok(Some(slot)) if cluster.state.serves_freely(slot) => Ok(Verdict::Pass),
        Ok(None) if command.stored_commands.is_none() && !cluster.state.is_handing_over() => {
            Ok(Verdict::Pass)
        }
        _ => route_with_care(cx, command, args),
    }
}

/// Lets an `ASKING` lapse once it has had its command.
#[inline]
pub(super) fn begin_command(cx: &mut Context<'_>) {
    let is_next = cx.is_fresh() && !cx.client.is_queueing;
    if let Some(session) = cx.client.states.existing::<Session>().filter(|_| is_next) {
        session.is_asking = std::mem::take(&mut session.will_ask);
    }
}

#[inline(never)]
fn route_with_care(cx: &mut Context<'_>, command: &Command, args: &Args<'_>) -> Result<Verdict> {
    // A primary has routed its own commands, and a transaction is routed as a whole.
    if cx.db.is_replaying() || cx.caller().is_some_and(|caller| caller.flags.contains(Flags::WRAPPER)) {
        return Ok(Verdict::Pass);
    }
    let flags = cx.effective_flags(command, args);
    let Some(cluster) = cx.server.services.get::<Cluster>() else { return Ok(Verdict::Pass) };
    match judge(cluster, cx, (command, args), flags) {
        Err(refusal) if cx.is_nested() => return Err(explain_to_caller(cx, command, refusal)),
        Err(refusal) => return Err(explain(cluster, cx, refusal)),
        Ok(()) => {}
    }
    if cluster.state.is_handing_over()
        && flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE)
        && cx.can_block()
    {
        cx.wait_for_signal(HANDED_OVER, None)?;
        return Ok(Verdict::Taken);
    }
    Ok(Verdict::Pass)
}

/// Shows `visit` a command, and any that it would run from the client's store.
fn visit_commands(
    cx: &Context<'_>,
    (command, args): (&Command, &Args<'_>),
    mut visit: impl FnMut(&Command, &Args<'_>),
) {
    visit(command, args);
    if let Some(stored_commands) = command.stored_commands {
        stored_commands(cx.client, &mut |args| {
            _ = cx.registry().resolve(&args).inspect(|command| visit(command, &args))
        });
    }
}

fn names_channels(command: &Command) -> bool {
    command.key_specs.iter().any(|spec| spec.access.contains(Access::NOT_KEY))
}

fn judge<'a>(
    cluster: &'a Cluster,
    cx: &Context<'_>,
    call: (&Command, &Args<'_>),
    flags: Flags,
) -> Result<(), Refusal<'a>> {
    let (mut slot, mut has_keys) = (Ok(None), false);
    visit_commands(cx, call, |command, args| {
        let own = command.hash_slot(args);
        has_keys |= matches!(own, Ok(Some(_))) && !names_channels(command);
        slot = slot.and_then(|known| CrossSlot::check(known, own?));
    });
    let Some(slot) = slot.or(Err(Refusal::CrossSlot))? else { return Ok(()) };
    let (state, policy, writes) = (&cluster.state, cluster.policy, flags.contains(Flags::WRITE));
    let owner = state.owner(slot).ok_or(Refusal::Unserved)?;
    match (has_keys, writes) {
        _ if state.is_up() => {}
        (false, _) if policy.channels_when_down => {}
        (true, false) if policy.reads_when_down => {}
        (true, true) if policy.reads_when_down => return Err(Refusal::DownForWrites),
        _ => return Err(Refusal::Down),
    }

    let (myself, session) = (state.myself(), cx.client.states.get::<Session>().copied().unwrap_or_default());
    // A script's write on a replica is left for replication to refuse.
    let reads_replica = (session.reads_replicas || !has_keys) && (!writes || cx.is_nested());
    match state.transfer(slot).filter(|_| myself.primary.is_none()) {
        Some(_) if call.0.name == "MIGRATE" => Ok(()),
        Some(Transfer::Migrating(target)) if owner.id == myself.id => {
            match (presence(cx, call), state.node(target)) {
                (Presence { has_absent: true, has_present: true, .. }, _) => Err(Refusal::TryAgain),
                (Presence { has_absent: true, .. }, Some(target)) => Err(Refusal::Ask(slot, target)),
                _ => Ok(()),
            }
        }
        _ if owner.id == myself.id => Ok(()),
        Some(Transfer::Importing(_)) if session.is_asking || flags.contains(Flags::ASKING) => {
            match presence(cx, call) {
                Presence { has_absent: true, has_several: true, .. } => Err(Refusal::TryAgain),
                _ => Ok(()),
            }
        }
        _ if reads_replica && myself.primary == Some(owner.id) => Ok(()),
        _ => Err(Refusal::Moved(slot, owner)),
    }
}

/// Which of a command's keys are on this node.
#[derive(Default)]
struct Presence {
    has_present: bool,
    has_absent: bool,
    /// Not all of them are the same key.
    has_several: bool,
}

fn presence(cx: &Context<'_>, call: (&Command, &Args<'_>)) -> Presence {
    let (mut presence, mut first) = (Presence::default(), None);
    visit_commands(cx, call, |command, args| {
        for key in command.routed_words(args).filter(|_| !names_channels(command)) {
            let is_present = cx.db.live_kind(Key::new(key)).is_some();
            presence.has_present |= is_present;
            presence.has_absent |= !is_present;
            presence.has_several |= first.get_or_insert_with(|| key.to_vec()) != key;
        }
    });
    presence
}

fn explain(cluster: &Cluster, cx: &Context<'_>, refusal: Refusal<'_>) -> Error {
    let redirect = |code, slot, node: &Node| {
        let viewer = viewer(cx);
        let host = cluster.endpoint_of(node, viewer).unwrap_or_default();
        Error::new(format!("{code} {slot} {host}:{}", node.client_port(viewer.has_tls)))
    };
    match refusal {
        Refusal::CrossSlot => Error::fixed("CROSSSLOT Keys in request don't hash to the same slot"),
        Refusal::Unserved => Error::fixed("CLUSTERDOWN Hash slot not served"),
        Refusal::Down => Error::fixed("CLUSTERDOWN The cluster is down"),
        Refusal::DownForWrites => {
            Error::fixed("CLUSTERDOWN The cluster is down and only accepts read commands")
        }
        Refusal::TryAgain => Error::fixed("TRYAGAIN Multiple keys request during rehashing of slot"),
        Refusal::Ask(slot, node) => redirect("ASK", slot, node),
        Refusal::Moved(slot, node) => redirect("MOVED", slot, node),
    }
}

/// The caller may have changed data already, so its client must not be told to run it again elsewhere.
fn explain_to_caller(cx: &Context<'_>, command: &Command, refusal: Refusal<'_>) -> Error {
    let (subject, caller) = if cx.is_delegated() { ("Script", "script") } else { ("Module", "module") };
    let name = &command.label;
    Error::new(match refusal {
        Refusal::CrossSlot => {
            format!(
                "ERR Command '{name}' in {caller} attempted to access keys that don't hash to the same slot"
            )
        }
        Refusal::Unserved => format!("ERR {subject} attempted to access a slot not served"),
        Refusal::Down => format!("ERR {subject} attempted to execute a command while the cluster is down"),
        Refusal::DownForWrites => {
            format!(
                "ERR {subject} attempted to execute a write command while the cluster is down and readonly"
            )
        }
        Refusal::TryAgain => format!(
            "ERR Unable to execute command '{name}' in {caller} because undeclared keys were accessed during rehashing of the slot"
        ),
        Refusal::Ask(..) | Refusal::Moved(..) => {
            format!("ERR {subject} attempted to access a non local key in a cluster node")
        }
    })
}

/// Has the commands that wait for keys which are no longer served here run again, and so be redirected.
pub(super) fn redirect_blocked(state: &State, cx: &mut Context<'_>) {
    let is_served = |slot| {
        let is_mine = state.owner(slot).is_some_and(|owner| owner.id == state.myself().id);
        state.is_up() && (is_mine || matches!(state.transfer(slot), Some(Transfer::Importing(_))))
    };
    let waiting = cx.server.clients.iter().filter(|client| client.awaited_signal().is_none());
    let stranded = waiting.filter_map(|client| {
        let args = Args::from(client.blocked_command()?);
        let slot = cx.registry().resolve(&args)?.hash_slot(&args).ok()??;
        (!is_served(slot)).then_some(client.id)
    });
    for id in Vec::from_iter(stranded) {
        cx.server.interrupt(id, Wake::Retry);
    }
}

/// How the running client is connected. One that has no port is given those that nodes use.
pub(super) fn viewer(cx: &Context<'_>) -> Viewer {
    match cx.client.endpoint {
        client::Endpoint::Tcp { peer, local, .. } => Viewer {
            has_tls: usize::from(local.port()) == settings::tls_port(cx.server.settings()),
            has_ipv6: peer.ip().to_canonical().is_ipv6(),
        },
        _ => Viewer { has_tls: service::connector(cx.server, Peer::Node).is_some(), has_ipv6: false },
    }
}

impl Cluster {
    /// The host that a client is to connect to. None means the one that it is using.
    pub(super) fn endpoint_of<'a>(&self, node: &'a Node, viewer: Viewer) -> Option<&'a str> {
        match (self.policy.endpoint, &*node.announced.hostname) {
            (Endpoint::Ip, _) => Some(node.client_ip(viewer)),
            (Endpoint::Hostname, "") => Some("?"),
            (Endpoint::Hostname, hostname) => Some(hostname),
            (Endpoint::Unknown, _) => None,
        }
    }
}
