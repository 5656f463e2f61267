//! Work on other threads, and how it gets the event loop's attention.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, TryRecvError, sync_channel};
use std::thread::{self, JoinHandle};

/// Wakes the event loop, and remembers that it did.
#[derive(Clone)]
pub(crate) struct Bell(Arc<Shared>);

struct Shared {
    has_rung: AtomicBool,
    wake: Box<dyn Fn() + Send + Sync>,
}

impl Bell {
    pub(crate) fn new(wake: Box<dyn Fn() + Send + Sync>) -> Self {
        Self(Arc::new(Shared { has_rung: AtomicBool::new(false), wake }))
    }

    pub(crate) fn ring(&self) {
        if !self.0.has_rung.swap(true, Ordering::AcqRel) {
            (self.0.wake)();
        }
    }

    /// Something that rings it when dropped.
    pub(crate) fn on_drop(&self) -> impl Send + use<> {
        RingOnDrop(self.clone())
    }

    /// Whether it has rung since the last call.
    #[inline]
    pub(crate) fn answer(&self) -> bool {
        self.0.has_rung.load(Ordering::Relaxed) && self.0.has_rung.swap(false, Ordering::AcqRel)
    }
}

/// Rings as its thread ends, even by a panic.
struct RingOnDrop(Bell);

impl Drop for RingOnDrop {
    fn drop(&mut self) {
        self.0.ring();
    }
}

/// One piece of work on a thread of its own. Dropping the task waits for it.
pub(super) struct Task<T> {
    result: Receiver<io::Result<T>>,
    thread: Option<JoinHandle<()>>,
}

impl<T: Send + 'static> Task<T> {
    /// Starts `work`. If no thread can be had, that is the task's result.
    pub(super) fn spawn(
        name: &str,
        bell: &Bell,
        work: impl FnOnce() -> io::Result<T> + Send + 'static,
    ) -> Self {
        let ((sender, result), ringer) = (sync_channel(1), bell.on_drop());
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            // Locals are dropped in reverse, so the bell rings after the channel has its result or is closed.
            let (_ringer, sender) = (ringer, sender);
            _ = sender.send(work());
        });
        Self { result, thread: thread.ok() }
    }

    /// The result, once there is one.
    pub(super) fn poll(&self) -> Option<io::Result<T>> {
        match self.result.try_recv() {
            Ok(result) => Some(result),
            Err(TryRecvError::Empty) => None,
            Err(TryRecvError::Disconnected) => Some(Err(lost())),
        }
    }

    pub(super) fn wait(self) -> io::Result<T> {
        self.result.recv().unwrap_or_else(|_| Err(lost()))
    }
}

pub(super) fn lost() -> io::Error {
    io::Error::other("a background thread could not start, or panicked")
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        self.thread.take().map(JoinHandle::join);
    }
}
