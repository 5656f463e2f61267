//! Zeroed arrays for tables and slabs.
//!
//! An array of at least [`HUGE_PAGE`] bytes is mapped straight from the kernel. It is backed by huge pages
//! where the system allows, costs nothing until it is touched, and goes back to the system when dropped.
//! Smaller arrays come from the allocator, so a small dataset never pays for a huge page.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};

use crate::allocator;

pub(super) const HUGE_PAGE: usize = 2 << 20;
/// From this size on, a dropped array goes back to the system at once. The allocator would keep it for a while.
const WORTH_RETURNING: usize = 64 << 10;

/// Plain data.
///
/// # Safety
/// All zero bytes must be a valid value of the type.
pub(super) unsafe trait Zeroable: Copy + Send + Sync {}

// SAFETY: zero is a `u8`.
unsafe impl Zeroable for u8 {}
// SAFETY: a bucket holds only arrays of integers.
unsafe impl Zeroable for super::buckets::Bucket {}

/// An owned array, like `Box<[T]>`, that starts zeroed.
pub(super) struct Region<T: Zeroable> {
    start: NonNull<T>,
    len: usize,
}

// SAFETY: a region is the sole owner of its plain data.
unsafe impl<T: Zeroable> Send for Region<T> {}
// SAFETY: a shared region gives out only shared references.
unsafe impl<T: Zeroable> Sync for Region<T> {}

impl<T: Zeroable> Region<T> {
    pub(super) fn zeroed(len: usize) -> Self {
        let layout = Self::layout(len);
        let start = match layout.size() {
            0 => return Self { start: NonNull::dangling(), len },
            // SAFETY: the size is not zero.
            1..HUGE_PAGE => unsafe { alloc::alloc_zeroed(layout) },
            size => {
                allocator::count_mapped(size);
                map(size.next_multiple_of(HUGE_PAGE))
            }
        };
        Self { start: NonNull::new(start.cast()).unwrap_or_else(|| alloc::handle_alloc_error(layout)), len }
    }

    /// Like [`zeroed`](Self::zeroed), but each of its huge pages has been touched.
    pub(super) fn resident(len: usize) -> Self {
        let mut region = Self::zeroed(len);
        for element in region.iter_mut().step_by(HUGE_PAGE / size_of::<T>()) {
            // SAFETY: the reference is valid for writing, and zero bytes are a valid `T`. A plain store could be
            // dropped, and reading first would map the shared zero page.
            unsafe { ptr::write_volatile(element, std::mem::zeroed()) }
        }
        region
    }

    fn layout(len: usize) -> Layout {
        Layout::array::<T>(len).expect("a region fits the address space")
    }
}

/// Maps `size` bytes, a multiple of a huge page, on a huge-page boundary. Returns null on failure.
fn map(size: usize) -> *mut u8 {
    let (access, flags) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
    // SAFETY: the kernel picks the address, so no memory in use is affected. The two trimmed ends and the
    // advised middle all lie inside that new mapping, on page boundaries.
    unsafe {
        let padded = libc::mmap(ptr::null_mut(), size + HUGE_PAGE, access, flags, -1, 0);
        if padded == libc::MAP_FAILED {
            return ptr::null_mut();
        }
        // The highest boundary keeps successive mappings adjacent, so the kernel merges them into one.
        let after = padded.addr() % HUGE_PAGE;
        let start = padded.byte_add(HUGE_PAGE - after);
        libc::munmap(padded, HUGE_PAGE - after);
        if after > 0 {
            libc::munmap(start.byte_add(size), after);
        }
        #[cfg(target_os = "linux")]
        libc::madvise(start, size, libc::MADV_HUGEPAGE);
        start.cast()
    }
}

impl<T: Zeroable> Drop for Region<T> {
    fn drop(&mut self) {
        let (start, layout) = (self.start.as_ptr(), Self::layout(self.len));
        match layout.size() {
            0 => {}
            // SAFETY: `zeroed` allocated this address with this layout, and its contents are never read again. The
            // advice covers only whole pages inside it.
            size @ 1..HUGE_PAGE => unsafe {
                if size >= WORTH_RETURNING {
                    let page = libc::sysconf(libc::_SC_PAGESIZE) as usize;
                    let skipped = start.addr().next_multiple_of(page) - start.addr();
                    let whole_pages = size.saturating_sub(skipped) / page * page;
                    libc::madvise(start.wrapping_byte_add(skipped).cast(), whole_pages, libc::MADV_DONTNEED);
                }
                alloc::dealloc(start.cast(), layout);
            },
            size => {
                allocator::count_unmapped(size);
                // SAFETY: `zeroed` mapped this range, and nothing borrows it any more.
                unsafe { libc::munmap(start.cast(), size.next_multiple_of(HUGE_PAGE)) };
            }
        }
    }
}

impl<T: Zeroable> Deref for Region<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: the region owns `len` aligned elements, valid since they were zeroed.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl<T: Zeroable> DerefMut for Region<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`, and the borrow of `self` is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.len) }
    }
}

impl<T: Zeroable> Default for Region<T> {
    fn default() -> Self {
        Self::zeroed(0)
    }
}

impl<T: Zeroable> Clone for Region<T> {
    fn clone(&self) -> Self {
        let mut copy = Self::zeroed(self.len);
        copy.copy_from_slice(self);
        copy
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn regions_of_every_kind_start_zeroed_and_keep_writes() {
        for len in [0, 1, HUGE_PAGE - 1, HUGE_PAGE, HUGE_PAGE + 1] {
            let mut region = Region::<u8>::zeroed(len);
            assert_eq!(*region, vec![0; len]);
            region.fill(7);
            assert_eq!(*region.clone(), vec![7; len]);
        }
    }

    #[test]
    fn dropping_a_region_leaves_its_neighbours_whole() {
        let mut regions =
            Vec::from_iter((0..16).map(|more| Region::<u8>::zeroed(WORTH_RETURNING + 100 * more)));
        regions.iter_mut().for_each(|region| region.fill(7));
        regions.retain(|region| region.len() % 200 == WORTH_RETURNING % 200);
        assert!(regions.len() == 8 && regions.iter().all(|region| region.iter().all(|&byte| byte == 7)));
    }

    #[test]
    fn a_large_region_starts_on_a_huge_page() {
        assert_eq!(Region::<u8>::zeroed(HUGE_PAGE).as_ptr().addr() % HUGE_PAGE, 0);
    }
}
