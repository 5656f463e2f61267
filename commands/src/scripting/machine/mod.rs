//! Lua's C interface. All of this crate's `unsafe` is in this folder.
//!
//! mlua's safe interface raises userdata where scripts expect a string or a table, cannot lend a [`Run`] without
//! building its callbacks anew, and under a memory limit makes a protected call for each value. So it serves only
//! to set an interpreter up, and what runs with a script is written on one of these:
//!
//! | Type | For | It can |
//! |---|---|---|
//! | [`Stack`] | The `redis` table, conversions and guards | Be used beside the `Run`, because it never calls Lua |
//! | [`call::Call`] | The libraries | Call Lua and its hook, because it never sees the `Run` |
//!
//! Lua raises errors with `longjmp`, and whatever allocates or calls may raise one. A `Stack` never does: its
//! error is raised here, once the Rust function has returned. A `Call` runs scripts' own functions and so must, and
//! **no value with a destructor may be alive across one of its methods**. Such things are kept in memory that Lua owns.

#![allow(unsafe_code)]

pub(super) mod call;
mod pace;
mod raw;
mod stack;

use std::cell::Cell;
use std::ffi::{CStr, c_int, c_void};
use std::{mem, ptr};

use mlua::ffi::{self, LUA_REGISTRYINDEX, lua_State, lua_upvalueindex};
use mlua::{Function, Lua};
// Linking it is what changes Lua.
use tenon_lua as _;

use self::stack::Failure;
pub(super) use self::stack::{Stack, Value};
use super::debugger;
use super::run::Run;

/// Where the registry keeps the address of the [`Shared`], for the hook, which has no upvalues.
const SHARED_NAME: &CStr = c"tenon.shared";

/// The upvalues of a native function. The first two are those of the function that it guards, if it guards one.
const SHARED: c_int = lua_upvalueindex(3);
const NATIVE: c_int = lua_upvalueindex(4);
const GUARDED: c_int = lua_upvalueindex(5);

/// The events that a run under the debugger is interrupted for.
const DEBUG_EVENTS: c_int = ffi::LUA_MASKCOUNT | ffi::LUA_MASKLINE;

/// What native functions reach the machine through.
struct Shared {
    /// The run in progress, or null.
    run: Cell<*mut Run<'static, 'static>>,
    lua: Lua,
    /// The most bytes that Lua may hold, or zero for any.
    limit: Cell<usize>,
}

/// Says that the value on top of the stack is to be raised as an error.
pub(super) struct Raise;

/// How a native function ends: by default, with the number of its results.
pub(super) type Flow<T = c_int> = Result<T, Raise>;

/// A function that Lua can call.
pub(super) type Native = fn(&mut Stack, &mut Run) -> Flow;

/// A Lua state whose native functions can reach the running command.
pub(super) struct Machine {
    pub(super) lua: Lua,
    main: *mut lua_State,
    shared: Box<Shared>,
    /// The registry's numbers for [`entry`] and [`error_handler`].
    gates: [c_int; 2],
}

impl Machine {
    pub(super) fn new(lua: Lua) -> mlua::Result<Self> {
        let shared =
            Box::new(Shared { run: Cell::new(ptr::null_mut()), lua: lua.clone(), limit: Cell::new(0) });
        let address = ptr::from_ref::<Shared>(&shared).cast_mut().cast();
        let (mut main, mut gates) = (ptr::null_mut(), [0; 2]);
        // SAFETY: the closure runs protected, on the main thread. No Lua code runs once the shared state is being
        // dropped.
        unsafe {
            lua.exec_raw::<()>((), |state| {
                main = state;
                ffi::lua_pushlightuserdata(state, address);
                ffi::lua_setfield(state, LUA_REGISTRYINDEX, SHARED_NAME.as_ptr());
                gates = [entry, error_handler].map(|gate| {
                    ffi::lua_settop(state, 2);
                    ffi::lua_pushlightuserdata(state, address);
                    ffi::lua_pushcclosure(state, gate, 3);
                    ffi::luaL_ref(state, LUA_REGISTRYINDEX)
                });
            })?;
        }
        Ok(Self { lua, main, shared, gates })
    }

    /// Makes `native` a Lua function. If it is to guard a C function, it sees the arguments first and may change or
    /// refuse them, and then that one runs.
    pub(super) fn function(&self, native: Native, guarded: Option<Function>) -> mlua::Result<Function> {
        assert!(guarded.iter().map(Function::info).all(|info| info.what == "C" && info.num_upvalues <= 2));
        let body = if guarded.is_some() { call_guarded } else { call_native };
        // SAFETY: the closure runs protected, and lays out the upvalues as `body` expects them.
        unsafe {
            self.lua.exec_raw(guarded, |state| {
                for upvalue in 1..=2 {
                    ffi::lua_getupvalue(state, 1, upvalue);
                    ffi::lua_settop(state, 1 + upvalue);
                }
                ffi::lua_getfield(state, LUA_REGISTRYINDEX, SHARED_NAME.as_ptr());
                ffi::lua_pushlightuserdata(state, native as *mut c_void);
                ffi::lua_pushvalue(state, 1);
                ffi::lua_pushcclosure(state, body, 5);
                ffi::lua_replace(state, 1);
            })
        }
    }

    /// Compiles a chunk of text, as [`raw::compile`] does.
    pub(super) fn compile(&self, name: &CStr, source: &[u8]) -> mlua::Result<Function> {
        // SAFETY: the closure runs protected, with the usual room.
        match unsafe { self.lua.exec_raw((), |state| _ = raw::compile(state, name, source)) }? {
            mlua::Value::Function(function) => Ok(function),
            mlua::Value::String(text) => {
                Err(mlua::Error::SyntaxError { message: text.to_string_lossy(), incomplete_input: false })
            }
            _ => unreachable!("Lua gives a function or a message"),
        }
    }

    /// Bounds the bytes that Lua holds, or with zero does not.
    pub(super) fn set_memory_limit(&self, limit: usize) {
        self.shared.limit.set(limit);
        // During a run, this comes from a command that a native function has called, and holds once that has returned.
        if !self.is_occupied() {
            _ = self.lua.set_memory_limit(limit);
        }
    }

    /// Whether a run has begun and not ended.
    pub(super) fn is_occupied(&self) -> bool {
        !self.shared.run.get().is_null()
    }

    /// Calls what [`Run::begin`] pushes, and then [`Run::finish`] or [`Run::fail`]. Returns Lua's status.
    #[inline]
    pub(super) fn run(&self, run: &mut Run) -> c_int {
        assert!(!self.is_occupied());
        let (hook, events): (ffi::lua_Hook, _) = match run.request.debugger {
            Some(_) => (debug_hook, DEBUG_EVENTS),
            None => (hook, ffi::LUA_MASKCOUNT),
        };
        self.shared.run.set(ptr::from_mut(run).cast());
        // SAFETY: `run` is untouched until its pointer is cleared. A panic leaves the pointer set, but then no Lua
        // code runs here again. An idle thread has room for two values, and nothing here raises.
        let status = unsafe {
            // A coroutine inherits the hook of the thread that creates it.
            ffi::lua_sethook(self.main, Some(hook), events, pace::FIRST);
            ffi::lua_rawgeti_(self.main, LUA_REGISTRYINDEX, self.gates[1]);
            ffi::lua_rawgeti_(self.main, LUA_REGISTRYINDEX, self.gates[0]);
            let status = ffi::lua_pcall(self.main, 0, 0, -2);
            ffi::lua_pop(self.main, if status == ffi::LUA_OK { 1 } else { 2 });
            status
        };
        self.shared.run.set(ptr::null_mut());
        status
    }

    /// The bytes that Lua holds, garbage included, in whole kilobytes.
    #[inline]
    pub(super) fn used_memory(&self) -> usize {
        // SAFETY: it reads a counter of a live state.
        (unsafe { ffi::lua_gc(self.main, ffi::LUA_GCCOUNT, 0) } as usize) << 10
    }
}

/// Lends the run whose shared state is at `index` to `native`, and raises its error. Returns its result and the height
/// of the stack. While the sandbox is being built there is no run, and so no guard applies.
///
/// # Safety
/// Lua must be calling, and the shared state must be at `index`. No other borrow of the run is then in use, since a
/// `Stack` never calls Lua.
#[inline(always)]
unsafe fn lend(state: *mut lua_State, index: c_int, native: Native) -> (c_int, c_int) {
    // SAFETY: as above; and it holds null or the run that `Machine::run` was given. Nothing here has a destructor,
    // so an error may be raised through it.
    unsafe {
        let Shared { run, lua, limit } = &*ffi::lua_touserdata(state, index).cast::<Shared>();
        let Some(run) = run.get().as_mut() else { return (0, 0) };
        let mut stack = Stack::new(lua, state, limit.get());
        let flow = native(&mut stack, run);
        stack.restore_limit(limit.get());
        match (stack.failure, flow) {
            (None, Ok(result)) => return (result, stack.height()),
            (None, Err(Raise)) => {
                assert!(stack.height() > 0, "there is an error to raise");
                ffi::lua_error(state)
            }
            // Asking for what can't be had has Lua raise its own errors, with their own status.
            (Some(Failure::Overflow), _) => {
                ffi::luaL_checkstack_(state, 1 << 20, c"nested too deeply".as_ptr())
            }
            (Some(Failure::OutOfMemory), _) => _ = ffi::lua_newuserdata(state, isize::MAX as usize),
        }
    }
    unreachable!("Lua raised the error")
}

/// Like [`lend`], for a function that returns a number of the values on top.
///
/// # Safety
/// As for `lend`, with the shared state among the upvalues.
#[inline(always)]
unsafe fn lend_for_values(state: *mut lua_State, native: Native) -> c_int {
    // SAFETY: as above.
    let (count, height) = unsafe { lend(state, SHARED, native) };
    assert!((0..=height).contains(&count), "the stack has that many values");
    count
}

unsafe extern "C-unwind" fn entry(state: *mut lua_State) -> c_int {
    // SAFETY: Lua is calling, and the function and its arguments are on the stack.
    unsafe {
        let values = lend_for_values(state, |stack, run| run.begin(stack));
        assert!(values > 0, "there is a function to call");
        ffi::lua_call(state, values - 1, 1);
        lend_for_values(state, |stack, run| run.finish(stack))
    }
}

unsafe extern "C-unwind" fn error_handler(state: *mut lua_State) -> c_int {
    // SAFETY: Lua is calling.
    unsafe { lend_for_values(state, |stack, run| run.fail(stack)) }
}

unsafe extern "C-unwind" fn call_native(state: *mut lua_State) -> c_int {
    // SAFETY: `Machine::function` put a `Native` in this upvalue.
    unsafe {
        lend_for_values(state, mem::transmute::<*mut c_void, Native>(ffi::lua_touserdata(state, NATIVE)))
    }
}

unsafe extern "C-unwind" fn call_guarded(state: *mut lua_State) -> c_int {
    // SAFETY: the guarded function finds its upvalues among this closure's. So it can run in this frame, where
    // its errors keep their name and line.
    unsafe {
        call_native(state);
        ffi::lua_tocfunction(state, GUARDED).map_or(0, |guarded| guarded(state))
    }
}

/// A run that must stop is interrupted at every instruction, so catching the error gains it nothing.
unsafe extern "C-unwind" fn hook(state: *mut lua_State, _: *mut ffi::lua_Debug) {
    // SAFETY: Lua is calling, and gives a hook room for 20 values.
    unsafe {
        let interval = ffi::lua_gethookcount(state);
        ffi::lua_sethook(state, Some(hook), ffi::LUA_MASKCOUNT, 1);
        ffi::lua_getfield(state, LUA_REGISTRYINDEX, SHARED_NAME.as_ptr());
        let (micros, _) = lend(state, -1, |stack, run| run.end_lap(stack));
        ffi::lua_pop(state, 1);
        ffi::lua_sethook(state, Some(hook), ffi::LUA_MASKCOUNT, pace::next(interval, micros));
    }
}

/// Takes the place of [`hook`] under the debugger, which also sees each line before it runs.
unsafe extern "C-unwind" fn debug_hook(state: *mut lua_State, record: *mut ffi::lua_Debug) {
    // SAFETY: Lua is calling, and gives a hook a record and room for 20 values. The run is not lent while the
    // client's code runs, and nothing here has a destructor.
    unsafe {
        if (*record).event != ffi::LUA_HOOKLINE {
            hook(state, record);
            ffi::lua_sethook(state, Some(debug_hook), DEBUG_EVENTS, ffi::lua_gethookcount(state));
            return;
        }
        ffi::lua_getfield(state, LUA_REGISTRYINDEX, SHARED_NAME.as_ptr());
        let shared = ffi::lua_gettop(state);
        let (mut wish, mut height) = lend(state, shared, debugger::at_line);
        while wish == debugger::EVALUATE {
            assert!(height == shared + 2, "there are two texts");
            evaluate(state);
            (wish, height) = lend(state, shared, debugger::after_evaluation);
        }
        ffi::lua_pop(state, 1);
    }
}

/// Runs the first of the two texts on top that compiles. Replaces them with its result and true, or with an
/// error and false. Lua runs no hook within a hook, so the code gets a thread of its own, where it can be
/// interrupted.
///
/// # Safety
/// Two strings are on top, there is room for four more values, and the run is not lent. It may raise.
unsafe fn evaluate(state: *mut lua_State) {
    // SAFETY: as above. The texts and the thread stay on the stack while they are used, and a new thread has room.
    unsafe {
        let top = ffi::lua_gettop(state);
        let thread = ffi::lua_newthread(state);
        let mut has_succeeded = [top - 1, top].into_iter().any(|text| {
            ffi::lua_settop(state, top + 1);
            raw::compile(state, c"@ldb_eval", raw::text_at(state, text).unwrap_or_default())
        });
        if has_succeeded {
            ffi::lua_sethook(thread, Some(hook), ffi::LUA_MASKCOUNT, pace::FIRST);
            ffi::lua_xmove(state, thread, 1);
            has_succeeded = ffi::lua_pcall(thread, 0, 1, 0) == ffi::LUA_OK;
            ffi::lua_xmove(thread, state, 1);
        }
        ffi::lua_replace(state, top - 1);
        ffi::lua_settop(state, top - 1);
        ffi::lua_pushboolean(state, has_succeeded.into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chunk_that_could_overflow_the_lexer_is_refused() {
        // These pages are never touched.
        let error = Machine::new(Lua::new()).unwrap().compile(c"=huge", &vec![0; (1 << 30) + 1]).unwrap_err();
        assert_eq!(error.to_string(), "syntax error: chunk is too long");
    }
}
