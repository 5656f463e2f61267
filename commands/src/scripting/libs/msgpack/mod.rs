//! `cmsgpack`: MessagePack without its binary and extension types, as lua-cmsgpack 0.4.0 behaves in Redis.

mod decode;
mod encode;

use super::data::Builder;
use crate::scripting::machine::call::{Call, Pinned};

pub(super) fn open(call: &Call) {
    call.table();
    call.define(&[
        ("pack", pack),
        ("unpack", |call| unpack(call, 0, 0)),
        ("unpack_one", |call| unpack(call, 1, call.arg(2).given().map_or(0, Pinned::int))),
        ("unpack_limit", |call| unpack(call, call.arg(2).int(), call.arg(3).given().map_or(0, Pinned::int))),
    ]);
    for (name, value) in [("_NAME", "cmsgpack"), ("_VERSION", "lua-cmsgpack 0.4.0")] {
        call.push(name);
        call.push(value);
        call.field();
    }
}

fn pack(call: &mut Call) -> usize {
    if call.arg_count() == 0 {
        call.arg(0).refuse("MessagePack pack needs input.");
    }
    call.build(|out| {
        (1..=call.arg_count()).for_each(|position| encode::value(call, call.arg(position), 0, out))
    });
    1
}

/// With a limit or an offset, the values follow the offset of the next one, which is -1 at the end.
fn unpack(call: &Call, limit: i32, offset: i32) -> usize {
    let input = call.arg(1).bytes();
    let len = input.len();
    if offset < 0 || limit < 0 {
        // Redis gives the length where it says limit.
        call.raise(format_args!("Invalid request to unpack with offset of {offset} and limit of {len}."));
    }
    let Some(mut rest) = input.get(offset as usize..) else {
        call.raise(format_args!("Start offset {offset} greater than input length {len}."));
    };
    let everything = limit == 0 && offset == 0;
    let mut count = 0;
    while !rest.is_empty() && (everything || count < limit as usize) {
        call.reserve(1, c"too many return values at once; use unpack_one or unpack_limit instead.");
        decode::value(&mut rest, 0, call).unwrap_or_else(|error| call.raise(error));
        count += 1;
    }
    if everything {
        return count;
    }
    call.push(if rest.is_empty() { -1.0 } else { (len - rest.len()) as f64 });
    call.sink(count);
    count + 1
}
