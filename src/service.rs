//! What the system and its supervisors ask of a service: a file with its id, word that it is ready, and descriptors.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::PathBuf;
use std::{env, fs, process};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{Signal, raise};
use tenon_core::command::Refusal;
use tenon_core::config::builtin::{DIR, MAXCLIENTS};
use tenon_core::config::process::{PIDFILE, SUPERVISED, Supervision};
use tenon_core::config::{ConfigError, Dir, Settings};

/// The descriptors that are kept from clients, for listeners, data files, plugins, 16 TLS handshakes and the 64 links
/// of `MIGRATE`. Under a low limit it is half of that, but no fewer than the data files and a few listeners need.
const RESERVED_FILES: usize = 128;
const MIN_RESERVED_FILES: usize = 48;
/// Linux allows no more by default, whatever the hard limit says.
const MOST_FILES: u64 = 1 << 20;

/// A file that holds the process's id until it is dropped.
pub(crate) struct PidFile(Dir, PathBuf);

impl PidFile {
    /// As in Redis, a file that can't be written is worth a warning, and no more.
    pub(crate) fn create(settings: &Settings, is_daemon: bool) -> Option<Self> {
        let name = match settings.get(&PIDFILE) {
            name if !name.as_os_str().is_empty() => name.clone(),
            _ => is_daemon.then(|| "/var/run/redis.pid".into())?,
        };
        let path = settings.get(&DIR).join(&name);
        let written = fs::write(&path, format!("{}\n", process::id()));
        written.inspect_err(|error| tracing::warn!("Can't write the pidfile {path:?}: {error}")).ok()?;
        Some(Self(settings.get(&DIR).clone(), name))
    }
}

impl Drop for PidFile {
    fn drop(&mut self) {
        _ = fs::remove_file(self.0.join(&self.1));
    }
}

/// The link to systemd or upstart.
#[derive(Clone, Copy)]
pub(crate) struct Supervisor(Supervision);

impl Supervisor {
    pub(crate) fn find(settings: &Settings) -> Option<Self> {
        let wanted = *settings.get(&SUPERVISED);
        match (wanted, wanted.found()) {
            (Supervision::Systemd, Supervision::No) => {
                tracing::warn!(
                    "supervised is systemd, but NOTIFY_SOCKET is not set; the unit needs Type=notify"
                );
            }
            (Supervision::Upstart, Supervision::No) => {
                tracing::warn!("supervised is upstart, but UPSTART_JOB is not set")
            }
            (_, Supervision::No) => {}
            (_, found) => return Some(Self(found)),
        }
        None
    }

    pub(crate) fn tell_loading(self) {
        self.tell("STATUS=Loading the data\n");
    }

    pub(crate) fn tell_ready(self) {
        self.tell("STATUS=Ready to accept connections\nREADY=1\n");
        if self.0 == Supervision::Upstart {
            _ = raise(Signal::SIGSTOP);
        }
    }

    pub(crate) fn tell_stopping(self) {
        self.tell("STOPPING=1\n");
    }

    fn tell(self, news: &str) {
        let Some(name) = env::var_os("NOTIFY_SOCKET").filter(|_| self.0 == Supervision::Systemd) else {
            return;
        };
        let address = match name.as_encoded_bytes() {
            [b'@', name @ ..] => SocketAddr::from_abstract_name(name),
            _ => SocketAddr::from_pathname(&name),
        };
        let sent =
            address.and_then(|address| UnixDatagram::unbound()?.send_to_addr(news.as_bytes(), &address));
        _ = sent.inspect_err(|error| tracing::warn!("Can't notify systemd: {error}"));
    }
}

/// Keeps `maxclients` within the limit on open files, so that clients can't take the descriptors that a snapshot needs.
pub(crate) struct ClientLimit {
    /// The most that has been in force. It is never refused, since a change that fails goes back to it.
    granted: usize,
}

impl ClientLimit {
    /// Lowers `maxclients` if it does not fit.
    pub(crate) fn new(settings: &mut Settings) -> Result<Self, ConfigError> {
        let (limit, wanted) = (raise_file_limit(), *settings.get(&MAXCLIENTS));
        let room = room_for_clients(limit);
        if room == 0 {
            return Err(settings.blame(&MAXCLIENTS, explain(limit, wanted)));
        } else if room < wanted {
            tracing::warn!("maxclients is lowered to {room}, since {}", explain(limit, wanted));
            settings.put(&MAXCLIENTS, room);
        }
        Ok(Self { granted: wanted.min(room) })
    }

    /// Refuses a `maxclients` that has been raised too far.
    pub(crate) fn check(&mut self, settings: &Settings) -> Result<(), Refusal> {
        let wanted = *settings.get(&MAXCLIENTS);
        if wanted <= self.granted {
            return Ok(());
        }
        let room = room_for_clients(raise_file_limit());
        if room < wanted {
            let reason = format!(
                "The operating system is not able to handle the specified number of clients, try with {room}"
            );
            return Err(Refusal { setting: &MAXCLIENTS, reason });
        }
        self.granted = wanted;
        Ok(())
    }
}

fn room_for_clients(limit: usize) -> usize {
    limit.saturating_sub((limit / 2).clamp(MIN_RESERVED_FILES, RESERVED_FILES))
}

/// Raises the limit on open files as far as it goes, and returns it.
fn raise_file_limit() -> usize {
    let Ok((soft, hard)) = getrlimit(Resource::RLIMIT_NOFILE) else { return usize::MAX };
    let raised = hard.min(MOST_FILES).max(soft);
    let limit = setrlimit(Resource::RLIMIT_NOFILE, raised, hard).map_or(soft, |()| raised);
    usize::try_from(limit).unwrap_or(usize::MAX)
}

fn explain(limit: usize, clients: usize) -> String {
    let needed = clients + RESERVED_FILES;
    format!("only {limit} files may be open; raise that limit to {needed}, with ulimit -n or LimitNOFILE")
}
