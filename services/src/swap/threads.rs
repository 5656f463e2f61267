//! The threads that run jobs on the swap file.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use tenon_core::command::service::Waker;
use tenon_core::keyspace::admin::SwapJob;

pub(super) struct Threads {
    /// Closing it ends the threads.
    planned: Option<Sender<SwapJob>>,
    returning: Sender<SwapJob>,
    finished: Receiver<SwapJob>,
    threads: Vec<JoinHandle<()>>,
    waker: Waker,
}

impl Threads {
    pub(super) fn new(waker: Waker) -> Self {
        let (returning, finished) = channel();
        Self { planned: None, returning, finished, threads: Vec::new(), waker }
    }

    /// With a `count` of zero, a job is run as it is sent.
    pub(super) fn start(&mut self, count: usize) -> io::Result<()> {
        let (planned, queue) = channel();
        self.planned = Some(planned);
        let queue = Arc::new(Mutex::new(queue));
        for _ in 0..count {
            let (queue, returning, waker) = (queue.clone(), self.returning.clone(), self.waker.clone());
            let next = move || queue.lock().ok()?.recv().ok();
            let work = move || std::iter::from_fn(next).for_each(|job| run(job, &returning, &waker));
            self.threads.push(thread::Builder::new().name("swap".into()).spawn(work)?);
        }
        Ok(())
    }

    pub(super) fn count(&self) -> usize {
        self.threads.len()
    }

    pub(super) fn send(&self, job: SwapJob) {
        match &self.planned {
            Some(planned) if !self.threads.is_empty() => _ = planned.send(job),
            _ => run(job, &self.returning, &self.waker),
        }
    }

    pub(super) fn finished(&self) -> Option<SwapJob> {
        self.waker.take();
        self.finished.try_recv().ok()
    }
}

/// A job comes back even after a panic, as one that failed, for clients are waiting for it.
fn run(mut job: SwapJob, returning: &Sender<SwapJob>, waker: &Waker) {
    _ = catch_unwind(AssertUnwindSafe(|| job.run()));
    _ = returning.send(job);
    waker.wake();
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.planned = None;
        for thread in self.threads.drain(..) {
            _ = thread.join();
        }
    }
}
