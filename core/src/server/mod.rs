//! The event loop: sockets around an [`Engine`].

mod admission;
mod dialogue;
mod listeners;
mod network;
mod stopper;
mod stream;
mod threads;

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::Arc;
use std::time::Duration;

pub use dialogue::Dialogue;
use network::Network;
pub use stopper::Stopper;

use crate::command::service::{self, Resources};
use crate::command::{Catalog, Context, Engine, Refusal, Runtime};
use crate::config::{ConfigError, Settings};
use crate::disk::{Disk, SystemDisk};
use crate::time::TimeSource;

/// Why a server did not start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    /// A setting could not be put into force.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// The system would not give it an event queue.
    #[error("can't create the event loop: {0}")]
    System(#[from] io::Error),
}

/// How a server is doing between two turns.
#[derive(Clone, Copy)]
pub struct Pulse {
    /// It has loaded its data.
    pub is_ready: bool,
    /// It follows a primary.
    pub is_replica: bool,
    /// Some keys, waits or timers have fallen due, and have yet to be dealt with.
    pub has_due_tasks: bool,
}

/// A server that is listening. It serves once it is [`run`](Self::run), on the thread that made it.
pub struct EventLoop {
    engine: Engine,
    network: Network,
}

impl EventLoop {
    /// Builds a server from these modules, and binds its sockets.
    pub fn new(catalog: &Catalog, settings: Settings, time: Box<dyn TimeSource>) -> Result<Self, StartError> {
        Self::on_disk(catalog, settings, time, Arc::new(SystemDisk))
    }

    /// Like [`new`](Self::new), but with its files on `disk`.
    pub fn on_disk(
        catalog: &Catalog,
        settings: Settings,
        time: Box<dyn TimeSource>,
        disk: Arc<dyn Disk>,
    ) -> Result<Self, StartError> {
        let mut network = Network::new()?;
        let stopper = network.stopper.clone();
        let resources = || Resources { waker: stopper.waker(), disk: disk.clone() };
        // The standard library keys this hasher from the system's source of randomness.
        let entropy = [0, 1, 2].map(|index| RandomState::new().hash_one(index));
        let engine = Engine::start(catalog, settings, time, entropy, &mut network, Some(&resources))?;
        Ok(Self { engine, network })
    }

    /// Has `watcher` called with the settings each time they change, or are changed back after a refusal. It is
    /// for those that concern the whole process, such as `loglevel`, and may refuse them.
    pub fn watch_settings(&mut self, watcher: impl FnMut(&Settings) -> Result<(), Refusal> + 'static) {
        self.network.settings_watcher = Box::new(watcher);
    }

    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        self.engine.server.settings()
    }

    /// A handle that stops the server.
    pub fn stopper(&self) -> Stopper {
        self.network.stopper.clone()
    }

    /// Loads the data, and serves until a command or the [`Stopper`] ends it.
    pub fn run(self) -> io::Result<()> {
        self.run_with(|_| {})
    }

    /// Like [`run`](Self::run), and calls `between_turns` each time before the loop waits.
    pub fn run_with(mut self, mut between_turns: impl FnMut(Pulse)) -> io::Result<()> {
        let (Engine { db, server, .. }, mut is_ready) = (&mut self.engine, false);
        while !server.stopping {
            server.clients.is_in_background = true;
            let mut runtime = Runtime { db, server, host: &mut self.network };
            let tasks = runtime.run_background_tasks();
            let delay = runtime.on_its_own(advance_services)?.into_iter().chain(tasks).min();
            let is_wakeful = runtime.has_due_timer() || server.has_loose_ends();
            let sleep = if is_wakeful { Some(Duration::ZERO) } else { delay };
            server.clients.is_in_background = false;
            server.scheduler.end_slices(delay == Some(Duration::ZERO));
            if !is_ready && service::all().iter().all(|service| service.is_ready(server)) {
                // The timers that have waited for the data run before any client does.
                is_ready = true;
                self.network.announce_readiness(server);
                continue;
            }
            let has_due_tasks = tasks == Some(Duration::ZERO);
            between_turns(Pulse { is_ready, is_replica: db.is_replica(), has_due_tasks });
            self.network.turn(db, server, sleep)?;
        }
        Ok(())
    }
}

/// Gives each service its slice. Returns how long the loop may sleep.
fn advance_services(cx: &mut Context<'_>) -> io::Result<Option<Duration>> {
    let mut sleep = None;
    for service in service::all() {
        sleep = service.advance(cx)?.into_iter().chain(sleep).min();
    }
    Ok(if service::advance_shutdown(cx) { Some(Duration::ZERO) } else { sleep })
}
