//! Client-side caching: telling a client when a key that it may have cached has changed.
//!
//! A client is told either of the keys that it has read, once each (`readers`), or of every key under some prefixes
//! (`prefixes`). Keys are known by name alone, whatever their database.
//!
//! The module asks for `key_event` only while some client tracks, and for `after_command` only while one tracks its
//! reads. Until then it costs other commands nothing.

mod caches;
mod prefixes;
mod readers;
mod request;
mod session;
#[cfg(test)]
mod tests;
mod tracker;

use tenon_core::client::{Client, Profile};
use tenon_core::command::{Info, Outcome, Refusal};
use tenon_core::config::{AnySetting, Count, Setting};
use tenon_core::keyspace::KeyEvent;
use tenon_core::prelude::*;

const GROUP: &str = "tracking";

static MAX_KEYS: Setting<Count> =
    Setting::new("tracking-table-max-keys", Count(0, i64::MAX as usize), "1000000")
        .doc("The most keys whose readers are remembered for client-side caching. 0 is no limit.");

struct Tracking;

inventory::submit!(Registration::of(&Tracking));

impl CommandTable for Tracking {
    fn group(&self) -> &'static str {
        GROUP
    }

    fn categories(&self) -> Categories {
        Categories::CONNECTION
    }

    #[rustfmt::skip]
    fn commands(&self) -> Vec<Command> {
        let spec = |name, handler| {
            Command::new(name, handler).flags(Flags::NOSCRIPT | Flags::ANYTIME).reveals(Reveals::ModuleData)
        };
        vec![
            spec("CLIENT TRACKING", session::tracking).arity(-3)
                .syntax("<ON | OFF> [REDIRECT client-id] [PREFIX prefix [PREFIX prefix ...]] \
                         [BCAST] [OPTIN] [OPTOUT] [NOLOOP]")
                .summary("Says whether this connection is told when keys that it may have cached change."),
            spec("CLIENT CACHING", session::caching).arity(3)
                .syntax("<YES | NO>")
                .summary("Says whether the next command's keys are tracked, under OPTIN or OPTOUT."),
            spec("CLIENT GETREDIR", session::getredir).arity(2)
                .summary("Gets the number of the connection that this one's invalidations go to."),
            spec("CLIENT TRACKINGINFO", session::trackinginfo).arity(2)
                .summary("Describes how this connection tracks keys."),
        ]
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        vec![&MAX_KEYS]
    }

    fn configure(&self, cx: &mut Context) -> Result<(), Refusal> {
        caches::set_limit(cx, *cx.server.settings().get(&MAX_KEYS));
        Ok(())
    }

    fn info(&self, cx: &mut Context, info: &mut Info) {
        caches::info(cx, info);
    }

    fn describe_client(&self, client: &Client, profile: &mut Profile) {
        session::describe(client, profile);
    }

    fn command_refused(&self, cx: &mut Context, command: Option<&Command>, _: &mut Error) {
        // A refused `MULTI` opens no transaction.
        session::spend_exception(cx, command.filter(|command| command.name != "MULTI"));
    }

    fn after_command(&self, cx: &mut Context, command: &Command, args: Args, outcome: Outcome) {
        if outcome.blocked {
            return;
        }
        // A script answers for no keys: the commands that it calls name those that it really reads.
        if command.flags & (Flags::READONLY | Flags::DELEGATES) == Flags::READONLY
            && let Some(reader) = session::reader(cx.client)
        {
            caches::note_read(cx, reader, command, &args);
        }
        session::spend_exception(cx, Some(command));
    }

    fn key_event(&self, cx: &mut Context, event: KeyEvent) {
        caches::note_change(cx, event, session::serial(cx.client));
    }

    fn reset_client(&self, cx: &mut Context) {
        session::end(cx);
    }

    fn timer(&self, cx: &mut Context) {
        caches::catch_up(cx);
    }
}
