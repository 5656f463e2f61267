//! A whole server but for its sockets.

use std::io;
use std::time::Duration;

use fastrand::Rng;

use super::configure;
use super::configure::encoding_limits;
use crate::client::{ClientId, Endpoint, Input, Life};
use crate::command::context::authority::check_safeguards;
use crate::command::service::Resources;
use crate::command::{Catalog, Context, Host, Refusal, Registry, Runtime, Server, service};
use crate::config::{ConfigError, RENAME_COMMAND, Settings, builtin};
use crate::keyspace::Keyspace;
use crate::keyspace::admin::Expire;
use crate::propagation::Propagation;
use crate::structure::Seed;
use crate::time::{Clock, TimeSource};
use crate::transport::Outbound;

/// A server that is driven by calls. The event loop puts sockets around one; tests use it as it is.
pub struct Engine {
    pub(crate) db: Keyspace,
    pub(crate) server: Server,
    read_buffer: Vec<u8>,
}

/// The host of an engine that has no sockets.
struct Unplugged;

impl Host for Unplugged {
    fn serve_meanwhile(&mut self, _: &mut Keyspace, _: &mut Server) {}

    fn adopt(&mut self, _: &mut Server, _: Outbound) -> io::Result<ClientId> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn offer(&mut self, _: &mut Server, _: ClientId, _: &[io::IoSlice<'_>]) -> usize {
        0
    }

    fn write_all(&mut self, _: &mut Server, _: ClientId, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn read_some(&mut self, _: &mut Server, _: ClientId, _: &mut Input) -> io::Result<usize> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn must_give_up(&mut self, _: &mut Server, _: ClientId) -> bool {
        true
    }

    fn configure(&mut self, _: &mut Server) -> Result<(), Refusal> {
        Ok(())
    }
}

impl Engine {
    /// Starts an engine. `entropy` seeds its hash function and its random choices.
    pub fn new(
        catalog: &Catalog,
        settings: Settings,
        time: Box<dyn TimeSource>,
        entropy: [u64; 3],
    ) -> Result<Self, ConfigError> {
        Self::start(catalog, settings, time, entropy, &mut Unplugged, None)
    }

    /// With `resources`, which are asked for once for each, the services are started.
    pub(crate) fn start(
        catalog: &Catalog,
        settings: Settings,
        time: Box<dyn TimeSource>,
        entropy: [u64; 3],
        host: &mut dyn Host,
        resources: Option<&dyn Fn() -> Resources>,
    ) -> Result<Self, ConfigError> {
        settings.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        settings.ignored().for_each(|note| tracing::info!("{note}"));
        check_safeguards(catalog, &settings)?;
        let seed = match &settings.get(&builtin::HASH_SEED)[..] {
            [] => Seed(entropy[0], entropy[1]),
            text => Seed(Seed(0, 0).hash(text), Seed(0, 1).hash(text)),
        };
        let limits = encoding_limits(&settings, seed);
        let mut db = Keyspace::new(*settings.get(&builtin::DATABASES), limits);
        let registry = Registry::new(&catalog.with_services(), settings.groups())
            .renaming(settings.get(&RENAME_COMMAND));
        let mut server = Server::new(registry, settings, Clock::new(time), Rng::with_seed(entropy[2]));
        if let Some(resources) = resources {
            server.has_event_loop = true;
            for service in service::all() {
                service.start(&mut server, resources());
            }
        }
        let mut runtime = Runtime { db: &mut db, server: &mut server, host };
        runtime.read_clocks();
        let configured = runtime.on_its_own(configure::configure);
        configured.map_err(|Refusal { setting, reason }| server.settings.blame(setting, reason))?;
        Ok(Self { db, server, read_buffer: Vec::new() })
    }

    /// Adds a client.
    pub fn connect(&mut self) -> ClientId {
        self.server.connect(Endpoint::Internal)
    }

    /// Runs bytes as if the client had sent them.
    pub fn send(&mut self, id: ClientId, mut bytes: &[u8]) {
        while let Some(client) = self.server.clients.get_mut(id)
            && !bytes.is_empty()
        {
            _ = client.input.read_from(&mut bytes, &mut self.read_buffer);
            self.server.clients.runnable.push(id);
            self.run_runnable();
        }
    }

    /// Lends `take` the replies that a client has not yet received. A client that has been closed has none.
    pub fn receive<T>(&mut self, id: ClientId, take: impl FnOnce(&[u8]) -> T) -> T {
        self.server.clients.unflushed.retain(|&unflushed| unflushed != id);
        let Some(client) = self.server.clients.start_flush(id) else { return take(&[]) };
        let taken = take(client.output.unsent());
        client.output.clear();
        match client.life {
            Life::Open => self.server.clients.review(id),
            Life::Draining | Life::Doomed => self.disconnect(id),
        }
        taken
    }

    /// Drops a client.
    pub fn disconnect(&mut self, id: ClientId) {
        Runtime { db: &mut self.db, server: &mut self.server, host: &mut Unplugged }.close_client(id);
    }

    /// Does the background work that is due, and returns how soon there will be more.
    pub fn run_background_tasks(&mut self) -> Option<Duration> {
        let delay = Runtime { db: &mut self.db, server: &mut self.server, host: &mut Unplugged }
            .run_background_tasks();
        self.run_runnable();
        delay
    }

    /// Runs `act` as the server itself.
    pub fn inspect<T>(&mut self, act: impl FnOnce(&mut Context<'_>) -> T) -> T {
        Runtime { db: &mut self.db, server: &mut self.server, host: &mut Unplugged }.on_its_own(act)
    }

    /// Switches the propagation stream on, and takes what it has gathered since the last call.
    pub fn take_propagated(&mut self) -> Vec<u8> {
        Runtime { db: &mut self.db, server: &mut self.server, host: &mut Unplugged }
            .on_its_own(|cx| service::rewire(cx, Propagation::open_aof));
        let mut taken = Vec::new();
        self.server.propagation.drain(|units, _| taken = units.to_vec());
        taken
    }

    /// Runs what [`take_propagated`](Self::take_propagated) gave, as a restart would: meanwhile no key expires. Returns
    /// the replies.
    pub fn replay(&mut self, stream: &[u8]) -> Vec<u8> {
        let id = self.connect();
        self.db.set_replaying(true);
        self.send(id, stream);
        self.db.set_replaying(false);
        let replies = self.receive(id, <[u8]>::to_vec);
        self.disconnect(id);
        replies
    }

    fn run_runnable(&mut self) {
        while let Some(id) = self.server.clients.runnable.pop() {
            Runtime { db: &mut self.db, server: &mut self.server, host: &mut Unplugged }.run_client(id);
            if let Some(client) = self.server.clients.get_mut(id) {
                client.input.release(&mut self.read_buffer);
            }
        }
    }
}
