//! Changing which nodes there are, and who follows whom.

use std::net::IpAddr;

use tenon_cluster::{Address, Failover, Flags as NodeFlags, Host, NodeId, Ports};
use tenon_core::command::service;
use tenon_core::persistence;
use tenon_core::prelude::*;
use tenon_core::protocol::Argv;
use tenon_core::text::parse_integer;
use tenon_core::transport::Peer;

use super::{ADMINISTRATIVE, find_node, with};
use crate::cluster::Cluster;

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    let spec = |name, handler, arity| Command::new(name, handler).arity(arity).flags(ADMINISTRATIVE);
    vec![
        spec("CLUSTER MEET", meet, -4)
            .syntax("ip port [bus-port]").summary("Joins this node's cluster and another node's."),
        spec("CLUSTER FORGET", forget, 3)
            .syntax("node").summary("Has all nodes drop one."),
        spec("CLUSTER REPLICATE", replicate, 3)
            .syntax("node").summary("Makes this node a replica of a primary."),
        spec("CLUSTER FAILOVER", failover, -2).flags(Flags::FROM_PRIMARY)
            .syntax("[FORCE | TAKEOVER]").summary("Has this replica take the place of its primary."),
        spec("CLUSTER RESET", reset, -2).flags(Flags::NOSCRIPT)
            .syntax("[HARD | SOFT]").summary("Forgets all other nodes and all slots. HARD also takes a new ID."),
        spec("CLUSTER BUMPEPOCH", bumpepoch, 2).tips(Tips::VARIES)
            .summary("Gives this node the highest epoch, with no vote."),
        spec("CLUSTER SET-CONFIG-EPOCH", set_config_epoch, 3)
            .syntax("epoch").summary("Gives a new node its first epoch."),
        spec("CLUSTER SAVECONFIG", saveconfig, 2)
            .summary("Writes nodes.conf."),
    ]
}

fn meet(cx: &mut Context, mut args: Args) -> Result {
    with(cx, |this, cx| {
        args.at_most(3)?;
        let number = |word, name| {
            parse_integer(word)
                .ok_or_else(|| Error::quoting(&format!("ERR Invalid {name} port specified: "), word, ""))
        };
        let (ip, word) = (args.bytes()?, args.bytes()?);
        let port = number(word, "base")?;
        let bus = args
            .next()
            .map_or(Ok(port.saturating_add(Ports::BUS_OFFSET.into())), |word| number(word, "bus"))?;
        let is_secure = service::connector(cx.server, Peer::Node).is_some();
        let address = address_of(ip, port, bus, is_secure);
        this.state.meet(
            address.ok_or_else(|| {
                Error::new([b"ERR Invalid node address specified: ", ip, b":", word].concat())
            })?,
        );
        cx.reply.send(OK)
    })
}

fn address_of(ip: &[u8], port: i64, bus: i64, is_secure: bool) -> Option<Address> {
    let ip: IpAddr = str::from_utf8(ip).ok()?.parse().ok()?;
    let [port, bus] = [port, bus].map(|number| u16::try_from(number).ok().filter(|&number| number > 0));
    let ports = Ports { tcp: port?, tls: 0, bus: bus? }.swapped_if(is_secure);
    Some(Address { host: Host::from(&ip.to_string()).ok()?, ports })
}

fn forget(cx: &mut Context, mut args: Args) -> Result {
    with(cx, |Cluster { state, .. }, cx| {
        let name = args.bytes()?;
        let id = match find_node(state, name) {
            Ok(node) => node.id,
            // Gossip may have been faster than an operator who tells every node.
            Err(_) if NodeId::parse(name).is_some_and(|id| state.is_forgotten(id)) => {
                return cx.reply.send(OK);
            }
            Err(unknown) => return Err(unknown),
        };
        if id == state.myself().id {
            return Err(Error::fixed("ERR I tried hard but I can't forget myself..."));
        } else if Some(id) == state.myself().primary {
            return Err(Error::fixed("ERR Can't forget my master!"));
        }
        state.forget(id);
        cx.reply.send(OK)
    })
}

fn replicate(cx: &mut Context, mut args: Args) -> Result {
    with(cx, |Cluster { state, .. }, cx| {
        let (name, myself) = (args.bytes()?, state.myself());
        let primary = find_node(state, name)?;
        if primary.is(NodeFlags::HANDSHAKE) {
            return Err(Error::quoting("ERR Unknown node ", name, ""));
        } else if primary.id == myself.id {
            return Err(Error::fixed("ERR Can't replicate myself"));
        } else if primary.is(NodeFlags::REPLICA) {
            return Err(Error::fixed("ERR I can only replicate a master, not a replica."));
        } else if myself.primary.is_none() && (myself.is_voter() || cx.db.key_count() > 0) {
            return Err(Error::fixed(
                "ERR To set a master the node must be empty and without assigned slots.",
            ));
        }
        state.replicate(primary.id);
        cx.reply.send(OK)
    })
}

/// A primary of Valkey that is to stop asks one of its replicas in the stream, by a name that only those of Valkey have given it.
fn failover(cx: &mut Context, mut args: Args) -> Result {
    if cx.db.is_replaying() {
        return cx.reply.send(OK);
    }
    with(cx, |Cluster { state, .. }, cx| {
        args.at_most(1)?;
        let form = args.option(&[("FORCE", Failover::Force), ("TAKEOVER", Failover::Takeover)]);
        args.finish()?;
        let primary =
            state.primary().ok_or(Error::fixed("ERR You should send CLUSTER FAILOVER to a replica"))?;
        if form.is_none() && !state.is_reachable(primary) {
            return Err(Error::fixed("ERR Master is down or failed, please use CLUSTER FAILOVER FORCE"));
        }
        state.fail_over(form.unwrap_or(Failover::Graceful));
        cx.reply.send(OK)
    })
}

fn reset(cx: &mut Context, mut args: Args) -> Result {
    let was_replica = with(cx, |Cluster { state, .. }, cx| {
        args.at_most(1)?;
        let is_hard = args.option(&[("HARD", true), ("SOFT", false)]) == Some(true);
        args.finish()?;
        let is_replica = state.primary().is_some();
        if !is_replica && cx.db.key_count() > 0 {
            return Err(Error::fixed("ERR CLUSTER RESET can't be called with master nodes containing keys"));
        }
        state.reset(is_hard);
        Ok(is_replica)
    })?;
    if was_replica {
        cx.db.flush(true);
        cx.propagate_so_far([Argv::from_iter(["FLUSHALL"])]);
        _ = persistence::with(cx, |files, cx| files.forget_saved_data(cx));
    }
    cx.reply.send(OK)
}

fn bumpepoch(cx: &mut Context, _: Args) -> Result {
    with(cx, |Cluster { state, .. }, cx| {
        let outcome = if state.bump_epoch() { "BUMPED" } else { "STILL" };
        cx.reply.send(Status(format!("{outcome} {}", state.myself().epoch)))
    })
}

fn set_config_epoch(cx: &mut Context, mut args: Args) -> Result {
    with(cx, |Cluster { state, .. }, cx| {
        let epoch = args.integer()?;
        // Other nodes refuse an epoch that has counted past the highest number.
        if !(0..i64::MAX / 2).contains(&epoch) {
            return Err(Error::new(format!("ERR Invalid config epoch specified: {epoch}")));
        } else if state.nodes().len() > 1 {
            return Err(Error::fixed(
                "ERR The user can assign a config epoch only when the node does not know any other node.",
            ));
        } else if state.myself().epoch != 0 {
            return Err(Error::fixed("ERR Node config epoch is already non-zero"));
        }
        state.set_epoch(epoch.unsigned_abs());
        cx.reply.send(OK)
    })
}

fn saveconfig(cx: &mut Context, _: Args) -> Result {
    with(cx, |this, cx| {
        let saved = this.file.save(&this.state);
        saved.map_err(|error| Error::new(format!("ERR error saving the cluster node config: {error}")))?;
        cx.reply.send(OK)
    })
}
