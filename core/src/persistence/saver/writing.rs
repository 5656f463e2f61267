//! Turning a snapshot's batches into a file: putting them in order, checksumming and writing.
//!
//! A value must be contiguous in the file, and one of millions of elements takes a while. The batches that writes
//! produce meanwhile would pile up and stall the writers. So the thread takes them in as it goes, and they are
//! [`Held`] until their turn comes: other keys after the value, and early parts at their positions in theirs.

use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::path::Path;

use super::held::Held;
use super::keys::{Keys, OpenKey};
use super::spill::Spill;
use super::{Inbox, Preamble};
use crate::codec::{Encoder, crc64};
use crate::command::{Piece, Rewriter};
use crate::disk::{Disk, Stream};
use crate::keyspace::{Batch, Run};

const BUFFER: usize = 256 * 1024;

/// The file, beneath its buffer. Each write to it is a chance to notice a cancellation, and to relieve the inbox.
struct Output<'a> {
    out: &'a mut dyn Write,
    checksum: Option<u64>,
    inbox: Inbox,
    held: Held<'a>,
    /// Whether what is being written may take long.
    is_busy: bool,
}

impl Output<'_> {
    fn hold(&mut self, mut batch: Batch) -> io::Result<()> {
        self.held.add_parts(&mut batch)?;
        self.held.add_keys(&batch)?;
        self.inbox.finish(batch);
        Ok(())
    }
}

impl Write for Output<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.inbox.check_wanted()?;
        while self.is_busy
            && let Some(batch) = self.inbox.next_to_hold()
        {
            self.hold(batch)?;
        }
        let count = self.out.write(&bytes[..bytes.len().min(BUFFER)])?;
        self.checksum = self.checksum.map(|checksum| crc64(checksum, &bytes[..count]));
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Writes the keys of a file.
struct Writer<'a> {
    keys: Keys<'a, BufWriter<Output<'a>>>,
    /// The key whose value is partly written, and what the scan's parts have added to its length.
    open: Option<(OpenKey, usize)>,
    /// Large values that arrived whole meanwhile. They are shared, so they take no memory.
    postponed: Vec<Batch>,
    /// Memory for reading what was held.
    scratch: Vec<u8>,
}

impl<'a> Writer<'a> {
    fn output(&mut self) -> &mut Output<'a> {
        self.keys.encoder.get_mut().get_mut()
    }

    fn write_all_batches(&mut self) -> io::Result<()> {
        while let Some(mut batch) = self.output().inbox.next()? {
            self.output().is_busy = batch.is_heavy();
            if let Some(run) = batch.run.take() {
                self.write_run(run)?;
                self.output().inbox.finish(batch);
            } else if self.open.is_none() {
                self.output().held.add_parts(&mut batch)?;
                self.keys.write(&batch)?;
                self.output().inbox.finish(batch);
            } else if batch.is_heavy() {
                self.output().inbox.discount(&batch);
                self.output().inbox.waker.wake();
                self.postponed.push(batch);
            } else {
                self.output().hold(batch)?;
            }
            if self.open.is_none() {
                self.catch_up()?;
            }
        }
        self.output().is_busy = false;
        if self.output().held.is_empty() {
            Ok(())
        } else {
            Err(io::Error::other("a value was left unfinished"))
        }
    }

    fn write_run(&mut self, Run { id, parts, is_last }: Run) -> io::Result<()> {
        let (mut key, mut len) = match self.open.take() {
            Some(open) => open,
            None => {
                let heading = self.output().held.heading(id);
                (self.keys.open(heading)?, 0)
            }
        };
        for part in parts {
            self.write_held_parts(&mut key, Some(part.position))?;
            self.keys.add_piece(&mut key, &part.piece)?;
            len += part.piece.len();
        }
        if !is_last {
            self.open = Some((key, len));
            return Ok(());
        }
        self.write_held_parts(&mut key, None)?;
        // The length is in the file already, and no reader could make sense of a value that has another.
        if len + self.output().held.finish_value(id) != key.heading.outline.len {
            return Err(io::Error::other("the parts of a value do not add up"));
        }
        self.keys.close(key)
    }

    /// Writes the early parts before `position`, or all that are left.
    fn write_held_parts(&mut self, key: &mut OpenKey, position: Option<u128>) -> io::Result<()> {
        while let Some(extent) = self.output().held.take_part_before(key.heading.id, position) {
            self.read_back(extent, |keys, bytes| keys.add_encoded(key, bytes))?;
        }
        Ok(())
    }

    /// Writes the keys that have had to wait for a large value.
    fn catch_up(&mut self) -> io::Result<()> {
        self.output().is_busy = true;
        while let Some(batch) = self.postponed.pop() {
            self.keys.write(&batch)?;
            drop(batch);
            self.output().inbox.waker.wake();
        }
        while let Some(extent) = self.output().held.take_keys() {
            self.read_back(extent, |keys, bytes| keys.encoder.get_mut().write_all(bytes))?;
            self.keys.forget_database();
        }
        Ok(())
    }

    fn read_back(
        &mut self,
        mut extent: Range<u64>,
        mut write: impl FnMut(&mut Keys<'a, BufWriter<Output<'a>>>, &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        while !extent.is_empty() {
            self.keys.encoder.get_mut().get_mut().held.spill().read(
                &mut extent,
                BUFFER,
                &mut self.scratch,
            )?;
            write(&mut self.keys, &self.scratch)?;
        }
        Ok(())
    }
}

pub(super) fn write_file(
    disk: &dyn Disk,
    path: &Path,
    preamble: &Preamble,
    inbox: Inbox,
    spill: Spill<'_>,
) -> io::Result<u64> {
    let file = disk.create(path)?;
    let inbox = write_snapshot(&mut Stream::new(file.clone(), 0), preamble, inbox, spill)?;
    file.sync()?;
    inbox.check_wanted()?;
    file.size()
}

pub(super) fn write_snapshot<'a>(
    out: &'a mut dyn Write,
    preamble: &'a Preamble,
    inbox: Inbox,
    spill: Spill<'a>,
) -> io::Result<Inbox> {
    let (checksum, held) = (preamble.checksum.then_some(0), Held::new(spill, preamble));
    let output = BufWriter::with_capacity(BUFFER, Output { out, checksum, inbox, held, is_busy: false });
    let mut writer =
        Writer { keys: Keys::new(output, preamble), open: None, postponed: Vec::new(), scratch: Vec::new() };
    write_preamble(&mut writer.keys.encoder, preamble)?;
    writer.write_all_batches()?;
    let (mut encoder, is_rdb) = (writer.keys.encoder, preamble.rewriting_modules.is_none());
    if is_rdb {
        let mut last_records = preamble.records.iter().filter(|record| record.follows_keys());
        last_records.try_for_each(|record| encoder.record(record))?;
        encoder.end()?;
    }
    let mut output = encoder.into_inner().into_inner().map_err(io::IntoInnerError::into_error)?;
    if is_rdb {
        output.write_all(&output.checksum.unwrap_or(0).to_le_bytes())?;
    }
    Ok(output.inbox)
}

fn write_preamble(encoder: &mut Encoder<impl Write>, preamble: &Preamble) -> io::Result<()> {
    if let Some(rewriting_modules) = &preamble.rewriting_modules {
        let mut out = Rewriter(encoder.get_mut());
        return preamble
            .records
            .iter()
            .try_for_each(|record| out.piece(rewriting_modules, Piece::Record(record)));
    }
    encoder.header(preamble.features)?;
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
