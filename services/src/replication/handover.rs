//! Letting replicas catch up before a primary gives up its place, by a failover or by stopping.
//!
//! Meanwhile writers are blocked, no key expires and no primary is read, so the stream ends where it is.

use std::time::Duration;

use tenon_core::command::Context;
use tenon_core::protocol::{Error, Result};
use tenon_core::time::{Micros, SECOND};

use super::Replication;
use super::replica::Replica;
use super::settings::{self, Address};

/// A request to trade places with a replica.
pub(super) struct Failover {
    /// That replica, or else whichever catches up first.
    pub(super) target: Option<Address>,
    /// How long it may take to catch up.
    pub(super) timeout: Option<Duration>,
    /// Whether it takes over after that time even if it has not.
    pub(super) force: bool,
}

pub(super) enum Stage {
    CatchingUp(Failover, Option<Micros>),
    /// This server has become a replica, and is asking the target to become its primary.
    Promoting,
}

#[derive(Default)]
pub(super) struct Handover {
    pub(super) failover: Option<Stage>,
    /// Until when a server that is to stop waits.
    pub(super) shutdown_deadline: Option<Micros>,
}

impl Handover {
    pub(super) fn is_under_way(&self) -> bool {
        self.failover.is_some() || self.shutdown_deadline.is_some()
    }

    pub(super) fn is_promoting(&self) -> bool {
        matches!(self.failover, Some(Stage::Promoting))
    }
}

/// What commands ask for.
impl Replication {
    /// Whether a failover has been asked for and has not ended.
    pub(super) fn is_failing_over(&self) -> bool {
        self.handover.failover.is_some()
    }

    /// Starts a failover.
    pub(super) fn fail_over(&mut self, cx: &mut Context<'_>, failover: Failover) -> Result {
        if self.is_failing_over() {
            return Err(Error::fixed("ERR FAILOVER already in progress."));
        } else if self.primary_link.is_some() {
            return Err(Error::fixed("ERR FAILOVER is not valid when server is a replica."));
        } else if self.replicas.all.is_empty() {
            return Err(Error::fixed("ERR FAILOVER requires connected replicas."));
        } else if failover.force && (failover.timeout.is_none() || failover.target.is_none()) {
            return Err(Error::fixed(
                "ERR FAILOVER with force option requires both a timeout and target HOST and IP.",
            ));
        }
        let find = |target| self.replicas.all.iter().find(|replica| replica.address.is_same(target));
        match failover.target.as_ref().map(|target| find(target).map(Replica::is_online)) {
            Some(None) => return Err(Error::fixed("ERR FAILOVER target HOST and PORT is not a replica.")),
            Some(Some(false)) => return Err(Error::fixed("ERR FAILOVER target replica is not online.")),
            Some(Some(true)) | None => {}
        }
        tracing::info!("Failing over");
        let deadline = failover.timeout.map(|timeout| cx.server.clock.deadline_in(timeout));
        self.handover.failover = Some(Stage::CatchingUp(failover, deadline));
        self.replicas.wants_acknowledgements = true;
        Ok(())
    }

    /// Ends a failover with this server still the primary. Returns whether there was one.
    pub(super) fn abort_failover(&mut self, cx: &mut Context<'_>, reason: &str) -> bool {
        let Some(stage) = self.handover.failover.take() else { return false };
        tracing::warn!("The failover was given up: {reason}");
        if matches!(stage, Stage::Promoting) {
            self.follow(cx, None);
        }
        true
    }

    /// Takes the place of this server's primary, which has asked for that under the ID of its stream.
    pub(super) fn take_over(&mut self, cx: &mut Context<'_>, id: &[u8]) -> Result {
        if cx.db.has_hash_slots() {
            return Err(Error::fixed("ERR PSYNC FAILOVER is not allowed in cluster mode."));
        } else if self.primary_link.is_none() {
            return Err(Error::fixed("ERR PSYNC FAILOVER can't be sent to a master."));
        } else if !id.eq_ignore_ascii_case(cx.server.propagation.backlog.id.as_bytes()) {
            return Err(Error::fixed("ERR PSYNC FAILOVER replid must match my replid."));
        }
        self.follow(cx, None);
        Ok(())
    }
}

impl Replication {
    /// Returns when a wait runs out.
    pub(super) fn advance_handover(&mut self, cx: &mut Context<'_>, now: Micros) -> Option<Micros> {
        if !self.handover.is_under_way() {
            return None;
        } else if self.replicas.wants_acknowledgements {
            // That question is itself part of the stream.
            return Some(now);
        }
        if self.handover.shutdown_deadline.is_some() {
            return self.handover.shutdown_deadline;
        }
        self.flush_stream(cx);
        let Some(Stage::CatchingUp(Failover { target, force, .. }, deadline)) = &self.handover.failover
        else {
            return None;
        };
        let is_fit = |replica: &&Replica| {
            let is_wanted = target.as_ref().is_none_or(|target| target.is_same(&replica.address));
            is_wanted && replica.has_applied(cx.server.propagation.backlog.offset)
        };
        let chosen = self.replicas.all.iter().find(is_fit).map(|replica| replica.address.clone());
        let is_late = deadline.is_some_and(|deadline| now >= deadline);
        match chosen.or(target.clone().filter(|_| is_late && *force)) {
            Some(address) => {
                self.handover.failover = Some(Stage::Promoting);
                self.follow(cx, Some(address));
            }
            None if is_late => _ = self.abort_failover(cx, "no replica caught up in time"),
            None => return *deadline,
        }
        Some(now)
    }

    /// Learns whether another server has agreed to be followed, which may have been the last step of a failover.
    pub(super) fn conclude_failover(&mut self, cx: &mut Context<'_>, succeeded: bool) {
        if self.handover.is_promoting() && succeeded {
            self.handover.failover = None;
        } else if self.handover.is_promoting() {
            self.abort_failover(cx, "the target did not take over");
        }
    }

    /// Whether a server that is to stop should wait for its replicas. The first yes begins the wait.
    pub(super) fn awaits_replicas(&mut self, cx: &mut Context<'_>) -> bool {
        let (now, is_ahead) = (cx.server.clock.now().steady, self.lagging_replicas(cx) > 0);
        if let Some(deadline) = self.handover.shutdown_deadline {
            return is_ahead && now < deadline;
        }
        let timeout = *cx.server.settings().get(&settings::SHUTDOWN_TIMEOUT) as Micros * SECOND;
        if timeout == 0 || !is_ahead {
            return false;
        }
        tracing::info!("Waiting for the replicas before stopping");
        self.handover.shutdown_deadline = Some(now + timeout);
        self.replicas.wants_acknowledgements = true;
        true
    }

    pub(super) fn lagging_replicas(&mut self, cx: &mut Context<'_>) -> usize {
        self.flush_stream(cx);
        let lags = |replica: &&Replica| {
            replica.acknowledges && !replica.has_applied(cx.server.propagation.backlog.offset)
        };
        self.replicas.all.iter().filter(lags).count()
    }
}
