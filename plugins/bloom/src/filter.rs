//! A scalable Bloom filter: a stack of plain ones, of which only the last takes items.
//!
//! A layer with `k` probes has `1.5 k` bits for each item. That is a little over `k / ln 2`, so when it is full it
//! errs less than once in `2^k`. Each layer has one probe more than the one before, which keeps the sum of their
//! errors below twice that of the first.
//!
//! ```text
//! filter  [ expansion: u64, zero if it does not scale | layer | layer | ... ]
//! layer   [ capacity: u64 | items: u64 | probes: u64 | bits ]                   little-endian
//! ```
//!
//! The hash and the sizes are part of this format. They use no function whose result could differ between machines.

use std::io;

use siphasher::sip128::SipHasher13;
use tenon_plugin::{DataType, Error, Result};

use crate::bits::Bits;

// Loading enforces these bounds, so they may be raised but never lowered.
pub(crate) const MAX_EXPANSION: u64 = 32768;
/// One layer is no larger than the longest string.
const MAX_BYTES: u64 = 512 << 20;
/// It allows for every error rate that a double can spell.
const MAX_PROBES: u64 = 1100;

/// What `BF.INFO` counts for a layer besides its bits.
const LAYER_OVERHEAD: usize = 48;

const TOO_LARGE: Error = Error::fixed("ERR Insufficient memory to create filter");
const DAMAGED: Error = Error::fixed("ERR the filter is damaged");

#[derive(Clone)]
pub(crate) struct Filter {
    /// How many times larger each layer is than the one before. With zero there is only ever one.
    pub(crate) expansion: u64,
    pub(crate) layers: Vec<Layer>,
}

#[derive(Clone)]
pub(crate) struct Layer {
    capacity: u64,
    items: u64,
    probes: u64,
    bits: Bits,
}

/// An item's hash, from which all its probes derive.
#[derive(Clone, Copy)]
pub(crate) struct Fingerprint(u64, u64);

impl Fingerprint {
    pub(crate) fn of(item: &[u8]) -> Self {
        let hash = SipHasher13::new().hash(item);
        Self(hash.h1, hash.h2 | 1)
    }

    /// A byte and a bit in it. Each step is scrambled, or items' probes would march in step through a small layer.
    fn probe(self, number: u64, bytes: usize) -> (usize, u8) {
        let step = self.0.wrapping_add(self.1.wrapping_mul(number));
        let scrambled = (step ^ step >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let bit = ((u128::from(scrambled) * (bytes as u128 * 8)) >> 64) as u64;
        ((bit / 8) as usize, 1 << (bit % 8))
    }
}

impl Layer {
    fn new(capacity: u64, probes: u64) -> Result<Self> {
        let (mut bits, bytes) = (Vec::new(), Self::bytes_for(capacity, probes).ok_or(TOO_LARGE)?);
        bits.try_reserve_exact(bytes).or(Err(TOO_LARGE))?;
        bits.resize(bytes, 0);
        Ok(Self { capacity, items: 0, probes, bits: bits.into() })
    }

    fn bytes_for(capacity: u64, probes: u64) -> Option<usize> {
        let bytes = (capacity.checked_mul(probes)?.checked_mul(3)? / 2 / 64 + 1) * 8;
        (capacity > 0 && (1..=MAX_PROBES).contains(&probes) && bytes <= MAX_BYTES).then_some(bytes as usize)
    }

    fn contains(&self, item: Fingerprint) -> bool {
        let mut probes = (0..self.probes).map(|number| item.probe(number, self.bits.len()));
        probes.all(|probe| self.bits.has(probe))
    }

    fn insert(&mut self, item: Fingerprint) {
        let bytes = self.bits.len();
        self.bits.set((0..self.probes).map(|number| item.probe(number, bytes)));
        self.items += 1;
    }
}

impl Filter {
    /// `error_rate` must be above 0 and below 1.
    pub(crate) fn new(error_rate: f64, capacity: u64, expansion: u64) -> Result<Self> {
        let halvings =
            std::iter::successors(Some(1.0), |rate| Some(rate / 2.0)).take_while(|&rate| rate > error_rate);
        let probes = halvings.count() as u64 + u64::from(expansion > 0);
        Ok(Self { expansion, layers: vec![Layer::new(capacity, probes)?] })
    }

    pub(crate) fn contains(&self, item: Fingerprint) -> bool {
        self.layers.iter().rev().any(|layer| layer.contains(item))
    }

    /// The layer that has to be added before one more item fits, if any.
    pub(crate) fn room(&self) -> Result<Option<Layer>> {
        let last = &self.layers[self.layers.len() - 1];
        if last.items < last.capacity {
            return Ok(None);
        } else if self.expansion == 0 {
            return Err(Error::fixed("ERR non scaling filter is full"));
        }
        let next = Layer::new(last.capacity.saturating_mul(self.expansion), last.probes + 1);
        next.map(Some).or(Err(Error::fixed("ERR problem inserting into filter")))
    }

    /// Adds an item that it does not contain, given its [`room`](Self::room).
    pub(crate) fn insert(&mut self, item: Fingerprint, room: Option<Layer>) {
        self.layers.extend(room);
        self.layers.last_mut().expect("a filter has a layer").insert(item);
    }

    pub(crate) fn capacity(&self) -> u64 {
        self.layers.iter().map(|layer| layer.capacity).sum()
    }

    /// The bytes that it takes at rest.
    pub(crate) fn size(&self) -> usize {
        self.layers.iter().map(|layer| LAYER_OVERHEAD + layer.bits.len()).sum()
    }

    pub(crate) fn items(&self) -> u64 {
        self.layers.iter().map(|layer| layer.items).sum()
    }
}

impl DataType for Filter {
    const NAME: &'static str = "TNbloom--";
    const VERSION: u16 = 1;
    const DUPLICATE: Option<fn(&Self) -> Self> = Some(Self::clone);

    fn save(&self, out: &mut impl io::Write) -> io::Result<()> {
        out.write_all(&self.expansion.to_le_bytes())?;
        self.layers.iter().try_for_each(|layer| {
            out.write_all([layer.capacity, layer.items, layer.probes].map(u64::to_le_bytes).as_flattened())?;
            layer.bits.save(out)
        })
    }

    fn load(mut bytes: &[u8]) -> Result<Self> {
        let mut filter = Self { expansion: take_number(&mut bytes)?, layers: Vec::new() };
        while !bytes.is_empty() || filter.layers.is_empty() {
            let [capacity, items, probes] =
                [take_number(&mut bytes)?, take_number(&mut bytes)?, take_number(&mut bytes)?];
            let follows = filter.layers.last().is_none_or(|last| probes == last.probes + 1);
            let size = Layer::bytes_for(capacity, probes).filter(|_| items <= capacity && follows);
            let bits = size.and_then(|size| bytes.split_off(..size)).ok_or(DAMAGED)?;
            filter.layers.push(Layer { capacity, items, probes, bits: bits.to_vec().into() });
        }
        if filter.expansion <= MAX_EXPANSION { Ok(filter) } else { Err(DAMAGED) }
    }

    fn heap_size(&self) -> usize {
        self.size() + self.layers.iter().map(|layer| layer.bits.size_aside()).sum::<usize>()
    }
}

fn take_number(bytes: &mut &[u8]) -> Result<u64> {
    bytes.split_off(..8).and_then(<[u8]>::as_array).map(|&number| u64::from_le_bytes(number)).ok_or(DAMAGED)
}
