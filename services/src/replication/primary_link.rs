//! The replica's side. Once a link is set up the primary is a client, whose input is replayed and not answered.
//!
//! Only whole units are applied and counted, so a link that is cut resumes between two of them. A unit that
//! can't be applied leaves the data at no place in the stream, and a full sync heals that.
//!
//! The stream goes on to this server's own replicas as it came. While writes are paused or the disk is behind, it is not
//! read.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use tenon_core::client::{Class, ClientId, Input};
use tenon_core::codec::Damage;
use tenon_core::command::{Context, Replayer, Server, Skip, service};
use tenon_core::config::builtin;
use tenon_core::keyspace::admin::{Dispatch, Load, SwapValues};
use tenon_core::persistence;
use tenon_core::time::{Micros, SECOND};
use tenon_core::transport::{Peer, Route};

use super::backoff::Backoff;
use super::handshake::{self, Connected, Handshake, Plan, Start};
use super::service::{Policy, ReplicationService};
use super::settings::{self, Address};
use super::{Replication, with};

/// How many offsets may wait for the disk separately. Further ones are merged.
const MAX_UNSYNCED: usize = 1024;
/// A link that is cut is set up again at once, but a primary that keeps cutting it must not keep a core busy.
const MIN_SESSION: Micros = SECOND / 10;

pub(super) enum LinkState {
    /// Down, until this time.
    Resting(Micros),
    Connecting(Handshake),
    Up(Session),
    /// Down until this time, to spare the primary another full sync so soon.
    BackingOff(Micros),
}

pub(super) struct Session {
    pub(super) client: ClientId,
    pub(super) started_at: Micros,
    next_acknowledgement: Micros,
    /// Offsets, each with the unit of propagation that must be on disk for it to be.
    unsynced: VecDeque<(u64, u64)>,
    synced: Option<u64>,
}

pub(super) struct PrimaryLink {
    pub(super) address: Address,
    pub(super) state: LinkState,
    /// When the link was last up.
    pub(super) up_at: Option<Micros>,
    /// When a primary was last known to be alive.
    pub(super) heard_at: Micros,
    /// Why it is not up now.
    pub(super) trouble: Option<String>,
    /// The primary may have taken any number of writes that this server lacks. A cut link alone does not set it, since
    /// that is also how a primary's death looks.
    pub(super) is_stale: bool,
    backoff: Backoff,
    pub(super) history: History,
}

/// How the server has fared since it became a replica.
#[derive(Clone, Copy, Default)]
pub(super) struct History {
    /// The connections that it has begun, and those among them since the link was last up or the primary changed.
    pub(super) attempts: u64,
    pub(super) current_attempts: u64,
    /// The length of the outages that are over.
    pub(super) downtime: Micros,
}

impl PrimaryLink {
    /// For how long a link that is down has been so, if it was ever up.
    pub(super) fn outage(&self, now: Micros) -> Micros {
        self.up_at.map_or(0, |then| now.saturating_sub(then))
    }

    /// `former` is the link to the server's last primary, which must have been hung up.
    pub(super) fn new(address: Address, former: Option<Self>) -> Self {
        let history = former.as_ref().map_or(History::default(), |former| former.history);
        let heard_at = former.as_ref().map_or(0, |former| former.heard_at);
        // Sentinel judges how stale a replica is by how long it has been without any primary.
        let (up_at, is_stale) = former.map_or((None, true), |former| (former.up_at, former.is_stale));
        Self {
            address,
            state: LinkState::Resting(0),
            up_at,
            heard_at,
            trouble: None,
            is_stale,
            backoff: Backoff::default(),
            history: History { current_attempts: 0, ..history },
        }
    }

    pub(super) fn is_up(&self) -> bool {
        matches!(self.state, LinkState::Up(_))
    }

    pub(super) fn is_backing_off(&self) -> bool {
        matches!(self.state, LinkState::BackingOff(_))
    }

    /// Whether the server has stopped following, so that promoting it would lose more than the last writes.
    pub(super) fn has_fallen_behind(&self, server: &Server) -> bool {
        match &self.state {
            LinkState::Up(session) => {
                server.clients.get(session.client).is_some_and(|primary| primary.is_stalled)
            }
            _ => self.is_stale,
        }
    }

    pub(super) fn hang_up(&mut self, cx: &mut Context<'_>) {
        self.is_stale = self.has_fallen_behind(cx.server);
        if let LinkState::Up(session) = std::mem::replace(&mut self.state, LinkState::Resting(0)) {
            (self.up_at, self.history.current_attempts) = (Some(cx.server.clock.now().steady), 0);
            tracing::info!("Connection with master lost.");
            cx.server.clients.close(session.client);
        }
    }

    /// Takes the link down, since the data is no longer the primary's.
    pub(super) fn start_over(&mut self, cx: &mut Context<'_>, trouble: String) {
        let until = cx.server.clock.now().steady + self.backoff.after_failed_stream();
        self.fail(cx, trouble, LinkState::BackingOff(until));
        self.is_stale = true;
    }

    /// Learns that a client is gone, which may be the primary.
    pub(super) fn forget(&mut self, cx: &mut Context<'_>) {
        if let LinkState::Up(Session { client, started_at, .. }) = self.state
            && client == cx.client.id
        {
            self.fail(cx, "the connection was closed".into(), LinkState::Resting(started_at + MIN_SESSION));
        }
    }

    /// Takes the link down. A primary that stays away fails in the same way each second, which is logged once.
    fn fail(&mut self, cx: &mut Context<'_>, trouble: String, next: LinkState) {
        if self.trouble.as_ref() != Some(&trouble) {
            tracing::warn!("The link to the primary at {} is down: {trouble}", self.address);
        }
        self.hang_up(cx);
        (self.state, self.trouble) = (next, Some(trouble));
    }
}

impl Session {
    /// Lets a stalled stream go on, if it may. Returns when the primary was last known to be alive.
    fn unstall(&self, cx: &mut Context<'_>, must_stall: bool, now: Micros) -> Micros {
        let Some(primary) = cx.server.clients.get_mut(self.client) else { return now };
        if primary.is_stalled {
            // It has not been listened to, so its silence says nothing.
            (primary.is_stalled, primary.heard_at) = (must_stall, now);
        }
        primary.heard_at
    }

    fn note_applied(&mut self, cx: &Context<'_>) {
        if self.unsynced.len() == MAX_UNSYNCED {
            self.unsynced.pop_back();
        }
        self.unsynced.push_back((cx.server.propagation.backlog.offset, cx.server.propagation.newest_unit()));
    }

    /// Tells the primary how far the replica has come: each second, when asked, and when the disk has caught up.
    fn acknowledge(&mut self, cx: &mut Context<'_>, now: Micros) {
        let (propagation, before) = (&cx.server.propagation, self.synced);
        while let Some((offset, _)) =
            self.unsynced.pop_front_if(|&mut (_, unit)| Some(unit) <= propagation.synced)
        {
            self.synced = Some(offset);
        }
        if now < self.next_acknowledgement && self.synced == before {
            return;
        }
        self.next_acknowledgement = now + SECOND;
        let mut words = vec!["REPLCONF".into(), "ACK".into(), propagation.backlog.offset.to_string()];
        if let Some(synced) = self.synced
            && propagation.synced.is_some()
        {
            words.extend(["FACK".into(), synced.to_string()]);
        }
        cx.server.clients.deliver(self.client, |output| _ = output.send_all(words));
    }
}

impl Replication {
    /// Returns when there is more to do, apart from what the socket or the thread announces.
    pub(super) fn advance_link(&mut self, cx: &mut Context<'_>, now: Micros) -> Option<Micros> {
        let must_stall = self.primary_link.is_some() && self.must_stall(cx);
        let link = self.primary_link.as_mut()?;
        match &mut link.state {
            LinkState::Resting(until) | LinkState::BackingOff(until) if now < *until => return Some(*until),
            LinkState::Resting(_) | LinkState::BackingOff(_) => {
                let plan = plan(cx, link.address.clone(), self.handover.is_promoting());
                link.history.attempts += 1;
                link.history.current_attempts += 1;
                link.state = LinkState::Connecting(Handshake::start(plan, &self.waker));
                return None;
            }
            LinkState::Connecting(handshake) => {
                let (outcome, is_downloading) = (handshake.poll(), handshake.is_downloading());
                if outcome.is_some() {
                    cx.server.stats.count_input(handshake.downloaded().0, Class::Primary);
                }
                if handshake.needs_snapshot()
                    || matches!(&outcome, Some(Err(error)) if handshake::is_refusal(error))
                {
                    link.is_stale = true;
                    // They would otherwise take their own link for proof that they are up to date.
                    self.replicas.drop_all(cx);
                }
                // Once the target has agreed it is a primary, whatever becomes of its snapshot.
                if let Some(agreed) = is_downloading.then_some(true).or(outcome.as_ref().map(Result::is_ok)) {
                    self.conclude_failover(cx, agreed);
                }
                let outcome = outcome?.and_then(|connected| self.take_link(cx, connected, now));
                let link = self.primary_link.as_mut()?;
                match outcome {
                    Ok(session) => {
                        link.history.downtime += link.outage(now);
                        (link.state, link.trouble) = (LinkState::Up(session), None);
                    }
                    Err(error) if is_downloading => {
                        let until = now + link.backoff.after_failed_snapshot();
                        link.fail(cx, error.to_string(), LinkState::BackingOff(until));
                    }
                    Err(error) => link.fail(cx, error.to_string(), LinkState::Resting(now + SECOND)),
                }
            }
            LinkState::Up(session) => {
                link.backoff.note_uptime(now.saturating_sub(session.started_at));
                link.heard_at = session.unstall(cx, must_stall, now);
                if now <= link.heard_at + self.policy.timeout {
                    session.acknowledge(cx, now);
                    return Some(session.next_acknowledgement);
                }
                link.fail(cx, "it was silent for repl-timeout".into(), LinkState::Resting(now));
            }
        }
        Some(now)
    }

    /// Puts the data and the backlog where the stream starts, and makes the socket a client.
    fn take_link(&mut self, cx: &mut Context<'_>, connected: Connected, now: Micros) -> io::Result<Session> {
        let Connected { socket, unread, start } = connected;
        cx.server.stats.count_input(unread.len() as u64, Class::Primary);
        match start {
            Start::Continued(id) => {
                tracing::info!(
                    "Successful partial resynchronization with master, at offset {}",
                    cx.server.propagation.backlog.offset
                );
                if let Some(id) = id.filter(|id| *id != cx.server.propagation.backlog.id) {
                    cx.server.propagation.backlog.change_id(id);
                    self.replicas.drop_all(cx);
                }
            }
            Start::Replaced(position, dataset) => {
                cx.db.database_in_file(position.database as u64).map_err(io::Error::other)?;
                let adopted = persistence::with(cx, |files, cx| files.adopt(cx, *dataset));
                let keys =
                    adopted.unwrap_or_else(|error| Err(format!("{error:?}"))).map_err(io::Error::other)?;
                let offset = position.offset;
                tracing::info!(
                    "MASTER <-> REPLICA sync: Finished with success, with {keys} keys at offset {offset}"
                );
                cx.server.propagation.backlog.begin_at(position);
                (self.local_deadlines, self.has_own_changes, self.replicas.gaps) = Default::default();
                self.replicas.drop_all(cx);
            }
        }
        let id = service::adopt(cx, &ReplicationService, socket, unread)?;
        let client = cx.server.clients.get_mut(id).ok_or(io::ErrorKind::NotConnected)?;
        (client.class, client.heard_at) = (Class::Primary, now);
        client.states.put(Replayer::live(cx.server.propagation.backlog.database));
        let mut session = Session {
            client: id,
            started_at: now,
            next_acknowledgement: now,
            unsynced: VecDeque::new(),
            synced: None,
        };
        session.note_applied(cx);
        Ok(session)
    }

    fn session(&mut self, client: ClientId) -> Option<&mut Session> {
        match &mut self.primary_link.as_mut()?.state {
            LinkState::Up(session) if session.client == client => Some(session),
            _ => None,
        }
    }

    /// A long command, a pause and a shutdown count on the data standing still, and a slow disk holds every writer.
    /// The primary is not read meanwhile, so what piles up is bounded by its own limit.
    fn must_stall(&self, cx: &Context<'_>) -> bool {
        let is_stopping = cx.server.is_stopping() || self.handover.is_under_way();
        cx.server.is_busy() || cx.db.are_writes_paused() || is_stopping || service::is_any_behind(cx)
    }

    /// Accounts for a part of the stream that has been applied, and passes it on as it came.
    fn relay(&mut self, cx: &mut Context<'_>, bytes: &[u8], replayer: &mut Replayer) {
        cx.server.propagation.relay(bytes, self.replicas.needed_from());
        cx.server.propagation.backlog.database = replayer.database;
        self.has_own_changes |= replayer.has_skipped;
        self.flush_stream(cx);
        if let Some(session) = self.session(cx.client.id) {
            session.note_applied(cx);
            if std::mem::take(&mut replayer.wants_answer) {
                session.next_acknowledgement = 0;
            }
        }
    }

    /// A full sync would not help a replica that changes its own data, since it would soon differ again.
    fn skip(&self, cx: &Context<'_>) -> Skip {
        match self.policy {
            Policy { read_only: false, .. } => Skip::Commands,
            Policy { panics: true, .. } => Skip::Nothing,
            _ if cx.server.memory.evicts_as_replica => Skip::Commands,
            _ => Skip::Scripts,
        }
    }

    /// Gives up a stream that could not be applied. `is_own_fault` says that this server's swap file is to blame.
    fn abandon_stream(&mut self, cx: &mut Context<'_>, damage: &Damage, is_own_fault: bool) {
        let trouble = format!("at offset {}, {}", damage.offset, damage.cause);
        if self.skip(cx) == Skip::Nothing && !is_own_fault {
            self.fatal_error = Some(format!("propagation-error-behavior stops this replica: {trouble}"));
        }
        cx.client.close_now();
        self.abandon_position(cx, trouble);
    }
}

/// Runs the primary's input, in place of the usual pipeline.
pub(super) fn read_stream(cx: &mut Context<'_>, input: &mut Input) {
    let admits = |this: &mut Replication, cx: &mut Context<'_>| {
        cx.client.is_stalled = this.must_stall(cx);
        let is_admitted = !cx.client.is_stalled && this.session(cx.client.id).is_some();
        is_admitted.then(|| this.skip(cx))
    };
    let Ok(Some(skip)) = with(cx, admits) else { return };
    cx.db.set_touching(true);
    let (mut replayer, bytes) = (std::mem::take(cx.client.states.get_mut::<Replayer>()), input.bytes());
    let (failed_reads, offset) = (cx.db.failed_reads(), cx.server.propagation.backlog.offset);
    replayer.skip = skip;
    let outcome = replayer.apply(cx, bytes, offset);
    _ = with(cx, |this, cx| match &outcome {
        Ok(len) => this.relay(cx, &bytes[..*len], &mut replayer),
        Err(damage) => this.abandon_stream(cx, damage, cx.db.failed_reads() != failed_reads),
    });
    input.consume(outcome.unwrap_or(0));
    *cx.client.states.get_mut() = replayer;
}

fn plan(cx: &mut Context<'_>, address: Address, promotes: bool) -> Plan {
    let file = persistence::with(cx, |files, cx| files.sync_file(cx)).ok().flatten();
    let settings = cx.server.settings();
    let (user, password) = (settings.get(&settings::MASTERUSER), settings.get(&settings::MASTERAUTH));
    let credentials = [user, password].into_iter().filter(|word| !word.is_empty() && !password.is_empty());
    let connector = service::connector(cx.server, Peer::Primary);
    let secure_port = connector.as_ref().map_or(0, |connector| connector.own_port());
    let port =
        [*settings.get(&settings::REPLICA_ANNOUNCE_PORT), secure_port].into_iter().find(|&port| port > 0);
    let mut route = Route::of(settings);
    route.is_multipath = *settings.get(&settings::REPL_MPTCP);
    Plan {
        address,
        route,
        timeout: Duration::from_secs(*settings.get(&settings::REPL_TIMEOUT) as u64),
        connector,
        credentials: credentials.cloned().collect(),
        own_host: settings.get(&settings::REPLICA_ANNOUNCE_IP).clone(),
        own_port: port.unwrap_or(*settings.get(&builtin::PORT)),
        position: cx.server.propagation.position(),
        promotes,
        keyspace: cx.db.empty_twin(),
        file,
        key_delay: persistence::KeyDelay::of(settings),
    }
}
