//! Values that stay on the stack while Rust looks at them.

use std::fmt::Display;

use mlua::ffi;

use super::Call;
use crate::scripting::libs::data::{Scalar, truncate};
use crate::scripting::machine::raw::{number_at, text_at};

/// An argument, an upvalue, or a pinned value.
#[derive(Clone, Copy)]
pub(crate) struct Pinned<'a> {
    call: &'a Call,
    pub(super) index: i32,
    /// One of Lua's type tags. Unless it is `LUA_TNONE`, `index` is valid for `'a`.
    tag: i32,
}

impl<'a> Pinned<'a> {
    #[inline]
    pub(super) fn new(call: &'a Call, index: i32, present: bool) -> Self {
        // SAFETY: the index of a value that is present is valid.
        let tag = if present { unsafe { ffi::lua_type(call.lua, index) } } else { ffi::LUA_TNONE };
        Self { call, index, tag }
    }

    pub(crate) fn type_name(self) -> &'static str {
        const NAMES: [&str; 9] =
            ["nil", "boolean", "userdata", "number", "string", "table", "function", "userdata", "thread"];
        NAMES.get(self.tag as usize).unwrap_or(&"no value")
    }

    /// The value unless it is nil or absent.
    pub(crate) fn given(self) -> Option<Self> {
        (self.tag > ffi::LUA_TNIL).then_some(self)
    }

    pub(crate) fn is_true(self) -> bool {
        !matches!(self.as_scalar(), Some(Scalar::Nil | Scalar::Boolean(false)))
    }

    pub(crate) fn is_function(self) -> bool {
        self.tag == ffi::LUA_TFUNCTION
    }

    /// Whether this is a function written in Lua, in which the hook runs by itself.
    pub(crate) fn is_lua_function(self) -> bool {
        // SAFETY: a function is present.
        self.is_function() && unsafe { ffi::lua_iscfunction(self.call.lua, self.index) } == 0
    }

    #[inline]
    pub(crate) fn as_scalar(self) -> Option<Scalar<'a>> {
        let (lua, index) = (self.call.lua, self.index);
        // SAFETY: each value that is read is present.
        unsafe {
            match self.tag {
                ffi::LUA_TNONE | ffi::LUA_TNIL => Some(Scalar::Nil),
                ffi::LUA_TBOOLEAN => Some(Scalar::Boolean(ffi::lua_toboolean(lua, index) != 0)),
                ffi::LUA_TNUMBER => Some(Scalar::Number(ffi::lua_tonumber(lua, index))),
                ffi::LUA_TSTRING => self.as_bytes().map(Scalar::String),
                ffi::LUA_TLIGHTUSERDATA => ffi::lua_touserdata(lua, index).is_null().then_some(Scalar::Null),
                _ => None,
            }
        }
    }

    /// A number, or a string that spells one.
    #[inline]
    pub(crate) fn as_number(self) -> Option<f64> {
        let is_candidate = matches!(self.tag, ffi::LUA_TSTRING | ffi::LUA_TNUMBER);
        // SAFETY: the value is present.
        if is_candidate { unsafe { number_at(self.call.lua, self.index) } } else { None }
    }

    /// A string, or a number, which is turned into one in place.
    #[inline]
    pub(crate) fn as_bytes(self) -> Option<&'a [u8]> {
        // SAFETY: the place holds the value for `'a`.
        self.given().and_then(|_| unsafe { text_at(self.call.lua, self.index) })
    }

    pub(crate) fn as_table(self) -> Option<Table<'a>> {
        (self.tag == ffi::LUA_TTABLE).then_some(Table { call: self.call, index: self.index })
    }

    #[inline]
    pub(crate) fn number(self) -> f64 {
        self.as_number().unwrap_or_else(|| self.expected("number"))
    }

    pub(crate) fn integer(self) -> i64 {
        truncate(self.number())
    }

    /// The low bits of an integer, as C's `int` takes them.
    pub(crate) fn int(self) -> i32 {
        self.integer() as i32
    }

    #[inline]
    pub(crate) fn bytes(self) -> &'a [u8] {
        self.as_bytes().unwrap_or_else(|| self.expected("string"))
    }

    pub(crate) fn table(self) -> Table<'a> {
        self.as_table().unwrap_or_else(|| self.expected("table"))
    }

    pub(crate) fn function(self) -> Self {
        if self.is_function() { self } else { self.expected("function") }
    }

    #[cold]
    fn expected(self, kind: &str) -> ! {
        self.refuse(format_args!("{kind} expected, got {}", self.type_name()))
    }

    /// Raises "bad argument #n to 'name' (`reason`)".
    #[cold]
    pub(crate) fn refuse(self, reason: impl Display) -> ! {
        self.call.push_text(reason);
        // SAFETY: the reason is on top, and Lua ends every string with NUL.
        unsafe { ffi::luaL_argerror(self.call.lua, self.index, ffi::lua_tostring(self.call.lua, -1)) };
        unreachable!("Lua raised the error")
    }

    /// Pushes a copy.
    pub(crate) fn push(self) {
        if self.given().is_none() {
            return self.call.push(Scalar::Nil);
        }
        // SAFETY: the value is present, and there is room.
        unsafe { ffi::lua_pushvalue(self.call.with_room(), self.index) }
    }

    /// Lua's `<`.
    pub(crate) fn is_less_than(self, other: Self) -> bool {
        assert!(self.tag != ffi::LUA_TNONE && other.tag != ffi::LUA_TNONE);
        // SAFETY: both values are present.
        unsafe { ffi::lua_lessthan(self.call.lua, self.index, other.index) != 0 }
    }
}

/// A pinned value that holds a table. Only [`Table::look_up`] heeds metatables.
#[derive(Clone, Copy)]
pub(crate) struct Table<'a> {
    call: &'a Call,
    index: i32,
}

impl Table<'_> {
    /// Lua's `#`.
    pub(crate) fn len(self) -> i32 {
        // SAFETY: it is a table.
        unsafe { ffi::lua_objlen(self.call.lua, self.index) as i32 }
    }

    /// Pushes an element.
    #[inline]
    pub(crate) fn get(self, index: i32) {
        self.call.spend(2);
        // SAFETY: it is a table, and there is room.
        unsafe { ffi::lua_rawgeti_(self.call.with_room(), self.index, index) }
    }

    /// Pops a value into an element.
    #[inline]
    pub(crate) fn set(self, index: i32) {
        self.call.loose(1);
        // SAFETY: it is a table, and the value is loose.
        unsafe { ffi::lua_rawseti_(self.call.lua, self.index, index) }
    }

    /// Pops a value, then its key.
    pub(crate) fn set_field(self) {
        self.call.loose(2);
        // SAFETY: it is a table, and the key and the value are loose.
        unsafe { ffi::lua_rawset(self.call.lua, self.index) }
    }

    /// Pushes a field.
    pub(crate) fn get_field(self, name: &str) {
        self.call.push(name);
        // SAFETY: it is a table, and the key is on top.
        unsafe { ffi::lua_rawget(self.call.lua, self.index) };
    }

    /// Pushes the metatable, if there is one, even one that is protected.
    #[inline]
    pub(crate) fn push_metatable(self) -> bool {
        // SAFETY: it is a table, and there is room.
        unsafe { ffi::lua_getmetatable(self.call.with_room(), self.index) != 0 }
    }

    /// Pops a table, and makes it the metatable.
    pub(super) fn set_metatable(self) {
        let top = Pinned::new(self.call, self.call.loose(1), true);
        assert!(top.as_table().is_some(), "a metatable is a table");
        // SAFETY: both are tables, and the one on top is loose.
        unsafe { ffi::lua_setmetatable(self.call.lua, self.index) };
    }

    /// Whether a value is this very table.
    pub(crate) fn is(self, other: Pinned) -> bool {
        // SAFETY: both values are present.
        other.given().is_some() && unsafe { ffi::lua_rawequal(self.call.lua, self.index, other.index) } != 0
    }

    /// Replaces the key on top with its value.
    pub(crate) fn look_up(self) {
        self.call.loose(1);
        // SAFETY: the key is loose.
        unsafe { ffi::lua_gettable_(self.call.lua, self.index) }
    }

    /// Lends each key and value to `visit`, in the order of `pairs`, for as long as it returns true.
    pub(crate) fn all(self, mut visit: impl FnMut(Pinned, Pinned) -> bool) -> bool {
        let call = self.call;
        call.reserve(2, c"too many values");
        call.push(Scalar::Nil);
        let key = call.loose(1);
        let outer = call.pinned.replace(key + 1);
        let mut going = true;
        // SAFETY: it is a table, its last key is on top, and there is room for the value.
        while going && unsafe { ffi::lua_next(call.lua, self.index) } != 0 {
            call.spend(4);
            going = visit(Pinned::new(call, key, true), Pinned::new(call, key + 1, true));
            // SAFETY: the key was pinned, so the stack only shrinks.
            unsafe { ffi::lua_settop(call.lua, key) };
        }
        // SAFETY: what was under the key is still there.
        unsafe { ffi::lua_settop(call.lua, key - 1) };
        call.pinned.set(outer);
        going
    }

    pub(crate) fn for_each(self, mut visit: impl FnMut(Pinned, Pinned)) {
        self.all(|key, value| {
            visit(key, value);
            true
        });
    }
}
