//! A counter's string.
//!
//! ```text
//! [ "HYLL" | 0 if dense, 1 if sparse | 3 unused bytes | the last count: u64, little-endian | body ]
//! ```
//!
//! The count's highest bit is set once it is out of date.

use std::ops::Range;

use tenon_core::keyspace::Write;
use tenon_core::object::RawString;
use tenon_core::prelude::*;

use super::registers::{self, REGISTERS, Registers};
use super::sparse::Update;
use super::{dense, estimate, sparse};

const MAGIC: &[u8] = b"HYLL";
const ENCODING: usize = 4;
const COUNT: usize = 8;
const BODY: usize = 16;

const DENSE: u8 = 0;
const SPARSE: u8 = 1;
const STALE: u64 = 1 << 63;

const NO_COUNTER: Error = Error::fixed("WRONGTYPE Key is not a valid HyperLogLog string value.");
const DAMAGED: Error = Error::fixed("INVALIDOBJ Corrupted HLL object detected");

/// A string that can be changed: a key's, or one in memory.
pub(super) trait Buffer: AsRef<[u8]> {
    fn replace(&mut self, range: Range<usize>, bytes: &[u8]);
}

impl Buffer for Write<'_, RawString> {
    fn replace(&mut self, range: Range<usize>, bytes: &[u8]) {
        self.splice(range, bytes);
    }
}

impl Buffer for Vec<u8> {
    fn replace(&mut self, range: Range<usize>, bytes: &[u8]) {
        self.splice(range, bytes.iter().copied());
    }
}

/// A string that is known to be a well-formed counter.
pub(super) struct Sketch<S>(S);

impl<S: AsRef<[u8]>> Sketch<S> {
    /// Checks the whole string, since `SET` can have put anything there.
    pub(super) fn open(string: S) -> Result<Self> {
        let (header, body) = string.as_ref().split_at_checked(BODY).ok_or(NO_COUNTER)?;
        match (header.starts_with(MAGIC), header[ENCODING]) {
            (true, DENSE) if body.len() == dense::LEN => Ok(Self(string)),
            (true, SPARSE) if sparse::is_valid(body) => Ok(Self(string)),
            (true, SPARSE) => Err(DAMAGED),
            _ => Err(NO_COUNTER),
        }
    }

    pub(super) fn bytes(&self) -> &[u8] {
        self.0.as_ref()
    }

    pub(super) fn body(&self) -> &[u8] {
        &self.bytes()[BODY..]
    }

    pub(super) fn is_dense(&self) -> bool {
        self.bytes()[ENCODING] == DENSE
    }

    /// The count that the header holds, if it is up to date.
    pub(super) fn cached_count(&self) -> Option<u64> {
        Some(self.count_field()).filter(|count| count & STALE == 0)
    }

    /// Works out the count from the registers.
    pub(super) fn estimate(&self) -> u64 {
        estimate::cardinality(&match self.is_dense() {
            true => registers::histogram(&self.registers()),
            false => sparse::histogram(self.body()),
        })
    }

    pub(super) fn registers(&self) -> Registers {
        let mut registers = [0; REGISTERS];
        self.merge_into(&mut registers);
        registers
    }

    /// Raises each of `registers` to its rank here.
    pub(super) fn merge_into(&self, registers: &mut Registers) {
        (if self.is_dense() { dense::merge_into } else { sparse::merge_into })(self.body(), registers);
    }

    fn count_field(&self) -> u64 {
        u64::from_le_bytes(*self.bytes()[COUNT..].first_chunk().expect("a sketch has its header"))
    }
}

impl<S: Buffer> Sketch<S> {
    /// Makes an empty string a counter that has seen nothing.
    pub(super) fn create(mut string: S) -> Self {
        string.replace(0..0, &[MAGIC, &[SPARSE, 0, 0, 0], &STALE.to_le_bytes(), &sparse::EMPTY].concat());
        Self(string)
    }

    /// Shows it an element, and says whether that changed it. A sparse string may grow to `max_sparse` bytes.
    pub(super) fn add(&mut self, element: &[u8], max_sparse: usize) -> bool {
        let (register, rank) = registers::place_of(element);
        self.raise(register, rank, max_sparse)
    }

    /// Raises a register to `rank`, unless it is that high. Says whether it did.
    pub(super) fn raise(&mut self, register: usize, rank: u8, max_sparse: usize) -> bool {
        if self.is_dense() {
            let Some((offset, group)) = dense::raise(self.body(), register, rank) else { return false };
            self.overwrite(BODY + offset, &group);
        } else {
            match sparse::raise(self.body(), register, rank, max_sparse.saturating_sub(self.bytes().len())) {
                Some(Update::Replace(range, runs)) => {
                    self.0.replace(BODY + range.start..BODY + range.end, &runs)
                }
                Some(Update::Outgrown) => {
                    self.make_dense();
                    return self.raise(register, rank, max_sparse);
                }
                None => return false,
            }
        }
        if self.cached_count().is_some() {
            self.mark_stale();
        }
        true
    }

    /// Raises its registers to those of `union`, none of which is lower. Unless it is to be `dense`, it stays
    /// sparse for as long as it can.
    pub(super) fn become_union(&mut self, union: &Registers, dense: bool, max_sparse: usize) {
        if dense {
            self.store_dense(union);
        } else {
            let own = self.registers();
            for register in (0..REGISTERS).filter(|&register| union[register] > own[register]) {
                self.raise(register, union[register], max_sparse);
            }
        }
        self.mark_stale();
    }

    /// Says whether it was sparse.
    pub(super) fn make_dense(&mut self) -> bool {
        let was_sparse = !self.is_dense();
        if was_sparse {
            self.store_dense(&self.registers());
        }
        was_sparse
    }

    pub(super) fn cache_count(&mut self, count: u64) {
        self.overwrite(COUNT, &count.to_le_bytes());
    }

    fn mark_stale(&mut self) {
        self.cache_count(self.count_field() | STALE);
    }

    fn store_dense(&mut self, registers: &Registers) {
        self.0.replace(BODY..self.bytes().len(), &dense::pack(registers));
        self.overwrite(ENCODING, &[DENSE]);
    }

    fn overwrite(&mut self, offset: usize, bytes: &[u8]) {
        self.0.replace(offset..offset + bytes.len(), bytes);
    }
}
