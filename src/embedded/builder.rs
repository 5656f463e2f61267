//! From what an embedder asks for to a server's modules and settings.

use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr};

use socket2::{Domain, Socket, Type};
use tenon_core::config::builtin::{BIND, DIR, IO_THREADS, PORT};
use tenon_core::config::process::{
    DAEMONIZE, HIDE_USER_DATA_FROM_LOG, LOGFILE, LOGLEVEL, OOM_SCORE_ADJ, PIDFILE, SHUTDOWN_ON_SIGINT,
    SHUTDOWN_ON_SIGTERM, SUPERVISED, SYSLOG_ENABLED,
};
use tenon_core::config::storage::{APPENDONLY, SAVE};
use tenon_core::config::{AnySetting, ConfigError, Origin, Settings};
use tenon_plugin::Definition;
use tenon_plugin_host::assemble_over;

use super::{Server, worker};

/// The settings and plugins of a [`Server`] that has yet to start.
///
/// ```
/// let server = tenon_server::Server::builder()
///     .setting("maxmemory", "100mb")
///     .setting("bloom.capacity", "1000")
///     .plugin(&tenon_bloom::Bloom)
///     .start()?;
/// let mut redis = redis::Client::open(server.url())?;
/// assert!(redis::cmd("BF.ADD").arg("seen").arg("ada").query::<bool>(&mut redis)?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Default)]
#[must_use]
pub struct Builder {
    flags: Vec<OsString>,
    plugins: Vec<Definition>,
}

impl Builder {
    /// Gives a setting a value, as the flag `--name=value` does.
    ///
    /// The defaults are those of `tenon-server`, but that `port` is a free one, `save` is empty and `io-threads` is 1.
    /// Snapshots and the append-only file need a `dir`. The address is always 127.0.0.1, and the process is yours, so
    /// `bind`, `logfile`, `daemonize` and the like are refused.
    pub fn setting(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.flags.push([format!("--{name}=").as_ref(), value.as_ref()].into_iter().collect());
        self
    }

    /// Adds a plugin that is linked into your program.
    pub fn plugin(mut self, plugin: impl Into<Definition>) -> Self {
        self.plugins.push(plugin.into());
        self
    }

    /// Starts the server, and returns once it has loaded any data and is ready for commands.
    ///
    /// # Errors
    /// If a setting or a plugin is refused, the port is in use, or a data file is damaged. The message says which.
    /// The error's kind is unspecified.
    pub fn start(self) -> io::Result<Server> {
        let catalog = crate::catalog(&self.plugins).map_err(invalid)?;
        let flags = [&["--port=0".into(), "--save=".into()], &self.flags[..]].concat();
        let (catalog, mut settings) =
            assemble_over(&[(&IO_THREADS, "1")], catalog, &flags).map_err(invalid)?;
        let has_files = is_given(&settings, &DIR);
        check(&settings, has_files).map_err(invalid)?;
        let reservation = reserve(*settings.get(&PORT) as u16)?;
        let address = reservation.0;
        settings.put(&BIND, vec![address.ip().to_string()]);
        settings.put(&PORT, address.port().into());
        worker::start(catalog, settings, has_files, address)
    }
}

fn check(settings: &Settings, has_files: bool) -> Result<(), ConfigError> {
    let given: [&dyn AnySetting; _] = [&BIND, &LOGLEVEL, &LOGFILE, &DAEMONIZE, &PIDFILE, &SUPERVISED];
    let changed: [&dyn AnySetting; _] = [
        &SYSLOG_ENABLED,
        &HIDE_USER_DATA_FROM_LOG,
        &OOM_SCORE_ADJ,
        &SHUTDOWN_ON_SIGINT,
        &SHUTDOWN_ON_SIGTERM,
    ];
    let given = given.into_iter().find(|&setting| is_given(settings, setting));
    if let Some(setting) = given.or(changed.into_iter().find(|&setting| !settings.is_default(setting))) {
        return Err(settings.blame(setting, "an embedded server has no such setting"));
    }
    let needs_dir =
        |setting: &dyn AnySetting| Err(settings.blame(setting, "set dir too, to say where the files go"));
    match (has_files, *settings.get(&APPENDONLY), settings.get(&SAVE).is_empty()) {
        (false, true, _) => needs_dir(&APPENDONLY),
        (false, _, false) => needs_dir(&SAVE),
        _ => Ok(()),
    }
}

fn is_given(settings: &Settings, setting: &dyn AnySetting) -> bool {
    *settings.origin(setting) != Origin::Default
}

/// Picks a free port if `port` is 0. Linux lets the server bind over the socket that is returned, since that is not
/// listening, and meanwhile gives the port to nobody else.
fn reserve(port: u16) -> io::Result<(SocketAddr, Option<Socket>)> {
    let wanted = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    if port != 0 {
        return Ok((wanted, None));
    }
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    socket.bind(&wanted.into())?;
    socket.set_reuse_address(true)?;
    let address = socket.local_addr()?.as_socket().ok_or(ErrorKind::AddrNotAvailable)?;
    Ok((address, cfg!(target_os = "linux").then_some(socket)))
}

fn invalid(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> io::Error {
    io::Error::new(ErrorKind::InvalidInput, error)
}
