//! Metrics and health over HTTP. `docs/monitoring.md` lists the paths.
//!
//! Each connection gets a short-lived thread. All that the event loop does for it is to write the text of `INFO`.
//!
//! | File | Its job |
//! |---|---|
//! | `http` | One request and its answer |
//! | `page`, `names` | From `INFO` to Prometheus's format, under the names that the common exporter gives |

mod http;
mod names;
mod page;

use std::collections::VecDeque;
use std::io;
use std::net::{Shutdown, TcpStream};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use tenon_core::client::Endpoint;
use tenon_core::command::service::{Resources, Service, ServiceRegistration, Waker, with_state};
use tenon_core::command::{Command, CommandTable, Context, Info, Server};
use tenon_core::config::{AnySetting, Count, Setting, builtin};
use tenon_core::transport::check_descriptor;

static PORT: Setting<Count> = Setting::new("metrics-port", Count(0, 65535), "0")
    .doc("The port that answers /metrics, /healthz and /readyz over HTTP, with no password. 0 means none.");

/// A further connection closes the oldest, so those that stall can't keep a probe out.
const MAX_CONNECTIONS: usize = 8;
/// The threads of closed connections take a moment to end.
const MAX_THREADS: usize = 2 * MAX_CONNECTIONS;
/// How long a request may take to arrive, the loop to answer, and the answer to leave.
const PATIENCE: Duration = Duration::from_secs(5);

/// The server at one moment.
struct Sample {
    info: String,
    databases: usize,
    io_threads: usize,
}

/// A thread's way to the event loop.
#[derive(Clone)]
struct Source {
    requests: Sender<Sender<Arc<Sample>>>,
    waker: Waker,
}

impl Source {
    /// There is none while a long command runs.
    fn sample(&self) -> Option<Arc<Sample>> {
        let (sender, answer) = channel();
        self.requests.send(sender).ok()?;
        self.waker.wake();
        answer.recv_timeout(PATIENCE).ok()
    }
}

struct Visitors {
    source: Source,
    requests: Receiver<Sender<Arc<Sample>>>,
    /// Oldest first. Each socket lives as long as its thread.
    sockets: VecDeque<Weak<TcpStream>>,
}

impl Visitors {
    fn admit(&mut self, socket: TcpStream) -> io::Result<()> {
        self.sockets.retain(|socket| socket.strong_count() > 0);
        for old in self.sockets.iter().rev().skip(MAX_CONNECTIONS - 1).filter_map(Weak::upgrade) {
            _ = old.shutdown(Shutdown::Both);
        }
        if self.sockets.len() >= MAX_THREADS {
            return Err(io::Error::other("there are too many"));
        }
        check_descriptor(&socket)?;
        let (socket, source) = (Arc::new(socket), self.source.clone());
        self.sockets.push_back(Arc::downgrade(&socket));
        thread::Builder::new().name("metrics".into()).spawn(move || http::serve(&socket, &source)).map(drop)
    }
}

struct MetricsService;

inventory::submit!(ServiceRegistration::of(&MetricsService));

impl Service for MetricsService {
    fn start(&self, server: &mut Server, Resources { waker, .. }: Resources) {
        let (sender, requests) = channel();
        let source = Source { requests: sender, waker };
        server.services.insert(Visitors { source, requests, sockets: VecDeque::new() });
    }

    fn advance(&self, cx: &mut Context<'_>) -> io::Result<Option<Duration>> {
        if cx.server.services.get::<Visitors>().is_some_and(|visitors| visitors.source.waker.take()) {
            with_state(cx, |visitors: &mut Visitors, cx| {
                let askers = Vec::from_iter(visitors.requests.try_iter());
                let mut info = Info::new(|title| title != "Keysizes");
                cx.collect_info(&mut info);
                let databases = *cx.server.settings().get(&builtin::DATABASES);
                let io_threads = cx.server.settings().get(&builtin::IO_THREADS).count();
                let sample = Arc::new(Sample { info: info.text(), databases, io_threads });
                askers.iter().for_each(|asker| _ = asker.send(sample.clone()));
            });
        }
        Ok(None)
    }

    fn ports(&self) -> Vec<&'static Setting<Count>> {
        vec![&PORT]
    }

    fn accept(&self, server: &mut Server, socket: TcpStream, endpoint: Endpoint) {
        if let Some(Err(error)) = server.services.get_mut::<Visitors>().map(|visitors| visitors.admit(socket))
        {
            tracing::debug!("Closing the connection from {} to metrics-port: {error}", endpoint.peer());
        }
    }
}

impl CommandTable for MetricsService {
    fn group(&self) -> &'static str {
        "(metrics)"
    }

    fn commands(&self) -> Vec<Command> {
        Vec::new()
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        vec![&PORT]
    }
}
