//! What decoders produce and what encoders write to, free of Lua.

/// A value that holds no other.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Scalar<'a> {
    Nil,
    /// `cjson.null`, which unlike nil can be stored in a table.
    Null,
    Boolean(bool),
    Number(f64),
    String(&'a [u8]),
}

impl From<bool> for Scalar<'_> {
    fn from(truth: bool) -> Self {
        Self::Boolean(truth)
    }
}

impl From<f64> for Scalar<'_> {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

impl From<i32> for Scalar<'_> {
    fn from(number: i32) -> Self {
        Self::Number(number.into())
    }
}

impl From<usize> for Scalar<'_> {
    fn from(number: usize) -> Self {
        Self::Number(number as f64)
    }
}

impl<'a> From<&'a [u8]> for Scalar<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Self::String(bytes)
    }
}

impl<'a> From<&'a str> for Scalar<'a> {
    fn from(text: &'a str) -> Self {
        Self::String(text.as_bytes())
    }
}

/// A string under construction.
pub(crate) trait Output {
    fn put(&mut self, bytes: &[u8]);
}

/// A stack of values, on which a decoder assembles its result.
pub(crate) trait Builder {
    /// Pushes a scalar.
    fn scalar(&self, scalar: Scalar);
    /// Pushes the string that `write` writes.
    fn string(&self, write: impl FnOnce(&mut dyn Output));
    /// Pushes an empty table.
    fn table(&self);
    /// Has the table on top encoded as an array, whatever it comes to hold.
    fn mark_array(&self);
    /// Pops a value into the table below it.
    fn element(&self, index: i32);
    /// Pops a value, then its key, into the table below them.
    fn field(&self);
}

/// Converts as C does on x86-64, which scripts have come to rely on: what does not fit is the least integer.
pub(crate) fn truncate(number: f64) -> i64 {
    if number < i64::MAX as f64 { number as i64 } else { i64::MIN }
}

/// The index that a table's key names, if it is one that an array could have.
pub(crate) fn array_index(key: Option<Scalar>) -> Option<i32> {
    let Some(Scalar::Number(number)) = key else { return None };
    Some(number as i32).filter(|&index| index > 0 && f64::from(index) == number)
}

/// The part of a string that C would see.
pub(crate) fn until_nul(text: &[u8]) -> &[u8] {
    &text[..memchr::memchr(0, text).unwrap_or(text.len())]
}
