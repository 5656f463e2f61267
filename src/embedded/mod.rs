//! A server on a thread of somebody else's process.

mod builder;
mod no_disk;
mod worker;

use std::io;
use std::net::SocketAddr;
use std::sync::mpsc::{Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use tenon_core::server::Stopper;

pub use builder::Builder;
use worker::Leap;

/// A real server inside your process, such as for a test. It listens on a free port of 127.0.0.1, and stops when
/// it is dropped.
///
/// ```
/// use redis::Commands;
///
/// let server = tenon_server::Server::start()?;
/// let mut redis = redis::Client::open(server.url())?;
/// let () = redis.set("greeting", "hello")?;
/// assert_eq!(redis.get::<_, String>("greeting")?, "hello");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Any number can run at once, and they share nothing. None installs an allocator, a signal handler or a logger;
/// the log goes to your [`tracing`] subscriber, if you have one. It reads and writes no data file unless it is given
/// a `dir`.
pub struct Server {
    address: SocketAddr,
    stopper: Stopper,
    leaps: Sender<Leap>,
    thread: Option<JoinHandle<()>>,
}

impl Server {
    /// Starts a server with the default settings.
    pub fn start() -> io::Result<Self> {
        Self::builder().start()
    }

    /// Prepares a server with settings or plugins.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Its address as most clients take it: `redis://127.0.0.1:40123`.
    pub fn url(&self) -> String {
        format!("redis://{}", self.address)
    }

    /// Moves its clock ahead, which goes on running from there. By the time this returns, the keys that are then due
    /// have expired and the blocking commands have timed out.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// use redis::Commands;
    ///
    /// let server = tenon_server::Server::start()?;
    /// let mut redis = redis::Client::open(server.url())?;
    /// let () = redis.set_ex("session", "ada", 3600)?;
    /// server.advance(Duration::from_secs(3601));
    /// assert!(!redis.exists::<_, bool>("session")?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// It waits for a command that is running. All calls together move the clock by at most 10,000 years.
    pub fn advance(&self, span: Duration) {
        let (done, when_done) = channel();
        // Both fail only if a client has shut the server down.
        _ = self.leaps.send(Leap { span, _done: done });
        self.stopper.wake();
        _ = when_done.recv();
    }
}

impl Drop for Server {
    /// Stops as `SHUTDOWN NOW FORCE` does, and waits for that. A script that never ends is stopped once
    /// `busy-reply-threshold` has passed.
    fn drop(&mut self) {
        self.stopper.force();
        if let Some(thread) = self.thread.take() {
            _ = thread.join();
        }
    }
}

impl std::fmt::Debug for Server {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Server").field("address", &self.address).finish_non_exhaustive()
    }
}
