//! A value of any type.

use super::{Collection, Features, Flat, Hash, List, Opaque, RawString, Set, SortedSet, Stage, Stream};
use crate::time::Millis;

/// The type of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Kind {
    String = 1,
    List,
    Set,
    SortedSet,
    Hash,
    /// Such a value is always on the heap.
    Stream,
    /// The type of a plugin or of a Redis module. Such a value is always on the heap.
    Opaque = 7,
}

impl Kind {
    /// The name that `TYPE` gives. An opaque value has [its own](Opaque::type_name).
    pub fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::List => "list",
            Self::Set => "set",
            Self::SortedSet => "zset",
            Self::Hash => "hash",
            Self::Stream => "stream",
            Self::Opaque => "module",
        }
    }

    /// The kind as a member of a bit set.
    #[inline]
    pub(crate) fn bit(self) -> u8 {
        1 << self as u8
    }
}

/// One of the types that a [`Value`] can hold.
pub trait Typed: Default + Into<Value> {
    /// Which one.
    const KIND: Kind;

    /// The content of `value`, if it has this type.
    fn of(value: &Value) -> Option<&Self>;

    /// The content of `value`, if it has this type.
    fn of_mut(value: &mut Value) -> Option<&mut Self>;
}

/// Declares [`Value`] and [`ValueRef`], with what they forward to each [`Collection`].
macro_rules! values {
    ($($kind:ident),+) => {
        /// An owned value. It refers to nothing else in the server, so any thread can drop it.
        #[derive(Clone)]
        #[allow(missing_docs)]
        pub enum Value {
            String(RawString),
            Opaque(Opaque),
            $($kind($kind)),+
        }

        /// A borrowed value.
        #[derive(Clone, Copy)]
        #[allow(missing_docs)]
        pub enum ValueRef<'a> {
            String(&'a [u8]),
            Opaque(&'a Opaque),
            $($kind(&'a $kind)),+
        }

        values!(@typed String: RawString $(, $kind: $kind)+);

        impl Value {
            pub(crate) fn from_flat(kind: Kind, flat: Flat<'_>, buffer: Vec<u8>) -> Self {
                match kind {
                    Kind::String | Kind::Opaque => unreachable!("only a collection has a flat form"),
                    $(Kind::$kind => Self::$kind($kind::from_flat(flat, buffer))),+
                }
            }

            pub(crate) fn into_buffer(self) -> Vec<u8> {
                match self {
                    Self::String(string) => string.into_buffer(),
                    Self::Opaque(_) => Vec::new(),
                    $(Self::$kind(value) => value.into_buffer()),+
                }
            }

            pub(crate) fn as_ref(&self) -> ValueRef<'_> {
                match self {
                    Self::String(bytes) => ValueRef::String(bytes),
                    Self::Opaque(value) => ValueRef::Opaque(value),
                    $(Self::$kind(value) => ValueRef::$kind(value)),+
                }
            }

            pub(crate) fn kind(&self) -> Kind {
                self.as_ref().kind()
            }

            pub(crate) fn heap_size(&self) -> usize {
                match self {
                    Self::String(string) => string.heap_size(),
                    Self::Opaque(value) => value.heap_size(),
                    $(Self::$kind(value) => value.heap_size()),+
                }
            }

            pub(crate) fn compact(&mut self) -> bool {
                match self {
                    Self::String(_) | Self::Opaque(_) => false,
                    $(Self::$kind(value) => value.compact()),+
                }
            }

            #[inline]
            pub(crate) fn prefetch(&self, hash: u64, stage: Stage) {
                match self {
                    Self::String(_) | Self::Opaque(_) => {}
                    $(Self::$kind(value) => value.prefetch(hash, stage)),+
                }
            }
        }

        impl ValueRef<'_> {
            #[inline]
            pub(crate) fn kind(self) -> Kind {
                match self {
                    Self::String(_) => Kind::String,
                    Self::Opaque(_) => Kind::Opaque,
                    $(Self::$kind(_) => Kind::$kind),+
                }
            }

            /// The encoding of a collection. A string's depends on where it is kept.
            pub(crate) fn encoding(self) -> Option<&'static str> {
                match self {
                    Self::String(_) | Self::Opaque(_) => None,
                    $(Self::$kind(value) => Some(value.encoding())),+
                }
            }

            /// The newer features that it has in use.
            #[inline]
            pub fn features(self) -> Features {
                match self {
                    Self::String(_) | Self::Opaque(_) => Features::empty(),
                    $(Self::$kind(value) => value.features()),+
                }
            }

            #[inline]
            pub(crate) fn earliest_deadline(self) -> Option<Millis> {
                match self {
                    Self::String(_) | Self::Opaque(_) => None,
                    $(Self::$kind(value) => value.earliest_deadline()),+
                }
            }

            pub(crate) fn is_stretched(self) -> bool {
                match self {
                    Self::String(_) | Self::Opaque(_) => false,
                    $(Self::$kind(value) => value.is_stretched()),+
                }
            }
        }
    };
    (@typed $($kind:ident: $type:ty),+) => {$(
        impl From<$type> for Value {
            #[inline]
            fn from(value: $type) -> Self {
                Self::$kind(value)
            }
        }

        impl Typed for $type {
            const KIND: Kind = Kind::$kind;

            #[inline]
            fn of(value: &Value) -> Option<&Self> {
                if let Value::$kind(value) = value { Some(value) } else { None }
            }

            #[inline]
            fn of_mut(value: &mut Value) -> Option<&mut Self> {
                if let Value::$kind(value) = value { Some(value) } else { None }
            }
        }
    )+};
}

values!(List, Set, SortedSet, Hash, Stream);

impl Default for Value {
    fn default() -> Self {
        Self::String(RawString::default())
    }
}
