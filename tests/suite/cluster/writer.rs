//! A client that follows redirections, and a thread that writes through one.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread::{self, JoinHandle};

use tenon_testkit::{Client, Value};

use crate::driving::{comes_true, words};

pub(super) struct Router {
    /// A node that stays up.
    seed: String,
    /// Where the last command ended up.
    last: String,
    connections: HashMap<String, Client>,
}

impl Router {
    pub(super) fn new(seed: String) -> Self {
        Self { last: seed.clone(), seed, connections: HashMap::new() }
    }

    /// There is no reply if a connection fails.
    pub(super) fn call(&mut self, command: &str) -> Option<Value> {
        loop {
            let reply = self.send(command)?;
            match words(reply.as_error().unwrap_or_default())[..] {
                ["MOVED", _, address] => self.last = address.into(),
                ["ASK", _, address] => {
                    self.last = address.into();
                    self.send("ASKING")?;
                }
                _ => return Some(reply),
            }
        }
    }

    fn send(&mut self, command: &str) -> Option<Value> {
        let client = self.connections.remove(&self.last).or_else(|| Client::connect(&self.last).ok());
        let Some((reply, client)) =
            client.and_then(|mut client| Some((client.call(&words(command)).ok()?, client)))
        else {
            self.last = self.seed.clone();
            return None;
        };
        self.connections.insert(self.last.clone(), client);
        Some(reply)
    }
}

/// What a [`Writer`] does.
#[derive(Clone, Copy)]
pub(super) enum Load {
    /// Every write must be acknowledged. It adds to keys of all slots, so one that is applied twice shows too.
    Flawless,
    /// Writes may fail, and only those count that a replica has confirmed. All keys have this tag.
    Confirmed(&'static str),
}

pub(super) struct Writer {
    is_stopped: Arc<AtomicBool>,
    count: Arc<AtomicUsize>,
    thread: JoinHandle<Written>,
}

/// Keys, and the values that they must have.
pub(super) struct Written(HashMap<String, i64>);

impl Writer {
    pub(super) fn start(seed: String, load: Load) -> Self {
        let (is_stopped, count) = (Arc::<AtomicBool>::default(), Arc::<AtomicUsize>::default());
        let (must_stop, done) = (is_stopped.clone(), count.clone());
        let thread = thread::spawn(move || {
            let (mut router, mut written, run) = (Router::new(seed), HashMap::new(), fastrand::u32(..));
            for number in (0..).take_while(|_| !must_stop.load(Relaxed)) {
                match load {
                    Load::Flawless => {
                        let key = format!("{run}:{}", number % 20_000);
                        let reply = router.call(&format!("INCR {key}"));
                        assert_eq!(
                            reply,
                            Some(Value::Integer(
                                *written.entry(key).and_modify(|sum| *sum += 1).or_insert(1)
                            ))
                        );
                    }
                    Load::Confirmed(tag) => {
                        let key = format!("{{{tag}}}{run}:{number}");
                        let is_set = router.call(&format!("SET {key} 1")) == Some(Value::ok());
                        if !is_set || router.call("WAIT 1 20") != Some(Value::Integer(1)) {
                            thread::sleep(std::time::Duration::from_millis(5));
                            continue;
                        }
                        written.insert(key, 1);
                    }
                }
                done.fetch_add(1, Relaxed);
            }
            Written(written)
        });
        let writer = Self { is_stopped, count, thread };
        writer.await_progress();
        writer
    }

    #[track_caller]
    pub(super) fn await_progress(&self) {
        let goal = self.count.load(Relaxed) + 200;
        assert!(
            comes_true(|| self.count.load(Relaxed) >= goal || self.thread.is_finished()),
            "no writes get through"
        );
    }

    pub(super) fn stop(self) -> Written {
        self.is_stopped.store(true, Relaxed);
        self.thread.join().unwrap()
    }
}

impl Written {
    #[track_caller]
    pub(super) fn assert_all_there(&self, seed: String) {
        let mut router = Router::new(seed);
        assert!(self.0.len() >= 200);
        for (key, value) in &self.0 {
            assert_eq!(router.call(&format!("GET {key}")), Some(Value::bulk(value.to_string())), "{key}");
        }
    }
}
