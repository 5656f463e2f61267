//! The server's clock, its signature and its end.

use tenon_core::command::service::{self, ShutdownOptions};
use tenon_core::prelude::*;
use tenon_core::protocol::Verbatim;

use super::ADMINISTRATIVE;

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    vec![
        Command::new("TIME", time).arity(1).fast().flags(Flags::ANYTIME).tips(Tips::VARIES).reveals(Reveals::Nothing)
            .summary("Gives the server's Unix time, as seconds and microseconds."),
        Command::read("LOLWUT", lolwut).fast()
            .syntax("[VERSION version]").summary("Draws a mortise and tenon above the server's version."),
        Command::new("SHUTDOWN", shutdown).flags(ADMINISTRATIVE | Flags::ALLOW_BUSY | Flags::NO_MULTI)
            .syntax("[NOSAVE | SAVE] [NOW] [FORCE] [SAFE] [FAILOVER] [ABORT]")
            .summary("Makes the data safe on disk, and stops the server."),
    ]
}

fn time(cx: &mut Context, _: Args) -> Result {
    // Time stands still for the commands that another one runs.
    let micros = if cx.is_nested() { cx.server.clock.now() } else { cx.server.clock.fresh() }.unix_micros;
    cx.reply.send_all([micros / 1_000_000, micros % 1_000_000].map(|part| part.to_string()))
}

fn lolwut(cx: &mut Context, mut args: Args) -> Result {
    const JOINT: &str = "\
+--------+         +--------+
|        +-----+   +-----+  |
|              |         |  |
|        +-----+   +-----+  |
+--------+         +--------+
";
    // Redis has a picture for each of its versions. Here they all get the same.
    if args.len() > 1 && args.flag("VERSION") {
        args.integer()?;
    }
    cx.reply.send(Verbatim(format!("{JOINT}\nTenon ver. {}\n", env!("CARGO_PKG_VERSION"))))
}

fn shutdown(cx: &mut Context, mut args: Args) -> Result {
    const OPTIONS: [&str; 7] = ["SAVE", "NOSAVE", "NOW", "FORCE", "SAFE", "FAILOVER", "ABORT"];
    let mut given = [false; OPTIONS.len()];
    while !args.is_empty() {
        given[OPTIONS.iter().position(|option| args.flag(option)).ok_or(Error::SYNTAX)?] = true;
    }
    let [save, nosave, now, force, safe, failover, abort] = given;
    if save && nosave || abort && (save || nosave || now || force || safe || failover) {
        return Err(Error::SYNTAX);
    }
    if failover && !cx.db.has_hash_slots() {
        return Err(Error::fixed("ERR SHUTDOWN FAILOVER is only supported in cluster mode."));
    }
    if abort {
        let aborted = service::abort_shutdown(cx);
        return if aborted { cx.reply.send(OK) } else { Err(Error::fixed("ERR No shutdown in progress.")) };
    }
    // The data may be halfway through a change, and so is not fit to be saved.
    if let Some(refusal) = cx.server.busy_refusal()
        && !nosave
    {
        return Err(refusal.clone());
    }
    tracing::info!("User requested shutdown...");
    service::shut_down(
        cx,
        ShutdownOptions { save: (save || nosave).then_some(save), force, now, safe, failover },
    )
}
