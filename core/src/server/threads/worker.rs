//! The loop of an I/O thread: carry out the orders, wait, read each ready socket once, and report.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::TryRecvError;
use std::time::Duration;

use mio::{Events, Interest, Poll, Token};

use super::moderation::Moderation;
use super::orders::{Ending, Lexicon, Order, Orders};
use super::queue::{Receiver, Sender};
use super::report::{Event, Report};
use super::socket::Socket;
use crate::client::ClientId;
use crate::command::service::Waker;
use crate::server::stream::Stream;
use crate::time::{Micros, WorkTimer, micros};

pub(super) const WAKER: Token = Token(usize::MAX - 1);

pub(super) struct Worker {
    poll: Poll,
    waker: Waker,
    orders: Receiver<Orders>,
    reports: Sender<Report>,
    /// It comes before any socket does.
    lexicon: Option<Arc<Lexicon>>,
    /// Indexed by `ClientId::index`, which is also the token.
    sockets: Vec<Option<Box<Socket>>>,
    ready: VecDeque<ClientId>,
    moderation: Moderation,
    lifetime: WorkTimer,
}

impl Worker {
    pub(super) fn new(poll: Poll, waker: Waker, orders: Receiver<Orders>, reports: Sender<Report>) -> Self {
        Self {
            poll,
            waker,
            orders,
            reports,
            lexicon: None,
            sockets: Vec::new(),
            ready: VecDeque::new(),
            moderation: Moderation::default(),
            lifetime: WorkTimer::start(),
        }
    }

    /// Serves until it is told to stop. It adds the microseconds for which it is awake to `waking_time`.
    pub(super) fn run(mut self, waking_time: &AtomicU64) -> io::Result<()> {
        let (mut events, mut woke_at) = (Events::with_capacity(1024), 0);
        while self.obey().is_continue() {
            let now = self.now();
            waking_time.fetch_add(now - woke_at, Ordering::Relaxed);
            if let delay @ 1.. = self.moderation.delay(now)
                && self.ready.is_empty()
            {
                self.reports.send();
                self.orders.await_batch(Duration::from_micros(delay));
                woke_at = self.now();
                continue;
            }
            let timeout = (!self.may_sleep()).then_some(Duration::ZERO);
            match self.poll.poll(&mut events, timeout) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                other => other?,
            }
            woke_at = self.now();
            self.waker.mute();
            events.iter().for_each(|event| self.note(event));
            self.read_ready(woke_at);
            self.reports.send();
        }
        Ok(())
    }

    fn now(&self) -> Micros {
        micros(self.lifetime.elapsed())
    }

    fn may_sleep(&mut self) -> bool {
        if !self.ready.is_empty() && self.reports.batch.requests.has_room() {
            return false;
        }
        self.waker.take();
        !self.orders.has_batch() && !self.reports.can_send()
    }

    fn note(&mut self, event: &mio::event::Event) {
        let Some(Some(socket)) = self.sockets.get_mut(event.token().0) else { return };
        socket.hung_up |= event.is_read_closed() || event.is_error();
        if event.is_readable() || socket.hung_up {
            socket.readable = true;
            socket.enlist(&mut self.ready);
        }
        if (event.is_writable() || socket.hung_up) && socket.backlog() > 0 {
            let id = socket.id;
            self.write(id, Socket::write_backlog);
        }
    }

    fn read_ready(&mut self, now: Micros) {
        let (Some(lexicon), requests) = (&self.lexicon, &mut self.reports.batch.requests) else { return };
        if !self.ready.is_empty() {
            self.moderation.begin_round(now);
        }
        for _ in 0..self.ready.len() {
            let Some(id) = self.ready.pop_front_if(|_| requests.has_room()) else { break };
            let Some(socket) = socket_of(&mut self.sockets, id) else { continue };
            self.moderation.count_read(&mut socket.read_at);
            if socket.read(requests, lexicon) {
                socket.enlist(&mut self.ready);
            }
        }
    }

    /// Carries out one batch of orders, if there is one.
    fn obey(&mut self) -> ControlFlow<()> {
        let mut delivery = match self.orders.receive() {
            Ok(delivery) => delivery,
            Err(TryRecvError::Empty) => return ControlFlow::Continue(()),
            Err(TryRecvError::Disconnected) => return ControlFlow::Break(()),
        };
        let (Orders { list, bytes }, mut offset) = (&mut delivery.batch, 0);
        for order in list.drain(..) {
            match order {
                Order::Write(id, len) => {
                    self.write(id, |socket| socket.write(&bytes[offset..][..len]));
                    offset += len;
                }
                Order::Confirm(id) => self.reports.batch.events.push((id, Event::Confirmed)),
                Order::Learn(lexicon) => self.lexicon = Some(lexicon),
                Order::Moderate(interval) => self.moderation.max_interval = interval,
                Order::Adopt(id, stream) => self.adopt(id, stream),
                Order::Pause(id, is_paused) => self.pause(id, is_paused),
                Order::Finish(id, ending) => self.finish(id, ending),
                Order::Close(id) => _ = self.remove(id),
                Order::Stop => return ControlFlow::Break(()),
            }
        }
        self.orders.give_back(delivery);
        ControlFlow::Continue(())
    }

    fn adopt(&mut self, id: ClientId, stream: Stream) {
        if let Err(error) = stream.register(self.poll.registry(), Token(id.index())) {
            tracing::warn!("Can't watch a connection: {error}");
            return self.reports.batch.events.push((id, Event::Over));
        }
        if self.sockets.len() <= id.index() {
            self.sockets.resize_with(id.index() + 1, || None);
        }
        self.sockets[id.index()].insert(Box::new(Socket::new(id, stream))).enlist(&mut self.ready);
    }

    fn pause(&mut self, id: ClientId, is_paused: bool) {
        let Some(socket) = socket_of(&mut self.sockets, id) else { return };
        socket.is_paused = is_paused;
        if socket.readable && !is_paused {
            socket.enlist(&mut self.ready);
        }
    }

    /// Writes to a socket, and reports any change in its backlog.
    fn write(&mut self, id: ClientId, write: impl FnOnce(&mut Socket) -> io::Result<()>) {
        let Some(socket) = socket_of(&mut self.sockets, id) else { return };
        let before = socket.backlog();
        let outcome = write(socket).and_then(|()| {
            let interest = match (before, socket.backlog()) {
                (0, 1..) => Interest::READABLE | Interest::WRITABLE,
                (1.., 0) => Interest::READABLE,
                _ => return Ok(()),
            };
            socket.stream.reregister(self.poll.registry(), Token(id.index()), interest)
        });
        if outcome.is_err() {
            self.reports.batch.events.push((id, Event::Over));
            self.remove(id);
        } else if socket.backlog() != before {
            self.reports.batch.events.push((id, Event::Backlog(socket.backlog())));
            if let Some(ending) = socket.ending {
                self.finish(id, ending);
            }
        }
    }

    fn finish(&mut self, id: ClientId, ending: Ending) {
        let Some(socket) = socket_of(&mut self.sockets, id) else { return };
        socket.ending = Some(ending);
        if socket.backlog() > 0 {
            return;
        }
        // The socket stays open until its client is gone, so whoever sees it close finds no trace of that.
        let event = match ending {
            Ending::Close => Some(Event::Over),
            Ending::Return => self.remove(id).map(Event::Returned),
        };
        self.reports.batch.events.extend(event.map(|event| (id, event)));
    }

    fn remove(&mut self, id: ClientId) -> Option<Stream> {
        let socket = self.sockets.get_mut(id.index())?.take_if(|socket| socket.id == id)?;
        socket.stream.deregister(self.poll.registry());
        Some(socket.stream)
    }
}

fn socket_of(sockets: &mut [Option<Box<Socket>>], id: ClientId) -> Option<&mut Socket> {
    sockets.get_mut(id.index())?.as_deref_mut().filter(|socket| socket.id == id)
}
