//! Connections: the handshake, the choice of database, and `CLIENT`.

mod attributes;
mod control;
mod filter;
mod handshake;
mod import;
mod listing;
mod pause;
#[cfg(test)]
mod tests;

use tenon_core::client::{Client, Profile};
use tenon_core::command::{Refusal, Verdict};
use tenon_core::config::AnySetting;
use tenon_core::prelude::*;

const GROUP: &str = "connection";

struct Connection;

inventory::submit!(Registration::of(&Connection));

impl CommandTable for Connection {
    fn group(&self) -> &'static str {
        GROUP
    }

    fn categories(&self) -> Categories {
        Categories::CONNECTION
    }

    fn commands(&self) -> Vec<Command> {
        [session_specs(), client_specs()].into_iter().flatten().collect()
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        vec![&import::IMPORT_MODE]
    }

    fn configure(&self, cx: &mut Context) -> Result<(), Refusal> {
        cx.db.set_importing(import::is_on(cx));
        choose_hooks(cx);
        Ok(())
    }

    fn describe_client(&self, client: &Client, profile: &mut Profile) {
        profile.flag('I', import::is_source(client));
        if let Some(library) = client.states.get::<attributes::Library>() {
            profile.set("lib-name", &library.name).set("lib-ver", &library.version);
        }
    }

    fn before_command(&self, cx: &mut Context, command: &Command, args: Args) -> Result<Verdict> {
        cx.db.set_import_source(import::is_source(cx.client));
        pause::hold_back(cx, command, &args)
    }

    fn reset_client(&self, cx: &mut Context) {
        cx.client.states.take::<import::Source>();
    }

    fn timer(&self, cx: &mut Context) {
        pause::end(cx);
    }
}

fn choose_hooks(cx: &mut Context) {
    cx.intercept_all(GROUP, pause::is_on(cx) || import::is_on(cx));
}

/// The syntax of the filters, after that of the arguments which come first.
macro_rules! with_filters {
    ($first:literal) => {
        concat!(
            $first,
            "[TYPE <NORMAL | MASTER | REPLICA | PUBSUB>] [ID client-id [client-id ...]] [USER username] \
             [ADDR ip:port] [LADDR ip:port] [SKIPME <YES | NO>] [MAXAGE maxage] [NAME name] [IDLE idle] \
             [FLAGS flags] [LIB-NAME lib-name] [LIB-VER lib-ver] [DB db] [CAPA capa] [IP ip] \
             [NOT-TYPE <NORMAL | MASTER | REPLICA | PUBSUB>] [NOT-ID client-id [client-id ...]] \
             [NOT-USER username] [NOT-ADDR ip:port] [NOT-LADDR ip:port] [NOT-NAME name] [NOT-FLAGS flags] \
             [NOT-LIB-NAME lib-name] [NOT-LIB-VER lib-ver] [NOT-DB db] [NOT-CAPA capa] [NOT-IP ip]"
        )
    };
}

#[rustfmt::skip]
fn session_specs() -> Vec<Command> {
    let always = Flags::ANYTIME | Flags::NOSCRIPT | Flags::NO_AUTH | Flags::ALLOW_BUSY;
    let spec = |name, handler| Command::new(name, handler).fast().reveals(Reveals::Nothing);
    vec![
        spec("PING", ping).tips(Tips::SETS_SHARDS)
            .syntax("[message]").summary("Replies with PONG, or with the message."),
        spec("ECHO", echo).arity(2).flags(Flags::ANYTIME)
            .syntax("message").summary("Replies with the message."),
        spec("SELECT", select).arity(2).flags(Flags::ANYTIME).selects_database()
            .syntax("index").summary("Switches to another database."),
        spec("HELLO", handshake::hello).flags(always).secrets(handshake::hello_secrets)
            .syntax("[protover [AUTH username password] [SETNAME clientname]]")
            .summary("Chooses the protocol and describes the server."),
        spec("AUTH", handshake::auth).arity(-2).flags(always).secrets(handshake::auth_secrets)
            .syntax("[username] password").summary("Logs in as a user, or else as the default one."),
        spec("RESET", reset).arity(1).flags(always)
            .summary("Makes the connection as it was when new."),
        spec("QUIT", quit).flags(always)
            .summary("Closes the connection once its replies have been sent."),
    ]
}

#[rustfmt::skip]
fn client_specs() -> Vec<Command> {
    let spec = |name, handler| Command::new(name, handler).flags(Flags::ANYTIME | Flags::NOSCRIPT);
    let own = |name, handler| spec(name, handler).reveals(Reveals::ModuleData);
    let admin = |name, handler| spec(name, handler).flags(Flags::ADMIN);
    vec![
        Command::container("CLIENT")
            .summary("Inspects and controls connections."),
        own("CLIENT ID", attributes::id).arity(2)
            .summary("Gets the number of this connection."),
        own("CLIENT GETNAME", attributes::getname).arity(2)
            .summary("Gets the name of this connection."),
        own("CLIENT SETNAME", attributes::setname).arity(3).tips(Tips::SETS_NODES)
            .syntax("connection-name").summary("Names this connection."),
        own("CLIENT SETINFO", attributes::setinfo).arity(4).tips(Tips::SETS_NODES)
            .syntax("<LIB-NAME libname | LIB-VER libver>")
            .summary("Records which library this connection uses."),
        own("CLIENT REPLY", attributes::reply).arity(3)
            .syntax("<ON | OFF | SKIP>").summary("Says which of this connection's commands are answered."),
        own("CLIENT NO-TOUCH", attributes::no_touch).arity(3)
            .syntax("<ON | OFF>")
            .summary("Keeps this connection's commands from counting as a use of their keys."),
        own("CLIENT CAPA", attributes::capa).arity(-3).flags(Flags::ALLOW_BUSY)
            .syntax("capability [capability ...]")
            .summary("Says what this connection can do. With redirect, a replica sends it on to its primary."),
        own("CLIENT IMPORT-SOURCE", import::import_source).arity(3)
            .syntax("<ON | OFF>").summary("Lets this connection see expired keys, under import-mode."),
        admin("CLIENT NO-EVICT", attributes::no_evict).arity(3)
            .syntax("<ON | OFF>")
            .summary("Marks this connection as one that is never closed to free memory."),
        own("CLIENT INFO", listing::info).arity(2).tips(Tips::VARIES)
            .summary("Describes this connection."),
        admin("CLIENT LIST", listing::list).tips(Tips::VARIES)
            .syntax(with_filters!(""))
            .summary("Describes connections, one on each line."),
        admin("CLIENT KILL", control::kill).arity(-3)
            .syntax(with_filters!("[ip:port] "))
            .summary("Closes the connection at an address, or all that match the filters."),
        admin("CLIENT UNBLOCK", control::unblock).arity(-3)
            .syntax("client-id [TIMEOUT | ERROR]").summary("Ends the wait of a blocked connection."),
        admin("CLIENT PAUSE", pause::pause).arity(-3)
            .syntax("timeout [WRITE | ALL]")
            .summary("Holds back writes, or all commands, for some milliseconds."),
        admin("CLIENT UNPAUSE", pause::unpause).arity(2)
            .summary("Ends a pause early."),
    ]
}

fn ping(cx: &mut Context, mut args: Args) -> Result {
    match (args.next(), args.next()) {
        (None, _) => cx.reply.send(Status("PONG")),
        (Some(message), None) => cx.reply.send(message),
        _ => Err(Error::arity("ping")),
    }
}

fn echo(cx: &mut Context, mut args: Args) -> Result {
    cx.reply.send(args.bytes()?)
}

fn select(cx: &mut Context, mut args: Args) -> Result {
    let number = args.integer_between(i32::MIN.into(), i32::MAX.into())?;
    if number != 0 && cx.db.has_hash_slots() {
        return Err(Error::fixed("ERR SELECT is not allowed in cluster mode"));
    }
    cx.select(cx.db.database(number)?);
    cx.reply.send(OK)
}

fn reset(cx: &mut Context, _: Args) -> Result {
    cx.reset_client();
    cx.reply.send(Status("RESET"))
}

fn quit(cx: &mut Context, _: Args) -> Result {
    cx.client.close_after_reply();
    cx.reply.send(OK)
}
