//! The options of `SET` and its like: conditions and lifetimes.

use tenon_core::keyspace::Ttl;
use tenon_core::prelude::*;
use tenon_core::text::parse_integer;
use tenon_core::time::Millis;

use super::compare::Comparison;

/// An option that makes `SET` depend on what the key holds.
#[derive(Clone, Copy)]
pub(super) enum Condition<'a> {
    Exists(bool),
    Compares(Comparison, &'a [u8]),
}

impl<'a> Condition<'a> {
    /// Reads one, if it comes next.
    #[inline]
    pub(super) fn read(args: &mut Args<'a>) -> Result<Option<Self>> {
        if let Some(wanted) = args.option(&[("NX", false), ("XX", true)]) {
            return Ok(Some(Self::Exists(wanted)));
        }
        args.option(&Comparison::KEYWORDS)
            .map(|comparison| Ok(Self::Compares(comparison, args.bytes()?)))
            .transpose()
    }

    pub(super) fn has_keyword_of(self, other: Self) -> bool {
        match (self, other) {
            (Self::Exists(one), Self::Exists(other)) => one == other,
            (Self::Compares(one, _), Self::Compares(other, _)) => one == other,
            _ => false,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unit {
    Seconds,
    Millis,
    UnixSeconds,
    UnixMillis,
}

impl Unit {
    const KEYWORDS: [(&str, Self); 4] = [
        ("EX", Self::Seconds),
        ("PX", Self::Millis),
        ("EXAT", Self::UnixSeconds),
        ("PXAT", Self::UnixMillis),
    ];

    pub(super) fn deadline(self, amount: i64, now: Millis, command: &str) -> Result<Millis> {
        let (scale, base) = match self {
            Self::Seconds => (1000, now),
            Self::Millis => (1, now),
            Self::UnixSeconds => (1000, 0),
            Self::UnixMillis => (1, 0),
        };
        let deadline =
            amount.checked_mul(scale).and_then(|millis| millis.checked_add(base)).filter(|_| amount > 0);
        deadline.ok_or_else(|| Error::expire_time(command))
    }
}

/// An option about expiry: a unit and its amount, or else the command's one bare keyword.
///
/// The amount is parsed only after all the options, so that a syntax error anywhere is reported first.
#[derive(Clone, Copy)]
pub(super) struct Lifetime<'a>(Option<(Unit, &'a [u8])>);

impl<'a> Lifetime<'a> {
    /// Reads one option. It may repeat the `earlier` one, but not contradict it.
    pub(super) fn read(args: &mut Args<'a>, keyword: &str, earlier: Option<Self>) -> Result<Self> {
        let timed =
            if args.flag(keyword) { None } else { Some((args.choice(&Unit::KEYWORDS)?, args.bytes()?)) };
        let unit = |timed: Option<(Unit, _)>| timed.map(|(unit, _)| unit);
        if earlier.is_none_or(|earlier| unit(earlier.0) == unit(timed)) {
            Ok(Self(timed))
        } else {
            Err(Error::SYNTAX)
        }
    }

    pub(super) fn is_timed(self) -> bool {
        self.0.is_some()
    }

    /// What becomes of a deadline under a command whose keyword is `KEEPTTL`.
    #[inline]
    pub(super) fn ttl(given: Option<Self>, now: Millis, command: &str) -> Result<Ttl> {
        let Some(lifetime) = given else { return Ok(Ttl::Clear) };
        Ok(lifetime.deadline(now, command)?.map_or(Ttl::Keep, Ttl::Until))
    }

    pub(super) fn deadline(self, now: Millis, command: &str) -> Result<Option<Millis>> {
        let Some((unit, amount)) = self.0 else { return Ok(None) };
        unit.deadline(parse_integer(amount).ok_or(Error::NOT_INTEGER)?, now, command).map(Some)
    }
}
