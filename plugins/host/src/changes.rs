//! Changes to the set of plugins, made one at a time from a timer while their clients wait.
//!
//! The append-only file holds the commands of the build that leaves, and perhaps nothing else can replay them. So
//! that build leaves only when no snapshot is running, a rewrite starts at once, and the client hears after it.

use std::cell::Cell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;

use tenon_core::client::Signal;
use tenon_core::persistence;
use tenon_core::prelude::*;

use crate::Plugin;
use crate::commands::GROUP;

pub(crate) const NO_SUCH_PLUGIN: Error = Error::fixed("ERR no such module with that name");

const DONE: Signal = Signal(GROUP);
/// How often a change looks whether the snapshot that it waits for has ended.
const POLL: Duration = Duration::from_millis(2);

/// A plugin that comes, one that goes, or both.
pub(crate) struct Change {
    pub(crate) old: Option<&'static str>,
    pub(crate) new: Option<&'static Plugin>,
    pub(crate) settings: Vec<(String, Vec<u8>)>,
}

/// Where a change's outcome is left. Its client keeps a copy among its states, and may go away.
#[derive(Clone, Default)]
struct Ticket(Rc<Cell<Option<Result>>>);

enum Stage {
    Wanted(Change),
    Rewriting,
}

#[derive(Default)]
struct Queue(VecDeque<(Stage, Ticket)>);

/// A handler that asks for the change that `plan` gives, and replies once it has been made.
pub(crate) fn make(cx: &mut Context, plan: impl FnOnce(&Context) -> Result<Change>) -> Result {
    if !cx.can_block() {
        return Err(Error::fixed("ERR the plugins can't be changed from within another command"));
    }
    if !cx.is_resumed() {
        let (change, ticket) = (plan(cx)?, Ticket::default());
        *cx.client.states.get_mut() = ticket.clone();
        cx.server.states.get_mut::<Queue>().0.push_back((Stage::Wanted(change), ticket));
        cx.set_timer(GROUP, Some(Duration::ZERO));
    }
    match cx.client.states.get_mut::<Ticket>().0.take() {
        Some(outcome) => outcome.and_then(|()| cx.reply.send(OK)),
        None => cx.wait_for_signal(DONE, None),
    }
}

/// Takes the first change one stage further, if it can.
pub(crate) fn advance(cx: &mut Context) {
    let Some((stage, ticket)) = cx.server.states.get_mut::<Queue>().0.pop_front() else { return };
    let is_snapshotting =
        persistence::with(cx, |files, _| files.is_saving() || files.is_rewriting()) == Ok(true);
    let next = match stage {
        Stage::Wanted(Change { old: Some(_), .. }) | Stage::Rewriting if is_snapshotting => Ok(Some(stage)),
        Stage::Wanted(change) => swap(cx, &change).and_then(|()| start_rewrite(cx, &change)),
        Stage::Rewriting => check_rewrite(cx).map(|()| None),
    };
    match next {
        Ok(Some(stage)) => cx.server.states.get_mut::<Queue>().0.push_front((stage, ticket)),
        outcome => {
            ticket.0.set(Some(outcome.map(drop)));
            cx.server.raise(DONE);
        }
    }
    if !cx.server.states.get_mut::<Queue>().0.is_empty() {
        cx.set_timer(GROUP, Some(POLL));
    }
}

fn swap(cx: &mut Context, change: &Change) -> Result {
    let (old, others): (Vec<_>, Vec<_>) =
        Plugin::among(cx.registry().tables()).partition(|plugin| Some(plugin.name) == change.old);
    let (old, new) =
        (change.old.map(|_| old.first().copied().ok_or(NO_SUCH_PLUGIN)).transpose()?, change.new);
    let outcome = new
        .map_or(Ok(()), |new| new.fits_beside(others.into_iter()))
        .and_then(|()| cx.replace_module(old.map(|old| old as _), new.map(|new| new as _), &change.settings));
    if let Some(gone) = if outcome.is_ok() { old } else { new } {
        gone.leave(cx);
    }
    outcome.map_err(|reason| Error::new(format!("ERR can't load the plugin: {reason}")))?;
    if let Some(old) = old {
        tracing::info!("Unloaded the plugin {old}");
    }
    if let Some(new) = new {
        tracing::info!("Loaded the plugin {new}");
    }
    Ok(())
}

fn start_rewrite(cx: &mut Context, change: &Change) -> Result<Option<Stage>> {
    let started = persistence::with(cx, |files, cx| {
        (change.old.is_some() && files.is_appending()).then(|| files.rewrite_in_background(cx)).transpose()
    });
    Ok(started
        .unwrap_or(Ok(None))
        .map_err(|error| not_rewritten(&error.to_string()))?
        .map(|()| Stage::Rewriting))
}

fn check_rewrite(cx: &mut Context) -> Result {
    persistence::with(cx, |files, _| match files.rewrite_failure().filter(|_| files.is_appending()) {
        Some(reason) => Err(not_rewritten(reason)),
        None => Ok(()),
    })?
}

fn not_rewritten(reason: &str) -> Error {
    Error::new(format!(
        "ERR the change was made, but the append-only file was not rewritten: {reason}. It may need the old build \
         until BGREWRITEAOF succeeds."
    ))
}
