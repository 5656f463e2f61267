//! Many bytes, in pages of their own.
//!
//! An allocator grows a block by copying it, which for hundreds of megabytes stalls everyone. A mapping grows by having
//! the kernel move its pages, and the zeros that it is padded with cost nothing until they are written to.
#![allow(unsafe_code)]

use std::io;
use std::ops::{Deref, DerefMut};

use memmap2::MmapMut;

use super::region::HUGE_PAGE;
use crate::allocator;

/// Like a `Vec<u8>`.
pub(crate) struct Mapping {
    pages: MmapMut,
    len: usize,
    /// The greatest length that it has had. Every byte from here on is zero.
    longest: usize,
}

impl Mapping {
    pub(crate) fn zeroed(len: usize) -> io::Result<Self> {
        let pages = MmapMut::map_anon(len)?;
        allocator::count_mapped(len);
        Ok(Self { pages, len, longest: len })
    }

    /// The bytes that may be resident.
    pub(crate) fn size(&self) -> usize {
        self.longest
    }

    /// Cuts it, or pads it with zeros. After an error it is as it was.
    pub(crate) fn resize(&mut self, len: usize) -> io::Result<()> {
        if len > self.pages.len() {
            // The kernel aligns a multiple of a huge page, and can then move it a page table at a time.
            self.remap((len + len / 4).next_multiple_of(HUGE_PAGE))?;
        }
        if len > self.len {
            self.pages[self.len..len.min(self.longest)].fill(0);
        }
        allocator::count_mapped(len.saturating_sub(self.longest));
        (self.len, self.longest) = (len, self.longest.max(len));
        Ok(())
    }

    #[cfg(target_os = "linux")]
    fn remap(&mut self, capacity: usize) -> io::Result<()> {
        // SAFETY: the danger is a mapping that outgrows its file, and this one has no file.
        unsafe { self.pages.remap(capacity, memmap2::RemapOptions::new().may_move(true)) }
    }

    #[cfg(not(target_os = "linux"))]
    fn remap(&mut self, _: usize) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        allocator::count_unmapped(self.longest);
    }
}

impl Deref for Mapping {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.pages[..self.len]
    }
}

impl DerefMut for Mapping {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.pages[..self.len]
    }
}
