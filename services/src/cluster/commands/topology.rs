//! Describing the cluster.

use std::collections::BTreeMap;

use tenon_cluster::packet::Kind;
use tenon_cluster::{Flags as NodeFlags, Node, Viewer};
use tenon_core::prelude::*;
use tenon_core::protocol::Verbatim;

use super::{ADMINISTRATIVE, find_node, with};
use crate::cluster::Cluster;
use crate::cluster::routing::viewer;
use crate::cluster::settings::Endpoint;

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    let spec = |name, handler| Command::new(name, handler).arity(2).flags(Flags::ANYTIME);
    let varying = |name, handler| spec(name, handler).tips(Tips::VARIES);
    let about_node = |name, handler| varying(name, handler).arity(3).flags(ADMINISTRATIVE).syntax("node");
    vec![
        varying("CLUSTER INFO", info)
            .summary("Says whether the cluster is up, and counts its slots, nodes and messages."),
        spec("CLUSTER MYID", |cx, _| with(cx, |this, cx| cx.reply.send(this.state.myself().id.as_bytes())))
            .summary("Gives this node's ID."),
        varying("CLUSTER MYSHARDID", myshardid)
            .summary("Gives the ID that it shares with its primary or its replicas."),
        varying("CLUSTER NODES", nodes)
            .summary("Describes each node in a line."),
        about_node("CLUSTER REPLICAS", replicas)
            .summary("Describes the replicas of a primary in that way."),
        about_node("CLUSTER SLAVES", replicas)
            .summary("The older name of CLUSTER REPLICAS."),
        about_node("CLUSTER COUNT-FAILURE-REPORTS", count_failure_reports)
            .summary("Counts the other primaries that can't reach a node."),
        varying("CLUSTER SLOTS", slots)
            .summary("Lists each range of slots with the nodes that serve it."),
        varying("CLUSTER SHARDS", shards)
            .summary("Lists each shard with its slots and its nodes."),
        varying("CLUSTER LINKS", links)
            .summary("Lists the connections to and from other nodes."),
    ]
}

fn info(cx: &mut Context, _: Args) -> Result {
    with(cx, |Cluster { state, bus, .. }, cx| {
        let slots_of = |flags: NodeFlags| {
            state.nodes().filter(|node| node.is(flags)).map(|node| node.slots.len()).sum::<usize>()
        };
        let assigned: usize = state.nodes().map(|node| node.slots.len()).sum();
        let (suspected, failed) = (slots_of(NodeFlags::SUSPECTED), slots_of(NodeFlags::FAILED));
        let mut text = format!("cluster_state:{}\r\n", if state.is_up() { "ok" } else { "fail" });
        let mut field = |name: &str, value: u64| text += &format!("{name}:{value}\r\n");
        field("cluster_slots_assigned", assigned as u64);
        field("cluster_slots_ok", (assigned - suspected - failed) as u64);
        field("cluster_slots_pfail", suspected as u64);
        field("cluster_slots_fail", failed as u64);
        field("cluster_known_nodes", state.nodes().len() as u64);
        field("cluster_size", state.voter_count() as u64);
        field("cluster_current_epoch", state.current_epoch());
        field("cluster_my_epoch", state.epoch_of(state.myself()));
        for (direction, counts) in [("sent", &bus.counts.sent), ("received", &bus.counts.received)] {
            for (name, &count) in
                Kind::NAMES.iter().filter_map(|(kind, name)| Some((name, counts.get(kind)?)))
            {
                field(&format!("cluster_stats_messages_{name}_{direction}"), count);
            }
            field(&format!("cluster_stats_messages_{direction}"), counts.values().sum());
        }
        field("cluster_stats_bytes_sent", bus.counts.bytes_sent);
        field("total_cluster_links_buffer_limit_exceeded", bus.counts.over_limit);
        field("cluster_slot_migration_active_tasks", 0);
        cx.reply.send(Verbatim(text))
    })
}

fn myshardid(cx: &mut Context, _: Args) -> Result {
    with(cx, |Cluster { state, .. }, cx| cx.reply.send(state.shard_of(state.myself()).as_bytes()))
}

fn nodes(cx: &mut Context, _: Args) -> Result {
    with(cx, |Cluster { state, .. }, cx| {
        let viewer = viewer(cx);
        cx.reply
            .send(Verbatim(String::from_iter(state.nodes().map(|node| state.describe(node, viewer) + "\n"))))
    })
}

fn replicas(cx: &mut Context, mut args: Args) -> Result {
    with(cx, |Cluster { state, .. }, cx| {
        let (primary, viewer) = (find_node(state, args.bytes()?)?, viewer(cx));
        if primary.is(NodeFlags::REPLICA) {
            return Err(Error::fixed("ERR The specified node is not a master"));
        }
        cx.reply
            .send_all(Vec::from_iter(state.replicas_of(primary.id).map(|node| state.describe(node, viewer))))
    })
}

fn count_failure_reports(cx: &mut Context, mut args: Args) -> Result {
    with(cx, |Cluster { state, .. }, cx| cx.reply.send(state.report_count(find_node(state, args.bytes()?)?)))
}

/// Whether a node is worth a client's while, in Redis's word.
fn health(node: &Node) -> &'static str {
    if node.is(NodeFlags::FAILED) {
        "fail"
    } else if node.is(NodeFlags::REPLICA) && node.offset == 0 {
        "loading"
    } else {
        "online"
    }
}

fn slots(cx: &mut Context, _: Args) -> Result {
    with(cx, |this, cx| {
        let (state, viewer) = (&this.state, viewer(cx));
        // The nodes of a shard are encoded once, however many ranges it has.
        let mut shards = BTreeMap::new();
        let replicas = state.nodes().filter(|node| node.primary.is_some() && health(node) == "online");
        for node in state.nodes().filter(|node| node.is_voter()).chain(replicas) {
            let empty = || (0, Reply::new(cx.reply.protocol()));
            let (count, encoded) = shards.entry(node.primary.unwrap_or(node.id)).or_insert_with(empty);
            *count += 1;
            add_slot_server(this, encoded, node, viewer);
        }
        let mut ranges = Vec::from_iter(
            state.nodes().flat_map(|node| node.slots.ranges().map(|range| (range.into_inner(), node.id))),
        );
        ranges.sort_unstable();
        cx.reply.array(ranges.len());
        for ((first, last), owner) in ranges {
            let (count, encoded) = &shards[&owner];
            cx.reply.array(2 + count).add(u32::from(first)).add(u32::from(last)).encoded(encoded.unsent());
        }
        Ok(())
    })
}

fn add_slot_server(cluster: &Cluster, reply: &mut Reply, node: &Node, viewer: Viewer) {
    let (endpoint, announced) = (cluster.policy.endpoint, &node.announced);
    let others = [
        ("ip", if endpoint == Endpoint::Ip { "" } else { node.client_ip(viewer) }),
        ("hostname", if endpoint == Endpoint::Hostname { "" } else { &announced.hostname }),
        ("availability-zone", &announced.zone),
    ];
    let others = others.iter().filter(|(_, value)| !value.is_empty());
    reply.array(4).add(cluster.endpoint_of(node, viewer)).add(u32::from(node.client_port(viewer.has_tls)));
    reply.add(node.id.as_bytes()).map(others.clone().count());
    others.for_each(|&(name, value)| _ = reply.add(name).add(value));
}

fn shards(cx: &mut Context, _: Args) -> Result {
    with(cx, |this, cx| {
        let (mut shards, viewer) = (BTreeMap::<_, Vec<_>>::new(), viewer(cx));
        for node in this.state.nodes().filter(|node| !node.is(NodeFlags::HANDSHAKE)) {
            shards.entry(this.state.shard_of(node)).or_default().push(node);
        }
        cx.reply.array(shards.len());
        for mut nodes in shards.into_values() {
            // Some clients take the first for the primary.
            nodes.sort_by_key(|node| (!node.is_voter(), node.is(NodeFlags::REPLICA), node.id));
            let ends = nodes
                .iter()
                .flat_map(|node| node.slots.ranges())
                .flat_map(|range| [*range.start(), *range.end()]);
            cx.reply.map(2).add("slots").send_all(Vec::from_iter(ends.map(u32::from)))?;
            cx.reply.add("nodes").array(nodes.len());
            nodes.into_iter().for_each(|node| add_shard_member(this, cx.reply, node, viewer));
        }
        Ok(())
    })
}

fn add_shard_member(cluster: &Cluster, reply: &mut Reply, node: &Node, viewer: Viewer) {
    let ports = [("port", node.client_port(false)), ("tls-port", node.client_port(true))];
    let ports = ports.iter().filter(|&&(_, port)| port != 0);
    let names = [("hostname", &*node.announced.hostname), ("availability-zone", &*node.announced.zone)];
    let names = names.iter().filter(|(_, name)| !name.is_empty());
    reply.map(6 + ports.clone().count() + names.clone().count()).add("id").add(node.id.as_bytes());
    ports.for_each(|&(name, port)| _ = reply.add(name).add(u32::from(port)));
    reply
        .add("ip")
        .add(node.client_ip(viewer))
        .add("endpoint")
        .add(cluster.endpoint_of(node, viewer).unwrap_or_default());
    names.for_each(|&(name, value)| _ = reply.add(name).add(value));
    reply.add("role").add(if node.is(NodeFlags::REPLICA) { "replica" } else { "master" });
    reply.add("replication-offset").add(node.offset.min(i64::MAX as u64)).add("health").add(health(node));
}

fn links(cx: &mut Context, _: Args) -> Result {
    with(cx, |Cluster { state, bus, .. }, cx| {
        let known =
            Vec::from_iter(state.links().filter_map(|(id, link)| Some((link.node?, link, bus.backlog(id)))));
        cx.reply.array(known.len());
        for (node, link, backlog) in known {
            cx.reply.map(6).add("direction").add(if link.is_inbound() { "from" } else { "to" });
            cx.reply.add("node").add(node.as_bytes()).add("create-time").add(state.unix_time(link.opened_at));
            cx.reply.add("events").add(if backlog == 0 { "r" } else { "rw" });
            cx.reply.add("send-buffer-allocated").add(backlog).add("send-buffer-used").add(backlog);
        }
        Ok(())
    })
}
