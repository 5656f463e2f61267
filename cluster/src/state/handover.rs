//! Manual failover, which loses no write.
//!
//! ```text
//! replica   asks ─────▶                        catches up, and is elected ─────▶
//! primary               pauses writes, and tells its offset ─────▶               follows the replica
//! ```
//!
//! The primary stays paused for twice as long as the replica may take, so that it hears the outcome first.

use super::{Index, State};
use crate::packet::Body;
use crate::{Flags, Millis, Node, NodeId};

/// The forms of `CLUSTER FAILOVER`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failover {
    /// With the primary's help.
    Graceful,
    /// Without it.
    Force,
    /// Without an election, too.
    Takeover,
}

pub(super) struct Handover {
    until: Millis,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// This node is the primary, and has or has not yet told this replica its final offset.
    Paused {
        replica: NodeId,
        has_told: bool,
    },
    AwaitingOffset,
    CatchingUp(u64),
    Electing,
}

impl State {
    /// Has this replica take its primary's place.
    pub fn fail_over(&mut self, failover: Failover) {
        let Some(primary) = self.primary_index() else { return };
        tracing::info!("Manual failover user request accepted.");
        let stage = match failover {
            Failover::Graceful => {
                self.send_to(primary, Body::Handover);
                Stage::AwaitingOffset
            }
            Failover::Force => Stage::Electing,
            Failover::Takeover => {
                self.set_epoch(self.current_epoch + 1);
                return self.replace_primary();
            }
        };
        self.election = None;
        self.handover = Some(Handover { until: self.now + self.config.handover_timeout, stage });
    }

    /// Whether a node can be asked for its help.
    pub fn is_reachable(&self, node: &Node) -> bool {
        !node.is(Flags::FAILED) && node.outbound.is_some()
    }

    /// Asks the replica with the most data to take this primary's place. Returns false if there is none to ask.
    ///
    /// The request is the packet that a replica sends, the other way round. Redis and Valkey ignore it.
    pub fn step_down(&mut self) -> bool {
        let fit = self
            .replicas_of(self.myself().id)
            .filter(|node| self.is_reachable(node) && !node.is(Flags::NO_FAILOVER));
        let best = fit.max_by_key(|node| node.offset).and_then(|node| self.index_of(node.id));
        let Some(replica) = best else {
            tracing::warn!("There is no replica that could take over");
            return false;
        };
        tracing::info!("Asking the replica {} to take over", self.nodes[replica]);
        self.send_to(replica, Body::Handover);
        true
    }

    /// Whether this primary must hold writes back, and say by [`Replication::is_still`](super::Replication) once it does.
    pub fn is_handing_over(&self) -> bool {
        matches!(self.stage(), Some(Stage::Paused { .. }))
    }

    pub(super) fn is_taking_over(&self) -> bool {
        self.stage() == Some(Stage::Electing)
    }

    fn stage(&self) -> Option<Stage> {
        self.handover.as_ref().map(|handover| handover.stage)
    }

    pub(super) fn hear_handover_request(&mut self, sender: Index) {
        let node = &self.nodes[sender];
        if node.primary == Some(self.myself().id) && self.myself().is(Flags::PRIMARY) {
            tracing::info!("Manual failover requested by replica {node}.");
            let stage = Stage::Paused { replica: node.id, has_told: false };
            self.handover = Some(Handover { until: self.now + 2 * self.config.handover_timeout, stage });
        } else if self.primary_index() == Some(sender) {
            self.fail_over(Failover::Graceful);
        }
    }

    pub(super) fn hear_of_pause(&mut self, sender: Index, offset: u64) {
        let is_primary = self.primary_index() == Some(sender);
        if let Some(Handover { stage: stage @ Stage::AwaitingOffset, .. }) =
            self.handover.as_mut().filter(|_| is_primary)
        {
            *stage = Stage::CatchingUp(offset);
        }
    }

    /// The offset is told again at each tick, since a link may have broken.
    pub(super) fn tick_handover(&mut self) {
        if let Some(Handover { stage: Stage::Paused { has_told, .. }, .. }) = &mut self.handover {
            *has_told = false;
        }
    }

    pub(super) fn advance_handover(&mut self) {
        if self.handover.take_if(|handover| self.now > handover.until).is_some() {
            tracing::warn!("Manual failover timed out.");
        }
        let Some(Handover { stage, .. }) = &mut self.handover else { return };
        match *stage {
            Stage::Paused { replica, has_told: false } if self.replication.is_still => {
                *stage = Stage::Paused { replica, has_told: true };
                if let Some(replica) = self.index_of(replica) {
                    self.ping(replica);
                }
            }
            Stage::CatchingUp(offset)
                if self.replication.is_linked
                    && self.replication.silence.is_some()
                    && self.replication.offset >= offset =>
            {
                tracing::info!("All master replication stream processed, manual failover can start.");
                (*stage, self.election) = (Stage::Electing, None);
            }
            _ => {}
        }
    }
}
