//! `INCREX`: a counter with bounds and a lifetime, which is all that a rate limit needs.

use tenon_core::keyspace::Ttl;
use tenon_core::prelude::*;
use tenon_core::protocol::Protocol;
use tenon_core::text::{Extended, parse_integer};

use super::options::Lifetime;
use super::whole::propagate_set;

/// What the command needs of integers and of decimal numbers alike.
trait Number: Copy + PartialOrd + ToString {
    const ZERO: Self;
    const EVENT: &str;
    /// What an argument is said to be if it does not parse.
    const UNFIT: &str;
    const TOO_FAR: Error;

    /// The bounds that hold if none is given.
    fn limits() -> (Self, Self);
    fn parse(text: &[u8]) -> Option<Self>;
    fn parse_stored(text: &[u8]) -> Result<Self>;
    fn plus(self, other: Self) -> Option<Self>;
    fn minus(self, other: Self) -> Option<Self>;
    fn write(self, reply: &mut Reply);

    fn parse_argument(text: &[u8], name: &str) -> Result<Self> {
        Self::parse(text).ok_or_else(|| Error::new(format!("ERR {name} is {}", Self::UNFIT)))
    }
}

impl Number for i64 {
    const ZERO: Self = 0;
    const EVENT: &str = "incrby";
    const UNFIT: &str = "not an integer or out of range";
    const TOO_FAR: Error = Error::fixed("ERR applied increment would overflow");

    fn limits() -> (Self, Self) {
        (Self::MIN, Self::MAX)
    }

    fn parse(text: &[u8]) -> Option<Self> {
        parse_integer(text)
    }

    fn parse_stored(text: &[u8]) -> Result<Self> {
        parse_integer(text).ok_or(Error::NOT_INTEGER)
    }

    fn plus(self, other: Self) -> Option<Self> {
        self.checked_add(other)
    }

    fn minus(self, other: Self) -> Option<Self> {
        self.checked_sub(other)
    }

    fn write(self, reply: &mut Reply) {
        reply.add(self);
    }
}

impl Number for Extended {
    const ZERO: Self = Self::ZERO;
    const EVENT: &str = "incrbyfloat";
    const UNFIT: &str = "not a valid float";
    const TOO_FAR: Error = Error::fixed("ERR applied increment would be Infinity");

    fn limits() -> (Self, Self) {
        (-Self::largest(), Self::largest())
    }

    fn parse(text: &[u8]) -> Option<Self> {
        Self::parse(text)
    }

    fn parse_stored(text: &[u8]) -> Result<Self> {
        let number = Self::parse(text).ok_or(Error::NOT_FLOAT)?;
        if number.is_finite() { Ok(number) } else { Err(Error::fixed("ERR value cannot be Infinity")) }
    }

    fn plus(self, other: Self) -> Option<Self> {
        self.checked_add(other)
    }

    fn minus(self, other: Self) -> Option<Self> {
        self.checked_add(-other)
    }

    fn write(self, reply: &mut Reply) {
        match reply.protocol() {
            Protocol::Resp2 => _ = reply.add(self.to_string()),
            Protocol::Resp3 => reply.encoded(format!(",{self}\r\n").as_bytes()),
        }
    }
}

#[derive(Clone, Copy)]
enum Increment {
    Integer(i64),
    Decimal(Extended),
}

/// The bounds stay text until the increment, which may follow them, has said what kind of number they are.
#[derive(Default)]
struct Request<'a> {
    increment: Option<Increment>,
    lower: Option<&'a [u8]>,
    upper: Option<&'a [u8]>,
    saturates: bool,
    lifetime: Option<Lifetime<'a>>,
    /// A deadline that the key has stays as it is.
    keeps_deadline: bool,
}

impl<'a> Request<'a> {
    /// An option that is repeated falls through to the last case, where it is a syntax error.
    fn parse(mut args: Args<'a>) -> Result<Self> {
        let mut request = Self::default();
        while !args.is_empty() {
            if request.increment.is_none() && args.flag("BYINT") {
                let increment = i64::parse_argument(args.bytes()?, "Increment")?;
                request.increment = Some(Increment::Integer(increment));
            } else if request.increment.is_none() && args.flag("BYFLOAT") {
                let increment = Extended::parse_argument(args.bytes()?, "Increment")?;
                if !increment.is_finite() {
                    return Err(Error::fixed("ERR BYFLOAT increment cannot be Infinity"));
                }
                request.increment = Some(Increment::Decimal(increment));
            } else if request.lower.is_none() && args.flag("LBOUND") {
                request.lower = Some(args.bytes()?);
            } else if request.upper.is_none() && args.flag("UBOUND") {
                request.upper = Some(args.bytes()?);
            } else if !request.saturates && args.flag("SATURATE") {
                request.saturates = true;
            } else if !request.keeps_deadline && args.flag("ENX") {
                request.keeps_deadline = true;
            } else if request.lifetime.is_none() {
                request.lifetime = Some(Lifetime::read(&mut args, "PERSIST", None)?);
            } else {
                return Err(Error::SYNTAX);
            }
            if request.keeps_deadline && request.lifetime.is_some_and(|lifetime| !lifetime.is_timed()) {
                return Err(Error::SYNTAX);
            }
        }
        Ok(request)
    }

    fn bounds<N: Number>(&self) -> Result<(N, N)> {
        let lower = self.lower.map_or(Ok(N::limits().0), |text| N::parse_argument(text, "LBOUND"))?;
        let upper = self.upper.map_or(Ok(N::limits().1), |text| N::parse_argument(text, "UBOUND"))?;
        if lower > upper {
            Err(Error::fixed("ERR LBOUND can't be greater than UBOUND"))
        } else {
            Ok((lower, upper))
        }
    }
}

pub(super) fn increx(cx: &mut Context, mut args: Args) -> Result {
    let (key, request) = (cx.db.with_hash(args.key()?), Request::parse(args)?);
    match request.increment.unwrap_or(Increment::Integer(1)) {
        Increment::Integer(increment) => add(cx, key, increment, &request),
        Increment::Decimal(increment) => add(cx, key, increment, &request),
    }
}

fn add<N: Number>(cx: &mut Context, key: Key, increment: N, request: &Request) -> Result {
    let (lower, upper) = request.bounds::<N>()?;
    let mut ttl = match request.lifetime {
        Some(lifetime) => lifetime.deadline(cx.db.now(), "increx")?.map_or(Ttl::Clear, Ttl::Until),
        None if request.keeps_deadline => return Err(Error::fixed("ERR ENX flag requires an expiration")),
        None => Ttl::Keep,
    };
    let old = cx.db.string_for_update(key)?.map_or(Ok(N::ZERO), N::parse_stored)?;
    let sum = old.plus(increment);
    let new = match sum {
        Some(sum) if lower <= sum && sum <= upper => sum,
        _ if !request.saturates => return send(cx.reply, old, N::ZERO),
        _ if sum.map_or(increment > N::ZERO, |sum| sum > upper) => upper,
        _ => lower,
    };
    let added = new.minus(old).ok_or(N::TOO_FAR)?;
    if request.keeps_deadline && cx.db.inspect_for_update(key).is_some_and(|info| info.deadline.is_some()) {
        ttl = Ttl::Keep;
    }
    store(cx, key, new.to_string().as_bytes(), ttl, N::EVENT)?;
    send(cx.reply, new, added)
}

fn store(cx: &mut Context, key: Key, digits: &[u8], ttl: Ttl, event: &'static str) -> Result {
    if matches!(ttl, Ttl::Until(deadline) if cx.db.is_past(deadline)) {
        if cx.db.remove(key) {
            cx.server.propagation.rewrite_as_removal(key);
        }
        return Ok(());
    }
    cx.db.update_string(key, event, |_| Ok(digits))?;
    match ttl {
        Ttl::Keep => {}
        Ttl::Clear => _ = cx.db.set_deadline(key, None),
        Ttl::Until(deadline) => _ = cx.db.set_deadline(key, Some(deadline)),
    }
    propagate_set(cx, key, digits, ttl);
    Ok(())
}

fn send<N: Number>(reply: &mut Reply, number: N, added: N) -> Result {
    reply.array(2);
    number.write(reply);
    added.write(reply);
    Ok(())
}
