//! Libraries as RDB records, in snapshots and in the payloads of `FUNCTION DUMP`. A record is a library's text.

use tenon_core::codec::{self, Record, Rejection};
use tenon_core::config::storage::RDBCOMPRESSION;
use tenon_core::prelude::*;
use tenon_core::protocol::Argv;

use super::libraries::{self, Libraries, Policy};

pub(super) fn save(cx: &mut Context) -> Vec<Record> {
    let texts = cx.server.states.get_mut::<Libraries>().texts();
    texts.map(|text| Record { opcode: Record::LIBRARY, body: text.into() }).collect()
}

pub(super) fn load(cx: &mut Context, record: &Record, replace: bool) -> Result<bool> {
    if record.opcode != Record::LIBRARY {
        return Ok(false);
    }
    let no_command = Argv::default();
    libraries::add(cx, &record.body, replace, &Args::from(&no_command))?;
    Ok(true)
}

pub(super) fn dump(cx: &mut Context, _: Args) -> Result {
    let payload = codec::dump_records(&save(cx), *cx.server.settings().get(&RDBCOMPRESSION));
    cx.reply.send(payload)
}

pub(super) fn restore(cx: &mut Context, mut args: Args) -> Result {
    const BAD_POLICY: Error =
        Error::fixed("ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.");
    args.at_most(2)?;
    let payload = args.bytes()?;
    let policy =
        args.option(&[("APPEND", Policy::Append), ("REPLACE", Policy::Replace), ("FLUSH", Policy::Flush)]);
    args.finish().or(Err(BAD_POLICY))?;
    let records = codec::restore_records(payload).map_err(explain)?;
    if records.iter().any(|record| record.opcode != Record::LIBRARY) {
        return Err(explain(Rejection::Malformed));
    }
    let texts = records.iter().map(|record| &record.body[..]);
    libraries::load_all(cx, texts, policy.unwrap_or(Policy::Append), &args)?;
    cx.db.count_change();
    cx.reply.send(OK)
}

fn explain(rejection: Rejection) -> Error {
    match rejection {
        Rejection::Seal => Error::fixed("ERR DUMP payload version or checksum are wrong"),
        Rejection::Malformed => Error::fixed("ERR given type is not a function"),
        Rejection::Unsupported(_) => Error::fixed("ERR Pre-GA function format not supported"),
    }
}
