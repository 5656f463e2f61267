//! How a service's threads get the event loop's attention.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Wakes the event loop, and remembers that it did. It does so once, until that has been [taken](Self::take).
#[derive(Clone)]
pub struct Waker(Arc<Shared>);

struct Shared {
    has_woken: AtomicBool,
    wake: Box<dyn Fn() + Send + Sync>,
}

impl Waker {
    pub(crate) fn new(wake: impl Fn() + Send + Sync + 'static) -> Self {
        Self(Arc::new(Shared { has_woken: AtomicBool::new(false), wake: Box::new(wake) }))
    }

    /// Has the loop take a turn.
    pub fn wake(&self) {
        if !self.0.has_woken.swap(true, Ordering::AcqRel) {
            (self.0.wake)();
        }
    }

    /// Has wake-ups cost nothing until the next [`take`](Self::take), which must come before the next sleep.
    #[inline]
    pub(crate) fn mute(&self) {
        self.0.has_woken.swap(true, Ordering::AcqRel);
    }

    /// Something that wakes the loop when it is dropped, as at the end of a thread, even by a panic.
    pub fn on_drop(&self) -> impl Send + use<> {
        WakeOnDrop(self.clone())
    }

    /// Whether it has woken the loop since the last call. Call it before looking for the threads' results, so that
    /// one which comes too late wakes the loop anew.
    #[inline]
    pub fn take(&self) -> bool {
        self.0.has_woken.load(Ordering::Relaxed) && self.0.has_woken.swap(false, Ordering::AcqRel)
    }
}

struct WakeOnDrop(Waker);

impl Drop for WakeOnDrop {
    fn drop(&mut self) {
        self.0.wake();
    }
}
