//! The descriptors that are kept for the data files.
//!
//! The system gives out the lowest free number below the process's limit. So if nothing that a client can make the
//! server hold has one of the highest numbers, those stay free, whatever else the process has open.

use std::io;
use std::os::fd::AsRawFd;

use nix::sys::resource::{Resource, getrlimit};

/// Saving, rewriting and loading need about ten at once.
const RESERVED: u64 = 32;

/// Fails if a descriptor that has just been opened is a reserved one. It must then be closed.
pub fn check_descriptor(descriptor: &impl AsRawFd) -> io::Result<()> {
    let limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(u64::MAX, |(soft, _)| soft);
    if descriptor.as_raw_fd() as u64 >= limit.saturating_sub(RESERVED) {
        return Err(io::Error::other(format!(
            "only {limit} files may be open, and the last {RESERVED} are kept for saving"
        )));
    }
    Ok(())
}
