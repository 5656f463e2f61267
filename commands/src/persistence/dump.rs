//! One key's value as a portable string, and back.

use tenon_core::codec::{self, Dialect, Rejection};
use tenon_core::command::Server;
use tenon_core::config::storage::{RDB_DIALECT, RDBCOMPRESSION};
use tenon_core::object::{Usage, ValueRef};
use tenon_core::prelude::*;
use tenon_core::time::Millis;

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    vec![
        Command::read("DUMP", dump).arity(2).key(1).categories(Categories::KEYSPACE).tips(Tips::VARIES)
            .syntax("key").summary("Serialises a key's value in the form that RESTORE takes."),
        restoring("RESTORE").summary("Creates a key from what DUMP gave, here or on a Redis or a Valkey."),
        restoring("RESTORE-ASKING").flags(Flags::ASKING)
            .summary("RESTORE, as the MIGRATE of a cluster's node sends it."),
    ]
}

fn restoring(name: &'static str) -> Command {
    let spec = Command::write(name, restore).arity(-4).grows().key(1).access(Access::OW | Access::UPDATE);
    spec.categories(Categories::KEYSPACE | Categories::DANGEROUS)
        .syntax("key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]")
}

fn dump(cx: &mut Context, mut args: Args) -> Result {
    let key = args.key()?;
    let dialect = *cx.server.settings().get(&RDB_DIALECT);
    let payload = cx.db.read_any(key)?.map(|value| payload(cx.server, key, value, dialect)).transpose()?;
    cx.reply.send(payload.as_deref())
}

/// A value as the settings have it dumped.
pub(super) fn payload(server: &Server, key: Key, value: ValueRef, dialect: Dialect) -> Result<Vec<u8>> {
    codec::dump(value, *server.settings().get(&RDBCOMPRESSION), dialect).map_err(|error| match value {
        ValueRef::Opaque(_) => Error::new(format!("ERR {error}")),
        _ => Error::new(format!("ERR the key '{}': {error}", key.bytes().escape_ascii())),
    })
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
    cx.server.stats.validated_payloads += 1;
    let value = codec::restore(payload, cx.db.limits()).map_err(explain)?;
    if deadline.is_some_and(|deadline| cx.db.is_past(deadline)) {
        if cx.db.remove(key) {
            cx.server.propagation.rewrite_as_removal(key);
        }
        cx.db.stats.expired += 1;
        return cx.reply.send(OK);
    }
    cx.db.restore(key, value, deadline, options.usage, "restore");
    let is_relative = deadline.is_some() && !options.absolute;
    let is_foreign = cx.server.propagation.is_on() && !codec::is_shared(payload);
    let value = if is_foreign { cx.db.peek_value(key)? } else { None };
    let shared = value.and_then(shared_payload);
    if is_relative || shared.is_some() {
        cx.server.propagation.rewrite(|command| {
            command.word("RESTORE").word(key).integer(deadline.unwrap_or(0));
            command
                .word(shared.as_deref().unwrap_or(payload))
                .words(args)
                .words(is_relative.then_some("ABSTTL"))
        });
    }
    if let Some(ValueRef::Hash(hash)) = value {
        for (name, deadline) in hash.fields().filter_map(|field| Some((field.name, field.deadline?))) {
            cx.server.propagation.rewrite(|command| {
                command.word("HPEXPIREAT").word(key).integer(deadline).word("FIELDS").word("1").word(name)
            });
        }
    }
    cx.reply.send(OK)
}

/// A payload that replicas of both forks read, if there is one. That of a hash lacks its deadlines.
fn shared_payload(value: ValueRef) -> Option<Vec<u8>> {
    match value {
        ValueRef::Hash(hash) => codec::dump_without_deadlines(hash).ok(),
        _ => codec::dump(value, false, Dialect::Redis).ok(),
    }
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
