//! What the keyspace needs from every collection type.

use super::Features;
use crate::time::Millis;

/// A small collection as plain bytes, the form in which it is stored inside its key's entry.
#[derive(Clone, Copy)]
pub struct Flat<'a> {
    /// Whatever the type needs to read `bytes` again without a scan, such as its encoding and length.
    pub header: u16,
    /// The elements.
    pub bytes: &'a [u8],
}

impl<'a> Flat<'a> {
    /// Collections of more bytes than this live on the heap, where a change does not copy them.
    pub const MAX_BYTES: usize = 1024;

    #[inline]
    pub(super) fn if_small(header: u16, bytes: &'a [u8]) -> Option<Self> {
        (bytes.len() <= Self::MAX_BYTES).then_some(Self { header, bytes })
    }
}

/// How far a pipeline's look-ahead has got with a member. Each stage relies on the loads of the one before.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// Load the member's bucket.
    Bucket,
    /// Load the member itself.
    Member,
}

/// A list, hash, set, sorted set or stream. Its default is empty, and allocates nothing.
pub trait Collection: Clone + Default + Send {
    /// The number of elements.
    fn len(&self) -> usize;

    /// Whether there are no elements.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether no key can hold it, so that a key which comes to this is removed.
    #[inline]
    fn is_void(&self) -> bool {
        self.is_empty()
    }

    /// The name that `OBJECT ENCODING` gives.
    fn encoding(&self) -> &'static str;

    /// Whether it is a pack that goes by the name of a table, for having held a long element.
    fn is_stretched(&self) -> bool {
        false
    }

    /// The newer features that it has in use. Each write asks, so it must be quick.
    #[inline]
    fn features(&self) -> Features {
        Features::empty()
    }

    /// The first deadline of its members.
    #[inline]
    fn earliest_deadline(&self) -> Option<Millis> {
        None
    }

    /// The bytes allocated for the value, known without walking it.
    fn heap_size(&self) -> usize;

    /// Takes one short step to give back room that changes have left, and says whether there was one to take. No client
    /// can tell. It must not be being saved in parts.
    fn compact(&mut self) -> bool;

    /// The value as plain bytes, if it is in a small encoding of at most [`Flat::MAX_BYTES`].
    fn flat(&self) -> Option<Flat<'_>>;

    /// Rebuilds a value from its flat form, inside `buffer`, which is empty but has capacity.
    fn from_flat(flat: Flat<'_>, buffer: Vec<u8>) -> Self;

    /// Gives up the allocation of a small encoding, for the next [`from_flat`](Self::from_flat).
    fn into_buffer(self) -> Vec<u8>;

    /// Starts loading what a command is about to read, given the hash of the member that it names.
    fn prefetch(&self, hash: u64, stage: Stage);
}
