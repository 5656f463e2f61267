//! Which nodes are in the cluster, and who follows whom.

use super::receive::address_of;
use super::{Index, MYSELF, SECOND, State};
use crate::packet::Header;
use crate::{Address, Flags, Node, NodeId, Replication, SlotSet};

/// Another node can't have one forgotten for longer than this.
const MAX_FORGET_SECONDS: u64 = u32::MAX as u64;

impl State {
    /// Asks the node at this address to take this one into its cluster.
    pub fn meet(&mut self, address: Address) {
        self.begin_handshake(address, Flags::MEET);
    }

    /// Drops a node other than this one and its primary, and has the others drop it too.
    pub fn forget(&mut self, id: NodeId) {
        self.forgotten.insert(id, self.now + self.config.forget_for);
        if let Some(index) = self.index_of(id) {
            self.remove(index);
            self.myself_changed();
        }
    }

    /// Whether a node has been forgotten lately.
    pub fn is_forgotten(&self, id: NodeId) -> bool {
        self.forgotten.contains_key(&id)
    }

    /// Makes this node, which has no slots, a replica of another.
    pub fn replicate(&mut self, primary: NodeId) {
        if let Some(primary) = self.index_of(primary) {
            self.follow(primary);
        }
    }

    /// Leaves the cluster, as a primary with no slots. After a hard reset it is a new node, too.
    pub fn reset(&mut self, is_hard: bool) {
        for slot in self.myself().slots.clone().iter() {
            self.assign(slot, None);
        }
        let is_new_shard = is_hard || self.myself().is(Flags::REPLICA);
        self.make_primary(MYSELF);
        (MYSELF + 1..self.nodes.len()).rev().for_each(|index| self.remove(index));
        // Nothing that is on its way from the old cluster may arrive.
        for link in Vec::from_iter(self.links.keys().copied()) {
            self.close(link);
        }
        (self.transfers, self.forgotten, self.secret) = Default::default();
        (self.election, self.handover) = (None, None);
        self.nodes[MYSELF].flags.remove(Flags::WANTS_REPLICA);
        if is_new_shard {
            self.nodes[MYSELF].shard = NodeId::random(&mut self.rng);
        }
        if is_hard {
            (self.current_epoch, self.last_vote_epoch, self.nodes[MYSELF].epoch) = (0, 0, 0);
            let id = NodeId::random(&mut self.rng);
            self.rename(MYSELF, id);
            tracing::info!("Node hard reset, now I'm {id}");
        }
        self.changes.has_new_routes = true;
        self.myself_changed();
    }

    pub(super) fn add(&mut self, node: Node) {
        if self.nodes.len() < Self::MAX_NODES {
            self.nodes.insert(node.id, node);
            self.view_changed();
        }
    }

    pub(super) fn rename(&mut self, index: Index, id: NodeId) {
        self.nodes.replace_index(index, id).expect("no other node has that name");
        self.nodes[index].id = id;
    }

    /// The last node takes its place.
    fn remove(&mut self, index: Index) {
        let Node { id, outbound, inbound, .. } = self.nodes[index];
        outbound.into_iter().chain(inbound).for_each(|link| self.close(link));
        self.release_slots(index);
        self.transfers.retain(|_, transfer| transfer.peer() != id);
        self.nodes.swap_remove_index(index);
        for node in self.nodes.values_mut() {
            node.primary.take_if(|primary| *primary == id);
            node.reports.retain(|&(reporter, _)| reporter != id);
        }
        if let Some((_, moved)) = self.nodes.get_index(index) {
            moved.slots.iter().for_each(|slot| self.owners[usize::from(slot)] = Some(index as u16));
        }
        self.view_changed();
    }

    pub(super) fn hear_forgotten(&mut self, id: NodeId, seconds: u64) {
        if let Some(index) =
            self.index_of(id).filter(|&index| index != MYSELF && Some(id) != self.myself().primary)
        {
            self.forgotten.insert(id, self.now + seconds.min(MAX_FORGET_SECONDS) * SECOND);
            self.remove(index);
        }
    }

    pub(super) fn begin_handshake(&mut self, address: Address, flags: Flags) {
        let is_same = |known: &Address| (known.host, known.ports.bus) == (address.host, address.ports.bus);
        match self.nodes.values_mut().find(|node| node.is(Flags::HANDSHAKE) && is_same(&node.address)) {
            Some(begun) => begun.flags |= flags,
            None => {
                let id = NodeId::random(&mut self.rng);
                self.add(Node::new(id, flags | Flags::HANDSHAKE, address, self.now));
            }
        }
    }

    /// Learns the name of a node that has so far had only an address.
    pub(super) fn end_handshake(&mut self, index: Index, header: &Header) {
        let address = address_of(header, self.nodes[index].address.host);
        if let Some(known) = self.index_of(header.sender) {
            if known != MYSELF {
                self.move_to(known, address);
            }
            return self.remove(index);
        }
        self.rename(index, header.sender);
        let node = &mut self.nodes[index];
        (node.flags, node.address) = (header.flags & Flags::ROLE, address);
        if let Some(link) = node.outbound.and_then(|link| self.links.get_mut(&link)) {
            link.node = Some(header.sender);
        }
        tracing::debug!("Met the node {}", header.sender);
        self.newcomers.push(header.sender);
        self.view_changed();
    }

    pub(super) fn drop_stale_handshakes(&mut self) {
        for index in (MYSELF + 1..self.nodes.len()).rev() {
            let node = &self.nodes[index];
            if node.is(Flags::HANDSHAKE) && self.since(node.added_at) > self.config.node_timeout.max(SECOND) {
                tracing::warn!(
                    "No node answers at {}, bus port {}",
                    node.address.host,
                    node.address.ports.bus
                );
                self.remove(index);
            }
        }
    }

    /// Learns whom a node follows, or which slots it claims.
    pub(super) fn hear_role(&mut self, sender: Index, header: &Header) {
        let Some(primary) = header.primary else {
            self.make_primary(sender);
            self.hear_claim(sender, &header.claim);
            return self.settle_epoch_clash(sender);
        };
        let primary = self.member(primary);
        // A primary that has been replaced may be heard before its successor. Its slots must not go without an owner.
        if let Some(successor) = primary.filter(|_| self.nodes[sender].is_voter()) {
            self.hear_update(self.nodes[successor].id, &header.claim);
        }
        self.make_replica(sender, primary);
        // Replicas have no replicas.
        if let Some(primary) =
            primary.filter(|&index| index != MYSELF && self.primary_index() == Some(sender))
        {
            self.follow(primary);
        }
    }

    pub(super) fn make_primary(&mut self, index: Index) {
        let node = &mut self.nodes[index];
        if node.is(Flags::PRIMARY) {
            return;
        }
        node.flags = node.flags.difference(Flags::ROLE) | Flags::PRIMARY;
        if node.primary.take().is_some() {
            node.flags.insert(Flags::WANTS_REPLICA);
        }
        self.view_changed();
    }

    /// `primary` is none if this node has yet to learn of it.
    pub(super) fn make_replica(&mut self, index: Index, primary: Option<Index>) {
        let id = primary.map(|primary| self.nodes[primary].id);
        if self.nodes[index].is(Flags::REPLICA) && self.nodes[index].primary == id {
            return;
        }
        self.release_slots(index);
        let node = &mut self.nodes[index];
        node.flags = node.flags.difference(Flags::ROLE | Flags::WANTS_REPLICA) | Flags::REPLICA;
        // A primary that an operator has left with no replica is meant to have none.
        if let Some(former) = std::mem::replace(&mut node.primary, id)
            && self.replicas_of(former).next().is_none()
            && let Some(former) = self.nodes.get_mut(&former)
        {
            former.flags.remove(Flags::WANTS_REPLICA);
        }
        if let Some(primary) = primary {
            self.nodes[primary].flags.insert(Flags::WANTS_REPLICA);
            self.nodes[index].shard = self.nodes[primary].shard;
        }
        self.view_changed();
    }

    pub(super) fn follow(&mut self, primary: Index) {
        if self.primary_index() == Some(primary) {
            return;
        }
        tracing::info!("Reconfiguring myself as a replica of {}", self.nodes[primary]);
        self.make_replica(MYSELF, Some(primary));
        self.set_replication(Replication::default());
        self.transfers.clear();
        (self.election, self.handover) = (None, None);
        // The primary's data takes the place of all that is here.
        (self.changes.lost_slots, self.changes.has_new_routes) = (SlotSet::default(), true);
        self.myself_changed();
    }
}
