//! The memory that clients take, and closing the largest when together they take too much.

use crate::client::{Class, Client};
use crate::command::Context;

/// A smaller limit would close clients for their ordinary buffers, the one that could raise it too.
const SMALLEST_LIMIT: usize = 128 * 1024;

/// The bytes that clients take.
pub(super) struct Sizes {
    pub(super) ordinary: usize,
    /// These grow with every eviction, so they must not cause any.
    pub(super) replicas: usize,
}

impl Sizes {
    fn add(&mut self, class: Class, bytes: usize) {
        *(if class == Class::Replica { &mut self.replicas } else { &mut self.ordinary }) += bytes;
    }
}

pub(super) fn sizes(cx: &Context<'_>) -> Sizes {
    let mut sizes =
        Sizes { ordinary: cx.server.clients.spare_size() + cx.server.clients.shared_size, replicas: 0 };
    sizes.add(cx.client.class, cx.reply.capacity());
    for client in cx.server.clients.iter().chain([&*cx.client]) {
        sizes.add(client.class, client.size());
    }
    sizes
}

/// Closes clients, the largest first, until the rest fit in `limit`. Returns how many.
pub(super) fn evict(cx: &mut Context<'_>, limit: usize) -> u64 {
    let clients = &mut cx.server.clients;
    let ordinary =
        || clients.iter().filter(|client| matches!(client.class, Class::Normal | Class::Subscriber));
    let mut excess = ordinary().map(Client::size).sum::<usize>().saturating_sub(limit.max(SMALLEST_LIMIT));
    if excess == 0 {
        return 0;
    }
    let mut suspects: Vec<_> =
        ordinary().filter(|client| client.evictable).map(|client| (client.size(), client.id)).collect();
    suspects.sort_unstable();
    let mut count = 0;
    while let Some((size, id)) = suspects.pop().filter(|_| excess > 0) {
        tracing::warn!(
            "Closing client {}: with its {size} bytes, clients are over maxmemory-clients",
            id.number()
        );
        clients.close(id);
        (excess, count) = (excess.saturating_sub(size), count + 1);
    }
    count
}
