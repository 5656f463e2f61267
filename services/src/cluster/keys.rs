//! Keeping the keys in step with the slots.

use tenon_cluster::{SLOTS, Slot, Transfer};
use tenon_core::command::{Context, Slice, service};
use tenon_core::keyspace::Key;
use tenon_core::persistence;
use tenon_core::protocol::Argv;

use super::Cluster;

/// How many keys are removed, and propagated, as one command.
const BATCH: usize = 64;

impl Cluster {
    /// Takes a slice of that work. Returns whether there is more that could be done at once.
    pub(super) fn tend_keys(&mut self, cx: &mut Context<'_>, slice: Slice) -> bool {
        if !self.has_checked_keys {
            self.has_checked_keys = persistence::with(cx, |files, _| files.has_been_read()).unwrap_or(true);
            if !self.has_checked_keys {
                return false;
            }
            self.account_for_keys(cx);
        }
        while let Some(slot) = { self.lost_slots.iter().next() }
            && !cx.db.is_passive()
        {
            if slice.is_over() {
                return true;
            } else if remove_some_keys(cx, slot) {
                service::end_unit(cx);
            } else {
                self.lost_slots.remove(slot);
            }
        }
        false
    }

    /// Removes what is left from the last time that a slot was here, since it is about to come back.
    pub(super) fn clear_if_lost(&mut self, cx: &mut Context<'_>, slot: Slot) {
        if self.lost_slots.contains(slot) {
            while remove_some_keys(cx, slot) {}
            self.lost_slots.remove(slot);
        }
    }

    /// No key that a primary has loaded, inherited or not yet migrated is dropped. It takes the slot if that is free, and else shows it as half
    /// imported, which `redis-cli --cluster fix` puts right.
    fn account_for_keys(&mut self, cx: &Context<'_>) {
        let myself = self.state.myself();
        if myself.primary.is_some() {
            return;
        }
        let (id, mut count) = (myself.id, 0);
        for slot in (0..SLOTS as Slot).filter(|&slot| cx.db.count_in_slot(slot) > 0) {
            match self.state.owner(slot).map(|owner| owner.id) {
                _ if self.state.transfer(slot).is_some() || self.lost_slots.contains(slot) => continue,
                Some(owner) if owner == id => continue,
                Some(owner) => self.state.set_transfer(slot, Some(Transfer::Importing(owner))),
                None => self.state.set_owner(slot, Some(id)),
            }
            count += 1;
        }
        if count > 0 {
            tracing::warn!("There are keys in {count} slots that were not this node's. See CLUSTER NODES.");
        }
    }
}

/// Removes a batch of a slot's keys, and has that propagated. Returns false if there were none.
pub(super) fn remove_some_keys(cx: &mut Context<'_>, slot: Slot) -> bool {
    let mut command = Argv::from_iter(["DEL"]);
    command.words(cx.db.keys_in_slot(slot, BATCH));
    for key in command.iter().skip(1) {
        cx.db.remove(Key::new(key));
    }
    let had_keys = command.iter().len() > 1;
    if had_keys {
        cx.propagate_so_far([command]);
    }
    had_keys
}
