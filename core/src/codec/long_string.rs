//! Writes a string that arrives in pieces.
//!
//! LZF's copies are relative, so blocks that are compressed one by one add up to a compressed whole. But its length
//! comes first in the file, so it is held in memory, and is expanded again if it turns out too long for that.

use std::io::{Result, Write};

use super::Encoder;
use super::encoder::{MAX_SCRATCH, MIN_SAVING};
use crate::structure::lzf::{self, Compressor};

const BLOCK: usize = 256 * 1024;
/// From this many compressed bytes on, the rest of the string is expected to compress alike.
const FAIR_SAMPLE: usize = 2 << 20;

pub(crate) struct LongString {
    len: usize,
    /// Absent if the string's length has been written, and its bytes follow as they are.
    attempt: Option<Attempt>,
}

#[derive(Default)]
struct Attempt {
    compressor: Box<Compressor>,
    /// What has yet to be compressed.
    pending: Vec<u8>,
    /// Each block, compressed, with the length that it had.
    blocks: Vec<(Vec<u8>, usize)>,
    compressed_len: usize,
    consumed: usize,
}

impl Attempt {
    fn compress_pending(&mut self) {
        let mut block = Vec::new();
        self.compressor.compress(&self.pending, usize::MAX, &mut block).expect("there is no limit");
        block.shrink_to_fit();
        self.compressed_len += block.len();
        self.consumed += self.pending.len();
        self.blocks.push((block, self.pending.len()));
        self.pending.clear();
    }

    fn is_hopeless(&self, len: usize) -> bool {
        let expected = self.compressed_len as f64 / self.consumed as f64 * len as f64;
        self.compressed_len + MIN_SAVING > len
            || (self.compressed_len >= FAIR_SAMPLE && expected > MAX_SCRATCH as f64)
    }
}

impl LongString {
    /// Begins a string of `len` bytes.
    pub(crate) fn begin(len: usize, encoder: &mut Encoder<impl Write>) -> Result<Self> {
        if !encoder.compress || len == 0 {
            return encoder.length(len).map(|()| Self { len, attempt: None });
        }
        Ok(Self { len, attempt: Some(Attempt::default()) })
    }

    /// Adds its next bytes. It has been written once it has had them all.
    pub(crate) fn write(&mut self, bytes: &[u8], encoder: &mut Encoder<impl Write>) -> Result<()> {
        let Some(attempt) = &mut self.attempt else { return encoder.get_mut().write_all(bytes) };
        attempt.pending.extend_from_slice(bytes);
        let is_whole = attempt.consumed + attempt.pending.len() == self.len;
        if attempt.pending.len() < BLOCK && !is_whole {
            return Ok(());
        }
        attempt.compress_pending();
        if attempt.is_hopeless(self.len) {
            encoder.length(self.len)?;
            for (block, len) in &attempt.blocks {
                encoder
                    .get_mut()
                    .write_all(&lzf::decompress(block, *len).expect("we compressed these bytes"))?;
            }
            self.attempt = None;
        } else if is_whole {
            encoder.begin_compressed(attempt.compressed_len, self.len)?;
            attempt.blocks.iter().try_for_each(|(block, _)| encoder.get_mut().write_all(block))?;
            self.attempt = None;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::Dialect;
    use crate::codec::source::Source;

    /// How many bytes `string` takes when it is written in pieces. It must read back the same.
    fn written_len(string: &[u8], compress: bool) -> usize {
        let mut encoder = Encoder::new(Vec::new(), compress, Dialect::Redis);
        let mut long = LongString::begin(string.len(), &mut encoder).unwrap();
        string.chunks(50_000).for_each(|piece| long.write(piece, &mut encoder).unwrap());
        let written = encoder.into_inner();
        let mut rest = &written[..];
        assert!(rest.string(&mut Vec::new()).unwrap() == string && rest.is_empty());
        written.len()
    }

    #[test]
    fn a_long_string_is_compressed_only_where_that_pays() {
        let mut noise = vec![0; 20 << 20];
        fastrand::Rng::with_seed(1).fill(&mut noise);
        assert!(written_len(&vec![0; 20 << 20], true) < 300_000);
        assert!(written_len(&[&noise[..1 << 20], &vec![0; 20 << 20]].concat(), true) < 3 << 19);
        assert_eq!(written_len(&vec![0; 1 << 20], false), (1 << 20) + 5);
        for len in [100_000, BLOCK, 1 << 20, 20 << 20] {
            assert_eq!(written_len(&noise[..len], true), len + 5);
        }
        assert_eq!(written_len(&[], true), 1);
    }
}
