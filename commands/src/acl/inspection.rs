//! The subcommands that describe users and categories.

use tenon_core::command::Registry;
use tenon_core::prelude::*;

use super::command_rules::{category_names, find_category};
use super::databases::{DatabaseRule, Site};
use super::enforcement::explain;
use super::selector::Selector;
use super::{storage, users};

/// An error quotes at most this much of an unknown category.
const MAX_QUOTED: usize = 128;

pub(super) fn whoami(cx: &mut Context, _: Args) -> Result {
    cx.reply.send(cx.client.user_name())
}

pub(super) fn users(cx: &mut Context, _: Args) -> Result {
    cx.reply.send_all(users::all(cx.server).into_iter().map(|(name, _)| name))
}

pub(super) fn list(cx: &mut Context, _: Args) -> Result {
    let (registry, users) = (cx.registry(), users::all(cx.server));
    cx.reply
        .send_all(users.into_iter().map(|(name, user)| storage::file_line(name, &user.describe(registry))))
}

pub(super) fn getuser(cx: &mut Context, mut args: Args) -> Result {
    let Some(member) = users::find(cx.server, args.bytes()?) else { return cx.reply.send(Null) };
    let (registry, user, reply) = (cx.registry(), &member.user, &mut *cx.reply);
    let flags = user.flags();
    reply.map(3 + rights_len(&user.root)).add("flags").set(flags.len());
    for flag in flags {
        reply.add(flag);
    }
    reply.add("passwords").send_all(user.passwords.describe())?;
    add_rights(reply, registry, &user.root);
    reply.add("selectors").array(user.selectors.len());
    user.selectors
        .iter()
        .for_each(|selector| add_rights(reply.map(rights_len(selector)), registry, selector));
    Ok(())
}

/// Redis has no field for databases, so there is one only for a selector that is confined to some.
fn rights_len(selector: &Selector) -> usize {
    3 + usize::from(!selector.databases.is_all())
}

fn add_rights(reply: &mut Reply, registry: &Registry, selector: &Selector) {
    reply.add("commands").add(selector.commands.describe(registry).join(&b' '));
    reply.add("keys").add(selector.keys.describe().join(&b' '));
    reply.add("channels").add(selector.channels.describe().join(&b' '));
    if let DatabaseRule::Only(allowed) = &selector.databases {
        let rule = selector.databases.describe().filter(|_| !allowed.is_empty());
        reply.add("databases").add(rule.unwrap_or_default());
    }
}

pub(super) fn cat(cx: &mut Context, mut args: Args) -> Result {
    args.at_most(1)?;
    let Some(name) = args.next() else {
        return cx.reply.send_all(category_names(Categories::all()).collect::<Vec<_>>());
    };
    let unknown = || Error::quoting("ERR Unknown category '", &name[..name.len().min(MAX_QUOTED)], "'");
    let (registry, category) = (cx.registry(), find_category(name).ok_or_else(unknown)?);
    let members = registry.visible().filter(|spec| spec.categories.contains(category));
    cx.reply.send_all(members.map(|spec| &spec.label).collect::<Vec<_>>())
}

pub(super) fn dryrun(cx: &mut Context, mut args: Args) -> Result {
    let (registry, name, words) = (cx.registry(), args.bytes()?, args.rest_as_command());
    let member =
        users::find(cx.server, name).ok_or_else(|| Error::quoting("ERR User '", name, "' not found"))?;
    let unknown = || Error::quoting("ERR Command '", words.peek().unwrap_or_default(), "' not found");
    let command = registry.resolve(&words).filter(|command| command.is_enabled()).ok_or_else(unknown)?;
    if !command.accepts(words.len()) {
        return Err(Error::arity(&registry.public_spec(command).label));
    }
    match member.user.judge(Site::of(cx), command, &words) {
        Ok(()) => cx.reply.send(OK),
        Err(denial) => cx.reply.send(explain(cx, name, command, &words, denial)),
    }
}
