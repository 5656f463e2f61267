//! From Lua values to MessagePack, each in its shortest form.

use crate::scripting::libs::data::{Output, Scalar, array_index, truncate};
use crate::scripting::machine::call::{Buffer, Call, Pinned, Table};

/// A table within this many others is written as nil, which is also what ends a cycle.
const MAX_NESTING: usize = 16;

/// Writes a value that lies within `depth` tables. One that has no encoding is written as nil.
pub(super) fn value(call: &Call, value: Pinned, depth: usize, out: &mut Buffer) {
    match (value.as_scalar(), value.as_table()) {
        (Some(Scalar::Boolean(truth)), _) => out.put(&[0xc2 + u8::from(truth)]),
        (Some(Scalar::Number(value)), _) => number(value, out),
        (Some(Scalar::String(text)), _) => string(text, out),
        (_, Some(value)) if depth < MAX_NESTING => table(call, value, depth + 1, out),
        _ => out.put(&[0xc0]),
    }
}

/// A table is an array if its keys are 1 to n, and so if it is empty.
fn table(call: &Call, table: Table, depth: usize, out: &mut Buffer) {
    let (mut count, mut last) = (0, Some(0));
    table.for_each(|key, _| {
        count += 1;
        last = last.and_then(|last| Some(array_index(key.as_scalar())?.max(last)));
    });
    if last == Some(count) {
        table_header(0x90, 0xdc, count, out);
        for index in 1..=count {
            table.get(index);
            call.with_top(|element| value(call, element, depth, out));
        }
    } else {
        table_header(0x80, 0xde, count, out);
        table.for_each(|key, field| {
            value(call, key, depth, out);
            value(call, field, depth, out);
        });
    }
}

fn table_header(short_tag: u8, tag: u8, count: i32, out: &mut Buffer) {
    match count {
        ..16 => out.put(&[short_tag | count as u8]),
        16..0x1_0000 => tagged(tag, count.into(), 2, out),
        _ => tagged(tag + 1, count.into(), 4, out),
    }
}

fn string(text: &[u8], out: &mut Buffer) {
    match text.len() as i64 {
        len @ ..32 => out.put(&[0xa0 | len as u8]),
        len @ ..0x100 => tagged(0xd9, len, 1, out),
        len @ ..0x1_0000 => tagged(0xda, len, 2, out),
        len => tagged(0xdb, len, 4, out),
    }
    out.put(text);
}

fn number(number: f64, out: &mut Buffer) {
    if truncate(number) as f64 == number {
        integer(truncate(number), out);
    } else if f64::from(number as f32) == number {
        tagged(0xca, (number as f32).to_bits().into(), 4, out);
    } else {
        tagged(0xcb, number.to_bits().cast_signed(), 8, out);
    }
}

fn integer(integer: i64, out: &mut Buffer) {
    let (tag, width) = match integer {
        -32..0x80 => return out.put(&[integer as u8]),
        0x80..0x100 => (0xcc, 1),
        0x100..0x1_0000 => (0xcd, 2),
        0x1_0000..0x1_0000_0000 => (0xce, 4),
        0x1_0000_0000.. => (0xcf, 8),
        -0x80..-32 => (0xd0, 1),
        -0x8000..-0x80 => (0xd1, 2),
        -0x8000_0000..-0x8000 => (0xd2, 4),
        ..-0x8000_0000 => (0xd3, 8),
    };
    tagged(tag, integer, width, out);
}

/// Writes a tag, and the low `width` bytes of an integer.
fn tagged(tag: u8, integer: i64, width: usize, out: &mut Buffer) {
    out.put(&[tag]);
    out.put(&integer.to_be_bytes()[8 - width..]);
}
