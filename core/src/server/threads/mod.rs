//! I/O threads, which own sockets so that the main thread only runs commands.
//!
//! ```text
//!             ┌─ I/O thread ──────────────────────┐   reports   ┌─ main thread ───────────────┐
//! requests ──▶│ read, TLS, parse, look up, hash   │────────────▶│ prefetch, run               │
//! replies  ◀──│ write, TLS                        │◀────────────│ reply gate, limits          │
//!             └───────────────────────────────────┘   orders    └─────────────────────────────┘
//! ```
//!
//! A thread knows sockets and bytes, and nothing of clients. Every decision stays with `network`, to which a thread is
//! one more buffer on each side of the socket. The two share no data but what the queues hand over.
//!
//! | File | Its job |
//! |---|---|
//! | `queue` | The bounded queue of batches, and who wakes whom |
//! | `report`, `orders` | The batches of each direction |
//! | `worker`, `socket` | A thread's loop, and its end of a connection |
//! | `moderation` | When it lets requests gather |
//! | this one, `lease` | The main thread's end of the threads, and of a connection |
//! | `load` | How many threads `auto` uses |

mod lease;
mod load;
mod moderation;
mod orders;
mod queue;
mod report;
mod socket;
mod worker;

use std::collections::VecDeque;
use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::TryRecvError;
use std::thread::{self, JoinHandle};

pub(super) use lease::Lease;
pub(super) use load::Load;
use orders::{Lexicon, Order, Orders};
pub(super) use queue::Delivery;
pub(super) use report::{Arrival, Event, Report, Requests};
use worker::Worker;

use crate::client::ClientId;
use crate::command::Registry;
use crate::command::service::Waker;
use crate::structure::Seed;
use crate::time::Micros;
use crate::transport::check_descriptor;

pub(super) struct Threads {
    /// The first has the number 1.
    all: Vec<Thread>,
    /// The main thread's.
    waker: Waker,
    /// The registry that they all have a copy of, and the edition of that copy.
    taught: Option<Rc<Registry>>,
    edition: u64,
    max_delay: Micros,
    /// The microseconds for which they have been awake, all together.
    waking_time: Arc<AtomicU64>,
    /// The server stops after this turn, so no reply can wait for room.
    pub(super) is_stopping: bool,
}

struct Thread {
    orders: queue::Sender<Orders>,
    reports: queue::Receiver<Report>,
    /// The number of leases.
    sockets: usize,
    /// The clients whose replies found the batch full.
    line: VecDeque<ClientId>,
    handle: Option<JoinHandle<()>>,
}

impl Threads {
    pub(super) fn new(waker: Waker) -> Self {
        Self {
            all: Vec::new(),
            waker,
            taught: None,
            edition: 0,
            max_delay: 0,
            waking_time: Arc::default(),
            is_stopping: false,
        }
    }

    #[inline]
    pub(super) fn count(&self) -> usize {
        self.all.len()
    }

    /// Starts threads until there are `count`.
    pub(super) fn start(&mut self, count: usize) -> io::Result<()> {
        while self.all.len() < count {
            let thread = Thread::start(self.all.len() + 1, &self.waker, self.waking_time.clone())?;
            self.all.push_mut(thread).orders.batch.list.push(Order::Moderate(self.max_delay));
            self.taught = None;
        }
        Ok(())
    }

    /// Has them let requests gather for at most this long.
    pub(super) fn moderate(&mut self, max_delay: Micros) {
        self.max_delay = max_delay;
        self.all.iter_mut().for_each(|thread| thread.orders.batch.list.push(Order::Moderate(max_delay)));
    }

    /// Stops threads while there are more than `count`, and the last has no socket. All reports must have been given back.
    pub(super) fn stop_unused(&mut self, count: usize) {
        while self.all.len() > count && self.all.pop_if(|thread| thread.sockets == 0).is_some() {}
    }

    /// Has the threads look commands up in this registry. Returns the edition that [`Requests`] have once they do.
    #[inline]
    pub(super) fn teach(&mut self, registry: &Rc<Registry>, seed: Seed) -> u64 {
        if !self.taught.as_ref().is_some_and(|taught| Rc::ptr_eq(taught, registry)) {
            (self.taught, self.edition) = (Some(registry.clone()), self.edition + 1);
            let lexicon =
                Arc::new(Lexicon { edition: self.edition, registry: Registry::clone(registry), seed });
            self.all
                .iter_mut()
                .for_each(|thread| thread.orders.batch.list.push(Order::Learn(lexicon.clone())));
        }
        self.edition
    }

    /// Hands over the orders of each thread that can take them. Returns whether any did.
    pub(super) fn send_orders(&mut self) -> bool {
        self.all.iter_mut().fold(false, |has_sent, thread| thread.orders.send() | has_sent)
    }

    /// Whether there are orders that can be handed over. If some can't, the main thread is woken once they can.
    pub(super) fn can_send_orders(&mut self) -> bool {
        self.all.iter_mut().any(|thread| thread.orders.can_send())
    }

    /// Whether some client is in line for room that there now is.
    pub(super) fn has_room_for_line(&self) -> bool {
        self.all.iter().any(|thread| !thread.line.is_empty() && thread.orders.batch.has_room())
    }

    /// Adds the reports that have come to `inbox`, each with its thread's number. It fails if a thread has.
    pub(super) fn receive(&mut self, inbox: &mut VecDeque<(usize, Delivery<Report>)>) -> io::Result<()> {
        if !self.waker.take() {
            return Ok(());
        }
        for (number, thread) in (1..).zip(&mut self.all) {
            loop {
                match thread.reports.receive() {
                    Ok(report) => inbox.push_back((number, report)),
                    Err(TryRecvError::Empty) => break,
                    Err(TryRecvError::Disconnected) => {
                        return Err(io::Error::other(format!("I/O thread {number} has failed")));
                    }
                }
            }
        }
        Ok(())
    }

    pub(super) fn give_back(&mut self, thread: usize, report: Delivery<Report>) {
        self.all[thread - 1].reports.give_back(report);
    }

    /// For how long the threads have been awake since the last call, all together.
    pub(super) fn take_waking_time(&self) -> Micros {
        self.waking_time.swap(0, Ordering::Relaxed)
    }
}

impl Thread {
    /// Whether its batch can take a reply, if need be by handing the full one over.
    #[inline]
    fn make_room(&mut self) -> bool {
        self.orders.batch.has_room() || self.orders.send()
    }

    fn start(number: usize, main: &Waker, waking_time: Arc<AtomicU64>) -> io::Result<Self> {
        let poll = mio::Poll::new()?;
        check_descriptor(&poll)?;
        let alarm = mio::Waker::new(poll.registry(), worker::WAKER)?;
        let waker = Waker::new(move || _ = alarm.wake());
        let (orders, inbound) = queue::new(main.clone(), waker.clone());
        let (outbound, reports) = queue::new(waker.clone(), main.clone());
        let (worker, on_exit) = (Worker::new(poll, waker, inbound, outbound), main.on_drop());
        let handle = thread::Builder::new().name(format!("io-{number}")).spawn(move || {
            let _on_exit = on_exit;
            if let Err(error) = worker.run(&waking_time) {
                tracing::warn!("I/O thread {number} can't poll its connections: {error}");
            }
        })?;
        Ok(Self { orders, reports, sockets: 0, line: VecDeque::new(), handle: Some(handle) })
    }
}

/// The thread first carries out all its orders, so the last replies of a server that stops still go out.
impl Drop for Thread {
    fn drop(&mut self) {
        self.orders.batch.list.push(Order::Stop);
        self.orders.send_last();
        _ = self.handle.take().map(JoinHandle::join);
    }
}
