//! The listening sockets.

use std::fs;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt, chown};
use std::path::{Path, PathBuf};

use mio::net::{TcpListener, UnixListener};
use mio::{Interest, Registry, Token};
use nix::unistd::Group;
use socket2::{Domain, SockAddr, Socket, Type};

use super::stream::Stream;
use crate::client::Endpoint;
use crate::command::Refusal;
use crate::command::service::{self, Service};
use crate::config::{Count, Setting, Settings, builtin};
use crate::transport::tcp_socket;

/// All listeners share one token; there are few, so each is simply tried.
pub(super) const TOKEN: Token = Token(usize::MAX);

type PortSetting = &'static Setting<Count>;

pub(super) enum Accepted {
    Client(Stream),
    /// It came to a port of this service.
    ForService(&'static dyn Service, TcpStream),
}

pub(super) struct Listeners {
    /// `port`, then the services'.
    ports: Vec<Port>,
    unix: Option<(UnixListener, PathBuf)>,
}

/// The listeners on one TCP port.
struct Port {
    setting: PortSetting,
    owner: Option<&'static dyn Service>,
    listeners: Vec<TcpListener>,
    /// The values of `bind` and of the port's setting that they stand for.
    bound: Option<(Vec<String>, usize)>,
}

impl Listeners {
    pub(super) fn new() -> Self {
        let port = |setting, owner| Port { setting, owner, listeners: Vec::new(), bound: None };
        let mut ports = vec![port(&builtin::PORT, None)];
        for &service in service::all() {
            ports.extend(service.ports().into_iter().map(|setting| port(setting, Some(service))));
        }
        Self { ports, unix: None }
    }

    /// Listens where the settings say, if it does not already.
    pub(super) fn configure(&mut self, settings: &Settings, registry: &Registry) -> Result<(), Refusal> {
        let starting = self.ports[0].bound.is_none();
        let mut changes = Vec::new();
        for port in &mut self.ports {
            let setting = port.setting;
            let number =
                port.owner.map_or(*settings.get(setting), |owner| owner.port_number(setting, settings));
            let wanted = (settings.get(&builtin::BIND).clone(), number);
            if port.bound.as_ref() != Some(&wanted) {
                // The new addresses may overlap the old. After a failure the old settings are put back in force.
                port.listeners.clear();
                let old_number = port.bound.replace((Vec::new(), 0)).map(|(_, number)| number);
                changes.push((port, setting, wanted, old_number));
            }
        }
        for (port, setting, (addresses, number), old_number) in changes {
            let blame = |refusal| match old_number {
                Some(old_number) => blame_change(refusal, (old_number != number).then_some(setting)),
                None => refusal,
            };
            let active = if number == 0 { &[] } else { &addresses[..] };
            for address in active {
                port.listeners.extend(
                    listen_tcp(address, (setting, number as u16), settings, registry).map_err(blame)?,
                );
            }
            port.bound = Some((addresses, number));
        }
        let path = settings.get(&builtin::UNIXSOCKET);
        if starting && !path.as_os_str().is_empty() {
            let path = settings.get(&builtin::DIR).join(path);
            let listener = listen_unix(&path, settings, registry).map_err(|error| {
                let reason = format!("can't listen on {path:?}: {error}; choose another unixsocket");
                Refusal { setting: &builtin::UNIXSOCKET, reason }
            })?;
            tracing::info!("Listening on {path:?}");
            self.unix = Some((listener, path));
        }
        if starting && self.kinds().next().is_none() {
            let reason = "there is nowhere to listen; set port and bind, or unixsocket".into();
            return Err(Refusal { setting: &builtin::PORT, reason });
        }
        Ok(())
    }

    /// The kinds of listener that clients can connect to.
    pub(super) fn kinds(&self) -> impl Iterator<Item = &'static str> {
        let open = self.ports.iter().filter(|port| !port.listeners.is_empty());
        let kinds = open.filter_map(|port| port.owner.map_or(Some("tcp"), Service::client_transport));
        kinds.chain(self.unix.as_ref().map(|_| "unix"))
    }

    /// Accepts a connection from any listener that has one.
    pub(super) fn accept(&self) -> io::Result<Option<(Accepted, Endpoint)>> {
        let tcp =
            self.ports.iter().flat_map(|port| port.listeners.iter().map(|listener| (listener, port.owner)));
        let tcp = tcp.map(|(listener, owner)| {
            let (stream, peer) = listener.accept()?;
            let endpoint =
                Endpoint::Tcp { peer, local: stream.local_addr()?, descriptor: stream.as_raw_fd() };
            let accepted = match owner {
                Some(service) => Accepted::ForService(service, stream.into()),
                None => Accepted::Client(Stream::Tcp(stream.into())),
            };
            Ok((accepted, endpoint))
        });
        let unix = self.unix.iter().map(|(listener, path)| {
            let (stream, _) = listener.accept()?;
            let endpoint = Endpoint::Unix { path: path.clone(), descriptor: stream.as_raw_fd() };
            Ok((Accepted::Client(Stream::Unix(stream)), endpoint))
        });
        let is_empty = |result: &io::Result<_>| {
            result.as_ref().is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
        };
        tcp.chain(unix).find(|result| !is_empty(result)).transpose()
    }
}

impl Drop for Listeners {
    fn drop(&mut self) {
        if let Some((_, path)) = &self.unix {
            _ = fs::remove_file(path);
        }
    }
}

/// On a running server the fault lies with the setting that changed, and clients look for Redis's words.
fn blame_change(Refusal { reason, .. }: Refusal, changed_port: Option<PortSetting>) -> Refusal {
    if let Some(setting) = changed_port {
        Refusal { setting, reason: format!("Unable to listen on this port: {reason}") }
    } else {
        Refusal {
            setting: &builtin::BIND,
            reason: format!("Failed to bind to specified addresses: {reason}"),
        }
    }
}

/// Listens on one word of `bind`. Returns nothing for an optional address that this machine lacks.
fn listen_tcp(
    word: &str,
    (setting, port): (PortSetting, u16),
    settings: &Settings,
    registry: &Registry,
) -> Result<Option<TcpListener>, Refusal> {
    let host = match word.strip_prefix('-').unwrap_or(word) {
        "*" => "0.0.0.0",
        "::*" => "::",
        host => host,
    };
    let address =
        (host, port).to_socket_addrs().and_then(|mut all| all.next().ok_or(ErrorKind::NotFound.into()));
    let error = match address.and_then(|address| bind_tcp(address, settings, registry)) {
        Ok(listener) => return Ok(Some(listener)),
        Err(error) => error,
    };
    let problem = format!("can't listen on {} port {port}: {error}", host.escape_debug());
    match error.kind() {
        ErrorKind::AddrInUse => {
            tracing::warn!("Failed listening on port {port}");
            let reason = format!("{problem}; stop the server that has this port, or choose another port");
            Err(Refusal { setting, reason })
        }
        // Of all the steps, only marking fails so.
        _ if error.raw_os_error() == Some(libc::EPERM) => Err(Refusal {
            setting: &builtin::SOCKET_MARK_ID,
            reason: format!("{problem}; socket-mark-id needs CAP_NET_ADMIN"),
        }),
        _ if matches!(error.raw_os_error(), Some(libc::EPROTONOSUPPORT | libc::ENOPROTOOPT)) => {
            Err(Refusal {
                setting: &builtin::MPTCP,
                reason: format!("{problem}; this system lacks Multipath TCP"),
            })
        }
        ErrorKind::PermissionDenied => {
            Err(Refusal { setting, reason: format!("{problem}; choose a port above 1023") })
        }
        _ if word.starts_with('-') => Ok(None),
        _ => Err(Refusal {
            setting: &builtin::BIND,
            reason: format!("{problem}; bind to an address of this machine"),
        }),
    }
}

fn bind_tcp(address: SocketAddr, settings: &Settings, registry: &Registry) -> io::Result<TcpListener> {
    let socket = tcp_socket(address, *settings.get(&builtin::MPTCP))?;
    if let mark @ 1.. = *settings.get(&builtin::SOCKET_MARK_ID) {
        socket.set_mark(mark as u32)?;
    }
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(*settings.get(&builtin::TCP_BACKLOG) as i32)?;
    let mut listener = TcpListener::from_std(socket.into());
    registry.register(&mut listener, TOKEN, Interest::READABLE)?;
    tracing::info!("Listening on {address}");
    Ok(listener)
}

fn listen_unix(path: &Path, settings: &Settings, registry: &Registry) -> io::Result<UnixListener> {
    // A socket that nobody answers on was left by a server that died. Anything else is not ours to remove.
    let is_socket = fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
    if is_socket
        && mio::net::UnixStream::connect(path)
            .is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
    {
        fs::remove_file(path)?;
    }
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    socket.bind(&SockAddr::unix(path)?)?;
    if let name @ [_, ..] = &settings.get(&builtin::UNIXSOCKETGROUP)[..] {
        let group = Group::from_name(&String::from_utf8_lossy(name))?;
        chown(
            path,
            None,
            Some(group.ok_or(io::Error::other("unixsocketgroup names no group"))?.gid.as_raw()),
        )?;
    }
    if let permissions @ 1.. = *settings.get(&builtin::UNIXSOCKETPERM) {
        fs::set_permissions(path, fs::Permissions::from_mode(permissions))?;
    }
    socket.listen(*settings.get(&builtin::TCP_BACKLOG) as i32)?;
    let mut listener = UnixListener::from_std(socket.into());
    registry.register(&mut listener, TOKEN, Interest::READABLE)?;
    Ok(listener)
}
