//! TLS, on rustls. `docs/tls.md` says what it accepts.
//!
//! | File | Its job |
//! |---|---|
//! | `ends`, `files`, `ciphers`, `trust`, `authorities`, `sessions` | From the settings to each end's configuration |
//! | `handshakes` | The thread that secures new connections |
//! | `secured` | A connection's records |
//! | `absent` | What stands in for all this in a build without the feature `tls` |

mod authorities;
mod ciphers;
mod ends;
mod files;
mod handshakes;
mod secured;
mod sessions;
mod settings;
mod trust;

use std::io::{self, ErrorKind};
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::TryRecvError;
use std::time::Duration;

use tenon_core::client::Endpoint;
use tenon_core::command::service::{Resources, Service, ServiceRegistration, Waker};
use tenon_core::command::{Command, CommandTable, Context, Server};
use tenon_core::config::{AnySetting, Count, Refusal, Setting, Settings, Switch, builtin};
use tenon_core::time::Micros;
use tenon_core::transport::{Connector, Peer, SecureStream, check_descriptor};

use ends::{Acceptor, Initiator};
use handshakes::Handshakes;

/// A client too many can be told so only after its handshake.
const SPARE_HANDSHAKES: usize = 16;

/// The server's steady time, for the thread of handshakes. It is set before that is given anything to do.
#[derive(Clone, Default)]
struct SharedTime(Arc<AtomicU64>);

impl SharedTime {
    fn get(&self) -> Micros {
        self.0.load(Relaxed)
    }

    fn set(&self, now: Micros) {
        self.0.store(now, Relaxed);
    }
}

/// A server's certificates and rules, ready for use. A server that only checks its settings has them too.
#[derive(Default)]
struct Certificates {
    current: Loaded,
    /// What comes back if the last change is undone. Its files may be gone by then.
    previous: Loaded,
    time: SharedTime,
}

#[derive(Default)]
struct Loaded {
    /// The revision of the settings that it was made from.
    revision: Option<u64>,
    acceptor: Option<Acceptor>,
    to_primary: Option<Arc<dyn Connector>>,
    to_nodes: Option<Arc<dyn Connector>>,
}

impl Certificates {
    /// Reads the files again if any setting of TLS has been set, even to the value that it had.
    fn configure(&mut self, settings: &Settings) -> Result<(), Refusal> {
        let revision = Some(settings::ALL.iter().map(|&setting| settings.revision(setting)).sum());
        if revision == self.previous.revision {
            self.current = std::mem::take(&mut self.previous);
        } else if revision != self.current.revision {
            let connector = |switch: &Setting<Switch>| -> Result<Option<Arc<dyn Connector>>, Refusal> {
                Ok(if *settings.get(switch) { Some(Arc::new(Initiator::new(settings)?)) } else { None })
            };
            let listens = *settings.get(&settings::PORT) != 0;
            let loaded = Loaded {
                revision,
                acceptor: if listens { Some(Acceptor::new(settings, &self.time)?) } else { None },
                to_primary: connector(&settings::REPLICATION)?,
                to_nodes: connector(&settings::CLUSTER)?,
            };
            self.previous = std::mem::replace(&mut self.current, loaded);
        }
        Ok(())
    }
}

/// The connections that are not clients yet.
struct Arrivals {
    waker: Waker,
    /// Started by the first connection.
    handshakes: Option<Handshakes>,
}

fn begin_handshake(server: &mut Server, socket: TcpStream, endpoint: Endpoint) -> io::Result<()> {
    let room = server.settings().get(&builtin::MAXCLIENTS) + SPARE_HANDSHAKES;
    let Certificates { current, time, .. } = server.states.get_mut();
    let Arrivals { waker, handshakes } = server.services.get_mut().ok_or(ErrorKind::Unsupported)?;
    let handshakes = match handshakes {
        Some(handshakes) => handshakes,
        None => handshakes.insert(Handshakes::start(waker.clone(), time.clone())?),
    };
    if server.clients.count() + handshakes.pending() >= room || check_descriptor(&socket).is_err() {
        server.stats.rejected_connections += 1;
        return Ok(());
    }
    let secured = current.acceptor.as_ref().ok_or(ErrorKind::Unsupported)?.begin(socket)?;
    handshakes.add((secured, endpoint), server.clock.now().steady)
}

struct TlsService;

inventory::submit!(ServiceRegistration::of(&TlsService));

impl Service for TlsService {
    fn start(&self, server: &mut Server, Resources { waker, .. }: Resources) {
        server.services.insert(Arrivals { waker, handshakes: None });
    }

    fn advance(&self, cx: &mut Context<'_>) -> io::Result<Option<Duration>> {
        let Some(Arrivals { handshakes: Some(handshakes), .. }) = cx.server.services.get_mut() else {
            return Ok(None);
        };
        Ok(handshakes.time_out(cx.server.clock.now().steady))
    }

    fn ports(&self) -> Vec<&'static Setting<Count>> {
        vec![&settings::PORT]
    }

    fn before_listening(&self, server: &mut Server) -> Result<(), Refusal> {
        let mut certificates = server.states.take::<Certificates>().unwrap_or_default();
        let outcome = certificates.configure(server.settings());
        server.states.put(certificates);
        outcome
    }

    fn accept(&self, server: &mut Server, socket: TcpStream, endpoint: Endpoint) {
        if let Err(error) = begin_handshake(server, socket, endpoint) {
            tracing::warn!("Can't begin a TLS handshake: {error}");
        }
    }

    fn take_connection(&self, server: &mut Server) -> Option<(Box<dyn SecureStream>, Endpoint)> {
        let Arrivals { waker, handshakes } = server.services.get_mut()?;
        waker.take();
        match handshakes.as_mut()?.take() {
            Ok((secured, endpoint)) => return Some((secured, endpoint)),
            Err(TryRecvError::Empty) => {}
            Err(TryRecvError::Disconnected) => *handshakes = None,
        }
        None
    }

    fn connector(&self, server: &Server, peer: Peer) -> Option<Arc<dyn Connector>> {
        let loaded = &server.states.get::<Certificates>()?.current;
        match peer {
            Peer::Primary => loaded.to_primary.clone(),
            Peer::Node => loaded.to_nodes.clone(),
        }
    }
}

impl CommandTable for TlsService {
    fn group(&self) -> &'static str {
        "(tls)"
    }

    fn commands(&self) -> Vec<Command> {
        Vec::new()
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        settings::ALL.into()
    }
}
