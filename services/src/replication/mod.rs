//! Replication, in Redis's protocol. `docs/replication.md` says what it promises.
//!
//! | File | Its job |
//! |---|---|
//! | `intake`, `replica`, `replicas` | The primary's side: a request for the stream, one link, and all of them |
//! | `primary_link`, `handshake`, `backoff` | The replica's side: the link, the thread that sets it up, and the wait between full syncs |
//! | `confirmations` | Clients that wait for replicas or the disk to have their writes |
//! | `local_expiry` | The deadlines that a writable replica's own clients set |
//! | `handover` | Letting replicas catch up before a failover or a shutdown |
//! | `service`, `settings`, `report` | The steps in the loop's turn, the hooks that refuse commands, and `INFO` |
//! | `commands` | The family `replication` |
//!
//! A replica can have replicas of its own. Servers with the same replication ID and offset have the same data, so a
//! server takes a new ID whenever it might add bytes that the others lack.

mod backoff;
mod commands;
mod confirmations;
mod dialects;
mod handover;
mod handshake;
mod intake;
mod local_expiry;
mod primary_link;
mod replica;
mod replicas;
mod report;
mod service;
mod settings;

use tenon_core::client::{Redirects, Signal, Wake};
use tenon_core::command::Context;
use tenon_core::command::service::{Waker, rewire, with_state};
use tenon_core::persistence;
use tenon_core::propagation::random_id;
use tenon_core::protocol::{Error, Result};
use tenon_core::time::Micros;

use confirmations::Lack;
use handover::{Failover, Handover};
use intake::Request;
use local_expiry::LocalDeadlines;
use primary_link::PrimaryLink;
use replica::Introduction;
use replicas::{Confirmations, Replicas};
use report::Role;
use service::{Admission, Policy};
use settings::Address;

/// Raised when a replica or the disk has confirmed more writes.
const CONFIRMED: Signal = Signal("confirmed");

/// One server's links to others.
struct Replication {
    replicas: Replicas,
    /// Present on a replica.
    primary_link: Option<PrimaryLink>,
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
    /// The last unit of propagation that was known to be on disk.
    synced_unit: Option<u64>,
    waker: Waker,
}

/// Runs `act` on the server's links. It fails if the server has no sockets.
fn with<T>(cx: &mut Context<'_>, act: impl FnOnce(&mut Replication, &mut Context<'_>) -> T) -> Result<T> {
    let outcome = with_state(cx, |replication: &mut Replication, cx| {
        let outcome = act(replication, cx);
        replication.update_admission(cx);
        outcome
    });
    outcome.ok_or(Error::fixed("ERR replication is not available here"))
}

impl Replication {
    fn new(waker: Waker) -> Self {
        Self {
            replicas: Replicas::default(),
            primary_link: None,
            handover: Handover::default(),
            local_deadlines: LocalDeadlines::default(),
            has_own_changes: false,
            fatal_error: None,
            policy: Policy::default(),
            has_begun: false,
            is_stepping_down: false,
            admission: Admission::default(),
            synced_unit: None,
            waker,
        }
    }

    /// Follows another primary, or none. Returns false if that changes nothing.
    fn follow(&mut self, cx: &mut Context<'_>, primary: Option<Address>) -> bool {
        let is_unchanged = match (&self.primary_link, &primary) {
            (Some(link), Some(address)) => link.address.is_same(address) && !link.is_backing_off(),
            (link, address) => link.is_none() && address.is_none(),
        };
        if is_unchanged {
            return false;
        }
        // In a cluster, the node's own file says whom it follows.
        if !cx.db.has_hash_slots() {
            cx.server.settings_mut().put(&settings::REPLICAOF, primary.clone());
        }
        let mut former = self.primary_link.take();
        if let Some(link) = &mut former {
            link.hang_up(cx);
        }
        match primary {
            Some(address) => {
                tracing::info!("Connecting to MASTER {address}");
                if former.is_none() {
                    self.step_down(cx);
                }
                self.primary_link = Some(PrimaryLink::new(address, former));
            }
            None => {
                tracing::info!("MASTER MODE enabled");
                (self.local_deadlines, self.is_stepping_down) = Default::default();
                self.step_up(cx);
            }
        }
        true
    }

    /// Learns that the data is no longer that of its stream. Its replicas, and a replica itself, take a full sync.
    fn abandon_position(&mut self, cx: &mut Context<'_>, reason: String) {
        rewire(cx, |propagation| propagation.set_replicating(false));
        self.lose_position(cx);
        if let Some(link) = &mut self.primary_link {
            link.start_over(cx, reason);
        }
    }

    fn advance(&mut self, cx: &mut Context<'_>, now: Micros) -> Option<Micros> {
        self.waker.take();
        self.is_stepping_down = false;
        if !self.has_begun {
            self.has_begun = persistence::with(cx, |files, _| files.has_been_read()).unwrap_or(true);
            if !self.has_begun {
                return None;
            } else if self.primary_link.is_none() {
                self.step_up(cx);
            } else {
                // The files don't say whether it had any.
                self.has_own_changes = !self.policy.read_only || cx.server.memory.evicts_as_replica;
            }
        }
        if std::mem::replace(&mut self.synced_unit, cx.server.propagation.synced) != self.synced_unit {
            match self.synced_unit {
                Some(_) => self.wake_confirmed(cx.server),
                None => cx.server.raise(CONFIRMED),
            }
        }
        let handover = self.advance_handover(cx, now);
        let link = self.advance_link(cx, now);
        let replicas = self.advance_replicas(cx, now);
        [handover, link, replicas, self.local_deadlines.advance(cx, now)].into_iter().flatten().min()
    }

    /// Starts to write the stream, if there is one. Replicas learn its new ID by connecting again.
    fn step_up(&mut self, cx: &mut Context<'_>) {
        self.replicas.drop_all(cx);
        // Others that have come as far in the old stream have different data.
        if std::mem::take(&mut self.has_own_changes) {
            self.lose_position(cx);
        } else if cx.server.propagation.backlog.is_kept() {
            cx.server.propagation.backlog.change_id(random_id(&mut cx.server.rng));
            rewire(cx, |propagation| propagation.set_replicating(true));
        }
    }

    /// Stops writing the stream, and ends every wait that only a primary could satisfy.
    fn step_down(&mut self, cx: &mut Context<'_>) {
        const DEMOTED: Error = Error::fixed(
            "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
        );
        self.is_stepping_down = cx.is_nested();
        self.flush_stream(cx);
        // Replicas must not get half a transaction.
        if cx.server.propagation.position().is_none() {
            self.lose_position(cx);
        }
        rewire(cx, |propagation| propagation.set_replicating(false));
        let blocked = cx.server.clients.iter().filter(|client| client.is_blocked());
        let wakes = blocked.map(|client| {
            // Its command is redirected when it runs again.
            let follows = client.redirects != Redirects::Never && client.awaited_signal().is_none();
            (client.id, if follows { Wake::Retry } else { Wake::Fail(DEMOTED) })
        });
        for (id, wake) in wakes.collect::<Vec<_>>() {
            cx.server.interrupt(id, wake);
        }
    }

    /// Says that the data is that of no place in any stream. Only a snapshot can then bring it in step with another's.
    fn lose_position(&mut self, cx: &mut Context<'_>) {
        cx.server.propagation.backlog.forget(&mut cx.server.rng);
        self.replicas.drop_all(cx);
    }

    /// Brings the backlog and the replicas' output up to date with the propagation stream.
    fn flush_stream(&mut self, cx: &mut Context<'_>) {
        self.replicas.send(&mut cx.server.propagation, &mut cx.server.clients);
    }
}
