//! Library functions. A [`Call`] keeps the rules of Lua's stack for them, and lends out what is on it:
//!
//! ```text
//! | arguments | values lent out as a `Pinned` | loose values, which operations consume from the top |
//!                                    pinned ^
//! ```
//!
//! Nothing up to `pinned` is popped, so the collector keeps every string that Rust has borrowed.
//! Strings are built in memory that Lua owns, which also counts them against the script's limit.

mod buffer;
mod function;
mod pinned;

use std::cell::Cell;
use std::ffi::{CStr, c_int};
use std::fmt::{Display, Write};
use std::{mem, ptr};

use mlua::ffi;

pub(crate) use self::buffer::Buffer;
pub(crate) use self::function::{Native, open, with_state};
pub(crate) use self::pinned::{Pinned, Table};
use super::raw;
use crate::scripting::libs::data::{Builder, Output, Scalar};
use crate::scripting::libs::{ARRAY_METATABLE, State};

/// Steps of work between two runs of the hook. A step is some nanoseconds.
const STEPS_PER_HOOK: usize = 1 << 14;
/// How many bytes can be copied, hashed or compared in a step.
const BYTES_PER_STEP: usize = 8;

/// A running library function.
pub(crate) struct Call {
    lua: *mut ffi::lua_State,
    args: c_int,
    pinned: Cell<c_int>,
    /// The userdata that holds the state, and where on the stack or among the upvalues it is.
    state: *const State,
    state_index: c_int,
}

impl Call {
    pub(crate) fn state(&self) -> &State {
        // SAFETY: the userdata stays at `state_index` for the whole call, and Lua never moves one.
        unsafe { &*self.state }
    }

    pub(crate) fn arg_count(&self) -> i32 {
        self.args
    }

    /// The argument at a position from 1, which may be absent.
    pub(crate) fn arg(&self, position: i32) -> Pinned<'_> {
        Pinned::new(self, position, (1..=self.args).contains(&position))
    }

    /// Accounts for work. Lua runs its hook only between instructions, so long work runs it from here: that
    /// is what lets the server answer other clients, and `SCRIPT KILL` end the call.
    #[inline]
    pub(crate) fn spend(&self, steps: usize) {
        let work = &self.state().work;
        work.set(work.get() + steps);
        if work.get() >= STEPS_PER_HOOK {
            work.set(0);
            self.run_hook();
        }
    }

    /// Accounts for a pass over that many bytes.
    #[inline]
    pub(crate) fn spend_bytes(&self, len: usize) {
        self.spend(1 + len / BYTES_PER_STEP);
    }

    /// Runs the hook now, which raises an error if the script must stop.
    #[cold]
    pub(crate) fn run_hook(&self) {
        self.reserve(ffi::LUA_MINSTACK, c"too many values");
        // SAFETY: the hook gets the room that Lua would give it, and what it leaves is removed, as Lua
        // would. A zeroed record is valid, and names no function.
        unsafe {
            let Some(hook) = ffi::lua_gethook(self.lua) else { return };
            let mut record = mem::zeroed::<ffi::lua_Debug>();
            record.event = ffi::LUA_HOOKCOUNT;
            let (top, interval) = (ffi::lua_gettop(self.lua), ffi::lua_gethookcount(self.lua));
            hook(self.lua, &raw mut record);
            ffi::lua_settop(self.lua, top);
            // This lap was cut short, so it is no reason to make the next one longer.
            let interval = interval.min(ffi::lua_gethookcount(self.lua));
            ffi::lua_sethook(self.lua, Some(hook), ffi::lua_gethookmask(self.lua), interval);
        }
    }

    /// Raises a string, led by the position of the script's call.
    #[cold]
    pub(crate) fn raise(&self, message: impl Display) -> ! {
        self.reserve(1, c"too many values");
        // SAFETY: there is room for the position, and the message is pushed right above it.
        unsafe {
            ffi::luaL_where(self.lua, 1);
            self.push_text(message);
            ffi::lua_concat(self.lua, 2);
            ffi::lua_error(self.lua)
        }
    }

    /// Makes room for more values, or raises "stack overflow (`reason`)".
    #[inline]
    pub(crate) fn reserve(&self, count: i32, reason: &CStr) {
        // SAFETY: a function is running.
        unsafe { ffi::luaL_checkstack_(self.lua, count, reason.as_ptr()) }
    }

    #[inline]
    pub(crate) fn push<'v>(&self, scalar: impl Into<Scalar<'v>>) {
        let (lua, scalar) = (self.with_room(), scalar.into());
        // SAFETY: there is room.
        unsafe {
            match scalar {
                Scalar::Nil => ffi::lua_pushnil(lua),
                Scalar::Null => ffi::lua_pushlightuserdata(lua, ptr::null_mut()),
                Scalar::Boolean(truth) => ffi::lua_pushboolean(lua, truth.into()),
                Scalar::Number(number) => ffi::lua_pushnumber(lua, number),
                Scalar::String(bytes) => ffi::lua_pushlstring_(lua, bytes.as_ptr().cast(), bytes.len()),
            }
        }
        if let Scalar::String(bytes) = scalar {
            self.spend_bytes(bytes.len() + 64);
        }
    }

    /// Pushes what the registry holds under a name.
    pub(crate) fn push_registered(&self, name: &str) {
        self.push(name);
        // SAFETY: the registry is a table, and the key is on top.
        unsafe { ffi::lua_rawget(self.lua, ffi::LUA_REGISTRYINDEX) };
    }

    /// Pushes the function that `source` compiles to and returns true, or pushes Lua's message.
    pub(crate) fn compile(&self, name: Pinned, source: &[u8]) -> bool {
        self.spend(source.len());
        // SAFETY: Lua ends every string with NUL.
        let name = unsafe { CStr::from_ptr(name.bytes().as_ptr().cast()) };
        // SAFETY: there is room.
        unsafe { raw::compile(self.with_room(), name, source) }
    }

    fn push_text(&self, text: impl Display) {
        self.build(|out| write!(out, "{text}").expect("a buffer takes all text"));
    }

    /// Pops the top value, lending it to `visit` first. What `visit` pushes stays.
    #[inline]
    pub(crate) fn with_top<R>(&self, visit: impl FnOnce(Pinned) -> R) -> R {
        let top = self.loose(1);
        let outer = self.pinned.replace(top);
        let result = visit(Pinned::new(self, top, true));
        self.pinned.set(outer);
        // SAFETY: the place was pinned until now, so it is still there, and nothing borrows it any longer.
        unsafe { ffi::lua_remove(self.lua, top) };
        result
    }

    /// Moves the top value under the `count` values below it.
    pub(crate) fn sink(&self, count: usize) {
        let count = count as c_int;
        // SAFETY: all the values that move are loose.
        unsafe { ffi::lua_insert(self.lua, self.loose(count + 1) - count) }
    }

    /// Replaces a function, and that many arguments above it, with its first result.
    pub(crate) fn invoke(&self, args: usize) {
        let args = args as c_int;
        self.loose(args + 1);
        // SAFETY: the function and its arguments are on the stack, and not pinned.
        unsafe { ffi::lua_call(self.lua, args, 1) };
        self.spend(32);
    }

    /// Like [`invoke`](Self::invoke), but an error is caught, by way of a handler that lies under the function
    /// unless that value is nil. Leaves true and all the results, and returns their count; or false and the error.
    pub(crate) fn invoke_protected(&self, args: i32) -> Option<usize> {
        let handler = self.loose(args + 2) - args - 1;
        let handled_at = Pinned::new(self, handler, true).given().map_or(0, |_| handler);
        // SAFETY: the handler, the function and its arguments are on the stack, and not pinned.
        let succeeded =
            unsafe { ffi::lua_pcall(self.lua, args, ffi::LUA_MULTRET, handled_at) } == ffi::LUA_OK;
        self.push(succeeded);
        // SAFETY: the handler is still there, and is not pinned.
        unsafe { ffi::lua_replace(self.lua, handler) };
        succeeded.then(|| (self.height() - handler) as usize)
    }

    /// Makes the arguments loose values, and returns how many there are.
    pub(crate) fn loosen_args(&mut self) -> i32 {
        self.pinned.set(0);
        mem::take(&mut self.args)
    }

    #[inline(always)]
    fn height(&self) -> c_int {
        // SAFETY: it only reads.
        unsafe { ffi::lua_gettop(self.lua) }
    }

    /// The state, with room for one more value.
    #[inline]
    fn with_room(&self) -> *mut ffi::lua_State {
        self.reserve(1, c"too many values");
        self.lua
    }

    /// Checks that the top `count` values may be consumed, and gives the index of the top.
    #[inline]
    fn loose(&self, count: c_int) -> c_int {
        let top = self.height();
        assert!(count >= 0 && top - count >= self.pinned.get(), "a pinned value would be popped");
        top
    }

    /// The table that lies under the top `count` values.
    fn table_under(&self, count: c_int) -> Table<'_> {
        Pinned::new(self, self.loose(count + 1) - count, true).as_table().expect("a table is being filled")
    }
}

impl Builder for Call {
    fn scalar(&self, scalar: Scalar) {
        self.spend(4);
        self.push(scalar);
    }

    fn string(&self, write: impl FnOnce(&mut dyn Output)) {
        self.build(|out| write(out));
    }

    fn table(&self) {
        self.spend(8);
        // SAFETY: there is room.
        unsafe { ffi::lua_createtable(self.with_room(), 0, 0) }
    }

    fn mark_array(&self) {
        self.push_registered(ARRAY_METATABLE);
        self.table_under(1).set_metatable();
    }

    fn element(&self, index: i32) {
        self.table_under(1).set(index);
    }

    fn field(&self) {
        self.table_under(2).set_field();
    }
}
