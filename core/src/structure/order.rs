//! Large regions, made ready on another thread.
//!
//! The first touch of a huge page takes 0.2 ms, and 5 ms in a virtual machine whose host has yet to back it. A table
//! or a slab that knows what it will need next orders that ahead, so that no command pays for it.

use std::thread::{self, JoinHandle};

use super::region::{Region, Zeroable};

/// A region that has been asked for, or nothing. A clone is always nothing.
pub(super) struct Order<T: Zeroable>(Option<Box<JoinHandle<Region<T>>>>);

impl<T: Zeroable + 'static> Order<T> {
    /// Asks for `len` elements. If no thread can be had, nothing is ordered.
    #[cold]
    pub(super) fn new(len: usize) -> Self {
        let thread = thread::Builder::new().name("memory".into()).spawn(move || Region::resident(len));
        Self(thread.ok().map(Box::new))
    }

    pub(super) fn is_placed(&self) -> bool {
        self.0.is_some()
    }

    /// Whether [`take`](Self::take) would have to wait.
    pub(super) fn is_pending(&self) -> bool {
        self.0.as_ref().is_some_and(|thread| !thread.is_finished())
    }

    /// The zeroed region that was ordered, if one was.
    pub(super) fn take(&mut self) -> Option<Region<T>> {
        self.0.take()?.join().ok()
    }
}

impl<T: Zeroable> Default for Order<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T: Zeroable> Clone for Order<T> {
    fn clone(&self) -> Self {
        Self::default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::structure::region::HUGE_PAGE;

    #[test]
    fn what_is_taken_is_what_was_ordered_and_is_zeroed() {
        let mut order = Order::<u8>::new(HUGE_PAGE);
        assert_eq!(*order.take().unwrap(), vec![0; HUGE_PAGE]);
        assert!(!order.is_placed() && !order.is_pending() && order.take().is_none());
    }
}
