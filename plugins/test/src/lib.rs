//! Test a Tenon plugin with `cargo test`: in process, against the real engine, on a clock that the test turns.
//!
//! ```
//! use std::time::Duration;
//!
//! use tenon_plugin::prelude::*;
//! use tenon_plugin_test::Server;
//!
//! struct Flash;
//!
//! impl CommandTable for Flash {
//!     fn group(&self) -> &'static str {
//!         "flash"
//!     }
//!
//!     fn commands(&self) -> Vec<Command> {
//!         vec![Command::write("FLASH", flash).arity(2).key(1)]
//!     }
//! }
//!
//! fn flash(cx: &mut Context, mut args: Args) -> Result {
//!     let key = args.key()?;
//!     cx.db.set_string(key, b"on", "flash")?;
//!     cx.db.set_deadline(key, Some(cx.db.now() + 1000))?;
//!     cx.reply.send(OK)
//! }
//!
//! let mut server = Server::new(&Flash);
//! assert_eq!(server.call(["FLASH", "lamp"]), "OK");
//! server.advance(Duration::from_millis(400));
//! server.restart();
//! assert_eq!(server.call(["PTTL", "lamp"]), 600);
//! ```

use std::cell::Cell;
use std::ffi::OsString;
use std::rc::Rc;
use std::time::Duration;

// The command families register themselves, but only if their crate is linked.
use tenon_commands as _;
use tenon_core::client::ClientId;
use tenon_core::command::{Catalog, Engine, PANICKED};
use tenon_core::protocol::Reply;
use tenon_core::time::{Time, TimeSource};
use tenon_plugin::{CommandTable, Definition, Value};
use tenon_plugin_host::{Plugin, with_plugin};
use tenon_services as _;

/// When every server starts: 2030-01-01, in microseconds since the Unix epoch.
const START: i64 = 1_893_456_000_000_000;

/// A server with every built-in command but scripts, and with no sockets or files. Its clients speak RESP3.
///
/// A command that panics fails the test.
pub struct Server {
    plugin: &'static Plugin,
    flags: Vec<OsString>,
    clock: Clock,
    engine: Engine,
    client: Client,
    /// All that has been propagated, as an append-only file would hold it.
    log: Vec<u8>,
    restarts: u64,
}

/// One more connection to a [`Server`], as a test of a blocking command needs. A restart closes it, and using it
/// after that fails the test.
pub struct Client {
    id: ClientId,
    /// How many came before it. Each start numbers its clients afresh.
    restarts: u64,
    unread: Vec<u8>,
}

/// The microseconds since the start.
#[derive(Clone, Default)]
struct Clock(Rc<Cell<u64>>);

impl TimeSource for Clock {
    fn now(&self) -> Time {
        Time { unix_micros: START + self.0.get() as i64, steady: self.0.get() }
    }
}

impl Server {
    /// Starts a server with this plugin. It panics if a real one would refuse the plugin.
    pub fn new(plugin: &'static dyn CommandTable) -> Self {
        Self::with_settings(plugin, &[])
    }

    /// Like [`new`](Self::new), with settings under the names that `CONFIG SET` knows, such as `plugin.name`.
    pub fn with_settings(plugin: &'static dyn CommandTable, settings: &[(&str, &str)]) -> Self {
        let settings = settings.iter().chain(&[("enable-debug-command", "yes")]);
        let flags: Vec<_> = settings.map(|(name, value)| format!("--{name}={value}").into()).collect();
        let (plugin, clock) = (link(plugin), Clock::default());
        let mut engine = start(plugin, &flags, &clock);
        engine.take_propagated();
        let client = Client::open(&mut engine, 0);
        Self { plugin, flags, clock, engine, client, log: Vec::new(), restarts: 0 }
    }

    /// Runs a command, and gives its reply. It panics if the command waits; see [`connect`](Self::connect).
    #[track_caller]
    pub fn call(&mut self, words: impl IntoIterator<Item: AsRef<[u8]>>) -> Value {
        self.client.send(&mut self.engine, words);
        self.client.receive(&mut self.engine).expect("the command waits, so it needs a client of its own")
    }

    /// Opens another connection.
    pub fn connect(&mut self) -> Client {
        Client::open(&mut self.engine, self.restarts)
    }

    /// Sends a command on that connection.
    #[track_caller]
    pub fn send(&mut self, client: &Client, words: impl IntoIterator<Item: AsRef<[u8]>>) {
        self.check_open(client);
        client.send(&mut self.engine, words);
    }

    /// The next reply or message on that connection, if one has arrived.
    #[track_caller]
    pub fn receive(&mut self, client: &mut Client) -> Option<Value> {
        self.check_open(client);
        client.receive(&mut self.engine)
    }

    #[track_caller]
    fn check_open(&self, client: &Client) {
        assert!(client.restarts == self.restarts, "a restart has closed the connection");
    }

    /// Moves the clock on, and lets keys expire, waits time out and timers run, each at its own time.
    pub fn advance(&mut self, span: Duration) {
        let end = self.clock.0.get() + span.as_micros() as u64;
        loop {
            let (now, delay) = (self.clock.0.get(), self.engine.run_background_tasks());
            if now == end {
                return;
            }
            // A timer that always asks to run at once must not stop the clock.
            self.clock.0.set(delay.map_or(end, |delay| end.min(now + delay.as_micros().max(1000) as u64)));
        }
    }

    /// The commands that have been propagated since this was last asked, or since a restart. `SELECT` and `MULTI` are
    /// among them.
    pub fn propagated(&mut self) -> Vec<Value> {
        let recent = self.engine.take_propagated();
        self.log.extend_from_slice(&recent);
        values(&recent)
    }

    /// Starts again from all that has been propagated, as a server does from its append-only file. The plugin's
    /// state is lost, and so are changed settings. It panics unless the data comes out as it was, or if the plugin
    /// can't load what it saves of a value.
    #[track_caller]
    pub fn restart(&mut self) {
        self.check_values();
        let before = self.call(["DEBUG", "DIGEST"]);
        self.propagated();
        self.engine = start(self.plugin, &self.flags, &self.clock);
        let replies = values(&self.engine.replay(&self.log));
        let mut results =
            replies.iter().flat_map(|reply| reply.as_slice().unwrap_or_default().iter().chain([reply]));
        if let Some(Value::Error(error)) = results.find(|result| matches!(result, Value::Error(_))) {
            panic!("a propagated command failed when it was replayed: {error}");
        }
        self.engine.take_propagated();
        self.restarts += 1;
        self.client = self.connect();
        assert!(self.call(["DEBUG", "DIGEST"]) == before, "what was propagated replays to other data");
    }

    /// Saves every value and starts again with `plugin`, which may be the same or a later version. It loads each value
    /// on first use, as after a snapshot or `MODULE RELOAD`. It panics if the present plugin can't load what it saves.
    #[track_caller]
    pub fn reload(&mut self, plugin: &'static dyn CommandTable) {
        self.check_values();
        let mut commands = Reply::default();
        for database in (0..).map(|number: u32| number.to_string()) {
            if self.call(["SELECT", &database]) != "OK" {
                break;
            }
            _ = commands.send_all(["SELECT", &database]);
            for key in
                self.call(["KEYS", "*"]).as_slice().unwrap_or_default().iter().filter_map(Value::as_bytes)
            {
                let deadline = self.call([b"PEXPIRETIME", key]).as_integer().unwrap_or(0).max(0).to_string();
                let Value::Bytes(payload) = self.call([b"DUMP", key]) else {
                    panic!("a value can't be saved")
                };
                _ = commands.send_all([b"RESTORE", key, deadline.as_bytes(), &payload, b"ABSTTL"]);
            }
        }
        self.engine.take_propagated();
        (self.plugin, self.log) = (link(plugin), commands.unsent().into());
        self.restart();
    }

    #[track_caller]
    fn check_values(&mut self) {
        if let Err(reason) = self.engine.inspect(|cx| self.plugin.check_values(cx)) {
            panic!("a value would not survive a snapshot: {reason}");
        }
    }
}

impl Client {
    fn open(engine: &mut Engine, restarts: u64) -> Self {
        let mut client = Self { id: engine.connect(), restarts, unread: Vec::new() };
        client.send(engine, ["HELLO", "3"]);
        client.receive(engine);
        client
    }

    fn send(&self, engine: &mut Engine, words: impl IntoIterator<Item: AsRef<[u8]>>) {
        let (words, mut request) = (Vec::from_iter(words), Reply::default());
        _ = request.send_all(words.iter().map(AsRef::as_ref));
        engine.send(self.id, request.unsent());
    }

    #[track_caller]
    fn receive(&mut self, engine: &mut Engine) -> Option<Value> {
        engine.receive(self.id, |bytes| self.unread.extend_from_slice(bytes));
        let mut rest = &self.unread[..];
        let value = Value::parse(&mut rest)?;
        self.unread.drain(..self.unread.len() - rest.len());
        assert!(
            !matches!(&value, Value::Error(error) if error.text() == PANICKED.text()),
            "the command panicked"
        );
        Some(value)
    }
}

fn link(plugin: &'static dyn CommandTable) -> &'static Plugin {
    Plugin::link(Definition::new(plugin)).unwrap_or_else(|reason| panic!("the plugin is refused: {reason}"))
}

fn start(plugin: &'static Plugin, flags: &[OsString], clock: &Clock) -> Engine {
    let catalog = with_plugin(&Catalog::registered(), plugin);
    let catalog = catalog.unwrap_or_else(|reason| panic!("the plugin is refused: {reason}"));
    let mut settings = catalog.default_settings();
    tenon_config::load(&mut settings, &catalog.vocabulary(), flags)
        .and_then(|()| Engine::new(&catalog, settings, Box::new(clock.clone()), [1, 2, 3]))
        .unwrap_or_else(|error| panic!("the server does not start: {error}"))
}

fn values(mut bytes: &[u8]) -> Vec<Value> {
    std::iter::from_fn(|| Value::parse(&mut bytes)).collect()
}
