//! Replacing a file that an administrator keeps, such as the config file. A crash leaves the old file or the new.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use tenon_core::disk::sync_folder;

/// As many symbolic links as Linux follows.
const MAX_LINKS: usize = 40;

/// Gives a file new contents, all at once. It keeps its permissions, and a symbolic link to it is followed.
pub fn replace_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    Original::find(path)?.replace(bytes)
}

/// The regular file that a path leads to, which need not exist.
pub(super) struct Original {
    path: PathBuf,
    metadata: Option<Metadata>,
}

impl Original {
    pub(super) fn find(path: &Path) -> io::Result<Self> {
        let path = follow_links(path);
        match fs::metadata(&path) {
            Ok(metadata) if metadata.is_file() => Ok(Self { path, metadata: Some(metadata) }),
            Ok(_) => Err(io::Error::other("it is not a regular file")),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Self { path, metadata: None }),
            Err(error) => Err(error),
        }
    }

    pub(super) fn exists(&self) -> bool {
        self.metadata.is_some()
    }

    pub(super) fn open(&self) -> io::Result<File> {
        File::open(&self.path)
    }

    /// Until the new file has the old one's permissions, only its owner can read it.
    pub(super) fn replace(self, bytes: &[u8]) -> io::Result<()> {
        let folder = self.path.parent().ok_or(ErrorKind::InvalidInput)?;
        let mut new = tempfile::Builder::new().prefix(".rewrite-").tempfile_in(folder)?;
        new.write_all(bytes)?;
        if let Some(old) = &self.metadata {
            // Only root may give a file away, and only a member may give it to a group.
            _ = fchown(&new, Some(old.uid()), Some(old.gid()))
                .or_else(|_| fchown(&new, None, Some(old.gid())));
            new.as_file().set_permissions(old.permissions())?;
        }
        new.as_file().sync_all()?;
        new.persist(&self.path)?;
        sync_folder(folder)
    }
}

/// What a chain of symbolic links ends in, which need not exist.
fn follow_links(path: &Path) -> PathBuf {
    let next = |link: &PathBuf| Some(link.parent()?.join(fs::read_link(link).ok()?));
    std::iter::successors(Some(path.into()), next).take(MAX_LINKS + 1).last().unwrap_or_default()
}
