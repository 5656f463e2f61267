//! A server on a thread of the test's process, with a simulated disk and a clock that only the test turns.

use std::ffi::OsString;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tempfile::TempDir;
use tenon_core::command::Catalog;
use tenon_core::server::{EventLoop, Stopper};
use tenon_core::time::{Time, TimeSource};
use tenon_testkit::{Client, Value};

use super::disk::{self, Crash, Files, SimulatedDisk};
use super::huge_values::RELAY;
use super::panics::Faulty;
use crate::driving::{ask, comes_true, words};

#[derive(Clone)]
struct Clock {
    /// Since a moment in 2030.
    millis: Arc<AtomicU64>,
    readings: Arc<AtomicU64>,
}

impl TimeSource for Clock {
    fn now(&self) -> Time {
        self.readings.fetch_add(1, Ordering::Relaxed);
        let steady = self.millis.load(Ordering::SeqCst) * 1000;
        Time { unix_micros: 1_900_000_000_000_000 + steady as i64, steady }
    }
}

pub(super) struct Rig {
    pub(super) disk: SimulatedDisk,
    pub(super) stopper: Stopper,
    /// For the test's questions. It must stay free of held replies.
    pub(super) observer: Client,
    clock: Clock,
    flags: Vec<String>,
    folder: TempDir,
    thread: JoinHandle<std::io::Result<()>>,
}

impl Rig {
    /// Starts on an empty disk. There are no save points, unless `flags` has some.
    pub(super) fn new(flags: &[&str]) -> Self {
        Self::on(Files::default(), 0, flags)
    }

    pub(super) fn with_aof(policy: &str) -> Self {
        Self::new(&["--appendonly", "yes", "--appendfsync", policy])
    }

    /// Starts on these files at this time, and waits until they are loaded.
    pub(super) fn on(files: Files, millis: u64, flags: &[impl AsRef<str>]) -> Self {
        Self::on_disk(SimulatedDisk::holding(files), millis, flags)
    }

    pub(super) fn on_disk(disk: SimulatedDisk, millis: u64, flags: &[impl AsRef<str>]) -> Self {
        let clock = Clock { millis: Arc::new(millis.into()), readings: Arc::default() };
        let flags: Vec<String> = flags.iter().map(|flag| flag.as_ref().into()).collect();
        let folder = tempfile::tempdir().unwrap();
        let socket = folder.path().join("socket");
        let basics = ["--port", "0", "--save", "", "--enable-debug-command", "yes"].map(OsString::from);
        let swap_file = folder.path().join("swap");
        let places = [("--dir", disk::root()), ("--unixsocket", &socket), ("--vm-swap-file", &swap_file)];
        let places: Vec<OsString> =
            places.iter().flat_map(|&(flag, path)| [flag.into(), path.into()]).collect();
        let arguments = [
            &basics[..],
            &tenon_testkit::io_threads().map(OsString::from),
            &places,
            &flags.iter().map(Into::into).collect::<Vec<_>>(),
        ]
        .concat();
        let ((sender, receiver), its_disk, its_clock) = (mpsc::channel(), disk.clone(), clock.clone());
        let thread = thread::spawn(move || {
            let catalog = Catalog::new(Catalog::registered().tables().iter().copied().chain([&Faulty as _]));
            let catalog = tenon_plugin_host::with_plugin(&catalog, &RELAY).unwrap();
            let mut settings = catalog.default_settings();
            tenon_config::load(&mut settings, &catalog.vocabulary(), &arguments).unwrap();
            let server =
                EventLoop::on_disk(&catalog, settings, Box::new(its_clock), Arc::new(its_disk)).unwrap();
            sender.send((server.stopper(), Client::connect_unix(socket).unwrap())).unwrap();
            server.run().inspect_err(|error| eprintln!("The server stopped: {error}"))
        });
        let (stopper, observer) = receiver.recv().unwrap();
        let mut rig = Self { disk, stopper, observer, clock, flags, folder, thread };
        rig.await_info("loading", "0");
        rig
    }

    /// A second server, on what a crash at this moment would leave. This one runs on.
    pub(super) fn after(&self, crash: Crash) -> Self {
        self.restart_on(self.disk.files().after(crash))
    }

    pub(super) fn restart_on(&self, files: Files) -> Self {
        Self::on(files, self.now(), &self.flags)
    }

    pub(super) fn connect(&self) -> Client {
        Client::connect_unix(self.folder.path().join("socket")).unwrap()
    }

    /// Sends a command whose words are separated by spaces, and gives its reply as `redis-cli` prints it.
    pub(super) fn ask(&mut self, command: &str) -> String {
        ask(&mut self.observer, command)
    }

    pub(super) fn info(&mut self, field: &str) -> String {
        self.observer.info(field).unwrap()
    }

    /// Sends a command on a new connection, and lets the server take it up. Its reply is left to be read.
    pub(super) fn begin(&mut self, command: &str) -> Client {
        let mut client = self.connect();
        assert_eq!(ask(&mut client, "ECHO accepted"), "\"accepted\"");
        client.send(&words(command)).unwrap();
        self.settle();
        client
    }

    /// Has the event loop take some turns, after which any reply that it was free to send has been sent.
    pub(super) fn settle(&mut self) {
        tenon_testkit::settle(std::process::id(), || self.observer.call(&["ECHO", "turn"])).unwrap();
        assert_eq!(self.ask("ECHO turn"), "\"turn\"");
    }

    pub(super) fn now(&self) -> u64 {
        self.clock.millis.load(Ordering::SeqCst)
    }

    pub(super) fn turn_clock(&self, millis: u64) {
        self.clock.millis.fetch_add(millis, Ordering::SeqCst);
    }

    pub(super) fn advance(&mut self, millis: u64) {
        self.turn_clock(millis);
        self.settle();
    }

    /// Waits for threads, while the clock stands still.
    #[track_caller]
    pub(super) fn until(&mut self, goal: &str, mut is_reached: impl FnMut(&mut Self) -> bool) {
        assert!(comes_true(|| is_reached(self)), "waited in vain for {goal}");
    }

    #[track_caller]
    pub(super) fn await_info(&mut self, field: &str, value: &str) {
        self.until(&format!("{field}:{value}"), |rig| rig.info(field) == value);
    }

    #[track_caller]
    pub(super) fn await_held_step(&mut self) {
        self.until("the disk to be asked", |rig| rig.disk.is_holding());
    }

    /// Waits for the event loop to sleep, which shows as a spell in which it does not read the clock.
    #[track_caller]
    pub(super) fn await_sleep(&mut self) {
        self.until("the event loop to sleep", |rig| {
            let readings = rig.clock.readings.load(Ordering::Relaxed);
            thread::sleep(Duration::from_millis(30));
            rig.clock.readings.load(Ordering::Relaxed) == readings
        });
    }

    /// Reads a reply, and lets time pass until there is one.
    #[track_caller]
    pub(super) fn receive_in_time(&mut self, client: &mut Client) -> Value {
        self.until("a reply", |rig| {
            rig.advance(100);
            !client.is_silent().unwrap()
        });
        client.receive().unwrap()
    }

    #[track_caller]
    pub(super) fn await_exit(&mut self) {
        self.until("the server to stop", |rig| rig.thread.is_finished());
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.disk.heal();
        // It fails only if the server has stopped already.
        _ = Client::connect_unix(self.folder.path().join("socket"))
            .and_then(|mut client| client.call(&["SHUTDOWN", "NOSAVE", "FORCE"]));
    }
}
