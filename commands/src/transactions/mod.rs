//! Transactions: commands that are queued and then run as one, provided that no watched key has changed.
//!
//! The core knows nothing of them. They are built from its hooks:
//!
//! | Step | What the module does |
//! |---|---|
//! | `MULTI` | Puts a queue in the client's `states`, and calls `intercept` for that client alone. |
//! | A later command | `before_command` copies it to the queue and answers `QUEUED`. |
//! | An unknown or refused command | `command_refused` marks the transaction, so that `EXEC` aborts. |
//! | `WATCH` | Files the key in the server's `states`. The first watch calls `observe_keys`, and the last calls it off. |
//! | A write, an expiry, a flush | `key_event` sets one mark that all the key's watchers share. |
//! | `EXEC` | Stops intercepting, and passes each command to `Context::call`. Being nested, they share one time and one unit of propagation, cannot block, and wake other clients only afterwards. |
//! | `RESET`, a closed connection | `reset_client` drops the queue and the watches. |
//!
//! `EXEC` has `flags_for`, so it counts as a write when its queue holds one, and `CLIENT PAUSE WRITE` holds it back.

mod queue;
mod watch;

use tenon_core::client::{Client, Profile};
use tenon_core::command::{Info, Verdict};
use tenon_core::keyspace::KeyEvent;
use tenon_core::prelude::*;

const GROUP: &str = "transactions";

struct Transactions;

inventory::submit!(Registration::of(&Transactions));

impl CommandTable for Transactions {
    fn group(&self) -> &'static str {
        GROUP
    }

    fn categories(&self) -> Categories {
        Categories::TRANSACTION
    }

    /// A command is queued only once the modules that could refuse it or hold it back have let it pass.
    fn priority(&self) -> i32 {
        1000
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        let spec = |name, handler| {
            Command::new(name, handler).arity(1).flags(Flags::NOSCRIPT | Flags::ANYTIME)
        };
        let instant = |name, handler| spec(name, handler).fast().flags(Flags::ALLOW_BUSY).reveals(Reveals::Nothing);
        vec![
            instant("MULTI", queue::multi)
                .summary("Starts a transaction: the commands that follow are queued."),
            spec("EXEC", queue::exec).flags(Flags::WRAPPER).flags_for(queue::exec_flags).stored_commands(queue::visit)
                .reveals(Reveals::ModuleData)
                .summary("Runs the queued commands as one, unless a watched key has changed."),
            instant("DISCARD", queue::discard)
                .summary("Drops the queued commands and all watches."),
            instant("WATCH", watch).arity(-2).keys(1, -1, 1).access(Access::RO).spares_values()
                .syntax("key [key ...]").summary("Makes the next EXEC depend on these keys staying as they are."),
            instant("UNWATCH", unwatch)
                .summary("Drops all watches."),
        ]
    }

    fn before_command(&self, cx: &mut Context, command: &Command, args: Args) -> Result<Verdict> {
        queue::take(cx, command, args)
    }

    fn command_refused(&self, cx: &mut Context, command: Option<&Command>, error: &mut Error) {
        queue::refused(cx, command, error);
    }

    fn key_event(&self, cx: &mut Context, event: KeyEvent) {
        watch::key_event(cx, event);
    }

    fn reset_client(&self, cx: &mut Context) {
        queue::end(cx);
    }

    fn describe_client(&self, client: &Client, profile: &mut Profile) {
        queue::describe(client, profile);
        profile.flag('d', watch::is_touched(client)).set("watch", watch::count(client));
    }

    fn info(&self, cx: &mut Context, info: &mut Info) {
        if let Some(info) = info.section("Clients") {
            watch::info(cx, info);
        }
    }
}

fn watch(cx: &mut Context, args: Args) -> Result {
    if cx.client.is_queueing {
        return Err(Error::fixed("ERR WATCH inside MULTI is not allowed"));
    }
    args.keys().for_each(|key| watch::add(cx, key));
    cx.reply.send(OK)
}

fn unwatch(cx: &mut Context, _: Args) -> Result {
    watch::clear(cx);
    cx.reply.send(OK)
}
