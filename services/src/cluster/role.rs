//! Having replication follow the protocol's decisions, and telling the protocol how replication stands.

use tenon_cluster::{Flags, Host, Millis, NodeId, Replication, SlotSet};
use tenon_core::client::Signal;
use tenon_core::command::service::{self, Primary};
use tenon_core::command::{Context, Server};
use tenon_core::transport::Peer;

use super::{Cluster, GROUP, routing};

/// Raised when a manual failover has ended, either way.
pub(super) const HANDED_OVER: Signal = Signal("cluster handed over");

/// What the rest of the server was last told.
#[derive(Default)]
pub(super) struct Role {
    primary: Option<Followed>,
    is_paused: bool,
    /// Until when a primary that is to stop waits for a replica to take over.
    pub(super) successor_due: Option<Millis>,
}

#[derive(Clone, Copy)]
struct Followed {
    id: NodeId,
    shard: NodeId,
    address: (Host, u16),
}

impl Role {
    fn is_linked_to(&self, id: NodeId, server: &Server) -> bool {
        self.primary.is_some_and(|primary| primary.id == id) && self.replication(server).is_linked
    }

    pub(super) fn replication(&self, server: &Server) -> Replication {
        let offset = server.propagation.replication_offset();
        match service::following(server) {
            Some(following) => Replication {
                offset: if following.has_data { offset } else { 0 },
                silence: following.silence.map(|silence| silence.as_millis() as Millis),
                is_linked: following.is_linked,
                is_still: false,
            },
            None => Replication { offset, is_still: self.is_paused, ..Replication::default() },
        }
    }
}

impl Cluster {
    pub(super) fn apply_role(&mut self, cx: &mut Context<'_>) {
        let (has_new_primary, has_new_pause) = (self.apply_primary(cx), self.apply_pause(cx));
        if has_new_primary || has_new_pause {
            self.state.set_replication(self.role.replication(cx.server));
            self.settle();
        }
    }

    /// Returns whether anything changed.
    fn apply_primary(&mut self, cx: &mut Context<'_>) -> bool {
        // A primary that is reset takes another name. Its link goes on, but no new one is made to a stranger.
        if self
            .state
            .primary()
            .is_some_and(|node| node.is(Flags::NO_ADDRESS) && self.role.is_linked_to(node.id, cx.server))
        {
            return false;
        }
        let wanted = self.state.primary().map(|node| {
            let (host, ports) = (node.address.host, node.address.ports);
            let port =
                if service::connector(cx.server, Peer::Primary).is_some() { ports.tls } else { ports.tcp };
            Followed { id: node.id, shard: self.state.shard_of(node), address: (host, port) }
        });
        let former = std::mem::replace(&mut self.role.primary, wanted);
        if former.map(|it| (it.id, it.address)) == wanted.map(|it| (it.id, it.address)) {
            return false;
        }
        if wanted.is_some_and(|Followed { address: (host, port), .. }| port == 0 && !host.is_empty()) {
            tracing::warn!("The primary has no port of the kind that tls-replication asks for");
        }
        // The primary's data takes the place of all that is here.
        self.lost_slots = SlotSet::default();
        // The former primary may have been importing a slot, or still removing the keys of one.
        self.has_checked_keys &= wanted.is_some();
        let primary = wanted.as_ref().map(|Followed { id, shard, address: (host, port) }| {
            let is_successor = former.is_some_and(|former| former.id == *id || former.shard == *shard);
            Primary { host, port: *port, is_successor }
        });
        // Stepping down would fail their commands, which can be redirected instead.
        routing::redirect_blocked(&self.state, cx);
        service::follow(cx, primary);
        true
    }

    /// Returns whether anything changed. The offset is final once a pause has begun, so that waits for the end of a
    /// command, and for the keys of lost slots to be gone.
    fn apply_pause(&mut self, cx: &mut Context<'_>) -> bool {
        let is_paused = self.state.is_handing_over();
        if is_paused == self.role.is_paused
            || is_paused && (cx.running().is_some() || !self.lost_slots.is_empty())
        {
            return false;
        }
        self.role.is_paused = is_paused;
        cx.db.pause_writes(GROUP, is_paused);
        cx.server.propagation.is_sealed = is_paused;
        cx.server.raise(HANDED_OVER);
        true
    }

    /// Whether a primary that is to stop should wait for a replica to take its slots. The first yes asks one to.
    pub(super) fn awaits_successor(&mut self, now: Millis) -> bool {
        if !self.state.myself().is_voter() {
            return false;
        } else if self.role.successor_due.is_none() {
            let patience = if self.state.step_down() { self.policy.handover_timeout } else { 0 };
            self.role.successor_due = Some(now + patience);
        }
        self.role.successor_due.is_some_and(|due| now < due)
    }
}
