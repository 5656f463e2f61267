//! Those whom replies wait for. See [`gate`](super::gate).

use super::Propagation;
use super::recent_writes::RecentWrites;

/// Whose replies wait for a write to be confirmed.
#[derive(Clone, Copy, PartialEq)]
pub enum Holding {
    /// Those of the client that made it.
    Writer,
    /// Those of every client that could learn of it.
    Everyone,
}

pub(super) struct Holder {
    name: &'static str,
    holding: Holding,
    confirmed: u64,
    is_stuck: bool,
}

/// A holder is known by its `name`.
impl Propagation {
    /// Has replies wait for a holder, from the next unit on. Calling it again changes whose replies wait. Call it
    /// inside `service::rewire`.
    pub fn hold(&mut self, name: &'static str, holding: Holding) {
        match self.holder(name) {
            Some(holder) => (holder.holding, holder.is_stuck) = (holding, false),
            None => {
                self.holders.push(Holder { name, holding, confirmed: self.finished_units, is_stuck: false })
            }
        }
        self.review_holders();
    }

    /// Has replies no longer wait for it, which releases those that it holds.
    pub fn stop_holding(&mut self, name: &str) {
        self.holders.retain(|holder| holder.name != name);
        self.review_holders();
    }

    /// Says that a holder has made the units up to this one safe.
    #[inline]
    pub fn confirm(&mut self, name: &str, unit: u64) {
        if let Some(holder) = self.holder(name) {
            holder.confirmed = unit;
            self.released = self.least_confirmed();
        }
    }

    #[inline]
    pub(crate) fn set_stuck(&mut self, name: &str, is_stuck: bool) {
        if let Some(holder) = self.holder(name) {
            holder.is_stuck = is_stuck;
        }
    }

    /// Whether any holder is stuck.
    #[inline]
    pub(crate) fn is_stuck(&self) -> bool {
        self.holders.iter().any(|holder| holder.is_stuck)
    }

    /// The last unit that every holder has confirmed.
    #[inline]
    pub(crate) fn released(&self) -> u64 {
        self.released
    }

    /// Whether every unit that has been begun is safe.
    #[inline]
    pub(crate) fn is_released(&self) -> bool {
        self.newest_unit() <= self.released
    }

    /// The unit that a message or a report waits for, since it may tell of any write in passing.
    #[inline]
    pub(crate) fn awaited_in_passing(&self) -> u64 {
        if self.recent_writes.is_some() && !self.is_stuck() { super::NEWEST } else { 0 }
    }

    #[inline]
    fn holder(&mut self, name: &str) -> Option<&mut Holder> {
        self.holders.iter_mut().find(|holder| holder.name == name)
    }

    fn least_confirmed(&self) -> u64 {
        self.holders.iter().map(|holder| holder.confirmed).min().unwrap_or(u64::MAX)
    }

    fn review_holders(&mut self) {
        self.released = self.least_confirmed();
        if self.holders.iter().all(|holder| holder.holding == Holding::Writer) {
            self.recent_writes = None;
        } else if self.recent_writes.is_none() {
            self.recent_writes = Some(RecentWrites::new(self.newest_unit()));
        }
        self.switch();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::propagation::Targets;

    fn write(propagation: &mut Propagation) -> u64 {
        propagation.append(Targets::all(), 0, [&b"DEL"[..], b"key"].into_iter());
        propagation.end_unit();
        propagation.finished_units()
    }

    #[test]
    fn units_are_released_as_far_as_every_holder_has_come() {
        let mut propagation = Propagation::default();
        propagation.hold("disk", Holding::Writer);
        propagation.hold("quorum", Holding::Everyone);
        assert_eq!([(); 3].map(|()| write(&mut propagation)), [1, 2, 3]);
        propagation.confirm("disk", 3);
        assert_eq!(propagation.released(), 0);
        propagation.confirm("quorum", 2);
        assert_eq!((propagation.released(), propagation.is_released()), (2, false));
        propagation.stop_holding("quorum");
        assert!(propagation.is_released() && propagation.recent_writes.is_none());
    }

    #[test]
    fn the_sequence_goes_on_whichever_outlets_there_are() {
        let mut propagation = Propagation::default();
        propagation.set_replicating(true);
        let without_file = write(&mut propagation);
        propagation.open_aof();
        let with_file = write(&mut propagation);
        propagation.close_aof();
        assert_eq!([without_file, with_file, write(&mut propagation)], [1, 2, 3]);
    }
}
