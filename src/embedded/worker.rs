//! An embedded server's thread, and its clock.

use std::cell::Cell;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;
use std::time::Duration;

use tenon_core::command::Catalog;
use tenon_core::config::Settings;
use tenon_core::disk::{Disk, SystemDisk};
use tenon_core::server::{EventLoop, Stopper};
use tenon_core::time::{SystemTime, Time, TimeSource};

use super::Server;
use super::no_disk::NoDisk;

/// That of a main thread, which the limits on nesting count on.
const STACK_SIZE: usize = 8 << 20;
/// Far enough for any test, and far from where a time would overflow.
const MAX_LEAD: Duration = Duration::from_secs(10_000 * 365 * 24 * 60 * 60);

/// A request to move the clock.
pub(super) struct Leap {
    pub(super) span: Duration,
    /// Dropped once all that has fallen due is done.
    pub(super) _done: Sender<()>,
}

/// The system's clocks, and how far ahead of them the server is.
struct Clock(SystemTime, Rc<Cell<Duration>>);

impl TimeSource for Clock {
    fn now(&self) -> Time {
        let (Time { unix_micros, steady }, lead) = (self.0.now(), self.1.get().as_micros() as u64);
        Time { unix_micros: unix_micros + lead as i64, steady: steady + lead }
    }
}

pub(super) fn start(
    catalog: Catalog,
    settings: Settings,
    has_files: bool,
    address: SocketAddr,
) -> io::Result<Server> {
    let ((started, when_started), (leaps, requests)) = (channel(), channel());
    let disk: Arc<dyn Disk> = if has_files { Arc::new(SystemDisk) } else { Arc::new(NoDisk) };
    let thread = thread::Builder::new().name("tenon".into()).stack_size(STACK_SIZE).spawn(move || {
        if let Err(error) = serve(&catalog, settings, disk, &started, &requests) {
            tracing::error!("The server at {address} has stopped: {error}");
            _ = started.send(Err(error));
        }
    })?;
    match when_started.recv().unwrap_or_else(|_| Err(io::Error::other("the server stopped as it started"))) {
        Ok(stopper) => Ok(Server { address, stopper, leaps, thread: Some(thread) }),
        Err(error) => {
            _ = thread.join();
            Err(error)
        }
    }
}

fn serve(
    catalog: &Catalog,
    settings: Settings,
    disk: Arc<dyn Disk>,
    started: &Sender<io::Result<Stopper>>,
    requests: &Receiver<Leap>,
) -> io::Result<()> {
    let lead = Rc::<Cell<Duration>>::default();
    let clock = Box::new(Clock(SystemTime::default(), lead.clone()));
    let server = EventLoop::on_disk(catalog, settings, clock, disk).map_err(io::Error::other)?;
    let (stopper, mut is_announced, mut leaps) = (server.stopper(), false, Vec::new());
    server.run_with(|pulse| {
        if pulse.is_ready && !std::mem::replace(&mut is_announced, true) {
            _ = started.send(Ok(stopper.clone()));
        }
        if !pulse.has_due_tasks {
            leaps.clear();
        }
        for leap in requests.try_iter() {
            lead.set(lead.get().saturating_add(leap.span).min(MAX_LEAD));
            leaps.push(leap);
            stopper.wake();
        }
    })
}
