//! Getting and setting whole strings.

use tenon_core::keyspace::{Millis, Ttl};
use tenon_core::prelude::*;
use tenon_core::text::parse_integer;

use super::compare::Comparison;

pub(super) fn get(cx: &mut Context, mut args: Args) -> Result {
    cx.send_string(args.key()?)
}

pub(super) fn mget(cx: &mut Context, args: Args) -> Result {
    cx.reply.array(args.len());
    args.keys().try_for_each(|key| cx.reply.send(cx.db.string(key).or_else(Error::unless_wrong_type)?))
}

pub(super) fn getdel(cx: &mut Context, mut args: Args) -> Result {
    let key = args.key()?;
    cx.reply.add(cx.db.string(key)?);
    if cx.db.remove(key) {
        cx.server.journal.rewrite_as_removal(key);
    }
    Ok(())
}

pub(super) fn getex(cx: &mut Context, mut args: Args) -> Result {
    let (key, mut lifetime) = (args.key()?, None);
    while !args.is_empty() {
        lifetime = Some(Lifetime::read(&mut args, "PERSIST", lifetime)?);
    }
    let Some(string) = cx.db.string(key)? else { return cx.reply.send(Null) };
    cx.reply.add(string);
    match lifetime.map(|lifetime| lifetime.deadline(cx.db.now(), "getex")).transpose()? {
        Some(Some(deadline)) if cx.db.is_past(deadline) => {
            cx.db.remove(key);
            cx.server.journal.rewrite_as_removal(key);
        }
        Some(Some(deadline)) => {
            cx.db.set_deadline(key, Some(deadline));
            cx.server.journal.rewrite(|command| command.word("PEXPIREAT").word(key).integer(deadline));
        }
        Some(None) if cx.db.set_deadline(key, None) => {
            cx.server.journal.rewrite(|command| command.word("PERSIST").word(key));
        }
        _ => {}
    }
    Ok(())
}

pub(super) fn getset(cx: &mut Context, mut args: Args) -> Result {
    let (key, value) = (args.key()?, args.bytes()?);
    cx.reply.add(cx.db.string(key)?);
    store_and_journal(cx, key, value, Ttl::Clear);
    Ok(())
}

pub(super) fn set(cx: &mut Context, mut args: Args) -> Result {
    let (key, value) = (args.key()?, args.bytes()?);
    // These two forms are journalled as they were sent.
    let ttl = if args.is_empty() {
        Ttl::Clear
    } else if args.len() == 2 && args.flag("PXAT") {
        Ttl::Until(Unit::UnixMillis.deadline(args.integer()?, cx.db.now(), "set")?)
    } else {
        return set_with_options(cx, key, value, args);
    };
    cx.db.set_string(key, value, ttl, "set");
    cx.reply.send(OK)
}

pub(super) fn set_with_options(cx: &mut Context, key: Key, value: &[u8], mut args: Args) -> Result {
    let (mut condition, mut returns_old, mut lifetime) = (None, false, None);
    while !args.is_empty() {
        if let Some(next) = Condition::read(&mut args)? {
            if condition.replace(next).is_some_and(|earlier| !earlier.has_keyword_of(next)) {
                return Err(Error::SYNTAX);
            }
        } else if args.flag("GET") {
            returns_old = true;
        } else {
            lifetime = Some(Lifetime::read(&mut args, "KEEPTTL", lifetime)?);
        }
    }
    let ttl = match lifetime {
        Some(lifetime) => lifetime.deadline(cx.db.now(), "set")?.map_or(Ttl::Keep, Ttl::Until),
        None => Ttl::Clear,
    };
    if returns_old {
        cx.reply.add(cx.db.string(key)?);
    }
    let allowed = match condition {
        None => true,
        Some(Condition::Exists(wanted)) => wanted == cx.db.inspect_for_update(key).is_some(),
        Some(Condition::Compares(comparison, operand)) => {
            comparison.holds(cx.db.string_for_update(key)?, operand)?
        }
    };
    if allowed {
        store_and_journal(cx, key, value, ttl);
    }
    if returns_old { Ok(()) } else { cx.reply.send(allowed.then_some(OK)) }
}

pub(super) fn setnx(cx: &mut Context, mut args: Args) -> Result {
    let (key, value) = (args.key()?, args.bytes()?);
    let absent = cx.db.inspect_for_update(key).is_none();
    if absent {
        cx.db.set_string(key, value, Ttl::Clear, "set");
    }
    cx.reply.send(absent)
}

pub(super) fn setex(cx: &mut Context, args: Args) -> Result {
    set_expiring(cx, args, Unit::Seconds, "setex")
}

pub(super) fn psetex(cx: &mut Context, args: Args) -> Result {
    set_expiring(cx, args, Unit::Millis, "psetex")
}

fn set_expiring(cx: &mut Context, mut args: Args, unit: Unit, name: &str) -> Result {
    let (key, amount, value) = (args.key()?, args.integer()?, args.bytes()?);
    store_and_journal(cx, key, value, Ttl::Until(unit.deadline(amount, cx.db.now(), name)?));
    cx.reply.send(OK)
}

pub(super) fn mset(cx: &mut Context, args: Args) -> Result {
    set_all(cx, even(args, "mset")?)?;
    cx.reply.send(OK)
}

pub(super) fn msetnx(cx: &mut Context, args: Args) -> Result {
    let args = even(args, "msetnx")?;
    let all_absent = args.clone().keys().step_by(2).all(|key| cx.db.inspect_for_update(key).is_none());
    if all_absent {
        set_all(cx, args)?;
    }
    cx.reply.send(all_absent)
}

fn even<'a>(args: Args<'a>, name: &str) -> Result<Args<'a>> {
    if args.len().is_multiple_of(2) { Ok(args) } else { Err(Error::arity(name)) }
}

fn set_all(cx: &mut Context, mut args: Args) -> Result {
    while !args.is_empty() {
        cx.db.set_string(args.key()?, args.bytes()?, Ttl::Clear, "set");
    }
    Ok(())
}

/// Stores a string, and journals a plain `SET` whose deadline is absolute.
fn store_and_journal(cx: &mut Context, key: Key, value: &[u8], ttl: Ttl) {
    cx.db.set_string(key, value, ttl, "set");
    cx.server.journal.rewrite(|command| {
        command.word("SET").word(key).word(value);
        match ttl {
            Ttl::Clear => command,
            Ttl::Keep => command.word("KEEPTTL"),
            Ttl::Until(deadline) => command.word("PXAT").integer(deadline),
        }
    });
}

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

    fn has_keyword_of(self, other: Self) -> bool {
        match (self, other) {
            (Self::Exists(one), Self::Exists(other)) => one == other,
            (Self::Compares(one, _), Self::Compares(other, _)) => one == other,
            _ => false,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Unit {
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

    fn deadline(self, amount: i64, now: Millis, command: &str) -> Result<Millis> {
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
struct Lifetime<'a>(Option<(Unit, &'a [u8])>);

impl<'a> Lifetime<'a> {
    /// Reads one option. It may repeat the `earlier` one, but not contradict it.
    fn read(args: &mut Args<'a>, keyword: &str, earlier: Option<Self>) -> Result<Self> {
        let timed =
            if args.flag(keyword) { None } else { Some((args.choice(&Unit::KEYWORDS)?, args.bytes()?)) };
        let unit = |timed: Option<(Unit, _)>| timed.map(|(unit, _)| unit);
        if earlier.is_none_or(|earlier| unit(earlier.0) == unit(timed)) {
            Ok(Self(timed))
        } else {
            Err(Error::SYNTAX)
        }
    }

    fn deadline(self, now: Millis, command: &str) -> Result<Option<Millis>> {
        let Some((unit, amount)) = self.0 else { return Ok(None) };
        unit.deadline(parse_integer(amount).ok_or(Error::NOT_INTEGER)?, now, command).map(Some)
    }
}
