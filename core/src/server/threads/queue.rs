//! A bounded queue of batches between two threads.
//!
//! A fixed number of batches go round: one channel carries them to the receiver, and another brings them back to be
//! filled again. So nothing is allocated, and neither end ever waits for the other.
//!
//! An end [takes](Waker::take) its waker before it looks at the queue for the last time ahead of a sleep. Whatever it
//! misses then wakes it, and the first such thing alone makes a system call.

use std::sync::mpsc::{self, SyncSender, TryRecvError};
use std::time::Duration;

use crate::command::service::Waker;

/// One is being filled, one is being emptied, and the others are on their way.
const BATCHES: usize = 4;

/// What a queue carries.
pub(in crate::server) trait Batch: Default {
    fn is_empty(&self) -> bool;

    /// Empties it, but keeps its memory.
    fn clear(&mut self);
}

/// A batch that has been received, and is to be [given back](Receiver::give_back).
pub(in crate::server) struct Delivery<T> {
    pub(in crate::server) batch: T,
    /// The sender had no other to spare after it, and may be waiting for one.
    was_last: bool,
}

pub(super) struct Sender<T> {
    /// What the next [`send`](Self::send) hands over.
    pub(super) batch: T,
    spares: Vec<T>,
    filled: SyncSender<Delivery<T>>,
    emptied: mpsc::Receiver<T>,
    receiver: Waker,
}

pub(super) struct Receiver<T> {
    /// What [`has_batch`](Self::has_batch) has found.
    next: Option<Delivery<T>>,
    filled: mpsc::Receiver<Delivery<T>>,
    emptied: SyncSender<T>,
    sender: Waker,
}

/// A queue between the threads that have these wakers.
pub(super) fn new<T: Batch>(sender: Waker, receiver: Waker) -> (Sender<T>, Receiver<T>) {
    let (filled, emptied) = (mpsc::sync_channel(BATCHES), mpsc::sync_channel(BATCHES));
    let spares = (1..BATCHES).map(|_| T::default()).collect();
    (
        Sender { batch: T::default(), spares, filled: filled.0, emptied: emptied.1, receiver },
        Receiver { next: None, filled: filled.1, emptied: emptied.0, sender },
    )
}

impl<T: Batch> Sender<T> {
    /// Whether there is something to send, and another batch to take its place.
    pub(super) fn can_send(&mut self) -> bool {
        if self.batch.is_empty() {
            return false;
        }
        self.spares.extend(self.emptied.try_iter());
        !self.spares.is_empty()
    }

    /// Hands the batch over if it [can](Self::can_send), and says whether it did. If it lacks a spare, this thread is
    /// woken once there is one.
    pub(super) fn send(&mut self) -> bool {
        if self.can_send()
            && let Some(mut spare) = self.spares.pop()
        {
            spare.clear();
            let batch = std::mem::replace(&mut self.batch, spare);
            self.deliver(batch);
            return true;
        }
        false
    }

    /// Hands the batch over, spare or no spare. Nothing may be sent after it.
    pub(super) fn send_last(&mut self) {
        let batch = std::mem::take(&mut self.batch);
        self.deliver(batch);
    }

    fn deliver(&mut self, batch: T) {
        // The channel has room for all the batches, so this fails only once the receiver has gone.
        _ = self.filled.try_send(Delivery { batch, was_last: self.spares.is_empty() });
        self.receiver.wake();
    }
}

impl<T> Receiver<T> {
    /// Whether [`receive`](Self::receive) has something to tell.
    pub(super) fn has_batch(&mut self) -> bool {
        match self.receive() {
            Ok(delivery) => self.next = Some(delivery),
            Err(error) => return error == TryRecvError::Disconnected,
        }
        true
    }

    /// Sleeps until there is a batch, but no longer than `timeout`. It needs no waker.
    pub(super) fn await_batch(&mut self, timeout: Duration) {
        self.next = self.next.take().or_else(|| self.filled.recv_timeout(timeout).ok());
    }

    pub(super) fn receive(&mut self) -> Result<Delivery<T>, TryRecvError> {
        self.next.take().map_or_else(|| self.filled.try_recv(), Ok)
    }

    pub(super) fn give_back(&mut self, delivery: Delivery<T>) {
        _ = self.emptied.try_send(delivery.batch);
        if delivery.was_last {
            self.sender.wake();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    impl Batch for Vec<u32> {
        fn is_empty(&self) -> bool {
            Vec::is_empty(self)
        }

        fn clear(&mut self) {
            Vec::clear(self);
        }
    }

    /// A waker, and a sleep that only it ends.
    fn sleeper() -> (Waker, impl Fn()) {
        let (alarm, bed) = mpsc::channel();
        let sleep = move || bed.recv_timeout(Duration::from_secs(20)).expect("no wake-up is lost");
        (Waker::new(move || _ = alarm.send(())), sleep)
    }

    #[test]
    fn ends_that_sleep_whenever_they_may_miss_nothing() {
        const COUNT: u32 = 200_000;
        let ((sender_waker, sender_sleeps), (receiver_waker, receiver_sleeps)) = (sleeper(), sleeper());
        let (mut sender, mut receiver) = new::<Vec<u32>>(sender_waker.clone(), receiver_waker.clone());
        let sending = thread::spawn(move || {
            for number in 0..COUNT {
                sender.batch.push(number);
                while !sender.send() {
                    sender_waker.take();
                    if !sender.can_send() {
                        sender_sleeps();
                    }
                    sender_waker.mute();
                }
            }
            sender
        });
        for number in 0..COUNT {
            while !receiver.has_batch() {
                receiver_waker.take();
                if !receiver.has_batch() {
                    receiver_sleeps();
                }
                receiver_waker.mute();
            }
            let delivery = receiver.receive().unwrap();
            assert_eq!(delivery.batch, [number]);
            receiver.give_back(delivery);
        }
        sending.join().unwrap();
    }
}
