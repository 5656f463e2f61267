//! Which entries the groups still refer to: those that one of them has pending, or has yet to read.

use std::collections::BTreeSet;

use super::{Group, Id, Keep, Stream, Trim};

/// The entries that a trim is to remove.
#[derive(Default)]
pub struct TrimPlan {
    /// How many of the oldest.
    pub front: usize,
    /// The last of those.
    pub end_of_front: Id,
    /// Those that come after an entry that stays.
    pub scattered: Vec<Id>,
}

impl Group {
    /// Those of `ids` that are pending, in order.
    pub fn pending_among(&self, ids: &BTreeSet<Id>) -> Vec<Id> {
        if self.pending().len() < ids.len() {
            self.pending().map(|(id, _)| id).filter(|id| ids.contains(id)).collect()
        } else {
            ids.iter().copied().filter(|&id| self.pending_at(id).is_some()).collect()
        }
    }
}

impl Stream {
    /// The ID up to which every group has read.
    pub fn read_by_all(&self) -> Id {
        self.groups().map(|(_, group)| group.cursor().last_delivered).min().unwrap_or(Id::MAX)
    }

    /// Plans a trim that goes entry by entry, even if it is loose. As in Redis, its limit counts whole nodes, and it
    /// ends with the first node that it could not have removed whole.
    pub fn plan_trim(&self, Trim { keep, loose_limit }: Trim, spares_referenced: bool) -> TrimPlan {
        let (mut plan, mut has_spared) = (TrimPlan::default(), false);
        let read = if spares_referenced { self.read_by_all() } else { Id::MAX };
        // Whether an entry is unwanted once so many have gone.
        let is_unwanted = |id: Id, gone: usize| match keep {
            Keep::Newest(count) => self.log().len() - gone > count,
            Keep::From(least) => id < least,
        };
        for node in self.log().nodes() {
            let gone = plan.front + plan.scattered.len();
            if !is_unwanted(node.base(), gone) || loose_limit.is_some_and(|limit| gone + node.len() > limit) {
                break;
            }
            let mut held = BTreeSet::new();
            if spares_referenced {
                for (_, group) in self.groups() {
                    held.extend(group.pending_in(node.base()..=node.last()).map(|(id, _)| id));
                }
            }
            for id in node.entries().map(|entry| entry.id) {
                if id > read || !is_unwanted(id, plan.front + plan.scattered.len()) {
                    return plan;
                } else if held.contains(&id) {
                    has_spared = true;
                } else if has_spared {
                    plan.scattered.push(id);
                } else {
                    (plan.front, plan.end_of_front) = (plan.front + 1, id);
                }
            }
            if !is_unwanted(node.last(), gone + node.len() - 1) {
                break;
            }
        }
        plan
    }
}
