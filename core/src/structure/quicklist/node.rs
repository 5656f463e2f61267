//! One node of a quicklist: a listpack, or its entries compressed.

use std::borrow::Cow;
use std::mem;
use std::sync::Arc;

use crate::structure::listpack::{Elements, Listpack};
use crate::structure::lzf;
use crate::structure::saving::WORTH_SHARING;
use crate::text::Element;

/// Smaller nodes are not worth compressing.
const MIN_SIZE: usize = 48;
/// The bytes that compression must save.
const MIN_SAVING: usize = 8;

#[derive(Clone)]
pub(crate) enum Node {
    /// `incompressible` remembers a failed attempt until the next change.
    Plain { pack: Listpack, incompressible: bool },
    /// `size` and `len` are those of the listpack.
    Compressed { bytes: Arc<[u8]>, size: usize, len: usize },
    /// A large listpack, which another thread may be reading.
    Shared(Arc<Listpack>),
}

impl Node {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Plain { pack, .. } => pack.len(),
            Self::Compressed { len, .. } => *len,
            Self::Shared(pack) => pack.len(),
        }
    }

    /// The size of the listpack, compressed or not.
    #[inline]
    pub(super) fn size(&self) -> usize {
        match self {
            Self::Plain { pack, .. } => pack.size(),
            Self::Compressed { size, .. } => *size,
            Self::Shared(pack) => pack.size(),
        }
    }

    #[inline]
    pub(super) fn heap_size(&self) -> usize {
        match self {
            Self::Plain { pack, .. } => pack.heap_size(),
            Self::Compressed { bytes, .. } => bytes.len(),
            Self::Shared(pack) => pack.heap_size(),
        }
    }

    /// The listpack's entries. A compressed node yields a copy and stays as it is.
    #[inline]
    pub(super) fn entries(&self) -> Cow<'_, [u8]> {
        match self {
            Self::Plain { pack, .. } => Cow::Borrowed(pack.entries()),
            Self::Compressed { bytes, size, .. } => {
                Cow::Owned(lzf::decompress(bytes, size - Listpack::FRAME).expect("we compressed these bytes"))
            }
            Self::Shared(pack) => Cow::Borrowed(pack.entries()),
        }
    }

    /// Shows `visit` the elements, until it fails.
    pub(crate) fn try_for_each<E>(&self, visit: impl FnMut(Element<'_>) -> Result<(), E>) -> Result<(), E> {
        Elements::new(&self.entries(), self.len()).try_for_each(visit)
    }

    /// A clone that is quick to make, however large the node. The node's own size stays the same.
    pub(super) fn share(&mut self) -> Self {
        if let Self::Plain { pack, .. } = self
            && pack.size() >= WORTH_SHARING
        {
            *self = Self::Shared(Arc::new(mem::take(pack)));
        }
        self.clone()
    }

    /// The listpack, ready to be changed.
    #[inline]
    pub(super) fn open(&mut self) -> &mut Listpack {
        if !matches!(self, Self::Plain { .. }) {
            self.make_plain();
        }
        let Self::Plain { pack, incompressible } = self else { unreachable!("it was just made plain") };
        *incompressible = false;
        pack
    }

    #[cold]
    fn make_plain(&mut self) {
        match self {
            Self::Shared(pack) => *self = Arc::unwrap_or_clone(mem::take(pack)).into(),
            _ => self.decompress(),
        }
    }

    #[cold]
    pub(super) fn decompress(&mut self) {
        if let Self::Compressed { len, .. } = *self {
            *self = Listpack::from_entries(self.entries().into_owned(), len).into();
        }
    }

    pub(super) fn compress(&mut self) {
        if let Self::Shared(_) = self {
            self.make_plain();
        }
        let Self::Plain { pack, incompressible: incompressible @ false } = self else { return };
        let (size, len, entries) = (pack.size(), pack.len(), pack.entries());
        match (size >= MIN_SIZE).then(|| lzf::compress(entries, entries.len() - MIN_SAVING)).flatten() {
            // A fresh allocation, because an allocator may keep a block that is shrunk in place.
            Some(bytes) => *self = Self::Compressed { bytes: bytes.as_slice().into(), size, len },
            None => *incompressible = true,
        }
    }

    /// Frees the room that only an end node has a use for.
    pub(super) fn shrink(&mut self) {
        if let Self::Plain { pack, .. } = self {
            pack.shrink();
        }
    }
}

impl From<Listpack> for Node {
    fn from(pack: Listpack) -> Self {
        Self::Plain { pack, incompressible: false }
    }
}
