//! One view of hashes, sets and sorted sets, for the commands that scan or sample any of them.

use fastrand::Rng;

use super::{Collection, Hash, Set, SortedSet, Typed};
use crate::text::Element;
use crate::time::Millis;

/// A member of a set or a sorted set, or a field of a hash.
#[derive(Clone, Copy)]
pub struct Member<'a> {
    pub(crate) name: Element<'a>,
    pub(crate) value: Attached<'a>,
}

/// What a collection keeps with a member.
#[derive(Clone, Copy)]
pub(crate) enum Attached<'a> {
    Nothing,
    Bytes(&'a [u8]),
    Score(f64),
}

impl<'a> From<Element<'a>> for Member<'a> {
    fn from(name: Element<'a>) -> Self {
        Self { name, value: Attached::Nothing }
    }
}

impl<'a> From<(&'a [u8], &'a [u8])> for Member<'a> {
    fn from((field, value): (&'a [u8], &'a [u8])) -> Self {
        Self { name: Element::Bytes(field), value: Attached::Bytes(value) }
    }
}

impl<'a> From<(&'a [u8], f64)> for Member<'a> {
    fn from((member, score): (&'a [u8], f64)) -> Self {
        Self { name: Element::Bytes(member), value: Attached::Score(score) }
    }
}

/// A collection whose members have distinct names.
pub trait Members: Collection + Typed {
    /// The option that asks for what is kept with each member, unless nothing is.
    const WITH_VALUES: Option<&str>;
    /// The option that keeps that out of a scan.
    const WITHOUT_VALUES: Option<&str>;

    /// Every member.
    fn members(&self) -> impl Iterator<Item = Member<'_>>;

    /// Picks a member, each with the same chance.
    fn pick(&self, rng: &mut Rng) -> Option<Member<'_>>;

    /// Visits the members at `cursor` that have not expired by `now`, and returns the next cursor.
    fn scan_step<'a>(&'a self, cursor: u64, now: Millis, visit: impl FnMut(Member<'a>)) -> u64;

    /// Whether it still holds a member that has expired by `now`.
    fn holds_expired(&self, _now: Millis) -> bool {
        false
    }

    /// Whether one of its members has not expired by `now`.
    fn is_live(&self, _member: &Member<'_>, _now: Millis) -> bool {
        true
    }
}

macro_rules! members {
    ($($type:ty: $with_values:expr, $without_values:expr, |$($part:ident),+| $member:expr;)+) => {$(
        impl Members for $type {
            const WITH_VALUES: Option<&str> = $with_values;
            const WITHOUT_VALUES: Option<&str> = $without_values;

            fn members(&self) -> impl Iterator<Item = Member<'_>> {
                self.iter().map(Member::from)
            }

            fn pick(&self, rng: &mut Rng) -> Option<Member<'_>> {
                self.random(rng).map(Member::from)
            }

            fn scan_step<'a>(&'a self, cursor: u64, _: Millis, mut visit: impl FnMut(Member<'a>)) -> u64 {
                self.scan(cursor, |$($part),+| visit($member.into()))
            }
        }
    )+};
}

members! {
    Set: None, None, |member| member;
    SortedSet: Some("WITHSCORES"), Some("NOSCORES"), |member, score| (member, score);
}

impl Members for Hash {
    const WITH_VALUES: Option<&str> = Some("WITHVALUES");
    const WITHOUT_VALUES: Option<&str> = Some("NOVALUES");

    fn members(&self) -> impl Iterator<Item = Member<'_>> {
        self.iter().map(Member::from)
    }

    fn pick(&self, rng: &mut Rng) -> Option<Member<'_>> {
        self.random(rng).map(Member::from)
    }

    fn scan_step<'a>(&'a self, cursor: u64, now: Millis, mut visit: impl FnMut(Member<'a>)) -> u64 {
        self.scan(cursor, |field| {
            if !field.is_expired(now) {
                visit((field.name, field.value).into());
            }
        })
    }

    fn holds_expired(&self, now: Millis) -> bool {
        self.has_expired(now)
    }

    fn is_live(&self, member: &Member<'_>, now: Millis) -> bool {
        matches!(member.name, Element::Bytes(name) if self.live(name, now).is_some())
    }
}
