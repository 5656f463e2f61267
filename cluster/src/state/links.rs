//! Links. Each node opens one to every other, and sends its own packets there. Only pongs and updates come back on it.

use super::{Action, Index, MYSELF, SECOND, State};
use crate::packet::{Body, Claim, Header, Marks, Message, Packet};
use crate::{Address, Flags, Host, Millis, Node, NodeId};

/// A link from a stranger is closed after this much silence, or the node timeout if that is longer.
const STRANGER_TIMEOUT: Millis = 10 * SECOND;

/// Names a link. It is never used again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub usize);

/// One connection of the bus.
pub struct Link {
    /// The node at its other end. For a link that the other end has opened, a packet must first tell.
    pub node: Option<NodeId>,
    /// When it was opened.
    pub opened_at: Millis,
    pub(super) heard_at: Millis,
    pub(super) side: Side,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Side {
    Connecting,
    Connected,
    Accepted { peer: Host, local: Host },
}

impl Link {
    /// Whether the other end has opened it.
    pub fn is_inbound(&self) -> bool {
        matches!(self.side, Side::Accepted { .. })
    }
}

impl State {
    /// Every link, oldest first.
    pub fn links(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.links.iter().map(|(&id, link)| (id, link))
    }

    /// Takes a link that has been opened from the address `peer` to this node's address `local`.
    pub fn accept(&mut self, peer: Host, local: Host) -> LinkId {
        self.add_link(None, Side::Accepted { peer, local })
    }

    /// Learns that an [`Action::Connect`] has succeeded.
    pub fn connected(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(&id).filter(|link| link.side == Side::Connecting) else { return };
        link.side = Side::Connected;
        if let Some(node) = link.node.and_then(|node| self.index_of(node)) {
            self.ping(node);
        }
    }

    /// Learns that a link has broken, or could not be opened. The next tick tries again.
    pub fn closed(&mut self, id: LinkId) {
        if let Some(node) = self.links.remove(&id).and_then(|link| self.nodes.get_mut(&link.node?)) {
            node.outbound.take_if(|link| *link == id);
            node.inbound.take_if(|link| *link == id);
        }
    }

    /// Closes a link.
    pub fn close(&mut self, id: LinkId) {
        self.closed(id);
        self.changes.actions.push(Action::Close(id));
    }

    /// Passes a message on: to every node, or for a shard channel to those of this shard.
    pub fn publish(&mut self, message: Message) {
        let (head, is_sharded) = (self.head_of(self.myself()).id, message.is_sharded);
        self.broadcast(|node| !is_sharded || node.primary.unwrap_or(node.id) == head, Body::Publish(message));
    }

    pub(super) fn is_connected(&self, node: &Node) -> bool {
        node.outbound.and_then(|id| self.links.get(&id)).is_some_and(|link| link.side == Side::Connected)
    }

    /// Learns whose link an inbound one is. Any older one from that node is a leftover.
    pub(super) fn identify(&mut self, id: LinkId, node: Index) {
        if let Some(link) = self.links.get_mut(&id).filter(|link| link.node.is_none()) {
            link.node = Some(self.nodes[node].id);
            if let Some(older) = self.nodes[node].inbound.replace(id) {
                self.close(older);
            }
        }
    }

    pub(super) fn close_outbound(&mut self, node: Index) {
        if let Some(link) = self.nodes[node].outbound {
            self.close(link);
        }
    }

    pub(super) fn maintain_links(&mut self) {
        for index in MYSELF + 1..self.nodes.len() {
            if self.is_link_stuck(&self.nodes[index]) {
                self.close_outbound(index);
            }
            if self.nodes[index].outbound.is_none() {
                self.dial(index);
            }
        }
        if self.is_new_second() {
            let patience = STRANGER_TIMEOUT.max(self.config.node_timeout);
            let idle =
                self.links().filter(|(_, link)| link.node.is_none() && self.since(link.heard_at) > patience);
            for id in Vec::from_iter(idle.map(|(id, _)| id)) {
                self.close(id);
            }
        }
    }

    /// A node that is halfway to being suspected gets a fresh link, in case only the connection is at fault.
    fn is_link_stuck(&self, node: &Node) -> bool {
        let timeout = self.config.node_timeout;
        node.pinged_at.is_some_and(|pinged_at| self.since(pinged_at.max(node.heard_at)) > timeout / 2)
            && node.outbound.is_some_and(|id| self.since(self.links[&id].opened_at) > timeout)
    }

    /// The attempt counts as a ping, so that a node which can't be reached comes to be suspected.
    fn dial(&mut self, index: Index) {
        let node = &mut self.nodes[index];
        if node.is(Flags::NO_ADDRESS) {
            return;
        }
        node.pinged_at.get_or_insert(self.now);
        // Another program may have been started in its place.
        node.reads_client_address = false;
        let (id, Address { host, ports }) = (node.id, node.address);
        let link = self.add_link(Some(id), Side::Connecting);
        self.nodes[index].outbound = Some(link);
        self.changes.actions.push(Action::Connect(link, host, ports.bus));
    }

    fn add_link(&mut self, node: Option<NodeId>, side: Side) -> LinkId {
        self.last_link.0 += 1;
        self.links.insert(self.last_link, Link { node, opened_at: self.now, heard_at: self.now, side });
        self.last_link
    }

    pub(super) fn send_to(&mut self, node: Index, body: Body) {
        self.send(self.nodes[node].outbound.into_iter().collect(), body);
    }

    pub(super) fn broadcast(&mut self, is_wanted: impl Fn(&Node) -> bool, body: Body) {
        let audience = self.nodes().filter(|node| !node.is(Flags::HANDSHAKE) && is_wanted(node));
        self.send(audience.filter_map(|node| node.outbound).collect(), body);
    }

    pub(super) fn send(&mut self, links: Vec<LinkId>, body: Body) {
        if links.is_empty() {
            return;
        }
        let (myself, head) = (self.myself(), self.head_of(self.myself()));
        let mut marks = Marks::EXTENSIONS;
        marks.set(Marks::PAUSED, self.is_handing_over() && self.replication.is_still);
        marks.set(Marks::FORCED, body == Body::VoteRequest && self.is_taking_over());
        let Address { host, ports } = self.config.address;
        let header = Header {
            sender: myself.id,
            flags: myself.flags | Flags::READS_EXTENSIONS,
            primary: myself.primary,
            current_epoch: self.current_epoch,
            claim: Claim { epoch: head.epoch, slots: head.slots.clone() },
            offset: myself.offset,
            address: Address { host, ports: ports.swapped_if(self.config.is_secure) },
            is_down: !self.is_up,
            marks,
        };
        self.changes.actions.push(Action::Send(links, Box::new(Packet { header, body })));
    }
}
