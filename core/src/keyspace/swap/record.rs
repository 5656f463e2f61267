//! A value on its way to or from the swap file.
//!
//! ```text
//! record    [ body | form ]
//! ```
//!
//! The body is an entry's payload as it was, a long string, or a value as [`codec::exact`](crate::codec::exact)
//! writes it. With the form last, a long string keeps the buffer that it was read into.

use std::io;
use std::sync::Arc;

use super::file::{Address, Lease, SwapFile};
use crate::codec::exact;
use crate::keyspace::entry::{self, Place};
use crate::object::{Kind, Limits, Value};

const INLINE: u8 = 0;
const EDITED: u8 = 1;
const STRING: u8 = 2;
const ENCODED: u8 = 3;

pub(super) enum Content {
    /// An entry's payload.
    Small(Place, Vec<u8>),
    Heap(Arc<Value>),
}

impl Content {
    /// The bytes that it takes in memory.
    pub(super) fn size(&self) -> usize {
        match self {
            Self::Small(_, payload) => payload.len(),
            Self::Heap(value) => value.heap_size(),
        }
    }

    /// Appends the record. It fails only if a plugin fails to save its value.
    pub(super) fn write(&self, out: &mut Vec<u8>) -> io::Result<()> {
        let (body, form) = match self {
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

    pub(super) fn read(file: &SwapFile, address: Address, limits: &Limits) -> io::Result<Self> {
        let mut body = file.read(address)?;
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
        }
    }
}

impl Lease {
    /// Reads the value, for a thread that has no keyspace.
    pub(in crate::keyspace) fn value(&self, kind: Kind, limits: &Limits) -> io::Result<Value> {
        Content::read(&self.file, self.address, limits).map(|content| content.into_value(kind))
    }
}
