//! A server without sockets or files, on a clock that stands still until it is turned.

use std::cell::Cell;
use std::ffi::OsString;
use std::rc::Rc;

use tenon_commands as _;
use tenon_core::client::ClientId;
use tenon_core::command::{Catalog, Engine, PANICKED};
use tenon_core::config::{self, Settings};
use tenon_core::time::{Time, TimeSource};
use tenon_services as _;
use tenon_testkit::{Value, encode};

/// With these, a few short commands reach the large encodings.
pub const SMALL_LIMITS: &str = "--hash-max-listpack-entries 2 --set-max-intset-entries 2 --set-max-listpack-entries 2 \
    --zset-max-listpack-entries 2 --list-max-listpack-size 2 --list-compress-depth 1 --stream-node-max-entries 2 \
    --hll-sparse-max-bytes 30";

/// The modules whose groups are wanted.
pub fn catalog(is_wanted: impl Fn(&str) -> bool) -> Catalog {
    Catalog::new(Catalog::registered().tables().iter().copied().filter(|table| is_wanted(table.group())))
}

pub fn settings(catalog: &Catalog, flags: &str) -> Settings {
    thread_local!(static VOCABULARY: config::Vocabulary = Catalog::registered().vocabulary());
    let mut settings = catalog.default_settings();
    let flags = Vec::from_iter(flags.split_whitespace().map(OsString::from));
    VOCABULARY
        .with(|vocabulary| tenon_config::load(&mut settings, vocabulary, &flags))
        .expect("the flags are valid");
    settings
}

/// Counts milliseconds.
#[derive(Clone, Default)]
pub struct Clock(pub Rc<Cell<u64>>);

impl TimeSource for Clock {
    fn now(&self) -> Time {
        let steady = self.0.get() * 1000;
        Time { unix_micros: 1_900_000_000_000_000 + steady as i64, steady }
    }
}

pub struct Bench {
    pub engine: Engine,
    pub clock: Clock,
    own: ClientId,
}

impl Bench {
    pub fn new(catalog: &Catalog, flags: &str) -> Self {
        let flags = format!("--proto-max-bulk-len 1mb {flags}");
        let clock = Clock::default();
        let engine = Engine::new(catalog, settings(catalog, &flags), Box::new(clock.clone()), [1, 2, 3]);
        let mut engine = engine.expect("the settings are valid");
        Self { own: engine.connect(), engine, clock }
    }

    /// Sends a command for a client, and gives all that it has been sent since, which must be whole replies.
    pub fn send(&mut self, client: ClientId, command: &[impl AsRef<[u8]>]) -> Vec<Value> {
        self.engine.send(client, &encode(command));
        self.engine.receive(client, |mut bytes| {
            let next = || (!bytes.is_empty()).then(|| Value::read(&mut bytes).expect("a reply is RESP"));
            std::iter::from_fn(next).collect()
        })
    }

    pub fn call(&mut self, command: &[impl AsRef<[u8]>]) -> Value {
        let [reply] = self.send(self.own, command).try_into().expect("a command has one reply");
        assert_ne!(reply.as_error().map(str::as_bytes), Some(PANICKED.text()));
        reply
    }

    /// Sends the words of a line.
    pub fn ask(&mut self, line: &str) -> Value {
        self.call(&Vec::from_iter(line.split(' ')))
    }
}
