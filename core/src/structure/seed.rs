//! The hash function of the tables: SipHash-1-3, in one piece.
//!
//! A streaming hasher spends a third of its instructions on a short key in keeping its state. This one stays in
//! registers. The tests hold it to the `siphasher` crate.

/// The secret key of the hash function, which keeps clients from choosing keys that collide.
#[derive(Clone, Copy, Default)]
pub struct Seed(pub u64, pub u64);

impl Seed {
    /// The hash of `bytes`.
    #[inline]
    pub fn hash(self, bytes: &[u8]) -> u64 {
        let word = |text: &[u8; 8]| u64::from_be_bytes(*text);
        let mut state = State([
            self.0 ^ word(b"somepseu"),
            self.1 ^ word(b"dorandom"),
            self.0 ^ word(b"lygenera"),
            self.1 ^ word(b"tedbytes"),
        ]);
        bytes.as_chunks().0.iter().for_each(|&word| state.absorb(u64::from_le_bytes(word)));
        state.absorb((bytes.len() as u64) << 56 | leftover(bytes));
        state.0[2] ^= 0xff;
        (0..3).for_each(|_| state.round());
        state.0.into_iter().fold(0, |hash, word| hash ^ word)
    }
}

struct State([u64; 4]);

impl State {
    #[inline(always)]
    fn absorb(&mut self, word: u64) {
        self.0[3] ^= word;
        self.round();
        self.0[0] ^= word;
    }

    #[inline(always)]
    fn round(&mut self) {
        let mix = |sum: &mut u64, other: &mut u64, turn| {
            *sum = sum.wrapping_add(*other);
            *other = other.rotate_left(turn) ^ *sum;
        };
        let [a, b, c, d] = &mut self.0;
        mix(a, b, 13);
        mix(c, d, 16);
        *a = a.rotate_left(32);
        mix(a, d, 21);
        mix(c, b, 17);
        *c = c.rotate_left(32);
    }
}

/// The bytes after the last whole word. Overlapping loads get them without a loop.
#[inline(always)]
fn leftover(bytes: &[u8]) -> u64 {
    let len = bytes.len();
    if let Some(&last) = bytes.last_chunk() {
        u64::from_le_bytes(last) >> 8 >> (56 - len % 8 * 8)
    } else if let Some((&first, &last)) = bytes.first_chunk().zip(bytes.last_chunk()) {
        u64::from(u32::from_le_bytes(first)) | u64::from(u32::from_le_bytes(last)) << ((len - 4) * 8)
    } else {
        bytes.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte))
    }
}

#[cfg(test)]
mod tests {
    use siphasher::sip::SipHasher13;

    use super::*;

    #[test]
    fn it_is_siphash_1_3_at_every_length() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in (0..600).flat_map(|len| [len; 4]) {
            let (seed, bytes) =
                (Seed(rng.u64(..), rng.u64(..)), Vec::from_iter((0..len).map(|_| rng.u8(..))));
            assert_eq!(seed.hash(&bytes), SipHasher13::new_with_keys(seed.0, seed.1).hash(&bytes), "{len}");
        }
    }
}
