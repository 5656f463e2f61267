//! Which unit of propagation a reply could reveal, so that under `appendfsync always` it waits for no other.

use super::effects::Run;
use crate::command::{Context, KeyPositions, Reveals};
use crate::keyspace::{Classes, EventQueue};
use crate::propagation::NEWEST;

/// Notes which keys a command wrote, and which unit its reply could reveal.
pub(crate) fn track_dependencies(
    cx: &mut Context<'_>,
    run: Option<Run<'_>>,
    wrote: bool,
    events: Option<&EventQueue>,
) {
    let (unit, seed) = (cx.server.propagation.newest_unit(), cx.db.limits().seed);
    let Some(recent) = &mut cx.server.propagation.recent_writes else { return };
    if wrote && events.is_none() {
        recent.keyless = unit;
    }
    if wrote && let Some(events) = events {
        // An expired key stays expired after a crash, so its removal hides nothing.
        for event in events.iter().filter(|event| Classes::CHANGES.contains(event.class)) {
            recent.note((event.class != Classes::DATABASE).then(|| seed.hash(event.key)), unit);
        }
    }
    let Some(Run { command, args, .. }) = run else { return };
    let positions = || command.key_specs.iter().map(|spec| spec.positions);
    let names_its_keys =
        || !command.key_specs.is_empty() && !positions().any(|it| matches!(it, KeyPositions::Found(_)));
    let awaited = match command.reveals {
        Reveals::Nothing => 0,
        Reveals::ModuleData => recent.keyless,
        Reveals::Figures => cx.server.clients.deliveries_await,
        Reveals::Keys if names_its_keys() => {
            let keys = positions().flat_map(|it| it.evenly_spaced(args)).filter_map(|at| args.at(at).peek());
            keys.map(|key| recent.last_write(seed.hash(key))).max().unwrap_or(0)
        }
        Reveals::Keys => NEWEST,
    };
    cx.client.awaited_unit = cx.client.awaited_unit.max(awaited);
}
