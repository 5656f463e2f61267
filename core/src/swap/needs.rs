//! Which values a command, or a client's next commands, will read. It all follows from the rows.
//!
//! A visitor sees each key with its database selected.

use crate::client::Client;
use crate::command::{Access, Args, Command, KeyPositions, Registry};
use crate::keyspace::admin::Dispatch;
use crate::keyspace::{Key, Keyspace};
use crate::protocol::{Parsed, Parser, RequestLimits};

/// The look-ahead stops after this many bytes of input, or this many keys.
const MAX_INPUT: usize = 64 << 10;
const MAX_KEYS: usize = 1024;

/// Shows `visit` the keys whose values a command reads, with those of any commands that it has in store.
pub(super) fn of_command(
    registry: &Registry,
    client: &Client,
    db: &mut Keyspace,
    call: (&Command, &Args<'_>),
    mut visit: impl FnMut(&mut Keyspace, Key<'_>),
) {
    db.in_database(db.selected(), |db| of_call(registry, client, db, call, &mut visit));
}

/// Shows `visit` the keys of a parked command, each with `true`, and then those of the input behind it for as long as
/// `visit` says so.
pub(super) fn of_client(
    registry: &Registry,
    client: &Client,
    db: &mut Keyspace,
    mut visit: impl FnMut(&mut Keyspace, Key<'_>, bool) -> bool,
) {
    let Some(args) = client.parked.as_ref().map(|parked| Args::from(&parked.argv)) else { return };
    let input = &client.input.bytes()[..client.input.len().min(MAX_INPUT)];
    let limits = RequestLimits { max_bulk: MAX_INPUT, anonymous: false };
    let (mut start, mut spans, mut keys_left) = (0, Vec::new(), MAX_KEYS);
    db.in_database(client.database(), |db| {
        if let Some(command) = registry.resolve(&args) {
            of_call(registry, client, db, (command, &args), &mut |db, key| _ = visit(db, key, true));
        }
        while keys_left > 0
            && input.get(start) == Some(&b'*')
            && let Ok(Parsed::Command(end)) = Parser::default().parse(input, start, limits, &mut spans)
        {
            let args = Args::new(input, &spans);
            if let Some(command) = registry.resolve(&args).filter(|command| command.accepts(args.len())) {
                of_words(db, command, &args, &mut |db, key| {
                    keys_left = if keys_left > 0 && visit(db, key, false) { keys_left - 1 } else { 0 }
                });
            }
            start = end;
            spans.clear();
        }
    });
}

fn of_call(
    registry: &Registry,
    client: &Client,
    db: &mut Keyspace,
    (command, args): (&Command, &Args<'_>),
    visit: &mut impl FnMut(&mut Keyspace, Key<'_>),
) {
    of_words(db, command, args, visit);
    if let Some(stored) = command.stored_commands {
        stored(client, &mut |args| {
            registry.resolve(&args).into_iter().for_each(|row| of_words(db, row, &args, visit))
        });
    }
}

fn of_words(
    db: &mut Keyspace,
    command: &Command,
    args: &Args<'_>,
    visit: &mut impl FnMut(&mut Keyspace, Key<'_>),
) {
    if command.selects_database
        && let Ok(database) = args.at(1).integer().and_then(|number| db.database(number))
    {
        db.select(database);
    }
    for spec in command.key_specs.iter().filter(|_| !command.spares_values) {
        let access = spec.access_for(args);
        if access.intersects(Access::RO | Access::RW) && !access.contains(Access::NOT_KEY) {
            let visit_at = |position| args.at(position).key().into_iter().for_each(|key| visit(db, key));
            match spec.positions {
                KeyPositions::Found(_) => spec.positions.find(args).into_iter().for_each(visit_at),
                positions => positions.evenly_spaced(args).for_each(visit_at),
            }
        }
    }
}
