//! Emptied output buffers, kept for the next reply so that an idle client need hold none.

/// The most that is kept in all.
const MAX_SIZE: usize = 8 << 20;
const MAX_BUFFER: usize = 2 << 20;
/// A larger buffer serves a burst of large replies, and is not kept beyond it.
const MAX_LASTING: usize = 512 * 1024;
const FIRST_BUFFER: usize = 1024;

#[derive(Default)]
pub(super) struct Spares {
    buffers: Vec<Vec<u8>>,
    size: usize,
}

impl Spares {
    /// The bytes allocated.
    pub(super) fn size(&self) -> usize {
        self.size
    }

    /// A kept buffer, or else a new one.
    #[inline]
    pub(super) fn take(&mut self) -> Vec<u8> {
        let Some(buffer) = self.buffers.pop() else { return Vec::with_capacity(FIRST_BUFFER) };
        self.size -= buffer.capacity();
        buffer
    }

    pub(super) fn free_large(&mut self) {
        self.buffers.retain(|buffer| buffer.capacity() <= MAX_LASTING);
        self.size = self.buffers.iter().map(Vec::capacity).sum();
    }

    /// Keeps a buffer, or frees it if there is no room.
    #[inline]
    pub(super) fn keep(&mut self, buffer: Vec<u8>) {
        if (1..=MAX_BUFFER.min(MAX_SIZE - self.size)).contains(&buffer.capacity()) {
            self.size += buffer.capacity();
            self.buffers.push(buffer);
        }
    }
}
