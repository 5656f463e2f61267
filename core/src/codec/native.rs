//! A plugin's value as module data: its content, cut into string fields.
//!
//! The pieces have a fixed size and are never compressed, so equal contents give equal bytes, however they were
//! written and whether or not the value has been through a file.

use std::io::{self, Write};

use super::format::prefix;
use super::module::ALPHABET;
use super::source::Source;
use crate::object::{Form, Opaque};

const PIECE: usize = 64 * 1024;
const STRING_FIELD: u8 = 5;
const END: u8 = 0;
const VERSION_BITS: u32 = 10;

/// Whether files can hold a type of this name and version.
pub fn is_valid_type(name: &str, version: u32) -> bool {
    name.len() == 9 && name.bytes().all(|byte| ALPHABET.contains(&byte)) && version < 1 << VERSION_BITS
}

/// The version of a value's format, and the content that its plugin wrote or would write now.
pub fn content(value: &Opaque) -> io::Result<(u16, Vec<u8>)> {
    match &value.0 {
        Form::Saved { bytes, .. } => {
            join_pieces(bytes).ok_or_else(|| io::Error::other("a Redis module wrote it, and no plugin"))
        }
        Form::Live { object, .. } => {
            let mut content = Vec::new();
            object.save(&mut content).map(|()| (object.version(), content))
        }
    }
}

fn join_pieces(mut data: &[u8]) -> Option<(u16, Vec<u8>)> {
    let version = (data.number().ok()? % (1 << VERSION_BITS)) as u16;
    let (mut content, mut scratch) = (Vec::with_capacity(data.len()), Vec::new());
    loop {
        match data.byte().ok()? {
            END => return Some((version, content)),
            STRING_FIELD => content.extend_from_slice(data.string(&mut scratch).ok()?),
            _ => return None,
        }
    }
}

pub(super) fn write(value: &Opaque, out: &mut dyn Write) -> io::Result<()> {
    let object = match &value.0 {
        Form::Saved { bytes, .. } => return out.write_all(bytes),
        Form::Live { object, .. } => object,
    };
    let digits =
        object.type_name().bytes().filter_map(|byte| ALPHABET.iter().position(|&known| known == byte));
    let id = digits.fold(0, |id, digit| id << 6 | digit as u64) << VERSION_BITS | u64::from(object.version());
    out.write_all(&[prefix::LENGTH_64])?;
    out.write_all(&id.to_be_bytes())?;
    let mut pieces = Pieces { out, piece: Vec::new() };
    object.save(&mut pieces)?;
    pieces.emit()?;
    out.write_all(&[END])
}

struct Pieces<'a> {
    out: &'a mut dyn Write,
    piece: Vec<u8>,
}

impl Pieces<'_> {
    fn emit(&mut self) -> io::Result<()> {
        self.out.write_all(&[STRING_FIELD, prefix::LENGTH_32])?;
        self.out.write_all(&(self.piece.len() as u32).to_be_bytes())?;
        self.out.write_all(&self.piece)?;
        self.piece.clear();
        Ok(())
    }
}

impl Write for Pieces<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.piece.len() == PIECE {
            self.emit()?;
        }
        let count = bytes.len().min(PIECE - self.piece.len());
        self.piece.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::module;
    use crate::object::Native;

    /// Content, and how many bytes it writes at a time.
    struct Sample(Vec<u8>, usize);

    impl Native for Sample {
        fn type_name(&self) -> &str {
            "Az09-_abc"
        }

        fn version(&self) -> u16 {
            1023
        }

        fn save(&self, out: &mut dyn Write) -> io::Result<()> {
            self.0.chunks(self.1).try_for_each(|chunk| out.write_all(chunk))
        }
    }

    #[test]
    fn content_survives_as_module_data_however_it_is_written() {
        for len in [0, 1, PIECE - 1, PIECE, PIECE + 1, 3 * PIECE] {
            let sample: Vec<_> = (0..len).map(|index| (index % 251) as u8).collect();
            let [data, other] = [7, usize::MAX].map(|step| {
                let mut data = Vec::new();
                write(&Opaque::live(Sample(sample.clone(), step), 0), &mut data).unwrap();
                data
            });
            assert!(data == other && module::read(&mut &data[..]).unwrap() == data);
            let saved = Opaque::new(module::name(&data).unwrap(), data);
            assert_eq!(saved.type_name(), "Az09-_abc");
            assert!(content(&saved).unwrap() == (1023, sample));
        }
    }
}
