//! A client's own side of tracking: the subcommands of `CLIENT` that switch it on and off and describe it.

use std::collections::BTreeSet;
use std::rc::Rc;

use tenon_core::client::{Client, Profile};
use tenon_core::prelude::*;

use super::prefixes::Prefix;
use super::request::Request;
use super::tracker::{Mode, Options, Serial, Tracker};
use super::{GROUP, caches};

/// What it takes to file a prefix, for the client and for the server.
const PREFIX_OVERHEAD: usize = 192;

/// Among a client's states while it tracks.
struct Session {
    tracker: Rc<Tracker>,
    prefixes: BTreeSet<Prefix>,
    exception: Option<Exception>,
}

/// How long `CLIENT CACHING` holds.
#[derive(Clone, Copy, PartialEq)]
enum Exception {
    NextCommand,
    Transaction,
}

impl Session {
    fn of(client: &Client) -> Option<&Self> {
        client.states.get()
    }

    fn mode(&self) -> Mode {
        self.tracker.options.get().mode
    }

    /// The number of the client that is told in this one's place, or zero.
    fn redirect(&self) -> i64 {
        self.tracker.options.get().redirect.map_or(0, |redirect| redirect.number() as i64)
    }

    fn flags(&self) -> Vec<&'static str> {
        let (mode, is_excepted) = (self.mode(), self.exception.is_some());
        let flags = [
            ("on", true),
            ("bcast", mode == Mode::Broadcast),
            ("optin", mode == Mode::OptIn),
            ("caching-yes", mode == Mode::OptIn && is_excepted),
            ("optout", mode == Mode::OptOut),
            ("caching-no", mode == Mode::OptOut && is_excepted),
            ("noloop", self.tracker.options.get().no_loop),
            ("broken_redirect", self.tracker.is_broken.get()),
        ];
        flags.into_iter().filter_map(|(flag, is_set)| is_set.then_some(flag)).collect()
    }
}

pub(super) fn tracking(cx: &mut Context, mut args: Args) -> Result {
    let mut switch = args.split_off(1)?;
    let request = Request::parse(cx, args)?;
    if switch.choice(&[("ON", true), ("OFF", false)])? {
        begin(cx, &request)?
    } else {
        end(cx)
    }
    cx.reply.send(OK)
}

/// A client that tracks already takes the new options, and keeps its keys and prefixes.
fn begin(cx: &mut Context, request: &Request) -> Result {
    let current = Session::of(cx.client);
    let mode = request.mode(current.map(Session::mode))?;
    let prefixes = request.new_prefixes(current.map(|current| &current.prefixes))?;
    let options = Options { mode, redirect: request.redirect, no_loop: request.no_loop };
    let mut session = cx.client.states.take().unwrap_or_else(|| Session {
        tracker: caches::enrol(cx, options),
        prefixes: BTreeSet::new(),
        exception: None,
    });
    session.tracker.options.set(options);
    session.tracker.is_broken.set(false);
    for prefix in prefixes {
        if session.prefixes.insert(prefix.clone()) {
            cx.client.kept_size += prefix.len() + PREFIX_OVERHEAD;
            caches::prefixes(cx).join(prefix, session.tracker.serial);
        }
    }
    cx.client.states.put(session);
    Ok(())
}

pub(super) fn end(cx: &mut Context) {
    let Some(Session { tracker, prefixes, .. }) = cx.client.states.take() else { return };
    for prefix in prefixes {
        cx.client.kept_size -= prefix.len() + PREFIX_OVERHEAD;
        caches::prefixes(cx).leave(&prefix, tracker.serial);
    }
    caches::expire_or_evict(cx, &tracker);
    cx.intercept(GROUP, false);
}

pub(super) fn caching(cx: &mut Context, mut args: Args) -> Result {
    let session = cx.client.states.existing::<Session>().ok_or(Error::fixed(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled",
    ))?;
    let (mode, refusal) = args.choice(&[
        (
            "YES",
            (Mode::OptIn, "ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode."),
        ),
        (
            "NO",
            (Mode::OptOut, "ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode."),
        ),
    ])?;
    if session.mode() != mode {
        return Err(Error::fixed(refusal));
    }
    session.exception = Some(Exception::NextCommand);
    // The next command uses the exception up even if it is refused.
    cx.intercept(GROUP, true);
    cx.reply.send(OK)
}

/// Learns that a command has been answered. An exception lasts through `CLIENT`, and to the end of a transaction.
pub(super) fn spend_exception(cx: &mut Context, command: Option<&Command>) {
    if cx.is_nested() {
        return;
    }
    let Some(session) = cx.client.states.existing::<Session>() else { return };
    let Some(exception) = session.exception else { return };
    session.exception = match (command.and_then(|command| command.label.split('|').next()), exception) {
        (Some("exec" | "discard"), _) => None,
        (Some("multi"), _) | (_, Exception::Transaction) => Some(Exception::Transaction),
        (Some("client"), _) => Some(Exception::NextCommand),
        _ => None,
    };
    if session.exception.is_none() {
        cx.intercept(GROUP, false);
    }
}

/// The client's serial, if it tracks.
pub(super) fn serial(client: &Client) -> Option<Serial> {
    Session::of(client).map(|session| session.tracker.serial)
}

/// The client's serial, if it is to be told of the keys that it reads now.
pub(super) fn reader(client: &Client) -> Option<Serial> {
    let session = Session::of(client)?;
    let is_caching = match session.mode() {
        Mode::Reads => true,
        Mode::OptIn => session.exception.is_some(),
        Mode::OptOut => session.exception.is_none(),
        Mode::Broadcast => false,
    };
    is_caching.then_some(session.tracker.serial)
}

pub(super) fn getredir(cx: &mut Context, _: Args) -> Result {
    cx.reply.send(Session::of(cx.client).map_or(-1, Session::redirect))
}

pub(super) fn trackinginfo(cx: &mut Context, _: Args) -> Result {
    let session = Session::of(cx.client);
    let flags = session.map_or(vec!["off"], Session::flags);
    cx.reply.map(3).add("flags").set(flags.len());
    for flag in flags {
        cx.reply.add(flag);
    }
    cx.reply.add("redirect").add(session.map_or(-1, Session::redirect));
    let prefixes = session.into_iter().flat_map(|session| &session.prefixes);
    cx.reply.add("prefixes").send_all(prefixes.map(|prefix| &**prefix).collect::<Vec<_>>())
}

pub(super) fn describe(client: &Client, profile: &mut Profile) {
    if let Some(session) = Session::of(client) {
        profile.flag('t', true).flag('R', session.tracker.is_broken.get());
        profile.flag('B', session.mode() == Mode::Broadcast).set("redir", session.redirect());
    }
}
