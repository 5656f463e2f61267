//! Setting, reading and clearing a key's deadline.

use tenon_core::prelude::*;
use tenon_core::time::Millis;

const SECOND: Millis = 1000;
const MILLISECOND: Millis = 1;
const EPOCH: Millis = 0;

const NO_KEY: i64 = -2;
const NO_DEADLINE: i64 = -1;

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    let setter = |name, handler| Command::write(name, handler).arity(-3).key(1).fast().spares_values();
    let getter = |name, handler| Command::read(name, handler).arity(2).key(1).fast().spares_values().syntax("key");
    vec![
        setter("EXPIRE", |cx, args| expire(cx, args, SECOND, cx.db.now()))
            .syntax("key seconds [NX | XX | GT | LT]").summary("Makes a key expire in so many seconds."),
        setter("PEXPIRE", |cx, args| expire(cx, args, MILLISECOND, cx.db.now()))
            .syntax("key milliseconds [NX | XX | GT | LT]")
            .summary("Makes a key expire in so many milliseconds."),
        setter("EXPIREAT", |cx, args| expire(cx, args, SECOND, EPOCH))
            .syntax("key unix-time-seconds [NX | XX | GT | LT]")
            .summary("Makes a key expire at a Unix time in seconds."),
        setter("PEXPIREAT", |cx, args| expire(cx, args, MILLISECOND, EPOCH))
            .syntax("key unix-time-milliseconds [NX | XX | GT | LT]")
            .summary("Makes a key expire at a Unix time in milliseconds."),
        setter("PERSIST", persist).arity(2).syntax("key").summary("Stops a key from expiring."),
        getter("TTL", |cx, args| ttl(cx, args, SECOND, cx.db.now())).tips(Tips::VARIES)
            .summary("Gets the seconds that a key has left."),
        getter("PTTL", |cx, args| ttl(cx, args, MILLISECOND, cx.db.now())).tips(Tips::VARIES)
            .summary("Gets the milliseconds that a key has left."),
        getter("EXPIRETIME", |cx, args| ttl(cx, args, SECOND, EPOCH))
            .summary("Gets the Unix time at which a key expires, in seconds."),
        getter("PEXPIRETIME", |cx, args| ttl(cx, args, MILLISECOND, EPOCH))
            .summary("Gets the Unix time at which a key expires, in milliseconds."),
    ]
}

/// What must hold of a key's present deadline for a new one to replace it.
#[derive(Default)]
struct Condition {
    absent: bool,
    present: bool,
    only_delay: bool,
    only_hasten: bool,
}

impl Condition {
    fn parse(mut args: Args) -> Result<Self> {
        let mut condition = Self::default();
        while let Some(word) = args.peek() {
            if args.flag("NX") {
                condition.absent = true;
            } else if args.flag("XX") {
                condition.present = true;
            } else if args.flag("GT") {
                condition.only_delay = true;
            } else if args.flag("LT") {
                condition.only_hasten = true;
            } else {
                return Err(Error::quoting("ERR Unsupported option ", word, ""));
            }
        }
        if condition.absent && (condition.present || condition.only_delay || condition.only_hasten) {
            return Err(Error::fixed("ERR NX and XX, GT or LT options at the same time are not compatible"));
        }
        if condition.only_delay && condition.only_hasten {
            return Err(Error::fixed("ERR GT and LT options at the same time are not compatible"));
        }
        Ok(condition)
    }

    /// Having no deadline counts as having the latest.
    fn allows(&self, old: Option<Millis>, new: Millis) -> bool {
        match old {
            None => !self.present && !self.only_delay,
            Some(old) => !self.absent && (!self.only_delay || new > old) && (!self.only_hasten || new < old),
        }
    }
}

/// Sets a deadline that is given in `unit`s from `origin`.
fn expire(cx: &mut Context, mut args: Args, unit: Millis, origin: Millis) -> Result {
    let (key, mut time) = (cx.db.with_hash(args.key()?), args.split_off(1)?);
    let condition = Condition::parse(args)?;
    let Some(deadline) = time.integer()?.checked_mul(unit).and_then(|span| span.checked_add(origin)) else {
        return Err(Error::expire_time(time.at(0).bytes()?.to_ascii_lowercase()));
    };
    if !cx.db.inspect_for_update(key).is_some_and(|info| condition.allows(info.deadline, deadline)) {
        return cx.reply.send(false);
    }
    if cx.db.is_past(deadline) {
        cx.db.remove(key);
        cx.server.propagation.rewrite_as_removal(key);
    } else {
        cx.db.set_deadline(key, Some(deadline));
        cx.server.propagation.rewrite(|command| command.word("PEXPIREAT").word(key).integer(deadline));
    }
    cx.reply.send(true)
}

fn persist(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.send(cx.db.set_deadline(args.key()?, None))
}

/// Tells the deadline in `unit`s from `origin`, rounded to the nearest.
fn ttl(cx: &mut Context, mut args: Args, unit: Millis, origin: Millis) -> Result {
    let Some(info) = cx.db.inspect(args.key()?) else { return cx.reply.send(NO_KEY) };
    let span = info.deadline.map(|deadline| deadline.saturating_sub(origin).max(0));
    cx.reply.send(span.map_or(NO_DEADLINE, |span| span / unit + i64::from(span % unit * 2 >= unit)))
}
