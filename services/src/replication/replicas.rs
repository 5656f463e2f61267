//! All of a server's replicas: the stream and the heartbeats going out, and acknowledgements coming in.

use tenon_core::client::{ClientId, Clients};
use tenon_core::command::Context;
use tenon_core::command::service::rewire;
use tenon_core::propagation::Propagation;
use tenon_core::time::{Micros, SECOND};

use super::dialects::Gaps;
use super::replica::{Phase, Replica};
use super::{CONFIRMED, Replication};

/// Who has the running client's writes.
#[derive(Clone, Copy)]
pub(super) struct Confirmations {
    /// The number of replicas that have applied them.
    pub(super) applied: usize,
    /// The number that have synced them to an append-only file.
    pub(super) synced: usize,
    /// Whether this server has.
    pub(super) synced_here: bool,
}

/// How requests for the stream have ended.
#[derive(Default)]
pub(super) struct Counts {
    pub(super) snapshots: u64,
    pub(super) continued: u64,
    /// Those among the snapshots that had asked to be continued.
    pub(super) not_continued: u64,
}

#[derive(Default)]
pub(super) struct Replicas {
    pub(super) all: Vec<Replica>,
    pub(super) wants_acknowledgements: bool,
    /// The offset at which the replicas were last asked how far they had come.
    asked_at: u64,
    next_tick: Micros,
    pinged_at: Micros,
    /// When the last replica left.
    alone_since: Micros,
    pub(super) counts: Counts,
    pub(super) gaps: Gaps,
}

impl Replicas {
    pub(super) fn add(&mut self, replica: Replica) {
        if self.all.is_empty() {
            self.pinged_at = replica.heard_at;
        }
        self.all.push(replica);
    }

    /// The first offset that any has yet to be sent.
    #[inline]
    pub(super) fn needed_from(&self) -> Option<u64> {
        self.all.iter().filter_map(|replica| replica.next).min()
    }

    /// Moves the finished units to the backlog, and sends each replica what it has room for.
    #[inline]
    pub(super) fn send(&mut self, propagation: &mut Propagation, clients: &mut Clients) {
        propagation.drain_for_replicas(self.needed_from());
        let released = propagation.released_offset();
        for replica in &mut self.all {
            replica.send(clients, &propagation.backlog, released);
        }
    }

    pub(super) fn drop_all(&mut self, cx: &mut Context<'_>) {
        self.all.drain(..).for_each(|replica| cx.server.clients.close(replica.id));
        (self.alone_since, self.asked_at) = (cx.server.clock.now().steady, 0);
    }

    /// Forgets a client that is gone, if it was a replica.
    pub(super) fn forget(&mut self, id: ClientId, now: Micros) {
        for replica in self.all.extract_if(.., |replica| replica.id == id) {
            tracing::info!("Connection with replica {} lost.", replica.address);
            self.alone_since = now;
        }
    }

    /// The number of replicas that have answered within `seconds`.
    pub(super) fn keeping_up(&self, seconds: u64, now: Micros) -> usize {
        let is_fresh = |replica: &&Replica| now.saturating_sub(replica.heard_at) / SECOND <= seconds;
        self.all.iter().filter(|replica| replica.is_online()).filter(is_fresh).count()
    }
}

/// What commands ask for.
impl Replication {
    /// Notes how far the running client has come, if it is a replica.
    pub(super) fn acknowledge(&mut self, cx: &mut Context<'_>, applied: u64, synced: Option<u64>) {
        let Some(replica) = self.replicas.all.iter_mut().find(|replica| replica.id == cx.client.id) else {
            return;
        };
        if matches!(replica.phase, Phase::Loading) && !replica.introduction.snapshot_only {
            replica.go_online();
        }
        if replica.is_online() {
            let is_new = replica.applied.is_none();
            (replica.applied, replica.synced) = (replica.applied.max(Some(applied)), synced);
            replica.heard_at = cx.server.clock.now().steady;
            // Those who wait have yet to ask a new replica for their writes.
            if is_new { cx.server.raise(CONFIRMED) } else { self.wake_confirmed(cx.server) }
        }
    }

    /// Who has the running client's writes.
    pub(super) fn confirmations(&self, cx: &Context<'_>) -> Confirmations {
        let (offset, replicas) = (written_offset(cx), || self.replicas.all.iter());
        Confirmations {
            applied: replicas().filter(|replica| replica.has_applied(offset)).count(),
            synced: replicas().filter(|replica| replica.synced >= Some(offset)).count(),
            synced_here: cx.server.propagation.synced >= Some(cx.client.written().unit),
        }
    }

    /// Has the replicas say at once that they have the running client's writes, unless they have been asked since.
    pub(super) fn request_confirmations(&mut self, cx: &Context<'_>) {
        self.replicas.wants_acknowledgements |= written_offset(cx) > self.replicas.asked_at;
    }
}

/// The client may have written to a longer stream that this server has since given up.
pub(super) fn written_offset(cx: &Context<'_>) -> u64 {
    cx.client.written().offset.min(cx.server.propagation.replication_offset())
}

impl Replication {
    /// Returns when there is more to do, apart from what a socket or a thread announces.
    pub(super) fn advance_replicas(&mut self, cx: &mut Context<'_>, now: Micros) -> Option<Micros> {
        let wants_acknowledgements =
            !cx.server.propagation.is_sealed && std::mem::take(&mut self.replicas.wants_acknowledgements);
        self.replicas.gaps.check(cx, &self.replicas.all);
        if self.replicas.all.is_empty() {
            cx.server.propagation.backlog.trim(None);
            return self.age_backlog(cx, now);
        } else if wants_acknowledgements {
            cx.server.propagation.signal(&["REPLCONF", "GETACK", "*"]);
            self.replicas.asked_at = cx.server.propagation.replication_offset();
        }
        let snapshot = self.start_snapshot(cx, now);
        for replica in &mut self.replicas.all {
            if let Err(error) = replica.download(&mut cx.server.clients, now) {
                tracing::warn!("Dropping the replica at {}: its snapshot failed: {error}", replica.address);
                cx.server.clients.close(replica.id);
            }
        }
        self.flush_stream(cx);
        cx.server.propagation.backlog.trim(self.replicas.needed_from());
        if now >= self.replicas.next_tick {
            self.replicas.next_tick = now + SECOND;
            self.keep_links_alive(cx, now);
        }
        Some(self.replicas.next_tick.min(snapshot.unwrap_or(Micros::MAX)))
    }

    fn keep_links_alive(&mut self, cx: &mut Context<'_>, now: Micros) {
        // A ping would move the offset that a handover is waiting for replicas to reach.
        let is_handing_over = self.handover.is_under_way() || cx.server.propagation.is_sealed;
        if now >= self.replicas.pinged_at + self.policy.ping_period && !is_handing_over {
            self.replicas.pinged_at = now;
            cx.server.propagation.signal(&["PING"]);
        }
        for replica in &mut self.replicas.all {
            replica.keep_alive(&mut cx.server.clients, self.policy.timeout, now);
        }
    }

    /// Stops keeping a stream that no replica has followed for long. Returns when that will be.
    fn age_backlog(&mut self, cx: &mut Context<'_>, now: Micros) -> Option<Micros> {
        let ttl =
            Some(self.policy.backlog_ttl).filter(|&ttl| ttl > 0 && cx.server.propagation.is_replicating())?;
        let due = self.replicas.alone_since + ttl;
        if now >= due {
            tracing::info!("Dropping the backlog, which no replica has asked for");
            rewire(cx, |propagation| propagation.set_replicating(false));
            cx.server.propagation.backlog.forget(&mut cx.server.rng);
        }
        Some(due)
    }
}
