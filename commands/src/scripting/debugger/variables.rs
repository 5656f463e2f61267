//! The calls that a stopped script is in, and their variables. Level 0 is the innermost call.

use std::ffi::c_int;

use super::log::Log;
use super::show::Text;
use super::source::Source;
use crate::scripting::machine::Stack;
use crate::scripting::run::Kind;
use crate::scripting::sandbox::Sandbox;

/// The line that a call is at, if it runs the script's own text.
pub(super) fn script_line(stack: &Stack, level: u8) -> Option<usize> {
    let (chunk, line) = stack.frame(level)?;
    usize::try_from(line).ok().filter(|_| chunk == Kind::Script.chunk_name().to_bytes())
}

pub(super) fn trace(stack: &Stack, source: &Source, log: &mut Log) {
    for level in 0..=u8::MAX {
        if let Some(line) = script_line(stack, level) {
            let place = if level == 0 { "In" } else { "From" };
            log.add(format!("{place} {}:", stack.function_name(level)));
            log.add(source.line(line));
        }
    }
}

/// Logs the value on top, and pops it.
pub(super) fn log_top(stack: &mut Stack, log: &mut Log, label: &str) {
    let mut text = Text::new(log.room());
    text.add_value(stack, stack.height());
    log.add_cut(label, &text.bytes);
    stack.pop(1);
}

/// The positions and names of a call's variables, without those that Lua keeps for itself.
fn locals(stack: &mut Stack, level: u8) -> Vec<(c_int, String)> {
    let named = |position| Some((position, stack.push_local(level, position).inspect(|_| stack.pop(1))?));
    (1..).map_while(named).filter(|(_, name)| !name.starts_with('(')).collect()
}

pub(super) fn print_all(stack: &mut Stack, log: &mut Log) {
    let locals = locals(stack, 0);
    if locals.is_empty() {
        log.add("No local variables in the current context.");
    }
    for (position, name) in locals {
        stack.push_local(0, position);
        log_top(stack, log, &format!("<value> {name} = "));
    }
}

pub(super) fn print(stack: &mut Stack, sandbox: &Sandbox, log: &mut Log, wanted: &[u8]) {
    for level in 0..=u8::MAX {
        // A later variable hides an earlier one of its name.
        if let Some((position, _)) = locals(stack, level).iter().rfind(|(_, name)| name.as_bytes() == wanted)
        {
            stack.push_local(level, *position);
            return log_top(stack, log, "<value> ");
        }
    }
    if !matches!(wanted, b"KEYS" | b"ARGV") {
        return log.add("No such variable.");
    }
    stack.push_kept(&sandbox.globals);
    stack.push_string(wanted);
    stack.look_up(-2);
    log_top(stack, log, "<value> ");
    stack.pop(1);
}
