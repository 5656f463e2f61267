//! The subcommands of `DEBUG` with which tests disturb a cluster.

use tenon_core::keyspace::crc16;
use tenon_core::prelude::*;

use super::{find_node, with};
use crate::cluster::Cluster;

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    let spec = |name, handler, arity| {
        Command::new(name, handler).arity(arity).flags(Flags::ADMIN | Flags::NOSCRIPT | Flags::ANYTIME)
    };
    vec![
        spec("DEBUG CLUSTERLINK", kill_links, 5)
            .syntax("KILL <TO | FROM | ALL> <ALL | node>").summary("Closes links of the cluster's bus."),
        spec("DEBUG DROP-CLUSTER-PACKET-FILTER", drop_packets, 3)
            .syntax("type").summary("Drops the bus's packets of this number, or none for -1."),
        spec("DEBUG INTERNAL_SECRET", internal_secret, 2)
            .summary("Gives a checksum of the secret that a cluster's nodes of Redis 8 share, or 0 if it has none."),
    ]
}

fn kill_links(cx: &mut Context, mut args: Args) -> Result {
    with(cx, |Cluster { state, .. }, cx| {
        args.choice(&[("KILL", ())])?;
        let inbound = args.choice(&[("TO", Some(false)), ("FROM", Some(true)), ("ALL", None)])?;
        let node = if args.flag("ALL") { None } else { Some(find_node(state, args.bytes()?)?.id) };
        let doomed = state.links().filter(|(_, link)| {
            inbound.is_none_or(|inbound| link.is_inbound() == inbound)
                && (node.is_none() || link.node == node)
        });
        for link in Vec::from_iter(doomed.map(|(link, _)| link)) {
            state.close(link);
        }
        cx.reply.send(OK)
    })
}

fn drop_packets(cx: &mut Context, mut args: Args) -> Result {
    with(cx, |this, cx| {
        this.bus.dropped_kind = Some(args.integer()?);
        cx.reply.send(OK)
    })
}

fn internal_secret(cx: &mut Context, _: Args) -> Result {
    with(cx, |this, cx| cx.reply.send(u32::from(crc16(this.state.secret().unwrap_or_default()))))
}
