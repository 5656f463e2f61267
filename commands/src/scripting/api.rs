//! The `redis` table.

use mlua::Table;
use tenon_core::propagation::Targets;
use tenon_core::protocol::{Protocol, REDIS_VERSION, VALKEY_VERSION};

use super::from_lua::error_line;
use super::machine::{Flow, Machine, Native, Stack, Value};
use super::run::Run;
use super::scripts::digest_of;
use super::to_lua::{push_error, raise};
use super::{bridge, debugger};

/// What the body of a library gets, apart from `register_function`.
pub(super) fn for_libraries(machine: &Machine) -> mlua::Result<Table> {
    let levels = ["LOG_DEBUG", "LOG_VERBOSE", "LOG_NOTICE", "LOG_WARNING"];
    let redis = machine.lua.create_table_from(levels.into_iter().zip(0..))?;
    for (name, version) in [("REDIS_VERSION", REDIS_VERSION), ("VALKEY_VERSION", VALKEY_VERSION)] {
        let number = version.split('.').flat_map(str::parse::<u32>).fold(0, |all, part| all << 8 | part);
        redis.set(name, version)?;
        redis.set(format!("{name}_NUM"), number)?;
    }
    redis.set("SERVER_NAME", "tenon")?;
    redis.set("log", machine.function(log, None)?)?;
    Ok(redis)
}

/// What scripts and functions get.
pub(super) fn for_scripts(machine: &Machine) -> mlua::Result<Table> {
    let redis = for_libraries(machine)?;
    let functions: [(&str, Native); 11] = [
        ("call", bridge::call),
        ("pcall", bridge::pcall),
        ("error_reply", error_reply),
        ("status_reply", status_reply),
        ("sha1hex", sha1hex),
        ("setresp", setresp),
        ("set_repl", set_repl),
        ("acl_check_cmd", bridge::acl_check_cmd),
        // Effects are always what is replicated.
        ("replicate_commands", |stack, _| answer(stack, true)),
        // These two do something only under the debugger.
        ("breakpoint", debugger::breakpoint),
        ("debug", debugger::debug),
    ];
    for (name, native) in functions {
        redis.set(name, machine.function(native, None)?)?;
    }
    let targets =
        [("REPL_NONE", 0), ("REPL_AOF", 1), ("REPL_REPLICA", 2), ("REPL_SLAVE", 2), ("REPL_ALL", 3)];
    targets.into_iter().try_for_each(|(name, bits)| redis.set(name, bits))?;
    Ok(redis)
}

fn answer(stack: &mut Stack, truth: bool) -> Flow {
    stack.push_boolean(truth);
    Ok(1)
}

/// Whether there is one argument, a string. If not, pushes the error that is to be returned.
fn takes_one_string(stack: &mut Stack) -> bool {
    let fits = stack.height() == 1 && matches!(stack.get(1), Value::String(_));
    if !fits {
        push_error(stack, b"ERR wrong number or type of arguments");
    }
    fits
}

fn error_reply(stack: &mut Stack, run: &mut Run) -> Flow {
    if takes_one_string(stack) {
        let (words, text) = (&mut run.buffers.words, stack.text(1).unwrap_or_default());
        words.clear();
        words.word(error_line(text.strip_prefix(b"-").unwrap_or(text)));
        words.iter().for_each(|text| push_error(stack, text));
    }
    Ok(1)
}

fn status_reply(stack: &mut Stack, _: &mut Run) -> Flow {
    if takes_one_string(stack) {
        stack.push_record("ok", |stack| stack.push_copy(1));
    }
    Ok(1)
}

fn sha1hex(stack: &mut Stack, _: &mut Run) -> Flow {
    if stack.height() != 1 {
        return raise(stack, "ERR wrong number of arguments");
    }
    let digest = digest_of(stack.text(1).unwrap_or_default());
    stack.push_string(&digest);
    Ok(1)
}

fn setresp(stack: &mut Stack, run: &mut Run) -> Flow {
    if stack.height() != 1 {
        return raise(stack, "ERR redis.setresp() requires one argument.");
    }
    run.buffers.answer.set_protocol(match stack.number(1).map(|version| version as i64) {
        Some(2) => Protocol::Resp2,
        Some(3) => Protocol::Resp3,
        _ => return raise(stack, "ERR RESP version must be 2 or 3."),
    });
    Ok(0)
}

fn set_repl(stack: &mut Stack, run: &mut Run) -> Flow {
    if stack.height() != 1 {
        return raise(stack, "ERR redis.set_repl() requires one argument.");
    }
    let targets @ 0..=3 = stack.number(1).unwrap_or_default() as i64 else {
        return raise(
            stack,
            "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.",
        );
    };
    run.cx.server.propagation.set_muted(!Targets::from_bits_truncate(targets as u8));
    Ok(0)
}

fn log(stack: &mut Stack, run: &mut Run) -> Flow {
    /// What is left of a longer message.
    const MAX_LEN: usize = 1024;
    if stack.height() < 2 {
        return raise(stack, "ERR redis.log() requires two arguments or more.");
    }
    let level = match stack.number(1).map(|level| level as i64) {
        Some(level @ 0..=3) => level,
        Some(_) => return raise(stack, "ERR Invalid log level."),
        None => return raise(stack, "ERR First argument must be a number (log level)."),
    };
    let words = &mut run.buffers.words;
    words.clear();
    for place in 2..=stack.height() {
        if let Some(word) = stack.text(place) {
            words.word(&word[..word.len().min(MAX_LEN)]);
        }
    }
    let message = words.iter().collect::<Vec<_>>().join(&b' ');
    let message =
        String::from_utf8_lossy(&message[..message.len().min(MAX_LEN)]).replace(char::is_control, " ");
    match level {
        0 => tracing::trace!("{message}"),
        1 => tracing::debug!("{message}"),
        2 => tracing::info!("{message}"),
        _ => tracing::warn!("{message}"),
    }
    Ok(0)
}
