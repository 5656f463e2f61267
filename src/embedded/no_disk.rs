//! The disk of a server that was given no `dir`. It is empty, and takes nothing.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

use tenon_core::disk::{Disk, File};

pub(super) struct NoDisk;

impl Disk for NoDisk {
    fn open(&self, _: &Path) -> io::Result<Arc<dyn File>> {
        Err(ErrorKind::NotFound.into())
    }

    fn open_to_append(&self, _: &Path) -> io::Result<Arc<dyn File>> {
        refuse()
    }

    fn create(&self, _: &Path) -> io::Result<Arc<dyn File>> {
        refuse()
    }

    fn rename(&self, _: &Path, _: &Path) -> io::Result<()> {
        refuse()
    }

    fn remove(&self, _: &Path) -> io::Result<()> {
        Err(ErrorKind::NotFound.into())
    }

    fn create_folder(&self, _: &Path) -> io::Result<()> {
        refuse()
    }

    fn sync_folder(&self, _: &Path) -> io::Result<()> {
        refuse()
    }

    fn list(&self, _: &Path) -> io::Result<Vec<String>> {
        Ok(Vec::new())
    }

    fn lock(&self, _: &Path) -> io::Result<Box<dyn Send>> {
        refuse()
    }
}

fn refuse<T>() -> io::Result<T> {
    Err(io::Error::new(
        ErrorKind::ReadOnlyFilesystem,
        "an embedded server has no files unless it is started with a dir",
    ))
}
