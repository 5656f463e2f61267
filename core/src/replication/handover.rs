//! Letting replicas catch up before a primary gives up its place, by a failover or by stopping.
//!
//! Meanwhile writers are parked, no key expires and no primary is read, so the stream ends where it is.

use std::task::Poll;
use std::time::Duration;

use super::replica::Replica;
use super::{Replication, with};
use crate::client::{Signal, Wake};
use crate::command::Context;
use crate::config::links::{self, Address};
use crate::persistence;
use crate::protocol::{Error, Result};
use crate::time::{Micros, SECOND};

/// Never raised: those who wait for it are answered by the server's end, or by an error.
const STOPPED: Signal = Signal("stopped");
const NOT_STOPPED: Error = Error::fixed("ERR Errors trying to SHUTDOWN. Check logs.");

/// A request to trade places with a replica.
pub struct Failover {
    /// That replica, or else whichever catches up first.
    pub target: Option<Address>,
    /// How long it may take to catch up.
    pub timeout: Option<Duration>,
    /// Whether it takes over after that time even if it has not.
    pub force: bool,
}

/// How a server is to stop.
#[derive(Clone, Copy)]
pub struct Farewell {
    /// Overrides whether a snapshot is taken.
    pub save: Option<bool>,
    /// It stops even if the data can't be made safe.
    pub force: bool,
    /// It does not wait for replicas.
    pub now: bool,
}

pub(super) enum Stage {
    CatchingUp(Failover, Option<Micros>),
    /// This server has become a replica, and is asking the target to become its primary.
    Promoting,
}

#[derive(Default)]
pub(super) struct Handover {
    pub(super) failover: Option<Stage>,
    farewell: Option<(Farewell, Micros)>,
}

impl Handover {
    pub(super) fn is_under_way(&self) -> bool {
        self.failover.is_some() || self.farewell.is_some()
    }

    pub(super) fn is_promoting(&self) -> bool {
        matches!(self.failover, Some(Stage::Promoting))
    }
}

/// Stops the server because something outside it has asked.
pub(crate) fn stop_unasked(cx: &mut Context<'_>) -> Poll<()> {
    let farewell = Farewell { save: None, force: false, now: false };
    let waits = with(cx, |this, cx| this.awaits_replicas(cx, farewell)).unwrap_or(false);
    if waits { Poll::Ready(()) } else { persistence::stop_unasked(cx) }
}

/// What commands ask for.
impl Replication {
    /// Whether a failover has been asked for and has not ended.
    pub fn is_failing_over(&self) -> bool {
        self.handover.failover.is_some()
    }

    /// Starts a failover.
    pub fn fail_over(&mut self, cx: &mut Context<'_>, failover: Failover) -> Result {
        if self.is_failing_over() {
            return Err(Error::fixed("ERR FAILOVER already in progress."));
        } else if self.follower.is_some() {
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
    pub fn abort_failover(&mut self, cx: &mut Context<'_>, reason: &str) -> bool {
        let Some(stage) = self.handover.failover.take() else { return false };
        tracing::warn!("The failover was given up: {reason}");
        if matches!(stage, Stage::Promoting) {
            self.follow(cx, None);
        }
        true
    }

    /// Takes the place of this server's primary, which has asked for that under the name of its stream.
    pub fn take_over(&mut self, cx: &mut Context<'_>, id: &[u8]) -> Result {
        if self.follower.is_none() {
            return Err(Error::fixed("ERR PSYNC FAILOVER can't be sent to a master."));
        } else if !id.eq_ignore_ascii_case(cx.server.journal.history.id.as_bytes()) {
            return Err(Error::fixed("ERR PSYNC FAILOVER replid must match my replid."));
        }
        self.follow(cx, None);
        Ok(())
    }

    /// Stops the server for the running client, which gets no reply unless that fails.
    pub fn shut_down(&mut self, cx: &mut Context<'_>, farewell: Farewell) -> Result {
        if cx.can_park() && self.awaits_replicas(cx, farewell) {
            return cx.wait_for_signal(STOPPED, None);
        }
        self.stop(cx, farewell)
    }

    /// Carries on, if the server was waiting for its replicas to stop. Returns whether it was.
    pub fn abort_shutdown(&mut self, cx: &mut Context<'_>) -> bool {
        let waiting = cx.server.clients.iter().filter(|client| client.awaited_signal() == Some(STOPPED));
        for id in waiting.map(|client| client.id).collect::<Vec<_>>() {
            cx.server.interrupt(id, Wake::Fail(NOT_STOPPED));
        }
        self.handover.farewell.take().is_some()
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
        self.flush_feed(cx);
        if let Some((farewell, deadline)) = self.handover.farewell {
            if now < deadline && self.lagging_replicas(cx) > 0 {
                return Some(deadline);
            }
            _ = self.stop(cx, farewell);
            return Some(now);
        }
        let Some(Stage::CatchingUp(Failover { target, force, .. }, deadline)) = &self.handover.failover
        else {
            return None;
        };
        let is_fit = |replica: &&Replica| {
            let is_wanted = target.as_ref().is_none_or(|target| target.is_same(&replica.address));
            is_wanted && replica.has_applied(cx.server.journal.history.offset)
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

    /// Has the server stop once its replicas have caught up. Returns false if there is no reason to wait.
    fn awaits_replicas(&mut self, cx: &mut Context<'_>, farewell: Farewell) -> bool {
        let timeout = *cx.server.settings().get(&links::SHUTDOWN_TIMEOUT) as Micros * SECOND;
        self.flush_feed(cx);
        let has_reason = timeout > 0 && self.lagging_replicas(cx) > 0;
        if !has_reason || farewell.now || cx.server.is_busy() {
            return false;
        }
        tracing::info!("Waiting for the replicas before stopping");
        let deadline =
            self.handover.farewell.map_or(cx.server.clock.now().steady + timeout, |(_, earlier)| earlier);
        self.handover.farewell = Some((farewell, deadline));
        self.replicas.wants_acknowledgements = true;
        true
    }

    fn lagging_replicas(&self, cx: &Context<'_>) -> usize {
        let lags = |replica: &&Replica| {
            replica.acknowledges && !replica.has_applied(cx.server.journal.history.offset)
        };
        self.replicas.all.iter().filter(lags).count()
    }

    fn stop(&mut self, cx: &mut Context<'_>, Farewell { save, force, .. }: Farewell) -> Result {
        if let lagging @ 1.. = self.lagging_replicas(cx) {
            tracing::warn!("Stopping although {lagging} replicas may lack the last writes");
        }
        if persistence::with(cx, |files, cx| files.shut_down(cx, save, force))
            .is_ok_and(|safe| safe.is_err() && !force)
        {
            self.abort_shutdown(cx);
            return Err(NOT_STOPPED);
        }
        cx.server.shut_down();
        Ok(())
    }
}
