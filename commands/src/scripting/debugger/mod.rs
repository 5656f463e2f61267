//! The Lua debugger, which `redis-cli --ldb-sync-mode` drives.
//!
//! After `SCRIPT DEBUG SYNC`, the client's next `EVAL` is a session. Each request in it is answered by one
//! array of lines. The last array ends with `<endsession>`, and is followed by the script's reply and the end
//! of the connection.
//!
//! | File | Its job |
//! |---|---|
//! | `session` | When the script stops, and what it reports as it runs |
//! | `prompt` | The commands that a stopped script takes |
//! | `source`, `variables` | Lines and breakpoints; calls and their locals |
//! | `log`, `show` | The lines that wait to be sent; values and replies as text |

mod log;
mod prompt;
mod session;
mod show;
mod source;
mod variables;

use tenon_core::prelude::*;
use tenon_core::server::Dialogue;

pub(super) use prompt::{EVALUATE, after_evaluation};
pub(super) use session::{Session, at_line, breakpoint, debug};

/// Among a client's states while its next `EVAL` is to be debugged.
struct Armed;

/// `SCRIPT DEBUG`.
pub(super) fn choose_mode(cx: &mut Context, mut args: Args) -> Result {
    const PIPELINED: Error = Error::fixed("ERR SCRIPT DEBUG must be called outside a pipeline");
    if cx.is_nested() {
        return Err(PIPELINED);
    }
    if args.flag("NO") {
        disarm(cx);
    } else if args.flag("SYNC") {
        Dialogue::open(cx).ok_or(PIPELINED)?;
        cx.client.states.put(Armed);
    } else if args.flag("YES") {
        return Err(Error::fixed(
            "ERR this server never forks, so it can't discard a script's changes; use SCRIPT DEBUG SYNC \
             (redis-cli --ldb-sync-mode), which keeps them",
        ));
    } else {
        return Err(Error::fixed("ERR Use SCRIPT DEBUG YES/SYNC/NO"));
    }
    cx.reply.send(OK)
}

#[inline]
pub(super) fn is_armed(cx: &Context) -> bool {
    cx.client.states.get::<Armed>().is_some()
}

pub(super) fn disarm(cx: &mut Context) {
    cx.client.states.take::<Armed>();
}

/// Holds a session around `eval`, which runs the script that has this text.
#[cold]
pub(super) fn hold_session(
    cx: &mut Context,
    text: &[u8],
    eval: impl FnOnce(&mut Context, &mut Session) -> Result,
) -> Result {
    let dialogue = Dialogue::open(cx)
        .ok_or(Error::fixed("ERR a script can't be debugged in a pipeline or a transaction"))?;
    disarm(cx);
    cx.client.close_after_reply();
    tracing::warn!("The client at {} is debugging a script. No other is served.", cx.client.endpoint.peer());
    let mut session = Session::new(cx, dialogue, text);
    let outcome = eval(cx, &mut session);
    session.end(cx);
    tracing::info!("The debugging session has ended.");
    outcome
}
