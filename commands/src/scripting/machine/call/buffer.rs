//! Strings under construction. A short one lies on the native stack, a longer one in a userdata.

use std::mem::MaybeUninit;
use std::{fmt, slice};

use mlua::ffi;

use super::Call;
use crate::scripting::libs::MAX_OUTPUT;
use crate::scripting::libs::data::{Output, Scalar};

const INLINE_CAPACITY: usize = 1024;

pub(crate) struct Buffer<'a> {
    call: &'a Call,
    /// The pinned place that keeps the userdata alive.
    anchor: i32,
    bytes: *mut u8,
    len: usize,
    capacity: usize,
}

impl Call {
    /// Pushes the string that `write` writes.
    pub(crate) fn build(&self, write: impl FnOnce(&mut Buffer)) {
        let mut inline = MaybeUninit::<[u8; INLINE_CAPACITY]>::uninit();
        self.push(Scalar::Nil);
        self.with_top(|anchor| {
            let bytes = inline.as_mut_ptr().cast();
            let mut buffer =
                Buffer { call: self, anchor: anchor.index, bytes, len: 0, capacity: INLINE_CAPACITY };
            write(&mut buffer);
            // SAFETY: the first `len` bytes have been written.
            self.push(unsafe { slice::from_raw_parts(buffer.bytes, buffer.len) });
        });
    }
}

impl Buffer<'_> {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Makes room for `extra` more bytes, or raises an error if the string would be too long.
    #[inline]
    pub(crate) fn reserve(&mut self, extra: usize) {
        if extra > self.capacity - self.len {
            self.grow(self.len.saturating_add(extra));
        }
    }

    /// Appends a byte `count` times.
    pub(crate) fn fill(&mut self, byte: u8, count: usize) {
        self.reserve(count);
        // SAFETY: there is room.
        unsafe { self.bytes.add(self.len).write_bytes(byte, count) };
        self.len += count;
    }

    #[cold]
    fn grow(&mut self, needed: usize) {
        if needed > MAX_OUTPUT {
            self.call.raise("resulting string too large");
        }
        let capacity = needed.max(self.capacity * 2).min(MAX_OUTPUT);
        // SAFETY: the new block is larger than the old, which stays anchored until it has been copied. The
        // anchor is lent to no one else.
        unsafe {
            let bytes = ffi::lua_newuserdata(self.call.with_room(), capacity).cast::<u8>();
            bytes.copy_from_nonoverlapping(self.bytes, self.len);
            ffi::lua_replace(self.call.lua, self.anchor);
            (self.bytes, self.capacity) = (bytes, capacity);
        }
    }
}

impl Output for Buffer<'_> {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        self.reserve(bytes.len());
        // SAFETY: there is room, and no slice of the buffer is ever lent out.
        unsafe { self.bytes.add(self.len).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        self.len += bytes.len();
        self.call.spend_bytes(bytes.len());
    }
}

impl fmt::Write for Buffer<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.put(text.as_bytes());
        Ok(())
    }
}
