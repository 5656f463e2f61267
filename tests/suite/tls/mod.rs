//! TLS, with certificates that each test issues for itself.

mod admission;
pub(crate) mod authority;
pub(crate) mod client;
mod cluster;
mod links;
mod matrix;
mod settings;
mod traffic;

use authority::Authority;
use client::{Profile, TlsClient};
use tenon_testkit::{Client, Peer, Port, Server};

use crate::launching::once_loaded;

/// A server with a port of each kind, and a certificate from `authority`, which it also trusts.
struct Site<'a> {
    server: Server,
    /// A plain connection.
    admin: Client,
    port: Port,
    authority: &'a Authority,
}

impl<'a> Site<'a> {
    fn tenon(authority: &'a Authority, flags: &[&str]) -> Self {
        Self::start(None, authority, flags)
    }

    /// `None` is Tenon.
    fn start(peer: Option<Peer>, authority: &'a Authority, flags: &[&str]) -> Self {
        let port = Port::reserve().unwrap();
        let own = authority.flags(&port);
        let flags: Vec<_> = own.iter().map(String::as_str).chain(flags.iter().copied()).collect();
        let server = peer.map_or_else(|| crate::tenon(&flags), |peer| peer.start(&flags).unwrap());
        let (server, admin) = once_loaded(server);
        Self { server, admin, port, authority }
    }

    /// A connection with a valid certificate.
    fn connect(&self) -> TlsClient {
        self.authority.profile().connect(&self.port).unwrap()
    }

    /// Whether such a client gets as far as an answer.
    fn serves(&self, profile: &Profile) -> bool {
        profile.connect(&self.port).is_ok_and(|mut client| client.is_served())
    }

    /// The reply to `CONFIG SET`.
    fn set(&mut self, pairs: &[&str]) -> String {
        self.admin.call(&[&["CONFIG", "SET"], pairs].concat()).unwrap().to_string()
    }
}
