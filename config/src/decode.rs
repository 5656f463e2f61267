//! Turns a file's bytes into clean text, however its editor saved it, and text back into bytes of the same kind.

use memchr::memmem;

const MARK: &[u8] = "\u{FEFF}".as_bytes();

/// Turns UTF-16 into UTF-8, drops byte-order marks and ends every line with a line feed alone. Other bytes stay, since
/// Redis's format takes any.
///
/// The error is the number of the first line that is no text: it holds a NUL, or is broken UTF-16.
pub(super) fn decode(bytes: &[u8]) -> Result<Vec<u8>, usize> {
    let clean = |text: Vec<u8>| {
        let text = replace(&replace(&text, b"\r\n", b"\n"), b"\r", b"\n");
        // Files joined with `cat` have a mark at the start of each part.
        let unmarked = text.split_inclusive(|&byte| byte == b'\n').map(|mut line| {
            while let Some(rest) = line.strip_prefix(MARK) {
                line = rest;
            }
            line
        });
        unmarked.collect::<Vec<_>>().concat()
    };
    Units::of(bytes).read(bytes).map(clean).map_err(|valid| last_line(&clean(valid)))
}

/// The number of the line that `text` ends in.
pub(super) fn last_line(text: &[u8]) -> usize {
    memchr::memchr_iter(b'\n', text).count() + 1
}

fn replace(text: &[u8], from: &[u8], to: &[u8]) -> Vec<u8> {
    let (mut replaced, mut start) = (Vec::with_capacity(text.len()), 0);
    for at in memmem::find_iter(text, from) {
        replaced.extend([&text[start..at], to].into_iter().flatten());
        start = at + from.len();
    }
    replaced.extend(&text[start..]);
    replaced
}

/// How a file was saved.
pub(super) struct Encoding {
    units: Units,
    is_marked: bool,
    /// How its first line ends.
    line_end: &'static [u8],
}

impl Encoding {
    pub(super) fn of(bytes: &[u8]) -> Self {
        let units = Units::of(bytes);
        let text = units.read(bytes).unwrap_or_else(|valid| valid);
        let line_end: &[u8] = match text[memchr::memchr2(b'\r', b'\n', &text).unwrap_or(text.len())..] {
            [b'\r', b'\n', ..] => b"\r\n",
            [b'\r', ..] => b"\r",
            _ => b"\n",
        };
        Self { units, is_marked: text.starts_with(MARK), line_end }
    }

    /// The reverse of [`decode`].
    pub(super) fn encode(&self, text: &[u8]) -> Vec<u8> {
        let text = [if self.is_marked { MARK } else { b"" }, &replace(text, b"\n", self.line_end)].concat();
        let unit = match self.units {
            Units::Bytes => return text,
            Units::LittleEndian => u16::to_le_bytes,
            Units::BigEndian => u16::to_be_bytes,
        };
        String::from_utf8_lossy(&text).encode_utf16().flat_map(unit).collect()
    }
}

/// Single bytes, or UTF-16 in either order.
#[derive(Clone, Copy)]
enum Units {
    Bytes,
    LittleEndian,
    BigEndian,
}

impl Units {
    fn of(bytes: &[u8]) -> Self {
        match bytes {
            // Without a mark, UTF-16 shows in the zero half of a first character that is ASCII.
            [0xFF, 0xFE, ..] | [1..=127, 0, ..] => Self::LittleEndian,
            [0xFE, 0xFF, ..] | [0, 1..=127, ..] => Self::BigEndian,
            _ => Self::Bytes,
        }
    }

    /// The error is the text before the fault.
    fn read(self, bytes: &[u8]) -> Result<Vec<u8>, Vec<u8>> {
        match self {
            Self::Bytes => memchr::memchr(0, bytes).map_or(Ok(bytes.into()), |at| Err(bytes[..at].into())),
            Self::LittleEndian => from_utf16(bytes, u16::from_le_bytes),
            Self::BigEndian => from_utf16(bytes, u16::from_be_bytes),
        }
    }
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Vec<u8>, Vec<u8>> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        match character {
            Ok('\0') | Err(_) => return Err(text.into()),
            Ok(character) => text.push(character),
        }
    }
    if odd_byte.is_empty() { Ok(text.into()) } else { Err(text.into()) }
}
