//! Which values a command, or a client's next commands, will read. It all follows from the specs.
//!
//! A visitor sees each key with its database selected.

use tenon_core::client::Client;
use tenon_core::command::{Access, Args, Command, KeyPositions, Registry};
use tenon_core::keyspace::admin::Dispatch;
use tenon_core::keyspace::{Key, Keyspace};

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

/// Shows `visit` the keys of a blocked command, each with `true`, and then those of the input behind it for as long as
/// `visit` says so.
pub(super) fn of_client(
    registry: &Registry,
    client: &Client,
    db: &mut Keyspace,
    mut visit: impl FnMut(&mut Keyspace, Key<'_>, bool) -> bool,
) {
    let Some(args) = client.blocked_command().map(Args::from) else { return };
    let input = &client.unrun_input()[..client.unrun_input().len().min(MAX_INPUT)];
    let mut keys_left = MAX_KEYS;
    db.in_database(client.database(), |db| {
        if let Some(command) = registry.resolve(&args) {
            of_call(registry, client, db, (command, &args), &mut |db, key| _ = visit(db, key, true));
        }
        Args::look_ahead(input, |args| {
            if let Some(command) = registry.resolve(&args).filter(|command| command.accepts(args.len())) {
                of_words(db, command, &args, &mut |db, key| {
                    keys_left = if keys_left > 0 && visit(db, key, false) { keys_left - 1 } else { 0 }
                });
            }
            keys_left > 0
        });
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
            if let Some(command) = registry.resolve(&args) {
                of_words(db, command, &args, visit);
            }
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
    if command.spares_values {
        return;
    }
    for spec in &command.key_specs {
        let access = spec.access_for(args);
        if access.intersects(Access::RO | Access::RW) && !access.contains(Access::NOT_KEY) {
            let visit_at = |position| {
                if let Ok(key) = args.at(position).key() {
                    visit(db, key);
                }
            };
            match spec.positions {
                KeyPositions::Found(_) => spec.positions.find(args).into_iter().for_each(visit_at),
                positions => positions.evenly_spaced(args).for_each(visit_at),
            }
        }
    }
}
