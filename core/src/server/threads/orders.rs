//! What the main thread tells an I/O thread.

use std::sync::Arc;

use super::queue::Batch;
use crate::client::ClientId;
use crate::command::Registry;
use crate::server::stream::Stream;
use crate::structure::Seed;
use crate::time::Micros;

/// A batch takes no further reply once it has this many bytes.
const MAX_BYTES: usize = 512 << 10;
/// The memory that a batch keeps after some larger replies.
const MAX_KEPT: usize = 2 * MAX_BYTES;

/// A batch of orders, to be carried out one after the other.
#[derive(Default)]
pub(super) struct Orders {
    pub(super) list: Vec<Order>,
    /// The bytes of all the writes.
    pub(super) bytes: Vec<u8>,
}

pub(super) enum Order {
    /// Prepare commands by this from now on.
    Learn(Arc<Lexicon>),
    /// Let requests gather for at most this long.
    Moderate(Micros),
    Adopt(ClientId, Stream),
    /// Send the next so many of the batch's bytes.
    Write(ClientId, usize),
    /// Say that the writes so far have been tried.
    Confirm(ClientId),
    /// Stop reading, or go on with it.
    Pause(ClientId, bool),
    /// Do something once all has been sent.
    Finish(ClientId, Ending),
    Close(ClientId),
    Stop,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ending {
    /// Report that the connection is over.
    Close,
    /// Give the socket back.
    Return,
}

/// All that it takes to look commands up and to hash their keys.
pub(super) struct Lexicon {
    /// It changes when a plugin comes or goes.
    pub(super) edition: u64,
    pub(super) registry: Registry,
    pub(super) seed: Seed,
}

impl Orders {
    #[inline]
    pub(super) fn has_room(&self) -> bool {
        self.bytes.len() < MAX_BYTES
    }
}

impl Batch for Orders {
    fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    fn clear(&mut self) {
        self.list.clear();
        self.bytes.clear();
        self.bytes.shrink_to(MAX_KEPT);
    }
}
