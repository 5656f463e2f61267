//! `COMMAND GETKEYS` and `COMMAND GETKEYSANDFLAGS`: the keys among the words of one call.

use tenon_core::command::{KeyPositions, Registry};
use tenon_core::prelude::*;

use super::description::add_access;

pub(super) fn getkeys(cx: &mut Context, args: Args) -> Result {
    let keys = find_keys(cx.registry(), args)?;
    cx.reply.send_all(keys.into_iter().map(|(key, _)| key))
}

pub(super) fn getkeysandflags(cx: &mut Context, args: Args) -> Result {
    let keys = find_keys(cx.registry(), args)?;
    cx.reply.array(keys.len());
    keys.into_iter().for_each(|(key, access)| add_access(cx.reply.array(2).add(key), access));
    Ok(())
}

fn find_keys<'a>(registry: &Registry, args: Args<'a>) -> Result<Vec<(&'a [u8], Access)>> {
    let args = args.rest_as_command();
    let command = registry.resolve(&args).filter(|command| command.is_enabled());
    let command = registry.public_spec(command.ok_or(Error::fixed("ERR Invalid command specified"))?);
    if command.key_specs.iter().all(|spec| spec.access.contains(Access::NOT_KEY)) {
        return Err(Error::fixed("ERR The command has no key arguments"));
    }
    if !command.accepts(args.len()) {
        return Err(Error::fixed("ERR Invalid number of arguments specified for command"));
    }
    let mut keys = Vec::new();
    for spec in &command.key_specs {
        let positions = spec.positions.find(&args);
        let is_miscounted = positions.is_empty()
            && matches!(
                spec.positions,
                KeyPositions::Counted(_) | KeyPositions::CountedPairs(_) | KeyPositions::HalfAfter { .. }
            );
        if is_miscounted && !command.flags.contains(Flags::NO_MANDATORY_KEYS) {
            return Err(Error::fixed("ERR Invalid arguments specified for command"));
        }
        let access = spec.access_for(&args);
        keys.extend(positions.into_iter().filter_map(|at| Some((args.at(at).peek()?, access))));
    }
    Ok(keys)
}
