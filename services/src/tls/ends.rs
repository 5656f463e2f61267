//! Each end's configuration, as the settings describe it.

use std::io;
use std::net::TcpStream;
use std::sync::Arc;

use rustls::client::Resumption;
use rustls::pki_types::ServerName;
use rustls::server::NoServerSessionStorage;
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, ClientConnection, ServerConfig, ServerConnection};
use tenon_core::config::{Refusal, Settings};
use tenon_core::transport::{Connector, SecureStream};

use super::secured::Secured;
use super::sessions::Sessions;
use super::{SharedTime, ciphers, files, settings, trust};

/// Secures the connections that a server accepts.
pub(super) struct Acceptor(Arc<ServerConfig>);

impl Acceptor {
    pub(super) fn new(settings: &Settings, time: &SharedTime) -> Result<Self, Refusal> {
        let (provider, versions) = ciphers::allowed(settings)?;
        let identity = files::SERVER.load(settings, &provider)?;
        let verifier = trust::of_clients(settings, &provider)?;
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_protocol_versions(&versions)
            .map_err(ciphers::mismatch)?
            .with_client_cert_verifier(verifier)
            .with_cert_resolver(Arc::new(SingleCertAndKey::from(identity)));
        config.ignore_client_order = *settings.get(&settings::PREFER_SERVER_CIPHERS);
        // The cache starts empty, since a session that resumes is not held to the present rules.
        if *settings.get(&settings::SESSION_CACHING) {
            (config.session_storage, config.send_tls13_tickets) =
                (Arc::new(Sessions::new(settings, time.clone())), 1);
        } else {
            (config.session_storage, config.send_tls13_tickets) = (Arc::new(NoServerSessionStorage {}), 0);
        }
        Ok(Self(Arc::new(config)))
    }

    /// A connection whose handshake is still to come.
    pub(super) fn begin(&self, socket: TcpStream) -> io::Result<Box<Secured>> {
        Ok(Secured::new(socket, ServerConnection::new(self.0.clone()).map_err(io::Error::other)?.into()))
    }
}

/// Secures the connections that a server opens.
pub(super) struct Initiator {
    config: Arc<ClientConfig>,
    own_port: usize,
}

impl Initiator {
    pub(super) fn new(settings: &Settings) -> Result<Self, Refusal> {
        let (provider, versions) = ciphers::allowed(settings)?;
        let identity =
            [files::CLIENT, files::SERVER].into_iter().find(|identity| identity.is_named(settings));
        let identity = identity.map(|identity| identity.load(settings, &provider)).transpose()?;
        let verifier = trust::of_servers(settings, &provider)?;
        let builder = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&versions)
            .map_err(ciphers::mismatch)?
            .dangerous()
            .with_custom_certificate_verifier(verifier);
        let mut config = match identity {
            Some(identity) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity))),
            None => builder.with_no_client_auth(),
        };
        config.resumption = Resumption::disabled();
        Ok(Self { config: Arc::new(config), own_port: *settings.get(&settings::PORT) })
    }
}

impl Connector for Initiator {
    /// `host` is announced if it is a name, for a proxy to route by.
    fn secure(&self, socket: TcpStream, host: &str) -> io::Result<Box<dyn SecureStream>> {
        let name = ServerName::try_from(host.to_owned()).unwrap_or(socket.peer_addr()?.ip().into());
        let connection = ClientConnection::new(self.config.clone(), name).map_err(io::Error::other)?;
        let mut secured = Secured::new(socket, connection.into());
        secured.shake_hands()?;
        Ok(secured)
    }

    fn own_port(&self) -> usize {
        self.own_port
    }
}
