//! The numbers that the format assigns, and its checksum.

use std::io;

use crc_fast::{CrcAlgorithm, Digest};

use super::module;
pub use crate::config::storage::Dialect;
use crate::object::Features;

/// The byte that says how a value is laid out.
pub(super) mod layout {
    pub(crate) const STRING: u8 = 0;
    pub(crate) const LIST: u8 = 1;
    pub(crate) const SET: u8 = 2;
    pub(crate) const SORTED_SET_TEXT: u8 = 3;
    pub(crate) const HASH: u8 = 4;
    pub(crate) const SORTED_SET: u8 = 5;
    pub(crate) const EARLY_MODULE: u8 = 6;
    pub(crate) const MODULE: u8 = 7;
    pub(crate) const HASH_ZIPMAP: u8 = 9;
    pub(crate) const LIST_ZIPLIST: u8 = 10;
    pub(crate) const SET_INTSET: u8 = 11;
    pub(crate) const SORTED_SET_ZIPLIST: u8 = 12;
    pub(crate) const HASH_ZIPLIST: u8 = 13;
    pub(crate) const LIST_OF_ZIPLISTS: u8 = 14;
    pub(crate) const STREAM_1: u8 = 15;
    pub(crate) const HASH_LISTPACK: u8 = 16;
    pub(crate) const SORTED_SET_LISTPACK: u8 = 17;
    pub(crate) const LIST_OF_NODES: u8 = 18;
    pub(crate) const STREAM_2: u8 = 19;
    pub(crate) const SET_LISTPACK: u8 = 20;
    pub(crate) const STREAM_3: u8 = 21;
    /// Valkey's alone.
    pub(crate) const VALKEY_TIMED_HASH: u8 = 22;
    /// Redis's alone, from here on. The two early ones are from the release candidates of 7.4.
    pub(crate) const EARLY_TIMED_HASH: u8 = 22;
    pub(crate) const EARLY_TIMED_HASH_LISTPACK: u8 = 23;
    pub(crate) const TIMED_HASH: u8 = 24;
    pub(crate) const TIMED_HASH_LISTPACK: u8 = 25;
    pub(crate) const STREAM_4: u8 = 26;
    pub(crate) const STREAM_5: u8 = 27;
    pub(crate) const ARRAY: u8 = 28;
}

/// The first byte of an item that is not a key.
pub(super) mod opcode {
    /// Valkey's alone.
    pub(crate) const SLOT_IMPORT: u8 = 243;
    /// Redis's alone.
    pub(crate) const KEY_METADATA: u8 = 243;
    pub(crate) const SLOT_SIZES: u8 = 244;
    pub(crate) const LIBRARY: u8 = 245;
    pub(crate) const EARLY_FUNCTION: u8 = 246;
    pub(crate) const MODULE_AUX: u8 = 247;
    pub(crate) const IDLE: u8 = 248;
    pub(crate) const FREQUENCY: u8 = 249;
    pub(crate) const AUX: u8 = 250;
    pub(crate) const SIZE_HINT: u8 = 251;
    pub(crate) const DEADLINE_MILLIS: u8 = 252;
    pub(crate) const DEADLINE_SECONDS: u8 = 253;
    pub(crate) const SELECT: u8 = 254;
    pub(crate) const END: u8 = 255;
}

/// The first byte of a length or a string. Below these, two bits choose a length of 6 or of 14 bits.
pub(super) mod prefix {
    pub(crate) const LENGTH_32: u8 = 0x80;
    pub(crate) const LENGTH_64: u8 = 0x81;
    pub(crate) const INTEGER_8: u8 = 0xc0;
    pub(crate) const INTEGER_16: u8 = 0xc1;
    pub(crate) const INTEGER_32: u8 = 0xc2;
    pub(crate) const LZF: u8 = 0xc3;
}

/// A version of the format. Redis and Valkey share those up to 11, and number their own apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Version(pub(super) u16);

impl Version {
    pub(super) const OLDEST_WRITTEN: Self = Self(10);
    pub(super) const LAST_SHARED: Self = Self(11);
    pub(super) const NEWEST: Self = Self(14);
    pub(super) const VALKEY: Self = Self(80);

    pub(super) fn is_known(self) -> bool {
        (1..=Self::NEWEST.0).contains(&self.0) || self == Self::VALKEY
    }

    pub(super) fn has_checksum(self) -> bool {
        self.0 >= 5
    }

    /// The feature that we lack for values of this layout, if it has a name.
    pub(super) fn missing_feature(self, layout: u8) -> Option<&'static str> {
        match (layout, self) {
            (layout::EARLY_MODULE, _) => Some("a module's value from a release candidate of Redis 4.0"),
            (opcode::KEY_METADATA, Self(13..=14)) => Some("a module's metadata on a key"),
            (layout::ARRAY, Self(14)) => Some("an array of Redis 8.8"),
            _ => None,
        }
    }
}

impl Dialect {
    fn features(self) -> Features {
        match self {
            Self::Redis => Features::all(),
            Self::Valkey => Features::FIELD_DEADLINES,
            Self::EarlyValkey => Features::empty(),
        }
    }

    /// Those of these features that it can't hold.
    #[inline]
    pub fn lacks(self, features: Features) -> Features {
        features - self.features()
    }

    /// Fails unless it can hold a value with these features.
    #[inline]
    pub(super) fn admit(self, features: Features) -> io::Result<()> {
        match self.lacks(features) {
            lacking if lacking.is_empty() => Ok(()),
            lacking => Err(self.refusal(lacking)),
        }
    }

    #[cold]
    fn refusal(self, lacking: Features) -> io::Error {
        let reader = if self == Self::EarlyValkey { "Valkey before 9.0" } else { "Valkey" };
        io::Error::new(
            io::ErrorKind::InvalidData,
            format!("the format of {reader} can't hold {}", lacking.name()),
        )
    }

    /// The oldest version that holds as many of these features as any does.
    pub(super) fn version_for(self, features: Features) -> Version {
        match features & self.features() {
            features if features.is_empty() => Version::OLDEST_WRITTEN,
            _ if self == Self::Valkey => Version::VALKEY,
            features if features.contains(Features::UNOWNED_ENTRIES) => Version(14),
            features if features.contains(Features::STREAM_PRODUCERS) => Version(13),
            _ => Version(12),
        }
    }
}

/// State that is not a key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// [`LIBRARY`](Self::LIBRARY) or [`MODULE_AUX`](Self::MODULE_AUX).
    pub opcode: u8,
    /// What the opcode says.
    pub body: Vec<u8>,
}

impl Record {
    /// A library of functions. The body is its code.
    pub const LIBRARY: u8 = opcode::LIBRARY;
    /// A module's auxiliary data. The body is its bytes as they were in the file.
    pub const MODULE_AUX: u8 = opcode::MODULE_AUX;

    /// The name of the module type whose auxiliary data this is.
    pub(crate) fn module_name(&self) -> Option<String> {
        (self.opcode == Self::MODULE_AUX).then(|| module::name(&self.body))?
    }

    /// How a message names the record.
    pub(crate) fn subject(&self) -> String {
        let first_line = self.body.iter().copied().take_while(|&byte| byte != b'\n').take(80);
        match self.module_name() {
            Some(name) => format!("the data of the module {name}"),
            None => format!("the library \"{}\"", first_line.collect::<Vec<_>>().escape_ascii()),
        }
    }

    /// Whether the record's module expects to read it after the keys, and not before them.
    pub(crate) fn follows_keys(&self) -> bool {
        self.opcode == Self::MODULE_AUX && module::follows_keys(&self.body)
    }
}

/// Extends Redis's checksum, which starts at zero, over `bytes`.
pub fn crc64(crc: u64, bytes: &[u8]) -> u64 {
    let mut digest = Digest::new_with_init_state(CrcAlgorithm::Crc64Redis, crc);
    digest.update(bytes);
    digest.finalize()
}
