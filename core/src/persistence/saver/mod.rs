//! The thread that writes a snapshot, and the queue of batches that leads to it. `writing` is what the thread does.

mod held;
mod keys;
mod spill;
mod writing;

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::mpsc::{Receiver, Sender, channel};

use spill::Spill;
use writing::{write_file, write_snapshot};

use super::spool::Spool;
use super::task::Task;
use crate::codec::{Dialect, Record};
use crate::command::CommandTable;
use crate::command::service::Waker;
use crate::disk::Disk;
use crate::keyspace::{Batch, DatabaseStats, Tracker};
use crate::object::{Features, Limits};

/// The scan pauses while this many bytes await the thread.
const SCAN_LIMIT: usize = 2 << 20;
/// It also pauses while this many heavy batches do.
const HEAVY_LIMIT: usize = 16;
/// Batches are taken in and held once this many bytes of them wait behind a heavy one.
const HOLD_FROM: usize = 4 << 20;
/// Writers are blocked while this many bytes await the thread.
const WRITE_LIMIT: usize = 12 << 20;

/// All of a file that is known before its first key.
pub(super) struct Preamble {
    pub(super) aux: Vec<(&'static str, String)>,
    pub(super) records: Vec<Record>,
    pub(super) databases: Vec<DatabaseStats>,
    pub(super) limits: Limits,
    pub(super) compress: bool,
    pub(super) dialect: Dialect,
    pub(super) features: Features,
    pub(super) checksum: bool,
    /// Present if the file is to say how much each key is used.
    pub(super) tracker: Option<Tracker>,
    /// Present if the file is no RDB, but the commands in which these modules rewrite the data.
    pub(super) rewriting_modules: Option<Vec<&'static dyn CommandTable>>,
}

/// What awaits the thread.
#[derive(Default)]
pub(super) struct Queue {
    bytes: AtomicUsize,
    heavy: AtomicUsize,
    /// The keyspace holds too many replaced values that have yet to be sent.
    is_bloated: AtomicBool,
    cancelled: AtomicBool,
}

impl Queue {
    pub(super) fn pauses_scan(&self) -> bool {
        self.bytes.load(Relaxed) >= SCAN_LIMIT || self.heavy.load(Relaxed) >= HEAVY_LIMIT
    }

    pub(super) fn blocks_writers(&self) -> bool {
        self.bytes.load(Relaxed) >= WRITE_LIMIT || self.is_bloated.load(Relaxed)
    }

    pub(super) fn set_bloated(&self, is_bloated: bool) {
        self.is_bloated.store(is_bloated, Relaxed);
    }
}

/// The event loop's end of a file that is being written. Dropping it cancels the file, unless that is finished.
pub(super) struct Saver {
    /// Closing it marks the end of the snapshot.
    batches: Option<Sender<Batch>>,
    pub(super) queue: Arc<Queue>,
    task: Task<u64>,
}

impl Saver {
    /// Starts writing to `temporary`. Once that is whole and synced, `commit` puts it in place.
    pub(super) fn start(
        disk: Arc<dyn Disk>,
        waker: &Waker,
        temporary: PathBuf,
        preamble: Preamble,
        commit: impl FnOnce(&dyn Disk, &Path) -> io::Result<()> + Send + 'static,
    ) -> Self {
        Self::spawn(waker, move |inbox| {
            let spill = Spill::new(&*disk, &temporary);
            let size = write_file(&*disk, &temporary, &preamble, inbox, spill)
                .and_then(|size| commit(&*disk, &temporary).map(|()| size));
            size.inspect_err(|_| _ = disk.remove(&temporary))
        })
    }

    /// Starts writing to replicas. Whatever is spilled goes beside `path`.
    pub(super) fn transfer(
        disk: Arc<dyn Disk>,
        waker: &Waker,
        path: &Path,
        preamble: Preamble,
        mut spool: Spool,
    ) -> Self {
        let path = path.to_owned();
        Self::spawn(waker, move |inbox| {
            write_snapshot(&mut spool, &preamble, inbox, Spill::new(&*disk, &path))?.check_wanted()?;
            spool.finish()
        })
    }

    fn spawn(waker: &Waker, work: impl FnOnce(Inbox) -> io::Result<u64> + Send + 'static) -> Self {
        let ((batches, receiver), queue) = (channel(), Arc::<Queue>::default());
        let inbox =
            Inbox { receiver, set_aside: VecDeque::new(), queue: queue.clone(), waker: waker.clone() };
        Self { batches: Some(batches), queue, task: Task::spawn("snapshot", waker, move || work(inbox)) }
    }

    pub(super) fn send(&self, batch: Batch) {
        self.queue.bytes.fetch_add(batch.size(), Relaxed);
        self.queue.heavy.fetch_add(batch.is_heavy().into(), Relaxed);
        if let Some(batches) = &self.batches {
            // If the thread has failed, its task says so.
            _ = batches.send(batch);
        }
    }

    pub(super) fn end(&mut self) {
        self.batches = None;
    }

    /// Has the thread stop and remove its file, unless it is already putting that in place.
    pub(super) fn cancel(&mut self) {
        self.queue.cancelled.store(true, Release);
        self.end();
    }

    /// The file's size, once it is in place.
    pub(super) fn poll(&self) -> Option<io::Result<u64>> {
        self.task.poll()
    }
}

impl Drop for Saver {
    fn drop(&mut self) {
        self.cancel();
    }
}

/// The thread's end of the queue.
struct Inbox {
    receiver: Receiver<Batch>,
    /// Heavy batches that were met in looking for light ones.
    set_aside: VecDeque<Batch>,
    queue: Arc<Queue>,
    waker: Waker,
}

impl Inbox {
    fn next(&mut self) -> io::Result<Option<Batch>> {
        let batch = self.set_aside.pop_front().or_else(|| self.receiver.recv().ok());
        self.check_wanted().map(|()| batch)
    }

    /// The next light batch, if so many bytes wait that some must be taken in and held.
    fn next_to_hold(&mut self) -> Option<Batch> {
        while self.queue.bytes.load(Relaxed) >= HOLD_FROM {
            let batch = self.receiver.try_recv().ok()?;
            if !batch.is_heavy() {
                return Some(batch);
            }
            self.set_aside.push_back(batch);
        }
        None
    }

    fn check_wanted(&self) -> io::Result<()> {
        let cancelled = self.queue.cancelled.load(Acquire);
        if cancelled { Err(io::Error::new(ErrorKind::ConnectionAborted, "it was cancelled")) } else { Ok(()) }
    }

    /// Has a batch count as part of the queue no more.
    fn discount(&self, batch: &Batch) {
        self.queue.bytes.fetch_sub(batch.size(), Relaxed);
        self.queue.heavy.fetch_sub(batch.is_heavy().into(), Relaxed);
    }

    /// Drops a batch that has been dealt with, which frees whoever waits for its room or for its value.
    fn finish(&self, batch: Batch) {
        self.discount(&batch);
        drop(batch);
        self.waker.wake();
    }
}
