//! Taking a packet, and learning from it about its sender.
//!
//! Only a known node is believed. A stranger gets an answer to its ping, and becomes known by asking to meet or when a
//! known node tells of it.

use super::links::Side;
use super::{Index, LinkId, MYSELF, State};
use crate::packet::{Body, Extensions, Gossip, Header, Kind, Marks, Packet};
use crate::{Address, Flags, Host, NodeId};

impl State {
    /// Takes a packet that has come on this link.
    pub fn receive(&mut self, link: LinkId, Packet { mut header, body }: Packet) {
        let Some(entry) = self.links.get_mut(&link) else { return };
        entry.heard_at = self.now;
        let (side, expected) = (entry.side, entry.node);
        header.address.ports = header.address.ports.swapped_if(self.config.is_secure);
        match (expected, &body) {
            (Some(expected), Body::Heartbeat(Kind::Pong, ..)) if side == Side::Connected => {
                self.check_identity(expected, &header);
            }
            (Some(expected), _) if expected != header.sender && side != Side::Connected => self.close(link),
            _ => {}
        }
        if !self.links.contains_key(&link) {
            return;
        }
        let sender = self.member(header.sender).filter(|&index| index != MYSELF);
        if let Some(sender) = sender {
            self.hear_from(sender, link, &header);
        }
        match (body, sender) {
            (Body::Heartbeat(kind, gossip, extensions), _) => {
                if let Some(sender) = sender {
                    self.hear_heartbeat(sender, link, (kind, &header), &gossip, extensions);
                }
                if kind != Kind::Pong {
                    self.answer(link, side, kind, &header);
                }
            }
            (_, None) => {}
            (Body::Publish(message), Some(_)) => self.changes.messages.push(message),
            (Body::Fail(failed), Some(sender)) => self.hear_of_failure(sender, failed),
            (Body::Update(owner, claim), Some(_)) => self.hear_update(owner, &claim),
            (Body::VoteRequest, Some(sender)) => self.hear_vote_request(sender, link, &header),
            (Body::Vote, Some(sender)) => self.hear_vote(sender, header.current_epoch),
            (Body::Handover, Some(sender)) => self.hear_handover_request(sender),
        }
    }

    /// Learns who has answered at the address of the node `expected`.
    fn check_identity(&mut self, expected: NodeId, header: &Header) {
        let Some(index) = self.index_of(expected).filter(|_| expected != header.sender) else { return };
        if self.nodes[index].is(Flags::HANDSHAKE) {
            return self.end_handshake(index, header);
        }
        let node = &mut self.nodes[index];
        tracing::info!("Node {node} has lost its address, where {} now answers", header.sender);
        node.address = Address::default();
        node.flags.insert(Flags::NO_ADDRESS);
        // It is not dialled again, and so could otherwise never fail.
        node.pinged_at.get_or_insert(self.now);
        self.close_outbound(index);
        self.view_changed();
    }

    fn hear_from(&mut self, sender: Index, link: LinkId, header: &Header) {
        self.identify(link, sender);
        let node = &mut self.nodes[sender];
        (node.heard_at, node.offset) = (self.now, header.offset);
        self.raise_current_epoch(header.current_epoch);
        if header.marks.contains(Marks::PAUSED) {
            self.hear_of_pause(sender, header.offset);
        }
    }

    fn hear_heartbeat(
        &mut self,
        sender: Index,
        link: LinkId,
        (kind, header): (Kind, &Header),
        gossip: &[Gossip],
        extensions: Option<Box<Extensions>>,
    ) {
        if kind == Kind::Pong && self.nodes[sender].outbound == Some(link) {
            self.hear_answer(sender);
        } else if let Side::Accepted { peer, .. } = self.links[&link].side {
            self.move_to(sender, address_of(header, peer));
        }
        let flags = &mut self.nodes[sender].flags;
        flags.set(Flags::NO_FAILOVER, header.flags.contains(Flags::NO_FAILOVER));
        flags.set(Flags::READS_EXTENSIONS, header.marks.contains(Marks::EXTENSIONS));
        if self.is_overtaken(sender, header) {
            return;
        }
        let Extensions { forgotten, .. } =
            &*extensions.map(|all| self.hear_names(sender, all)).unwrap_or_default();
        self.hear_role(sender, header);
        self.correct_claim(sender, link, &header.claim);
        gossip.iter().for_each(|gossip| self.hear_gossip(sender, gossip));
        // This comes last, since removing a node moves others.
        forgotten.iter().for_each(|&(id, seconds)| self.hear_forgotten(id, seconds));
    }

    /// Whether a heartbeat that says "replica" is older than the election that made its sender a primary. Two links
    /// lead from each node to this one, so packets can pass each other.
    fn is_overtaken(&self, sender: Index, header: &Header) -> bool {
        let node = &self.nodes[sender];
        let named = header.primary.and_then(|id| self.node(id));
        node.is_voter()
            && header.claim.epoch < node.epoch
            && named.is_some_and(|named| named.shard == node.shard)
    }

    fn hear_names(&mut self, sender: Index, mut extensions: Box<Extensions>) -> Box<Extensions> {
        self.secret = self.secret.into_iter().chain(extensions.secret).min();
        let node = &mut self.nodes[sender];
        node.reads_client_address = extensions.shard.is_some() && extensions.secret.is_none();
        let shard = extensions.shard.unwrap_or(node.shard);
        if (node.shard, &node.announced) != (shard, &extensions.announced) {
            (node.shard, node.announced) = (shard, std::mem::take(&mut extensions.announced));
            self.view_changed();
        }
        extensions
    }

    fn answer(&mut self, link: LinkId, side: Side, kind: Kind, header: &Header) {
        let sender = self.index_of(header.sender);
        if let Side::Accepted { peer, local } = side {
            let own = &mut self.nodes[MYSELF].address.host;
            if self.config.address.host.is_empty() && (kind == Kind::Meet || own.is_empty()) && *own != local
            {
                tracing::info!("This node's address is {local}");
                *own = local;
                self.view_changed();
            }
            if kind == Kind::Meet && sender.is_none() {
                self.begin_handshake(address_of(header, peer), Flags::empty());
            }
        }
        if self.links.contains_key(&link) {
            self.send_heartbeat(link, Kind::Pong, sender);
        }
    }

    /// Learns where a node is now.
    pub(super) fn move_to(&mut self, index: Index, address: Address) {
        let node = &mut self.nodes[index];
        if node.address != address {
            tracing::info!("Node {node} is now at {}, bus port {}", address.host, address.ports.bus);
            node.address = address;
            node.flags.remove(Flags::NO_ADDRESS);
            self.close_outbound(index);
            self.view_changed();
        }
    }
}

/// The address that a sender gives, or else the one that its packet has come from.
pub(super) fn address_of(header: &Header, seen: Host) -> Address {
    if header.address.host.is_empty() { Address { host: seen, ..header.address } } else { header.address }
}
