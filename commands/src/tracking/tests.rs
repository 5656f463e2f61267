//! What depends on where a turn of the loop ends, which no socket shows.

use tenon_core::client::{Class, ClientId};
use tenon_core::command::{Catalog, Engine};
use tenon_core::keyspace::Ttl;
use tenon_core::object::Kind;
use tenon_core::prelude::*;
use tenon_core::protocol::Protocol;
use tenon_core::time::SystemTime;

use super::{MAX_KEYS, Tracking};

/// As little of the other families as it takes.
struct Others;

impl CommandTable for Others {
    fn group(&self) -> &'static str {
        "others"
    }

    fn commands(&self) -> Vec<Command> {
        vec![
            Command::new("RESP3", |cx, _| {
                cx.set_protocol(Protocol::Resp3);
                Ok(())
            }),
            Command::new("LISTEN", |cx, _| {
                cx.set_class(Class::Subscriber);
                Ok(())
            }),
            Command::read("READ", |_, _| Ok(())).keys(1, -1, 1),
            Command::write("WRITE", |cx, args| args.keys().try_for_each(|key| write(cx, key))),
            Command::write("RELAY", |cx, mut args| match (args.key()?, args.key()?) {
                (_, target) if cx.is_resumed() => write(cx, target),
                (source, _) => cx.wait_for_keys([source], Kind::String, None),
            }),
            Command::new("LIMIT", |cx, mut args| {
                let mut settings = cx.server.settings().clone();
                settings.put(&MAX_KEYS, args.integer()? as usize);
                cx.change_settings(settings).or(Err(Error::SYNTAX))
            }),
        ]
    }
}

fn write(cx: &mut Context, key: Key) -> Result {
    cx.db.set_string(key, b"", Ttl::Clear, "set");
    Ok(())
}

/// An engine, and a client for each of these lines, which it has sent.
fn start<const N: usize>(greetings: [&str; N]) -> (Engine, [ClientId; N]) {
    let catalog = Catalog::new([&Tracking as &dyn CommandTable, &Others]);
    let time = Box::<SystemTime>::default();
    let mut engine = Engine::new(&catalog, catalog.default_settings(), time, [1, 2, 3]).unwrap();
    let ids = greetings.map(|_| engine.connect());
    for (id, greeting) in ids.into_iter().zip(greetings) {
        assert!(!exchange(&mut engine, id, greeting).contains("ERR"));
    }
    (engine, ids)
}

/// Sends commands that have `;` between them, and gives what has arrived, with spaces for line ends.
fn exchange(engine: &mut Engine, id: ClientId, commands: &str) -> String {
    engine.send(id, format!("{}\r\n", commands.replace(';', "\r\n")).as_bytes());
    engine.receive(id, |bytes| String::from_utf8_lossy(bytes).replace("\r\n", " "))
}

#[test]
fn a_listeners_own_write_does_not_hide_anothers_in_the_same_turn() {
    let (mut engine, [listener, other]) = start(["RESP3; CLIENT TRACKING ON BCAST NOLOOP", ""]);
    exchange(&mut engine, other, "WRITE a");
    exchange(&mut engine, listener, "WRITE a b c; WRITE c");
    exchange(&mut engine, other, "WRITE b");
    engine.run_background_tasks();
    assert_eq!(exchange(&mut engine, listener, ""), ">2 $10 invalidate *2 $1 a $1 b ");
}

#[test]
fn a_subscriber_is_told_of_a_write_that_its_own_command_woke() {
    let (mut engine, [subscriber, _, _]) =
        start(["LISTEN", "CLIENT TRACKING ON REDIRECT 1; READ b", "RELAY a b"]);
    let message = "*3 $7 message $20 __redis__:invalidate *1 $1 b ";
    assert_eq!(exchange(&mut engine, subscriber, "WRITE a"), message);
}

#[test]
fn a_lowered_limit_is_reached_a_slice_at_a_time() {
    let keys: Vec<_> = (0..2000).map(|number| number.to_string()).collect();
    let (mut engine, [reader]) = start([&format!("RESP3; CLIENT TRACKING ON; READ {}", keys.join(" "))]);
    assert_eq!(exchange(&mut engine, reader, "LIMIT 800"), "");
    let slices = [(); 4].map(|()| {
        engine.run_background_tasks();
        exchange(&mut engine, reader, "").matches("invalidate").count()
    });
    assert_eq!(slices, [512, 512, 176, 0]);
}

#[test]
fn tracking_begins_afresh_after_off() {
    let (mut engine, [reader, _]) = start(["RESP3; CLIENT TRACKING ON; READ a", "CLIENT TRACKING ON"]);
    let reply = exchange(&mut engine, reader, "CLIENT TRACKING OFF; CLIENT TRACKING ON; READ b; WRITE a b");
    assert_eq!(reply, "+OK +OK >2 $10 invalidate *1 $1 b ");
}
