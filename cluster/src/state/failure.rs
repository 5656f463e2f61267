//! Which nodes have failed, and whether the cluster is up.
//!
//! A node is *suspected* by each node that it has not answered for the node timeout. It has *failed* once some node
//! hears that most voters suspect it, and that node tells all the others.

use super::{Index, MYSELF, SECOND, State};
use crate::packet::Body;
use crate::{Flags, Millis, Node, NodeId, SLOTS};

/// How long a primary that has started waits to hear whether it has been replaced.
pub(super) const START_DELAY: Millis = 2 * SECOND;

/// The bounds on how long one waits that has been cut off from most voters.
const REJOIN_DELAY: (Millis, Millis) = (SECOND / 2, 5 * SECOND);

impl State {
    /// Whether keys are served.
    #[inline]
    pub fn is_up(&self) -> bool {
        self.is_up
    }

    /// How many primaries have lately said that they can't reach a node.
    pub fn report_count(&self, node: &Node) -> usize {
        self.reporters(node).count()
    }

    fn reporters(&self, node: &Node) -> impl Iterator<Item = NodeId> {
        let fresh =
            node.reports.iter().filter(|&&(_, time)| self.since(time) <= 2 * self.config.node_timeout);
        fresh.map(|&(reporter, _)| reporter)
    }

    pub(super) fn suspect_silent_nodes(&mut self) {
        let (now, timeout) = (self.now, self.config.node_timeout);
        let mut newly = Vec::new();
        self.suspects.clear();
        for (index, node) in self.nodes.values_mut().enumerate() {
            node.reports.retain(|&(_, time)| now <= time + 2 * timeout);
            // Any packet is a sign of life, since a pong may be stuck behind a great many messages.
            let is_silent = node.pinged_at.is_some_and(|time| now > time.max(node.heard_at) + timeout);
            if is_silent && !node.is(Flags::FAILING | Flags::HANDSHAKE) {
                tracing::debug!("Node {node} is possibly failing");
                node.flags.insert(Flags::SUSPECTED);
                newly.push(index);
            }
            // A node that has failed is told of until it is replaced, or while others may still lack a majority.
            let is_lately_failed = node.is_voter() || now <= node.failed_at + 2 * timeout;
            if node.is(Flags::SUSPECTED) || node.is(Flags::FAILED) && is_lately_failed {
                self.suspects.push(node.id);
            }
        }
        for index in newly {
            self.count_reports(index);
            // Its replicas then have a majority as soon as there is one, and not after the next round of pings.
            let id = self.nodes[index].id;
            if self.myself().is_voter() && self.nodes[index].is_voter() {
                self.send_pongs(|node| node.primary == Some(id));
            }
        }
    }

    pub(super) fn hear_report(&mut self, reporter: Index, subject: Index, is_failing: bool) {
        let id = self.nodes[reporter].id;
        let known = self.nodes[subject].reports.iter().position(|&(reporter, _)| reporter == id);
        match known {
            Some(place) => _ = self.nodes[subject].reports.swap_remove(place),
            None if is_failing => {
                let (reporter, subject) = (&self.nodes[reporter], &self.nodes[subject]);
                tracing::debug!("Node {reporter} reported node {subject} as not reachable.");
            }
            None => {}
        }
        if is_failing {
            self.nodes[subject].reports.push((id, self.now));
            self.count_reports(subject);
        }
    }

    fn count_reports(&mut self, subject: Index) {
        let node = &self.nodes[subject];
        if !node.is(Flags::SUSPECTED) {
            return;
        }
        let voters = self.reporters(node).filter(|&id| self.node(id).is_some_and(Node::is_voter));
        if voters.count() + usize::from(self.myself().is_voter()) >= self.majority() {
            tracing::info!("Marking node {node} as failing (quorum reached).");
            self.mark_failed(subject);
            self.broadcast(|_| true, Body::Fail(self.nodes[subject].id));
        }
    }

    pub(super) fn hear_of_failure(&mut self, sender: Index, failed: NodeId) {
        if let Some(index) =
            self.index_of(failed).filter(|&index| !self.nodes[index].is(Flags::FAILED | Flags::MYSELF))
        {
            tracing::info!("FAIL message received from {} about {}", self.nodes[sender], self.nodes[index]);
            self.mark_failed(index);
        }
    }

    fn mark_failed(&mut self, index: Index) {
        let node = &mut self.nodes[index];
        (node.flags, node.failed_at) = (node.flags.difference(Flags::SUSPECTED) | Flags::FAILED, self.now);
        // Gossip must not stand in for the answer that would clear it.
        node.answered_at = None;
        self.view_changed();
    }

    /// Learns that a node has answered this one's ping.
    pub(super) fn hear_answer(&mut self, index: Index) {
        let node = &mut self.nodes[index];
        (node.answered_at, node.pinged_at) = (Some(self.now), None);
        // A primary's replicas are given time to finish what they have begun.
        let is_being_replaced = node.is_voter() && self.now <= node.failed_at + 2 * self.config.node_timeout;
        if node.is(Flags::SUSPECTED) || node.is(Flags::FAILED) && !is_being_replaced {
            tracing::info!("Node {node} is reachable again");
            node.flags.remove(Flags::FAILING);
            self.view_changed();
        }
    }

    pub(super) fn judge_cluster(&mut self) {
        if !std::mem::take(&mut self.is_unsettled) {
            return;
        }
        let (mut covered, mut reachable) = (0, 0);
        for voter in self.nodes().filter(|node| node.is_voter() && !node.is(Flags::FAILED)) {
            covered += voter.slots.len();
            reachable += usize::from(!voter.is(Flags::SUSPECTED));
        }
        let is_cut_off = reachable < self.majority();
        if is_cut_off {
            let delay = self.config.node_timeout.clamp(REJOIN_DELAY.0, REJOIN_DELAY.1);
            // A node that has no slots yet is not waiting to hear that it has lost them.
            let until = if self.nodes[MYSELF].is_voter() { self.now + delay } else { 0 };
            self.wary_until = self.wary_until.max(until);
        }
        let is_wary = !self.is_up && self.myself().is(Flags::PRIMARY) && self.now < self.wary_until;
        let is_up = !is_cut_off && !is_wary && (covered == SLOTS || !self.config.requires_full_coverage);
        if std::mem::replace(&mut self.is_up, is_up) != is_up {
            self.changes.has_new_routes = true;
            match is_up {
                true => tracing::info!("Cluster state changed: ok"),
                false => tracing::warn!("Cluster state changed: fail"),
            }
        }
    }
}
