//! Appending the propagation stream to the current increment, and syncing it.
//!
//! The event loop writes, since that is only a copy to the kernel, and another thread syncs. A write can block
//! for as long as a sync of the same file takes, so the loop never writes while one is in flight: bytes collect,
//! and go out together with the next sync. That is also how concurrent writes come to share a sync.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};

use crate::command::service::Waker;
use crate::config::storage::Fsync;
use crate::disk::File;
use crate::persistence::task::{self, Task};
use crate::time::{Micros, SECOND};

/// How long `everysec` may keep acknowledged bytes from the kernel while a sync is in flight.
const GRACE: Micros = 2 * SECOND;
/// How soon a failed write is tried again.
const RETRY: Micros = SECOND / 10;
/// Writers are blocked while this many bytes wait to be written.
const MAX_BUFFER: usize = 64 << 20;
/// After a sync, `always` waits for up to this many turns that bring more writes. The clients that it has just
/// answered then share the next sync with those that came meanwhile, and don't form a group of their own.
const GATHERING_TURNS: u8 = 16;

struct Syncer {
    requests: Sender<Arc<dyn File>>,
    results: Receiver<io::Result<()>>,
    /// Declared last, so that it is waited for after its channel has closed.
    _thread: Task<()>,
}

impl Syncer {
    fn new(waker: &Waker) -> Self {
        let ((requests, files), (answers, results), thread_waker) =
            (channel::<Arc<dyn File>>(), channel(), waker.clone());
        let thread = Task::spawn("fsync", waker, move || {
            for file in files {
                let result = file.sync();
                drop(file);
                _ = answers.send(result);
                thread_waker.wake();
            }
            Ok(())
        });
        Self { requests, results, _thread: thread }
    }
}

/// Bytes that were handed to a thread to write, and come back with whatever could not be.
type LateWrite = Task<(Vec<u8>, io::Result<()>)>;

pub(in crate::persistence) struct Appender {
    file: Arc<dyn File>,
    buffer: Vec<u8>,
    /// The last unit that has reached the buffer, the kernel and the disk.
    buffered: u64,
    written: u64,
    synced: u64,
    /// When the buffer stopped being empty.
    buffered_at: Micros,
    /// The unit that the sync in flight covers.
    syncing: Option<u64>,
    /// Whether that sync is of the previous increment, which must be whole before this one gets a byte.
    syncing_previous: bool,
    sync_started_at: Micros,
    gathering: u8,
    late_write: Option<LateWrite>,
    /// Whether the sync in flight has outlasted the grace.
    stalled: bool,
    /// Why the last write failed, and when.
    write_failure: Option<(String, Micros)>,
    /// How often a sync has outlasted the grace.
    pub(in crate::persistence) delays: u64,
    syncer: Syncer,
    waker: Waker,
}

impl Appender {
    /// Appends to a file that is taken to hold, durably, everything up to `unit`.
    pub(super) fn new(file: Arc<dyn File>, unit: u64, waker: &Waker) -> Self {
        Self {
            file,
            buffer: Vec::new(),
            buffered: unit,
            written: unit,
            synced: unit,
            buffered_at: 0,
            syncing: None,
            syncing_previous: false,
            sync_started_at: 0,
            gathering: 0,
            late_write: None,
            stalled: false,
            write_failure: None,
            delays: 0,
            syncer: Syncer::new(waker),
            waker: waker.clone(),
        }
    }

    /// Takes the bytes up to `unit`.
    pub(super) fn take(&mut self, bytes: &[u8], unit: u64, now: Micros) {
        if self.buffer.is_empty() {
            self.buffered_at = now;
        }
        self.buffer.extend_from_slice(bytes);
        self.buffered = unit;
    }

    /// Passes over units that have no bytes for the file, such as a message. Each is as safe as the one before it.
    pub(super) fn skip_to(&mut self, unit: u64) {
        let last = std::mem::replace(&mut self.buffered, unit);
        for progress in [&mut self.written, &mut self.synced].into_iter().chain(&mut self.syncing) {
            if *progress == last {
                *progress = unit;
            }
        }
    }

    /// Learns what the threads have done. An error is a failed sync, after which the file cannot be trusted.
    pub(super) fn poll(&mut self, now: Micros) -> io::Result<()> {
        if let Some(result) = self.late_write.as_ref().and_then(Task::poll) {
            self.end_late_write(result?, now);
        }
        match self.syncing.map(|_| self.syncer.results.try_recv()) {
            Some(Ok(result)) => self.end_sync(result),
            Some(Err(TryRecvError::Disconnected)) => Err(task::lost()),
            Some(Err(TryRecvError::Empty)) | None => Ok(()),
        }
    }

    /// Writes and syncs as far as `policy` asks and the disk allows. `has_news` says that this turn brought bytes.
    pub(super) fn advance(&mut self, policy: Fsync, has_news: bool, may_sync: bool, now: Micros) {
        if !self.is_idle() {
            if self.is_in_grace(policy) && self.is_overdue(now) {
                self.start_late_write();
            }
            return;
        }
        if policy == Fsync::Always && self.gathering > 0 {
            let just_synced = self.gathering == GATHERING_TURNS;
            self.gathering = if just_synced || has_news { self.gathering - 1 } else { 0 };
            if self.gathering > 0 {
                return;
            }
        }
        if self.write_failure.as_ref().is_none_or(|&(_, when)| now >= when + RETRY) {
            self.write(now);
        }
        if may_sync && self.sync_due(policy).is_some_and(|due| due <= now) {
            self.start_sync(self.file.clone(), now);
        }
    }

    /// The last unit whose effects clients may see.
    pub(super) fn released(&self, policy: Fsync, now: Micros) -> u64 {
        match policy {
            Fsync::Always => self.synced,
            _ if self.is_in_grace(policy) && !self.is_overdue(now) => self.buffered,
            Fsync::EverySecond | Fsync::Never => self.written,
        }
    }

    /// The last unit that is on disk.
    pub(super) fn synced(&self) -> u64 {
        self.synced
    }

    /// When [`advance`](Self::advance) next has something to do, apart from what the waker announces.
    pub(super) fn next_due(&self, policy: Fsync) -> Option<Micros> {
        if !self.is_idle() {
            return (self.is_in_grace(policy) && !self.buffer.is_empty()).then_some(self.buffered_at + GRACE);
        }
        match &self.write_failure {
            Some((_, when)) => Some(when + RETRY),
            None if self.buffer.is_empty() => self.sync_due(policy),
            None => Some(0),
        }
    }

    /// Whether writers should wait, because the disk is too far behind.
    pub(super) fn is_congested(&self) -> bool {
        self.buffer.len() >= MAX_BUFFER || self.stalled
    }

    pub(super) fn write_failure(&self) -> Option<&str> {
        self.write_failure.as_ref().map(|(reason, _)| &reason[..])
    }

    pub(in crate::persistence) fn buffer_size(&self) -> usize {
        self.buffer.len()
    }

    /// Whether no thread is working on the file.
    pub(in crate::persistence) fn is_idle(&self) -> bool {
        self.syncing.is_none() && self.late_write.is_none()
    }

    /// Finishes the current file, which must be idle, and goes on in `next`.
    pub(super) fn switch_to(&mut self, next: Arc<dyn File>, now: Micros) -> io::Result<()> {
        self.write(now);
        if let Some(reason) = self.write_failure() {
            return Err(io::Error::other(reason));
        }
        let previous = std::mem::replace(&mut self.file, next);
        self.start_sync(previous, now);
        self.syncing_previous = true;
        Ok(())
    }

    /// Blocks until all that can be written is on disk. An error is a failed sync.
    pub(super) fn flush(&mut self, now: Micros) -> io::Result<()> {
        self.wait(now)?;
        self.write(now);
        self.start_sync(self.file.clone(), now);
        self.wait(now)
    }

    /// Waits for the threads. An error is a failed sync.
    fn wait(&mut self, now: Micros) -> io::Result<()> {
        if let Some(task) = self.late_write.take() {
            self.end_late_write(task.wait()?, now);
        }
        match self.syncing {
            Some(_) => self.end_sync(self.syncer.results.recv().unwrap_or_else(|_| Err(task::lost()))),
            None => Ok(()),
        }
    }

    fn start_sync(&mut self, file: Arc<dyn File>, now: Micros) {
        // If the thread is gone, `poll` finds its channel closed.
        _ = self.syncer.requests.send(file);
        (self.syncing, self.sync_started_at) = (Some(self.written), now);
    }

    fn end_sync(&mut self, result: io::Result<()>) -> io::Result<()> {
        let unit = self.syncing.take().unwrap_or(self.synced);
        result?;
        (self.synced, self.syncing_previous, self.stalled, self.gathering) =
            (unit, false, false, GATHERING_TURNS);
        Ok(())
    }

    fn sync_due(&self, policy: Fsync) -> Option<Micros> {
        match policy {
            _ if self.synced == self.written => None,
            Fsync::Always => Some(0),
            Fsync::EverySecond => Some(self.sync_started_at + SECOND),
            Fsync::Never => None,
        }
    }

    /// Whether replies may go out ahead of their bytes, which a sync in flight keeps from being written.
    fn is_in_grace(&self, policy: Fsync) -> bool {
        let is_ordinary = !self.syncing_previous && !self.stalled && self.write_failure.is_none();
        policy == Fsync::EverySecond && self.syncing.is_some() && is_ordinary
    }

    fn is_overdue(&self, now: Micros) -> bool {
        !self.buffer.is_empty() && now >= self.buffered_at + GRACE
    }

    fn write(&mut self, now: Micros) {
        let result = drain_into(&*self.file, &mut self.buffer);
        if result.is_ok() {
            self.written = self.buffered;
            self.buffer.shrink_to(1 << 20);
        }
        self.note_write(result, now);
    }

    fn note_write(&mut self, result: io::Result<()>, now: Micros) {
        match (&result, &self.write_failure) {
            (Err(error), None) => tracing::warn!(
                "Can't write to the append-only file: {error}. Writes are refused until it works."
            ),
            (Ok(()), Some(_)) => tracing::info!("The append-only file can be written again"),
            _ => {}
        }
        self.write_failure = result.err().map(|error| (error.to_string(), now));
    }

    fn start_late_write(&mut self) {
        tracing::warn!(
            "A sync of the append-only file is taking over two seconds. Writers wait for the disk."
        );
        let (file, mut bytes) = (self.file.clone(), std::mem::take(&mut self.buffer));
        (self.stalled, self.delays) = (true, self.delays + 1);
        self.late_write = Some(Task::spawn("late-write", &self.waker, move || {
            let result = drain_into(&*file, &mut bytes);
            Ok((bytes, result))
        }));
    }

    fn end_late_write(&mut self, (mut unwritten, result): (Vec<u8>, io::Result<()>), now: Micros) {
        self.late_write = None;
        unwritten.append(&mut self.buffer);
        self.buffer = unwritten;
        self.note_write(result, now);
    }
}

/// Writes `bytes` and leaves in them what could not be written. The file may then end in half a command, which
/// the next write completes, or the next start sets aside.
fn drain_into(file: &dyn File, bytes: &mut Vec<u8>) -> io::Result<()> {
    let (mut done, mut result) = (0, Ok(()));
    while done < bytes.len() && result.is_ok() {
        match file.append(&bytes[done..]) {
            Ok(0) => result = Err(ErrorKind::WriteZero.into()),
            Ok(count) => done += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => result = Err(error),
        }
    }
    bytes.drain(..done);
    result
}
