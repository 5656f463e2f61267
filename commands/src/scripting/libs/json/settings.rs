//! The functions that configure `cjson`. Each sets the options it is given, and returns all of its options.

use std::ops::RangeInclusive;

use crate::scripting::libs::MAX_DEPTH;
use crate::scripting::libs::data::{Scalar, until_nul};
use crate::scripting::machine::call::{Call, Native};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Switch {
    Off,
    On,
    /// Only for encoding NaN and the infinities, as `null`.
    Null,
}

#[derive(Clone, Copy)]
pub(crate) struct Settings {
    /// Whether an array that is too sparse becomes an object, rather than an error.
    pub(super) sparse_convert: Switch,
    /// An array is too sparse if its last index is above `sparse_safe`, and above this many times its count.
    pub(super) sparse_ratio: i32,
    pub(super) sparse_safe: i32,
    pub(super) precision: i32,
    pub(super) encode_invalid_numbers: Switch,
    pub(super) decode_invalid_numbers: Switch,
    /// Whether decoded arrays get a metatable that keeps them arrays.
    pub(super) mark_arrays: Switch,
    encode_max_depth: i32,
    decode_max_depth: i32,
    /// A hint about memory that no script can observe. Buffers are always left to the collector.
    keep_buffer: Switch,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            sparse_convert: Switch::Off,
            sparse_ratio: 2,
            sparse_safe: 10,
            precision: 14,
            encode_invalid_numbers: Switch::Off,
            decode_invalid_numbers: Switch::On,
            mark_arrays: Switch::Off,
            encode_max_depth: 1000,
            decode_max_depth: 1000,
            keep_buffer: Switch::On,
        }
    }
}

impl Settings {
    pub(crate) fn encode_depth(&self) -> usize {
        MAX_DEPTH.min(self.encode_max_depth as usize)
    }

    pub(crate) fn decode_depth(&self) -> usize {
        MAX_DEPTH.min(self.decode_max_depth as usize)
    }
}

#[derive(Clone, Copy)]
enum Parameter {
    Integer(fn(&mut Settings) -> &mut i32, i32, i32),
    Boolean(fn(&mut Settings) -> &mut Switch),
    BooleanOrNull(fn(&mut Settings) -> &mut Switch),
}

use Parameter::{Boolean, BooleanOrNull, Integer};

pub(super) const FUNCTIONS: &[(&str, Native)] = &[
    ("encode_sparse_array", |call| {
        let ratio = Integer(|json| &mut json.sparse_ratio, 0, i32::MAX);
        let safe = Integer(|json| &mut json.sparse_safe, 0, i32::MAX);
        configure(call, &[Boolean(|json| &mut json.sparse_convert), ratio, safe])
    }),
    ("encode_max_depth", |call| configure(call, &[Integer(|json| &mut json.encode_max_depth, 1, i32::MAX)])),
    ("decode_max_depth", |call| configure(call, &[Integer(|json| &mut json.decode_max_depth, 1, i32::MAX)])),
    ("encode_number_precision", |call| configure(call, &[Integer(|json| &mut json.precision, 1, 14)])),
    ("encode_keep_buffer", |call| configure(call, &[Boolean(|json| &mut json.keep_buffer)])),
    ("encode_invalid_numbers", |call| {
        configure(call, &[BooleanOrNull(|json| &mut json.encode_invalid_numbers)])
    }),
    ("decode_invalid_numbers", |call| configure(call, &[Boolean(|json| &mut json.decode_invalid_numbers)])),
    ("decode_array_with_array_mt", |call| configure(call, &[Boolean(|json| &mut json.mark_arrays)])),
];

fn configure(call: &Call, parameters: &[Parameter]) -> usize {
    let count = parameters.len() as i32;
    if call.arg_count() > count {
        call.arg(count + 1).refuse("found too many arguments");
    }
    let mut settings = call.state().json.get();
    for (position, &parameter) in (1..).zip(parameters) {
        match parameter {
            Integer(field, least, most) => integer(call, position, field(&mut settings), least..=most),
            Boolean(field) => switch(call, position, field(&mut settings), false),
            BooleanOrNull(field) => switch(call, position, field(&mut settings), true),
        }
        call.state().json.set(settings);
    }
    parameters.len()
}

fn integer(call: &Call, position: i32, setting: &mut i32, range: RangeInclusive<i32>) {
    if let Some(arg) = call.arg(position).given() {
        *setting = arg.int();
        if !range.contains(setting) {
            // Redis blames the first argument, whichever it was.
            call.arg(1).refuse(format_args!(
                "expected integer between {} and {}",
                range.start(),
                range.end()
            ));
        }
    }
    call.push(*setting);
}

fn switch(call: &Call, position: i32, setting: &mut Switch, nullable: bool) {
    let arg = call.arg(position);
    *setting = match arg.as_scalar() {
        Some(Scalar::Nil) => *setting,
        Some(Scalar::Boolean(false)) => Switch::Off,
        Some(Scalar::Boolean(true)) => Switch::On,
        _ => match until_nul(arg.bytes()) {
            b"off" => Switch::Off,
            b"on" => Switch::On,
            b"null" if nullable => Switch::Null,
            word => arg.refuse(format_args!("invalid option '{}'", word.escape_ascii())),
        },
    };
    call.push(if *setting == Switch::Null { "null".into() } else { Scalar::Boolean(*setting == Switch::On) });
}
