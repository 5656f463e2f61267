//! The threads that make trips to the swap file.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use crate::keyspace::admin::Trip;
use crate::persistence::Bell;

pub(super) struct Threads {
    /// Closing it ends the threads.
    planned: Option<Sender<Trip>>,
    returning: Sender<Trip>,
    finished: Receiver<Trip>,
    threads: Vec<JoinHandle<()>>,
    bell: Bell,
}

impl Threads {
    /// With a `count` of zero, a trip is made as it is sent.
    pub(super) fn start(count: usize, bell: Bell) -> io::Result<Self> {
        let (planned, queue) = channel();
        let (returning, finished) = channel();
        let mut this = Self { planned: Some(planned), returning, finished, threads: Vec::new(), bell };
        let queue = Arc::new(Mutex::new(queue));
        for _ in 0..count {
            let (queue, returning, bell) = (queue.clone(), this.returning.clone(), this.bell.clone());
            let next = move || queue.lock().ok()?.recv().ok();
            let work = move || std::iter::from_fn(next).for_each(|trip| make(trip, &returning, &bell));
            this.threads.push(thread::Builder::new().name("swap".into()).spawn(work)?);
        }
        Ok(this)
    }

    pub(super) fn count(&self) -> usize {
        self.threads.len()
    }

    pub(super) fn send(&self, trip: Trip) {
        match self.planned.as_ref().filter(|_| !self.threads.is_empty()) {
            Some(planned) => _ = planned.send(trip),
            None => make(trip, &self.returning, &self.bell),
        }
    }

    pub(super) fn finished(&self) -> Option<Trip> {
        // The bell is answered first, so a trip that this misses rings it anew.
        self.bell.answer();
        self.finished.try_recv().ok()
    }
}

/// A trip comes back even after a panic, as one that failed, for clients are waiting for it.
fn make(mut trip: Trip, returning: &Sender<Trip>, bell: &Bell) {
    _ = catch_unwind(AssertUnwindSafe(|| trip.make()));
    _ = returning.send(trip);
    bell.ring();
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.planned = None;
        self.threads.drain(..).for_each(|thread| _ = thread.join());
    }
}
