//! Which unit of the journal a reply could reveal, so that under `appendfsync always` it waits for no other.

use super::effects::Run;
use crate::command::{Context, Flags, KeyPositions};
use crate::keyspace::{Classes, EventQueue};
use crate::propagation::NEWEST;

/// Notes which keys a command wrote, and which unit its reply could reveal.
pub(crate) fn track_dependencies(
    cx: &mut Context<'_>,
    run: Option<Run<'_>>,
    wrote: bool,
    events: Option<&EventQueue>,
) {
    let (unit, seed) = (cx.server.journal.newest_unit(), cx.db.limits().seed);
    let Some(recent) = &mut cx.server.journal.recent_writes else { return };
    if wrote && events.is_none() {
        recent.keyless = unit;
    }
    // An expired key stays expired after a crash, so its removal hides nothing.
    for event in events
        .filter(|_| wrote)
        .into_iter()
        .flat_map(EventQueue::iter)
        .filter(|event| Classes::CHANGES.contains(event.class))
    {
        recent.note((event.class != Classes::DATABASE).then(|| seed.hash(event.key)), unit);
    }
    let Some(Run { command, args, .. }) = run else { return };
    let specs = || command.key_specs.iter().map(|spec| spec.positions);
    let awaited = if !command.flags.intersects(Flags::READONLY | Flags::WRITE) {
        match command.flags & (Flags::FAST | Flags::NOSCRIPT | Flags::ADMIN) {
            // It reaches keys only through calls that answer for themselves.
            Flags::NOSCRIPT => recent.keyless,
            flags if flags - Flags::NOSCRIPT == Flags::FAST => 0,
            // It may tell of the data in passing, as `INFO` does.
            _ => cx.server.clients.deliveries_await,
        }
    } else if command.key_specs.is_empty()
        || specs().any(|positions| matches!(positions, KeyPositions::Found(_)))
    {
        NEWEST
    } else {
        let keys =
            specs().flat_map(|positions| positions.evenly_spaced(args)).filter_map(|at| args.at(at).peek());
        keys.map(|key| recent.last_write(seed.hash(key))).max().unwrap_or(0)
    };
    cx.client.awaited_unit = cx.client.awaited_unit.max(awaited);
}
