//! Changes to a string.

use std::ops::Range;

use crate::keyspace::Write;
use crate::object::RawString;

impl Write<'_, RawString> {
    /// Writes `bytes` at `offset`, padding the string with zeros up to there.
    #[inline]
    pub fn write_at(&mut self, offset: usize, bytes: &[u8]) {
        self.edit(|string, _| (string.write_at(offset, bytes), 1));
    }

    /// Puts `bytes` in place of `range`, which must lie within the string.
    #[inline]
    pub fn splice(&mut self, range: Range<usize>, bytes: &[u8]) {
        self.edit(|string, _| (string.splice(range, bytes), 1));
    }
}

impl AsRef<[u8]> for Write<'_, RawString> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}
