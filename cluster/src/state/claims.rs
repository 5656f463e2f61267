//! Who owns which slot. A slot is its owner's until a claim with a higher epoch is heard.

use super::{Index, LinkId, MYSELF, State};
use crate::packet::{Body, Claim};
use crate::{Epoch, Flags, Node, NodeId, Slot, SlotSet};

/// A slot whose keys are on their way between this node and another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Transfer {
    /// To this node.
    Migrating(NodeId),
    /// From this node.
    Importing(NodeId),
}

impl Transfer {
    pub(super) fn peer(self) -> NodeId {
        let (Self::Migrating(peer) | Self::Importing(peer)) = self;
        peer
    }
}

impl State {
    /// The node that owns a slot.
    pub fn owner(&self, slot: Slot) -> Option<&Node> {
        self.owner_index(slot).map(|index| &self.nodes[index])
    }

    /// Whether this node serves any command on a slot, with nothing more to check.
    #[inline]
    pub fn serves_freely(&self, slot: Slot) -> bool {
        self.owner_index(slot) == Some(MYSELF)
            && self.is_up
            && self.handover.is_none()
            && (self.transfers.is_empty() || self.transfer(slot).is_none())
    }

    /// The slots of this node, or of its primary.
    pub fn shard_slots(&self) -> &SlotSet {
        &self.head_of(self.myself()).slots
    }

    /// Where a slot's keys are going, or coming from.
    pub fn transfer(&self, slot: Slot) -> Option<Transfer> {
        self.transfers.get(&slot).copied()
    }

    /// Begins or ends a transfer.
    pub fn set_transfer(&mut self, slot: Slot, transfer: Option<Transfer>) {
        match transfer {
            Some(transfer) => self.transfers.insert(slot, transfer),
            None => self.transfers.remove(&slot),
        };
        self.transfer_changed();
    }

    /// Gives a slot to a primary or to nobody, on an operator's word, and ends its transfer.
    pub fn set_owner(&mut self, slot: Slot, owner: Option<NodeId>) {
        let (owner, was_mine) =
            (owner.and_then(|id| self.index_of(id)), self.owner_index(slot) == Some(MYSELF));
        self.assign(slot, owner);
        match self.transfer(slot) {
            // The old owner's claim must lose, and a vote for each slot would be too slow.
            Some(Transfer::Importing(_)) if owner == Some(MYSELF) => {
                self.bump_epoch();
                self.myself_changed();
            }
            Some(Transfer::Importing(_)) if owner.is_some() => return self.view_changed(),
            None if !was_mine && owner != Some(MYSELF) => return self.view_changed(),
            _ => {}
        }
        self.transfers.remove(&slot);
        if let Some(owner) =
            owner.filter(|_| was_mine && !self.myself().is_voter() && self.config.allows_migration)
        {
            self.follow(owner);
        }
        // `redis-cli --cluster fix` has a node claim a slot before it moves the last keys there. A node of Redis that
        // hears of the claim in between drops them.
        self.myself_changed_quietly();
    }

    /// Gives this node an epoch above all others, with no vote. Returns false if it had one.
    pub fn bump_epoch(&mut self) -> bool {
        let mine = self.myself().epoch;
        let highest = self.nodes().map(|node| node.epoch).fold(self.current_epoch, Epoch::max);
        let is_needed = mine == 0 || mine < highest;
        if is_needed {
            self.set_epoch(highest + 1);
        }
        is_needed
    }

    /// Sets the epoch of this node's claim.
    pub fn set_epoch(&mut self, epoch: Epoch) {
        tracing::info!("configEpoch set to {epoch}");
        self.nodes[MYSELF].epoch = epoch;
        self.raise_current_epoch(epoch);
        self.myself_changed_quietly();
    }

    pub(super) fn raise_current_epoch(&mut self, epoch: Epoch) {
        if epoch > self.current_epoch {
            (self.current_epoch, self.is_unsaved) = (epoch, true);
        }
    }

    #[inline]
    pub(super) fn owner_index(&self, slot: Slot) -> Option<Index> {
        self.owners[usize::from(slot)].map(Index::from)
    }

    pub(super) fn assign(&mut self, slot: Slot, owner: Option<Index>) {
        if let Some(former) = self.owner_index(slot) {
            self.nodes[former].slots.remove(slot);
            self.voter_count -= usize::from(!self.nodes[former].is_voter());
        }
        if let Some(owner) = owner {
            if !self.nodes[owner].is_voter() {
                self.voter_count += 1;
                if self.nodes().any(|node| node.primary.is_some()) {
                    self.nodes[owner].flags.insert(Flags::WANTS_REPLICA);
                }
            }
            self.nodes[owner].slots.insert(slot);
        }
        self.owners[usize::from(slot)] = owner.map(|index| index as u16);
        self.unclaimed.remove(slot);
        self.changes.has_new_routes = true;
    }

    pub(super) fn release_slots(&mut self, index: Index) {
        for slot in self.nodes[index].slots.clone().iter() {
            self.assign(slot, None);
        }
    }

    /// Takes a claim that a third node passes on.
    pub(super) fn hear_update(&mut self, owner: NodeId, claim: &Claim) {
        let is_news = |&index: &Index| index != MYSELF && claim.epoch > self.nodes[index].epoch;
        if let Some(owner) = self.member(owner).filter(is_news) {
            self.make_primary(owner);
            self.hear_claim(owner, claim);
        }
    }

    pub(super) fn hear_claim(&mut self, claimant: Index, claim: &Claim) {
        let node = &mut self.nodes[claimant];
        if claim.epoch < node.epoch {
            return;
        } else if claim.epoch > node.epoch {
            node.epoch = claim.epoch;
            self.raise_current_epoch(claim.epoch);
            self.view_changed();
        }
        if self.nodes[claimant].slots == claim.slots && self.unclaimed.is_empty() {
            return;
        }
        for slot in self.nodes[claimant].slots.iter() {
            match claim.slots.contains(slot) {
                true => self.unclaimed.remove(slot),
                false => _ = self.unclaimed.insert(slot),
            }
        }
        let (head, mut lost) = (self.primary_index().unwrap_or(MYSELF), SlotSet::default());
        for slot in claim.slots.iter() {
            let owner = self.owner_index(slot);
            let yields =
                |owner: Index| self.nodes[owner].epoch < claim.epoch || self.unclaimed.contains(slot);
            if owner != Some(claimant) && owner.is_none_or(yields) {
                lost.extend((owner == Some(head)).then_some(slot));
                self.assign(slot, Some(claimant));
                self.view_changed();
            }
        }
        if !lost.is_empty() {
            self.lose_slots(head, claimant, lost);
        }
    }

    /// Acts on the loss of slots of this node's shard, whose primary is `head`.
    fn lose_slots(&mut self, head: Index, winner: Index, lost: SlotSet) {
        let is_successor =
            self.nodes[winner].shard == self.nodes[head].shard || self.nodes[winner].slots == lost;
        if !self.nodes[head].is_voter() && (is_successor || self.config.allows_migration) {
            self.follow(winner);
        } else if head == MYSELF {
            for slot in lost.iter() {
                match self.transfers.remove(&slot) {
                    Some(_) => self.changes.may_have_stray_keys = true,
                    None => _ = self.changes.lost_slots.insert(slot),
                }
            }
            self.transfer_changed();
            self.has_news = true;
        }
    }

    /// The owner of a claimed slot that has a higher epoch than the claim, if there is one.
    pub(super) fn rival_to(&self, claim: &Claim) -> Option<Index> {
        let owners = claim.slots.iter().filter(|&slot| !self.unclaimed.contains(slot));
        owners.filter_map(|slot| self.owner_index(slot)).find(|&owner| self.nodes[owner].epoch > claim.epoch)
    }

    /// Tells a node whose claim is out of date who has its slots. That owner may be down, and unable to say so.
    pub(super) fn correct_claim(&mut self, sender: Index, link: LinkId, claim: &Claim) {
        if self.head_of(&self.nodes[sender]).slots == claim.slots || !self.links.contains_key(&link) {
            return;
        }
        if let Some(rival) = self.rival_to(claim).filter(|&rival| rival != sender) {
            let Node { id, epoch, slots, .. } = &self.nodes[rival];
            let slots = slots.iter().filter(|&slot| !self.unclaimed.contains(slot)).collect();
            self.send(vec![link], Body::Update(*id, Claim { epoch: *epoch, slots }));
        }
    }

    /// Of two primaries with one epoch, neither's claim could win. The one with the lower ID takes a new epoch.
    pub(super) fn settle_epoch_clash(&mut self, other: Index) {
        let (myself, other) = (self.myself(), &self.nodes[other]);
        if myself.is(Flags::PRIMARY) && myself.epoch == other.epoch && myself.id < other.id {
            self.set_epoch(self.current_epoch + 1);
        }
    }
}
