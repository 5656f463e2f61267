//! What follows a handler: propagating its changes and announcing events.

use super::hooks::PANICKED;
use super::{dependencies, hooks};
use crate::client::Class;
use crate::command::{Args, Command, Context, service};
use crate::keyspace::{Classes, EventQueue};
use crate::propagation::Targets;
use crate::protocol::Error;

/// A handler's run, as the propagation stream sees it.
pub(crate) struct Run<'a> {
    pub(crate) command: &'a Command,
    pub(crate) args: &'a Args<'a>,
    /// It is a write, and changed something.
    pub(crate) changed: bool,
    pub(crate) error: Option<&'a Error>,
}

/// Propagates the keys that expired, then the command, and then tells blocked clients and modules.
#[inline(never)]
pub(crate) fn settle(cx: &mut Context<'_>, run: Option<Run<'_>>, rewrites: usize) {
    let mut events = take_events(cx);
    if cx.server.propagation.is_on() {
        propagate(cx, run, rewrites, events.as_ref());
    }
    // A hook may cause events of its own.
    while let Some(queue) = events {
        for event in queue.iter() {
            match event.class {
                Classes::DATABASE => cx.server.waiters.database_changed(event.database),
                Classes::STREAM_STATE => {}
                _ if cx.db.events.awaited != 0 => {
                    cx.server.waiters.key_changed(event.database, event.key, event.name)
                }
                _ => {}
            }
            hooks::key_event(cx, event);
        }
        cx.db.events.recycle(queue);
        events = take_events(cx);
    }
}

/// Takes the queued events, and propagates the expiries and evictions among them.
#[inline]
fn take_events(cx: &mut Context<'_>) -> Option<EventQueue> {
    let queue = (!cx.db.events.is_empty()).then(|| cx.db.events.take())?;
    if cx.server.propagation.is_on() {
        for event in queue.iter().filter(|event| Classes::EXPIRY_OR_EVICTION.contains(event.class)) {
            cx.server.propagation.append_expiry(event);
        }
    }
    Some(queue)
}

#[inline]
fn propagate(cx: &mut Context<'_>, run: Option<Run<'_>>, rewrites: usize, events: Option<&EventQueue>) {
    let (propagation, database) = (&mut cx.server.propagation, cx.db.selected());
    let (before, audience) = (propagation.appended(), propagation.audience());
    let (changed, error) = run.as_ref().map_or((false, None), |run| (run.changed, run.error));
    // A write that got partway before it failed may have said what that part comes to.
    let is_faithful = error.is_none_or(|error| changed && *error != PANICKED);
    let rewritten = propagation.settle_rewrites(
        rewrites,
        if is_faithful { audience } else { Targets::empty() },
        database,
    ) && is_faithful;
    match &run {
        _ if !changed || rewritten => {}
        Some(run) if error.is_none() => propagation.append(audience, database, run.args.at(0)),
        Some(Run { command, .. }) if command.crosses_databases || command.key_specs.is_empty() => {
            tracing::error!("'{}' broke off after a change that can't be journalled", command.label);
            start_outlets_afresh(cx);
        }
        Some(run) => propagate_keys_as_they_stand(cx, run),
        None => {}
    }
    let wrote = cx.server.propagation.appended() > before;
    if wrote {
        cx.client.written = cx.server.propagation.written();
        cx.client.awaited_unit = cx.client.awaited_unit.max(cx.client.written.unit);
    }
    if cx.server.propagation.recent_writes.is_some() {
        dependencies::track_dependencies(cx, run, wrote, events);
    }
}

/// A command that broke off halfway would not replay to the same result, so its keys are propagated instead.
#[cold]
fn propagate_keys_as_they_stand(cx: &mut Context<'_>, run: &Run<'_>) {
    let positions = run.command.key_specs.iter().flat_map(|spec| spec.positions.find(run.args));
    for key in positions.filter_map(|position| run.args.at(position).peek()) {
        if let Some(command) = cx.key_as_it_stands(key) {
            cx.server.propagation.append(cx.server.propagation.audience(), cx.db.selected(), command.iter());
        }
    }
}

/// No command describes what has changed. Only a snapshot can now bring the append-only file and the replicas up to date.
#[cold]
pub(crate) fn start_outlets_afresh(cx: &mut Context<'_>) {
    let audience = cx.server.propagation.audience();
    if audience.contains(Targets::AOF) {
        cx.server.propagation.leave_gap();
    }
    if audience.contains(Targets::REPLICAS) && cx.server.propagation.is_replicating() {
        service::rewire(cx, |propagation| propagation.set_replicating(false));
        cx.server.propagation.backlog.forget(&mut cx.server.rng);
        let replicas = cx.server.clients.iter().filter(|client| client.class == Class::Replica);
        for id in replicas.map(|replica| replica.id).collect::<Vec<_>>() {
            cx.server.clients.close(id);
        }
    }
}
