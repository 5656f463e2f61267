//! The arguments of the commands that name their fields after `FIELDS`. Most take their options before or after those.

use tenon_core::keyspace::Keyspace;
use tenon_core::object::{Kind, LAST_DEADLINE};
use tenon_core::prelude::*;
use tenon_core::time::Millis;

/// The latest deadline that Redis lets a client set. Valkey lets it set any, so a replay takes any.
const MAX_DEADLINE: Millis = LAST_DEADLINE >> 2;
const TOO_FEW: Error = Error::fixed("ERR wrong number of arguments");
const NO_FIELDS: Error = Error::fixed("ERR missing FIELDS argument");
const REPEATED_FIELDS: Error = Error::fixed("ERR FIELDS keyword specified multiple times");

/// How a command spells a deadline.
#[derive(Clone, Copy)]
pub(super) struct Time {
    unit: Millis,
    is_relative: bool,
}

impl Time {
    pub(super) const SECONDS_LEFT: Self = Self { unit: 1000, is_relative: true };
    pub(super) const MILLIS_LEFT: Self = Self { unit: 1, is_relative: true };
    pub(super) const UNIX_SECONDS: Self = Self { unit: 1000, is_relative: false };
    pub(super) const UNIX_MILLIS: Self = Self { unit: 1, is_relative: false };

    /// A part of a unit counts as a whole one.
    pub(super) fn spell(self, deadline: Millis, now: Millis) -> i64 {
        (deadline - if self.is_relative { now } else { 0 } + self.unit - 1) / self.unit
    }

    #[inline]
    fn read(self, args: &mut Args, db: &Keyspace) -> Result<Millis> {
        let amount = args.integer()?;
        let deadline =
            amount.saturating_mul(self.unit).saturating_add(if self.is_relative { db.now() } else { 0 });
        if amount < 0 {
            Err(Error::fixed("ERR invalid expire time, must be >= 0"))
        } else if deadline > MAX_DEADLINE && !db.is_replaying() {
            Err(Error::expire_time(args.at(0).bytes()?.to_ascii_lowercase()))
        } else {
            Ok(deadline.min(LAST_DEADLINE))
        }
    }
}

/// Most of these commands look at the key before their arguments.
#[inline]
pub(super) fn unless_wrong_type<T>(db: &mut Keyspace, key: Key, request: Result<T>) -> Result<T> {
    request.map_err(|error| match db.peek(key) {
        Some(found) if found.kind != Kind::Hash => Error::WRONG_TYPE,
        _ => error,
    })
}

/// Reads `FIELDS count`, which must be followed by just so many names.
pub(super) fn only_fields(mut args: Args) -> Result<Args> {
    if !args.flag("FIELDS") {
        return Err(Error::fixed("ERR Mandatory argument FIELDS is missing or not at the right position"));
    }
    if args.count_from(1, Error::fixed("ERR Number of fields must be a positive integer"))? != args.len() {
        return Err(Error::fixed("ERR The `numfields` parameter must match the number of arguments"));
    }
    Ok(args)
}

/// Reads a count, and `width` words for each field.
#[inline]
fn counted<'a>(args: &mut Args<'a>, width: usize, bad_count: Error) -> Result<Args<'a>> {
    let count = args.integer().ok().filter(|count| (1..=i32::MAX.into()).contains(count)).ok_or(bad_count)?;
    args.split_off(count as usize * width).or(Err(TOO_FEW))
}

fn unknown(args: &mut Args) -> Error {
    Error::quoting("ERR unknown argument: ", args.next().unwrap_or_default(), "")
}

/// What a field's deadline must be like for `HEXPIRE` to replace it. None counts as the latest.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Condition {
    Absent,
    Present,
    Earlier,
    Later,
}

impl Condition {
    const NAMES: &[(&str, Self)] =
        &[("NX", Self::Absent), ("XX", Self::Present), ("GT", Self::Earlier), ("LT", Self::Later)];

    pub(super) fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }

    pub(super) fn holds(self, old: Option<Millis>, new: Millis) -> bool {
        match self {
            Self::Absent => old.is_none(),
            Self::Present => old.is_some(),
            Self::Earlier => old.is_some_and(|old| old < new),
            Self::Later => old.is_none_or(|old| old > new),
        }
    }
}

/// What follows the key of `HEXPIRE` and its kin.
pub(super) struct Expiry<'a> {
    pub(super) deadline: Millis,
    pub(super) condition: Option<Condition>,
    pub(super) names: Args<'a>,
}

impl<'a> Expiry<'a> {
    pub(super) fn read(mut args: Args<'a>, time: Time, db: &Keyspace) -> Result<Self> {
        let (deadline, mut names, mut condition, mut is_mixed) =
            (time.read(&mut args, db)?, None, None, false);
        while !args.is_empty() {
            if let Some(next) = args.option(Condition::NAMES) {
                is_mixed |= *condition.get_or_insert(next) != next;
            } else if !args.flag("FIELDS") {
                return Err(unknown(&mut args));
            } else if names.is_some() {
                return Err(REPEATED_FIELDS);
            } else if args.len() < 2 {
                return Err(Error::fixed("ERR FIELDS requires at least numfields and one field argument"));
            } else {
                names = Some(counted(
                    &mut args,
                    1,
                    Error::fixed("ERR Parameter `numFields` should be greater than 0"),
                )?);
            }
        }
        let names = names.ok_or(NO_FIELDS)?;
        if is_mixed {
            return Err(Error::fixed("ERR Multiple condition flags specified"));
        }
        Ok(Self { deadline, condition, names })
    }
}

/// What becomes of the deadlines of the fields that `HSETEX` or `HGETEX` names.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ttl {
    Keep,
    Clear,
    Until(Millis),
}

/// What follows the key of `HSETEX` or `HGETEX`.
pub(super) struct Options<'a> {
    pub(super) ttl: Option<Ttl>,
    /// Whether the key must exist or must not, and the same for all the fields.
    pub(super) key_exists: Option<bool>,
    pub(super) fields_exist: Option<bool>,
    /// The names, each with its value if it is to be set.
    pub(super) fields: Args<'a>,
}

impl<'a> Options<'a> {
    const TIMES: &'static [(&'static str, Time)] = &[
        ("EX", Time::SECONDS_LEFT),
        ("PX", Time::MILLIS_LEFT),
        ("EXAT", Time::UNIX_SECONDS),
        ("PXAT", Time::UNIX_MILLIS),
    ];

    #[inline]
    pub(super) fn read(mut args: Args<'a>, sets: bool, db: &Keyspace) -> Result<Self> {
        let (mut ttl, mut key_exists, mut fields_exist, mut fields) = (None, None, None, None);
        let two_ttls = || {
            let last = if sets { "KEEPTTL" } else { "PERSIST" };
            Error::new(format!("ERR Only one of EX, PX, EXAT, PXAT or {last} arguments can be specified"))
        };
        while !args.is_empty() {
            if args.flag("FIELDS") {
                if fields.is_some() {
                    return Err(REPEATED_FIELDS);
                } else if args.is_empty() {
                    return Err(Error::arity(if sets { "hsetex" } else { "hgetex" }));
                }
                fields = Some(counted(
                    &mut args,
                    1 + usize::from(sets),
                    Error::fixed("ERR invalid number of fields"),
                )?);
            } else if let Some(time) = args.option(Self::TIMES) {
                if ttl.is_some() {
                    return Err(two_ttls());
                } else if args.is_empty() {
                    return Err(Error::fixed("ERR missing expire time"));
                }
                ttl = Some(Ttl::Until(time.read(&mut args, db)?));
            } else if let Some(next) = args.option(&[("KEEPTTL", Ttl::Keep), ("PERSIST", Ttl::Clear)]) {
                if ttl.replace(next).is_some() {
                    return Err(two_ttls());
                }
            } else if let Some(exist) = args.option(&[("FXX", true), ("FNX", false)]) {
                if fields_exist.replace(exist).is_some() {
                    return Err(Error::fixed("ERR Only one of FXX or FNX arguments can be specified"));
                }
            } else if let Some(exists) = sets.then(|| args.option(&[("XX", true), ("NX", false)])).flatten() {
                if *key_exists.get_or_insert(exists) != exists {
                    return Err(Error::SYNTAX);
                }
            } else {
                return Err(unknown(&mut args));
            }
        }
        let fields = fields.ok_or(NO_FIELDS)?;
        let is_misplaced =
            if sets { ttl == Some(Ttl::Clear) } else { ttl == Some(Ttl::Keep) || fields_exist.is_some() };
        if is_misplaced {
            return Err(Error::fixed("ERR unknown argument"));
        }
        Ok(Self { ttl, key_exists, fields_exist, fields })
    }
}
