//! Replication, in Redis's protocol. `docs/replication.md` says what it promises.
//!
//! | File | Its job |
//! |---|---|
//! | `intake`, `replica`, `replicas` | The primary's side: a request for the stream, one link, and all of them |
//! | `follower`, `dial`, `backoff` | The replica's side: the link, the thread that sets it up, and the wait between full syncs |
//! | `confirmations` | Clients that wait for replicas or the disk to have their writes |
//! | `local_expiry` | The deadlines that a writable replica's own clients set |
//! | `handover` | Letting replicas catch up before a failover or a shutdown |
//! | `lifecycle`, `report` | The hooks: settings, refusals, `INFO` |
//!
//! A replica can have replicas of its own. The event loop calls `advance` before it sleeps and `commit` before it
//! sends replies. Commands reach [`Replication`] through [`with`].

mod backoff;
mod confirmations;
mod dial;
mod follower;
mod handover;
mod intake;
mod lifecycle;
mod local_expiry;
mod replica;
mod replicas;
mod report;

use std::io;
use std::time::Duration;

pub use confirmations::Lack;
use follower::Follower;
use handover::Handover;
pub(crate) use handover::stop_unasked;
pub use handover::{Failover, Farewell};
pub use intake::Request;
pub(crate) use lifecycle::Lifecycle;
use lifecycle::{Admission, Policy};
use local_expiry::LocalDeadlines;
pub use replica::Introduction;
pub use replicas::Confirmations;
use replicas::Replicas;
pub use report::Role;

use crate::client::{Signal, Wake};
use crate::command::{Context, Server};
use crate::config::links::{self, Address};
use crate::persistence::{self, Bell};
use crate::propagation::random_id;
use crate::protocol::{Error, Result};
use crate::time::Micros;

/// Raised when a replica or the disk has confirmed more writes.
pub const CONFIRMED: Signal = Signal("confirmed");

/// One server's links to others.
pub struct Replication {
    replicas: Replicas,
    /// Present on a replica.
    follower: Option<Follower>,
    handover: Handover,
    local_deadlines: LocalDeadlines,
    /// Since its last full sync, this replica has taken a write, evicted a key or skipped a command.
    has_own_changes: bool,
    /// Why the server must stop.
    fatal_error: Option<String>,
    policy: Policy,
    /// Whether the server's own files have been read. Until then its position is not known.
    has_begun: bool,
    /// The running transaction began on a primary and has made it a replica. It still runs to its end.
    is_stepping_down: bool,
    admission: Admission,
    /// The last unit of the journal that was known to be on disk.
    synced_unit: Option<u64>,
    bell: Bell,
}

pub(crate) fn install(server: &mut Server, bell: Bell) {
    server.journal.history.forget(&mut server.rng);
    server.states.keep(Replication {
        replicas: Replicas::default(),
        follower: None,
        handover: Handover::default(),
        local_deadlines: LocalDeadlines::default(),
        has_own_changes: false,
        fatal_error: None,
        policy: Policy::default(),
        has_begun: false,
        is_stepping_down: false,
        admission: Admission::default(),
        synced_unit: None,
        bell,
    });
}

/// Runs `act` on the server's links. It fails if the server has no sockets.
pub fn with<T>(cx: &mut Context<'_>, act: impl FnOnce(&mut Replication, &mut Context<'_>) -> T) -> Result<T> {
    let outcome = cx.lend(|replication: &mut Replication, cx| {
        let outcome = act(replication, cx);
        replication.update_admission(cx);
        outcome
    });
    outcome.ok_or(Error::fixed("ERR replication is not available here"))
}

/// Does the work that is due. Returns how long the loop may sleep. After an error the server must not go on.
pub(crate) fn advance(cx: &mut Context<'_>) -> io::Result<Option<Duration>> {
    let now = cx.server.clock.now().steady;
    let outcome = with(cx, |this, cx| match this.fatal_error.take() {
        Some(error) => Err(io::Error::other(error)),
        None => Ok(this.advance(cx, now)),
    });
    let due = outcome.unwrap_or(Ok(None))?;
    Ok(due.map(|due| Duration::from_micros(due.saturating_sub(now))))
}

/// Hands this turn's journal to the replicas.
#[inline]
pub(crate) fn commit(server: &mut Server) {
    if server.journal.has_feed()
        && let Some(replication) = server.states.kept::<Replication>()
    {
        server.journal.drain_feed(|bytes| replication.replicas.send(&mut server.clients, bytes));
    }
}

impl Replication {
    /// Follows another primary, or none. Returns false if that changes nothing.
    pub fn follow(&mut self, cx: &mut Context<'_>, primary: Option<Address>) -> bool {
        let is_unchanged = match (&self.follower, &primary) {
            (Some(follower), Some(address)) => {
                follower.address.is_same(address) && !follower.is_backing_off()
            }
            (follower, address) => follower.is_none() && address.is_none(),
        };
        if is_unchanged {
            return false;
        }
        cx.server.settings_mut().put(&links::REPLICAOF, primary.clone());
        let mut former = self.follower.take();
        former.iter_mut().for_each(|follower| follower.hang_up(cx));
        match primary {
            Some(address) => {
                tracing::info!("Following the primary at {address}");
                if former.is_none() {
                    self.step_down(cx);
                }
                self.follower = Some(Follower::new(address, former));
            }
            None => {
                tracing::info!("No longer following a primary");
                (self.local_deadlines, self.is_stepping_down) = Default::default();
                self.step_up(cx);
            }
        }
        true
    }

    /// Learns that the data is no longer that of its stream. Its replicas, and a replica itself, take a full sync.
    pub fn abandon_position(&mut self, cx: &mut Context<'_>, reason: String) {
        cx.rewire(|journal| journal.set_feeding(false));
        self.lose_position(cx);
        if let Some(follower) = &mut self.follower {
            follower.start_over(cx, reason);
        }
    }

    fn advance(&mut self, cx: &mut Context<'_>, now: Micros) -> Option<Micros> {
        self.is_stepping_down = false;
        if !self.has_begun {
            self.has_begun = persistence::with(cx, |files, _| files.has_been_read()).unwrap_or(true);
            if !self.has_begun {
                return None;
            } else if self.follower.is_none() {
                self.step_up(cx);
            } else {
                // The files don't say whether it had any.
                self.has_own_changes = !self.policy.read_only || self.policy.evicts;
            }
        }
        if std::mem::replace(&mut self.synced_unit, cx.server.journal.synced) != self.synced_unit {
            match self.synced_unit {
                Some(_) => self.wake_confirmed(cx.server),
                None => cx.server.raise(CONFIRMED),
            }
        }
        let handover = self.advance_handover(cx, now);
        let link = self.advance_follower(cx, now);
        let replicas = self.advance_replicas(cx, now);
        [handover, link, replicas, self.local_deadlines.advance(cx, now)].into_iter().flatten().min()
    }

    /// Starts to write the stream, if there is one. Replicas learn its new name by connecting again.
    fn step_up(&mut self, cx: &mut Context<'_>) {
        self.replicas.drop_all(cx);
        // Others that have come as far in the old stream have different data.
        if std::mem::take(&mut self.has_own_changes) {
            self.lose_position(cx);
        } else if cx.server.journal.history.is_kept() {
            cx.server.journal.history.rename(random_id(&mut cx.server.rng));
            cx.rewire(|journal| journal.set_feeding(true));
        }
    }

    /// Stops writing the stream, and ends every wait that only a primary could satisfy.
    fn step_down(&mut self, cx: &mut Context<'_>) {
        const DEMOTED: Error = Error::fixed(
            "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
        );
        self.is_stepping_down = cx.is_nested();
        self.flush_feed(cx);
        // Replicas must not get half a transaction.
        if cx.server.journal.position().is_none() {
            self.lose_position(cx);
        }
        cx.rewire(|journal| journal.set_feeding(false));
        let parked = cx.server.clients.iter().filter(|client| client.is_parked());
        for id in parked.map(|client| client.id).collect::<Vec<_>>() {
            cx.server.interrupt(id, Wake::Fail(DEMOTED));
        }
    }

    /// Says that the data is that of no place in any stream. Only a snapshot can then bring it in step with another's.
    fn lose_position(&mut self, cx: &mut Context<'_>) {
        cx.server.journal.history.forget(&mut cx.server.rng);
        self.replicas.drop_all(cx);
    }

    /// Brings the history and the replicas' output up to date with the journal.
    fn flush_feed(&mut self, cx: &mut Context<'_>) {
        cx.server.journal.drain_feed(|bytes| self.replicas.send(&mut cx.server.clients, bytes));
    }
}
