//! A server process that lives as long as its guard.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::{Client, Port};

const PATIENCE: Duration = Duration::from_secs(30);
const PORT_ATTEMPTS: usize = 5;
const LOG_FILE: &str = "output.log";

/// Tenon or a peer, on a free loopback port and in a temporary folder. Dropping it kills the process.
pub struct Server {
    child: Child,
    address: SocketAddr,
    folder: TempDir,
}

impl Server {
    /// Runs `binary --port N --bind 127.0.0.1 --save "" FLAGS...` and waits until it listens on that port. Its
    /// other listeners are sure to be open only once it has answered a command.
    pub fn start(binary: impl AsRef<OsStr>, flags: &[&str]) -> io::Result<Self> {
        Self::start_with(|| Command::new(&binary), flags)
    }

    /// Like [`start`](Self::start), from a command that may carry an environment or a config file's path.
    pub fn start_with(command: impl Fn() -> Command, flags: &[&str]) -> io::Result<Self> {
        let mut attempts = 1;
        loop {
            match Self::start_at(&Port::reserve()?, command(), flags) {
                Err(error) if attempts < PORT_ATTEMPTS && error.to_string().contains("in use") => {
                    attempts += 1
                }
                outcome => return outcome,
            }
        }
    }

    /// Like [`start_with`](Self::start_with), on a port that can outlive the process.
    pub fn start_at(port: &Port, mut command: Command, flags: &[&str]) -> io::Result<Self> {
        let address = port.address();
        let folder = tempfile::Builder::new().prefix("tenon-").tempdir()?;
        let log = File::create(folder.path().join(LOG_FILE))?;
        command
            .args(["--port", &address.port().to_string(), "--bind", "127.0.0.1", "--save", ""])
            .args(flags);
        command.current_dir(&folder).stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
        let program = command.get_program().display().to_string();
        let child = command.spawn().map_err(|error| io::Error::other(format!("{program}: {error}")))?;

        let mut server = Self { child, address, folder };
        server.poll("listen", |server| match server.child.try_wait()? {
            Some(status) => {
                Err(io::Error::other(format!("{program} ended with {status}:\n{}", server.log())))
            }
            None => Ok(TcpStream::connect(address).ok()),
        })?;
        Ok(server)
    }

    fn poll<T>(&mut self, goal: &str, check: impl Fn(&mut Self) -> io::Result<Option<T>>) -> io::Result<T> {
        let start = Instant::now();
        while start.elapsed() < PATIENCE {
            if let Some(outcome) = check(self)? {
                return Ok(outcome);
            }
            thread::sleep(Duration::from_millis(1).max(start.elapsed() / 8));
        }
        Err(io::Error::other(format!("the server did not {goal} in {PATIENCE:?}:\n{}", self.log())))
    }

    /// Opens a connection, which speaks RESP2 until it is told otherwise.
    pub fn connect(&self) -> io::Result<Client> {
        Client::connect(self.address)
    }

    /// Where the server listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The id of the process.
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// The working directory, which is removed with the server.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// All that the server has written to its standard output and error.
    pub fn log(&self) -> String {
        match fs::read(self.folder().join(LOG_FILE)) {
            Ok(bytes) => String::from_utf8_lossy(&bytes).into(),
            Err(error) => format!("(the log is unreadable: {error})"),
        }
    }

    /// Waits for the process to end by itself, as after `SHUTDOWN` or a signal.
    pub fn wait(&mut self) -> io::Result<ExitStatus> {
        self.poll("exit", |server| server.child.try_wait())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if thread::panicking() && self.child.try_wait().is_ok_and(|status| status.is_some()) {
            eprintln!("The server at {} has ended. Its log:\n{}", self.address(), self.log());
        }
        // These fail only if the process has already been reaped.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
