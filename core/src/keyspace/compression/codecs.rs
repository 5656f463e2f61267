//! The form of a compressed value, and the codecs that read it.
//!
//! ```text
//! payload   [ flags: u8 | extras, if any | length of the record: varint | the record, compressed ]
//!
//! flags     bits 0-1  the generation
//!           bits 2-6  the class of its size
//!           bit  7    extras follow
//! ```
//!
//! The [record](crate::keyspace::record) is the one that the swap file would get. The generation names the codec, which
//! is kept until no entry has it.

use std::io;
use std::sync::Arc;

use crate::keyspace::entry::Entry;
use crate::keyspace::features::EXTRAS_SIZE;
use crate::keyspace::record::Content;
use crate::object::Limits;
use crate::structure::varint;

/// The most codecs that can be in use at once.
pub(super) const GENERATIONS: usize = 4;

const CLASS_SHIFT: u32 = GENERATIONS.ilog2();
const HAS_EXTRAS: u8 = 0x80;

/// Appends the compressed form of some bytes.
pub type Compressor<'a> = Box<dyn FnMut(&[u8], &mut Vec<u8>) -> io::Result<()> + 'a>;

/// A way to compress, such as an algorithm with a dictionary. It never changes.
pub trait Codec: Send + Sync {
    /// Makes ready for a run of values.
    fn compressor(&self) -> Compressor<'_>;

    /// Fills `plain`, which has the length of what was compressed.
    fn decompress(&self, packed: &[u8], plain: &mut [u8]) -> io::Result<()>;

    /// A codec that suits these samples, unless they are too few. It may take a second.
    fn train(&self, samples: &[Vec<u8>]) -> Option<Arc<dyn Codec>>;

    /// The bytes that it takes.
    fn size(&self) -> usize;
}

/// What a payload says of itself.
#[derive(Clone, Copy)]
pub(in crate::keyspace) struct Header {
    pub(super) generation: usize,
    pub(in crate::keyspace) record_len: usize,
    payload_len: usize,
}

impl Header {
    #[cold]
    pub(in crate::keyspace) fn of(payload: &[u8]) -> Self {
        Self {
            generation: usize::from(payload[0]) % GENERATIONS,
            record_len: varint::read(body(payload)).0,
            payload_len: payload.len(),
        }
    }
}

impl Entry<'_> {
    /// The header of a compressed value.
    #[inline(always)]
    pub(in crate::keyspace) fn header(self) -> Option<Header> {
        self.is_compressed().then(|| Header::of(self.payload()))
    }
}

/// A payload's [extras](crate::keyspace::features), which may be none.
pub(in crate::keyspace) fn extras(payload: &[u8]) -> &[u8] {
    &payload[1..][..if payload[0] & HAS_EXTRAS == 0 { 0 } else { EXTRAS_SIZE }]
}

/// The [class of the size](crate::keyspace::sizes) of a payload's value.
pub(in crate::keyspace) fn size_class(payload: &[u8]) -> u8 {
    (payload[0] & !HAS_EXTRAS) >> CLASS_SHIFT
}

/// Records that in a new payload. No value that is compressed is large enough to need more bits.
pub(super) fn set_size_class(payload: &mut [u8], class: u8) {
    payload[0] |= (class << CLASS_SHIFT) & !HAS_EXTRAS;
}

fn body(payload: &[u8]) -> &[u8] {
    &payload[1 + extras(payload).len()..]
}

/// Gives extras to a payload that has none.
pub(super) fn add_extras(payload: &mut Vec<u8>, extras: [u8; EXTRAS_SIZE]) {
    payload[0] |= HAS_EXTRAS;
    payload.splice(1..1, extras);
}

/// Makes the payload for a record.
pub(super) fn pack(record: &[u8], generation: usize, compress: &mut Compressor<'_>) -> io::Result<Vec<u8>> {
    let mut payload = vec![generation as u8];
    varint::push(&mut payload, record.len() as u64);
    compress(record, &mut payload).map(|()| payload)
}

/// Appends the record of a payload.
pub(in crate::keyspace) fn unpack(payload: &[u8], codec: &dyn Codec, out: &mut Vec<u8>) -> io::Result<()> {
    let ((len, packed), start) = (varint::read(body(payload)), out.len());
    out.resize(start + len, 0);
    codec.decompress(packed, &mut out[start..])
}

/// Codecs by generation.
#[derive(Clone, Default)]
pub(in crate::keyspace) struct Codecs(pub(super) [Option<Arc<dyn Codec>>; GENERATIONS]);

impl Codecs {
    pub(in crate::keyspace) fn of(&self, header: Header) -> &Arc<dyn Codec> {
        self.0[header.generation].as_ref().expect("a codec outlives its entries")
    }

    /// Takes from `others` the one that a value needs.
    pub(in crate::keyspace) fn adopt(&mut self, others: &Self, header: Header) {
        self.0[header.generation].get_or_insert_with(|| others.of(header).clone());
    }

    /// Reads a payload, in the memory of `buffer`.
    pub(in crate::keyspace) fn read(
        &self,
        payload: &[u8],
        mut buffer: Vec<u8>,
        limits: &Limits,
    ) -> io::Result<Content> {
        buffer.clear();
        unpack(payload, &**self.of(Header::of(payload)), &mut buffer)?;
        Content::read(buffer, limits)
    }
}

/// The compressed values of one database.
#[derive(Clone, Copy, Default)]
pub(in crate::keyspace) struct Tally {
    pub(in crate::keyspace) keys: usize,
    pub(super) by_generation: [usize; GENERATIONS],
    pub(super) record_bytes: usize,
    pub(super) payload_bytes: usize,
}

impl Tally {
    pub(in crate::keyspace) fn add(&mut self, header: Header) {
        self.keys += 1;
        self.by_generation[header.generation] += 1;
        self.record_bytes += header.record_len;
        self.payload_bytes += header.payload_len;
    }

    pub(in crate::keyspace) fn remove(&mut self, header: Header) {
        self.keys -= 1;
        self.by_generation[header.generation] -= 1;
        self.record_bytes -= header.record_len;
        self.payload_bytes -= header.payload_len;
    }
}
