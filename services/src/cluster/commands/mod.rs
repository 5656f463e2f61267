//! The commands of Redis Cluster. Outside a cluster they refuse, in the words by which clients know that.

mod debug;
mod membership;
mod slots;
mod stats;
mod topology;

use tenon_cluster::{Node, NodeId, SLOTS, Slot, State};
use tenon_core::client::Redirects;
use tenon_core::prelude::*;

use super::routing::Session;
use super::{DISABLED, with};

const ADMINISTRATIVE: Flags = Flags::ADMIN.union(Flags::STALE);

struct ClusterCommands;

inventory::submit!(Registration::of(&ClusterCommands));

impl CommandTable for ClusterCommands {
    fn group(&self) -> &'static str {
        "cluster"
    }

    fn commands(&self) -> Vec<Command> {
        [specs(), topology::specs(), membership::specs(), slots::specs(), stats::specs(), debug::specs()]
            .concat()
    }
}

#[rustfmt::skip]
fn specs() -> Vec<Command> {
    let for_connection = |name, handler| {
        Command::new(name, handler).arity(1).fast().categories(Categories::CONNECTION).reveals(Reveals::Nothing)
    };
    let atomic = |name, arity| {
        Command::new(name, refuse_atomic_migration).arity(arity).flags(ADMINISTRATIVE)
            .summary("Is refused: slots move key by key.")
    };
    vec![
        for_connection("ASKING", asking)
            .summary("Has the next command run in a slot that is being imported."),
        for_connection("READONLY", |cx, _| read_replicas(cx, true)).flags(Flags::ANYTIME)
            .summary("Has a replica answer reads itself, in a cluster or after CLIENT CAPA redirect."),
        for_connection("READWRITE", |cx, _| read_replicas(cx, false)).flags(Flags::ANYTIME)
            .summary("Has a replica redirect reads again."),
        Command::container("CLUSTER")
            .summary("Inspects and changes a cluster."),
        Command::new("CLUSTER HELP", help).arity(2).flags(Flags::ANYTIME)
            .summary("Lists the subcommands."),
        atomic("CLUSTER MIGRATION", -4).syntax("action argument [argument ...]"),
        atomic("CLUSTER MIGRATESLOTS", -4).syntax("SLOTSRANGE first last [argument ...]"),
        atomic("CLUSTER GETSLOTMIGRATIONS", 2),
        atomic("CLUSTER CANCELSLOTMIGRATIONS", 2),
        atomic("CLUSTER SYNCSLOTS", -3).flags(Flags::FROM_PRIMARY).tips(Tips::VARIES).syntax("action [argument ...]"),
    ]
}

fn require_cluster(cx: &Context) -> Result {
    if cx.db.has_hash_slots() { Ok(()) } else { Err(DISABLED) }
}

fn asking(cx: &mut Context, _: Args) -> Result {
    require_cluster(cx)?;
    cx.client.states.get_mut::<Session>().will_ask = true;
    cx.reply.send(OK)
}

fn read_replicas(cx: &mut Context, reads_replicas: bool) -> Result {
    if cx.db.has_hash_slots() {
        cx.client.states.get_mut::<Session>().reads_replicas = reads_replicas;
    } else if cx.client.redirects == Redirects::Never {
        return Err(DISABLED);
    }
    if cx.client.redirects != Redirects::Never {
        cx.client.redirects = if reads_replicas { Redirects::Writes } else { Redirects::ReadsAndWrites };
    }
    cx.reply.send(OK)
}

fn help(cx: &mut Context, args: Args) -> Result {
    require_cluster(cx)?;
    tenon_core::command::list_subcommands(cx, args)
}

/// A primary of Redis or Valkey tells its replicas of the migrations that it takes part in. The keys come as plain writes.
fn refuse_atomic_migration(cx: &mut Context, _: Args) -> Result {
    if cx.db.is_replaying() {
        return cx.reply.send(OK);
    }
    require_cluster(cx)?;
    Err(Error::fixed(
        "ERR Atomic slot migration is not supported. Move slots with CLUSTER SETSLOT and MIGRATE, as redis-cli --cluster does.",
    ))
}

fn as_slot(number: i64) -> Option<Slot> {
    (0..SLOTS as i64).contains(&number).then_some(number as Slot)
}

fn parse_slot(args: &mut Args) -> Result<Slot> {
    args.integer().ok().and_then(as_slot).ok_or(Error::fixed("ERR Invalid or out of range slot"))
}

fn find_node<'a>(state: &'a State, name: &[u8]) -> Result<&'a Node> {
    NodeId::parse(name)
        .and_then(|id| state.node(id))
        .ok_or_else(|| Error::quoting("ERR Unknown node ", name, ""))
}
