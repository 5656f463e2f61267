//! The thread that takes new connections through their TLS handshakes.
//!
//! A signature can take milliseconds, and after a restart every client needs one at once. So the event loop gets
//! a connection only once it is secure.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};
use std::thread;
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use tenon_core::client::Endpoint;
use tenon_core::command::service::Waker;
use tenon_core::time::{Micros, SECOND};
use tenon_core::transport::SecureStream;

use super::secured::Secured;

/// How long a whole handshake may take.
const PATIENCE: Micros = 10 * SECOND;
const WAKER: Token = Token(usize::MAX);

type Arrival = (Box<Secured>, Endpoint);

/// The server's steady time, for the thread. It is set before that is given anything to do.
#[derive(Clone, Default)]
struct SharedTime(Arc<AtomicU64>);

impl SharedTime {
    fn get(&self) -> Micros {
        self.0.load(Relaxed)
    }

    fn set(&self, now: Micros) {
        self.0.store(now, Relaxed);
    }
}

/// The loop's end of the thread. Dropping it ends the thread.
pub(super) struct Handshakes {
    /// Each comes with its deadline. It is dropped before the waker, so that the thread wakes to a closed channel.
    arrivals: Sender<(Micros, Arrival)>,
    waker: WakeOnDrop,
    time: SharedTime,
    /// Those deadlines, soonest first. Some of their handshakes may be over.
    deadlines: VecDeque<Micros>,
    /// One message for each arrival, which is empty if its handshake failed.
    outcomes: Receiver<Option<Arrival>>,
    pending: usize,
}

struct WakeOnDrop(Arc<mio::Waker>);

impl Drop for WakeOnDrop {
    fn drop(&mut self) {
        _ = self.0.wake();
    }
}

impl Handshakes {
    /// `event_loop` is woken for each outcome.
    pub(super) fn start(event_loop: Waker) -> io::Result<Self> {
        let (poll, time) = (Poll::new()?, SharedTime::default());
        let waker = Arc::new(mio::Waker::new(poll.registry(), WAKER)?);
        let ((arrivals, inbox), (outbox, outcomes)) = (channel(), channel());
        let worker = Worker { poll, unfinished: BTreeMap::new(), outbox, event_loop, time: time.clone() };
        let thread_waker = waker.clone();
        thread::Builder::new().name("handshakes".into()).spawn(move || {
            // A waker that is closed takes its last event with it.
            let _waker = thread_waker;
            if let Err(error) = worker.run(&inbox) {
                tracing::warn!("Can't poll the TLS handshakes: {error}");
            }
        })?;
        Ok(Self {
            arrivals,
            waker: WakeOnDrop(waker),
            time,
            deadlines: VecDeque::new(),
            outcomes,
            pending: 0,
        })
    }

    /// How many connections the thread has.
    pub(super) fn pending(&self) -> usize {
        self.pending
    }

    pub(super) fn add(&mut self, arrival: Arrival, now: Micros) -> io::Result<()> {
        self.time.set(now);
        self.arrivals.send((now + PATIENCE, arrival)).or(Err(ErrorKind::BrokenPipe))?;
        self.deadlines.push_back(now + PATIENCE);
        self.pending += 1;
        self.waker.0.wake()
    }

    /// Has the thread give up on those whose time has come, and says how long the next one has.
    pub(super) fn time_out(&mut self, now: Micros) -> Option<Duration> {
        if self.pending == 0 {
            self.deadlines.clear();
        }
        let overdue = self.deadlines.partition_point(|&deadline| deadline <= now);
        if overdue > 0 {
            self.deadlines.drain(..overdue);
            self.time.set(now);
            _ = self.waker.0.wake();
        }
        Some(Duration::from_micros(self.deadlines.front()? - now))
    }

    /// The next connection that is secure. `Disconnected` means that the thread is gone.
    pub(super) fn take(&mut self) -> Result<Arrival, TryRecvError> {
        loop {
            let outcome = self.outcomes.try_recv()?;
            self.pending -= 1;
            if let Some(arrival) = outcome {
                return Ok(arrival);
            }
        }
    }
}

/// The thread's own state.
struct Worker {
    poll: Poll,
    /// By token. Tokens count up, so the first has the earliest deadline.
    unfinished: BTreeMap<Token, (Micros, Arrival)>,
    outbox: Sender<Option<Arrival>>,
    event_loop: Waker,
    time: SharedTime,
}

impl Worker {
    fn run(mut self, inbox: &Receiver<(Micros, Arrival)>) -> io::Result<()> {
        let (mut events, mut tokens) = (Events::with_capacity(64), (0..WAKER.0).cycle().map(Token));
        loop {
            self.give_up_overdue();
            match self.poll.poll(&mut events, None) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                other => other?,
            }
            events.iter().for_each(|event| self.advance(event.token()));
            for token in tokens.by_ref() {
                match inbox.try_recv() {
                    Ok((deadline, arrival)) => self.watch(token, deadline, arrival),
                    Err(TryRecvError::Empty) => break,
                    Err(TryRecvError::Disconnected) => return Ok(()),
                }
            }
        }
    }

    /// Its first event comes at once, since it is writable.
    fn watch(&mut self, token: Token, deadline: Micros, arrival: Arrival) {
        let descriptor = arrival.0.socket().as_raw_fd();
        self.unfinished.insert(token, (deadline, arrival));
        let both = Interest::READABLE | Interest::WRITABLE;
        if let Err(error) = self.poll.registry().register(&mut SourceFd(&descriptor), token, both) {
            self.conclude(token, Err(error));
        }
    }

    fn advance(&mut self, token: Token) {
        let Some((_, (secured, _))) = self.unfinished.get_mut(&token) else { return };
        match secured.shake_hands() {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            outcome => self.conclude(token, outcome),
        }
    }

    fn give_up_overdue(&mut self) {
        while let Some((&token, &(deadline, _))) = self.unfinished.first_key_value()
            && deadline <= self.time.get()
        {
            self.conclude(token, Err(io::Error::other(format!("it took over {}s", PATIENCE / SECOND))));
        }
    }

    fn conclude(&mut self, token: Token, outcome: io::Result<()>) {
        let Some((_, (secured, endpoint))) = self.unfinished.remove(&token) else { return };
        _ = self.poll.registry().deregister(&mut SourceFd(&secured.socket().as_raw_fd()));
        match &outcome {
            // That is how a health check looks.
            Err(error) if matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset) => {
                tracing::debug!("The client at {} left during its TLS handshake", endpoint.peer());
            }
            Err(error) => tracing::warn!("No TLS with the client at {}: {error}", endpoint.peer()),
            Ok(()) => {}
        }
        _ = self.outbox.send(outcome.is_ok().then_some((secured, endpoint)));
        self.event_loop.wake();
    }
}
