//! Lua's stack, with operations that can neither corrupt it nor raise an error.
//!
//! | What the C interface leaves to its caller | What happens here |
//! |---|---|
//! | A place that is not on the stack, or that holds the wrong type | A panic |
//! | Room for another value | The stack grows. |
//! | A full stack, or the memory limit | The stack *fails*. |
//!
//! Once it has failed, nothing changes and every value reads as nil. The error is raised after the Rust function has
//! returned. The operations count their memory themselves, and well before the limit they lift it from Lua's allocator,
//! so that no allocation fails. The collector runs no Lua code either, since a script can make no userdata, and so no
//! finalizer.

use std::ffi::{CStr, c_int};
use std::mem;

use mlua::ffi::{self, LUA_REGISTRYINDEX, lua_State};
use mlua::{Lua, RegistryKey};

use super::raw::{number_at, text_at};

/// Lua gives a function or a hook room for 20 values, of which our callers may have used a few.
const FIRST_ROOM: c_int = 16;
/// A run that has met the limit may go this far over it, so that it can still give its reply.
const GRACE: usize = 16 << 10;
/// The limit is lifted unless Lua holds less than this part of it, and again once operations have added as much. What
/// Lua allocates besides, as when it doubles a table, is at most a few times what it holds.
const SAFE_PARTS: usize = 32;
/// That part must also cover the growth of its stack.
const MIN_SAFE_SIZE: usize = 1 << 20;
/// The most fields that Lua makes room for.
const MAX_FIELDS: usize = 1 << 26;
/// About the most that Lua allocates for each of these.
const STRING_SIZE: usize = 64;
const TABLE_SIZE: usize = 64;
const ITEM_SIZE: usize = 16;
const FIELD_SIZE: usize = 80;

/// What is at a place on the stack.
pub(crate) enum Value<'a> {
    Nil,
    Boolean(bool),
    Number(f64),
    String(&'a [u8]),
    Table,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Failure {
    Overflow,
    OutOfMemory,
}

/// The stack of a function that Lua is calling. Tables are read and written raw, and no Lua code runs. As in C, places
/// count from 1 at the bottom and from -1 at the top.
pub(crate) struct Stack<'a> {
    lua: &'a Lua,
    state: *mut lua_State,
    height: c_int,
    /// The height that it can reach without growing.
    room: c_int,
    /// The most bytes that Lua may hold, or zero for any.
    limit: usize,
    /// The bytes that can be allocated before that is looked at again.
    allowance: usize,
    is_limit_lifted: bool,
    pub(super) failure: Option<Failure>,
}

impl<'a> Stack<'a> {
    /// # Safety
    /// `state` is a thread of `lua` that is calling us. While the stack lives, nothing else uses that thread, and the
    /// allocator has no limit but this one.
    #[inline(always)]
    pub(super) unsafe fn new(lua: &'a Lua, state: *mut lua_State, limit: usize) -> Self {
        // SAFETY: both only read.
        let (height, kilobytes) =
            unsafe { (ffi::lua_gettop(state), ffi::lua_gc(state, ffi::LUA_GCCOUNT, 0)) };
        let (room, allowance) = (height + FIRST_ROOM, limit / SAFE_PARTS);
        let mut stack =
            Self { lua, state, height, room, limit, allowance, is_limit_lifted: false, failure: None };
        if ((kilobytes as usize) << 10).max(MIN_SAFE_SIZE) > allowance {
            stack.count_memory();
        }
        stack
    }

    /// Has the allocator keep to `limit` from now on.
    #[inline(always)]
    pub(super) fn restore_limit(&self, limit: usize) {
        if self.is_limit_lifted || limit != self.limit {
            _ = self.lua.set_memory_limit(limit);
        }
    }
}

/// Reading.
impl Stack<'_> {
    #[inline(always)]
    pub(crate) fn height(&self) -> c_int {
        self.height
    }

    #[inline(always)]
    pub(crate) fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    /// A place above the top is nil, as an argument that was not given is.
    #[inline(always)]
    pub(crate) fn get(&mut self, place: c_int) -> Value<'_> {
        if !self.holds(place) {
            return Value::Nil;
        }
        // SAFETY: the place is on the stack, which stays borrowed, and these calls only read.
        unsafe {
            match ffi::lua_type(self.state, place) {
                ffi::LUA_TSTRING => Value::String(text_at(self.state, place).unwrap_or_default()),
                ffi::LUA_TNUMBER => Value::Number(ffi::lua_tonumber(self.state, place)),
                ffi::LUA_TTABLE => Value::Table,
                ffi::LUA_TBOOLEAN => Value::Boolean(ffi::lua_toboolean(self.state, place) != 0),
                ffi::LUA_TNIL => Value::Nil,
                _ => Value::Other,
            }
        }
    }

    /// A number, or a string that spells one.
    pub(crate) fn number(&self, place: c_int) -> Option<f64> {
        // SAFETY: the place is on the stack.
        if self.holds(place) { unsafe { number_at(self.state, place) } } else { None }
    }

    /// A string, or a number, which becomes a string in place.
    pub(crate) fn text(&mut self, place: c_int) -> Option<&[u8]> {
        // SAFETY: the place is on the stack, which stays borrowed, and no allocation fails.
        if self.holds(place) { unsafe { text_at(self.state, place) } } else { None }
    }

    /// Lua's `#`.
    pub(crate) fn len(&self, table: c_int) -> usize {
        // SAFETY: it is a table.
        if self.has_table(table, 0) { unsafe { ffi::lua_objlen(self.state, table) } } else { 0 }
    }

    /// The name of the chunk and the line that run `level` calls out from here, if the calls go that deep.
    pub(crate) fn frame(&self, level: u8) -> Option<(&[u8], c_int)> {
        // SAFETY: a zeroed record is valid, and Lua fills it. The name lives as long as its running function.
        unsafe {
            let mut frame = mem::zeroed();
            if ffi::lua_getstack(self.state, level.into(), &mut frame) == 0 {
                return None;
            }
            ffi::lua_getinfo(self.state, c"Sl".as_ptr(), &mut frame);
            Some((CStr::from_ptr(frame.source).to_bytes(), frame.currentline))
        }
    }

    /// What the function that runs `level` calls out from here was called as.
    pub(crate) fn function_name(&self, level: u8) -> String {
        // SAFETY: a zeroed record is valid, and Lua fills it. The name, if there is one, is copied at once.
        unsafe {
            let mut frame: ffi::lua_Debug = mem::zeroed();
            if ffi::lua_getstack(self.state, level.into(), &mut frame) != 0 {
                ffi::lua_getinfo(self.state, c"Sn".as_ptr(), &mut frame);
            }
            match frame.name.is_null() {
                false => CStr::from_ptr(frame.name).to_string_lossy().into_owned(),
                true if frame.linedefined == 0 => "top level".into(),
                true => "a function with no name".into(),
            }
        }
    }

    /// The type and the address of a value.
    pub(crate) fn identity(&self, place: c_int) -> String {
        if !self.has_value(place) {
            return String::new();
        }
        // SAFETY: the place is on the stack, these calls only read, and the names of types are static.
        unsafe {
            let kind = CStr::from_ptr(ffi::lua_typename(self.state, ffi::lua_type(self.state, place)));
            format!("{}@{:p}", kind.to_string_lossy(), ffi::lua_topointer(self.state, place))
        }
    }
}

/// Pushing and popping.
impl Stack<'_> {
    #[inline(always)]
    pub(crate) fn push_nil(&mut self) {
        if self.begin_push(0) {
            // SAFETY: there is room.
            unsafe { ffi::lua_pushnil(self.state) }
        }
    }

    #[inline(always)]
    pub(crate) fn push_boolean(&mut self, truth: bool) {
        if self.begin_push(0) {
            // SAFETY: there is room.
            unsafe { ffi::lua_pushboolean(self.state, truth.into()) }
        }
    }

    #[inline(always)]
    pub(crate) fn push_number(&mut self, number: f64) {
        if self.begin_push(0) {
            // SAFETY: there is room.
            unsafe { ffi::lua_pushnumber(self.state, number) }
        }
    }

    #[inline(always)]
    pub(crate) fn push_string(&mut self, bytes: &[u8]) {
        let size = STRING_SIZE + bytes.len();
        if !self.has_memory_for(size) {
            self.push_string_if_interned(bytes);
        } else if self.begin_push(size) {
            // SAFETY: there is room, and no allocation fails.
            unsafe { ffi::lua_pushlstring_(self.state, bytes.as_ptr().cast(), bytes.len()) }
        }
    }

    /// Lua keeps one copy of each string, so one that it has already takes no memory. Only pushing it tells.
    #[cold]
    fn push_string_if_interned(&mut self, bytes: &[u8]) {
        if bytes.len() <= self.ceiling() && self.begin_push(0) {
            // SAFETY: there is room, and no allocation fails.
            unsafe { ffi::lua_pushlstring_(self.state, bytes.as_ptr().cast(), bytes.len()) };
            self.allowance = 0;
            if self.lua.used_memory() <= self.ceiling() {
                return;
            }
            self.pop(1);
            // SAFETY: the collector runs no Lua code, and no allocation fails.
            unsafe { ffi::lua_gc(self.state, ffi::LUA_GCCOLLECT, 0) };
        }
        self.failure.get_or_insert(Failure::OutOfMemory);
    }

    /// Pushes an empty table with room for this much.
    #[inline(always)]
    pub(crate) fn push_table(&mut self, items: usize, fields: usize) {
        if items > c_int::MAX as usize || fields > MAX_FIELDS {
            self.failure = Some(Failure::OutOfMemory);
        } else if self.begin_push(TABLE_SIZE + items * ITEM_SIZE + fields * FIELD_SIZE) {
            // SAFETY: there is room, Lua takes these sizes, and no allocation fails.
            unsafe { ffi::lua_createtable(self.state, items as c_int, fields as c_int) }
        }
    }

    /// Pushes a table of these strings, in order.
    #[inline]
    pub(crate) fn push_strings<'s>(&mut self, strings: impl ExactSizeIterator<Item = &'s [u8]>) {
        let count = strings.len();
        self.push_table(count, 0);
        for (index, string) in (1..).zip(strings.take(count)) {
            self.push_string(string);
            if self.has_failed() {
                return;
            }
            self.height -= 1;
            // SAFETY: the table is below the string, and has room for it.
            unsafe { ffi::lua_rawseti_(self.state, -2, index) }
        }
    }

    /// Pushes a table with one field, whose value `push` pushes.
    #[inline]
    pub(crate) fn push_record(&mut self, name: &str, push: impl FnOnce(&mut Self)) {
        self.push_table(0, 1);
        self.push_string(name.as_bytes());
        push(self);
        self.set(-3);
    }

    /// Pushes a value of the registry.
    #[inline(always)]
    pub(crate) fn push_kept(&mut self, key: &RegistryKey) {
        if self.begin_push(0) {
            // SAFETY: there is room, and the registry is a table.
            unsafe { ffi::lua_rawgeti_(self.state, LUA_REGISTRYINDEX, key.id()) }
        }
    }

    #[inline(always)]
    pub(crate) fn push_copy(&mut self, place: c_int) {
        if self.has_value(place) && self.begin_push(0) {
            // SAFETY: the place is on the stack, and there is room.
            unsafe { ffi::lua_pushvalue(self.state, place) }
        }
    }

    /// Pushes a variable, counted from 1, of the call `level` calls out from here, and returns its name. If there is
    /// no such variable, nothing is pushed.
    pub(crate) fn push_local(&mut self, level: u8, position: c_int) -> Option<String> {
        // SAFETY: a zeroed record is valid, and Lua fills it. There is room for the value, which Lua pushes only if it
        // gives a name. That is copied at once.
        unsafe {
            let mut frame = mem::zeroed();
            if ffi::lua_getstack(self.state, level.into(), &mut frame) == 0 || !self.begin_push(0) {
                return None;
            }
            let name = ffi::lua_getlocal(self.state, &frame, position);
            self.height -= c_int::from(name.is_null());
            (!name.is_null()).then(|| CStr::from_ptr(name).to_string_lossy().into_owned())
        }
    }

    /// Pops all that is above `height`.
    #[inline(always)]
    pub(crate) fn truncate(&mut self, height: c_int) {
        if !self.has_failed() {
            assert!((0..=self.height).contains(&height), "the stack is not that high");
            self.height = height;
            // SAFETY: the stack only shrinks.
            unsafe { ffi::lua_settop(self.state, height) }
        }
    }

    #[inline(always)]
    pub(crate) fn pop(&mut self, count: c_int) {
        self.truncate(self.height - count);
    }

    /// Pops a value into `place`.
    pub(crate) fn replace(&mut self, place: c_int) {
        if self.has_value(place) {
            self.height -= 1;
            // SAFETY: the place is on the stack, which is therefore not empty.
            unsafe { ffi::lua_replace(self.state, place) }
        }
    }

    /// Joins the two strings or numbers on top into one.
    pub(crate) fn concatenate(&mut self) {
        let lens = [-2, -1].map(|place| self.text(place).map(<[u8]>::len));
        if self.has_failed() {
            return;
        }
        let [Some(first), Some(second)] = lens else { panic!("only strings are joined") };
        // Lua joins them in a buffer, and copies that.
        if self.may_allocate(STRING_SIZE + 2 * (first + second)) {
            self.height -= 1;
            // SAFETY: both are strings, and no allocation fails.
            unsafe { ffi::lua_concat(self.state, 2) }
        }
    }
}

/// Tables.
impl Stack<'_> {
    #[inline(always)]
    pub(crate) fn push_item(&mut self, table: c_int, index: c_int) {
        if self.has_table(table, 0) && self.begin_push(0) {
            // SAFETY: it is a table, and there is room.
            unsafe { ffi::lua_rawgeti_(self.state, table, index) }
        }
    }

    /// Pushes a field of the table at `table`, which counts from the bottom, and returns it.
    pub(crate) fn push_field(&mut self, table: c_int, name: &str) -> Value<'_> {
        self.push_string(name.as_bytes());
        self.look_up(table);
        self.get(-1)
    }

    /// Replaces the key on top with its value.
    #[inline(always)]
    pub(crate) fn look_up(&mut self, table: c_int) {
        if self.has_table(table, 1) {
            // SAFETY: it is a table, and there is a key.
            unsafe { ffi::lua_rawget_(self.state, table) }
        }
    }

    /// Pops a key and the value above it into a table.
    #[inline(always)]
    pub(crate) fn set(&mut self, table: c_int) {
        if self.has_table(table, 2) && self.may_allocate(FIELD_SIZE) {
            let is_key = match self.get(-2) {
                Value::Nil => false,
                Value::Number(number) => !number.is_nan(),
                _ => true,
            };
            assert!(is_key, "a table has no such key");
            self.height -= 2;
            // SAFETY: it is a table, it can have this key, and no allocation fails.
            unsafe { ffi::lua_rawset(self.state, table) }
        }
    }

    /// Pops a value into a table.
    #[inline(always)]
    pub(crate) fn set_item(&mut self, table: c_int, index: c_int) {
        if self.has_table(table, 1) && self.may_allocate(FIELD_SIZE) {
            self.height -= 1;
            // SAFETY: it is a table, there is a value, and no allocation fails.
            unsafe { ffi::lua_rawseti_(self.state, table, index) }
        }
    }

    /// Replaces the key on top, or nil, with the next key and its value. At the end it pops that, and returns false.
    pub(crate) fn advance(&mut self, table: c_int) -> bool {
        let table = if table < 0 { self.height + 1 + table } else { table };
        let is_start = matches!(self.get(-1), Value::Nil);
        // Lua raises an error for a key that the table lacks.
        self.push_copy(-1);
        self.look_up(table);
        let is_known = !matches!(self.get(-1), Value::Nil);
        self.pop(1);
        if !self.has_table(table, 1) {
            return false;
        }
        assert!(is_start || is_known, "a table has no such key");
        // SAFETY: it is a table, the key is nil or one of its own, and the copy has made room for the value.
        let has_next = unsafe { ffi::lua_next(self.state, table) != 0 };
        self.height += if has_next { 1 } else { -1 };
        has_next
    }
}

/// The checks. Each is false once the stack has failed.
impl Stack<'_> {
    #[inline(always)]
    fn holds(&self, place: c_int) -> bool {
        !self.has_failed() && (1..=self.height as u32).contains(&place.unsigned_abs())
    }

    #[inline(always)]
    fn has_value(&self, place: c_int) -> bool {
        assert!(self.has_failed() || self.holds(place), "the stack has no such place");
        !self.has_failed()
    }

    /// Requires a table at `place`, and that many `operands` on the stack.
    #[inline(always)]
    fn has_table(&self, place: c_int, operands: c_int) -> bool {
        if !self.has_value(place) {
            return false;
        }
        // SAFETY: the place is on the stack.
        let is_table = unsafe { ffi::lua_type(self.state, place) } == ffi::LUA_TTABLE;
        assert!(is_table && self.height > operands, "there is no table at that place");
        true
    }

    /// Counts a value of `size` bytes as pushed, if there is room for it. The caller must then push it.
    #[inline(always)]
    fn begin_push(&mut self, size: usize) -> bool {
        let has_room = self.may_allocate(size) && (self.height < self.room || self.grow());
        self.height += c_int::from(has_room);
        has_room
    }

    #[cold]
    fn grow(&mut self) -> bool {
        // SAFETY: it returns zero at Lua's limit, and no allocation fails.
        match unsafe { ffi::lua_checkstack(self.state, FIRST_ROOM) } {
            0 => self.failure = Some(Failure::Overflow),
            _ => self.room += FIRST_ROOM,
        }
        !self.has_failed()
    }

    #[inline(always)]
    fn ceiling(&self) -> usize {
        if self.limit == 0 { usize::MAX } else { self.limit.saturating_add(GRACE) }
    }

    #[inline(always)]
    fn has_memory_for(&mut self, size: usize) -> bool {
        if size > self.allowance {
            self.count_memory();
        }
        size <= self.allowance
    }

    #[cold]
    fn count_memory(&mut self) {
        if !mem::replace(&mut self.is_limit_lifted, true) {
            _ = self.lua.set_memory_limit(0);
        }
        self.allowance = self.ceiling().saturating_sub(self.lua.used_memory());
    }

    #[inline(always)]
    fn may_allocate(&mut self, size: usize) -> bool {
        if self.has_memory_for(size) {
            self.allowance -= size;
        } else {
            self.failure.get_or_insert(Failure::OutOfMemory);
        }
        !self.has_failed()
    }
}

#[cfg(test)]
mod tests {
    use std::panic::{AssertUnwindSafe, catch_unwind};

    use super::*;

    /// How `act` leaves a stack that starts empty, or nothing if it panics.
    fn outcome(limit: usize, act: fn(&mut Stack)) -> Option<Option<Failure>> {
        let (lua, mut outcome) = (Lua::new(), None);
        lua.set_memory_limit(limit).unwrap();
        // SAFETY: the closure runs as a C function of `lua`, which has that limit.
        unsafe {
            lua.exec_raw::<()>((), |state| {
                let mut stack = Stack::new(&lua, state, limit);
                outcome = catch_unwind(AssertUnwindSafe(|| act(&mut stack))).ok().map(|()| stack.failure);
                assert_eq!(stack.height, ffi::lua_gettop(state));
                ffi::lua_settop(state, 0);
            })
        }
        .unwrap();
        assert!(limit == 0 || lua.used_memory() <= limit + 2 * GRACE);
        outcome
    }

    #[test]
    fn a_misuse_panics_before_it_reaches_lua() {
        let misuses: [fn(&mut Stack); 8] = [
            |stack| stack.pop(1),
            |stack| stack.truncate(5000),
            |stack| stack.push_copy(-1),
            |stack| stack.replace(3),
            |stack| stack.concatenate(),
            |stack| {
                stack.push_number(1.0);
                stack.push_item(1, 1);
            },
            |stack| {
                stack.push_table(0, 0);
                stack.push_number(f64::NAN);
                stack.push_nil();
                stack.set(1);
            },
            |stack| {
                stack.push_table(0, 0);
                stack.push_string(b"absent");
                stack.advance(1);
            },
        ];
        assert_eq!(misuses.map(|misuse| outcome(0, misuse)), [None; 8]);
    }

    #[test]
    fn the_stack_grows_by_itself_and_then_fails_at_its_limit() {
        assert_eq!(outcome(0, |stack| (0..5000).for_each(|_| stack.push_nil())), Some(None));
        assert_eq!(
            outcome(0, |stack| (0..50_000).for_each(|_| stack.push_nil())),
            Some(Some(Failure::Overflow))
        );
    }

    #[test]
    fn a_limit_that_is_far_off_is_lifted_before_it_is_reached() {
        let fill = |stack: &mut Stack| (0..100).for_each(|byte| stack.push_string(&vec![byte; 1 << 20]));
        assert_eq!(outcome(64 << 20, fill), Some(Some(Failure::OutOfMemory)));
    }

    #[test]
    fn a_string_that_lua_has_already_takes_no_memory() {
        let twice = |stack: &mut Stack| (0..2).for_each(|_| stack.push_string(&vec![0; 600_000]));
        let two = |stack: &mut Stack| (0..2).for_each(|byte| stack.push_string(&vec![byte; 600_000]));
        assert_eq!(outcome(1 << 20, twice), Some(None));
        assert_eq!(outcome(1 << 20, two), Some(Some(Failure::OutOfMemory)));
    }

    #[test]
    fn the_memory_limit_fails_the_stack_and_raises_nothing() {
        let fill = |stack: &mut Stack| {
            stack.push_table(10_000, 0);
            for index in 1..=10_000 {
                stack.push_record("ok", |stack| stack.push_string(format!("{index:999}").as_bytes()));
                stack.set_item(1, index);
            }
        };
        assert_eq!(
            [0, 1 << 20].map(|limit| outcome(limit, fill)),
            [Some(None), Some(Some(Failure::OutOfMemory))]
        );
    }
}
