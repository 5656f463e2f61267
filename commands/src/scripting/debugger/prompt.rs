//! The commands that a stopped script takes.
//!
//! They run in Lua's hook, where the bottom of the stack holds the script's own variables. A `Stack` never
//! calls Lua, so `eval` hands its code to the hook, which comes back with the result.

use std::ffi::c_int;

use tenon_core::prelude::*;
use tenon_core::text::parse_integer;

use super::session::{Mode, Session};
use super::variables;
use crate::scripting::bridge;
use crate::scripting::machine::{Flow, Stack, Value};
use crate::scripting::run::Run;

/// Asks the hook to run the first of the two texts on top that compiles, and then [`after_evaluation`].
pub(crate) const EVALUATE: c_int = 1;
/// How many lines `list` shows on each side.
const LIST_REACH: usize = 5;
const LEAST_MAX_LEN: usize = 60;

const HELP: &str = "\
The debugger's commands. The first letter of each is enough.
step, next            Runs up to the next line, also one in a function that this one calls.
continue              Runs up to a breakpoint, or to the end.
abort                 Ends the script here. What it has written stays.
list [line [reach]]   Shows the lines around this one, or around another.
whole                 Shows every line.
break                 Shows the breakpoints.
break line ...        Sets a breakpoint for 7, removes one for -7, and removes all for 0.
print [name]          Shows this function's locals, or one of any caller's, or KEYS or ARGV.
trace                 Shows the calls that have led here.
eval code             Runs Lua code, which sees the globals but no locals.
redis command ...     Runs a command as the script would.
maxlen [bytes]        Shows or sets how much of a value is shown. 0 is for as much as can be.
help                  Shows this text.
In a script, redis.breakpoint() stops at the next line, and redis.debug(...) shows its arguments here.";

/// Takes commands until one lets the script go on, or needs the hook to [`EVALUATE`].
pub(super) fn serve(stack: &mut Stack, run: &mut Run) -> Flow {
    while !stack.has_failed() {
        run.check_stop(stack)?;
        let Some(session) = run.request.debugger.as_deref_mut() else { break };
        let request = match session.ask(run.cx) {
            Ok(request) => request,
            Err(reason) => return run.abort(stack, reason),
        };
        let mut args = Args::from(&request);
        let name = args.next().unwrap_or_default().to_ascii_lowercase();
        session.mode = Mode::Stepping;
        match (&name[..], args.len()) {
            (b"s" | b"step" | b"n" | b"next", _) => break,
            (b"c" | b"continue", _) => {
                session.mode = Mode::Running;
                break;
            }
            (b"a" | b"abort", _) => return run.abort(stack, "ERR script aborted for user request"),
            (b"e" | b"eval", 1..) => {
                let code = args.collect::<Vec<_>>().join(&b' ');
                stack.push_string(&[b"return ", &code[..]].concat());
                stack.push_string(&code);
                session.mode = Mode::Evaluating;
                return Ok(EVALUATE);
            }
            (b"r" | b"redis", 1..) => {
                run.buffers.words.clear();
                run.buffers.words.words(args);
                bridge::answer(run);
            }
            (b"p" | b"print", _) => match args.next() {
                Some(name) => variables::print(stack, run.sandbox, &mut session.log, name),
                None => variables::print_all(stack, &mut session.log),
            },
            (b"t" | b"trace", _) => variables::trace(stack, &session.source, &mut session.log),
            _ => obey(session, &name, args),
        }
    }
    Ok(0)
}

/// Runs one of the commands that need nothing of Lua.
fn obey(Session { log, source, .. }: &mut Session, name: &[u8], args: Args) {
    let numbers: Option<Vec<_>> =
        args.clone().map(|word| usize::try_from(parse_integer(word)?).ok()).collect();
    match (name, numbers.as_deref()) {
        (b"h" | b"help", _) => HELP.lines().for_each(|line| log.add(line)),
        (b"b" | b"break", Some([])) => source.list_breakpoints(log),
        (b"b" | b"break", _) => source.change_breakpoints(log, args),
        (b"w" | b"whole", _) => source.list(log, 1, usize::MAX),
        (b"l" | b"list", Some(numbers @ ([] | [_] | [_, _]))) => {
            let around = numbers.first().copied().filter(|&line| line > 0).unwrap_or(source.current);
            source.list(log, around, numbers.get(1).copied().unwrap_or(LIST_REACH));
        }
        (b"m" | b"maxlen", Some(numbers @ ([] | [_]))) => {
            if let [len] = *numbers {
                log.max_len = if len == 0 { 0 } else { len.max(LEAST_MAX_LEN) };
            }
            match log.max_len {
                0 => log.add("<value> replies are unlimited."),
                len => log.add(format!("<value> replies are truncated at {len} bytes.")),
            }
        }
        _ => log.add("<error> Unknown Redis Lua debugger command or wrong number of arguments."),
    }
}

/// Pops a result or an error, and above it whether it is a result. Then takes more commands.
pub(crate) fn after_evaluation(stack: &mut Stack, run: &mut Run) -> Flow {
    run.check_stop(stack)?;
    let Some(Session { log, .. }) = run.request.debugger.as_deref_mut() else { return Ok(0) };
    let has_succeeded = matches!(stack.get(-1), Value::Boolean(true));
    stack.pop(1);
    if has_succeeded {
        variables::log_top(stack, log, "<retval> ");
    } else {
        let error = stack.height();
        if matches!(stack.get(error), Value::Table) {
            stack.push_field(error, "err");
        }
        log.add_cut("<error> ", stack.text(-1).unwrap_or(b"unknown error"));
        stack.truncate(error - 1);
    }
    serve(stack, run)
}
