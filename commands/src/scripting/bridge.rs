//! `redis.call` and `redis.pcall`: the commands that a script runs, and those that it may not.

use tenon_core::command::{CrossSlot, Reach};
use tenon_core::keyspace::HashSlot;
use tenon_core::prelude::*;
use tenon_core::text::DoubleText;

use super::machine::{Flow, Raise, Stack, Value};
use super::run::Run;
use super::to_lua::{Answer, raise};

/// Among the server's states while scripts may call the commands that are flagged `NOSCRIPT`.
#[derive(Default)]
struct Unrestricted;

/// `DEBUG SET-DISABLE-DENY-SCRIPTS`.
pub(super) fn lift_restrictions(cx: &mut Context, mut args: Args) -> Result {
    match args.integer()? {
        0 => _ = cx.server.states.take::<Unrestricted>(),
        _ => _ = cx.server.states.get_mut::<Unrestricted>(),
    }
    cx.reply.send(OK)
}

pub(super) fn call(stack: &mut Stack, run: &mut Run) -> Flow {
    if run_command(stack, run)? { Ok(1) } else { Err(Raise) }
}

/// An error is the result, unless the script must stop.
pub(super) fn pcall(stack: &mut Stack, run: &mut Run) -> Flow {
    if run_command(stack, run).is_err() {
        run.check_stop(stack)?;
    }
    Ok(1)
}

pub(super) fn acl_check_cmd(stack: &mut Stack, run: &mut Run) -> Flow {
    read_words(stack, run)?;
    let words = Args::from(&run.buffers.words);
    let Some(command) = run.cx.registry().resolve(&words) else {
        return raise(stack, "ERR Invalid command passed to redis.acl_check_cmd()");
    };
    stack.push_boolean(command.is_enabled() && run.cx.permits(command, &words, Reach::NamedKeys));
    Ok(1)
}

/// Runs the command that the arguments spell, and pushes its reply. Returns whether that is not an error.
#[inline]
fn run_command(stack: &mut Stack, run: &mut Run) -> Flow<bool> {
    run.check_stop(stack)?;
    read_words(stack, run)?;
    stack.truncate(0);
    answer(run);
    let reply = &run.buffers.answer;
    if reply.has_overflowed() {
        return raise(stack, "ERR the command's reply is larger than lua-memory-limit");
    }
    Answer::new(reply).push(stack);
    Ok(!reply.unsent().starts_with(b"-"))
}

#[inline]
fn read_words(stack: &mut Stack, run: &mut Run) -> Flow<()> {
    let (words, count, mut size) = (&mut run.buffers.words, stack.height(), 0);
    words.clear();
    if count == 0 {
        return raise(stack, "ERR Please specify at least one argument for this redis lib call");
    }
    for place in 1..=count {
        match stack.get(place) {
            Value::String(word) => {
                size += word.len();
                if size > run.limit {
                    return raise(stack, "ERR the command is larger than lua-memory-limit");
                }
                words.word(word)
            }
            // Lua's own spelling keeps only 14 digits.
            Value::Number(number)
                if number as i64 as f64 == number && number.abs() <= (1u64 << 62) as f64 =>
            {
                words.integer(number as i64)
            }
            Value::Number(number) => words.word(DoubleText::new(number)),
            _ => return raise(stack, "ERR Lua redis lib command arguments must be strings or integers"),
        };
    }
    Ok(())
}

/// Answers the command in the run's buffers.
#[inline]
pub(super) fn answer(run: &mut Run) {
    run.buffers.answer.clear();
    dispatch(run);
    if let Some(session) = &mut run.request.debugger {
        session.report_command(run.buffers);
    }
}

#[inline]
fn dispatch(run: &mut Run) {
    let (cx, words) = (&mut *run.cx, Args::from(&run.buffers.words));
    let command = cx.registry().resolve(&words);
    let refusal = match command {
        None => "ERR Unknown Redis command called from script",
        Some(command) if !command.accepts(words.len()) => {
            "ERR Wrong number of args calling Redis command from script"
        }
        Some(command)
            if command.flags.contains(Flags::NOSCRIPT)
                && cx.server.states.get::<Unrestricted>().is_none() =>
        {
            "ERR This Redis command is not allowed from script"
        }
        // The core refuses it and has that logged. It counts as no write.
        Some(command) if !cx.permits(command, &words, Reach::NamedKeys) => {
            return cx.call_into(&mut run.buffers.answer, words);
        }
        Some(command) if !run.may_write && command.flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE) => {
            "ERR Write commands are not allowed from read-only scripts."
        }
        // A script with flags was judged by those. One that has begun to write must be let finish.
        Some(command)
            if cx.server.is_out_of_memory()
                && command.flags.contains(Flags::DENYOOM)
                && run.request.program.flags.is_none()
                && !run.watch.has_written =>
        {
            Error::OUT_OF_MEMORY_TEXT
        }
        Some(command) if run.slot.as_mut().is_some_and(|slot| leaves_slot(slot, command, &words)) => {
            "ERR Script attempted to access keys that do not hash to the same slot"
        }
        Some(command) => {
            run.watch.has_written |= command.is_write();
            return cx.call_into(&mut run.buffers.answer, words);
        }
    };
    let error = Error::fixed(refusal);
    if let Some(spec) = command.map(|command| cx.registry().public_spec(command)) {
        cx.server.stats.commands[spec.id].rejected += 1;
    }
    cx.server.stats.count_error(&error);
    run.buffers.answer.add(&error);
}

/// A command whose own keys are in several slots is left for the cluster to refuse.
fn leaves_slot(slot: &mut Option<HashSlot>, command: &Command, words: &Args) -> bool {
    CrossSlot::check(*slot, command.hash_slot(words).unwrap_or(None)).map(|joint| *slot = joint).is_err()
}
