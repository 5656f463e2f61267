//! The C ABI between Tenon and its plugins. Plugins in Rust use `tenon-plugin`, and those in C `include/tenon.h`,
//! which is generated from this crate. `docs/plugins.md` gives the rules.
//!
//! It only ever grows: a field is added at the end of a struct that starts with its `size`, and zero in that field
//! means what its absence meant. No struct ends in padding, where a new field could hide without changing that size.
//! `tests/released.txt` holds what can no longer change.
//!
//! The promise is the layout, and not this crate's Rust API: a new field breaks code that builds its struct.

#![no_std]

mod host;
mod plugin;

pub use host::*;
pub use plugin::*;

/// Changes only if the ABI has to break, and then every plugin must be rebuilt.
pub const TENON_ABI_VERSION: u32 = 1;

/// A library exports one function whose name starts so. It takes nothing, and returns its [`Plugin`].
pub const ENTRY_PREFIX: &str = "tenon_plugin_";

/// How a function went: `TENON_OK` or one of the constants after it.
pub type Status = u32;
/// It did its job.
pub const TENON_OK: Status = 0;
/// There is no such key.
pub const TENON_MISSING: Status = 1;
/// It failed, and the text of the error has been set.
pub const TENON_ERROR: Status = 2;
/// The plugin has caught a panic of its own, and the text of the error describes it. Only plugins return this.
pub const TENON_PANIC: Status = 3;

/// Borrowed bytes, with no terminator. `data` may be null if `len` is zero.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Bytes {
    /// The first byte.
    pub data: *const u8,
    /// How many there are.
    pub len: usize,
}

impl Bytes {
    /// Lends a slice, which must outlive every use of the result.
    #[inline]
    pub const fn new(bytes: &[u8]) -> Self {
        Self { data: bytes.as_ptr(), len: bytes.len() }
    }

    /// The bytes as a slice.
    ///
    /// # Safety
    /// They must stay valid and unchanged for `'a`.
    #[inline]
    #[allow(unsafe_code)]
    pub unsafe fn get<'a>(self) -> &'a [u8] {
        // SAFETY: the caller's promise.
        unsafe { slice(self.data, self.len) }
    }
}

/// An array as a slice.
///
/// # Safety
/// Unless `len` is zero, `first` must point to that many items, which stay valid and unchanged for `'a`.
#[inline]
#[allow(unsafe_code)]
pub unsafe fn slice<'a, T>(first: *const T, len: usize) -> &'a [T] {
    // SAFETY: the caller's promise.
    if len == 0 { &[] } else { unsafe { core::slice::from_raw_parts(first, len) } }
}

/// Somewhere to write bytes. It is valid until the function that was given it returns.
#[repr(C)]
pub struct Sink {
    /// The size of this struct.
    pub size: usize,
    /// Appends bytes. After `TENON_ERROR` the plugin should give up and return that.
    pub write: unsafe extern "C" fn(sink: *mut Sink, bytes: Bytes) -> Status,
}
