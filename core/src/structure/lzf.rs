//! LZF, the compression of interior list nodes and of strings in RDB files.
//!
//! ```text
//! literals     [ 000LLLLL | L + 1 bytes ]
//! short copy   [ LLLDDDDD | DDDDDDDD ]              L + 2 bytes from D + 1 bytes back, L from 1 to 6
//! long copy    [ 111DDDDD | LLLLLLLL | DDDDDDDD ]   L + 9 bytes
//! ```
//!
//! The `lzf` crate allocates on every call, and its compressor panics on some inputs. It serves as the
//! reference in tests.

use std::mem;

const MAX_LITERALS: usize = 32;
const MAX_COPY: usize = 264;
const MAX_DISTANCE: usize = 8192;
/// The most that one byte can stand for: a long copy takes three.
const MAX_EXPANSION: usize = MAX_COPY / 3;
const HASH_BITS: u32 = 12;

/// Remembers where sequences were seen. It is never cleared, so reusing one makes short inputs cheap.
pub(crate) struct Compressor {
    /// Where each hash of four bytes was last seen. Copies reach back 13 bits, so 16 bits of it are enough.
    seen: [u16; 1 << HASH_BITS],
    /// Positions run on from one input to the next, so those of earlier inputs lie before this one's start.
    origin: u16,
}

impl Default for Compressor {
    fn default() -> Self {
        Self { seen: [0; _], origin: 0 }
    }
}

impl Compressor {
    /// Replaces `output` with `input` compressed, or gives up as soon as it would be longer than `limit`.
    pub(crate) fn compress(&mut self, input: &[u8], limit: usize, output: &mut Vec<u8>) -> Option<()> {
        output.clear();
        let origin = self.origin;
        self.origin = origin.wrapping_add(input.len() as u16);
        // Strides lengthen over data that does not repeat, and sooner where there is little to gain.
        let patience = if input.len() < 256 { 4 } else { 6 };
        let (mut written, mut at) = (0, 0);
        // A copy of three bytes would save nothing, as the literals after it need a new header.
        let word = |at: usize| input.get(at..)?.first_chunk().map(|&bytes| u32::from_le_bytes(bytes));
        while let Some(next) = word(at) {
            let hash = next.wrapping_mul(0x9e37_79b1) >> (32 - HASH_BITS);
            let here = origin.wrapping_add(at as u16);
            let distance = usize::from(here.wrapping_sub(mem::replace(&mut self.seen[hash as usize], here)));
            if !(1..=at.min(MAX_DISTANCE)).contains(&distance) || word(at - distance) != Some(next) {
                at += 1 + ((at - written) >> patience).min(16);
                if at - written > limit.saturating_add(16) {
                    return None;
                }
                continue;
            }
            let len = common_prefix(&input[at - distance..], &input[at..input.len().min(at + MAX_COPY)]);
            write_literals(output, &input[written..at], limit)?;
            write_copy(output, distance, len);
            at += len;
            written = at;
        }
        write_literals(output, &input[written..], limit)
    }
}

/// Compresses `input`, unless the result would be longer than `limit`.
pub(crate) fn compress(input: &[u8], limit: usize) -> Option<Vec<u8>> {
    let mut output = Vec::with_capacity(limit.min(input.len()));
    Compressor::default().compress(input, limit, &mut output).map(|()| output)
}

/// Decompresses `input`, unless it is damaged or does not stand for exactly `len` bytes.
pub(crate) fn decompress(input: &[u8], len: usize) -> Option<Vec<u8>> {
    let mut output = Vec::with_capacity(len.min(input.len().saturating_mul(MAX_EXPANSION)));
    decompress_into(input, len, &mut output).map(|()| output)
}

/// Like [`decompress`], into `output`, which grows only by what `input` does stand for.
pub(crate) fn decompress_into(mut input: &[u8], len: usize, output: &mut Vec<u8>) -> Option<()> {
    output.clear();
    while let Some(&control) = input.split_off_first()
        && output.len() <= len
    {
        let mut left = match usize::from(control >> 5) {
            0 => {
                output.extend_from_slice(input.split_off(..=usize::from(control))?);
                continue;
            }
            7 => usize::from(*input.split_off_first()?) + 9,
            short => short + 2,
        };
        let distance = usize::from(u16::from_be_bytes([control & 0x1f, *input.split_off_first()?])) + 1;
        let from = output.len().checked_sub(distance)?;
        if distance == 1 {
            output.resize(output.len() + left, output[from]);
            continue;
        }
        // A copy that overlaps itself repeats a pattern, of which each round has twice as much at hand.
        while left > 0 {
            let part = left.min(output.len() - from);
            output.extend_from_within(from..from + part);
            left -= part;
        }
    }
    (output.len() == len).then_some(())
}

/// How many bytes at the start of `later` repeat `earlier`, which is at least as long.
#[inline]
fn common_prefix(earlier: &[u8], later: &[u8]) -> usize {
    let mut len = 0;
    for (a, b) in earlier.as_chunks().0.iter().zip(later.as_chunks().0) {
        let difference = u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b);
        if difference != 0 {
            return len + difference.trailing_zeros() as usize / 8;
        }
        len += 8;
    }
    len + earlier[len..].iter().zip(&later[len..]).take_while(|(a, b)| a == b).count()
}

#[inline]
fn write_literals(output: &mut Vec<u8>, literals: &[u8], limit: usize) -> Option<()> {
    if output.len() + literals.len() + literals.len().div_ceil(MAX_LITERALS) > limit {
        return None;
    }
    for run in literals.chunks(MAX_LITERALS) {
        output.push(run.len() as u8 - 1);
        output.extend_from_slice(run);
    }
    Some(())
}

#[inline]
fn write_copy(output: &mut Vec<u8>, distance: usize, len: usize) {
    let [high, low] = (distance as u16 - 1).to_be_bytes();
    match len - 2 {
        short @ ..7 => output.extend_from_slice(&[(short as u8) << 5 | high, low]),
        long => output.extend_from_slice(&[0xe0 | high, (long - 7) as u8, low]),
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    /// Noise mixed with copies of every length, from within and beyond the window.
    fn sample(rng: &mut Rng, len: usize) -> Vec<u8> {
        let (mut bytes, alphabet) = (Vec::new(), rng.u8(..));
        while bytes.len() < len {
            if bytes.is_empty() || rng.bool() {
                (0..rng.usize(1..80)).for_each(|_| bytes.push(rng.u8(..=alphabet)));
            } else {
                let from = bytes.len() - rng.usize(1..=bytes.len().min(MAX_DISTANCE + 100));
                (from..from + rng.usize(..600)).for_each(|at| bytes.push(bytes[at]));
            }
        }
        bytes.truncate(len);
        bytes
    }

    #[test]
    fn the_crate_reads_what_we_write() {
        let (mut rng, mut compressor, mut output) = (Rng::with_seed(1), Compressor::default(), Vec::new());
        for len in (1..1500).chain([8191, 8192, 8193, 65_535, 65_537, 300_000]) {
            let input = sample(&mut rng, len);
            compressor.compress(&input, usize::MAX, &mut output).unwrap();
            assert_eq!(lzf::decompress(&output, len).as_ref(), Ok(&input), "{len} bytes");
            assert_eq!(decompress(&output, len).as_ref(), Some(&input), "{len} bytes");
        }
    }

    #[test]
    fn the_limit_is_exact() {
        let mut rng = Rng::with_seed(2);
        for len in 1..400 {
            let input = sample(&mut rng, len);
            let output = compress(&input, usize::MAX).unwrap();
            assert_eq!(compress(&input, output.len() - 1), None);
            assert_eq!(compress(&input, output.len()), Some(output));
        }
    }

    #[test]
    fn a_run_shrinks_by_nearly_the_greatest_ratio() {
        let output = compress(&[7; 26_401], usize::MAX).unwrap();
        assert_eq!(output.len(), 2 + 100 * 3);
        assert_eq!(decompress(&output, 26_401), Some(vec![7; 26_401]));
    }

    #[test]
    fn a_wrong_length_is_refused() {
        let output = compress(&[7; 100], usize::MAX).unwrap();
        for len in [0, 99, 101, usize::MAX] {
            assert_eq!(decompress(&output, len), None);
        }
    }

    #[test]
    fn damaged_input_is_refused_or_has_the_stated_length() {
        let mut rng = Rng::with_seed(3);
        for _ in 0..3000 {
            let mut output = compress(&sample(&mut rng, 200), usize::MAX).unwrap();
            let at = rng.usize(..output.len());
            assert_eq!(decompress(&output[..at], 200), None);
            output[at] = rng.u8(..);
            assert!(decompress(&output, 200).is_none_or(|bytes| bytes.len() == 200));
        }
    }
}
