//! The answers to the core's questions: who may log in, and which commands may run.

use std::rc::Rc;

use tenon_core::client::{Account, Class};
use tenon_core::command::{Authority, Reach, Registry, Server};
use tenon_core::config::Settings;
use tenon_core::prelude::*;

use super::databases::Site;
use super::log::{self, Reason};
use super::passwords::Hash;
use super::selector::Denial;
use super::user::User;
use super::{storage, users};

pub(super) struct Enforcement;

impl Authority for Enforcement {
    fn account(&self, server: &Server, name: &[u8]) -> Option<Rc<Account>> {
        users::find(server, name).map(|member| member.account.clone())
    }

    fn log_in(&self, cx: &mut Context, name: &[u8], password: &[u8], command: &[u8]) -> bool {
        // Hashing takes most of the time, and is done whether or not there is such a user.
        let attempt = Hash::of(password);
        let member = users::find(cx.server, name);
        let Some(member) = member.filter(|member| member.user.passwords.accept(attempt) & member.user.is_on)
        else {
            log::record(cx, Reason::Auth, name, command);
            return false;
        };
        // Else a subscription would outlast the rights under which it was made.
        if users::overhears(cx.registry(), cx.client, &member.user) {
            cx.client.close_after_reply();
        }
        cx.client.account = member.account.clone();
        true
    }

    fn log_in_certified(&self, cx: &mut Context, names: &[Vec<u8>]) {
        let mut members = names.iter().filter_map(|name| users::find(cx.server, name));
        match members.find(|member| member.user.is_on).map(|member| member.account.clone()) {
            Some(account) => (cx.client.account, cx.client.authenticated) = (account, true),
            None => log::record(cx, Reason::Certificate, names.last().map_or(&[], Vec::as_slice), b""),
        }
    }

    fn admit(&self, cx: &mut Context, command: &Command, args: &Args) -> Result {
        user_of(cx).judge(Site::of(cx), command, args).map_err(|denial| refuse(cx, command, args, denial))
    }

    fn permits(&self, cx: &Context, command: &Command, args: &Args, reach: Reach) -> bool {
        match reach {
            Reach::NamedKeys => user_of(cx).judge(Site::of(cx), command, args).is_ok(),
            Reach::AnyKey => user_of(cx).may_read_anything(Site::of(cx), command, args),
        }
    }

    fn follow_settings(&self, cx: &mut Context) {
        storage::follow_requirepass(cx);
    }

    fn record_users(&self, cx: &Context, settings: &mut Settings) {
        storage::record(cx, settings);
    }
}

/// The user of a restricted client.
fn user_of(cx: &Context) -> Rc<User> {
    cx.client.account.restrictions().unwrap_or_default()
}

/// What has called the running command.
#[derive(Clone, Copy)]
pub(super) enum Caller {
    Client,
    Transaction,
    /// An interpreter, by its name.
    Agent(&'static str),
    Plugin,
}

impl Caller {
    pub(super) fn of(cx: &Context) -> Self {
        match cx.caller() {
            None => Self::Client,
            Some(Command { delegates_to: Some(agent), .. }) => Self::Agent(agent),
            Some(Command { attachment: Some(_), .. }) => Self::Plugin,
            Some(_) => Self::Transaction,
        }
    }
}

/// The command's name, the key, the channel or the database that was denied.
fn object<'a>(registry: &'a Registry, command: &'a Command, args: &Args<'a>, denial: Denial) -> &'a [u8] {
    match denial {
        Denial::Command | Denial::Database(0) => registry.public_spec(command).label.as_bytes(),
        Denial::Key(position) | Denial::Channel(position) | Denial::Database(position) => {
            args.at(position).peek().unwrap_or_default()
        }
    }
}

/// Says in full what was denied to the user of this name.
pub(super) fn explain(cx: &Context, name: &[u8], command: &Command, args: &Args, denial: Denial) -> Vec<u8> {
    let (verb, noun) = match denial {
        Denial::Database(position) => {
            let word = args.at(position).peek().unwrap_or_default();
            return [b"User ", name, b" has no permissions to access database ", word].concat();
        }
        Denial::Command => ("run", "command"),
        Denial::Key(_) => ("access", "key"),
        Denial::Channel(_) => ("access", "channel"),
    };
    let (before, after) = (format!(" has no permissions to {verb} the '"), format!("' {noun}"));
    [b"User ", name, before.as_bytes(), object(cx.registry(), command, args, denial), after.as_bytes()]
        .concat()
}

#[cold]
fn refuse(cx: &mut Context, command: &Command, args: &Args, denial: Denial) -> Error {
    let name = cx.client.user_name().to_vec();
    let (reason, brief, since_queued) = match denial {
        Denial::Database(_) => (Reason::Database, Some("database"), "access the database"),
        Denial::Command => (Reason::Command, None, "execute the command or subcommand"),
        Denial::Key(_) => (Reason::Key, Some("a key"), "touch the specified keys"),
        Denial::Channel(_) => {
            (Reason::Channel, Some("a channel"), "access one of the channels used as arguments")
        }
    };
    let object = object(cx.registry(), command, args, denial);
    log::record(cx, reason, &name, object);
    if cx.client.class == Class::Replica {
        // An error would land in the middle of its stream.
        tracing::warn!(
            "Dropping the replica at {}: its user may not run {}",
            cx.client.endpoint.peer(),
            command.name
        );
        cx.client.close_now();
    }
    let message = match brief {
        Some(noun) => format!("No permissions to access {noun}").into(),
        None => explain(cx, &name, command, args, denial),
    };
    match Caller::of(cx) {
        Caller::Client | Caller::Plugin => Error::quoting("NOPERM ", &message, ""),
        Caller::Agent(_) => Error::quoting("ERR ACL failure in script: ", &message, ""),
        Caller::Transaction => Error::new(format!(
            "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call. This \
             command is no longer allowed for the following reason: no permission to {since_queued}"
        )),
    }
}
