//! The 80-bit floating-point numbers in which Redis, on x86-64, adds fractions to strings and fields.
//!
//! Their eleven extra bits, printed to 17 decimals, are why 0.1 + 0.2 gives 0.3. They are computed in
//! software, so the digits are the same on every machine.

use std::fmt;
use std::ops::Neg;

use rustc_apfloat::Float;
use rustc_apfloat::ieee::X87DoubleExtended;

use super::literal::parse_literal;

const DECIMALS: usize = 17;
/// A number is its 64-bit significand × 2^(its stored exponent − this).
const BIAS: i32 = 16383 + 63;

/// A number as C's `long double` holds it on x86-64. It is never NaN.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Extended(X87DoubleExtended);

impl Extended {
    /// Zero.
    pub const ZERO: Self = Self(X87DoubleExtended::ZERO);

    /// The greatest finite number.
    pub fn largest() -> Self {
        Self(X87DoubleExtended::largest())
    }

    /// Parses a decimal or hexadecimal number, or an infinity. NaN, blanks, values too large or small for
    /// the type, and text of 5 KiB or more are refused.
    pub fn parse(text: &[u8]) -> Option<Self> {
        parse_literal(text).map(Self)
    }

    /// Whether the number is not an infinity.
    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// The sum, if it is finite.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        Some(Self((self.0 + other.0).value)).filter(|sum| sum.is_finite())
    }
}

impl Neg for Extended {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0)
    }
}

/// Rounds to 17 decimals and drops the trailing zeros. There is never an exponent, or a sign on zero.
impl fmt::Display for Extended {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.0.is_negative() { "-" } else { "" };
        if !self.is_finite() {
            return write!(formatter, "{sign}inf");
        }
        let bits = self.0.to_bits();
        let (significand, exponent) = (bits as u64, (bits >> 64 & 0x7fff) as i32 - BIAS);
        if exponent >= 0 {
            formatter.write_str(sign)?;
            return write_shifted(formatter, significand, exponent.unsigned_abs());
        }
        let unit = 10u128.pow(DECIMALS as u32);
        let scaled = shift_to_nearest(u128::from(significand) * unit, exponent.unsigned_abs());
        write!(formatter, "{}{}", if scaled == 0 { "" } else { sign }, scaled / unit)?;
        let (mut fraction, mut decimals) = ((scaled % unit) as u64, DECIMALS);
        if fraction == 0 {
            return Ok(());
        }
        while fraction % 10 == 0 {
            (fraction, decimals) = (fraction / 10, decimals - 1);
        }
        write!(formatter, ".{fraction:0decimals$}")
    }
}

/// `value / 2^bits`, with ties going to the even neighbour. `value` is below 2^127, and `bits` is not zero.
fn shift_to_nearest(value: u128, bits: u32) -> u128 {
    let Some(floor) = value.checked_shr(bits) else {
        return 0;
    };
    (value + (1 << (bits - 1)) - 1 + (floor & 1)) >> bits
}

/// Writes `significand × 2^bits` in full, which takes up to 4,933 digits.
fn write_shifted(formatter: &mut fmt::Formatter<'_>, significand: u64, mut bits: u32) -> fmt::Result {
    const BASE: u128 = 10u128.pow(19);
    // The number in groups of 19 digits, lowest first.
    let mut groups = vec![u128::from(significand) % BASE, u128::from(significand) / BASE];
    while bits > 0 {
        let step = bits.min(63);
        let mut carry = 0;
        for group in &mut groups {
            let shifted = (*group << step) + carry;
            (carry, *group) = (shifted / BASE, shifted % BASE);
        }
        groups.extend(Some(carry).filter(|&carry| carry > 0));
        bits -= step;
    }
    let mut groups = groups.iter().rev().skip_while(|&&group| group == 0);
    write!(formatter, "{}", groups.next().unwrap_or(&0))?;
    groups.try_for_each(|group| write!(formatter, "{group:019}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn add(left: &str, right: &str) -> Option<String> {
        let [left, right] = [left, right].map(|text| Extended::parse(text.as_bytes()).unwrap());
        left.checked_add(right).map(|sum| sum.to_string())
    }

    #[test]
    fn sums_have_the_digits_that_redis_gives() {
        for (left, right, sum) in [
            ("0.1", "0.2", "0.3"),
            ("10.5", "-10.5", "0"),
            ("5.0e3", "2.0e2", "5200"),
            ("128", "0.1", "128.10000000000000001"),
            ("-1e-18", "0", "0"),
            ("-6e-18", "0", "-0.00000000000000001"),
            ("0x1p-18", "0", "0.00000381469726562"),
            ("0x3p-18", "0", "0.00001144409179688"),
            ("18446744073709551615", "2", "18446744073709551616"),
            ("-1e30", "0", "-1000000000000000000024696061952"),
            ("1e-4950", "1", "1"),
        ] {
            assert_eq!(add(left, right).as_deref(), Some(sum), "{left} + {right}");
        }
    }

    #[test]
    fn a_sum_that_is_not_finite_is_refused() {
        for (left, right) in [("inf", "1"), ("inf", "-inf"), ("1e4932", "1e4932")] {
            assert_eq!(add(left, right), None, "{left} + {right}");
        }
    }

    #[test]
    fn doubles_print_as_the_standard_library_prints_them() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let (significand, exponent) =
                (rng.u64(1..1 << 53), if rng.bool() { rng.i32(-130..20) } else { rng.i32(0..970) });
            let expected =
                format!("{:.17}", significand as f64 * f64::from_bits(((1023 + exponent) as u64) << 52));
            let printed = add(&format!("{significand:#x}p{exponent}"), "0").unwrap();
            assert_eq!(printed, expected.trim_end_matches('0').trim_end_matches('.'));
        }
    }

    #[test]
    fn the_largest_number_parses_back_from_its_digits() {
        let digits = add("0xffffffffffffffffp16320", "0").unwrap();
        assert!(digits.starts_with("118973149535723176502") && digits.len() == 4933);
        assert_eq!(add(&digits, "1"), Some(digits));
    }
}
