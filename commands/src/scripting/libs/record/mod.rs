//! `struct`: binary records laid out by a format string.

mod format;

use std::iter;

use self::format::{Field, Format, Kind};
use super::data::{Builder, Output, truncate, until_nul};
use crate::scripting::machine::call::{Call, Pinned};

pub(super) fn open(call: &Call) {
    call.table();
    call.define(&[("pack", pack), ("unpack", unpack), ("size", size)]);
}

/// The fields of the format in the first argument.
fn fields(call: &Call) -> impl Iterator<Item = Field> {
    let text = until_nul(call.arg(1).bytes());
    call.spend(text.len());
    let mut format = Format::new(text);
    iter::from_fn(move || {
        call.spend(4);
        format.next_field().unwrap_or_else(|error| call.raise(error))
    })
}

fn refuse_option(call: &Call, option: u8) -> ! {
    call.arg(1).refuse(format_args!("invalid format option '{}'", char::from(option)))
}

fn pack(call: &mut Call) -> usize {
    let fields = fields(call);
    let mut position = 1;
    call.build(|out| {
        for field in fields {
            out.fill(0, field.padding(out.len()));
            position += i32::from(field.kind != Kind::Padding);
            match field.kind {
                Kind::Unknown(option) => refuse_option(call, option),
                Kind::Padding => out.put(&[0]),
                Kind::Chars | Kind::Terminated => {
                    let text = value(call, position, "string").bytes();
                    let text = if field.size == 0 { Some(text) } else { text.get(..field.size) };
                    // Redis blames the argument after the short one.
                    out.put(text.unwrap_or_else(|| call.arg(position + 1).refuse("string too short")));
                    out.fill(0, (field.kind == Kind::Terminated).into());
                }
                _ => out
                    .put(field.write(to_bits(field, value(call, position, "number").number()), &mut [0; _])),
            }
        }
    });
    1
}

/// An argument to pack. Redis calls a missing one nil.
fn value<'a>(call: &'a Call, position: i32, kind: &str) -> Pinned<'a> {
    let arg = call.arg(position);
    arg.given().unwrap_or_else(|| arg.refuse(format_args!("{kind} expected, got nil")))
}

fn to_bits(field: Field, number: f64) -> u64 {
    const SIGN: f64 = (1u64 << 63) as f64;
    match field.kind {
        Kind::Float => (number as f32).to_bits().into(),
        Kind::Double => number.to_bits(),
        _ if number >= SIGN => truncate(number - SIGN).cast_unsigned() ^ 1 << 63,
        _ => truncate(number).cast_unsigned(),
    }
}

fn from_bits(field: Field, bits: u64) -> f64 {
    match field.kind {
        Kind::Float => f32::from_bits(bits as u32).into(),
        Kind::Double => f64::from_bits(bits),
        Kind::Signed => {
            let spare = 64 - 8 * field.size.clamp(1, 8);
            ((bits << spare).cast_signed() >> spare) as f64
        }
        _ => bits as f64,
    }
}

/// Returns the values, then the position after them.
fn unpack(call: &mut Call) -> usize {
    let (fields, data) = (fields(call), call.arg(2).bytes());
    let start = call.arg(3).given().map_or(1, Pinned::integer);
    if start == 0 {
        call.arg(3).refuse("offset must be 1 or greater");
    }
    let take = |offset: usize, size: usize| {
        let bytes = data.get(offset..).and_then(|rest| rest.get(..size));
        bytes.unwrap_or_else(|| call.arg(2).refuse("data string too short"))
    };
    let (mut offset, mut count) = (start.wrapping_sub(1) as usize, 0);
    take(offset, 0);
    for field in fields {
        offset += field.padding(offset);
        let mut bytes = take(offset, field.size);
        call.reserve(2, c"too many results");
        match field.kind {
            Kind::Unknown(option) => refuse_option(call, option),
            Kind::Padding => {}
            Kind::Chars => {
                if field.size == 0 {
                    bytes = take(offset, pop_size(call, &mut count));
                }
                call.push(bytes);
            }
            Kind::Terminated => {
                let text = until_nul(&data[offset..]);
                let with_nul = data.get(offset..=offset + text.len());
                bytes = with_nul.unwrap_or_else(|| call.raise("unfinished string in data"));
                call.push(text);
            }
            _ => call.push(from_bits(field, field.read(bytes))),
        }
        count += usize::from(field.kind != Kind::Padding);
        offset += bytes.len();
    }
    call.push(offset + 1);
    count + 1
}

/// Takes back the last of `count` results, as the size of a `c0` field.
fn pop_size(call: &Call, count: &mut usize) -> usize {
    let size = if *count == 0 { None } else { call.with_top(|last| last.as_number()) };
    let size = size.unwrap_or_else(|| call.raise("format 'c0' needs a previous size"));
    *count -= 1;
    truncate(size) as usize
}

fn size(call: &mut Call) -> usize {
    let size = fields(call).fold(0, |offset, field| match field.kind {
        Kind::Terminated => call.arg(1).refuse("option 's' has no fixed size"),
        Kind::Chars if field.size == 0 => call.arg(1).refuse("option 'c0' has no fixed size"),
        // Redis passes over letters and digits that mean nothing here, though it cannot pack them.
        Kind::Unknown(option) if !option.is_ascii_alphanumeric() => refuse_option(call, option),
        _ => offset + field.padding(offset) + field.size,
    });
    call.push(size);
    1
}
