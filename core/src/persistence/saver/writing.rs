//! Turning a snapshot's parcels into a file: encoding, compressing, checksumming and writing.
//!
//! A value must be contiguous in the file, and one of millions of elements takes a while. The parcels that writes
//! produce meanwhile would pile up and stall the writers, so the thread spills them to a second file as it goes,
//! and appends that at the end.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::{Inbox, Preamble};
use crate::codec::{Encoder, crc64};
use crate::command::{CommandTable, Piece, Spelling};
use crate::keyspace::{Parcel, SavedKey};
use crate::persistence::disk::{Disk, Stream};

const BUFFER: usize = 256 * 1024;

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
pub(super) struct Spill<'a> {
    disk: &'a dyn Disk,
    path: PathBuf,
    preamble: &'a Preamble,
    out: Option<Keys<'a, BufWriter<Stream>>>,
}

impl<'a> Spill<'a> {
    pub(super) fn new(disk: &'a dyn Disk, beside: &Path, preamble: &'a Preamble) -> Self {
        Self { disk, path: beside.with_added_extension("spill"), preamble, out: None }
    }

    fn relieve(&mut self, inbox: &mut Inbox) -> io::Result<()> {
        if self.out.is_none() && inbox.must_spill() {
            // A snapshot for replicas needs no disk. Without the file, parcels wait for their turn.
            let Ok(file) = self.disk.create(&self.path) else { return Ok(()) };
            self.out = Some(Keys::new(BufWriter::with_capacity(BUFFER, Stream::new(file, 0)), self.preamble));
        }
        while let Some(out) = &mut self.out
            && let Some(parcel) = inbox.next_to_spill()
        {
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

impl<'o> Keys<'_, BufWriter<Output<'o>>> {
    fn output(&mut self) -> &mut Output<'o> {
        self.encoder.get_mut().get_mut()
    }

    fn flush_into_output(self) -> io::Result<Output<'o>> {
        self.encoder.into_inner().into_inner().map_err(io::IntoInnerError::into_error)
    }
}

pub(super) fn write_file(
    path: &Path,
    preamble: &Preamble,
    inbox: Inbox,
    spill: Spill<'_>,
) -> io::Result<u64> {
    let file = spill.disk.create(path)?;
    let inbox = write_snapshot(&mut Stream::new(file.clone(), 0), preamble, inbox, spill)?;
    file.sync()?;
    inbox.check_wanted()?;
    file.size()
}

pub(super) fn write_snapshot(
    out: &mut dyn Write,
    preamble: &Preamble,
    inbox: Inbox,
    spill: Spill<'_>,
) -> io::Result<Inbox> {
    let output =
        Output { out, checksum: preamble.checksum.then_some(0), inbox, spill, in_heavy_value: false };
    let mut keys = Keys::new(BufWriter::with_capacity(BUFFER, output), preamble);
    write_preamble(&mut keys.encoder, preamble)?;
    while let Some(parcel) = keys.output().inbox.next()? {
        keys.output().in_heavy_value = parcel.is_heavy();
        keys.write(&parcel)?;
        keys.output().inbox.finish(parcel);
    }
    keys.output().in_heavy_value = false;
    if let Some(mut spilled) = keys.output().spill.reopen()? {
        io::copy(&mut spilled, keys.encoder.get_mut())?;
    }
    if preamble.spellers.is_some() {
        return Ok(keys.flush_into_output()?.inbox);
    }
    let mut last_records = preamble.records.iter().filter(|record| record.follows_keys());
    last_records.try_for_each(|record| keys.encoder.record(record))?;
    keys.encoder.end()?;
    let mut output = keys.flush_into_output()?;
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
