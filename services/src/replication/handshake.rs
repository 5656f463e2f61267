//! The thread that sets up a link to a primary. It resolves, connects, introduces the replica, and if need be loads
//! a snapshot into a keyspace of its own. The event loop waits for none of that, and serves the old data meanwhile.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, TryRecvError, sync_channel};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use tenon_core::command::service::Waker;
use tenon_core::keyspace::Keyspace;
use tenon_core::persistence::{Dataset, KeyDelay, SyncFile};
use tenon_core::propagation::Position;
use tenon_core::protocol::{Reply, VALKEY_VERSION};
use tenon_core::transport::{Connector, Outbound, Route};

use super::settings::Address;

const MAX_LINE: u64 = 4096;
const MARK_LEN: usize = 40;
/// The errors of a primary that takes no writes from anyone.
const STANDSTILLS: [&str; 3] = ["-LOADING", "-BUSY", "-MISCONF"];

/// All that the thread needs to know.
pub(super) struct Plan {
    pub(super) address: Address,
    pub(super) timeout: Duration,
    pub(super) route: Route,
    pub(super) connector: Option<Arc<dyn Connector>>,
    /// The words after `AUTH`, if there are any.
    pub(super) credentials: Vec<Vec<u8>>,
    /// Where this server says that it can be reached. An empty host leaves that to the primary.
    pub(super) own_host: Vec<u8>,
    pub(super) own_port: usize,
    pub(super) position: Option<Position>,
    /// Whether the other server is to become the primary by this very request.
    pub(super) promotes: bool,
    /// An empty keyspace with this server's settings.
    pub(super) keyspace: Keyspace,
    pub(super) file: Option<SyncFile>,
    pub(super) key_delay: KeyDelay,
}

/// A link that is ready for the stream.
pub(super) struct Connected {
    pub(super) socket: Outbound,
    /// The start of the stream, which has been read already.
    pub(super) unread: Vec<u8>,
    pub(super) start: Start,
}

pub(super) enum Start {
    /// The stream goes on from the replica's position, perhaps under another ID.
    Continued(Option<String>),
    /// It goes on from this position, which this data stands for.
    Replaced(Position, Box<Dataset>),
}

/// What the loop and the thread share.
#[derive(Default)]
struct Progress {
    /// The socket, by which the loop can interrupt the thread.
    socket: Mutex<Option<TcpStream>>,
    cancelled: AtomicBool,
    /// Whether the primary has shown that its stream can't be resumed, and whether it has agreed to send a snapshot.
    needs_snapshot: AtomicBool,
    is_downloading: AtomicBool,
    received: AtomicU64,
    size: AtomicU64,
}

/// The loop's end of the thread. Dropping it ends the thread but does not wait, since a resolver can't be hurried.
pub(super) struct Handshake {
    outcome: Receiver<io::Result<Connected>>,
    progress: Arc<Progress>,
}

impl Handshake {
    pub(super) fn start(plan: Plan, waker: &Waker) -> Self {
        let ((sender, outcome), progress) = (sync_channel(1), Arc::<Progress>::default());
        let (shared, wake_at_end, waker) = (progress.clone(), waker.on_drop(), waker.clone());
        // If there is no thread to be had, the channel closes.
        _ = thread::Builder::new().name("primary-link".into()).spawn(move || {
            let (_wake_at_end, sender) = (wake_at_end, sender);
            _ = sender.send(connect(plan, &shared, &waker));
        });
        Self { outcome, progress }
    }

    pub(super) fn needs_snapshot(&self) -> bool {
        self.progress.needs_snapshot.load(Relaxed) || self.is_downloading()
    }

    pub(super) fn is_downloading(&self) -> bool {
        self.progress.is_downloading.load(Relaxed)
    }

    /// The bytes of the snapshot that have come, and its size or else zero.
    pub(super) fn downloaded(&self) -> (u64, u64) {
        (self.progress.received.load(Relaxed), self.progress.size.load(Relaxed))
    }

    pub(super) fn poll(&self) -> Option<io::Result<Connected>> {
        match self.outcome.try_recv() {
            Ok(outcome) => {
                self.progress.take_socket();
                Some(outcome)
            }
            Err(TryRecvError::Empty) => None,
            Err(TryRecvError::Disconnected) => {
                Some(Err(io::Error::other("its thread could not start, or panicked")))
            }
        }
    }
}

impl Drop for Handshake {
    fn drop(&mut self) {
        self.progress.cancelled.store(true, Relaxed);
        if let Some(socket) = self.progress.take_socket() {
            _ = socket.shutdown(Shutdown::Both);
        }
    }
}

impl Progress {
    fn take_socket(&self) -> Option<TcpStream> {
        self.socket.lock().ok()?.take()
    }

    fn lend_socket(&self, socket: &TcpStream) -> io::Result<()> {
        let mut slot = self.socket.lock().map_err(|_| ErrorKind::ConnectionAborted)?;
        *slot = Some(socket.try_clone()?);
        if self.cancelled.load(Relaxed) { Err(ErrorKind::ConnectionAborted.into()) } else { Ok(()) }
    }
}

fn connect(plan: Plan, progress: &Progress, waker: &Waker) -> io::Result<Connected> {
    let socket = plan.route.connect(&plan.address.host, plan.address.port, plan.timeout)?;
    progress.lend_socket(&socket)?;
    let socket = Outbound::new(socket, &plan.address.host, plan.connector.as_deref())
        .map_err(|error| io::Error::new(error.kind(), format!("in the TLS handshake, {}", explain(error))))?;
    let mut dialogue = Dialogue(BufReader::new(socket));
    dialogue.introduce(&plan)?;
    dialogue.ask_for_stream(&plan)?;
    // Only a replica that waits for a snapshot is sent empty lines.
    if dialogue.0.fill_buf().map_err(explain)?.starts_with(b"\n") {
        progress.needs_snapshot.store(true, Relaxed);
        waker.wake();
    }
    let answer = dialogue.answer()?;
    let start = match answer.split(' ').collect::<Vec<_>>()[..] {
        ["+CONTINUE"] if plan.position.is_some() => Start::Continued(None),
        ["+CONTINUE", id] if plan.position.is_some() && Position::is_id(id) => {
            Start::Continued(Some(id.into()))
        }
        ["+FULLRESYNC", id, offset] if Position::is_id(id) => {
            let offset = offset.parse::<i64>().ok().and_then(|offset| offset.try_into().ok());
            let offset = offset.ok_or_else(|| refusal("the request for its stream", &answer))?;
            progress.is_downloading.store(true, Relaxed);
            waker.wake();
            let dataset = dialogue.download(plan.keyspace, plan.file, plan.key_delay, progress)?;
            let database = dataset.labels.database().unwrap_or(0);
            Start::Replaced(Position { id: id.into(), offset, database }, Box::new(dataset))
        }
        _ => return Err(refusal("the request for its stream", &answer)),
    };
    Ok(Connected { unread: dialogue.0.buffer().into(), socket: dialogue.0.into_inner(), start })
}

fn refusal(what: &str, answer: &str) -> io::Error {
    let stands_still = STANDSTILLS.iter().any(|code| answer.starts_with(code));
    let kind = if stands_still { ErrorKind::ResourceBusy } else { ErrorKind::InvalidData };
    io::Error::new(kind, format!("it answered {what} with \"{}\"", answer.escape_debug()))
}

/// Whether a failed attempt shows a primary that goes on without this replica. TLS gives its refusals that kind too.
pub(super) fn is_refusal(error: &io::Error) -> bool {
    error.kind() == ErrorKind::InvalidData
}

/// A conversation in which every answer is one line.
struct Dialogue(BufReader<Outbound>);

impl Dialogue {
    fn introduce(&mut self, Plan { credentials, own_host, own_port, .. }: &Plan) -> io::Result<()> {
        let answer = self.ask(&[b"PING"])?;
        if !["+", "-NOAUTH", "-NOPERM"].iter().any(|start| answer.starts_with(start)) {
            return Err(refusal("a ping", &answer));
        }
        if !credentials.is_empty() {
            let words: Vec<_> =
                [&b"AUTH"[..]].into_iter().chain(credentials.iter().map(Vec::as_slice)).collect();
            let answer = self.ask(&words)?;
            if !answer.starts_with('+') {
                // A server that does not know the command would quote the password.
                let error = refusal("masterauth", answer.split(", with args").next().unwrap_or_default());
                return Err(io::Error::new(error.kind(), format!("Unable to AUTH to MASTER: {error}")));
            }
        }
        // A primary that does not understand these can still be followed.
        self.ask(&[b"REPLCONF", b"listening-port", own_port.to_string().as_bytes()])?;
        if !own_host.is_empty() {
            self.ask(&[b"REPLCONF", b"ip-address", own_host])?;
        }
        self.ask(&[b"REPLCONF", b"capa", b"eof", b"capa", b"psync2", b"capa", b"tenon"])?;
        // Valkey sends its newer format only to a replica of a version that reads it.
        self.ask(&[b"REPLCONF", b"version", VALKEY_VERSION.as_bytes()]).map(drop)
    }

    fn ask_for_stream(&mut self, plan: &Plan) -> io::Result<()> {
        let (id, next) =
            plan.position.as_ref().map_or(("?", "-1".into()), |at| (&at.id, (at.offset + 1).to_string()));
        let words = [b"PSYNC", id.as_bytes(), next.as_bytes(), b"FAILOVER"];
        self.send(&words[..3 + usize::from(plan.promotes)])
    }

    fn download(
        &mut self,
        keyspace: Keyspace,
        file: Option<SyncFile>,
        delay: KeyDelay,
        progress: &Progress,
    ) -> io::Result<Dataset> {
        let header = self.answer()?;
        let (size, mark) = match (header.strip_prefix("$EOF:"), header.strip_prefix('$').map(str::parse)) {
            (Some(mark), _) if mark.len() == MARK_LEN => (None, Some(mark.as_bytes())),
            (None, Some(Ok(size))) => (Some(size), None),
            _ => return Err(refusal("the request for a snapshot", &header)),
        };
        progress.size.store(size.unwrap_or(0), Relaxed);
        let mut body =
            Body { input: (&mut self.0).take(size.unwrap_or(u64::MAX)), mark, tail: Vec::new(), progress };
        let dataset = Dataset::read(&mut body, size, keyspace, file, delay).map_err(|damage| {
            io::Error::other(format!("at byte {} of its snapshot, {}", damage.offset, damage.cause))
        })?;
        // A wrong mark must not have the whole stream searched for the right one.
        io::copy(&mut body.by_ref().take(MARK_LEN as u64), &mut io::sink())?;
        let is_whole = body.is_at_mark() || body.input.limit() == 0;
        is_whole
            .then_some(dataset)
            .ok_or_else(|| io::Error::other("its snapshot did not end where it had said"))
    }

    fn ask(&mut self, words: &[&[u8]]) -> io::Result<String> {
        self.send(words)?;
        self.answer()
    }

    fn send(&mut self, words: &[&[u8]]) -> io::Result<()> {
        let mut request = Reply::default();
        _ = request.send_all(words.iter().copied());
        self.0.get_mut().write_all(request.unsent())
    }

    /// The next line that is not empty. A primary sends empty ones to show that it is alive.
    fn answer(&mut self) -> io::Result<String> {
        loop {
            let mut line = Vec::new();
            (&mut self.0).take(MAX_LINE).read_until(b'\n', &mut line).map_err(explain)?;
            match line.trim_ascii_end() {
                _ if line.len() as u64 == MAX_LINE => return Err(io::Error::other("it does not speak RESP")),
                _ if !line.ends_with(b"\n") => return Err(closed()),
                [] => {}
                answer => return Ok(String::from_utf8_lossy(answer).into()),
            }
        }
    }
}

/// A snapshot, which ends after its size or at its mark.
struct Body<'a, R> {
    input: R,
    mark: Option<&'a [u8]>,
    /// The last bytes so far, as many as a mark has.
    tail: Vec<u8>,
    progress: &'a Progress,
}

impl<R> Body<'_, R> {
    fn is_at_mark(&self) -> bool {
        self.mark == Some(&self.tail)
    }
}

impl<R: Read> Read for Body<'_, R> {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        if self.is_at_mark() {
            return Ok(0);
        }
        let count = self.input.read(room).map_err(explain)?;
        self.progress.received.fetch_add(count as u64, Relaxed);
        self.tail.extend_from_slice(&room[count.saturating_sub(MARK_LEN)..count]);
        self.tail.drain(..self.tail.len().saturating_sub(MARK_LEN));
        Ok(count)
    }
}

fn closed() -> io::Error {
    io::Error::other("it closed the connection")
}

fn explain(error: io::Error) -> io::Error {
    match error.kind() {
        ErrorKind::WouldBlock | ErrorKind::TimedOut => io::Error::other("it was silent for repl-timeout"),
        _ => error,
    }
}
