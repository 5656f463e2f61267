//! The thread that turns a snapshot's parcels into a file: it encodes, compresses, checksums and writes.
//!
//! A value must be contiguous in the file, and one of millions of elements takes a while. The parcels that writes
//! produce meanwhile would pile up and stall the writers, so the thread spills them to a second file as it goes,
//! and appends that at the end.

use std::collections::VecDeque;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::mpsc::{Receiver, Sender, channel};

use super::disk::{Disk, Stream};
use super::spool::Spool;
use super::task::{Bell, Task};
use crate::codec::{Encoder, Record, crc64};
use crate::command::{CommandTable, Piece, Spelling};
use crate::keyspace::{DatabaseStats, Parcel, SavedKey, Tracker};
use crate::object::Limits;

/// The scan pauses while this many bytes await the thread.
const SCAN_LIMIT: usize = 2 << 20;
/// It also pauses while this many heavy parcels do.
const HEAVY_LIMIT: usize = 4;
/// Parcels are spilled once this many bytes of them wait behind a heavy one.
const SPILL_FROM: usize = 4 << 20;
/// Writers are parked while this many bytes await the thread.
const WRITE_LIMIT: usize = 12 << 20;
const BUFFER: usize = 256 * 1024;

/// All of a file that is known before its first key.
pub(super) struct Preamble {
    pub(super) aux: Vec<(&'static str, String)>,
    pub(super) records: Vec<Record>,
    pub(super) databases: Vec<DatabaseStats>,
    pub(super) limits: Limits,
    pub(super) compress: bool,
    pub(super) checksum: bool,
    /// Present if the file is to say how much each key is used.
    pub(super) tracker: Option<Tracker>,
    /// Present if the file is no RDB, but the commands in which these modules spell the data.
    pub(super) spellers: Option<Vec<&'static dyn CommandTable>>,
}

/// What awaits the thread.
#[derive(Default)]
pub(super) struct Backlog {
    bytes: AtomicUsize,
    heavy: AtomicUsize,
    cancelled: AtomicBool,
}

impl Backlog {
    pub(super) fn pauses_scan(&self) -> bool {
        self.bytes.load(Relaxed) >= SCAN_LIMIT || self.heavy.load(Relaxed) >= HEAVY_LIMIT
    }

    pub(super) fn parks_writers(&self) -> bool {
        self.bytes.load(Relaxed) >= WRITE_LIMIT
    }
}

/// The event loop's end of a file that is being written. Dropping it cancels the file, unless that is finished.
pub(super) struct Saver {
    /// Closing it marks the end of the snapshot.
    parcels: Option<Sender<Parcel>>,
    pub(super) backlog: Arc<Backlog>,
    task: Task<u64>,
}

impl Saver {
    /// Starts writing to `temporary`. Once that is whole and synced, `commit` puts it in place.
    pub(super) fn start(
        disk: Arc<dyn Disk>,
        bell: &Bell,
        temporary: PathBuf,
        preamble: Preamble,
        commit: impl FnOnce(&dyn Disk, &Path) -> io::Result<()> + Send + 'static,
    ) -> Self {
        Self::spawn(bell, move |inbox| {
            let spill = Spill::new(&*disk, &temporary, &preamble);
            let size = write_file(&temporary, &preamble, inbox, spill)
                .and_then(|size| commit(&*disk, &temporary).map(|()| size));
            size.inspect_err(|_| _ = disk.remove(&temporary))
        })
    }

    /// Starts writing to replicas. Whatever is spilled goes beside `path`.
    pub(super) fn transfer(
        disk: Arc<dyn Disk>,
        bell: &Bell,
        path: &Path,
        preamble: Preamble,
        mut spool: Spool,
    ) -> Self {
        let path = path.to_owned();
        Self::spawn(bell, move |inbox| {
            write_snapshot(&mut spool, &preamble, inbox, Spill::new(&*disk, &path, &preamble))?
                .check_wanted()?;
            spool.finish()
        })
    }

    fn spawn(bell: &Bell, work: impl FnOnce(Inbox) -> io::Result<u64> + Send + 'static) -> Self {
        let ((parcels, receiver), backlog) = (channel(), Arc::<Backlog>::default());
        let inbox =
            Inbox { receiver, set_aside: VecDeque::new(), backlog: backlog.clone(), bell: bell.clone() };
        Self { parcels: Some(parcels), backlog, task: Task::spawn("snapshot", bell, move || work(inbox)) }
    }

    pub(super) fn send(&self, parcel: Parcel) {
        self.backlog.bytes.fetch_add(parcel.size(), Relaxed);
        self.backlog.heavy.fetch_add(parcel.is_heavy().into(), Relaxed);
        // If the thread has failed, its task says so.
        self.parcels.as_ref().map(|parcels| parcels.send(parcel));
    }

    pub(super) fn end(&mut self) {
        self.parcels = None;
    }

    /// Has the thread stop and remove its file, unless it is already putting that in place.
    pub(super) fn cancel(&mut self) {
        self.backlog.cancelled.store(true, Release);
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
    receiver: Receiver<Parcel>,
    /// Heavy parcels that were met while spilling.
    set_aside: VecDeque<Parcel>,
    backlog: Arc<Backlog>,
    bell: Bell,
}

impl Inbox {
    fn next(&mut self) -> io::Result<Option<Parcel>> {
        let parcel = self.set_aside.pop_front().or_else(|| self.receiver.recv().ok());
        self.check_wanted().map(|()| parcel)
    }

    fn check_wanted(&self) -> io::Result<()> {
        let cancelled = self.backlog.cancelled.load(Acquire);
        if cancelled { Err(io::Error::new(ErrorKind::ConnectionAborted, "it was cancelled")) } else { Ok(()) }
    }

    /// Drops a parcel that has been written, which frees whoever waits for its room or for its value.
    fn finish(&self, parcel: Parcel) {
        self.backlog.bytes.fetch_sub(parcel.size(), Relaxed);
        self.backlog.heavy.fetch_sub(parcel.is_heavy().into(), Relaxed);
        drop(parcel);
        self.bell.ring();
    }
}

/// A run of keys, which selects each one's database as needed.
struct Keys<'a, W: Write> {
    encoder: Encoder<W>,
    database: Option<usize>,
    preamble: &'a Preamble,
}

impl<'a, W: Write> Keys<'a, W> {
    fn new(out: W, preamble: &'a Preamble) -> Self {
        Self { encoder: Encoder::new(out, preamble.compress), database: None, preamble }
    }

    fn write(&mut self, parcel: &Parcel) -> io::Result<()> {
        parcel.try_for_each(&self.preamble.limits, |saved| {
            let selects = self.database.replace(saved.database) != Some(saved.database);
            if let Some(spellers) = &self.preamble.spellers {
                return spell_key(Spelling(self.encoder.get_mut()), spellers, &saved, selects);
            } else if selects {
                self.encoder.select(saved.database)?;
            }
            let usage = self.preamble.tracker.as_ref().map(|tracker| tracker.usage(saved.clock));
            self.encoder.key(saved.key, saved.deadline, usage, saved.value)
        })
    }
}

fn spell_key(
    mut out: Spelling<'_>,
    spellers: &[&dyn CommandTable],
    saved: &SavedKey<'_>,
    selects: bool,
) -> io::Result<()> {
    if selects {
        out.command(&[b"SELECT", saved.database.to_string().as_bytes()])?;
    }
    out.piece(spellers, Piece::Value(saved.key, saved.value))?;
    saved.deadline.map_or(Ok(()), |deadline| out.piece(spellers, Piece::Deadline(saved.key, deadline)))
}

/// The second file. It is created when first needed, and removed when dropped.
struct Spill<'a> {
    disk: &'a dyn Disk,
    path: PathBuf,
    preamble: &'a Preamble,
    out: Option<Keys<'a, BufWriter<Stream>>>,
}

impl<'a> Spill<'a> {
    fn new(disk: &'a dyn Disk, beside: &Path, preamble: &'a Preamble) -> Self {
        Self { disk, path: beside.with_added_extension("spill"), preamble, out: None }
    }

    fn relieve(&mut self, inbox: &mut Inbox) -> io::Result<()> {
        while inbox.backlog.bytes.load(Relaxed) >= SPILL_FROM
            && let Ok(parcel) = inbox.receiver.try_recv()
        {
            if parcel.is_heavy() {
                inbox.set_aside.push_back(parcel);
                continue;
            }
            let out = match &mut self.out {
                Some(out) => out,
                none => none.insert(Keys::new(
                    BufWriter::with_capacity(BUFFER, Stream::new(self.disk.create(&self.path)?, 0)),
                    self.preamble,
                )),
            };
            out.write(&parcel)?;
            inbox.finish(parcel);
        }
        Ok(())
    }

    /// Opens what was spilled, if anything was, for reading.
    fn reopen(&mut self) -> io::Result<Option<Stream>> {
        let Some(out) = &mut self.out else { return Ok(None) };
        out.encoder.get_mut().flush()?;
        Ok(Some(Stream::new(self.disk.open(&self.path)?, 0)))
    }
}

impl Drop for Spill<'_> {
    fn drop(&mut self) {
        _ = self.disk.remove(&self.path);
    }
}

/// The file, beneath its buffer. Each write to it is a chance to notice a cancellation, and to spill.
struct Output<'a> {
    out: &'a mut dyn Write,
    checksum: Option<u64>,
    inbox: Inbox,
    spill: Spill<'a>,
    in_heavy_value: bool,
}

impl Write for Output<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.inbox.check_wanted()?;
        if self.in_heavy_value {
            self.spill.relieve(&mut self.inbox)?;
        }
        let count = self.out.write(&bytes[..bytes.len().min(BUFFER)])?;
        self.checksum = self.checksum.map(|checksum| crc64(checksum, &bytes[..count]));
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_file(path: &Path, preamble: &Preamble, inbox: Inbox, spill: Spill<'_>) -> io::Result<u64> {
    let file = spill.disk.create(path)?;
    let inbox = write_snapshot(&mut Stream::new(file.clone(), 0), preamble, inbox, spill)?;
    file.sync()?;
    inbox.check_wanted()?;
    file.size()
}

fn write_snapshot(
    out: &mut dyn Write,
    preamble: &Preamble,
    inbox: Inbox,
    spill: Spill<'_>,
) -> io::Result<Inbox> {
    let output =
        Output { out, checksum: preamble.checksum.then_some(0), inbox, spill, in_heavy_value: false };
    let mut keys = Keys::new(BufWriter::with_capacity(BUFFER, output), preamble);
    write_preamble(&mut keys.encoder, preamble)?;
    while let Some(parcel) = keys.encoder.get_mut().get_mut().inbox.next()? {
        keys.encoder.get_mut().get_mut().in_heavy_value = parcel.is_heavy();
        keys.write(&parcel)?;
        keys.encoder.get_mut().get_mut().inbox.finish(parcel);
    }
    let out = keys.encoder.get_mut();
    out.get_mut().in_heavy_value = false;
    if let Some(mut spilled) = out.get_mut().spill.reopen()? {
        io::copy(&mut spilled, out)?;
    }
    if preamble.spellers.is_some() {
        return Ok(keys.encoder.into_inner().into_inner().map_err(io::IntoInnerError::into_error)?.inbox);
    }
    let mut last_records = preamble.records.iter().filter(|record| record.follows_keys());
    last_records.try_for_each(|record| keys.encoder.record(record))?;
    keys.encoder.end()?;
    let mut output = keys.encoder.into_inner().into_inner().map_err(io::IntoInnerError::into_error)?;
    output.write_all(&output.checksum.unwrap_or(0).to_le_bytes())?;
    Ok(output.inbox)
}

fn write_preamble(encoder: &mut Encoder<impl Write>, preamble: &Preamble) -> io::Result<()> {
    if let Some(spellers) = &preamble.spellers {
        let mut out = Spelling(encoder.get_mut());
        return preamble.records.iter().try_for_each(|record| out.piece(spellers, Piece::Record(record)));
    }
    encoder.header()?;
    preamble.aux.iter().try_for_each(|(name, value)| encoder.aux(name, value.as_bytes()))?;
    let mut first_records = preamble.records.iter().filter(|record| !record.follows_keys());
    first_records.try_for_each(|record| encoder.record(record))?;
    for (number, database) in preamble.databases.iter().enumerate().filter(|(_, database)| database.keys > 0)
    {
        encoder.select(number)?;
        encoder.size_hint(database.keys, database.volatile)?;
    }
    Ok(())
}
