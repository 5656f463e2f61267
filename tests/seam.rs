//! A service that the core has never heard of: a quorum, for which replies wait. Since a service is part of every server
//! in its program, this is a binary of its own.

use std::cell::Cell;
use std::io;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tempfile::TempDir;
use tenon_commands as _;
use tenon_core::command::service::{Resources, Service, ServiceRegistration, ShutdownOptions, Waker, rewire};
use tenon_core::command::{Catalog, Command, CommandTable, Context, Server};
use tenon_core::config::{Refusal, builtin};
use tenon_core::propagation::Holding;
use tenon_core::server::EventLoop;
use tenon_core::time::SystemTime;
use tenon_testkit::Client;

const GROUP: &str = "(quorum)";

/// The far end of one server's quorum, which the test plays.
struct Peers {
    /// The last unit of each turn that has finished some.
    proposals: Receiver<u64>,
    confirmed: Arc<Mutex<u64>>,
    waker: Waker,
}

impl Peers {
    fn next_proposal(&self) -> u64 {
        self.proposals.recv_timeout(Duration::from_secs(60)).unwrap()
    }

    fn confirm(&self, unit: u64) {
        *self.confirmed.lock().unwrap() = unit;
        self.waker.wake();
    }
}

struct State {
    proposals: Sender<u64>,
    proposed: u64,
    confirmed: Arc<Mutex<u64>>,
    waker: Waker,
}

thread_local! {
    static PEERS: Cell<Option<Peers>> = const { Cell::new(None) };
}

struct Quorum;

inventory::submit!(ServiceRegistration::of(&Quorum));

impl CommandTable for Quorum {
    fn group(&self) -> &'static str {
        GROUP
    }

    fn commands(&self) -> Vec<Command> {
        Vec::new()
    }

    fn configure(&self, cx: &mut Context<'_>) -> Result<(), Refusal> {
        rewire(cx, |propagation| propagation.hold(GROUP, Holding::Everyone));
        Ok(())
    }
}

impl Service for Quorum {
    fn start(&self, server: &mut Server, Resources { waker, .. }: Resources) {
        let ((sender, proposals), confirmed) = (mpsc::channel(), Arc::<Mutex<u64>>::default());
        PEERS.set(Some(Peers { proposals, confirmed: confirmed.clone(), waker: waker.clone() }));
        server.services.insert(State { proposals: sender, proposed: 0, confirmed, waker });
    }

    fn commit(&self, server: &mut Server) {
        let (state, finished) =
            (server.services.get_mut::<State>().unwrap(), server.propagation.finished_units());
        if finished > state.proposed {
            state.proposed = finished;
            state.proposals.send(finished).unwrap();
        }
        if state.waker.take() {
            server.propagation.confirm(GROUP, *state.confirmed.lock().unwrap());
        }
    }

    fn delays_shutdown(&self, cx: &mut Context<'_>, _: ShutdownOptions) -> bool {
        let state = cx.server.services.get::<State>().unwrap();
        *state.confirmed.lock().unwrap() < state.proposed
    }
}

struct Running {
    folder: TempDir,
    peers: Peers,
    thread: JoinHandle<io::Result<()>>,
}

impl Running {
    fn start() -> Self {
        let (folder, catalog) = (tempfile::tempdir().unwrap(), Catalog::registered());
        let mut settings = catalog.default_settings();
        settings.put(&builtin::PORT, 0);
        settings.put(&builtin::DIR, folder.path().to_owned().into());
        settings.put(&builtin::UNIXSOCKET, folder.path().join("socket"));
        let (sender, started) = mpsc::channel();
        let thread = thread::spawn(move || {
            let server = EventLoop::new(&catalog, settings, Box::<SystemTime>::default()).unwrap();
            sender.send(PEERS.take().unwrap()).unwrap();
            server.run()
        });
        Self { folder, peers: started.recv().unwrap(), thread }
    }

    fn connect(&self) -> Client {
        Client::connect_unix(self.folder.path().join("socket")).unwrap()
    }

    fn send(&self, command: &str) -> Client {
        let mut client = self.connect();
        client.send(&Vec::from_iter(command.split(' '))).unwrap();
        client
    }
}

fn reply(client: &mut Client) -> String {
    client.receive().unwrap().to_string()
}

#[test]
fn replies_wait_for_a_service_that_holds_them_though_no_file_is_written() {
    let server = Running::start();
    let mut first = server.send("SET first 1");
    let first_unit = server.peers.next_proposal();
    let mut second = server.send("SET second 2");
    let second_unit = server.peers.next_proposal();
    assert_eq!(second_unit, first_unit + 1);

    let mut reader = server.send("STRLEN first");
    assert_eq!(reply(&mut server.send("PING")), "PONG");
    for client in [&mut first, &mut second, &mut reader] {
        assert!(client.is_silent().unwrap());
    }

    server.peers.confirm(first_unit);
    assert_eq!((reply(&mut first), reply(&mut reader)), ("OK".into(), "(integer) 1".into()));
    assert!(second.is_silent().unwrap());
    server.peers.confirm(second_unit);
    assert_eq!(reply(&mut second), "OK");

    let _stopper = server.send("SHUTDOWN NOSAVE");
    server.thread.join().unwrap().unwrap();
}

#[test]
fn a_shutdown_waits_for_a_service_that_asks_for_time() {
    let server = Running::start();
    let mut writer = server.send("SET key value");
    let unit = server.peers.next_proposal();
    let mut stopper = server.send("SHUTDOWN NOSAVE");
    assert!(stopper.is_silent().unwrap() && writer.is_silent().unwrap());
    assert_eq!(reply(&mut server.send("PING")), "PONG");

    server.peers.confirm(unit);
    assert_eq!(reply(&mut writer), "OK");
    server.thread.join().unwrap().unwrap();
}
