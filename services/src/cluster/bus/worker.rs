//! The thread of the bus: one poll over all links.

use std::collections::{BTreeSet, HashMap};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, TcpStream, ToSocketAddrs};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, SyncSender};
use std::thread;
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use tenon_cluster::{Host, LinkId};
use tenon_core::command::service::Waker;
use tenon_core::transport::check_descriptor;

use super::connection::Connection;
use super::{Environment, Event, Mailbox, Order};

const WAKER: Token = Token(usize::MAX);

/// The most that is read from one link before the others have their turn.
const READ_SIZE: usize = 128 << 10;

struct Worker {
    poll: Poll,
    environment: Environment,
    connections: HashMap<LinkId, Connection>,
    /// The links that may have something to do without a further event.
    ready: BTreeSet<LinkId>,
    mailbox: Mailbox,
    outbox: SyncSender<Event>,
    event_loop: Waker,
}

pub(super) fn start(
    environment: Environment,
    (orders, inbox): (Sender<Order>, Receiver<Order>),
    outbox: SyncSender<Event>,
    event_loop: Waker,
) -> io::Result<Mailbox> {
    let poll = Poll::new()?;
    let mailbox = Mailbox { orders, waker: Arc::new(mio::Waker::new(poll.registry(), WAKER)?) };
    let (connections, ready) = Default::default();
    let worker =
        Worker { poll, environment, connections, ready, mailbox: mailbox.clone(), outbox, event_loop };
    thread::Builder::new().name("bus".into()).spawn(move || {
        if let Err(error) = worker.run(&inbox) {
            tracing::error!("Can't poll the cluster's bus: {error}");
        }
    })?;
    Ok(mailbox)
}

impl Worker {
    fn run(mut self, inbox: &Receiver<Order>) -> io::Result<()> {
        let (mut events, mut room) = (Events::with_capacity(256), vec![0; READ_SIZE]);
        loop {
            match self.poll.poll(&mut events, (!self.ready.is_empty()).then_some(Duration::ZERO)) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                outcome => outcome?,
            }
            for event in events.iter().filter(|event| event.token() != WAKER) {
                let link = LinkId(event.token().0);
                self.connections.entry(link).and_modify(Connection::note_event);
                self.ready.insert(link);
            }
            for order in inbox.try_iter() {
                if matches!(order, Order::Stop) {
                    return Ok(());
                }
                self.obey(order);
            }
            for link in std::mem::take(&mut self.ready) {
                self.serve(link, &mut room);
            }
        }
    }

    fn obey(&mut self, order: Order) {
        let (link, outcome) = match order {
            Order::Connect(link, backlog, host, port) => {
                self.connections.insert(link, Connection::new(backlog, Some(host)));
                match host.parse::<IpAddr>() {
                    Ok(ip) => (link, self.dial(link, SocketAddr::new(ip, port))),
                    Err(_) => (link, self.resolve(link, host, port)),
                }
            }
            Order::Resolved(link, address) => (link, address.and_then(|address| self.dial(link, address))),
            Order::Adopt(link, backlog, socket) => {
                self.connections.insert(link, Connection::new(backlog, None));
                (link, self.watch(link, socket))
            }
            Order::Send { link, bytes, .. } => {
                self.connections.entry(link).and_modify(|connection| connection.enqueue(bytes));
                self.ready.insert(link);
                return;
            }
            Order::Close(link) => return drop(self.connections.remove(&link)),
            Order::Configure(environment) => return self.environment = environment,
            Order::Stop => return,
        };
        if let Err(error) = outcome {
            self.fail(link, &error);
        }
    }

    /// A name may take long, and must not hold up the other links.
    fn resolve(&self, link: LinkId, host: Host, port: u16) -> io::Result<()> {
        let mailbox = self.mailbox.clone();
        let lookup = move || {
            let first = (&host[..], port)
                .to_socket_addrs()
                .and_then(|mut all| all.next().ok_or(ErrorKind::NotFound.into()));
            mailbox.post([Order::Resolved(link, first)]);
        };
        thread::Builder::new().name("resolver".into()).spawn(lookup).map(drop)
    }

    fn dial(&mut self, link: LinkId, address: SocketAddr) -> io::Result<()> {
        let socket = self.environment.route.begin(address)?;
        check_descriptor(&socket)?;
        self.watch(link, socket)
    }

    /// Its first event comes as soon as it is connected, since it is then writable.
    fn watch(&mut self, link: LinkId, socket: TcpStream) -> io::Result<()> {
        let Some(connection) = self.connections.get_mut(&link) else { return Ok(()) };
        let both = Interest::READABLE | Interest::WRITABLE;
        self.poll.registry().register(&mut SourceFd(&socket.as_raw_fd()), Token(link.0), both)?;
        connection.attach(socket);
        Ok(())
    }

    fn serve(&mut self, link: LinkId, room: &mut [u8]) {
        let Some(connection) = self.connections.get_mut(&link) else { return };
        let report = |event| report(&self.outbox, &self.event_loop, event);
        match connection.advance(link, &self.environment, room, report) {
            Ok(true) => _ = self.ready.insert(link),
            Ok(false) => {}
            Err(error) => self.fail(link, &error),
        }
    }

    fn fail(&mut self, link: LinkId, error: &io::Error) {
        let Some(connection) = self.connections.remove(&link) else { return };
        match error.kind() {
            ErrorKind::InvalidData => {
                tracing::warn!("Closing the bus's link with {}: {error}", connection.peer)
            }
            // A node that is down fails so ten times a second.
            _ => tracing::trace!("The bus's link with {} has ended: {error}", connection.peer),
        }
        report(&self.outbox, &self.event_loop, Event::Closed(link));
    }
}

/// It waits while the loop is behind, which an earlier event has woken.
fn report(outbox: &SyncSender<Event>, event_loop: &Waker, event: Event) {
    _ = outbox.send(event);
    event_loop.wake();
}
