//! Connections: the handshake, the choice of database, and `CLIENT`.

mod attributes;
mod control;
mod handshake;
mod listing;
mod pause;
#[cfg(test)]
mod tests;

use tenon_core::client::{Client, Profile};
use tenon_core::command::Verdict;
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

    fn describe_client(&self, client: &Client, profile: &mut Profile) {
        if let Some(library) = client.states.get::<attributes::Library>() {
            profile.set("lib-name", &library.name).set("lib-ver", &library.version);
        }
    }

    fn before_command(&self, cx: &mut Context, command: &Command, args: Args) -> Result<Verdict> {
        pause::hold_back(cx, command, &args)
    }

    fn timer(&self, cx: &mut Context) {
        pause::end(cx);
    }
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
        admin("CLIENT NO-EVICT", attributes::no_evict).arity(3)
            .syntax("<ON | OFF>")
            .summary("Marks this connection as one that is never closed to free memory."),
        own("CLIENT INFO", listing::info).arity(2).tips(Tips::VARIES)
            .summary("Describes this connection."),
        admin("CLIENT LIST", listing::list).tips(Tips::VARIES)
            .syntax("[TYPE <NORMAL | MASTER | REPLICA | PUBSUB>] [ID client-id [client-id ...]]")
            .summary("Describes connections, one on each line."),
        admin("CLIENT KILL", control::kill).arity(-3)
            .syntax("[ip:port] [ID client-id] [TYPE <NORMAL | MASTER | REPLICA | PUBSUB>] \
                     [USER username] [ADDR ip:port] [LADDR ip:port] [SKIPME <YES | NO>]")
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
    let database = cx.db.database(args.integer_between(i32::MIN.into(), i32::MAX.into())?)?;
    cx.select(database);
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
