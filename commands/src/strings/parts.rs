//! Reading and changing parts of a string.

use tenon_core::keyspace::Ttl;
use tenon_core::object::RawString;
use tenon_core::prelude::*;

pub(super) fn strlen(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.send(cx.db.string(args.key()?)?.map_or(0, <[u8]>::len))
}

pub(super) fn getrange(cx: &mut Context, mut args: Args) -> Result {
    let (key, start, end) = (args.key()?, args.integer()?, args.integer()?);
    let string = cx.db.string(key)?.unwrap_or_default();
    // An end before the string's start still takes its first byte, unless both offsets are from the end.
    let crossed = start < 0 && end < start;
    let offset = |index: i64| (if index < 0 { index + string.len() as i64 } else { index }).max(0) as usize;
    let range = offset(start)..(offset(end) + 1).min(string.len());
    cx.reply.send(string.get(range).filter(|_| !crossed).unwrap_or_default())
}

pub(super) fn append(cx: &mut Context, mut args: Args) -> Result {
    let (key, bytes) = (args.key()?, args.bytes()?);
    let limit = cx.max_string_len();
    let Some(mut string) = cx.db.write::<RawString>(key, "append")? else {
        cx.db.set_string(key, bytes, Ttl::Clear, "append");
        return cx.reply.send(bytes.len());
    };
    check_length(string.len() + bytes.len(), limit)?;
    string.write_at(string.len(), bytes);
    cx.reply.send(string.len())
}

pub(super) fn setrange(cx: &mut Context, mut args: Args) -> Result {
    let (key, offset, bytes) = (args.key()?, args.integer()?, args.bytes()?);
    let offset = usize::try_from(offset).map_err(|_| Error::fixed("ERR offset is out of range"))?;
    let limit = cx.max_string_len();
    let mut string = cx.db.write_or_create::<RawString>(key, "setrange")?;
    if !bytes.is_empty() {
        check_length(offset + bytes.len(), limit)?;
        string.write_at(offset, bytes);
    }
    cx.reply.send(string.len())
}

fn check_length(len: usize, limit: usize) -> Result {
    if len > limit { Err(Error::STRING_TOO_LONG) } else { Ok(()) }
}
