//! `OBJECT`: how a value is stored and used. Asking does not count as using it.

use tenon_core::object::Usage;
use tenon_core::prelude::*;

const SWITCHING: &str = "Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust.";

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    let spec = |name, handler| Command::read(name, handler).arity(3).key(2).access(Access::RO).syntax("key");
    vec![
        Command::container("OBJECT").summary("Shows how a key's value is stored and used."),
        spec("OBJECT ENCODING", encoding).tips(Tips::VARIES).summary("Names the structure that holds a value."),
        spec("OBJECT FREQ", freq).spares_values().tips(Tips::VARIES)
            .summary("Gets how often a key is used, which only an LFU eviction policy tracks."),
        spec("OBJECT IDLETIME", idletime).spares_values().tips(Tips::VARIES)
            .summary("Gets the seconds since a key was last used."),
        spec("OBJECT REFCOUNT", refcount).spares_values().tips(Tips::VARIES)
            .summary("Counts a value's owners: one, since no value is shared."),
    ]
}

fn encoding(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.send(cx.db.encoding(args.key()?)?)
}

fn freq(cx: &mut Context, mut args: Args) -> Result {
    match cx.db.peek(args.key()?).map(|info| info.usage) {
        Some(Usage::Frequency(count)) => cx.reply.send(u32::from(count)),
        Some(Usage::Idle(_)) => Err(untracked("not selected, access frequency")),
        None => cx.reply.send(Null),
    }
}

fn idletime(cx: &mut Context, mut args: Args) -> Result {
    match cx.db.peek(args.key()?).map(|info| info.usage) {
        Some(Usage::Idle(seconds)) => cx.reply.send(seconds),
        Some(Usage::Frequency(_)) => Err(untracked("selected, idle time")),
        None => cx.reply.send(Null),
    }
}

fn untracked(what: &str) -> Error {
    Error::new(format!("ERR An LFU maxmemory policy is {what} not tracked. {SWITCHING}"))
}

fn refcount(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.send(cx.db.peek(args.key()?).map(|_| 1))
}
