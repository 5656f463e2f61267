//! The operations on Lua's stack, each written once.

use std::ffi::{CStr, c_int};
use std::{mem, ptr, slice};

use mlua::RegistryKey;
use mlua::ffi::{self, LUA_REGISTRYINDEX, lua_State};

/// The lexer counts the `=` of a long bracket in an `int`, and doubles that (CVE-2025-46819).
const MAX_SOURCE: usize = 1 << 30;

/// What is at a place on the stack.
pub(crate) enum Value<'a> {
    Nil,
    Boolean(bool),
    Number(f64),
    String(&'a [u8]),
    Table,
    Other,
}

/// The stack of a function that Lua is calling. Tables are read and written raw, and no Lua code runs.
///
/// As in C, places count from 1 at the bottom and from -1 at the top, there is room for 20 more values until
/// [`reserve`](Self::reserve) makes more, and what is used as a table must be one. **Only debug builds check
/// these rules**, so they are the caller's to keep.
pub(crate) struct Stack(pub(super) *mut lua_State);

macro_rules! operations {
    ($($(#[$doc:meta])* fn $name:ident($state:ident $(, $arg:ident: $type:ty)*) $(-> $result:ty)? $body:block)+) => {
        impl Stack {$(
            $(#[$doc])*
            #[inline(always)]
            pub(crate) fn $name(&mut self $(, $arg: $type)*) $(-> $result)? {
                let $state = self.0;
                // SAFETY: a `Stack` exists only while Lua is calling on this thread, and its users keep its rules.
                unsafe { $body }
            }
        )+}
    };
}

operations! {
    fn height(state) -> c_int { ffi::lua_gettop(state) }
    fn truncate(state, height: c_int) { ffi::lua_settop(state, height) }
    fn pop(state, count: c_int) { ffi::lua_pop(state, count) }
    /// Makes room for more values, or raises "stack overflow (`reason`)".
    fn reserve(state, count: c_int, reason: &CStr) { ffi::luaL_checkstack_(state, count, reason.as_ptr()) }
    /// Pops a value into `place`.
    fn replace(state, place: c_int) { ffi::lua_replace(state, place) }
    fn push_copy(state, place: c_int) { ffi::lua_pushvalue(state, place) }
    fn push_nil(state) { ffi::lua_pushnil(state) }
    /// Pushes `cjson.null`.
    fn push_null(state) { ffi::lua_pushlightuserdata(state, ptr::null_mut()) }
    fn push_boolean(state, truth: bool) { ffi::lua_pushboolean(state, truth.into()) }
    fn push_number(state, number: f64) { ffi::lua_pushnumber(state, number) }
    fn push_string(state, bytes: &[u8]) { ffi::lua_pushlstring_(state, bytes.as_ptr().cast(), bytes.len()) }
    fn push_table(state, items: c_int, fields: c_int) { ffi::lua_createtable(state, items, fields) }
    fn push_kept(state, key: &RegistryKey) { ffi::lua_rawgeti_(state, LUA_REGISTRYINDEX, key.id()) }
    fn push_item(state, table: c_int, index: c_int) { ffi::lua_rawgeti_(state, table, index) }
    /// Joins the strings on top into one.
    fn concatenate(state, count: c_int) { ffi::lua_concat(state, count) }
    /// Replaces the key on top with its value.
    fn look_up(state, table: c_int) { ffi::lua_rawget_(state, table) }
    /// Pops a key and the value above it into a table.
    fn set(state, table: c_int) { ffi::lua_rawset(state, table) }
    /// Pops a value into a table.
    fn set_item(state, table: c_int, index: c_int) { ffi::lua_rawseti_(state, table, index) }
    /// Replaces the key on top with the next key and its value, or at the end pops it.
    fn advance(state, table: c_int) -> bool { ffi::lua_next(state, table) != 0 }
    /// A number, or a string that spells one.
    fn number(state, place: c_int) -> Option<f64> {
        (ffi::lua_isnumber(state, place) != 0).then(|| ffi::lua_tonumber(state, place))
    }
    /// A string, or a number, which becomes a string in place.
    fn text(state, place: c_int) -> Option<&[u8]> { text_at(state, place) }
    fn len(state, table: c_int) -> usize { ffi::lua_objlen(state, table) }
    /// Compiles text, and never bytecode, which Lua does not verify. Pushes the function and returns true, or
    /// pushes Lua's message.
    fn compile(state, name: &CStr, source: &[u8]) -> bool {
        if source.len() > MAX_SOURCE {
            Stack(state).push_string(b"chunk is too long");
            return false;
        }
        // After a space, the signature of bytecode is a syntax error like any other.
        let source = if source.starts_with(b"\x1b") { b" \x1b" } else { source };
        // The parser does not anchor the chunk's name, so a collection would free it (CVE-2025-49844).
        ffi::lua_gc(state, ffi::LUA_GCSTOP, 0);
        let status = ffi::luaL_loadbuffer(state, source.as_ptr().cast(), source.len(), name.as_ptr());
        ffi::lua_gc(state, ffi::LUA_GCRESTART, 0);
        status == ffi::LUA_OK
    }
    /// The name of the chunk and the line that run `level` calls out from here, if the stack is that deep.
    fn frame(state, level: c_int) -> Option<(&[u8], c_int)> {
        let mut frame = mem::zeroed();
        (ffi::lua_getstack(state, level, &mut frame) != 0).then(|| {
            ffi::lua_getinfo(state, c"Sl".as_ptr(), &mut frame);
            (CStr::from_ptr(frame.source).to_bytes(), frame.currentline)
        })
    }
}

/// The bytes of a string, or of a number, which becomes a string in place.
///
/// # Safety
/// `place` is valid, and keeps its value for `'a`.
#[inline(always)]
pub(super) unsafe fn text_at<'a>(state: *mut lua_State, place: c_int) -> Option<&'a [u8]> {
    let mut len = 0;
    // SAFETY: Lua neither moves nor changes a string, and frees none that is on the stack.
    unsafe {
        let start = ffi::lua_tolstring(state, place, &mut len);
        (!start.is_null()).then(|| slice::from_raw_parts(start.cast(), len))
    }
}

impl Stack {
    #[inline(always)]
    pub(crate) fn get(&mut self, place: c_int) -> Value<'_> {
        // SAFETY: a `Stack` exists only while Lua is calling on this thread, and these calls only read.
        unsafe {
            match ffi::lua_type(self.0, place) {
                ffi::LUA_TSTRING => Value::String(self.text(place).unwrap_or_default()),
                ffi::LUA_TNUMBER => Value::Number(ffi::lua_tonumber(self.0, place)),
                ffi::LUA_TTABLE => Value::Table,
                ffi::LUA_TBOOLEAN => Value::Boolean(ffi::lua_toboolean(self.0, place) != 0),
                ffi::LUA_TNIL | ffi::LUA_TNONE => Value::Nil,
                _ => Value::Other,
            }
        }
    }

    /// Pushes a field of the table at `table`, which counts from the bottom, and returns it.
    pub(crate) fn push_field(&mut self, table: c_int, name: &str) -> Value<'_> {
        self.push_string(name.as_bytes());
        self.look_up(table);
        self.get(-1)
    }

    /// Pushes a table with one field, whose value `push` pushes.
    #[inline]
    pub(crate) fn push_record(&mut self, name: &str, push: impl FnOnce(&mut Self)) {
        self.push_table(0, 1);
        self.push_string(name.as_bytes());
        push(self);
        self.set(-3);
    }
}
