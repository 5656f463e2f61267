//! Finding a command by its name, in any letter case, at a cost that does not depend on the name's length.
//!
//! A name is read as two words, its start and its end, which overlap unless it has 16 bytes or more. With the length,
//! they decide all but the longest names.

/// The bit that tells a lower-case letter from its capital, in every byte.
const CASE: u64 = u64::from_ne_bytes([0x20; 8]);

/// The two words of a name that a client sent.
#[derive(Clone, Copy)]
pub(crate) struct Ends([u64; 2]);

impl Ends {
    #[inline(always)]
    pub(crate) fn of(name: &[u8]) -> Self {
        if name.len() < 4 {
            let byte = |at: usize| name.get(at).map_or(0, |&byte| u64::from(byte));
            Self([byte(0) | byte(1) << 8, byte(2)])
        } else if let Some((&start, &end)) = name.first_chunk().zip(name.last_chunk()) {
            Self([start, end].map(u64::from_le_bytes))
        } else {
            let word = |chunk: Option<&[u8; 4]>| chunk.map_or(0, |&chunk| u32::from_le_bytes(chunk).into());
            Self([word(name.first_chunk()), word(name.last_chunk())])
        }
    }

    /// Sixteen bits that are the same for every spelling.
    #[inline(always)]
    pub(crate) fn hash(self) -> usize {
        let [start, end] = self.0;
        (((start | CASE).wrapping_add((end | CASE).rotate_left(19))).wrapping_mul(0x9e37_79b9_7f4a_7c15)
            >> 48) as usize
    }
}

/// The two words of a command's own name.
#[derive(Clone, Copy)]
pub(crate) struct Pattern {
    lower: [u64; 2],
    /// The case bit of each letter. It must not be forced on other bytes, or a control character would pass for a dot.
    letters: [u64; 2],
}

impl Pattern {
    pub(crate) fn new(name: &str) -> Self {
        let [Ends(lower), Ends(upper)] =
            [name.to_ascii_lowercase(), name.to_ascii_uppercase()].map(|name| Ends::of(name.as_bytes()));
        Self { lower, letters: [lower[0] ^ upper[0], lower[1] ^ upper[1]] }
    }

    /// Whether `name`, which has these `ends`, spells `own`, which has this pattern.
    #[inline(always)]
    pub(crate) fn matches(&self, own: &str, name: &[u8], Ends(ends): Ends) -> bool {
        own.len() == name.len()
            && ends[0] | self.letters[0] == self.lower[0]
            && ends[1] | self.letters[1] == self.lower[1]
            && (name.len() <= 16 || own.as_bytes().eq_ignore_ascii_case(name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_matches_its_other_cases_and_nothing_else() {
        let longest = "AB.1_CD-EFGH9IJKLMNO";
        for own in (1..=longest.len()).map(|len| &longest[..len]) {
            let (pattern, hash) = (Pattern::new(own), Ends::of(own.as_bytes()).hash());
            for (at, byte) in (0..own.len()).flat_map(|at| (0..=255).map(move |byte| (at, byte))) {
                let mut name = own.as_bytes().to_vec();
                name[at] = byte;
                let is_same = name.eq_ignore_ascii_case(own.as_bytes());
                assert_eq!(pattern.matches(own, &name, Ends::of(&name)), is_same, "{own} {name:?}");
                assert!(!is_same || Ends::of(&name).hash() == hash);
            }
            let padded = [own.as_bytes(), b"\0"].concat();
            assert!(!pattern.matches(own, &padded, Ends::of(&padded)));
        }
    }
}
