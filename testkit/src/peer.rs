//! The servers that Tenon is checked and measured against.

use std::fmt::{self, Display, Formatter};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, io};

use crate::Server;

/// Packages of conda-forge, as `name=version`. `testkit/peers.txt` is also read by `.ci/run`.
const PACKAGES: &str = include_str!("../peers.txt");

/// Another implementation of the protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Peer {
    /// Redis 8.6, from conda-forge: the version that Tenon answers as.
    Redis8,
    /// Redis 8.8, from conda-forge.
    Redis88,
    /// Valkey 9.1, from conda-forge.
    Valkey9,
    /// Redis 7.2, from conda-forge: the version that Tenon 0.1.0 answered as.
    Redis72,
    /// Redis 7.0, Debian's `redis-server`: the oldest that reads Tenon's files.
    Redis7,
}

impl Peer {
    /// Every peer.
    pub const ALL: [Self; 5] = [Self::Redis7, Self::Redis72, Self::Redis8, Self::Redis88, Self::Valkey9];

    /// Where the peers are kept: `$TENON_PEERS`, or else `target/peers` in the workspace.
    pub fn folder() -> PathBuf {
        let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("");
        workspace.join(env::var_os("TENON_PEERS").unwrap_or("target/peers".into()))
    }

    /// Installs conda-forge's peers into [`folder`](Self::folder) with micromamba, unless they are there.
    pub fn install() -> io::Result<()> {
        for package in PACKAGES.lines().filter(|package| !program_of(package).is_file()) {
            let status = Command::new("micromamba")
                .args(["create", "--quiet", "--yes", "--channel", "conda-forge", package, "--prefix"])
                .arg(prefix_of(package))
                .stdout(io::stderr())
                .status()
                .map_err(|error| {
                    io::Error::other(format!("micromamba is needed to install the peers: {error}"))
                })?;
            if !status.success() {
                return Err(io::Error::other(format!("micromamba ended with {status}")));
            }
        }
        Ok(())
    }

    /// The path of the peer's server, or an error that says how to get it.
    pub fn binary(self) -> io::Result<PathBuf> {
        let series = match self {
            Self::Redis8 => "redis-server=8.6.",
            Self::Redis88 => "redis-server=8.8.",
            Self::Valkey9 => "valkey-server=9.",
            Self::Redis72 => "redis-server=7.2.",
            Self::Redis7 => return Self::debian_program("redis-server"),
        };
        first_file(PACKAGES.lines().filter(|package| package.starts_with(series)).map(program_of), self)
    }

    /// A program on `PATH`, or else among those that `.ci/run` has unpacked into [`folder`](Self::folder).
    pub fn debian_program(name: &str) -> io::Result<PathBuf> {
        let (path, unpacked) = (env::var_os("PATH").unwrap_or_default(), Self::folder().join("debian/usr"));
        let others = ["/usr/sbin".into(), unpacked.join("bin"), unpacked.join("sbin")];
        first_file(env::split_paths(&path).chain(others).map(|folder| folder.join(name)), name)
    }

    /// Starts the peer as [`Server::start`] does.
    pub fn start(self, flags: &[&str]) -> io::Result<Server> {
        let binary = self.binary()?;
        Server::start_with(|| Command::new(&binary), flags)
    }
}

impl Display for Peer {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.pad(match self {
            Self::Redis8 => "Redis 8.6",
            Self::Redis88 => "Redis 8.8",
            Self::Valkey9 => "Valkey 9.1",
            Self::Redis72 => "Redis 7.2",
            Self::Redis7 => "Redis 7.0",
        })
    }
}

/// Each package has a prefix of its own, since they all bring a `redis-server`.
fn prefix_of(package: &str) -> PathBuf {
    Peer::folder().join(package.replace('=', "-"))
}

fn program_of(package: &str) -> PathBuf {
    let name = package.split('=').next().unwrap_or(package);
    prefix_of(package).join("bin").join(name)
}

fn first_file(paths: impl IntoIterator<Item = PathBuf>, name: impl Display) -> io::Result<PathBuf> {
    let missing =
        || io::Error::new(io::ErrorKind::NotFound, format!("{name} is missing; .ci/run installs it"));
    paths.into_iter().find(|path| path.is_file()).ok_or_else(missing)
}
