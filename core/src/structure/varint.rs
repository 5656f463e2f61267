//! Lengths in seven-bit groups, lowest first. The top bit of a byte says that another follows.

/// The bytes that `value` takes.
#[inline(always)]
pub(crate) fn size(value: usize) -> usize {
    wide_size(value as u64)
}

/// Like [`size`], for a number that need not be a length.
#[inline(always)]
pub(crate) fn wide_size(value: u64) -> usize {
    if value < 0x80 { 1 } else { value.ilog2() as usize / 7 + 1 }
}

/// Writes `value` at the start of `bytes` and returns what follows it.
#[inline(always)]
pub(crate) fn write(bytes: &mut [u8], mut value: usize) -> &mut [u8] {
    let mut at = 0;
    while value >= 0x80 {
        bytes[at] = value as u8 | 0x80;
        (value, at) = (value >> 7, at + 1);
    }
    bytes[at] = value as u8;
    &mut bytes[at + 1..]
}

/// Reads a value that [`write`] put at the start of `bytes`, and returns it with what follows it.
#[inline(always)]
pub(crate) fn read(bytes: &[u8]) -> (usize, &[u8]) {
    let (mut value, mut at) = (0, 0);
    while bytes[at] >= 0x80 {
        value |= usize::from(bytes[at] & 0x7f) << (7 * at);
        at += 1;
    }
    (value | usize::from(bytes[at]) << (7 * at), &bytes[at + 1..])
}

/// Appends `value` to `bytes`.
#[inline(always)]
pub(crate) fn push(bytes: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
}

/// Consumes a value that [`push`] put at the start of `rest`.
#[inline(always)]
pub(crate) fn take(rest: &mut &[u8]) -> u64 {
    let (mut value, mut shift) = (0, 0);
    loop {
        let byte = *rest.split_off_first().expect("a varint is whole");
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return value;
        }
        shift += 7;
    }
}

/// Reads two lengths, and returns the two strings of those lengths that follow them. The first is `EXCESS` too high.
#[inline(always)]
pub(crate) fn read_pair<const EXCESS: usize>(bytes: &[u8]) -> (&[u8], &[u8]) {
    match *bytes {
        [first @ ..0x80, second @ ..0x80, ref rest @ ..] => {
            let first = usize::from(first) - EXCESS;
            rest[..first + usize::from(second)].split_at(first)
        }
        _ => read_long_pair::<EXCESS>(bytes),
    }
}

fn read_long_pair<const EXCESS: usize>(bytes: &[u8]) -> (&[u8], &[u8]) {
    let (first, (second, rest)) = match *bytes {
        // A short key, and a value of under 16 KB.
        [first @ ..0x80, low @ 0x80..=0xff, high @ ..0x80, ref rest @ ..] => {
            (first.into(), (usize::from(low & 0x7f) | usize::from(high) << 7, rest))
        }
        _ => {
            let (first, rest) = read(bytes);
            (first, read(rest))
        }
    };
    rest[..first - EXCESS + second].split_at(first - EXCESS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pairs_are_read_at_every_width_of_either_length() {
        let lengths = [0, 0x7f, 0x80, 0x3fff, 0x4000];
        for (first, second) in lengths.into_iter().flat_map(|first| lengths.map(|second| (first, second))) {
            let (mut bytes, strings) = (Vec::new(), (vec![1; first], vec![2; second]));
            [first, second].into_iter().for_each(|len| push(&mut bytes, len as u64));
            let bytes = [&bytes[..], &strings.0, &strings.1, &[3]].concat();
            assert!(read_pair::<0>(&bytes) == (&strings.0, &strings.1), "{first} {second}");
        }
    }

    #[test]
    fn values_round_trip_at_every_width() {
        for value in (0..usize::BITS).flat_map(|bit| [(1 << bit) - 1, 1 << bit]) {
            let mut bytes = [0xff; 10];
            assert_eq!(write(&mut bytes, value).len(), 10 - size(value));
            assert_eq!(read(&bytes), (value, &bytes[size(value)..]));
            let mut pushed = Vec::new();
            push(&mut pushed, value as u64);
            assert_eq!((&pushed[..], take(&mut &bytes[..])), (&bytes[..size(value)], value as u64));
        }
    }
}
