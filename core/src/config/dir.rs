//! The data folder.
//!
//! Redis makes it the process's working folder, and so follows it when it is renamed. Several of our servers may share
//! a process, so each holds its own open instead.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::syntax::{FilePath, Syntax};

/// A folder: at first only a name, and once it has been [opened](Self::open), that very folder under whatever name.
#[derive(Clone)]
pub struct Dir {
    name: PathBuf,
    handle: Option<Arc<File>>,
}

impl From<PathBuf> for Dir {
    fn from(name: PathBuf) -> Self {
        Self { name, handle: None }
    }
}

impl Dir {
    /// The same folder, with an absolute path.
    pub fn open(&self) -> io::Result<Self> {
        let name = self.join(".").canonicalize()?;
        name.read_dir()?;
        Ok(Self { handle: Some(File::open(&name)?.into()), name })
    }

    pub(crate) fn is_open(&self) -> bool {
        self.handle.is_some()
    }

    /// Where it is now. One that has been removed keeps its name, and so may be made anew.
    pub fn path(&self) -> PathBuf {
        self.new_name().unwrap_or_else(|| self.name.clone())
    }

    /// The path of a file in it, unless `name` is absolute.
    pub fn join(&self, name: impl AsRef<Path>) -> PathBuf {
        self.path().join(name)
    }

    /// What tells it from every other folder.
    pub(crate) fn identity(&self) -> Option<(u64, u64)> {
        fs::metadata(self.path()).ok().map(identity)
    }

    fn new_name(&self) -> Option<PathBuf> {
        let handle = self.handle.as_ref()?;
        let held = identity(handle.metadata().ok()?);
        let leads_there = |path: &PathBuf| fs::metadata(path).is_ok_and(|found| identity(found) == held);
        if leads_there(&self.name) {
            return None;
        }
        fs::read_link(format!("/proc/self/fd/{}", handle.as_raw_fd())).ok().filter(leads_there)
    }
}

fn identity(metadata: Metadata) -> (u64, u64) {
    (metadata.dev(), metadata.ino())
}

/// The syntax of a [`Dir`]. As with `cd`, a relative name starts in the one before.
pub struct Folder;

impl Syntax for Folder {
    type Value = Dir;

    fn parse(&self, text: &[u8]) -> Result<Dir, String> {
        FilePath.parse(text).map(Dir::from)
    }

    fn amend(&self, current: &Dir, text: &[u8]) -> Result<Dir, String> {
        let name = FilePath.parse(text)?;
        Ok(if current.name.as_os_str() == "." { name } else { current.join(name) }.into())
    }

    fn format(&self, dir: &Dir) -> Vec<u8> {
        FilePath.format(&dir.path())
    }
}
