//! What transcripts cannot see: key events, the propagation stream, and commands that another has called.

use tenon_core::command::{Catalog, Engine, Refusal};
use tenon_core::keyspace::{Classes, KeyEvent};
use tenon_core::time::SystemTime;

use super::*;

/// Adds `EVENTS`, which takes the key events so far, and `NESTED`, which calls the command that follows it.
struct Probe;

#[derive(Default)]
struct Events(Vec<String>);

impl CommandTable for Probe {
    fn group(&self) -> &'static str {
        "probe"
    }

    fn commands(&self) -> Vec<Command> {
        vec![
            Command::new("EVENTS", |cx, _| {
                cx.reply.send(Status(cx.server.states.take::<Events>().unwrap_or_default().0.join(", ")))
            }),
            Command::new("NESTED", |cx, args| {
                cx.call(Args::from(&args.collect()));
                Ok(())
            }),
        ]
    }

    fn configure(&self, cx: &mut Context) -> Result<(), Refusal> {
        cx.observe_keys("probe", Classes::LIST | Classes::GENERIC);
        Ok(())
    }

    fn key_event(&self, cx: &mut Context, event: KeyEvent) {
        cx.server.states.get_mut::<Events>().0.push(format!("{} {}", event.name, event.key.escape_ascii()));
    }
}

fn engine() -> Engine {
    let catalog = Catalog::new([&Lists as &dyn CommandTable, &Probe]);
    Engine::new(&catalog, catalog.default_settings(), Box::new(SystemTime::default()), [1, 2, 3]).unwrap()
}

/// Runs a command on a new client, and returns the reply so far.
fn run(engine: &mut Engine, command: &str) -> String {
    let client = engine.connect();
    engine.send(client, format!("{command}\r\n").as_bytes());
    engine.receive(client, |reply| String::from_utf8_lossy(reply).trim_end().to_owned())
}

/// The words of the propagation stream since the last call, without their framing.
fn propagated(engine: &mut Engine) -> String {
    let stream = String::from_utf8(engine.take_propagated()).unwrap();
    stream.lines().filter(|line| !line.starts_with(['*', '$'])).collect::<Vec<_>>().join(" ")
}

#[test]
fn changes_are_announced_as_in_redis() {
    let mut engine = engine();
    for (command, events) in [
        ("LPUSHX a 0", ""),
        ("RPUSH a 1 2 3", "rpush a"),
        ("LPUSHX a 0", "lpush a"),
        ("LSET a 0 x", "lset a"),
        ("LSET a 9 x", ""),
        ("LINSERT a AFTER x y", "linsert a"),
        ("LINSERT a AFTER z y", ""),
        ("LREM a 0 y", "lrem a"),
        ("LREM a 0 y", ""),
        ("LTRIM a 0 -1", "ltrim a"),
        ("LPOP a 0", ""),
        ("LMPOP 2 b a RIGHT COUNT 2", "rpop a"),
        ("BLPOP a 0", "lpop a"),
        ("LMOVE a a LEFT RIGHT", "rpush a, lpop a"),
        ("RPOPLPUSH a b", "lpush b, rpop a, del a"),
        ("LTRIM b 1 0", "ltrim b, del b"),
        ("BLMOVE a b LEFT RIGHT 0", ""),
        ("LPUSH a 1", "lpush a, rpush b, lpop a, del a"),
    ] {
        run(&mut engine, command);
        assert_eq!(run(&mut engine, "EVENTS"), format!("+{events}"), "{command}");
    }
}

#[test]
fn propagation_holds_nothing_that_could_wait_or_choose_a_key() {
    let mut engine = engine();
    propagated(&mut engine);
    for (command, expected) in [
        ("RPUSH a 1 2 3 4 5 6 7 8", "SELECT 0 RPUSH a 1 2 3 4 5 6 7 8"),
        ("BLPOP none a 0", "LPOP a"),
        ("BRPOP a 0", "RPOP a"),
        ("LMPOP 2 none a LEFT", "LPOP a 1"),
        ("BLMOVE a b left right 0", "LMOVE a b left right"),
        ("BRPOPLPUSH a b 0", "RPOPLPUSH a b"),
        ("BLMPOP 0 1 a RIGHT COUNT 99", "RPOP a 3"),
        ("LPOP a", ""),
        ("LREM b 0 none", ""),
        ("LTRIM b 0 -1", ""),
        ("BLPOP a 0", ""),
        ("BLMPOP 0 1 a RIGHT", ""),
        ("RPUSH a 1 2", "RPUSH a 1 2 LPOP a RPOP a 1"),
    ] {
        run(&mut engine, command);
        assert_eq!(propagated(&mut engine), expected, "{command}");
    }
}

#[test]
fn a_nested_command_gives_a_null_instead_of_waiting() {
    let mut engine = engine();
    for (command, reply) in [
        ("NESTED BLPOP a 0", "*-1"),
        ("NESTED BLMPOP 0 1 a LEFT", "*-1"),
        ("NESTED BLMOVE a b LEFT LEFT 0", "$-1"),
        ("NESTED BRPOPLPUSH a b 0", "$-1"),
    ] {
        assert_eq!(run(&mut engine, command), reply, "{command}");
    }
}
