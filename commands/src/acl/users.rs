//! A server's users, and what a change to one does to its clients.

use std::collections::BTreeMap;
use std::rc::Rc;

use tenon_core::client::{Account, Client};
use tenon_core::command::{Entrance, Registry, Server};
use tenon_core::prelude::*;

use super::rule::{Fault, Rejection, Terms, is_separator};
use super::user::User;

/// Users by name, apart from any server.
pub(super) type Definitions = BTreeMap<Box<[u8]>, User>;

pub(super) struct Member {
    pub(super) user: Rc<User>,
    pub(super) account: Rc<Account>,
}

/// Among the server's states. The default user is always there.
#[derive(Default)]
struct Users(BTreeMap<Box<[u8]>, Member>);

pub(super) fn find<'s>(server: &'s Server, name: &[u8]) -> Option<&'s Member> {
    server.states.get::<Users>()?.0.get(name)
}

/// Every user with its name, in order of that.
pub(super) fn all(server: &Server) -> Vec<(&[u8], &User)> {
    let members = server.states.get::<Users>().into_iter().flat_map(|users| &users.0);
    members.map(|(name, member)| (&**name, &*member.user)).collect()
}

/// A name is the second word of a line in an ACL file.
pub(super) fn check_name(name: &[u8]) -> Result<(), &'static str> {
    match name {
        [] => Err("Usernames can't be empty"),
        _ if name.iter().any(is_separator) => Err("Usernames can't contain spaces or null characters"),
        _ => Ok(()),
    }
}

/// Adds or replaces a user. Its clients stay, but for those that listen to what it may not hear.
pub(super) fn put(cx: &mut Context, name: &[u8], user: User) {
    let is_known = find(cx.server, name).is_some();
    let account = install(cx, name, user);
    if is_known && account.is_restricted() {
        close_overhearing(cx, |client| client.acts_for(&account));
    }
}

fn install(cx: &mut Context, name: &[u8], user: User) -> Rc<Account> {
    let (user, known) = (Rc::new(user), find(cx.server, name).map(|member| member.account.clone()));
    let account = if name == Account::DEFAULT_NAME {
        let has_password = !user.passwords.is_any();
        cx.server.entrance = Entrance { has_password, needs_login: has_password || !user.is_on };
        cx.server.default_account.clone()
    } else {
        known.unwrap_or_else(|| Account::new(name))
    };
    account.restrict((!user.may_do_everything()).then(|| user.clone()));
    cx.server.states.get_mut::<Users>().0.insert(name.into(), Member { user, account: account.clone() });
    account
}

fn close_overhearing(cx: &mut Context, is_concerned: impl Fn(&Client) -> bool) {
    let registry = cx.registry();
    close(cx, |client| {
        is_concerned(client)
            && client.account.restrictions::<User>().is_some_and(|user| overhears(registry, client, &user))
    });
}

/// Replaces all users. The clients of those that remain get their new rights. `users` must name the default one.
pub(super) fn replace(cx: &mut Context, users: Definitions) {
    let names = all(cx.server).into_iter().map(|(name, _)| name.to_vec());
    let gone: Vec<_> = names.filter(|name| !users.contains_key(&**name)).collect();
    remove(cx, gone.iter().map(Vec::as_slice));
    for (name, user) in users {
        install(cx, &name, user);
    }
    close_overhearing(cx, |_| true);
}

/// Whether a client listens to a channel that `user` may not use.
pub(super) fn overhears(registry: &Registry, client: &Client, user: &User) -> bool {
    let mut subscriptions = registry.modules().flat_map(|module| module.subscriptions(client));
    subscriptions.any(|(channel, naming)| !user.may_hear(channel, naming))
}

/// Returns how many of the names were those of users.
fn remove<'n>(cx: &mut Context, names: impl Iterator<Item = &'n [u8]>) -> usize {
    let Users(users) = cx.server.states.get_mut();
    let gone: BTreeMap<_, _> = names.filter_map(|name| users.remove_entry(name)).collect();
    // A client that is in the middle of a transaction goes on to its end.
    gone.values().for_each(|member| member.account.restrict(Some(Rc::new(User::default()))));
    close(cx, |client| gone.get(client.user_name()).is_some_and(|member| client.acts_for(&member.account)));
    gone.len()
}

/// Closes the clients that `is_out` picks. The running one gets its reply first.
fn close(cx: &mut Context, is_out: impl Fn(&Client) -> bool) {
    let ids: Vec<_> =
        cx.server.clients.iter().filter(|client| is_out(client)).map(|client| client.id).collect();
    ids.into_iter().for_each(|id| cx.server.clients.close(id));
    if is_out(cx.client) {
        cx.client.close_after_reply();
    }
}

pub(super) fn setuser(cx: &mut Context, mut args: Args) -> Result {
    let (name, terms) = (args.bytes()?, Terms::of(cx));
    check_name(name).map_err(|problem| Error::new(format!("ERR {problem}")))?;
    let before = find(cx.server, name).map_or_else(|| User::new(terms), |member| User::clone(&member.user));
    let user = before.with(args, terms).map_err(|Rejection { rule, fault }| match fault {
        Fault::Unclosed => {
            Error::quoting("ERR Unmatched parenthesis in acl selector starting at '", &rule.text, "'.")
        }
        _ => Error::quoting("ERR Error in ACL SETUSER modifier '", &rule.text, &format!("': {fault}")),
    })?;
    put(cx, name, user);
    cx.reply.send(OK)
}

pub(super) fn deluser(cx: &mut Context, args: Args) -> Result {
    if args.clone().any(|name| name == Account::DEFAULT_NAME) {
        return Err(Error::fixed("ERR The 'default' user cannot be removed"));
    }
    let removed = remove(cx, args);
    cx.reply.send(removed)
}
