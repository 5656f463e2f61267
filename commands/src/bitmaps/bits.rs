//! Getting, setting, counting and finding single bits.

use std::ops::Range;

use tenon_core::object::RawString;
use tenon_core::prelude::*;
use tenon_core::text::parse_integer;

use super::field::check_offset;
use super::scan;

/// What the ends of a range count, as a number of bits.
const UNITS: [(&str, u64); 2] = [("BYTE", BYTE), ("BIT", 1)];
const BYTE: u64 = 8;

pub(super) fn getbit(cx: &mut Context, mut args: Args) -> Result {
    let (key, offset) = (args.key()?, check_offset(parse_integer(args.bytes()?), cx.max_string_len())?);
    let (index, mask) = place_of(offset);
    cx.reply
        .send(cx.db.string(key)?.and_then(|string| string.get(index)).is_some_and(|byte| byte & mask != 0))
}

pub(super) fn setbit(cx: &mut Context, mut args: Args) -> Result {
    let (key, offset) = (args.key()?, check_offset(parse_integer(args.bytes()?), cx.max_string_len())?);
    let bit = match args.bytes()? {
        b"0" => false,
        b"1" => true,
        _ => return Err(Error::fixed("ERR bit is not an integer or out of range")),
    };
    let (index, mask) = place_of(offset);
    let mut string = cx.db.write_or_create::<RawString>(key, "setbit")?;
    let stored = string.get(index).copied();
    let old = stored.unwrap_or(0);
    let new = if bit { old | mask } else { old & !mask };
    if stored != Some(new) {
        string.write_at(index, &[new]);
    }
    cx.reply.send(old & mask != 0)
}

pub(super) fn bitcount(cx: &mut Context, mut args: Args) -> Result {
    let key = args.key()?;
    let (start, end) = match args.len() {
        0 => (0, -1),
        2 | 3 => (args.integer()?, args.integer()?),
        _ => return Err(Error::SYNTAX),
    };
    let unit = if args.is_empty() { BYTE } else { args.choice(&UNITS)? };
    let Some(string) = cx.db.string(key)? else { return cx.reply.send(0) };
    // As in `GETRANGE`, an end before the string's start counts as the start, unless both offsets are from the end.
    if start < 0 && end < start {
        return cx.reply.send(0);
    }
    cx.reply.send(scan::count(string, bits_between(string, start, end, unit)))
}

pub(super) fn bitpos(cx: &mut Context, mut args: Args) -> Result {
    let (key, bit) = match (args.key()?, args.integer()?) {
        (key, bit @ (0 | 1)) => (key, bit == 1),
        _ => return Err(Error::fixed("ERR The bit argument must be 1 or 0.")),
    };
    if args.len() > 3 {
        return Err(Error::SYNTAX);
    }
    let start = if args.is_empty() { 0 } else { args.integer()? };
    let end = args.next();
    let unit = if args.is_empty() { BYTE } else { args.choice(&UNITS)? };
    let end = end.map(|end| parse_integer(end).ok_or(Error::NOT_INTEGER)).transpose()?;
    let Some(string) = cx.db.string(key)? else { return cx.reply.send(if bit { -1 } else { 0 }) };
    let bits = bits_between(string, start, end.unwrap_or(-1), unit);
    // With no end given, zeros follow the string.
    let past_end = (!bit && end.is_none() && !bits.is_empty()).then_some(bits.end);
    cx.reply.send(scan::find(string, bits, bit).or(past_end).map_or(-1, |offset| offset as i64))
}

/// The index of the byte that holds a bit, and the bit's mask.
fn place_of(offset: u64) -> (usize, u8) {
    ((offset / 8) as usize, 0x80 >> (offset % 8))
}

/// The bits of a string between two offsets, both included. A negative offset counts from the end.
fn bits_between(string: &[u8], start: i64, end: i64, unit: u64) -> Range<u64> {
    let len = string.len() as u64 * 8 / unit;
    let offset = |index: i64| u64::try_from(index).unwrap_or_else(|_| len.saturating_add_signed(index));
    let end = (offset(end) + 1).min(len);
    offset(start).min(end) * unit..end * unit
}
