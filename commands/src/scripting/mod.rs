//! Scripting: `EVAL` scripts and function libraries, in Lua 5.1. docs/scripting.md describes what they can do.
//!
//! | Files | Their job |
//! |---|---|
//! | `scripts`, `functions`, `flags` | The commands, the script cache, and what a script declares |
//! | `libraries`, `records` | Function libraries, in the server and in snapshots and payloads |
//! | `interpreter`, `run`, `busy` | A Lua state, one run in it, and a run that takes long |
//! | `sandbox`, `api`, `bridge`, `libs` | What a script can reach: globals, `redis`, commands, and `cjson` and its like |
//! | `debugger` | A run that its client steps through |
//! | `to_lua`, `from_lua` | Conversions |
//! | `machine` | Lua's C interface |

mod api;
mod bridge;
mod busy;
mod debugger;
mod flags;
mod from_lua;
mod functions;
mod interpreter;
mod libraries;
mod libs;
mod machine;
mod records;
mod run;
mod sandbox;
mod scripts;
mod to_lua;

use std::io;
use std::rc::Rc;

use tenon_core::codec::Record;
use tenon_core::command::{Handler, Info, Piece, Refusal, Rewriter};
use tenon_core::config::{AnySetting, Count, Memory, Setting, Switch};
use tenon_core::prelude::*;

use interpreter::Interpreter;
use libraries::Libraries;
use run::Kind;
use scripts::Scripts;

static BUSY_REPLY_THRESHOLD: Setting<Count> =
    Setting::new("busy-reply-threshold", Count(0, i64::MAX as usize), "5000").alias("lua-time-limit").doc(
        "Milliseconds that a script may run before other clients get BUSY and can kill it. 0 means never.",
    );

static LUA_MEMORY_LIMIT: Setting<Memory> = Setting::new("lua-memory-limit", Memory(1 << 20, 1 << 40), "1gb")
    .doc("The most memory that Lua may hold for scripts, and again for functions.");

static LUA_ENABLE_DEPRECATED_API: Setting<Switch> = Setting::new("lua-enable-deprecated-api", Switch, "yes")
    .alias("lua-enable-insecure-api")
    .immutable()
    .doc("Whether scripts have getfenv and setfenv.");

struct Scripting;

inventory::submit!(Registration::of(&Scripting));

impl CommandTable for Scripting {
    fn group(&self) -> &'static str {
        "scripting"
    }

    fn categories(&self) -> Categories {
        Categories::SCRIPTING
    }

    fn commands(&self) -> Vec<Command> {
        [call_specs(), script_specs(), function_specs()].into_iter().flatten().collect()
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        vec![&BUSY_REPLY_THRESHOLD, &LUA_MEMORY_LIMIT, &LUA_ENABLE_DEPRECATED_API]
    }

    fn configure(&self, cx: &mut Context) -> Result<(), Refusal> {
        let limit = *cx.server.settings().get(&LUA_MEMORY_LIMIT);
        interpreters(cx).into_iter().flatten().for_each(|interpreter| interpreter.set_limit(limit));
        Ok(())
    }

    fn info(&self, cx: &mut Context, info: &mut Info) {
        if let Some(info) = info.section("Memory") {
            let [eval, functions] = interpreters(cx).map(|lua| lua.map_or(0, |lua| lua.used_memory()));
            let (library_count, function_count) = cx.server.states.get_mut::<Libraries>().counts();
            let scripts = cx.server.states.get_mut::<Scripts>().text_size();
            let libraries =
                cx.server.states.get_mut::<Libraries>().iter().map(|(_, library)| library.text.len());
            let libraries: usize = libraries.sum();
            info.size("used_memory_lua", eval)
                .field("used_memory_scripts_eval", scripts)
                .field("used_memory_functions", libraries)
                .size("used_memory_scripts", scripts + libraries)
                .field("used_memory_vm_eval", eval)
                .field("used_memory_vm_functions", functions)
                .size("used_memory_vm_total", eval + functions)
                .field("number_of_cached_scripts", cx.server.states.get_mut::<Scripts>().count())
                .field("number_of_functions", function_count)
                .field("number_of_libraries", library_count);
        }
        if let Some(info) = info.section("Stats") {
            info.field("evicted_scripts", cx.server.states.get_mut::<Scripts>().evicted);
        }
    }

    fn save_records(&self, cx: &mut Context) -> Vec<Record> {
        records::save(cx)
    }

    fn load_record(&self, cx: &mut Context, record: &Record, replace: bool) -> Result<bool> {
        records::load(cx, record, replace)
    }

    fn clear_records(&self, cx: &mut Context) {
        *cx.server.states.get_mut() = Libraries::default();
    }

    fn reset_client(&self, cx: &mut Context) {
        debugger::disarm(cx);
    }

    fn reset_stats(&self, cx: &mut Context) {
        cx.server.states.get_mut::<Scripts>().evicted = 0;
    }

    fn rewrite_aof(&self, piece: Piece, out: &mut Rewriter) -> Option<io::Result<()>> {
        let Piece::Record(Record { opcode: Record::LIBRARY, body }) = piece else { return None };
        Some(out.command(&[b"FUNCTION", b"LOAD", body]))
    }
}

/// The interpreters of scripts and of functions, once they have been needed.
fn interpreters(cx: &mut Context) -> [Option<Rc<Interpreter>>; 2] {
    let states = &mut cx.server.states;
    [states.get_mut::<Scripts>().interpreter.clone(), states.get_mut::<Libraries>().interpreter.clone()]
}

fn spec(name: &'static str, handler: Handler) -> Command {
    Command::new(name, handler).flags(Flags::NOSCRIPT).reveals(Reveals::ModuleData)
}

#[rustfmt::skip]
fn call_specs() -> Vec<Command> {
    let call = |name, handler| {
        spec(name, handler).arity(-3).flags(Flags::STALE | Flags::NO_MANDATORY_KEYS).delegates_to("lua").counted_keys(2)
    };
    let writing = |name, handler| {
        call(name, handler).flags(Flags::MAY_REPLICATE).access(Access::RW | Access::ACCESS | Access::UPDATE)
    };
    let reading = |name, handler| call(name, handler).flags(Flags::READONLY);
    let script = "script numkeys [key [key ...]] [arg [arg ...]]";
    let digest = "sha1 numkeys [key [key ...]] [arg [arg ...]]";
    let function = "function numkeys [key [key ...]] [arg [arg ...]]";
    vec![
        writing("EVAL", |cx, args| scripts::eval(cx, args, false)).flags_for(scripts::eval_flags)
            .syntax(script).summary("Runs a Lua script."),
        reading("EVAL_RO", |cx, args| scripts::eval(cx, args, true)).flags_for(scripts::eval_flags)
            .syntax(script).summary("Runs a Lua script, and lets it write nothing."),
        writing("EVALSHA", |cx, args| scripts::evalsha(cx, args, false)).flags_for(scripts::evalsha_flags)
            .syntax(digest).summary("Runs a cached script."),
        reading("EVALSHA_RO", |cx, args| scripts::evalsha(cx, args, true)).flags_for(scripts::evalsha_flags)
            .syntax(digest).summary("Runs a cached script, and lets it write nothing."),
        writing("FCALL", |cx, args| functions::fcall(cx, args, false)).flags_for(functions::fcall_flags)
            .syntax(function).summary("Runs a function."),
        reading("FCALL_RO", |cx, args| functions::fcall(cx, args, true)).flags_for(functions::fcall_flags)
            .syntax(function).summary("Runs a function that is flagged no-writes."),
    ]
}

#[rustfmt::skip]
fn script_specs() -> Vec<Command> {
    vec![
        Command::container("SCRIPT")
            .summary("Manages the script cache."),
        spec("SCRIPT LOAD", scripts::load).arity(3).flags(Flags::STALE).tips(Tips::SETS_NODES)
            .syntax("script").summary("Caches a script until the next flush, and gives its digest."),
        spec("SCRIPT EXISTS", scripts::exists).arity(-3).tips(Tips::ALL_SHARDS | Tips::AND)
            .syntax("sha1 [sha1 ...]").summary("Says which of these scripts are cached."),
        spec("SCRIPT SHOW", scripts::show).arity(3).flags(Flags::STALE)
            .syntax("sha1").summary("Gives the text of a cached script."),
        spec("SCRIPT FLUSH", scripts::flush).tips(Tips::SETS_NODES)
            .syntax("[ASYNC | SYNC]").summary("Empties the script cache."),
        spec("SCRIPT KILL", |cx, _| busy::kill(cx, Kind::Script)).arity(2).flags(Flags::ALLOW_BUSY)
            .tips(Tips::ALL_SHARDS | Tips::ONE_SUCCEEDS)
            .summary("Stops a busy script that has not written."),
        spec("SCRIPT DEBUG", debugger::choose_mode).arity(3)
            .syntax("<YES | SYNC | NO>").summary("With SYNC, has the next EVAL run in the Lua debugger. YES is refused."),
        Command::new("DEBUG SET-DISABLE-DENY-SCRIPTS", bridge::lift_restrictions)
            .arity(3).flags(Flags::ADMIN | Flags::NOSCRIPT)
            .syntax("<0 | 1>").summary("Says whether scripts may call the commands that are barred to them."),
    ]
}

#[rustfmt::skip]
fn function_specs() -> Vec<Command> {
    vec![
        Command::container("FUNCTION")
            .summary("Manages libraries of functions."),
        spec("FUNCTION LOAD", functions::load).arity(-3).flags(Flags::WRITE).grows().tips(Tips::SETS_SHARDS)
            .syntax("[REPLACE] function-code").summary("Loads a library, and gives its name."),
        spec("FUNCTION DELETE", functions::delete).arity(3).flags(Flags::WRITE).tips(Tips::SETS_SHARDS)
            .syntax("library-name").summary("Removes a library and its functions."),
        spec("FUNCTION FLUSH", functions::flush).flags(Flags::WRITE).tips(Tips::SETS_SHARDS)
            .syntax("[ASYNC | SYNC]").summary("Removes every library."),
        spec("FUNCTION LIST", functions::list).tips(Tips::UNORDERED)
            .syntax("[LIBRARYNAME pattern] [WITHCODE]").summary("Describes libraries and their functions."),
        spec("FUNCTION DUMP", records::dump).arity(2)
            .summary("Serialises every library in the form that FUNCTION RESTORE takes."),
        spec("FUNCTION RESTORE", records::restore).arity(-3).flags(Flags::WRITE).grows().tips(Tips::SETS_SHARDS)
            .syntax("serialized-value [FLUSH | APPEND | REPLACE]")
            .summary("Loads all the libraries of a FUNCTION DUMP, or none."),
        spec("FUNCTION KILL", |cx, _| busy::kill(cx, Kind::Function)).arity(2).flags(Flags::ALLOW_BUSY)
            .tips(Tips::ALL_SHARDS | Tips::ONE_SUCCEEDS)
            .summary("Stops a busy function that has not written."),
        spec("FUNCTION STATS", functions::stats).arity(2).flags(Flags::ALLOW_BUSY).tips(Tips::ASKS_SHARDS)
            .summary("Describes the running function, and counts libraries and functions."),
    ]
}
