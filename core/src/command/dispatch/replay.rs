//! Running commands that have run before, from a file or a primary.
//!
//! Switching a group off never costs data, so everything here reaches the modules that are off, too.
//!
//! A command goes straight to its handler, past the hooks. One that fails by the data is skipped, or ends the replay after
//! its unit, as the caller chooses. One that this server lacks always ends it.

use crate::command::{Args, Categories, Command, Context, Flags, dispatch};
use crate::protocol::{Error, Reply, Result};

/// Why a command cannot have had the effect that it had when it first ran.
pub(crate) enum Failure {
    /// A script ended in an error. Old logs hold scripts as they were sent, so it may well have done that then too.
    Script(Error),
    /// The data is not what it was then, as when a key is missing.
    Data(Error),
    /// This server lacks the command, one of its options, or the room for it.
    Server(Error),
}

impl Failure {
    #[cold]
    fn of(command: &Command, error: Error) -> Self {
        let text = error.text();
        let lacks_form = error == Error::SYNTAX
            || text.ends_with(b"not supported")
            || text.starts_with(b"ERR unknown argument")
            || text.starts_with(b"ERR wrong number of arguments")
            || text.starts_with(b"ERR DUMP payload")
            || text.starts_with(b"ERR Bad data format");
        let lacks_room =
            error == Error::STRING_TOO_LONG || text.starts_with(b"ERR bit offset") || error.code() == b"OOM";
        if command.delegates_to.is_some() && error.code() != b"NOSCRIPT" {
            Self::Script(error)
        } else if lacks_form || lacks_room {
            Self::Server(error)
        } else {
            Self::Data(error)
        }
    }
}

/// Runs a command that has run before, here or elsewhere. No hook can hold it back. Unless it is `live`, from a
/// primary, none hears of it either.
pub(crate) fn replay(cx: &mut Context<'_>, args: &Args<'_>, live: bool) -> Result<(), Failure> {
    let registry = cx.registry;
    let stand_in = registry.find_stand_in(args);
    let Some(command) = stand_in.or_else(|| registry.resolve_logged(args)) else {
        return Err(Failure::Server(registry.unknown(args)));
    };
    if !command.accepts(args.at(0).len()) {
        return Err(Failure::Server(registry.wrong_arity(command, args)));
    } else if live && !is_replicated(command) {
        return Err(Failure::Server(Error::fixed("ERR it is no write")));
    }
    let mut sink = std::mem::take(&mut cx.server.sink);
    std::mem::swap(cx.reply, &mut sink);
    let result =
        dispatch::nest(cx, Some(command), |cx| dispatch::perform(cx, command, command.handler, args));
    std::mem::swap(cx.reply, &mut sink);
    cx.server.sink = if sink.capacity() > 1 << 16 { Reply::default() } else { sink };
    cx.server.sink.clear();
    if live && stand_in.is_none() {
        if let Err(error) = &result {
            dispatch::count_failure(cx, command, error);
        }
        dispatch::account(cx, command, args, false, 0);
    }
    result.map_err(|error| Failure::of(command, error))
}

/// Whether [`replay`](Context::replay) knows the command, whatever it would make of its arguments.
pub(crate) fn can_replay(cx: &Context<'_>, args: &Args<'_>) -> bool {
    cx.registry.find_stand_in(args).or_else(|| cx.registry.resolve_logged(args)).is_some()
}

/// A primary has a say in the data, but not in the server or the link. Old ones also pass on their cache of scripts.
#[inline]
fn is_replicated(command: &Command) -> bool {
    command.flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE | Flags::FROM_PRIMARY)
        || command.categories.contains(Categories::SCRIPTING)
}

/// The core propagates these itself when a key expires, so they replay even if no module has declared them.
pub(crate) fn removals() -> [Command; 2] {
    ["DEL", "UNLINK"].map(|name| {
        Command::write(name, |cx, args| {
            for key in args.keys() {
                cx.db.remove(key);
            }
            Ok(())
        })
    })
}
