//! One Lua state, with its sandbox and its memory limit. Scripts share one, and function libraries another.

use std::cell::{Cell, RefCell};
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;

use mlua::{Lua, LuaOptions, RegistryKey, StdLib, Table};
use tenon_core::prelude::*;

use super::flags::ScriptFlags;
use super::machine::Machine;
use super::run::{Buffers, Failure, Kind, Request, Run};
use super::sandbox::Sandbox;
use super::{LUA_ENABLE_DEPRECATED_API, LUA_MEMORY_LIMIT, libs};

const COLLECTOR_STEPS_PER_LOAD: usize = 4;
const OCCUPIED: Error =
    Error::fixed("ERR a script is still running, or was cut short by a panic; flush the scripts");

/// Something that can be run: a script, a function, or the body of a library.
pub(super) struct Program {
    /// The digest of a script, or the name of a function.
    pub(super) name: String,
    pub(super) function: RegistryKey,
    /// A script without a shebang declares none.
    pub(super) flags: Option<ScriptFlags>,
}

pub(super) struct Interpreter {
    sandbox: Sandbox,
    machine: Machine,
    buffers: RefCell<Buffers>,
    limit: Cell<usize>,
    /// Lua does not collect when it meets the limit. So a run that leaves this much is followed by a collection.
    collect_from: Cell<usize>,
}

impl Interpreter {
    /// An interpreter that will compile this kind of code.
    pub(super) fn new(cx: &Context, kind: Kind) -> Result<Rc<Self>> {
        let build = || {
            let libraries = StdLib::STRING | StdLib::TABLE | StdLib::MATH;
            let machine = Machine::new(Lua::new_with(libraries, LuaOptions::new())?)?;
            Ok((
                Sandbox::new(&machine, kind, *cx.server.settings().get(&LUA_ENABLE_DEPRECATED_API))?,
                machine,
            ))
        };
        let (sandbox, machine) = build().map_err(lua_error)?;
        let (limit, collect_from) = Default::default();
        let interpreter = Self { sandbox, machine, buffers: RefCell::default(), limit, collect_from };
        interpreter.set_limit(*cx.server.settings().get(&LUA_MEMORY_LIMIT));
        Ok(Rc::new(interpreter))
    }

    pub(super) fn set_limit(&self, limit: usize) {
        self.limit.set(limit);
        self.collect_from.set(self.used_memory().midpoint(limit));
        self.machine.set_memory_limit(limit);
    }

    pub(super) fn used_memory(&self) -> usize {
        self.machine.lua.used_memory()
    }

    /// Compiles `code`. An error is Lua's message.
    pub(super) fn compile(&self, kind: Kind, code: &[u8]) -> Result<RegistryKey, String> {
        let lua = &self.machine.lua;
        let function = self.machine.compile(kind.chunk_name(), code);
        let key = function.and_then(|function| lua.create_registry_value(function));
        self.limit_garbage();
        key.map_err(message_of)
    }

    /// Lets Lua collect the functions of the programs that have been dropped.
    pub(super) fn release_programs(&self) {
        self.machine.lua.expire_registry_values();
    }

    /// Runs a script or a function, and replies with its result.
    #[inline]
    pub(super) fn call(&self, cx: &mut Context, request: Request) -> Result {
        let (flags, words) = (request.program.flags, request.keys.clone());
        if request.read_only && flags.is_some_and(|flags| !flags.contains(ScriptFlags::NO_WRITES)) {
            return Err(Error::fixed("ERR Can not execute a script with write flag using *_ro command."));
        }
        match self.run(cx, request) {
            Ok(()) => Ok(()),
            Err(Failure { error, counted: false }) => Err(error),
            Err(Failure { error, counted: true }) => {
                if let Some(spec) = cx.registry().resolve(&words) {
                    cx.server.stats.commands[spec.id].failed += 1;
                }
                cx.reply.send(&error)
            }
        }
    }

    /// Runs the body of a library. Returns the entries that `register.lua` made, by name in lower case.
    pub(super) fn load_library(&self, cx: &mut Context, body: &Program, words: Args) -> Result<Table> {
        let request = Request {
            kind: Kind::Library,
            program: body,
            read_only: true,
            keys: words.clone(),
            arguments: words,
            debugger: None,
        };
        let lua = &self.machine.lua;
        // The limit holds for the library, but must not keep the globals from being switched back.
        self.machine.set_memory_limit(0);
        let loaded = self.sandbox.collect_functions(lua, || {
            self.machine.set_memory_limit(self.limit.get());
            let outcome = self.run(cx, request);
            self.machine.set_memory_limit(0);
            outcome
        });
        // A load leaves more garbage than code, so the collector is not left to wait for the heap to grow.
        (0..COLLECTOR_STEPS_PER_LOAD).for_each(|_| _ = lua.gc_step());
        self.machine.set_memory_limit(self.limit.get());
        let (outcome, functions) = loaded.map_err(lua_error)?;
        let explain =
            |failure: Failure| Error::quoting("ERR Error registering functions: ", failure.error.text(), "");
        outcome.map(|()| functions).map_err(explain)
    }

    #[inline]
    fn run(&self, cx: &mut Context, request: Request) -> Result<(), Failure> {
        if self.machine.is_occupied() {
            return Err(OCCUPIED.into());
        } else if cx.db.has_hash_slots()
            && request.program.flags.is_some_and(|flags| flags.contains(ScriptFlags::NO_CLUSTER))
        {
            return Err(Error::fixed("ERR Can not run script on cluster, 'no-cluster' flag is set.").into());
        }
        libs::reset(&self.machine.lua);
        let mut buffers = self.buffers.borrow_mut();
        let mut run = Run::new(cx, request, &self.sandbox, &mut buffers, self.limit.get());
        // A run must end even after a panic, or the propagation stream might stay muted for every client.
        let status = panic::catch_unwind(AssertUnwindSafe(|| self.machine.run(&mut run)));
        let outcome = run.end(*status.as_ref().unwrap_or(&mlua::ffi::LUA_ERRRUN));
        if let Err(payload) = status {
            panic::resume_unwind(payload);
        }
        self.limit_garbage();
        outcome
    }

    #[inline]
    fn limit_garbage(&self) {
        if self.machine.used_memory() >= self.collect_from.get() {
            // Collecting shrinks Lua's own tables, for which it allocates.
            self.machine.set_memory_limit(0);
            _ = self.machine.lua.gc_collect();
            self.set_limit(self.limit.get());
        }
    }
}

pub(super) fn lua_error(error: mlua::Error) -> Error {
    Error::new(format!("ERR {}", message_of(error)))
}

/// What Lua said, without mlua's preface.
fn message_of(error: mlua::Error) -> String {
    match error {
        mlua::Error::SyntaxError { message, .. } | mlua::Error::MemoryError(message) => message,
        other => other.to_string(),
    }
}
