//! The libraries that Redis gives scripts, and replacements for the functions of Lua's own that could crash or
//! hang the server.
//!
//! All are written against [`call::Call`]. The parsers and the pattern matcher know nothing of Lua.

mod basic;
mod bit;
pub(super) mod data;
mod json;
mod msgpack;
mod os;
mod pattern;
mod random;
mod record;
mod strings;
mod tables;
#[cfg(test)]
mod tests;

use std::cell::Cell;

use mlua::Lua;

use super::machine::call;

/// How deep decoding, encoding and pattern matching may recurse.
const MAX_DEPTH: usize = 2000;
/// The longest string that a library function builds.
pub(super) const MAX_OUTPUT: usize = 512 << 20;

/// The registry's name for the metatable that `cjson` can give to the arrays that it decodes.
pub(super) const ARRAY_METATABLE: &str = "cjson.array";

/// What the libraries of one interpreter keep between calls.
#[derive(Default)]
pub(super) struct State {
    /// Steps of work since the interpreter's hook last ran on their account.
    pub(super) work: Cell<usize>,
    json: Cell<json::Settings>,
    random: Cell<random::Rand48>,
}

/// Adds the libraries to an interpreter that has Lua's `string`, `table` and `math`.
pub(super) fn install(lua: &Lua) -> mlua::Result<()> {
    lua.set_named_registry_value(ARRAY_METATABLE, lua.create_table_from([(json::ARRAY_MARK, true)])?)?;
    call::open(lua, |call| {
        call.define_global(c"bit", bit::open);
        call.define_global(c"cjson", json::open);
        call.define_global(c"cmsgpack", msgpack::open);
        call.define_global(c"os", os::open);
        call.define_global(c"struct", record::open);
        call.amend_global(c"_G", basic::amend);
        call.amend_global(c"math", random::amend);
        call.amend_global(c"string", strings::amend);
        call.amend_global(c"table", tables::amend);
    })
}

/// Undoes what the last script configured, so that it cannot change how another encodes.
pub(super) fn reset(lua: &Lua) {
    call::with_state(lua, |state| state.json.set(json::Settings::default()));
}
