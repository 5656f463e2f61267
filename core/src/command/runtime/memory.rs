//! Adding up a server's memory. `docs/memory.md` says what is counted.

use crate::client::Class;
use crate::command::Context;
use crate::keyspace::admin::Compact;

/// What commands and the service that limits memory tell each other.
#[derive(Default)]
pub struct MemoryStatus {
    /// The most that data and clients may take.
    pub limit: Option<usize>,
    /// The limit, if writes are refused there since nothing may be evicted.
    pub hard_limit: Option<usize>,
    /// Keys are evicted on a replica too, without its primary's word.
    pub evicts_as_replica: bool,
    /// Memory was over the limit, with nothing left to evict, when the outermost command began.
    pub is_exhausted: bool,
    /// A client has asked for every page to be freed that can be.
    pub wants_purge: bool,
}

/// What `INFO` and `MEMORY STATS` report, in bytes.
#[derive(Clone, Copy)]
pub struct MemoryTotals {
    /// What counts against the limit: data, indexes and ordinary clients.
    pub used: usize,
    /// The most that this has been seen to be.
    pub peak: usize,
    /// The part that is ordinary clients'.
    pub clients: usize,
    /// What replicas take, which does not count.
    pub replicas: usize,
}

/// The bytes that clients take.
pub struct ClientSizes {
    /// Those of all but replicas.
    pub ordinary: usize,
    /// These grow with every eviction, so they must not cause any.
    pub replicas: usize,
}

/// Adds up the server's memory now.
pub fn memory_totals(cx: &mut Context<'_>) -> MemoryTotals {
    let ClientSizes { ordinary: clients, replicas } = client_sizes(cx);
    let (used, backlog) = (cx.db.footprint().used + clients, &cx.server.propagation.backlog);
    let replicas = replicas + backlog.size().saturating_sub(backlog.kept_len());
    cx.server.stats.note_memory(used, &cx.server.clock);
    MemoryTotals { used, peak: cx.server.stats.peak_memory, clients, replicas }
}

/// Adds up the clients' memory now.
pub fn client_sizes(cx: &mut Context<'_>) -> ClientSizes {
    let clients = &mut cx.server.clients;
    let census = clients.census(cx.client);
    let mut sizes = ClientSizes {
        ordinary: census.ordinary_size + clients.spare_size() + clients.shared_size,
        replicas: census.replica_size,
    };
    match cx.client.class {
        Class::Replica => sizes.replicas += cx.reply.size(),
        _ => sizes.ordinary += cx.reply.size(),
    }
    sizes
}
