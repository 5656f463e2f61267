//! Reaching the event loop from another thread.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::sync::{Arc, Mutex, PoisonError};

use crate::command::service::{ShutdownOptions, Waker};

/// Stops a server from another thread.
#[derive(Clone)]
pub struct Stopper(Arc<Shared>);

struct Shared {
    is_asked: AtomicBool,
    /// It has been asked, and has not decided to carry on.
    is_stopping: AtomicBool,
    options: Mutex<ShutdownOptions>,
    waker: mio::Waker,
}

impl Stopper {
    pub(super) fn new(waker: mio::Waker) -> Self {
        Self(Arc::new(Shared {
            is_asked: false.into(),
            is_stopping: false.into(),
            options: Mutex::default(),
            waker,
        }))
    }

    /// Asks the server to stop as `SHUTDOWN` does. If its data cannot be saved, it logs why and carries on.
    pub fn stop(&self) {
        self.stop_with(ShutdownOptions::default());
    }

    /// The same, with options.
    pub fn stop_with(&self, options: ShutdownOptions) {
        let mut current = self.0.options.lock().unwrap_or_else(PoisonError::into_inner);
        // A forced stop never fails, so no later request may soften it.
        if options.force || !current.force {
            *current = options;
        }
        drop(current);
        self.0.is_stopping.store(true, Release);
        self.0.is_asked.store(true, Release);
        self.wake();
    }

    /// Has it stop as `SHUTDOWN NOW FORCE` does: without waiting for replicas, and even if its data cannot be saved.
    pub fn force(&self) {
        self.stop_with(ShutdownOptions { force: true, now: true, ..ShutdownOptions::default() });
    }

    /// Whether it has been asked to stop, and has not gone back to serving since.
    pub fn is_stopping(&self) -> bool {
        self.0.is_stopping.load(Acquire)
    }

    /// Has the loop take a turn.
    pub fn wake(&self) {
        _ = self.0.waker.wake();
    }

    /// A waker of its own for whoever asks.
    pub(super) fn waker(&self) -> Waker {
        let stopper = self.clone();
        Waker::new(move || stopper.wake())
    }

    pub(super) fn take_request(&self) -> bool {
        self.0.is_asked.swap(false, AcqRel)
    }

    pub(super) fn carry_on(&self) {
        self.0.is_stopping.store(false, Release);
    }

    pub(super) fn options(&self) -> ShutdownOptions {
        *self.0.options.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
