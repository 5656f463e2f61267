//! The word-at-a-time code, against models that look at one bit at a time.

use fastrand::Rng;

use super::combine::{Operation, combine};
use super::field::{Field, Overflow};
use super::scan;

fn bit(string: &[u8], offset: u64) -> bool {
    string.get(offset as usize / 8).is_some_and(|byte| byte << (offset % 8) >= 0x80)
}

/// Noise, or a run of equal bits with a few others in it.
fn string(rng: &mut Rng, most: usize) -> Vec<u8> {
    let len = rng.usize(..=most) >> rng.choice([0, 0, 3, 7]).unwrap();
    let filler = rng.choice([None, Some(0), Some(u8::MAX)]).unwrap();
    let mut byte = |_| filler.filter(|_| rng.usize(..500) > 0).unwrap_or_else(|| rng.u8(..));
    (0..len).map(&mut byte).collect()
}

#[test]
fn counts_and_searches_agree_with_a_walk_over_the_bits() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..2000 {
        let string = string(&mut rng, 1200);
        let end = rng.u64(..=string.len() as u64 * 8);
        let bits = rng.u64(..=end)..end;
        let ones = bits.clone().filter(|&offset| bit(&string, offset)).count();
        assert_eq!(scan::count(&string, bits.clone()), ones as u64, "{bits:?} of {string:?}");
        for wanted in [false, true] {
            let first = bits.clone().find(|&offset| bit(&string, offset) == wanted);
            assert_eq!(scan::find(&string, bits.clone(), wanted), first, "{bits:?} of {string:?}");
        }
    }
}

#[test]
fn each_bit_of_a_combination_follows_its_rule() {
    let mut rng = Rng::with_seed(2);
    for &(name, operation) in Operation::KEYWORDS.iter().cycle().take(96) {
        let count = if operation == Operation::Not { 1 } else { rng.usize(1..5) };
        let sources: Vec<_> = (0..count).map(|_| string(&mut rng, 20_000)).collect();
        let result = combine(operation, sources.iter().map(Vec::as_slice).collect()).to_vec();
        assert_eq!(Some(result.len()), sources.iter().map(Vec::len).max());
        for offset in (0..result.len() as u64 * 8).step_by(7) {
            let first = bit(&sources[0], offset);
            let set = sources.iter().filter(|source| bit(source, offset)).count();
            let expected = match operation {
                Operation::And => set == count,
                Operation::Or => set > 0,
                Operation::Xor => set % 2 == 1,
                Operation::Not => set == 0,
                Operation::OnlyFirst => first && set == 1,
                Operation::OnlyOthers => !first && set > 0,
                Operation::FirstAndOther => first && set > 1,
                Operation::ExactlyOne => set == 1,
            };
            assert_eq!(bit(&result, offset), expected, "bit {offset} of {name}");
        }
    }
}

fn field(rng: &mut Rng) -> Field {
    let signed = rng.bool();
    Field { signed, width: rng.u32(1..=63 + u32::from(signed)), offset: rng.u64(..200) }
}

fn value_of(field: Field, string: &[u8]) -> i128 {
    let bits = field.offset..field.offset + u64::from(field.width);
    let sign = -i128::from(field.signed && bit(string, field.offset));
    bits.fold(sign, |value, offset| value * 2 + i128::from(bit(string, offset)))
}

#[test]
fn a_field_reads_and_writes_its_own_bits_only() {
    let mut rng = Rng::with_seed(3);
    for _ in 0..5000 {
        let (field, before) = (field(&mut rng), string(&mut rng, 40));
        assert_eq!(i128::from(field.get(&before)), value_of(field, &before), "{field:?}");

        let (value, bytes) = (field.fit(rng.i128(..), Overflow::Wrap).unwrap(), field.bytes());
        let mut after = before.clone();
        after.resize(before.len().max(bytes.end), 0);
        after[bytes.clone()].copy_from_slice(&field.bytes_holding(&before, value)[..bytes.len()]);
        assert_eq!(value_of(field, &after), value.into(), "{field:?}");
        let mut others = (0..field.offset).chain(field.offset + u64::from(field.width)..400);
        assert!(others.all(|offset| bit(&after, offset) == bit(&before, offset)), "{field:?}");
    }
}

#[test]
fn a_number_that_does_not_fit_wraps_saturates_or_fails() {
    let mut rng = Rng::with_seed(4);
    for _ in 0..20_000 {
        let field = field(&mut rng);
        let size = 2i128.pow(field.width);
        let min = if field.signed { -size / 2 } else { 0 };
        let max = min + size - 1;
        let number = rng.choice([min, max, 0]).unwrap() + i128::from(rng.i64(..) >> rng.u32(..64));
        let fit = |overflow| field.fit(number, overflow).map(i128::from);
        assert_eq!(fit(Overflow::Wrap), Some((number - min).rem_euclid(size) + min), "{number} in {field:?}");
        assert_eq!(fit(Overflow::Saturate), Some(number.max(min).min(max)), "{number} in {field:?}");
        assert_eq!(
            fit(Overflow::Fail),
            (min..=max).contains(&number).then_some(number),
            "{number} in {field:?}"
        );
    }
}
