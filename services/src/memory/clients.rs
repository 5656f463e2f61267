//! Closing the largest clients when together they take too much.

use tenon_core::client::{Class, Client};
use tenon_core::command::Context;

/// A smaller limit would close clients for their ordinary buffers, the one that could raise it too.
const SMALLEST_LIMIT: usize = 128 * 1024;

/// Closes clients, the largest first, until the rest fit in `limit`. Returns how many.
pub(super) fn evict(cx: &mut Context<'_>, limit: usize) -> u64 {
    let (clients, limit) = (&mut cx.server.clients, limit.max(SMALLEST_LIMIT));
    if clients.census(cx.client).ordinary_size <= limit {
        return 0;
    }
    let ordinary =
        || clients.iter().filter(|client| matches!(client.class, Class::Normal | Class::Subscriber));
    let mut excess = ordinary().map(Client::size).sum::<usize>().saturating_sub(limit);
    if excess == 0 {
        return 0;
    }
    let mut suspects: Vec<_> =
        ordinary().filter(|client| client.evictable).map(|client| (client.size(), client.id)).collect();
    suspects.sort_unstable();
    let mut count = 0;
    while let Some((size, id)) = suspects.pop()
        && excess > 0
    {
        tracing::warn!(
            "Closing client {}: with its {size} bytes, clients are over maxmemory-clients",
            id.number()
        );
        clients.close(id);
        (excess, count) = (excess.saturating_sub(size), count + 1);
    }
    count
}
