//! What the main thread can do with a socket that an I/O thread has.
//!
//! A write counts as done once it is in a batch, as it would once the kernel had it. If the socket is full, the thread
//! says what it still holds, which then counts as the client's, and it is given no more. That news is late, so a window
//! bounds what it is given meanwhile: now and then the thread must confirm that it has come so far.

use std::io::IoSlice;

use super::Threads;
use super::orders::{Ending, Order};
use crate::client::ClientId;
use crate::server::stream::Stream;

/// The most bytes of one client's that the thread may not have seen yet. It is asked to confirm at half of that.
const WINDOW: usize = 256 << 10;

/// The main thread's end of such a socket.
#[derive(Default)]
pub(in crate::server) struct Lease {
    /// The thread's number, from 1.
    pub(in crate::server) thread: u16,
    /// The bytes that the thread last said it holds.
    pub(in crate::server) backlog: usize,
    /// The thread has read the last byte.
    pub(in crate::server) has_ended: bool,
    /// The thread will write no more.
    pub(in crate::server) is_over: bool,
    /// The bytes written since the last confirmed one, and how many of them the thread has been asked about.
    unconfirmed: usize,
    asked: usize,
    is_paused: bool,
    /// It is in line for room in the thread's batch.
    pub(in crate::server) is_in_line: bool,
    ending: Option<Ending>,
}

impl Lease {
    pub(in crate::server) fn new(thread: u16) -> Self {
        Self { thread, ..Self::default() }
    }

    /// Whether the thread will give the socket back without waiting for its client.
    pub(in crate::server) fn is_on_its_way_back(&self) -> bool {
        self.ending == Some(Ending::Return) && self.backlog == 0 && !self.is_over
    }

    /// Whether the thread has been told to give the socket back, or to see it out.
    pub(in crate::server) fn is_ending(&self) -> bool {
        self.ending.is_some()
    }
}

impl Threads {
    /// Gives a socket, which no poll watches, to the thread of this number.
    pub(in crate::server) fn lend(&mut self, thread: u16, id: ClientId, stream: Stream) {
        let thread = &mut self.all[usize::from(thread) - 1];
        thread.sockets += 1;
        thread.orders.batch.list.push(Order::Adopt(id, stream));
    }

    /// How many bytes a [`write`](Self::write) should bring at most.
    #[inline]
    pub(in crate::server) fn window(&self, lease: &Lease) -> usize {
        if self.is_stopping { usize::MAX } else { WINDOW.saturating_sub(lease.unconfirmed) }
    }

    /// Has all of `parts` sent, or else none, and says which. In that case the client is due for another flush after
    /// the thread's next event about it, or when it is [next in line](Self::next_in_line).
    #[inline(always)]
    pub(in crate::server) fn write(
        &mut self,
        lease: &mut Lease,
        id: ClientId,
        parts: &[IoSlice<'_>],
    ) -> bool {
        if lease.backlog > 0 || lease.is_ending() || self.window(lease) == 0 {
            return false;
        }
        let (is_stopping, thread) = (self.is_stopping, self.of(lease));
        if !thread.make_room() && !is_stopping {
            if !std::mem::replace(&mut lease.is_in_line, true) {
                thread.line.push_back(id);
            }
            return false;
        }
        let orders = &mut thread.orders.batch;
        let start = orders.bytes.len();
        parts.iter().for_each(|part| orders.bytes.extend_from_slice(part));
        let len = orders.bytes.len() - start;
        orders.list.push(Order::Write(id, len));
        lease.unconfirmed += len;
        self.ask_if_due(lease, id);
        true
    }

    /// Notes that the thread has seen the bytes that it was asked about.
    pub(in crate::server) fn confirm(&mut self, lease: &mut Lease, id: ClientId) {
        lease.unconfirmed -= std::mem::take(&mut lease.asked);
        self.ask_if_due(lease, id);
    }

    #[inline]
    fn ask_if_due(&mut self, lease: &mut Lease, id: ClientId) {
        if lease.unconfirmed >= WINDOW / 2 && lease.asked == 0 && !lease.is_ending() {
            lease.asked = lease.unconfirmed;
            self.order(lease, Order::Confirm(id));
        }
    }

    /// A client that has waited for room in a batch, if there now is some.
    pub(in crate::server) fn next_in_line(&mut self) -> Option<ClientId> {
        for thread in &mut self.all {
            if !thread.line.is_empty() && thread.make_room() {
                return thread.line.pop_front();
            }
        }
        None
    }

    /// Has the thread stop reading, or go on with it. What it has read already still arrives.
    #[inline]
    pub(in crate::server) fn pause(&mut self, lease: &mut Lease, id: ClientId, is_paused: bool) {
        if std::mem::replace(&mut lease.is_paused, is_paused) != is_paused {
            self.order(lease, Order::Pause(id, is_paused));
        }
    }

    /// Asks to hear that the connection is over, once all that was written has been sent.
    pub(in crate::server) fn drain(&mut self, lease: &mut Lease, id: ClientId) {
        self.finish(lease, id, Ending::Close);
    }

    /// Asks for the socket, once all that was written has been sent.
    pub(in crate::server) fn recall(&mut self, lease: &mut Lease, id: ClientId) {
        self.finish(lease, id, Ending::Return);
    }

    /// Ends a lease. The socket is closed, unless it has come back.
    pub(in crate::server) fn end(&mut self, lease: &Lease, id: ClientId) {
        self.of(lease).sockets -= 1;
        self.order(lease, Order::Close(id));
    }

    fn finish(&mut self, lease: &mut Lease, id: ClientId, ending: Ending) {
        if !lease.is_ending() {
            lease.ending = Some(ending);
            self.order(lease, Order::Finish(id, ending));
        }
    }

    fn order(&mut self, lease: &Lease, order: Order) {
        self.of(lease).orders.batch.list.push(order);
    }

    #[inline]
    fn of(&mut self, lease: &Lease) -> &mut super::Thread {
        &mut self.all[usize::from(lease.thread) - 1]
    }
}
