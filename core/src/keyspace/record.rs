//! A value on its way to or from the swap file, or a compressor.
//!
//! ```text
//! record    [ body | form ]
//! ```
//!
//! The body is an entry's payload as it was, a long string, or a value as [`codec::exact`](crate::codec::exact)
//! writes it. With the form last, a long string keeps the buffer that it was read into.

use std::io;
use std::sync::Arc;

use super::compression::{self, Codec, Header};
use super::database::Object;
use super::reclaim::WORTH_HANDING_OVER;
use super::{Key, Keyspace};
use crate::codec::exact;
use crate::keyspace::entry::{self, Payload, Place};
use crate::object::{Kind, Limits, Value};
use crate::protocol::Result;
use crate::structure::Handle;

const INLINE: u8 = 0;
const EDITED: u8 = 1;
const STRING: u8 = 2;
const ENCODED: u8 = 3;

pub(super) enum Content {
    /// An entry's payload.
    Small(Place, Vec<u8>),
    Heap(Arc<Value>),
    /// The payload of a compressed entry, and what reads that.
    Compressed(Vec<u8>, Arc<dyn Codec>),
}

impl Content {
    /// The bytes that it takes in memory.
    pub(super) fn size(&self) -> usize {
        match self {
            Self::Small(_, payload) => payload.len(),
            Self::Heap(value) => value.heap_size(),
            Self::Compressed(payload, _) => Header::of(payload).record_len,
        }
    }

    /// Appends the record. It fails only if a plugin fails to save its value.
    pub(super) fn write(&self, out: &mut Vec<u8>) -> io::Result<()> {
        let (body, form) = match self {
            Self::Compressed(payload, codec) => return compression::unpack(payload, &**codec, out),
            Self::Small(Place::Edited, payload) => (&payload[..], EDITED),
            Self::Small(_, payload) => (&payload[..], INLINE),
            Self::Heap(value) => match &**value {
                Value::String(bytes) => (&bytes[..], STRING),
                value => exact::encode(value.as_ref(), out).map(|()| (&[][..], ENCODED))?,
            },
        };
        out.reserve(body.len() + 1);
        out.extend_from_slice(body);
        out.push(form);
        Ok(())
    }

    /// The reverse of [`write`](Self::write). It never gives a compressed value.
    pub(super) fn read(mut body: Vec<u8>, limits: &Limits) -> io::Result<Self> {
        Ok(match body.pop() {
            Some(INLINE) => Self::Small(Place::Inline, body),
            Some(EDITED) => Self::Small(Place::Edited, body),
            Some(STRING) => Self::Heap(Arc::new(Value::String(body.into()))),
            _ => Self::Heap(Arc::new(exact::decode(&body, limits)?)),
        })
    }

    pub(super) fn into_value(self, kind: Kind) -> Value {
        match self {
            Self::Small(_, payload) if kind == Kind::String => Value::String(payload.into()),
            Self::Small(_, payload) => Value::from_flat(kind, entry::flat(&payload), Vec::new()),
            Self::Heap(value) => Arc::unwrap_or_clone(value),
            Self::Compressed(..) => unreachable!("a record is plain"),
        }
    }
}

impl Keyspace {
    /// A copy or a share of the value of an entry that is not swapped, for another thread.
    pub(super) fn content_at(&mut self, handle: Handle) -> Content {
        let entry = self.db().entry(handle);
        if let Some(number) = entry.object() {
            Content::Heap(self.db_mut().objects.get_mut(number).share())
        } else if let Some(header) = entry.header() {
            Content::Compressed(entry.payload().to_vec(), self.compression().codecs.of(header).clone())
        } else {
            Content::Small(entry.place(), entry.payload().to_vec())
        }
    }

    /// A shared heap value is cloned before it changes, so one that is still shared is as it was.
    pub(super) fn still_holds(&self, handle: Handle, content: &Content) -> bool {
        let entry = self.db().entry(handle);
        match (content, entry.object().map(|number| self.db().objects.get(number))) {
            (Content::Small(place, payload), None) => entry.place() == *place && entry.payload() == payload,
            (Content::Compressed(payload, _), None) => entry.is_compressed() && entry.payload() == payload,
            (Content::Heap(value), Some(Object::Shared(stored))) => Arc::ptr_eq(value, stored),
            _ => false,
        }
    }

    /// Puts a value in the place of its swapped or compressed form. To clients, snapshots and replicas, that is no change.
    pub(super) fn install(&mut self, key: Key<'_>, handle: Handle, content: Content) {
        // The entry may move behind a snapshot's scan.
        self.preserve(handle);
        let (kind, deadline) = (self.db().entry(handle).kind(), self.db().entry(handle).deadline());
        match content {
            Content::Small(place, bytes) => {
                self.put(key, Some(handle), Payload::new(kind, place, &bytes), deadline);
                self.recycle(bytes);
            }
            content => self.put_object(key, Some(handle), content.into_value(kind), deadline),
        }
    }

    /// Has an entry's value in memory, and plain. That may move the entry, but no other.
    #[inline(always)]
    pub(super) fn resident(&mut self, handle: Handle) -> Result<Handle> {
        if !self.is_away(handle) {
            Ok(handle)
        } else if self.db().entry(handle).is_compressed() {
            Ok(self.expand(handle))
        } else {
            self.bring_in(handle)
        }
    }

    #[inline(always)]
    pub(super) fn is_away(&self, handle: Handle) -> bool {
        let db = self.db();
        (db.swapped | db.compressed.keys) > 0 && db.entry(handle).is_away()
    }

    /// Drops what may be the last reference to a large value.
    pub(super) fn dispose(&mut self, content: Content) {
        if let Content::Heap(value) = content
            && Arc::strong_count(&value) == 1
            && value.heap_size() >= WORTH_HANDING_OVER
        {
            self.reclaimer.free(value, 1);
        }
    }
}
