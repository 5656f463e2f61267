//! The hash slot of a key, by which a cluster spreads keys over its nodes.

/// A hash slot's number.
pub type HashSlot = u16;

/// How many hash slots there are.
pub const HASH_SLOTS: usize = 16384;

/// That of CRC-16/XMODEM.
const POLYNOMIAL: u16 = 0x1021;
const BLOCK: usize = 16;

/// `TABLES[n][byte]` is the checksum of that byte with `n` zeros after it.
static TABLES: [[u16; 256]; BLOCK] = {
    let mut tables = [[0; 256]; BLOCK];
    let mut byte = 0;
    while byte < 256 {
        let (mut sum, mut bits) = ((byte as u16) << 8, 0);
        while bits < 8 * BLOCK {
            sum = sum << 1 ^ if sum >> 15 == 1 { POLYNOMIAL } else { 0 };
            tables[bits / 8][byte] = sum;
            bits += 1;
        }
        byte += 1;
    }
    tables
};

/// The slot of a key: that of its [tag](hash_tag), or else of all of it.
#[inline]
pub fn hash_slot(key: &[u8]) -> HashSlot {
    crc16(hash_tag(key).unwrap_or(key)) % HASH_SLOTS as HashSlot
}

/// What stands between a key's first `{` and the next `}`, unless that is nothing.
#[inline]
pub fn hash_tag(key: &[u8]) -> Option<&[u8]> {
    let rest = &key[memchr::memchr(b'{', key)? + 1..];
    Some(&rest[..memchr::memchr(b'}', rest)?]).filter(|tag| !tag.is_empty())
}

/// The checksum that slots are cut from.
///
/// Every command in a cluster needs one, of a short key. The crates for it take short input a byte at a time, each step
/// waiting for the last. Here the odd bytes come first, so that the lookups of any block can overlap.
#[inline]
pub fn crc16(bytes: &[u8]) -> u16 {
    let sum_of = |block: &[u8]| {
        block.iter().rev().zip(&TABLES).fold(0, |sum, (&byte, table)| sum ^ table[usize::from(byte)])
    };
    let (head, blocks) = bytes.as_rchunks::<BLOCK>();
    blocks.iter().fold(sum_of(head), |sum: u16, block| {
        let [high, low] = sum.to_be_bytes().map(usize::from);
        TABLES[BLOCK - 1][high] ^ TABLES[BLOCK - 2][low] ^ sum_of(block)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checksum_is_xmodem_at_every_length() {
        assert_eq!(crc16(b"123456789"), 0x31c3);
        let (mut bytes, mut expected) = (Vec::new(), 0_u16);
        for byte in (0..=255).rev() {
            assert_eq!(crc16(&bytes), expected);
            bytes.push(byte);
            let shift = |sum: u16, _| sum << 1 ^ if sum >> 15 == 1 { POLYNOMIAL } else { 0 };
            expected = (0..8).fold(expected ^ u16::from(byte) << 8, shift);
        }
    }

    #[test]
    fn only_the_first_tag_counts_and_not_if_it_is_empty() {
        for (key, hashed) in
            [("{a}b{c}", "a"), ("x{}{a}", "x{}{a}"), ("{{a}}", "{a"), ("}a{b", "}a{b"), ("", "")]
        {
            assert_eq!(hash_slot(key.as_bytes()), crc16(hashed.as_bytes()) & 0x3fff, "{key}");
        }
    }
}
