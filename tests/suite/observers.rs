//! `MONITOR`, `LATENCY` and `DEBUG` where a transcript cannot reach: in process, with a clock that the test turns.

use std::cell::Cell;
use std::rc::Rc;
use std::thread;
use std::time::Duration;

use tenon_commands as _;
use tenon_core::client::ClientId;
use tenon_core::command::{Catalog, Engine, Refusal};
use tenon_core::keyspace::{Classes, KeyEvent};
use tenon_core::prelude::*;
use tenon_core::time::{Time, TimeSource};
use tenon_testkit::encode;

use crate::driving::words;

const DAWDLE: Duration = Duration::from_millis(20);

/// A module with an agent, a slow command that claims to be fast, and a slow reaction to expiry.
struct Dawdler;

impl CommandTable for Dawdler {
    fn group(&self) -> &'static str {
        "dawdler"
    }

    fn commands(&self) -> Vec<Command> {
        let delegate = |cx: &mut Context, args: Args| {
            cx.call(args.rest_as_command());
            Ok(())
        };
        let dawdle = |cx: &mut Context, _: Args| {
            thread::sleep(DAWDLE);
            cx.reply.send(OK)
        };
        vec![Command::new("ASK", delegate).delegates_to("agent"), Command::new("DAWDLE", dawdle).fast()]
    }

    fn configure(&self, cx: &mut Context) -> std::result::Result<(), Refusal> {
        cx.observe_keys(self.group(), Classes::EXPIRED);
        Ok(())
    }

    fn key_event(&self, _: &mut Context, _: KeyEvent) {
        thread::sleep(DAWDLE);
    }
}

struct Seconds(Rc<Cell<u32>>);

impl TimeSource for Seconds {
    fn now(&self) -> Time {
        Time { unix_micros: i64::from(self.0.get()) * 1_000_000, steady: u64::from(self.0.get()) * 1_000_000 }
    }
}

struct Server {
    engine: Engine,
    seconds: Rc<Cell<u32>>,
}

impl Server {
    fn start() -> Self {
        let catalog = Catalog::new(Catalog::registered().tables().iter().copied().chain([&Dawdler as _]));
        let seconds = Rc::new(Cell::new(1000));
        let time = Box::new(Seconds(seconds.clone()));
        let mut settings = catalog.default_settings();
        settings.set(b"enable-debug-command", b"yes").unwrap();
        Self { engine: Engine::new(&catalog, settings, time, [1, 2, 3]).unwrap(), seconds }
    }

    /// Runs a command whose words are separated by spaces, and gives all that the client has been sent.
    fn call(&mut self, client: ClientId, command: &str) -> String {
        self.engine.send(client, &encode(&words(command)));
        self.receive(client)
    }

    fn receive(&mut self, client: ClientId) -> String {
        self.engine.receive(client, |bytes| String::from_utf8_lossy(bytes).into())
    }

    fn pass(&mut self, seconds: u32) {
        self.seconds.set(self.seconds.get() + seconds);
        self.engine.run_background_tasks();
    }
}

#[test]
fn a_monitor_sees_a_delegating_command_before_the_calls_of_its_agent() {
    let mut server = Server::start();
    let (monitor, client) = (server.engine.connect(), server.engine.connect());
    server.call(monitor, "MONITOR");
    for command in ["MULTI", "ASK GET a", "GET b", "EXEC"] {
        server.call(client, command);
    }
    let expected = [
        r#"+1000.000000 [0 ] "MULTI""#,
        r#"+1000.000000 [0 ] "ASK" "GET" "a""#,
        r#"+1000.000000 [0 agent] "GET" "a""#,
        r#"+1000.000000 [0 ] "GET" "b""#,
        r#"+1000.000000 [0 ] "EXEC""#,
    ];
    assert_eq!(server.receive(monitor).lines().collect::<Vec<_>>(), expected);
}

#[test]
fn a_monitor_is_never_closed_for_being_idle() {
    let mut server = Server::start();
    let [monitor, former] = [(); 2].map(|()| server.engine.connect());
    for command in ["CONFIG SET timeout 5", "MONITOR", "RESET"] {
        server.call(former, command);
    }
    server.call(monitor, "MONITOR");
    server.pass(10);
    assert_eq!(server.call(former, "PING"), "");
    assert_eq!(server.call(monitor, "PING"), "+PONG\r\n+1010.000000 [0 ] \"PING\"\r\n");
}

#[test]
fn a_slow_task_and_a_slow_fast_command_are_events_of_their_own() {
    let mut server = Server::start();
    let client = server.engine.connect();
    for command in ["SET k v EX 1", "CONFIG SET latency-monitor-threshold 10", "DAWDLE"] {
        server.call(client, command);
    }
    server.pass(2);
    assert!(server.call(client, "LATENCY HISTORY fast-command").starts_with("*1\r\n*2\r\n:1000\r\n"));
    assert!(server.call(client, "LATENCY HISTORY expire-cycle").starts_with("*1\r\n*2\r\n:1002\r\n"));
}

#[test]
fn a_histogram_is_cumulative_in_buckets_that_double() {
    let mut server = Server::start();
    let client = server.engine.connect();
    for command in ["ASK PING", "ASK PING", "ASK DAWDLE"] {
        server.call(client, command);
    }
    let reply = server.call(client, "LATENCY HISTOGRAM ask");
    let numbers: Vec<u64> = reply.lines().filter_map(|line| line.strip_prefix(':')?.parse().ok()).collect();
    let (calls, buckets) = (numbers[0], numbers[1..].as_chunks::<2>().0);
    assert!(buckets.is_sorted_by(|low, high| low[0] < high[0] && low[1] < high[1]), "{reply}");
    assert!(buckets.iter().all(|[end, _]| (10..40).any(|power| (1 << power) / 1000 == *end)), "{reply}");
    assert!(matches!((calls, buckets), (3, [.., [20_000..=u64::MAX, 3]])), "{reply}");
}

#[test]
fn no_idle_client_is_closed_while_the_periodic_tasks_are_paused() {
    let mut server = Server::start();
    let [admin, idler] = [(); 2].map(|()| server.engine.connect());
    server.call(admin, "CONFIG SET timeout 5");
    for (pause, reply) in [("1", "+PONG\r\n"), ("0", "")] {
        assert_eq!(server.call(admin, &format!("DEBUG PAUSE-CRON {pause}")), "+OK\r\n");
        server.pass(10);
        assert_eq!(server.call(idler, "PING"), reply);
    }
}
