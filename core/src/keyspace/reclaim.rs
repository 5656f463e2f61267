//! Freeing large values on a background thread, which starts with the first of them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

use crate::object::Value;

/// Smaller values are freed faster than they are handed over.
pub(super) const WORTH_HANDING_OVER: usize = 256 * 1024;
/// Beyond this backlog the command thread frees values itself.
const MAX_BACKLOG: usize = 1024;

#[derive(Default)]
struct Progress {
    pending: AtomicU64,
    freed: AtomicU64,
}

/// Memory that counts as some number of values, and reports when it is gone.
struct Garbage {
    memory: Option<Box<dyn Send>>,
    values: u64,
    progress: Arc<Progress>,
}

impl Drop for Garbage {
    fn drop(&mut self) {
        self.memory = None;
        self.progress.freed.fetch_add(self.values, Relaxed);
        self.progress.pending.fetch_sub(self.values, Relaxed);
    }
}

#[derive(Default)]
pub(super) struct Reclaimer {
    worker: Option<(SyncSender<Garbage>, JoinHandle<()>)>,
    progress: Arc<Progress>,
}

impl Reclaimer {
    pub(super) fn free(&mut self, memory: impl Send + 'static, values: usize) {
        self.progress.pending.fetch_add(values as u64, Relaxed);
        let garbage = Garbage {
            memory: Some(Box::new(memory)),
            values: values as u64,
            progress: self.progress.clone(),
        };
        if self.worker.is_none() {
            let (sender, receiver) = sync_channel(MAX_BACKLOG);
            let thread = std::thread::Builder::new().name("reclaim".into());
            self.worker =
                thread.spawn(|| receiver.into_iter().for_each(drop)).ok().map(|thread| (sender, thread));
        }
        // Garbage that cannot be handed over is dropped right here.
        if let Some((sender, _)) = &self.worker {
            _ = sender.try_send(garbage);
        }
    }

    /// Frees a value here, unless it is worth handing over.
    pub(super) fn free_if_large(&mut self, value: Value) {
        if value.heap_size() >= WORTH_HANDING_OVER {
            self.free(value, 1);
        }
    }

    pub(super) fn progress(&self) -> (u64, u64) {
        (self.progress.pending.load(Relaxed), self.progress.freed.load(Relaxed))
    }

    pub(super) fn reset_count(&self) {
        self.progress.freed.store(0, Relaxed);
    }
}

impl Drop for Reclaimer {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.worker.take() {
            drop(sender);
            _ = thread.join();
        }
    }
}
