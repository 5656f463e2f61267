//! Learning what a node says of the others.

use super::{Index, MYSELF, State};
use crate::packet::Gossip;
use crate::{Address, Flags, Millis, Node};

/// How far ahead of this node's clock another's may be, for its times to be believed.
const MAX_SKEW: i64 = 500;

impl State {
    pub(super) fn hear_gossip(&mut self, sender: Index, gossip: &Gossip) {
        let address =
            Address { ports: gossip.address.ports.swapped_if(self.config.is_secure), ..gossip.address };
        let has_address =
            !gossip.flags.intersects(Flags::NO_ADDRESS | Flags::HANDSHAKE) && !address.host.is_empty();
        let is_failing = gossip.flags.intersects(Flags::FAILING);
        let Some(subject) = self.index_of(gossip.id) else {
            if has_address && !self.forgotten.contains_key(&gossip.id) {
                self.add(Node::new(gossip.id, gossip.flags & Flags::ROLE, address, self.now));
            }
            return;
        };
        if subject == MYSELF || subject == sender {
            return;
        }
        if self.nodes[sender].is(Flags::PRIMARY) {
            self.hear_report(sender, subject, is_failing);
        }
        if is_failing {
            return;
        }
        self.hear_of_answer(subject, gossip.answered_at);
        // The sender reaches it, and this node does not.
        if has_address && self.nodes[subject].is(Flags::FAILING | Flags::NO_ADDRESS) {
            self.move_to(subject, address);
        }
    }

    /// A node that nobody doubts need not be pinged while it answers others. That spares a large cluster most pings.
    fn hear_of_answer(&mut self, subject: Index, unix_seconds: u32) {
        let time = i64::from(unix_seconds) * 1000 - self.unix_origin;
        let node = &mut self.nodes[subject];
        if node.pinged_at.is_none() && node.reports.is_empty() && time <= self.now as i64 + MAX_SKEW {
            node.answered_at = node.answered_at.map(|own| own.max(Millis::try_from(time).unwrap_or(0)));
        }
    }
}
