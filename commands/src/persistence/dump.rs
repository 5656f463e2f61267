//! One key's value as a portable string, and back.

use tenon_core::codec::{self, Rejection};
use tenon_core::config::storage::RDBCOMPRESSION;
use tenon_core::object::Usage;
use tenon_core::prelude::*;
use tenon_core::time::Millis;

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    vec![
        Command::read("DUMP", dump).arity(2).key(1).categories(Categories::KEYSPACE).tips(Tips::VARIES)
            .syntax("key").summary("Serialises a key's value in the form that RESTORE takes."),
        restoring("RESTORE").summary("Creates a key from what DUMP gave, here or on a Redis or a Valkey."),
        restoring("RESTORE-ASKING").summary("RESTORE, as the MIGRATE of a cluster's node sends it."),
    ]
}

fn restoring(name: &'static str) -> Command {
    let spec = Command::write(name, restore).arity(-4).grows().key(1).access(Access::OW | Access::UPDATE);
    spec.categories(Categories::KEYSPACE | Categories::DANGEROUS)
        .syntax("key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]")
}

fn dump(cx: &mut Context, mut args: Args) -> Result {
    let compress = *cx.server.settings().get(&RDBCOMPRESSION);
    let payload =
        cx.db.read_any(args.key()?)?.map(|value| codec::dump_for_client(value, compress)).transpose()?;
    cx.reply.send(payload.as_deref())
}

#[derive(Default)]
struct Options {
    replace: bool,
    absolute: bool,
    usage: Option<Usage>,
}

impl Options {
    fn parse(mut args: Args) -> Result<Self> {
        const BAD_IDLE: Error = Error::fixed("ERR Invalid IDLETIME value, must be >= 0");
        const BAD_FREQUENCY: Error = Error::fixed("ERR Invalid FREQ value, must be >= 0 and <= 255");
        let mut options = Self::default();
        while !args.is_empty() {
            if args.flag("REPLACE") {
                options.replace = true;
            } else if args.flag("ABSTTL") {
                options.absolute = true;
            } else if !matches!(options.usage, Some(Usage::Frequency(_))) && args.flag("IDLETIME") {
                options.usage = Some(Usage::Idle(args.integer()?.try_into().or(Err(BAD_IDLE))?));
            } else if !matches!(options.usage, Some(Usage::Idle(_))) && args.flag("FREQ") {
                options.usage = Some(Usage::Frequency(args.integer()?.try_into().or(Err(BAD_FREQUENCY))?));
            } else {
                return Err(Error::SYNTAX);
            }
        }
        Ok(options)
    }

    fn deadline(&self, ttl: i64, now: Millis) -> Result<Option<Millis>> {
        match ttl {
            ..0 => Err(Error::fixed("ERR Invalid TTL value, must be >= 0")),
            0 => Ok(None),
            _ if self.absolute => Ok(Some(ttl)),
            _ => ttl.checked_add(now).map(Some).ok_or_else(|| Error::expire_time("restore")),
        }
    }
}

fn restore(cx: &mut Context, mut args: Args) -> Result {
    let (key, mut ttl, payload) = (args.key()?, args.split_off(1)?, args.bytes()?);
    let options = Options::parse(args.clone())?;
    if !options.replace && cx.db.inspect_for_update(key).is_some() {
        return Err(Error::fixed("BUSYKEY Target key name already exists."));
    }
    let deadline = options.deadline(ttl.integer()?, cx.db.now())?;
    let value = codec::restore(payload, cx.db.limits()).map_err(explain)?;
    if deadline.is_some_and(|deadline| cx.db.is_past(deadline)) {
        if cx.db.remove(key) {
            cx.server.propagation.rewrite_as_removal(key);
        }
        return cx.reply.send(OK);
    }
    cx.db.restore(key, value, deadline, options.usage, "restore");
    if let Some(deadline) = deadline
        && !options.absolute
    {
        cx.server.propagation.rewrite(|command| {
            command.word("RESTORE").word(key).integer(deadline).word(payload).words(args).word("ABSTTL")
        });
    }
    cx.reply.send(OK)
}

fn explain(rejection: Rejection) -> Error {
    match rejection {
        Rejection::Seal => Error::fixed("ERR DUMP payload version or checksum are wrong"),
        Rejection::Malformed => Error::fixed("ERR Bad data format"),
        Rejection::Unsupported(feature) => {
            Error::new(format!("ERR Bad data format: {feature} is not supported"))
        }
    }
}
