//! Saving, rewriting and reloading. The work is the core's; these are its commands.

use std::io;

use tenon_core::command::service;
use tenon_core::config::storage::APPENDONLY;
use tenon_core::persistence::{Reload, with};
use tenon_core::prelude::*;

const ADMINISTRATIVE: Flags = Flags::ADMIN.union(Flags::NOSCRIPT);
const ALREADY_SAVING: Error = Error::fixed("ERR Background save already in progress");

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    vec![
        Command::new("SAVE", save).arity(1).flags(ADMINISTRATIVE | Flags::NO_MULTI)
            .summary("Writes a snapshot, and serves nobody until it is on disk."),
        Command::new("BGSAVE", bgsave).arity(-1).flags(ADMINISTRATIVE)
            .syntax("[SCHEDULE | CANCEL]")
            .summary("Writes a snapshot of this instant while clients are served, or gives one up."),
        Command::new("BGREWRITEAOF", bgrewriteaof).arity(1).flags(ADMINISTRATIVE)
            .summary("Replaces the append-only file with a snapshot and the writes since."),
        Command::new("LASTSAVE", lastsave).arity(1).fast().flags(Flags::ANYTIME).reveals(Reveals::Nothing)
            .categories(Categories::ADMIN | Categories::DANGEROUS).tips(Tips::VARIES)
            .summary("Gives the Unix time of the last snapshot that was saved."),
        Command::new("DEBUG RELOAD", reload).flags(ADMINISTRATIVE)
            .syntax("[MERGE] [NOFLUSH] [NOSAVE]").summary("Saves a snapshot, and replaces the data with what the file holds."),
        Command::new("DEBUG LOADAOF", loadaof).arity(2).flags(ADMINISTRATIVE | Flags::NO_MULTI)
            .summary("Replaces the data with what the append-only file holds."),
    ]
}

fn save(cx: &mut Context, _: Args) -> Result {
    with(cx, |files, cx| {
        if files.is_saving() {
            return Err(ALREADY_SAVING);
        }
        files.save_now(cx).map_err(not_saved)?;
        cx.reply.send(OK)
    })?
}

fn bgsave(cx: &mut Context, mut args: Args) -> Result {
    if args.len() == 1 && args.flag("CANCEL") {
        return cancel_save(cx);
    }
    let may_wait = args.flag("SCHEDULE") || cx.is_nested();
    args.finish()?;
    with(cx, |files, cx| {
        let must_wait = files.is_rewriting() || cx.is_nested();
        if files.is_saving() {
            return Err(ALREADY_SAVING);
        } else if must_wait && !may_wait {
            return Err(Error::fixed(
                "ERR Another child process is active (AOF?): can't BGSAVE right now. \
                 Use BGSAVE SCHEDULE in order to schedule a BGSAVE whenever possible.",
            ));
        }
        files.save_in_background(cx);
        cx.reply.send(Status(if must_wait {
            "Background saving scheduled"
        } else {
            "Background saving started"
        }))
    })?
}

fn cancel_save(cx: &mut Context) -> Result {
    let status = with(cx, |files, cx| {
        if files.cancel_running_save(cx) {
            Ok("Background saving cancelled")
        } else if files.cancel_scheduled_save() {
            Ok("Scheduled background saving cancelled")
        } else {
            Err(Error::fixed("ERR Background saving is currently not in progress or scheduled"))
        }
    })??;
    cx.reply.send(Status(status))
}

fn bgrewriteaof(cx: &mut Context, _: Args) -> Result {
    with(cx, |files, cx| {
        if files.is_rewriting() {
            return Err(Error::fixed("ERR Background append only file rewriting already in progress"));
        }
        let when = if files.is_saving() || cx.is_nested() { "scheduled" } else { "started" };
        files.rewrite_in_background(cx).map_err(not_rewriting)?;
        cx.reply.send(Status(format!("Background append only file rewriting {when}")))
    })?
}

fn lastsave(cx: &mut Context, _: Args) -> Result {
    with(cx, |files, cx| cx.reply.send(files.last_save()))?
}

fn reload(cx: &mut Context, mut args: Args) -> Result {
    let (mut saves, mut reload) = (true, Reload { from_aof: false, flushes: true, merges: false });
    while !args.is_empty() {
        if args.flag("MERGE") {
            reload.merges = true;
        } else if args.flag("NOFLUSH") {
            reload.flushes = false;
        } else if args.flag("NOSAVE") {
            saves = false;
        } else {
            return Err(Error::fixed(
                "ERR DEBUG RELOAD only supports the MERGE, NOFLUSH and NOSAVE options.",
            ));
        }
    }
    let not_loaded = |error| Error::new(format!("ERR Error trying to load the RDB dump: {error}"));
    with(cx, |files, cx| {
        if saves {
            files.save_now(cx).map_err(not_saved)?;
        } else {
            files.check_snapshot(cx).map_err(not_loaded)?;
        }
        let outcome = files.reload(cx, reload);
        if !saves || outcome.is_err() {
            service::announce_rollback(cx);
        }
        // The append-only file knows nothing of what an older snapshot has brought back, even in part.
        if !saves && *cx.server.settings().get(&APPENDONLY) {
            files.rewrite_in_background(cx).map_err(not_rewriting)?;
        }
        outcome.map_err(not_loaded)?;
        cx.reply.send(OK)
    })?
}

fn loadaof(cx: &mut Context, _: Args) -> Result {
    let outcome =
        with(cx, |files, cx| files.reload(cx, Reload { from_aof: true, flushes: true, merges: false }))?;
    if outcome.is_err() {
        service::announce_rollback(cx);
    }
    outcome.map_err(|error| Error::new(format!("ERR Error trying to load the AOF files: {error}")))?;
    cx.reply.send(OK)
}

fn not_saved(error: io::Error) -> Error {
    Error::new(format!("ERR the snapshot was not saved: {error}"))
}

fn not_rewriting(error: io::Error) -> Error {
    Error::new(format!("ERR Can't execute an AOF background rewriting: {error}"))
}
