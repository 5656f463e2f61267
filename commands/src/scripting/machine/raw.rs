//! What [`Stack`](super::Stack) and [`Call`](super::call::Call) both do on a bare state.

use std::ffi::{CStr, c_int};
use std::slice;

use mlua::ffi::{self, lua_State};

/// The lexer counts the `=` of a long bracket in an `int`, and doubles that (CVE-2025-46819).
const MAX_SOURCE: usize = 1 << 30;

/// The bytes of a string, or of a number, which becomes a string in place.
///
/// # Safety
/// `place` is valid, and keeps its value for `'a`. Converting a number allocates, and so may raise.
#[inline(always)]
pub(super) unsafe fn text_at<'a>(state: *mut lua_State, place: c_int) -> Option<&'a [u8]> {
    let mut len = 0;
    // SAFETY: Lua neither moves nor changes a string, and frees none that is on the stack.
    unsafe {
        let start = ffi::lua_tolstring(state, place, &mut len);
        (!start.is_null()).then(|| slice::from_raw_parts(start.cast(), len))
    }
}

/// A number, or a string that spells one.
///
/// # Safety
/// `place` is valid.
#[inline(always)]
pub(super) unsafe fn number_at(state: *mut lua_State, place: c_int) -> Option<f64> {
    // SAFETY: both calls only read.
    unsafe { (ffi::lua_isnumber(state, place) != 0).then(|| ffi::lua_tonumber(state, place)) }
}

/// Compiles text, and never bytecode, which Lua does not verify. Pushes the function and returns true, or pushes Lua's
/// message.
///
/// # Safety
/// There is room for one value. It may raise.
pub(super) unsafe fn compile(state: *mut lua_State, name: &CStr, source: &[u8]) -> bool {
    // After a space, the signature of bytecode is a syntax error like any other.
    let text = if source.starts_with(b"\x1b") { b" \x1b" } else { source };
    // SAFETY: there is room, and the pointers are those of live slices.
    unsafe {
        if source.len() > MAX_SOURCE {
            ffi::lua_pushstring(state, c"chunk is too long".as_ptr());
            return false;
        }
        // The parser does not anchor the chunk's name, so a collection would free it (CVE-2025-49844).
        ffi::lua_gc(state, ffi::LUA_GCSTOP, 0);
        let status = ffi::luaL_loadbuffer(state, text.as_ptr().cast(), text.len(), name.as_ptr());
        ffi::lua_gc(state, ffi::LUA_GCRESTART, 0);
        status == ffi::LUA_OK
    }
}
