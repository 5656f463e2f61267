//! Opening a plugin's file.
//!
//! The system's loader hands back what it has already loaded from a path, and maps the file, so that overwriting it
//! would crash the server. It is therefore given a private copy in memory. That copy is checked first, since loading
//! runs a library's code, and a truncated one faults.

use std::fs::{self, File};
use std::io::Write;
use std::os::fd::AsRawFd;
use std::path::Path;

use elf::ElfBytes;
use elf::abi::STT_FUNC;
use elf::endian::AnyEndian;
use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};
use nix::sys::memfd::{MFdFlags, memfd_create};
use tenon_core::transport::check_descriptor;
use tenon_plugin_abi as abi;

use super::declaration;
use crate::Plugin;

const NOT_A_LIBRARY: &str = "it is not a plugin: it is no shared library, or only part of one";
/// Stops a data file, given by mistake, from filling memory.
const MAX_SIZE: u64 = 1 << 30;

pub(crate) fn load(path: &Path) -> Result<Plugin, String> {
    let metadata = fs::metadata(path).map_err(|error| error.to_string())?;
    if !metadata.is_file() || metadata.len() > MAX_SIZE {
        return Err(NOT_A_LIBRARY.into());
    }
    let bytes = fs::read(path).map_err(|error| error.to_string())?;
    let entry = entry_name(&exports(&bytes).ok_or(NOT_A_LIBRARY)?)?;
    let copy = copy_in_memory(&bytes).map_err(|error| format!("it can't be copied: {error}"))?;

    // SAFETY: a plugin is trusted. Binding every symbol now makes a missing one an error, and not a crash later.
    let open = |path: &Path| unsafe { Library::open(Some(path), RTLD_NOW | RTLD_LOCAL) }.map_err(explain);
    let open_copy = || open(format!("/proc/self/fd/{}", copy.as_raw_fd()).as_ref());
    // Libraries that it seeks relative to itself, by `$ORIGIN`, are found only for the original. Once that has brought
    // them in, the copy finds them by name.
    let library =
        open_copy().or_else(|_| open(&Path::new(".").join(path)).and_then(|_original| open_copy()))?;
    // SAFETY: the ABI gives the entry this type.
    let entry = unsafe { library.get::<unsafe extern "C" fn() -> *const abi::Plugin>(entry.as_bytes()) };
    let entry = entry.map(|entry| *entry).map_err(explain);
    // Values, threads and destructors may use its code at any time. And while the copy stays open, no other gets its
    // path.
    std::mem::forget((library, copy));
    // SAFETY: the ABI has the entry return null or a declaration that lives for ever.
    unsafe { declaration::read(entry?()) }
}

/// The functions that a whole shared library defines.
fn exports(bytes: &[u8]) -> Option<Vec<&str>> {
    let file = ElfBytes::<AnyEndian>::minimal_parse(bytes).ok()?;
    let is_whole = file.segments()?.iter().all(|segment| file.segment_data(&segment).is_ok());
    let (symbols, names) = file.dynamic_symbol_table().ok()?.filter(|_| is_whole)?;
    let defined = symbols.iter().filter(|symbol| !symbol.is_undefined() && symbol.st_symtype() == STT_FUNC);
    Some(defined.filter_map(|symbol| names.get(symbol.st_name as usize).ok()).collect())
}

fn entry_name(exports: &[&str]) -> Result<String, String> {
    match exports.iter().copied().filter(|name| name.starts_with(abi::ENTRY_PREFIX)).collect::<Vec<_>>()[..] {
        [entry] => Ok(entry.into()),
        [] if exports.iter().any(|&name| matches!(name, "RedisModule_OnLoad" | "ValkeyModule_OnLoad")) => {
            Err("it is a Redis module, and Tenon loads only its own plugins".into())
        }
        [] => Err(format!("it is not a plugin: it exports no function called {}NAME", abi::ENTRY_PREFIX)),
        ref several => Err(format!("it holds more than one plugin: {}", several.join(", "))),
    }
}

fn copy_in_memory(bytes: &[u8]) -> std::io::Result<File> {
    let mut copy = File::from(memfd_create("tenon-plugin", MFdFlags::MFD_CLOEXEC)?);
    check_descriptor(&copy)?;
    copy.write_all(bytes).map(|()| copy)
}

fn explain(error: libloading::Error) -> String {
    let cause = std::error::Error::source(&error).map_or_else(|| error.to_string(), ToString::to_string);
    format!("the system's loader refuses it: {cause}")
}
