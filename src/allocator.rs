//! The program's allocator: jemalloc. From 16 KB on, each of its blocks has whole pages, which go back to the system
//! whatever becomes of its neighbours.
#![allow(unsafe_code)]

use std::ffi::c_char;
use std::ptr;

use tenon_core::allocator::{Allocator, AllocatorRegistration, AllocatorUsage};
use tikv_jemalloc_ctl::{epoch, raw, stats};
use tikv_jemallocator::Jemalloc;

#[global_allocator]
static GLOBAL: Jemalloc = Jemalloc;

#[repr(transparent)]
struct Options(*const c_char);

// SAFETY: it points to a constant.
unsafe impl Sync for Options {}

/// | Option | Why |
/// |---|---|
/// | `thp` | Huge pages for the whole heap would keep what is freed resident. Tables and slabs ask for their own. |
/// | `narenas` | One thread does nearly all the allocating, however many cores there are. |
/// | `oversize_threshold` | A huge block would otherwise be given back by the thread that frees it, while clients wait. |
/// | `cache_oblivious` | It adds a page to each large block. |
/// | `calloc_madvise_threshold` | The part of a slab's page that has not been used yet then takes no memory. |
// SAFETY: jemalloc reads a symbol of this name as a pointer to a C string.
#[unsafe(export_name = "malloc_conf")]
static OPTIONS: Options = Options(
    c"thp:never,narenas:4,oversize_threshold:0,cache_oblivious:false,calloc_madvise_threshold:65536".as_ptr(),
);

struct Controls;

inventory::submit!(AllocatorRegistration(&Controls));

impl Allocator for Controls {
    fn name(&self) -> &'static str {
        "jemalloc"
    }

    fn usage(&self) -> Option<AllocatorUsage> {
        epoch::advance().ok()?;
        Some(AllocatorUsage {
            allocated: stats::allocated::read().ok()?,
            active: stats::active::read().ok()?,
            resident: stats::resident::read().ok()?,
            metadata: stats::metadata::read().ok()?,
        })
    }

    fn purge(&self) {
        let all_arenas = c"arena.4096.purge";
        // SAFETY: the name is a C string, and this control neither takes nor gives a value.
        unsafe {
            tikv_jemalloc_sys::mallctl(
                all_arenas.as_ptr(),
                ptr::null_mut(),
                ptr::null_mut(),
                ptr::null_mut(),
                0,
            )
        };
    }

    fn set_caching(&self, caching: bool) {
        // SAFETY: this control takes a `bool`.
        _ = unsafe { raw::write(b"thread.tcache.enabled\0", caching) };
    }
}
