//! `pcall`, `xpcall` and `loadstring`. They are native, so that they add no level to the calls that `error` counts.

use super::data::Scalar;
use crate::scripting::machine::call::{Call, Pinned};

pub(super) fn amend(call: &Call) {
    call.define(&[("pcall", pcall), ("xpcall", xpcall), ("loadstring", loadstring)]);
}

fn require(call: &Call, count: i32) {
    if call.arg_count() < count {
        call.arg(count).refuse("value expected");
    }
}

/// A failed `redis.call` raises a table, of which scripts expect to catch only the text.
fn pcall(call: &mut Call) -> usize {
    require(call, 1);
    let count = call.loosen_args();
    call.push(Scalar::Nil);
    call.sink(count as usize);
    if let Some(results) = call.invoke_protected(count - 1) {
        return 1 + results;
    }
    call.with_top(|error| {
        let Some(table) = error.as_table() else { return error.push() };
        call.push("err");
        table.look_up();
        call.with_top(|text| match text.as_scalar() {
            Some(Scalar::String(_) | Scalar::Number(_)) => text.push(),
            _ => error.push(),
        });
    });
    2
}

fn xpcall(call: &mut Call) -> usize {
    require(call, 2);
    if call.arg(2).is_function() {
        call.arg(2).push();
        call.push_function(handle, 1);
    } else {
        // Lua finds fault with such a handler only when it needs it.
        call.push(false);
    }
    call.arg(1).push();
    1 + call.invoke_protected(0).unwrap_or(1)
}

/// Calls the captured handler, unless the script must stop. A handler of the hook's own error would run inside the
/// hook, where nothing can interrupt it.
fn handle(call: &mut Call) -> usize {
    call.run_hook();
    [call.captured(0), call.arg(1)].into_iter().for_each(Pinned::push);
    call.invoke(1);
    1
}

fn loadstring(call: &mut Call) -> usize {
    let source = call.arg(1).bytes();
    if call.compile(call.arg(2).given().unwrap_or(call.arg(1)), source) {
        return 1;
    }
    call.push(Scalar::Nil);
    call.sink(1);
    2
}
