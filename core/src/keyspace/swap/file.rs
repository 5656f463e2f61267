//! The swap file, which any thread can use. It is scratch: nothing is synced, and no later run reads it.
//!
//! ```text
//! file      [ a line that says what it is, padded to 4 KB | page | page | ... ]
//! address   [ first page: 48 bits | length in bytes: 48 bits | CRC-32C ]
//! ```
//!
//! The checksum stays in memory with the address. Were it in the record, an old record would pass for a new one
//! whose write the disk has lost.

use std::fs::{self, File, Metadata, Permissions, TryLockError};
use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::space::Space;

const TITLE: &[u8] = b"Tenon swap file. It holds nothing of use once its server has stopped.\n";
const FIRST_PAGE_AT: u64 = 4096;
const PRIVATE: u32 = 0o600;

/// Where a record is.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Address {
    page: u64,
    /// Its bytes.
    pub len: usize,
    checksum: u32,
}

impl Address {
    pub(in crate::keyspace) const SIZE: usize = 16;

    pub(in crate::keyspace) fn to_bytes(self) -> [u8; Self::SIZE] {
        (u128::from(self.page) | (self.len as u128) << 48 | u128::from(self.checksum) << 96).to_le_bytes()
    }

    pub(in crate::keyspace) fn from_bytes(bytes: [u8; Self::SIZE]) -> Self {
        let field = |shift: u32| (u128::from_le_bytes(bytes) >> shift) as u64 % (1 << 48);
        Self { page: field(0), len: field(48) as usize, checksum: field(96) as u32 }
    }
}

/// Counts of the traffic in one direction.
#[derive(Default)]
pub struct Traffic {
    /// Those that succeeded.
    pub records: AtomicU64,
    /// Their bytes.
    pub bytes: AtomicU64,
    /// Those that failed.
    pub failures: AtomicU64,
}

impl Traffic {
    /// Zeroes the counts.
    pub fn reset(&self) {
        [&self.records, &self.bytes, &self.failures].iter().for_each(|count| count.store(0, Relaxed));
    }

    fn count<T>(&self, len: usize, outcome: &io::Result<T>) {
        if outcome.is_ok() {
            self.records.fetch_add(1, Relaxed);
            self.bytes.fetch_add(len as u64, Relaxed);
        } else {
            self.failures.fetch_add(1, Relaxed);
        }
    }
}

/// The file, which threads share.
pub struct SwapFile {
    file: File,
    path: PathBuf,
    page_size: usize,
    space: Mutex<Space>,
    /// What has been read.
    pub reads: Traffic,
    /// What has been written.
    pub writes: Traffic,
}

impl SwapFile {
    /// Creates the file, or takes over one that a crash has left. Any other file of that name is left alone.
    pub fn create(path: &Path, page_size: usize) -> io::Result<Self> {
        let mut options = File::options();
        let mut file =
            options.read(true).write(true).create(true).truncate(false).mode(PRIVATE).open(path)?;
        let is_locked = match file.try_lock() {
            Err(TryLockError::WouldBlock) => return Err(io::Error::other("another server is using it")),
            outcome => outcome.is_ok(),
        };
        let mut start = Vec::new();
        if !file.metadata()?.is_file()
            || ((&file).take(TITLE.len() as u64).read_to_end(&mut start)? > 0 && start != TITLE)
        {
            return Err(io::Error::other("it exists, and is no swap file"));
        }
        // Where locks don't work, another server may have the file open. It can keep that one, without its name.
        if !is_locked {
            fs::remove_file(path)?;
            file = options.create_new(true).open(path)?;
        }
        file.set_permissions(Permissions::from_mode(PRIVATE))?;
        file.set_len(0)?;
        file.write_all_at(TITLE, 0)?;
        let (space, reads, writes) = Default::default();
        Ok(Self { file, path: path.into(), page_size, space, reads, writes })
    }

    /// Bounds its size, or not.
    pub fn set_max_pages(&self, max_pages: Option<u64>) {
        self.space().max_pages = max_pages;
    }

    /// The pages that hold records.
    pub fn used_pages(&self) -> u64 {
        self.space().used_pages
    }

    /// Its length in bytes.
    pub fn size(&self) -> u64 {
        self.file.metadata().map_or(0, |metadata| metadata.len())
    }

    /// The length of a record with the padding that fills its last page.
    pub(super) fn padded(&self, len: usize) -> usize {
        len.next_multiple_of(self.page_size)
    }

    /// Writes `records`, which are ranges of `bytes`, each [`padded`](Self::padded) and followed by the next.
    /// Those that find neighbouring pages share one call.
    pub(super) fn write(&self, bytes: &[u8], records: &[Range<usize>]) -> Vec<io::Result<Address>> {
        let mut space = self.space();
        let placed: Vec<_> =
            records.iter().map(|record| (record, space.allocate(self.pages(record.len())))).collect();
        drop(space);
        let adjoin = |(record, page): &(&Range<usize>, Option<u64>), (_, next): &(_, Option<u64>)| {
            page.is_some_and(|page| Some(page + self.pages(record.len())) == *next)
        };
        let mut addresses = Vec::with_capacity(records.len());
        for run in placed.chunk_by(adjoin) {
            let all = &bytes[run[0].0.start..run[run.len() - 1].0.end];
            let written = run[0].1.map(|page| self.file.write_all_at(all, self.offset(page)));
            addresses.extend(run.iter().map(|&(record, page)| {
                let (len, record) = (record.len(), &bytes[record.clone()]);
                let outcome = match page.zip(written.as_ref()) {
                    Some((page, Ok(()))) => Ok(Address { page, len, checksum: checksum(record) }),
                    Some((page, Err(error))) => {
                        self.space().free(page, self.pages(len));
                        Err(io::Error::new(error.kind(), error.to_string()))
                    }
                    None => Err(io::Error::new(ErrorKind::StorageFull, "it has reached vm-pages")),
                };
                self.writes.count(len, &outcome);
                outcome
            }));
        }
        addresses
    }

    /// Reads a record that is leased, or that belongs to a key which the caller keeps from changing.
    pub(super) fn read(&self, address: Address) -> io::Result<Vec<u8>> {
        let mut record = vec![0; address.len];
        let outcome = self.file.read_exact_at(&mut record, self.offset(address.page)).and_then(|()| {
            let is_intact = checksum(&record) == address.checksum;
            if is_intact { Ok(record) } else { Err(io::Error::other("its checksum is wrong")) }
        });
        self.reads.count(address.len, &outcome);
        outcome
    }

    pub(in crate::keyspace) fn free(&self, address: Address) {
        self.space().free(address.page, self.pages(address.len));
    }

    /// Frees `count` records, whose addresses are not even looked at if there are no others.
    pub(in crate::keyspace) fn free_many(&self, count: usize, addresses: impl Iterator<Item = Address>) {
        if !self.space().free_all(count) {
            addresses.take(count).for_each(|address| self.free(address));
        }
    }

    fn pages(&self, len: usize) -> u64 {
        len.div_ceil(self.page_size) as u64
    }

    fn offset(&self, page: u64) -> u64 {
        FIRST_PAGE_AT + page * self.page_size as u64
    }

    fn space(&self) -> MutexGuard<'_, Space> {
        self.space.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for SwapFile {
    fn drop(&mut self) {
        // Another file may have taken its name.
        let identity = |file: io::Result<Metadata>| file.ok().map(|file| (file.dev(), file.ino()));
        if identity(fs::metadata(&self.path))
            .is_some_and(|named| Some(named) == identity(self.file.metadata()))
        {
            _ = fs::remove_file(&self.path);
        }
    }
}

/// Keeps a record's pages from being reused, whatever becomes of its key.
pub(in crate::keyspace) struct Lease {
    pub(super) file: Arc<SwapFile>,
    pub(in crate::keyspace) address: Address,
}

impl Lease {
    pub(in crate::keyspace) fn new(file: &Arc<SwapFile>, address: Address) -> Self {
        file.space().add_reader(address.page);
        Self { file: file.clone(), address }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.file.space().remove_reader(self.address.page, self.file.pages(self.address.len));
    }
}

fn checksum(record: &[u8]) -> u32 {
    crc_fast::checksum(crc_fast::CrcAlgorithm::Crc32Iscsi, record) as u32
}
