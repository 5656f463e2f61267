//! The thread that runs jobs.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;

use tenon_core::command::service::Waker;
use tenon_core::keyspace::admin::CompressionJob;

/// The thread ends with this, once it has run the jobs that it has.
pub(super) struct Worker {
    planned: Sender<CompressionJob>,
    finished: Receiver<CompressionJob>,
    waker: Waker,
    /// The jobs that it has yet to give back.
    pub(super) jobs: usize,
}

impl Worker {
    pub(super) fn start(waker: Waker) -> io::Result<Self> {
        let ((planned, queue), (returning, finished)) = (channel::<CompressionJob>(), channel());
        let own_waker = waker.clone();
        thread::Builder::new().name("compress".into()).spawn(move || {
            for mut job in queue {
                // A job comes back even after a panic, as one that failed, for writers may be waiting for it.
                _ = catch_unwind(AssertUnwindSafe(|| job.run()));
                _ = returning.send(job);
                own_waker.wake();
            }
        })?;
        Ok(Self { planned, finished, waker, jobs: 0 })
    }

    pub(super) fn send(&mut self, job: CompressionJob) {
        self.jobs += usize::from(self.planned.send(job).is_ok());
    }

    pub(super) fn finished(&mut self) -> Option<CompressionJob> {
        self.waker.take();
        self.finished.try_recv().ok().inspect(|_| self.jobs -= 1)
    }
}
