//! Replica migration: a primary that has lost its last replica is given one by a primary that has several.
//!
//! Nothing is agreed on. Every replica works out the same choice from its own view, and the chosen one moves.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::{SECOND, State};
use crate::{Flags, Millis, NodeId};

/// After a failover, the other replicas of the shard need a moment to follow the winner.
const DELAY: Millis = 5 * SECOND;

impl State {
    pub(super) fn consider_migrating(&mut self) {
        let Some(own_primary) = self.myself().primary else { return };
        let mut working = HashMap::<NodeId, usize>::new();
        for primary in self.nodes().filter(|node| !node.is(Flags::FAILED)).filter_map(|node| node.primary) {
            *working.entry(primary).or_default() += 1;
        }
        let mut orphan = None;
        for (index, node) in self.nodes.values_mut().enumerate() {
            let is_deserving = node.is_voter() && node.is(Flags::WANTS_REPLICA) && !node.is(Flags::FAILED);
            if !is_deserving || working.contains_key(&node.id) {
                node.orphaned_at = None;
            } else if self.now > *node.orphaned_at.get_or_insert(self.now) + DELAY {
                orphan = orphan.or(Some(index));
            }
        }
        let Some(orphan) = orphan.filter(|_| self.is_up && self.config.allows_migration) else { return };
        let replicas = self.nodes().filter(|node| !node.is(Flags::FAILING));
        let ranked = replicas.filter_map(|node| Some((Reverse(working[&node.primary?]), node.id)));
        let is_chosen = ranked.min().is_some_and(|(_, id)| id == self.myself().id);
        if is_chosen && working[&own_primary] > self.config.migration_barrier {
            tracing::info!("Migrating to orphaned master {}", self.nodes[orphan]);
            self.follow(orphan);
        }
    }
}
