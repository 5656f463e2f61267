//! `COMMAND`: the specs of the command table, as clients and proxies read them.

mod description;
mod docs;
mod grammar;
mod keys;

use tenon_core::command::Registry;
use tenon_core::prelude::*;
use tenon_core::text::glob_matches_ignoring_case;

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    let spec = |name, handler| Command::new(name, handler).flags(Flags::ANYTIME).categories(Categories::CONNECTION);
    vec![
        spec("COMMAND", info).tips(Tips::UNORDERED)
            .summary("Describes every command."),
        spec("COMMAND COUNT", count).arity(2)
            .summary("Counts the commands."),
        spec("COMMAND INFO", info).tips(Tips::UNORDERED)
            .syntax("[command-name [command-name ...]]")
            .summary("Gives the arity, flags and key positions of commands."),
        spec("COMMAND DOCS", docs::docs).tips(Tips::UNORDERED)
            .syntax("[command-name [command-name ...]]")
            .summary("Gives the summaries and arguments of commands."),
        spec("COMMAND LIST", list).tips(Tips::UNORDERED)
            .syntax("[FILTERBY <MODULE module-name | ACLCAT category | PATTERN pattern>]")
            .summary("Names the commands and subcommands."),
        spec("COMMAND GETKEYS", keys::getkeys).arity(-3)
            .syntax("command [arg [arg ...]]").summary("Picks out the keys among a command's arguments."),
        spec("COMMAND GETKEYSANDFLAGS", keys::getkeysandflags).arity(-3)
            .syntax("command [arg [arg ...]]")
            .summary("Picks out a command's keys, with what it does to each."),
    ]
}

fn subcommands<'a>(registry: &'a Registry, container: &Command) -> Vec<&'a Command> {
    let all = container.subcommands.iter().map(|&id| &registry.commands()[id]);
    all.filter(|command| registry.is_visible(command)).collect()
}

/// The command for each name, such as `get` or `config|get`. No names stand for all top-level commands.
fn named<'a>(registry: &'a Registry, names: Args) -> Vec<Option<&'a Command>> {
    if names.is_empty() {
        return registry.visible().filter(|command| command.container.is_none()).map(Some).collect();
    }
    names.map(|name| registry.find_by_label(name).filter(|command| registry.is_visible(command))).collect()
}

fn count(cx: &mut Context, args: Args) -> Result {
    cx.reply.send(named(cx.registry(), args).len())
}

fn info(cx: &mut Context, args: Args) -> Result {
    let registry = cx.registry();
    let commands = named(registry, args);
    cx.reply.array(commands.len());
    for command in commands {
        match command {
            Some(command) => description::describe(cx.reply, registry, command),
            None => _ = cx.reply.add(Null),
        }
    }
    Ok(())
}

fn list(cx: &mut Context, mut args: Args) -> Result {
    type Filter = fn(&Command, &[u8]) -> bool;
    const FILTERS: [(&str, Filter); 3] = [
        ("MODULE", |command, name| command.attachment.is_some() && command.group.as_bytes() == name),
        ("ACLCAT", |command, wanted| {
            command.categories.iter_names().any(|(name, _)| name.as_bytes().eq_ignore_ascii_case(wanted))
        }),
        ("PATTERN", |command, pattern| glob_matches_ignoring_case(pattern, command.label.as_bytes())),
    ];
    let filter = if args.flag("FILTERBY") { Some((args.choice(&FILTERS)?, args.bytes()?)) } else { None };
    args.finish()?;
    let commands =
        cx.registry().visible().filter(|command| filter.is_none_or(|(passes, by)| passes(command, by)));
    cx.reply.send_all(commands.map(|command| &command.label).collect::<Vec<_>>())
}
