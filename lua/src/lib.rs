//! Tenon's changes to Lua 5.1. This crate is internal and has no stable API.
//!
//! Linking it is all that it takes. `build.rs` has the changes, and `docs/scripting.md` compares them with Redis's.

#![allow(unsafe_code)]

use std::ffi::c_uint;
use std::slice;

use mlua as _;

/// The hash of a long string, for Lua's string table.
///
/// # Safety
/// `start` points to `len` bytes.
#[unsafe(no_mangle)]
unsafe extern "C" fn tenon_lua_hash(start: *const u8, len: usize) -> c_uint {
    // SAFETY: as above.
    xxhash_rust::xxh3::xxh3_64(unsafe { slice::from_raw_parts(start, len) }) as c_uint
}
