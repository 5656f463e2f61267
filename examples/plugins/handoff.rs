//! A blocking command: `HANDOFF.TAKE key timeout` waits for a string to be set, and takes it away.

use tenon_plugin::prelude::*;

struct Handoff;

tenon_plugin::export!(Handoff);

impl CommandTable for Handoff {
    fn group(&self) -> &'static str {
        "handoff"
    }

    fn commands(&self) -> Vec<Command> {
        let spec = Command::write("HANDOFF.TAKE", take).arity(3).key(1).blocking();
        vec![spec.on_timeout(|cx, _| cx.reply.send(Null)).syntax("key timeout")]
    }
}

/// It runs again from the top whenever the key may have been set, and keeps its first deadline.
fn take(cx: &mut Context, mut args: Args) -> Result {
    let (key, timeout) = (args.key()?, args.timeout()?);
    let Some(value) = cx.db.string(key)? else {
        return cx.wait_for_keys([key], Kind::String, timeout);
    };
    cx.reply.add(value);
    cx.db.remove(key)?;
    cx.propagate([b"DEL", key])
}
