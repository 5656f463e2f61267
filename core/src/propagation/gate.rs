//! Holding replies back until the writes that they reveal are safe.
//!
//! Whatever makes units safe is a *holder*, such as the append-only file. Each confirms how far it has come, and the
//! units up to the least of those are *released*. A client notes the last unit that its replies depend on, and its
//! [`Gate`] lets them through once that is released.
//!
//! Commands never wait for a holder, so the writes of many clients share one sync. Under `Holding::Everyone`, as with
//! `appendfsync always`, a read depends only on the last write to its own keys, which `recent_writes` remembers.

use std::collections::VecDeque;

/// Stands for the newest unit there is.
pub(crate) const NEWEST: u64 = u64::MAX;

/// The held parts of one client's output. Positions count from its first unsent byte.
#[derive(Default)]
pub(crate) struct Gate {
    cleared: usize,
    /// The end of each held part, and the unit that it waits for.
    held: VecDeque<(usize, u64)>,
}

impl Gate {
    /// How many of the `unsent` bytes may be sent. Those that are new since the last call depend on `unit`.
    #[inline]
    pub(crate) fn clear(&mut self, unsent: usize, unit: u64, released: u64) -> usize {
        if self.held.is_empty() && unit <= released {
            self.cleared = unsent;
            return unsent;
        }
        match self.held.back_mut() {
            Some((end, awaited)) if *awaited >= unit => *end = unsent,
            _ => self.held.push_back((unsent, unit)),
        }
        while let Some((end, _)) = self.held.pop_front_if(|&mut (_, unit)| unit <= released) {
            self.cleared = end;
        }
        self.cleared
    }

    #[inline]
    pub(crate) fn advance(&mut self, sent: usize) {
        self.cleared -= sent;
        if !self.held.is_empty() {
            self.held.iter_mut().for_each(|(end, _)| *end -= sent);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn output_passes_in_order_as_its_units_are_released() {
        let mut gate = Gate::default();
        assert_eq!(gate.clear(5, 0, 0), 5);
        gate.advance(3);
        assert_eq!([gate.clear(10, 1, 0), gate.clear(20, 0, 0), gate.clear(30, 2, 0)], [2, 2, 2]);
        assert_eq!(gate.clear(30, 0, 1), 20);
        gate.advance(20);
        assert_eq!([gate.clear(15, 0, 1), gate.clear(15, 0, 2)], [0, 15]);
    }
}
