//! The replica's side. Once a link is set up the primary is a client, whose input is replayed and not answered.
//!
//! Only whole units are applied and counted, so a link that is cut resumes between two of them.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use super::dial::{Connected, Dial, Plan, Start};
use super::{Replication, with};
use crate::client::{Class, ClientId, Input, Micros, SECOND};
use crate::command::{Context, Reader, Replayer};
use crate::config::links::{self, Address};
use crate::config::{builtin, tls};
use crate::persistence;
use crate::swap;

/// How many offsets may wait for the disk separately. Further ones are merged.
const MAX_UNSYNCED: usize = 1024;
/// A link that is cut is set up again at once, but a primary that keeps cutting it must not keep a core busy.
const MIN_SESSION: Micros = SECOND / 10;

pub(super) enum Link {
    /// Down, until this time.
    Resting(Micros),
    Dialling(Dial),
    Up(Session),
    /// The primary sent something that can't be applied here. Only an administrator starts the link again.
    Halted,
}

pub(super) struct Session {
    pub(super) client: ClientId,
    started_at: Micros,
    next_acknowledgement: Micros,
    /// Offsets, each with the unit of the journal that must be on disk for it to be.
    unsynced: VecDeque<(u64, u64)>,
    synced: Option<u64>,
}

pub(super) struct Follower {
    pub(super) address: Address,
    pub(super) link: Link,
    /// When the link was last up.
    pub(super) up_at: Option<Micros>,
    /// Why it is not up now.
    pub(super) trouble: Option<String>,
}

impl Follower {
    pub(super) fn new(address: Address, up_at: Option<Micros>) -> Self {
        Self { address, link: Link::Resting(0), up_at, trouble: None }
    }

    pub(super) fn is_up(&self) -> bool {
        matches!(self.link, Link::Up(_))
    }

    pub(super) fn is_halted(&self) -> bool {
        matches!(self.link, Link::Halted)
    }

    pub(super) fn hang_up(&mut self, cx: &mut Context<'_>) {
        if let Link::Up(session) = std::mem::replace(&mut self.link, Link::Resting(0)) {
            self.up_at = Some(cx.server.clock.now().steady);
            cx.server.clients.close(session.client);
        }
    }

    /// Learns that a client is gone, which may be the primary.
    pub(super) fn forget(&mut self, cx: &mut Context<'_>) {
        if let Link::Up(Session { client, started_at, .. }) = self.link
            && client == cx.client.id
        {
            self.fail(cx, "the connection was closed".into(), Link::Resting(started_at + MIN_SESSION));
        }
    }

    /// Takes the link down. A primary that stays away fails in the same way each second, which is logged once.
    fn fail(&mut self, cx: &mut Context<'_>, trouble: String, next: Link) {
        if self.trouble.as_ref() != Some(&trouble) {
            tracing::warn!("The link to the primary at {} is down: {trouble}", self.address);
        }
        self.hang_up(cx);
        (self.link, self.trouble) = (next, Some(trouble));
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
        self.unsynced.push_back((cx.server.journal.history.offset, cx.server.journal.newest_unit()));
    }

    /// Tells the primary how far the replica has come: each second, when asked, and when the disk has caught up.
    fn acknowledge(&mut self, cx: &mut Context<'_>, now: Micros) {
        let (journal, before) = (&cx.server.journal, self.synced);
        while let Some((offset, _)) =
            self.unsynced.pop_front_if(|&mut (_, unit)| Some(unit) <= journal.synced)
        {
            self.synced = Some(offset);
        }
        if now < self.next_acknowledgement && self.synced == before {
            return;
        }
        self.next_acknowledgement = now + SECOND;
        let mut words = vec!["REPLCONF".into(), "ACK".into(), journal.history.offset.to_string()];
        if let Some(synced) = self.synced.filter(|_| journal.synced.is_some()) {
            words.extend(["FACK".into(), synced.to_string()]);
        }
        cx.server.clients.deliver(self.client, |output| _ = output.send_all(words));
    }
}

impl Replication {
    /// Returns when there is more to do, apart from what the socket or the thread announces.
    pub(super) fn advance_follower(&mut self, cx: &mut Context<'_>, now: Micros) -> Option<Micros> {
        let must_stall = self.follower.is_some() && self.must_stall(cx);
        let follower = self.follower.as_mut()?;
        match &mut follower.link {
            Link::Resting(until) if now < *until => return Some(*until),
            Link::Resting(_) => {
                let plan = plan(cx, follower.address.clone(), self.handover.is_promoting());
                follower.link = Link::Dialling(Dial::start(plan, &self.bell));
                return None;
            }
            Link::Dialling(dial) => {
                let (outcome, is_downloading) = (dial.poll(), dial.is_downloading());
                if outcome.is_some() {
                    cx.server.stats.count_input(dial.downloaded().0, Class::Primary);
                }
                // Once the target has agreed it is a primary, whatever becomes of its snapshot.
                if let Some(agreed) = is_downloading.then_some(true).or(outcome.as_ref().map(Result::is_ok)) {
                    self.conclude_failover(cx, agreed);
                }
                let outcome = outcome?.and_then(|connected| self.take_link(cx, connected, now));
                let follower = self.follower.as_mut()?;
                match outcome {
                    Ok(session) => (follower.link, follower.trouble) = (Link::Up(session), None),
                    Err(error) => follower.fail(cx, error.to_string(), Link::Resting(now + SECOND)),
                }
            }
            Link::Up(session) => {
                if now <= session.unstall(cx, must_stall, now) + self.policy.timeout {
                    session.acknowledge(cx, now);
                    return Some(session.next_acknowledgement);
                }
                follower.fail(cx, "it was silent for repl-timeout".into(), Link::Resting(now));
            }
            Link::Halted => return None,
        }
        Some(now)
    }

    /// Puts the data and the history where the stream starts, and makes the socket a client.
    fn take_link(&mut self, cx: &mut Context<'_>, connected: Connected, now: Micros) -> io::Result<Session> {
        let Connected { socket, unread, start } = connected;
        cx.server.stats.count_input(unread.len() as u64, Class::Primary);
        match start {
            Start::Continued(id) => {
                tracing::info!("Resumed the primary's stream at offset {}", cx.server.journal.history.offset);
                if let Some(id) = id.filter(|id| *id != cx.server.journal.history.id) {
                    cx.server.journal.history.rename(id);
                    self.replicas.drop_all(cx);
                }
            }
            Start::Replaced(position, dataset) => {
                cx.db.database_in_file(position.database as u64).map_err(io::Error::other)?;
                let adopted = persistence::with(cx, |files, cx| files.adopt(cx, *dataset));
                let keys =
                    adopted.unwrap_or_else(|error| Err(format!("{error:?}"))).map_err(io::Error::other)?;
                tracing::info!("Took {keys} keys from the primary, at offset {}", position.offset);
                cx.server.journal.history.begin_at(position);
                self.local_deadlines = Default::default();
                self.replicas.drop_all(cx);
            }
        }
        let (id, replayer) = (cx.adopt_socket(socket)?, Replayer::live(cx.server.journal.history.database));
        let client = cx.server.clients.get_mut(id).ok_or(io::ErrorKind::NotConnected)?;
        (client.class, client.authenticated, client.heard_at) = (Class::Primary, true, now);
        client.account = cx.server.own_account.clone();
        client.input = Input::of(unread);
        *client.states.get_mut() = replayer;
        client.states.keep(Reader(read_stream));
        cx.server.clients.runnable.push(id);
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
        match &mut self.follower.as_mut()?.link {
            Link::Up(session) if session.client == client => Some(session),
            _ => None,
        }
    }

    /// A long command, a pause and a shutdown count on the data standing still, and a slow disk holds every writer.
    /// The primary is not read meanwhile, so what piles up is bounded by its own limit.
    fn must_stall(&self, cx: &Context<'_>) -> bool {
        let is_stopping = cx.server.stopping || self.handover.is_under_way();
        let is_behind = persistence::is_behind(cx.server) || swap::is_behind(cx.db);
        cx.server.is_busy() || cx.db.is_expiry_held() || is_stopping || is_behind
    }

    /// Accounts for a part of the stream that has been applied, and passes it on as it came.
    fn relay(&mut self, cx: &mut Context<'_>, bytes: &[u8], replayer: &mut Replayer) {
        cx.server.journal.history.record(bytes);
        cx.server.journal.history.database = replayer.database;
        self.replicas.send(&mut cx.server.clients, bytes);
        if let Some(session) = self.session(cx.client.id) {
            session.note_applied(cx);
            if std::mem::take(&mut replayer.wants_answer) {
                session.next_acknowledgement = 0;
            }
        }
    }

    /// Stops the link for good. A part of a unit may have been applied.
    fn halt(&mut self, cx: &mut Context<'_>, trouble: String) {
        let trouble = format!("{trouble}; it stays down until this server is told again whom to follow");
        self.abandon_stream(cx, trouble, Link::Halted);
    }

    fn abandon_stream(&mut self, cx: &mut Context<'_>, trouble: String, next: Link) {
        cx.client.close_now();
        self.lose_position(cx);
        if let Some(follower) = &mut self.follower {
            follower.fail(cx, trouble, next);
        }
    }
}

/// Runs the primary's input, in place of the usual pipeline.
fn read_stream(cx: &mut Context<'_>, input: &mut Input) {
    let admits = |this: &mut Replication, cx: &mut Context<'_>| {
        cx.client.is_stalled = this.must_stall(cx);
        !cx.client.is_stalled && this.session(cx.client.id).is_some()
    };
    if !with(cx, admits).unwrap_or(false) {
        return;
    }
    cx.db.set_touching(true);
    let (mut replayer, bytes) = (std::mem::take(cx.client.states.get_mut::<Replayer>()), input.pending().0);
    let (failed_reads, outcome) = (cx.db.failed_reads(), replayer.apply(cx, bytes));
    _ = with(cx, |this, cx| match &outcome {
        Ok(len) => this.relay(cx, &bytes[..*len], &mut replayer),
        // The fault is in this server's swap file, and a new snapshot cures it.
        Err(damage) if cx.db.failed_reads() != failed_reads => this.abandon_stream(
            cx,
            damage.cause.clone(),
            Link::Resting(cx.server.clock.now().steady + SECOND),
        ),
        Err(damage) => {
            let offset = cx.server.journal.history.offset + damage.offset;
            this.halt(cx, format!("at offset {offset}, {}", damage.cause));
        }
    });
    input.consume(outcome.unwrap_or(0));
    *cx.client.states.get_mut() = replayer;
}

fn plan(cx: &Context<'_>, address: Address, promotes: bool) -> Plan {
    let settings = cx.server.settings();
    let (user, password) = (settings.get(&links::MASTERUSER), settings.get(&links::MASTERAUTH));
    let credentials = [user, password].into_iter().filter(|word| !word.is_empty() && !password.is_empty());
    let connector = cx.server.security.for_replication().cloned();
    let secure_port = if connector.is_some() { *settings.get(&tls::PORT) } else { 0 };
    let port = [*settings.get(&links::REPLICA_ANNOUNCE_PORT), secure_port].into_iter().find(|&port| port > 0);
    Plan {
        address,
        timeout: Duration::from_secs(*settings.get(&links::REPL_TIMEOUT) as u64),
        connector,
        credentials: credentials.cloned().collect(),
        own_host: settings.get(&links::REPLICA_ANNOUNCE_IP).clone(),
        own_port: port.unwrap_or(*settings.get(&builtin::PORT)),
        position: cx.server.journal.position(),
        promotes,
        keyspace: cx.db.empty_twin(),
    }
}
