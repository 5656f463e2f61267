//! What a script can reach. `sandbox.lua` freezes the globals; the guards here cover the functions that would get
//! past a metatable.

use mlua::{Function, Lua, RegistryKey, Table};

use super::flags::ScriptFlags;
use super::libs::data::truncate;
use super::machine::{Flow, Machine, Native, Raise, Stack, Value};
use super::run::{Kind, Run};
use super::{api, libs};

/// The tables of a sandbox that scripts never see.
pub(super) struct Sandbox {
    /// What the frozen globals read from. `KEYS` and `ARGV` are set here.
    pub(super) globals: RegistryKey,
    /// Maps each frozen table to the table that it reads from.
    contents: RegistryKey,
    /// The metatable of the frozen globals.
    switch: Table,
    library_globals: Table,
    /// What `register.lua` works with.
    loading: Table,
}

impl Sandbox {
    pub(super) fn new(machine: &Machine, kind: Kind, has_deprecated_api: bool) -> mlua::Result<Self> {
        let lua = &machine.lua;
        libs::install(lua)?;
        let api = api::for_scripts(machine)?;
        // The second is Valkey's name for it.
        ["redis", "server"].into_iter().try_for_each(|name| lua.globals().set(name, &api))?;

        let loading = lua.create_table()?;
        let library_api =
            if kind == Kind::Library { library_api(machine, &loading)? } else { lua.create_table()? };

        install_guards(machine)?;
        if !has_deprecated_api {
            ["getfenv", "setfenv"].into_iter().try_for_each(|name| lua.globals().raw_remove(name))?;
        }
        let contents = lua.create_table()?;
        let array_metatable: Table = lua.named_registry_value(libs::ARRAY_METATABLE)?;
        let freeze = machine.compile(c"=sandbox", include_bytes!("sandbox.lua"))?;
        let (globals, switch, library_globals) = freeze.call((&contents, library_api, array_metatable))?;
        Ok(Self { globals, contents: lua.create_registry_value(contents)?, switch, library_globals, loading })
    }

    /// Runs `load` with only a library's globals in sight. Returns a table of what it registered.
    pub(super) fn collect_functions<T>(
        &self,
        lua: &Lua,
        load: impl FnOnce() -> T,
    ) -> mlua::Result<(T, Table)> {
        let (functions, globals) = (lua.create_table()?, self.switch.raw_get::<Table>("__index")?);
        self.loading.raw_set("functions", &functions)?;
        self.switch.raw_set("__index", &self.library_globals)?;
        let outcome = load();
        self.switch.raw_set("__index", globals)?;
        self.loading.raw_set("functions", false)?;
        Ok((outcome, functions))
    }
}

/// The `redis` table that the body of a library sees.
fn library_api(machine: &Machine, loading: &Table) -> mlua::Result<Table> {
    let (lua, redis) = (&machine.lua, api::for_libraries(machine)?);
    let flag_bits = ScriptFlags::NAMES.map(|(name, flag)| (name, flag.bits()));
    loading.set("flag_bits", lua.create_table_from(flag_bits)?)?;
    let register = machine.compile(c"=register", include_bytes!("register.lua"))?;
    redis.set("register_function", register.call::<Function>(loading)?)?;
    Ok(redis)
}

fn install_guards(machine: &Machine) -> mlua::Result<()> {
    // A new coroutine counts its instructions from zero, so a tree of short ones would never meet the hook.
    let check_time: Native = |stack, run| run.check_time(stack);
    let guards: [(&str, &str, Native); 11] = [
        ("_G", "rawset", refuse_frozen),
        ("_G", "setmetatable", refuse_frozen),
        ("table", "insert", refuse_frozen),
        ("_G", "setfenv", refuse_level_zero),
        ("_G", "rawget", read_contents),
        ("_G", "next", read_contents),
        ("table", "foreach", read_contents),
        ("_G", "pairs", read_copy),
        ("_G", "unpack", bound_range),
        ("coroutine", "create", check_time),
        ("coroutine", "wrap", check_time),
    ];
    guards.into_iter().try_for_each(|(library, name, guard)| {
        let library: Table = machine.lua.globals().get(library)?;
        library.set(name, machine.function(guard, Some(library.get(name)?))?)
    })
}

/// If the first argument is a frozen table, pushes its contents.
#[inline]
fn push_contents(stack: &mut Stack, run: &Run) -> bool {
    if !matches!(stack.get(1), Value::Table) {
        return false;
    }
    stack.push_kept(&run.sandbox.contents);
    stack.push_copy(1);
    stack.look_up(-2);
    let is_frozen = matches!(stack.get(-1), Value::Table);
    if is_frozen {
        stack.replace(-2)
    } else {
        stack.pop(2)
    }
    is_frozen
}

fn refuse_write(stack: &mut Stack) -> Flow {
    stack.push_string(b"Attempt to modify a readonly table");
    Err(Raise)
}

fn refuse_frozen(stack: &mut Stack, run: &mut Run) -> Flow {
    if push_contents(stack, run) { refuse_write(stack) } else { Ok(0) }
}

/// Level zero stands for the globals of every script to come.
fn refuse_level_zero(stack: &mut Stack, _: &mut Run) -> Flow {
    if stack.number(1) == Some(0.0) { refuse_write(stack) } else { Ok(0) }
}

fn read_contents(stack: &mut Stack, run: &mut Run) -> Flow {
    if push_contents(stack, run) {
        stack.replace(1);
    }
    Ok(0)
}

/// `pairs` returns its argument, so it must not be given the contents themselves.
fn read_copy(stack: &mut Stack, run: &mut Run) -> Flow {
    if push_contents(stack, run) {
        stack.push_table(0, 0);
        stack.replace(1);
        stack.push_nil();
        while stack.advance(-2) {
            stack.push_copy(-2);
            stack.push_copy(-2);
            stack.set(1);
            stack.pop(1);
        }
    }
    Ok(0)
}

/// `unpack` counts its range in an `int`, which can overflow. One that is far too long is replaced by one that it
/// refuses properly.
fn bound_range(stack: &mut Stack, _: &mut Run) -> Flow {
    const TOO_LONG: f64 = 1e6;
    if stack.height() == 1 || !matches!(stack.get(1), Value::Table) {
        return Ok(0);
    }
    let as_int = |number: f64| f64::from(truncate(number) as i32);
    let (first, last) =
        (stack.number(2).unwrap_or(1.0), stack.number(3).unwrap_or_else(|| stack.len(1) as f64));
    if as_int(last) - as_int(first) > TOO_LONG {
        stack.truncate(1);
        stack.push_number(1.0);
        stack.push_number(TOO_LONG);
    }
    Ok(0)
}
