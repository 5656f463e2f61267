//! Work on other threads.

use std::io;
use std::sync::mpsc::{Receiver, TryRecvError, sync_channel};
use std::thread::{self, JoinHandle};

use crate::command::service::Waker;

/// One piece of work on a thread of its own. Dropping the task waits for it.
pub(super) struct Task<T> {
    result: Receiver<io::Result<T>>,
    thread: Option<JoinHandle<()>>,
}

impl<T: Send + 'static> Task<T> {
    /// Starts `work`. If no thread can be had, that is the task's result.
    pub(super) fn spawn(
        name: &str,
        waker: &Waker,
        work: impl FnOnce() -> io::Result<T> + Send + 'static,
    ) -> Self {
        let ((sender, result), wake_at_end) = (sync_channel(1), waker.on_drop());
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            // Locals are dropped in reverse, so the loop is woken after the channel has its result or is closed.
            let (_wake_at_end, sender) = (wake_at_end, sender);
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
        if let Some(thread) = self.thread.take() {
            _ = thread.join();
        }
    }
}
