//! Bytes that are put aside, to be read back in any order: the latest in memory, and the rest in a nameless file.

use std::io::{self, Read, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::disk::{Disk, File, Stream};

/// How many bytes collect in memory before they go to the file.
const IN_MEMORY: usize = 1 << 20;

pub(super) struct Spill<'a> {
    disk: &'a dyn Disk,
    /// A name for the file to have for a moment.
    path: PathBuf,
    /// The file's ends for appending and for reading, once it is needed.
    file: Option<[Arc<dyn File>; 2]>,
    in_file: u64,
    /// The bytes after those in the file.
    latest: Vec<u8>,
    /// A snapshot for replicas needs no disk, so without one the bytes stay in memory.
    has_failed: bool,
}

impl<'a> Spill<'a> {
    pub(super) fn new(disk: &'a dyn Disk, beside: &Path) -> Self {
        let path = beside.with_added_extension("spill");
        Self { disk, path, file: None, in_file: 0, latest: Vec::new(), has_failed: false }
    }

    /// The offset that the next byte will have.
    pub(super) fn end(&self) -> u64 {
        self.in_file + self.latest.len() as u64
    }

    /// Replaces `bytes` with the first few of `extent`, at most `limit`, and takes those off it.
    pub(super) fn read(&self, extent: &mut Range<u64>, limit: usize, bytes: &mut Vec<u8>) -> io::Result<()> {
        let end = extent.end.min(extent.start + limit as u64);
        if let Some([_, reader]) = &self.file
            && extent.start < self.in_file
        {
            bytes.resize((end.min(self.in_file) - extent.start) as usize, 0);
            Stream::new(reader.clone(), extent.start).read_exact(bytes)?;
        } else {
            self.latest[(extent.start - self.in_file) as usize..(end - self.in_file) as usize]
                .clone_into(bytes);
        }
        extent.start += bytes.len() as u64;
        Ok(())
    }

    /// Drops all the bytes.
    pub(super) fn clear(&mut self) {
        (self.file, self.in_file) = (None, 0);
        self.latest.clear();
        self.latest.shrink_to(2 * IN_MEMORY);
    }

    fn move_to_file(&mut self) -> io::Result<()> {
        let [writer, _] = match &mut self.file {
            Some(file) => file,
            none => {
                let (writer, reader) = (self.disk.create(&self.path)?, self.disk.open(&self.path));
                self.disk.remove(&self.path)?;
                none.insert([writer, reader?])
            }
        };
        Stream::new(writer.clone(), 0).write_all(&self.latest)?;
        self.in_file += self.latest.len() as u64;
        self.latest.clear();
        Ok(())
    }
}

impl Write for Spill<'_> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.latest.len() >= IN_MEMORY
            && !self.has_failed
            && let Err(error) = self.move_to_file()
        {
            tracing::warn!(
                "What writes save of a snapshot waits in memory, for {:?} can't be written: {error}",
                self.path
            );
            self.has_failed = true;
        }
        let count = bytes.len().min(IN_MEMORY);
        self.latest.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
