//! The dispatch path and its hooks, driven through a module made for the purpose.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use tenon_core::client::{ClientId, Signal};
use tenon_core::command::{Catalog, Engine, Outcome, Verdict};
use tenon_core::keyspace::{Classes, KeyEvent, Ttl};
use tenon_core::object::{Kind, RawString};
use tenon_core::prelude::*;
use tenon_core::protocol::{Argv, Protocol};
use tenon_core::time::{Time, TimeSource};

const GROUP: &str = "probe";
const GATE: Signal = Signal("gate");

/// What the hooks have seen.
#[derive(Default)]
struct Seen(Vec<String>);

fn note(cx: &mut Context, what: String) {
    cx.server.states.get_mut::<Seen>().0.push(what);
}

struct Probe;

impl CommandTable for Probe {
    fn group(&self) -> &'static str {
        GROUP
    }

    fn commands(&self) -> Vec<Command> {
        vec![
            Command::write("PUT", put).arity(-3).key(1),
            Command::read("READ", |cx, mut args| cx.reply.send(cx.db.string(args.key()?)?)).arity(2).key(1),
            Command::write("TAKE", take).arity(3).key(1).blocking(),
            Command::new("EACH", each),
            Command::new("QUIETLY", quietly),
            Command::write("CRASH", crash),
            Command::new("SEEN", |cx, _| {
                cx.reply.send(std::mem::take(cx.server.states.get_mut::<Seen>()).0.join(","))
            }),
            Command::new("HOOK", hook),
            Command::new("TELL", tell),
        ]
    }

    fn before_command(&self, cx: &mut Context, command: &Command, _: Args) -> Result<Verdict> {
        match command.name {
            "PUT" => cx.wait_for_signal(GATE, None).map(|()| Verdict::Taken),
            "READ" => Err(Error::fixed("NOPE not now")),
            _ => Ok(Verdict::Pass),
        }
    }

    fn command_refused(&self, cx: &mut Context, _: Option<&Command>, error: &mut Error) {
        note(cx, format!("refused {}", error.code().escape_ascii()));
    }

    fn after_command(&self, cx: &mut Context, command: &Command, _: Args, outcome: Outcome) {
        note(
            cx,
            format!(
                "{}{}{}",
                command.label,
                ["", "+resumed"][outcome.resumed as usize],
                ["", "+parked"][outcome.blocked as usize]
            ),
        );
    }

    fn key_event(&self, cx: &mut Context, event: KeyEvent) {
        note(cx, format!("{} {}", event.name, event.key.escape_ascii()));
    }

    fn reset_client(&self, cx: &mut Context) {
        note(cx, format!("gone {}", cx.client.id.number()));
    }

    fn timer(&self, cx: &mut Context) {
        cx.intercept_all(GROUP, false);
        cx.server.raise(GATE);
    }
}

fn put(cx: &mut Context, mut args: Args) -> Result {
    let (key, value) = (args.key()?, args.bytes()?);
    let ttl = if args.is_empty() { Ttl::Clear } else { Ttl::Until(args.integer()?) };
    cx.db.set_string(key, value, ttl, "put");
    cx.reply.send(OK)
}

fn take(cx: &mut Context, mut args: Args) -> Result {
    let (key, timeout) = (args.key()?, args.timeout(cx.db.now())?);
    match cx.db.string(key)? {
        None | Some(b"unripe") => return cx.wait_for_keys([key], Kind::String, timeout),
        Some(value) => cx.reply.add(value),
    };
    cx.db.remove(key);
    cx.server.propagation.rewrite(|command| command.word("DROP").word(key));
    Ok(())
}

/// Calls each argument, a command with commas between its words.
fn each(cx: &mut Context, args: Args) -> Result {
    cx.reply.array(args.len());
    args.for_each(|command| cx.call(Args::from(&command.split(|&byte| byte == b',').collect::<Argv>())));
    Ok(())
}

fn quietly(cx: &mut Context, args: Args) -> Result {
    let mut sink = Reply::new(Protocol::Resp3);
    cx.call_into(&mut sink, Args::from(&args.collect::<Argv>()));
    cx.reply.send(Status(sink.unsent().trim_ascii()))
}

fn crash(cx: &mut Context, mut args: Args) -> Result {
    let mut string = cx.db.write_or_create::<RawString>(args.key()?, "crash")?;
    string.write_at(0, b"half");
    cx.reply.array(2).add(1);
    panic!("as the test asked");
}

fn hook(cx: &mut Context, mut args: Args) -> Result {
    match args.bytes()? {
        b"after" => cx.observe_commands(GROUP, Some(Duration::ZERO)),
        b"keys" => cx.observe_keys(GROUP, Classes::STRING | Classes::EXPIRED),
        _ => {
            cx.intercept_all(GROUP, true);
            cx.set_timer(GROUP, Some(Duration::from_millis(50)));
        }
    }
    cx.reply.send(OK)
}

fn tell(cx: &mut Context, mut args: Args) -> Result {
    let id = cx.server.clients.find(args.integer()? as u64).ok_or(Error::SYNTAX)?;
    cx.server.clients.deliver(id, |reply| _ = reply.add(Status("news")));
    cx.reply.send(OK)
}

struct Dial(Rc<Cell<u64>>);

impl TimeSource for Dial {
    fn now(&self) -> Time {
        Time { unix_micros: self.0.get() as i64 * 1000, steady: self.0.get() * 1000 }
    }
}

struct Bench {
    engine: Engine,
    millis: Rc<Cell<u64>>,
    clients: [ClientId; 3],
}

fn flatten(resp: &[u8]) -> String {
    let text = String::from_utf8_lossy(resp);
    text.lines().filter(|line| !line.starts_with('$') || *line == "$-1").collect::<Vec<_>>().join(" ")
}

impl Bench {
    fn new() -> Self {
        let (catalog, millis) = (Catalog::new([&Probe as &dyn CommandTable]), Rc::new(Cell::new(0)));
        let time = Box::new(Dial(millis.clone()));
        let mut engine = Engine::new(&catalog, catalog.default_settings(), time, [1, 2, 3]).unwrap();
        engine.take_propagated();
        Self { clients: [(); 3].map(|()| engine.connect()), engine, millis }
    }

    /// Sends commands, separated by semicolons, and returns all that the client has been sent.
    fn run(&mut self, client: usize, commands: &str) -> String {
        let mut request = Reply::default();
        for command in commands.split_terminator(';') {
            request.send_all(command.split_whitespace().collect::<Vec<_>>()).unwrap();
        }
        self.engine.send(self.clients[client], request.unsent());
        self.engine.receive(self.clients[client], flatten)
    }

    fn wait_until(&mut self, millis: u64) {
        self.millis.set(millis);
        self.engine.run_background_tasks();
    }

    fn propagated(&mut self) -> String {
        flatten(&self.engine.take_propagated())
    }
}

#[test]
fn only_a_write_that_changed_something_is_propagated() {
    let mut bench = Bench::new();
    bench.run(0, "PUT a 1; READ a; PUT a 2 soon; TAKE a 0");
    assert_eq!(bench.propagated(), "*2 SELECT 0 *3 PUT a 1 *2 DROP a");
}

#[test]
fn nested_calls_are_one_unit_and_never_block() {
    let mut bench = Bench::new();
    assert_eq!(bench.run(0, "EACH PUT,a,1 TAKE,b,0 TAKE,a,0"), "*3 +OK *-1 1");
    assert_eq!(bench.propagated(), "*1 MULTI *2 SELECT 0 *3 PUT a 1 *2 DROP a *1 EXEC");
    assert_eq!(bench.run(0, "QUIETLY READ a; READ a"), "+_ $-1");
}

#[test]
fn an_expired_key_is_propagated_as_a_delete_before_the_command_that_found_it() {
    let mut bench = Bench::new();
    bench.run(0, "PUT a 1 10; PUT b 1 20; HOOK keys");
    bench.propagated();
    bench.millis.set(11);
    bench.run(0, "PUT a 2");
    bench.wait_until(21);
    assert_eq!(bench.propagated(), "*1 MULTI *2 DEL a *3 PUT a 2 *1 EXEC *2 DEL b");
    assert_eq!(bench.run(0, "SEEN"), "expired a,put a,expired b");
}

#[test]
fn waiters_are_served_in_order_once_the_outermost_command_ends() {
    let mut bench = Bench::new();
    assert_eq!(bench.run(1, "PUT x 1; TAKE a 0; READ x"), "+OK");
    bench.run(2, "TAKE a 0");
    assert_eq!(bench.run(0, "PUT a unripe; EACH PUT,a,1 READ,a; READ a"), "+OK *2 +OK 1 $-1");
    bench.wait_until(1);
    assert_eq!([bench.run(1, ""), bench.run(2, "")], ["1 1", ""]);
}

#[test]
fn a_command_that_blocks_again_keeps_its_deadline() {
    let mut bench = Bench::new();
    bench.run(1, "HOOK after; TAKE a 0.1");
    bench.wait_until(99);
    bench.run(0, "PUT a unripe");
    assert_eq!(bench.run(1, ""), "");
    bench.wait_until(100);
    assert_eq!(bench.run(1, "SEEN"), "*-1 hook,take+parked,put,take+resumed+parked,take+resumed");
}

#[test]
fn a_hook_can_refuse_a_command_or_hold_it_until_a_signal() {
    let mut bench = Bench::new();
    assert_eq!(bench.run(0, "HOOK before; READ a; READ; PUT a 1; READ a").split(" -").count(), 3);
    bench.wait_until(50);
    bench.engine.disconnect(bench.clients[2]);
    assert_eq!(bench.run(0, "SEEN"), "+OK 1 refused NOPE,refused ERR,gone 3");
}

#[test]
fn a_panic_fails_one_command_and_loses_no_value() {
    let mut bench = Bench::new();
    let replies = bench.run(0, "PUT a 123456; CRASH a; READ a");
    assert_eq!(replies, "+OK -ERR internal error: the command panicked; see the server's log half56");
}

#[test]
fn a_delivery_to_the_running_client_follows_its_reply() {
    let mut bench = Bench::new();
    assert_eq!(bench.run(0, "EACH TELL,1 TELL,2; READ a"), "*2 +OK +OK +news $-1");
    assert_eq!(bench.run(1, ""), "+news");
}

#[test]
fn an_idle_server_has_no_timer() {
    let mut bench = Bench::new();
    bench.run(0, "PUT a 1");
    assert!(bench.engine.run_background_tasks().is_some());
    (1..40).for_each(|tick| bench.wait_until(tick * 100));
    assert_eq!(bench.engine.run_background_tasks(), None);
}
