//! The event loop's end of the bus. A thread has the sockets, and decides nothing.
//!
//! ```text
//! protocol ─▶ queue ─▶ (nodes.conf is synced) ─▶ flush ─▶ orders ─▶ thread ─▶ other nodes
//!    ▲                                                                │
//!    └───────────────────── receive ◀─── events, bounded ◀────────────┘
//! ```

mod connection;
mod worker;

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::net::{IpAddr, SocketAddr, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, channel, sync_channel};

use tenon_cluster::packet::{Kind, Packet};
use tenon_cluster::{Action, Host, LinkId, State};
use tenon_core::command::service::{self, Waker};
use tenon_core::command::{Server, Slice};
use tenon_core::config::builtin;
use tenon_core::transport::{Connector, Peer, Route, check_descriptor};

/// With this many events unread the thread stops reading, so that senders have to wait.
const MAX_EVENTS: usize = 256;

/// The bytes that wait to be sent on a link.
type Backlog = Arc<AtomicUsize>;

enum Order {
    Configure(Environment),
    Connect(LinkId, Backlog, Host, u16),
    /// Gives the address of a host that was a name.
    Resolved(LinkId, io::Result<SocketAddr>),
    Adopt(LinkId, Backlog, TcpStream),
    Send {
        link: LinkId,
        bytes: Arc<Vec<u8>>,
        is_vote: bool,
    },
    Close(LinkId),
    Stop,
}

enum Event {
    Connected(LinkId),
    Closed(LinkId),
    Packet(LinkId, Box<Packet>),
}

/// What the thread needs of the settings.
pub(super) struct Environment {
    route: Route,
    connector: Option<Arc<dyn Connector>>,
    /// No client can publish more than this.
    max_message: usize,
}

impl Environment {
    pub(super) fn of(server: &Server) -> Self {
        Self {
            route: Route::of(server.settings()),
            connector: service::connector(server, Peer::Node),
            max_message: *server.settings().get(&builtin::CLIENT_QUERY_BUFFER_LIMIT),
        }
    }
}

/// The way to the thread.
#[derive(Clone)]
struct Mailbox {
    orders: Sender<Order>,
    waker: Arc<mio::Waker>,
}

impl Mailbox {
    fn post(&self, orders: impl IntoIterator<Item = Order>) {
        orders.into_iter().for_each(|order| _ = self.orders.send(order));
        _ = self.waker.wake();
    }
}

/// The figures of `CLUSTER INFO`.
#[derive(Default)]
pub(super) struct Counts {
    pub(super) sent: BTreeMap<Kind, u64>,
    pub(super) received: BTreeMap<Kind, u64>,
    pub(super) bytes_sent: u64,
    pub(super) over_limit: u64,
}

pub(super) struct Bus {
    mailbox: Mailbox,
    events: Receiver<Event>,
    waker: Waker,
    /// Orders that wait for the next [`flush`](Self::flush).
    queued: Vec<Order>,
    backlogs: HashMap<LinkId, Backlog>,
    pub(super) counts: Counts,
    /// The number of a type of packet that is dropped, for tests.
    pub(super) dropped_kind: Option<i64>,
}

impl Bus {
    pub(super) fn start(server: &Server, waker: Waker) -> io::Result<Self> {
        let ((orders, inbox), (outbox, events)) = (channel(), sync_channel(MAX_EVENTS));
        let mailbox = worker::start(Environment::of(server), (orders, inbox), outbox, waker.clone())?;
        let (queued, backlogs, counts) = Default::default();
        Ok(Self { mailbox, events, waker, queued, backlogs, counts, dropped_kind: None })
    }

    /// Applies to the links that are opened from now on.
    pub(super) fn configure(&mut self, environment: Environment) {
        self.queued.push(Order::Configure(environment));
    }

    pub(super) fn accept(&mut self, state: &mut State, socket: TcpStream, peer: IpAddr, local: IpAddr) {
        if let Err(error) = check_descriptor(&socket) {
            return tracing::debug!("Closing the connection from {peer} to the cluster's bus: {error}");
        }
        let [peer, local] =
            [peer, local].map(|ip| Host::from(&ip.to_canonical().to_string()).unwrap_or_default());
        let link = state.accept(peer, local);
        self.queued.push(Order::Adopt(link, self.backlogs.entry(link).or_default().clone(), socket));
    }

    /// Gives the protocol what has happened, for one slice. Returns whether there may be more.
    pub(super) fn receive(&mut self, state: &mut State, slice: Slice) -> bool {
        self.waker.take();
        while let Ok(event) = self.events.try_recv() {
            match event {
                Event::Connected(link) => state.connected(link),
                Event::Closed(link) => {
                    self.backlogs.remove(&link);
                    state.closed(link);
                }
                Event::Packet(_, packet) if self.dropped_kind == Some(packet.kind() as i64) => {}
                Event::Packet(link, packet) => {
                    *self.counts.received.entry(packet.kind()).or_default() += 1;
                    state.receive(link, *packet);
                }
            }
            if slice.is_over() {
                return true;
            }
        }
        false
    }

    pub(super) fn queue(&mut self, action: Action) {
        match action {
            Action::Connect(link, host, port) => {
                self.queued.push(Order::Connect(
                    link,
                    self.backlogs.entry(link).or_default().clone(),
                    host,
                    port,
                ));
            }
            Action::Send(links, packet) => {
                let (bytes, kind) = (Arc::new(packet.encode()), packet.kind());
                for link in links {
                    let Some(backlog) = self.backlogs.get(&link) else { continue };
                    backlog.fetch_add(bytes.len(), Relaxed);
                    *self.counts.sent.entry(kind).or_default() += 1;
                    self.counts.bytes_sent += bytes.len() as u64;
                    self.queued.push(Order::Send { link, bytes: bytes.clone(), is_vote: kind == Kind::Vote });
                }
            }
            Action::Close(link) => {
                self.backlogs.remove(&link);
                self.queued.push(Order::Close(link));
            }
        }
    }

    /// Hands the queued orders to the thread. Votes among them are dropped, unless they are on disk.
    #[inline]
    pub(super) fn flush(&mut self, may_vote: bool) {
        if self.queued.is_empty() {
            return;
        }
        self.mailbox.post(self.queued.drain(..).filter(|order| match order {
            Order::Send { link, bytes, is_vote: true } if !may_vote => {
                self.backlogs.get(link).map(|backlog| backlog.fetch_sub(bytes.len(), Relaxed));
                false
            }
            _ => true,
        }));
    }

    pub(super) fn backlog(&self, link: LinkId) -> usize {
        self.backlogs.get(&link).map_or(0, |backlog| backlog.load(Relaxed))
    }

    pub(super) fn total_backlog(&self) -> usize {
        self.backlogs.values().map(|backlog| backlog.load(Relaxed)).sum()
    }

    /// Closes the links on which more than `limit` bytes wait, unless that is zero.
    pub(super) fn enforce_limit(&mut self, state: &mut State, limit: usize) {
        if limit == 0 {
            return;
        }
        for link in
            Vec::from_iter(state.links().map(|(link, _)| link).filter(|&link| self.backlog(link) > limit))
        {
            tracing::warn!("Closing a link of the cluster's bus: it broke cluster-link-sendbuf-limit");
            self.counts.over_limit += 1;
            state.close(link);
        }
    }
}

impl Drop for Bus {
    fn drop(&mut self) {
        self.mailbox.post([Order::Stop]);
    }
}
