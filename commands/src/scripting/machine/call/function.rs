//! Rust functions as Lua closures.
//!
//! ```text
//! upvalues: | a `Binding` | the state, to keep it alive | captured values ... |
//! ```
//!
//! A function that captures nothing and makes no closure reads only the first, as the sandbox's guards require.

use std::cell::Cell;
use std::ffi::{CStr, c_int};
use std::mem;

use mlua::{Lua, ffi};

use super::{Call, Pinned};
use crate::scripting::libs::State;
use crate::scripting::libs::data::Builder;

/// A library function. It returns how many of the values on top are its results.
pub(crate) type Native = fn(&mut Call) -> usize;

const BINDING: c_int = ffi::lua_upvalueindex(1);
const STATE: c_int = ffi::lua_upvalueindex(2);

struct Binding {
    function: Native,
    state: *const State,
}

// Lua frees a userdata without telling Rust, and aligns it as a double.
const _: () = assert!(!mem::needs_drop::<State>() && align_of::<State>() <= align_of::<f64>());

/// The state that the global libraries share. The registry keeps it for the life of the interpreter.
struct SharedState(*const State);

/// Runs `define` with a new state, which the functions that it makes share.
pub(crate) fn open(lua: &Lua, define: fn(&Call)) -> mlua::Result<()> {
    let mut shared = None;
    // SAFETY: mlua runs the closure as a protected C function, with an empty stack and the usual room.
    unsafe {
        lua.exec_raw::<()>((), |lua| {
            let call = Call::with_new_state(lua);
            define(&call);
            ffi::lua_settop(lua, call.state_index);
            ffi::luaL_ref(lua, ffi::LUA_REGISTRYINDEX);
            shared = Some(SharedState(call.state));
        })?;
    }
    if let Some(shared) = shared {
        lua.set_app_data(shared);
    }
    Ok(())
}

/// Lends out the state that [`open`] made.
pub(crate) fn with_state(lua: &Lua, visit: impl FnOnce(&State)) {
    if let Some(shared) = lua.app_data_ref::<SharedState>() {
        // SAFETY: the state lives as long as `lua`.
        visit(unsafe { &*shared.0 });
    }
}

unsafe extern "C-unwind" fn enter(lua: *mut ffi::lua_State) -> c_int {
    // SAFETY: only `push_function` makes closures of this function, and scripts cannot reach upvalues.
    let (Binding { function, state }, args) =
        unsafe { (ffi::lua_touserdata(lua, BINDING).cast::<Binding>().read(), ffi::lua_gettop(lua)) };
    let mut call = Call { lua, args, pinned: Cell::new(args), state, state_index: STATE };
    let results = function(&mut call) as c_int;
    call.loose(results);
    results
}

impl Call {
    /// Pushes a new state, and pins all that is on the stack.
    ///
    /// # Safety
    /// `lua` is running a C function that has room for one value.
    unsafe fn with_new_state(lua: *mut ffi::lua_State) -> Self {
        // SAFETY: the block has the size and alignment of a state.
        unsafe {
            let state = ffi::lua_newuserdata(lua, size_of::<State>()).cast::<State>();
            state.write(State::default());
            let top = ffi::lua_gettop(lua);
            Self { lua, args: 0, pinned: Cell::new(top), state, state_index: top }
        }
    }

    /// Runs `define` with a new state, which the functions that it makes share.
    pub(crate) fn apart(&mut self, define: fn(&Self)) {
        // SAFETY: a function is running, and there is room.
        define(&unsafe { Self::with_new_state(self.with_room()) });
    }

    /// Replaces the top `captured` values with a function that has them.
    pub(crate) fn push_function(&self, function: Native, captured: i32) {
        assert!(captured < 16);
        let first = self.loose(captured) - captured + 1;
        self.reserve(2, c"too many values");
        // SAFETY: there is room for both values, and those that they slide under are loose.
        unsafe {
            ffi::lua_pushvalue(self.lua, self.state_index);
            ffi::lua_insert(self.lua, first);
            let binding = ffi::lua_newuserdata(self.lua, size_of::<Binding>()).cast::<Binding>();
            binding.write(Binding { function, state: self.state });
            ffi::lua_insert(self.lua, first);
            ffi::lua_pushcclosure(self.lua, enter, captured + 2);
        }
    }

    /// A value that the running function captured, counted from 0.
    pub(crate) fn captured(&self, position: u8) -> Pinned<'_> {
        Pinned::new(self, STATE - 1 - c_int::from(position), self.state_index == STATE)
    }

    /// Pops a value in place of one that was captured.
    pub(crate) fn recapture(&mut self, position: u8) {
        self.loose(1);
        let index = self.captured(position).given().expect("the value was captured").index;
        // SAFETY: the value is loose, the upvalue exists, and `&mut self` shows that it is not lent out.
        unsafe { ffi::lua_replace(self.lua, index) }
    }

    /// Hands the call over to a captured function of Lua's own, with the top `args` values as its arguments.
    /// It runs in this frame, so that its errors name the script's line.
    pub(crate) fn hand_over(&mut self, position: u8, args: i32) -> usize {
        let below = self.loose(args) - args;
        let index = self.captured(position).function().index;
        self.reserve(ffi::LUA_MINSTACK, c"too many values");
        self.loosen_args();
        // SAFETY: `&mut self` shows that no argument is lent out. The function has no upvalues to mistake for
        // ours, and gets the room that Lua would give it.
        unsafe {
            assert!(ffi::lua_getupvalue(self.lua, index, 1).is_null());
            (0..below).for_each(|_| ffi::lua_remove(self.lua, 1));
            ffi::lua_tocfunction(self.lua, index).expect("the function is native")(self.lua) as usize
        }
    }

    /// Adds functions to the table on top.
    pub(crate) fn define(&self, functions: &[(&str, Native)]) {
        for &(name, function) in functions {
            self.push(name);
            self.push_function(function, 0);
            self.field();
        }
    }

    /// Sets a global to the value that `make` pushes.
    pub(crate) fn define_global(&self, name: &CStr, make: fn(&Self)) {
        make(self);
        self.loose(1);
        // SAFETY: the value is loose.
        unsafe { ffi::lua_setglobal(self.lua, name.as_ptr()) }
    }

    /// Runs `amend` with a global on top.
    pub(crate) fn amend_global(&self, name: &CStr, amend: fn(&Self)) {
        // SAFETY: there is room for one value.
        unsafe { ffi::lua_getglobal(self.with_room(), name.as_ptr()) };
        amend(self);
        self.with_top(|_| ());
    }
}
