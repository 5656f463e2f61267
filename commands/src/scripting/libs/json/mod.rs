//! `cjson`, as Lua CJSON 2.1.0 behaves in Redis.

mod decode;
mod encode;
mod lexer;
mod number;
mod settings;

pub(super) use self::settings::Settings;
use super::data::{Builder, Scalar};
use crate::scripting::machine::call::{Call, Pinned};

/// The field of a metatable that has its table encoded as an array, even an empty one.
pub(super) const ARRAY_MARK: &str = "__is_cjson_array";

pub(super) fn open(call: &Call) {
    call.table();
    call.define(&[("encode", encode), ("decode", decode), ("new", new)]);
    call.define(settings::FUNCTIONS);
    for (name, value) in [("null", Scalar::Null), ("_NAME", "cjson".into()), ("_VERSION", "2.1.0".into())] {
        call.push(name);
        call.push(value);
        call.field();
    }
}

/// Another copy of the library, with settings of its own.
fn new(call: &mut Call) -> usize {
    call.apart(open);
    1
}

fn only_argument(call: &Call) -> Pinned<'_> {
    if call.arg_count() == 1 { call.arg(1) } else { call.arg(1).refuse("expected 1 argument") }
}

fn encode(call: &mut Call) -> usize {
    let value = only_argument(call);
    call.build(|out| encode::encode(call, value, out));
    1
}

fn decode(call: &mut Call) -> usize {
    let text = only_argument(call).bytes();
    call.spend_bytes(text.len());
    decode::decode(text, &call.state().json.get(), call).unwrap_or_else(|error| call.raise(error));
    1
}
