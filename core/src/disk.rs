//! The file system, behind a trait so that tests can fail any step and lose whatever was not synced.

use std::fs;
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

/// What a server needs of a file system. No change is durable until its file, or its folder, is synced.
pub trait Disk: Send + Sync {
    /// Opens a file that exists, for reading.
    fn open(&self, path: &Path) -> io::Result<Arc<dyn File>>;
    /// Opens a file that exists, for appending.
    fn open_to_append(&self, path: &Path) -> io::Result<Arc<dyn File>>;
    /// Creates an empty file, in place of any of that name, for appending.
    fn create(&self, path: &Path) -> io::Result<Arc<dyn File>>;
    /// Renames a file, in place of any of the new name.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    /// Removes a file.
    fn remove(&self, path: &Path) -> io::Result<()>;
    /// Creates a folder, unless it exists.
    fn create_folder(&self, path: &Path) -> io::Result<()>;
    /// Makes the names in a folder durable.
    fn sync_folder(&self, path: &Path) -> io::Result<()>;
    /// The names in a folder.
    fn list(&self, folder: &Path) -> io::Result<Vec<String>>;
    /// Takes a lock that lasts until the result is dropped. `WouldBlock` means that someone else has it. Where locks
    /// don't work it succeeds without one, since that is no reason not to save.
    fn lock(&self, path: &Path) -> io::Result<Box<dyn Send>>;
}

/// An open file.
pub trait File: Send + Sync {
    /// Its length.
    fn size(&self) -> io::Result<u64>;
    /// Reads some bytes from `offset`; none at its end.
    fn read_at(&self, room: &mut [u8], offset: u64) -> io::Result<usize>;
    /// Adds some of `bytes` to its end.
    fn append(&self, bytes: &[u8]) -> io::Result<usize>;
    /// Makes its contents durable.
    fn sync(&self) -> io::Result<()>;
    /// Cuts it to `size` bytes.
    fn truncate(&self, size: u64) -> io::Result<()>;
    /// Fails if its descriptor is one that saving needs, so that it may not stay open for a client.
    fn check_descriptor(&self) -> io::Result<()> {
        Ok(())
    }
}

/// The machine's file system.
pub struct SystemDisk;

impl Disk for SystemDisk {
    fn open(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        Ok(Arc::new(fs::File::open(path)?))
    }

    fn open_to_append(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        Ok(Arc::new(fs::File::options().append(true).open(path)?))
    }

    fn create(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        let file = match fs::File::create(path) {
            // Another user's server has left it, and the folder's owner may remove it.
            Err(error) if error.kind() == ErrorKind::PermissionDenied && fs::remove_file(path).is_ok() => {
                fs::File::create(path)
            }
            outcome => outcome,
        };
        Ok(Arc::new(file?))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn create_folder(&self, path: &Path) -> io::Result<()> {
        fs::create_dir_all(path)
    }

    fn sync_folder(&self, path: &Path) -> io::Result<()> {
        sync_folder(path)
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    fn lock(&self, path: &Path) -> io::Result<Box<dyn Send>> {
        let opened = match fs::File::options().append(true).create(true).open(path) {
            // Another user's file can be locked through a descriptor that only reads.
            Err(_) if path.is_file() => fs::File::open(path),
            created => Ok(created?),
        };
        match opened.and_then(|file| Ok(file.try_lock().map(|()| file)?)) {
            Ok(file) => Ok(Box::new(file)),
            Err(error) if error.kind() == ErrorKind::WouldBlock || is_out_of_descriptors(&error) => {
                Err(error)
            }
            Err(error) => {
                tracing::warn!(
                    "Can't lock {path:?}: {error}. Nothing keeps a second server from these files."
                );
                Ok(Box::new(()))
            }
        }
    }
}

impl File for fs::File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read_at(&self, room: &mut [u8], offset: u64) -> io::Result<usize> {
        FileExt::read_at(self, room, offset)
    }

    fn append(mut self: &Self, bytes: &[u8]) -> io::Result<usize> {
        self.write(bytes)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.set_len(size)
    }

    fn check_descriptor(&self) -> io::Result<()> {
        crate::transport::check_descriptor(self)
    }
}

/// A file as a stream: read from `offset` on, or appended to.
pub(crate) struct Stream {
    file: Arc<dyn File>,
    offset: u64,
}

impl Stream {
    pub(crate) fn new(file: Arc<dyn File>, offset: u64) -> Self {
        Self { file, offset }
    }
}

impl Read for Stream {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        self.file.read_at(room, self.offset).inspect(|&count| self.offset += count as u64)
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.append(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Makes the names in a folder durable. A file system that has no such operation needs none.
pub fn sync_folder(folder: &Path) -> io::Result<()> {
    match fs::File::open(folder)?.sync_all() {
        Err(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::EBADF)) => Ok(()),
        outcome => outcome,
    }
}

/// Creates a file with these contents, and syncs it.
pub fn write_synced(disk: &dyn Disk, path: &Path, contents: impl Read) -> io::Result<()> {
    write(disk, path, contents)?.sync()
}

/// The same without the sync.
pub fn write(disk: &dyn Disk, path: &Path, mut contents: impl Read) -> io::Result<Arc<dyn File>> {
    let file = disk.create(path)?;
    io::copy(&mut contents, &mut Stream::new(file.clone(), 0))?;
    Ok(file)
}

/// Gives a synced file its final name, durably.
pub fn publish(disk: &dyn Disk, temporary: &Path, path: &Path) -> io::Result<()> {
    disk.rename(temporary, path)?;
    disk.sync_folder(path.parent().unwrap_or(path))
}

/// All that a file holds, if there is such a file.
pub fn read_whole(disk: &dyn Disk, path: &Path) -> io::Result<Option<Vec<u8>>> {
    let Some(file) = if_present(disk.open(path))? else { return Ok(None) };
    let mut contents = Vec::new();
    Stream::new(file, 0).read_to_end(&mut contents)?;
    Ok(Some(contents))
}

/// Turns "no such file" into `None`.
pub(crate) fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    result.map(Some).or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(None) } else { Err(error) })
}

/// Whether the disk, a quota or the limit on a file's size has no more room.
pub(crate) fn is_out_of_space(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge)
}

fn is_out_of_descriptors(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE))
}
