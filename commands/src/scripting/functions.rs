//! `FUNCTION` and `FCALL`: managing libraries, and calling the functions that they register.

use tenon_core::prelude::*;
use tenon_core::text::glob_matches_ignoring_case;

use super::busy;
use super::flags::{self, ScriptFlags};
use super::libraries::{self, Function, Libraries, libraries};
use super::run::{Kind, Request, split_keys};

pub(super) fn fcall(cx: &mut Context, mut args: Args, read_only: bool) -> Result {
    let function =
        libraries(cx).find(args.bytes()?).cloned().ok_or(Error::fixed("ERR Function not found"))?;
    let key_count = args.integer().or(Err(Error::fixed("ERR Bad number of keys provided")))?;
    let keys = split_keys(&mut args, key_count)?;
    let request = Request {
        kind: Kind::Function,
        program: &function.program,
        read_only,
        keys,
        arguments: args,
        debugger: None,
    };
    function.interpreter.call(cx, request)
}

pub(super) fn fcall_flags(cx: &mut Context, args: Args) -> Flags {
    let declared = args.peek().and_then(|name| libraries(cx).find(name)?.program.flags);
    flags::of_call(cx, &args, declared)
}

pub(super) fn load(cx: &mut Context, mut args: Args) -> Result {
    let mut replace = false;
    while args.len() > 1 {
        if !args.flag("REPLACE") {
            return Err(Error::quoting("ERR Unknown option given: ", args.bytes()?, ""));
        }
        replace = true;
    }
    let name = libraries::add(cx, args.bytes()?, replace, &args)?;
    cx.db.count_change();
    cx.reply.send(name)
}

pub(super) fn delete(cx: &mut Context, mut args: Args) -> Result {
    if !libraries(cx).remove(args.bytes()?) {
        return Err(Error::fixed("ERR Library not found"));
    }
    cx.db.count_change();
    cx.reply.send(OK)
}

pub(super) fn flush(cx: &mut Context, mut args: Args) -> Result {
    args.at_most(1)?;
    args.option(&[("SYNC", ()), ("ASYNC", ())]);
    args.finish().or(Err(Error::fixed("ERR FUNCTION FLUSH only supports SYNC|ASYNC option")))?;
    *libraries(cx) = Libraries::default();
    cx.db.count_change();
    cx.reply.send(OK)
}

pub(super) fn list(cx: &mut Context, mut args: Args) -> Result {
    let (mut with_code, mut pattern) = (false, None);
    while !args.is_empty() {
        if !with_code && args.flag("WITHCODE") {
            with_code = true;
        } else if pattern.is_none() && args.flag("LIBRARYNAME") {
            pattern = Some(args.next().ok_or(Error::fixed("ERR library name argument was not given"))?);
        } else {
            return Err(Error::quoting("ERR Unknown argument ", args.bytes()?, ""));
        }
    }
    let all = cx.server.states.get_mut::<Libraries>().iter();
    let wanted: Vec<_> = all
        .filter(|(name, _)| pattern.is_none_or(|pattern| glob_matches_ignoring_case(pattern, name)))
        .collect();
    let reply = cx.reply.array(wanted.len());
    for (name, library) in wanted {
        reply.map(3 + usize::from(with_code)).add("library_name").add(name).add("engine").add("LUA");
        reply.add("functions").array(library.functions.len());
        library.functions.iter().for_each(|function| describe(reply, function));
        if with_code {
            reply.add("library_code").add(&library.text);
        }
    }
    Ok(())
}

fn describe(reply: &mut Reply, function: &Function) {
    let flags: Vec<_> = function.program.flags.into_iter().flat_map(ScriptFlags::names).collect();
    reply
        .map(3)
        .add("name")
        .add(&function.program.name)
        .add("description")
        .add(function.description.as_ref());
    reply.add("flags").set(flags.len());
    for flag in flags {
        reply.add(Status(flag));
    }
}

pub(super) fn stats(cx: &mut Context, _: Args) -> Result {
    let (libraries, functions) = libraries(cx).counts();
    cx.reply.map(2).add("running_script");
    busy::describe_function(cx)?;
    cx.reply.add("engines").map(1).add("LUA").map(2);
    cx.reply.add("libraries_count").add(libraries).add("functions_count").send(functions)
}
