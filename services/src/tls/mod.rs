//! TLS, on OpenSSL, so that it takes the keys, certificates and ciphers that Redis does.
//!
//! | File | Its job |
//! |---|---|
//! | `ends`, `files`, `ffi` | From the settings to each end's configuration |
//! | `handshakes` | The thread that secures new connections |
//! | `secured` | A connection's records |
//! | `absent` | What stands in for all this in a build without the feature `tls` |

mod ends;
mod ffi;
mod files;
mod handshakes;
mod secured;
mod settings;

use std::io::{self, ErrorKind};
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::mpsc::TryRecvError;
use std::time::Duration;

use openssl::error::ErrorStack;
use tenon_core::client::Endpoint;
use tenon_core::command::service::{Resources, Service, ServiceRegistration, Waker};
use tenon_core::command::{Command, CommandTable, Context, Server};
use tenon_core::config::{AnySetting, Count, Refusal, Setting, Settings, Switch, builtin};
use tenon_core::time::{Micros, SECOND};
use tenon_core::transport::{Connector, Peer, SecureStream, check_descriptor};

use ends::{Acceptor, Initiator};
use handshakes::Handshakes;

/// A client too many can be told so only after its handshake.
const SPARE_HANDSHAKES: usize = 16;

/// The innermost of OpenSSL's reasons. It has no data of a file's.
fn reason(errors: &ErrorStack) -> &'static str {
    errors.errors().iter().find_map(|error| error.reason()).unwrap_or("OpenSSL gives no reason")
}

/// A server's certificates and rules, ready for use. A server that only checks its settings has them too.
#[derive(Default)]
struct Certificates {
    current: Loaded,
    /// What comes back if the last change is undone. Its files may be gone by then.
    previous: Loaded,
    /// The time between two looks at the files, if there are any, and when the last was.
    interval: Option<Micros>,
    checked_at: Micros,
}

#[derive(Default)]
struct Loaded {
    /// The revision of the settings that it was made from, and the files as they were then.
    revision: Option<u64>,
    files: files::Versions,
    acceptor: Option<Acceptor>,
    to_primary: Option<Arc<dyn Connector>>,
    to_nodes: Option<Arc<dyn Connector>>,
}

impl Loaded {
    fn new(settings: &Settings, revision: Option<u64>) -> Result<Self, Refusal> {
        let connector = |switch: &Setting<Switch>, peer| -> Result<Option<Arc<dyn Connector>>, Refusal> {
            Ok(if *settings.get(switch) { Some(Arc::new(Initiator::new(settings, peer)?)) } else { None })
        };
        Ok(Self {
            revision,
            files: files::versions(settings),
            acceptor: (*settings.get(&settings::PORT) != 0)
                .then(|| Acceptor::new(settings, *settings.get(&settings::AUTH_CLIENTS)))
                .transpose()?,
            to_primary: connector(&settings::REPLICATION, Peer::Primary)?,
            to_nodes: connector(&settings::CLUSTER, Peer::Node)?,
        })
    }
}

impl Certificates {
    /// Reads the files again if any setting of TLS has been set, even to the value that it had.
    fn configure(&mut self, settings: &Settings) -> Result<(), Refusal> {
        let revision = Some(settings::ALL.iter().map(|&setting| settings.revision(setting)).sum());
        if revision == self.previous.revision {
            self.current = std::mem::take(&mut self.previous);
        } else if revision != self.current.revision {
            self.previous = std::mem::replace(&mut self.current, Loaded::new(settings, revision)?);
        }
        let seconds = *settings.get(&settings::AUTO_RELOAD_INTERVAL) as Micros;
        self.interval = (seconds > 0).then_some(seconds * SECOND);
        Ok(())
    }

    /// Reads them again if they have changed. Files that are half renewed are tried again the next time.
    fn renew(&mut self, settings: &Settings) {
        if files::versions(settings) != self.current.files {
            match Loaded::new(settings, self.current.revision) {
                Ok(loaded) => {
                    self.current = loaded;
                    tracing::info!("Read the changed files of TLS");
                }
                Err(Refusal { reason, .. }) => tracing::warn!("The old certificates stay in use: {reason}"),
            }
        }
    }
}

fn with_certificates<T>(server: &mut Server, act: impl FnOnce(&mut Certificates, &Settings) -> T) -> T {
    let mut certificates = server.states.take::<Certificates>().unwrap_or_default();
    let outcome = act(&mut certificates, server.settings());
    server.states.put(certificates);
    outcome
}

/// Renews the certificates if that is due, and says when it is next.
fn renew_when_due(server: &mut Server) -> Option<Duration> {
    let now = server.clock.now().steady;
    let Certificates { interval, checked_at, .. } = server.states.get_mut();
    let interval = (*interval)?;
    if now < *checked_at + interval {
        return Some(Duration::from_micros(*checked_at + interval - now));
    }
    *checked_at = now;
    with_certificates(server, Certificates::renew);
    Some(Duration::from_micros(interval))
}

/// The connections that are not clients yet.
struct Arrivals {
    waker: Waker,
    /// Started by the first connection.
    handshakes: Option<Handshakes>,
}

fn begin_handshake(server: &mut Server, socket: TcpStream, endpoint: Endpoint) -> io::Result<()> {
    let room = server.settings().get(&builtin::MAXCLIENTS) + SPARE_HANDSHAKES;
    let Certificates { current, .. } = server.states.get_mut();
    let Arrivals { waker, handshakes } = server.services.get_mut().ok_or(ErrorKind::Unsupported)?;
    let handshakes = match handshakes {
        Some(handshakes) => handshakes,
        None => handshakes.insert(Handshakes::start(waker.clone())?),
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
        let renewal = renew_when_due(cx.server);
        let Some(Arrivals { handshakes: Some(handshakes), .. }) = cx.server.services.get_mut() else {
            return Ok(renewal);
        };
        Ok(handshakes.time_out(cx.server.clock.now().steady).into_iter().chain(renewal).min())
    }

    fn ports(&self) -> Vec<&'static Setting<Count>> {
        vec![&settings::PORT]
    }

    fn client_transport(&self) -> Option<&'static str> {
        Some("tls")
    }

    fn before_listening(&self, server: &mut Server) -> Result<(), Refusal> {
        with_certificates(server, Certificates::configure)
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
