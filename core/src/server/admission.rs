//! Whether a new connection is let in, and how its socket is set up.

use std::net::TcpStream;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};

use crate::client::{Client, Endpoint};
use crate::command::Server;
use crate::config::builtin;
use crate::transport::check_descriptor;

const FULL: &str = "-ERR max number of clients reached\r\n";
const PROTECTED: &str = "-DENIED Redis is running in protected mode: no password is set, so only clients on this \
    machine are accepted. Set requirepass, or, if the network is trusted, set protected-mode to no. Both can be \
    changed in the config file, by a flag, or by CONFIG SET from this machine.\r\n";
/// Linux takes no longer idle time.
const MAX_KEEPALIVE_SECONDS: usize = 32767;
/// Far more than any handshake needs.
const MAX_ANONYMOUS_BACKLOG: usize = 1 << 20;

/// Whether there is no place, or no descriptor to spare, for a new connection.
pub(super) fn is_full(server: &Server, endpoint: &Endpoint) -> bool {
    let is_reserved = matches!(endpoint, Endpoint::Tcp { descriptor, .. } | Endpoint::Unix { descriptor, .. }
        if check_descriptor(descriptor).is_err());
    is_reserved || server.clients.count() >= *server.settings().get(&builtin::MAXCLIENTS)
}

/// The reply that turns a connection away, if it may not stay.
pub(super) fn refusal(server: &Server, endpoint: &Endpoint) -> Option<&'static str> {
    let settings = server.settings();
    if is_full(server, endpoint) {
        return Some(FULL);
    }
    (*settings.get(&builtin::PROTECTED_MODE) && !server.entrance.has_password && !endpoint.is_local())
        .then_some(PROTECTED)
}

/// Logs, starting with Redis's words, if nothing but the network keeps strangers out.
pub(super) fn warn_if_open(server: &Server) {
    let settings = server.settings();
    if server.entrance.has_password || *settings.get(&builtin::PROTECTED_MODE) {
        return;
    }
    let is_any = |address: &String| matches!(address.trim_start_matches('-'), "*" | "::*" | "0.0.0.0" | "::");
    let reach = match settings.get(&builtin::BIND).iter().any(is_any) {
        true => " and is not protected by network restrictions. Whoever reaches any address",
        false => ". Whoever reaches a configured network interface",
    };
    tracing::warn!("WARNING: Redis does not require authentication{reach} has every right; set requirepass.");
}

/// Whether a client that has never given the password is making the server hold memory for it, as by
/// sending commands and not reading the refusals.
#[inline]
pub(super) fn hoards_anonymously(client: &Client) -> bool {
    let backlog = client.input.len() + client.unsent_size();
    !client.authenticated && !client.was_authenticated && backlog > MAX_ANONYMOUS_BACKLOG
}

/// Failures are ignored: they mean that the peer has already gone, which the first read will show.
pub(super) fn tune(server: &Server, stream: &TcpStream) {
    _ = stream.set_nodelay(true);
    let seconds = MAX_KEEPALIVE_SECONDS.min(*server.settings().get(&builtin::TCP_KEEPALIVE)) as u64;
    if seconds > 0 {
        // Three probes after the idle time, so a dead peer is noticed within twice the setting.
        let (idle, interval) = (Duration::from_secs(seconds), Duration::from_secs((seconds / 3).max(1)));
        _ = SockRef::from(stream)
            .set_tcp_keepalive(&TcpKeepalive::new().with_time(idle).with_interval(interval).with_retries(3));
    }
}
