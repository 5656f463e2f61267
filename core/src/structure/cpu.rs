//! The few processor instructions that the standard library offers only as intrinsics.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64 as x86;

const CACHE_LINE: usize = 64;

/// Starts loading the cache line that holds `value`.
#[inline(always)]
pub(crate) fn prefetch<T>(value: &T) {
    prefetch_at(std::ptr::from_ref(value).cast());
}

#[inline(always)]
fn prefetch_at(address: *const u8) {
    // SAFETY: a prefetch has no effect that a program can observe, and every x86-64 has SSE.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        x86::_mm_prefetch::<{ x86::_MM_HINT_T0 }>(address.cast());
    }
    // SAFETY: a prefetch has no effect that a program can observe.
    #[cfg(target_arch = "aarch64")]
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}

/// Starts loading all of `value`.
#[inline(always)]
pub(crate) fn prefetch_whole<T>(value: &T) {
    let start = std::ptr::from_ref(value).cast::<u8>();
    for line in 0..size_of::<T>().div_ceil(CACHE_LINE) {
        prefetch_at(start.wrapping_add(line * CACHE_LINE));
    }
    prefetch_at(start.wrapping_add(size_of::<T>() - 1));
}

/// Starts loading the head of `bytes`. The processor's own prefetcher takes over on longer runs.
#[inline(always)]
pub(crate) fn prefetch_bytes(bytes: &[u8]) {
    let head = &bytes[..bytes.len().min(8 * CACHE_LINE)];
    head.first().map(prefetch);
    head.last().map(prefetch);
    if head.len() > CACHE_LINE {
        head.iter().step_by(CACHE_LINE).skip(1).for_each(prefetch);
    }
}

/// A mask whose bit `i` is set where `bytes[i] == needle`.
#[inline(always)]
pub(crate) fn match_bytes(bytes: &[u8; 16], needle: u8) -> u32 {
    // SAFETY: the load reads exactly the 16 borrowed bytes, needs no alignment, and every x86-64 has SSE2.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        let bytes = x86::_mm_loadu_si128(bytes.as_ptr().cast());
        x86::_mm_movemask_epi8(x86::_mm_cmpeq_epi8(bytes, x86::_mm_set1_epi8(needle as i8))) as u32
    }
    #[cfg(not(target_arch = "x86_64"))]
    bytes.iter().enumerate().fold(0, |mask, (i, &byte)| mask | u32::from(byte == needle) << i)
}

/// The processor's time-stamp counter, which exists only where it ticks at a constant rate.
#[derive(Clone, Copy)]
pub(crate) struct CycleCounter(());

impl CycleCounter {
    pub(crate) fn detect() -> Option<Self> {
        #[cfg(target_arch = "x86_64")]
        {
            const POWER_LEAF: u32 = 0x8000_0007;
            const INVARIANT_TSC: u32 = 1 << 8;
            let has_leaf = x86::__cpuid(0x8000_0000).eax >= POWER_LEAF;
            (has_leaf && x86::__cpuid(POWER_LEAF).edx & INVARIANT_TSC != 0).then_some(Self(()))
        }
        #[cfg(not(target_arch = "x86_64"))]
        None
    }

    #[inline(always)]
    pub(crate) fn read(self) -> u64 {
        // SAFETY: `detect` saw that the instruction exists, and it touches no memory.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            x86::_rdtsc()
        }
        #[cfg(not(target_arch = "x86_64"))]
        unreachable!("no counter is detected on this architecture")
    }
}
