//! The wall clock jumps. Deadlines of keys follow it, as they do in Redis; waits and idle times do not.

use std::cell::Cell;
use std::rc::Rc;

use tenon_core::client::ClientId;
use tenon_core::command::{Catalog, Engine};
use tenon_core::time::{Time, TimeSource};
use tenon_testkit::Value;

const DAY: i64 = 24 * 60 * 60;

#[derive(Clone)]
struct Clock(Rc<Cell<Time>>);

impl TimeSource for Clock {
    fn now(&self) -> Time {
        self.0.get()
    }
}

struct Scene {
    engine: Engine,
    clock: Clock,
    client: ClientId,
    waiter: ClientId,
}

impl Scene {
    fn new() -> Self {
        let clock = Clock(Rc::new(Time { unix_micros: 1_900_000_000_000_000, steady: 0 }.into()));
        let catalog = Catalog::registered();
        let mut engine =
            Engine::new(&catalog, catalog.default_settings(), Box::new(clock.clone()), [1; 3]).unwrap();
        let [client, waiter] = [(); 2].map(|()| engine.connect());
        let mut scene = Self { engine, clock, client, waiter };
        scene.ask("CONFIG SET timeout 100\r\nSET kept 1\r\nSET brief 1 EX 60\r\nXADD log * a 1\r\nXGROUP CREATE log g 0");
        scene.ask("XREADGROUP GROUP g ada STREAMS log >");
        scene.engine.send(waiter, b"BLPOP jobs 10\r\n");
        scene
    }

    /// Moves the wall clock and the steady one, each by some seconds.
    fn pass(&mut self, wall: i64, steady: u64) {
        let time = self.clock.now();
        self.clock.0.set(Time {
            unix_micros: time.unix_micros + wall * 1_000_000,
            steady: time.steady + steady * 1_000_000,
        });
        (0..10).for_each(|_| _ = self.engine.run_background_tasks());
    }

    fn ask(&mut self, command: &str) -> String {
        self.engine.send(self.client, format!("{command}\r\n").as_bytes());
        self.engine.receive(self.client, |mut replies| Value::read(&mut replies).unwrap().to_string())
    }

    /// The client has not been closed as idle, and the waiter's ten seconds are ten real ones.
    fn assert_waits_are_unmoved(&mut self) {
        assert!(self.ask("CLIENT INFO").contains(" age=0 "));
        assert_eq!(self.ask("OBJECT IDLETIME kept"), "(integer) 0");
        self.pass(9, 9);
        assert_eq!(self.engine.receive(self.waiter, <[u8]>::to_vec), b"");
        self.pass(2, 2);
        assert_eq!(self.engine.receive(self.waiter, <[u8]>::to_vec), b"*-1\r\n");
        assert!(self.ask("INFO everything").contains("uptime_in_seconds:11"));
        assert!(self.ask("INFO everything").contains("command_panics:0"));
    }
}

#[test]
fn a_jump_ahead_expires_keys_and_ends_no_wait() {
    let mut scene = Scene::new();
    scene.pass(400 * DAY, 0);
    assert_eq!(scene.ask("DBSIZE"), "(integer) 2");
    scene.assert_waits_are_unmoved();
}

#[test]
fn after_a_jump_back_keys_live_longer_and_ids_still_rise() {
    for days in [1, 21_990] {
        let mut scene = Scene::new();
        scene.pass(-days * DAY, 0);
        assert_eq!(scene.ask("TTL brief"), format!("(integer) {}", days * DAY + 60));
        assert_eq!(scene.ask("XADD log * a 2"), "\"1900000000000-1\"");
        assert!(scene.ask("XPENDING log g - + 1").contains("3) (integer) 0"));
        scene.ask("SET briefer 1 EX 5");
        scene.assert_waits_are_unmoved();
        assert_eq!(scene.ask("DBSIZE"), "(integer) 3");
    }
}
