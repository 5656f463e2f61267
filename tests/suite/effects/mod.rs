//! What commands do besides replying: the key events that they raise, and what they propagate.

mod bitmaps;
mod geo;
mod hashes;
mod hyperloglog;
mod keys;
mod lists;
mod persistence;
#[cfg(feature = "scripting")]
mod scripting;
mod sets;
mod streams;
mod strings;
mod transactions;
mod zsets;

use tenon_commands as _;
use tenon_core::client::ClientId;
use tenon_core::command::{Catalog, Engine, Refusal};
use tenon_core::keyspace::{Classes, KeyEvent};
use tenon_core::prelude::*;
use tenon_core::time::SystemTime;
use tenon_testkit::{Value, encode};

use crate::driving::words;

/// A module that notes every change to a key, and whose one command hands the notes over.
struct Recorder;

#[derive(Default)]
struct Notes(Vec<String>);

impl CommandTable for Recorder {
    fn group(&self) -> &'static str {
        "recorder"
    }

    fn commands(&self) -> Vec<Command> {
        vec![Command::new("EVENTS", |cx, _| {
            cx.reply.send_all(cx.server.states.get_mut::<Notes>().0.drain(..))
        })]
    }

    fn configure(&self, cx: &mut Context) -> std::result::Result<(), Refusal> {
        cx.observe_keys(
            self.group(),
            Classes::all() - Classes::MISS - Classes::OVERWRITTEN - Classes::TYPE_CHANGED,
        );
        Ok(())
    }

    fn key_event(&self, cx: &mut Context, event: KeyEvent) {
        cx.server.states.get_mut::<Notes>().0.push(format!("{} {}", event.name, event.key.escape_ascii()));
    }
}

/// A server without sockets, whose events and propagation stream can be read.
struct Observed {
    engine: Engine,
    client: ClientId,
}

impl Observed {
    /// Starts a server and runs `setup`, whose effects are discarded.
    fn after(setup: &[&str]) -> Self {
        let catalog = Catalog::new(Catalog::registered().tables().iter().copied().chain([&Recorder as _]));
        let time = Box::<SystemTime>::default();
        let mut engine = Engine::new(&catalog, catalog.default_settings(), time, [1, 2, 3]).unwrap();
        let mut server = Self { client: engine.connect(), engine };
        setup.iter().for_each(|command| assert_eq!(server.call(command).as_error(), None));
        server.events();
        server.propagated();
        server
    }

    /// Runs a command whose words are separated by spaces.
    fn call(&mut self, command: &str) -> Value {
        self.engine.send(self.client, &encode(&words(command)));
        self.engine.receive(self.client, |mut reply| Value::read(&mut reply).unwrap())
    }

    /// The events since the last call, each as its name and its key.
    fn events(&mut self) -> Vec<String> {
        strings(&self.call("EVENTS"))
    }

    /// The commands propagated since the last call, apart from `SELECT`.
    fn propagated(&mut self) -> Vec<String> {
        let stream = self.engine.take_propagated();
        let (mut rest, mut commands) = (&stream[..], Vec::new());
        while !rest.is_empty() {
            commands.push(strings(&Value::read(&mut rest).unwrap()).join(" "));
        }
        commands.retain(|command| !command.starts_with("SELECT "));
        commands
    }

    /// Checks that a command raises these events, in order, and is propagated as these commands.
    #[track_caller]
    fn expect(&mut self, command: &str, events: &[&str], stream: &[&str]) {
        self.call(command);
        assert_eq!(self.events(), events, "{command}");
        assert_eq!(self.propagated(), stream, "{command}");
    }

    /// Checks that a command raises these events, and is propagated as it was sent.
    #[track_caller]
    fn expect_change(&mut self, command: &str, events: &[&str]) {
        self.expect(command, events, &[command]);
    }

    /// Checks that a command raises no event and is not propagated.
    #[track_caller]
    fn expect_no_change(&mut self, command: &str) {
        self.expect(command, &[], &[]);
    }
}

fn strings(array: &Value) -> Vec<String> {
    array.as_slice().unwrap().iter().map(|value| value.as_str().unwrap().into()).collect()
}
