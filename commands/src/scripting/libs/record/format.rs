//! The format strings of `struct`. Sizes are those of C on a 64-bit machine.

const MAX_INTEGER_SIZE: usize = 32;
/// The alignment that a bare `!` asks for.
const NATIVE_ALIGNMENT: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(super) enum Error {
    #[error("integral size overflow")]
    Overflow,
    #[error("integral size {0} is larger than limit of {MAX_INTEGER_SIZE}")]
    IntegerTooLarge(usize),
    #[error("alignment {0} is not a power of 2")]
    BadAlignment(usize),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Signed,
    Unsigned,
    Float,
    Double,
    Padding,
    /// A string of the field's size. At size 0, the value or the field before gives it.
    Chars,
    /// A string that NUL ends.
    Terminated,
    Unknown(u8),
}

#[derive(Clone, Copy)]
pub(super) struct Field {
    pub(super) kind: Kind,
    pub(super) size: usize,
    big_endian: bool,
    alignment: usize,
}

impl Field {
    /// The bytes to skip if the field would otherwise start at `offset`.
    pub(super) fn padding(&self, offset: usize) -> usize {
        if self.size == 0 || self.kind == Kind::Chars {
            return 0;
        }
        // An odd size is not rounded to a power of two first, because Redis does not.
        let unit = self.size.min(self.alignment);
        (unit - (offset & (unit - 1))) & (unit - 1)
    }

    /// A number's bytes. Past 64 bits they are zero, whatever the sign.
    pub(super) fn write<'a>(&self, bits: u64, space: &'a mut [u8; MAX_INTEGER_SIZE]) -> &'a [u8] {
        space[..8].copy_from_slice(&bits.to_le_bytes());
        let bytes = &mut space[..self.size];
        if self.big_endian {
            bytes.reverse();
        }
        bytes
    }

    /// The low 64 bits of a number.
    pub(super) fn read(&self, bytes: &[u8]) -> u64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        if self.big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rfold(0, append) }
    }
}

/// The fields of a format.
pub(super) struct Format<'a> {
    rest: &'a [u8],
    big_endian: bool,
    alignment: usize,
}

impl<'a> Format<'a> {
    pub(super) fn new(text: &'a [u8]) -> Self {
        Self { rest: text, big_endian: cfg!(target_endian = "big"), alignment: 1 }
    }

    pub(super) fn next_field(&mut self) -> Result<Option<Field>, Error> {
        while let Some(&option) = self.rest.split_off_first() {
            match option {
                b' ' => {}
                b'<' | b'>' => self.big_endian = option == b'>',
                b'!' => match self.count(NATIVE_ALIGNMENT)? {
                    alignment if alignment.is_power_of_two() => self.alignment = alignment,
                    alignment => return Err(Error::BadAlignment(alignment)),
                },
                _ => return self.field(option).map(Some),
            }
        }
        Ok(None)
    }

    fn field(&mut self, option: u8) -> Result<Field, Error> {
        let integer = if option.is_ascii_lowercase() { Kind::Signed } else { Kind::Unsigned };
        let (kind, size) = match option {
            b'b' | b'B' => (integer, 1),
            b'h' | b'H' => (integer, 2),
            b'l' | b'L' | b'T' => (integer, 8),
            b'i' | b'I' => match self.count(4)? {
                size @ ..=MAX_INTEGER_SIZE => (integer, size),
                size => return Err(Error::IntegerTooLarge(size)),
            },
            b'f' => (Kind::Float, 4),
            b'd' => (Kind::Double, 8),
            b'x' => (Kind::Padding, 1),
            b'c' => (Kind::Chars, self.count(1)?),
            b's' => (Kind::Terminated, 0),
            _ => (Kind::Unknown(option), 0),
        };
        Ok(Field { kind, size, big_endian: self.big_endian, alignment: self.alignment })
    }

    /// The number after an option, which must fit C's `int`.
    fn count(&mut self, default: usize) -> Result<usize, Error> {
        let (digits, rest) =
            self.rest.split_at(self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count());
        self.rest = rest;
        if digits.is_empty() {
            return Ok(default);
        }
        let count = digits
            .iter()
            .try_fold(0i32, |sum, digit| sum.checked_mul(10)?.checked_add((digit - b'0').into()));
        count.map(|count| count as usize).ok_or(Error::Overflow)
    }
}
