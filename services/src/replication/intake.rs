//! Taking in a new replica. One whose position the backlog still covers gets what it lacks, and any other a snapshot.

use tenon_core::client::{Answering, Class, Endpoint};
use tenon_core::command::Context;
use tenon_core::command::service::rewire;
use tenon_core::persistence;
use tenon_core::propagation::{Position, random_id};
use tenon_core::protocol::{Error, Result};
use tenon_core::time::{Micros, SECOND};

use super::Replication;
use super::replica::{Introduction, Phase, Replica, Transfer};
use super::service::GROUP;
use super::settings::{self, Address};

/// How a client asks for the stream.
#[derive(Clone, Copy)]
pub(super) enum Request<'a> {
    /// In the old way. It is told no position, and need not acknowledge any.
    Whole,
    /// From where it is, if possible.
    From {
        /// The ID of the stream that it has followed, or `?` for none.
        id: &'a [u8],
        /// How far it has come in that.
        offset: Option<u64>,
    },
}

impl Replication {
    /// Makes the running client a replica.
    pub(super) fn attach(&mut self, cx: &mut Context<'_>, request: Request<'_>) -> Result {
        let introduction = cx.client.states.get::<Introduction>().cloned().unwrap_or_default();
        if self.is_failing_over() {
            return Err(Error::fixed("NOMASTERLINK Can't SYNC while failing over"));
        } else if self.primary_link.as_ref().is_some_and(|link| !link.is_up()) {
            return Err(Error::fixed("NOMASTERLINK Can't SYNC while not connected with my master"));
        }
        let host = introduction.host.clone().unwrap_or_else(|| match &cx.client.endpoint {
            Endpoint::Tcp { peer, .. } => peer.ip().to_canonical().to_string(),
            Endpoint::Unix { .. } | Endpoint::Internal => "/unixsocket".into(),
        });
        let mut replica = Replica {
            id: cx.client.id,
            address: Address { host, port: introduction.port },
            introduction,
            acknowledges: matches!(request, Request::From { .. }),
            phase: Phase::AwaitingSnapshot,
            next: None,
            since: 0,
            applied: None,
            synced: None,
            heard_at: cx.server.clock.now().steady,
        };
        cx.set_class(Class::Replica);
        cx.intercept(GROUP, true);
        cx.client.answering = Answering::Off;
        self.flush_stream(cx);
        self.continue_or_enlist(cx, &mut replica, request);
        self.replicas.add(replica);
        Ok(())
    }

    fn continue_or_enlist(&mut self, cx: &mut Context<'_>, replica: &mut Replica, request: Request<'_>) {
        let (backlog, counts) = (&mut cx.server.propagation.backlog, &mut self.replicas.counts);
        let Introduction { snapshot_only, takes_new_ids, .. } = replica.introduction;
        if let (Request::From { id, offset }, false) = (request, snapshot_only) {
            if let Some(offset) = offset.filter(|&offset| backlog.continues(id, offset))
                && !self.replicas.gaps.lie_after(replica.introduction.dialect(), offset)
            {
                let new_id = if takes_new_ids { format!(" {}", backlog.id) } else { String::new() };
                let answer = format!("+CONTINUE{new_id}\r\n");
                cx.server.clients.deliver(replica.id, |output| output.encoded(answer.as_bytes()));
                (replica.next, replica.since) = (Some(offset), offset);
                counts.continued += 1;
                return replica.go_online();
            }
            counts.not_continued += u64::from(id != b"?");
        }
        counts.snapshots += 1;
        tracing::info!("The replica at {} needs a snapshot", replica.address);
        if !snapshot_only && !backlog.is_kept() {
            let (id, offset) = (random_id(&mut cx.server.rng), backlog.offset);
            backlog.begin_at(Position { id, offset, database: 0 });
            rewire(cx, |propagation| propagation.set_replicating(true));
        }
    }

    /// Starts one snapshot for the replicas that wait, if it is time. Returns when to look again.
    pub(super) fn start_snapshot(&mut self, cx: &mut Context<'_>, now: Micros) -> Option<Micros> {
        let first = self.replicas.all.iter().find(|replica| replica.is_waiting())?;
        let wish = |Replica { introduction, .. }: &Replica| (introduction.filter, introduction.dialect());
        let (filter, dialect) = wish(first);
        let shares = |replica: &Replica| replica.is_waiting() && wish(replica) == (filter, dialect);
        let settings = cx.server.settings();
        let diskless = *settings.get(&settings::REPL_DISKLESS_SYNC);
        let count = self.replicas.all.iter().filter(|replica| shares(replica)).count();
        let due = first.heard_at + *settings.get(&settings::REPL_DISKLESS_SYNC_DELAY) as Micros * SECOND;
        let is_full = (1..=count).contains(settings.get(&settings::REPL_DISKLESS_SYNC_MAX_REPLICAS));
        if now < due && diskless && first.introduction.takes_marks && first.acknowledges && !is_full {
            return Some(due);
        }
        self.flush_stream(cx);
        // If another snapshot is under way, its end wakes the loop.
        let downloads =
            persistence::with(cx, |files, cx| files.begin_transfer(cx, count, filter, dialect)).ok()??;
        cx.server.propagation.reselect_for_replicas();
        let backlog = &cx.server.propagation.backlog;
        let position = format!("+FULLRESYNC {} {}\r\n", backlog.id, backlog.offset);
        for (replica, download) in
            self.replicas.all.iter_mut().filter(|replica| shares(replica)).zip(downloads)
        {
            if replica.acknowledges {
                cx.server.clients.deliver(replica.id, |output| output.encoded(position.as_bytes()));
            }
            let mark = (diskless && replica.introduction.takes_marks).then(|| random_id(&mut cx.server.rng));
            replica.next = (!replica.introduction.snapshot_only).then_some(backlog.offset);
            replica.since = backlog.offset;
            replica.phase = Phase::Downloading(Transfer { download, mark, has_begun: false });
        }
        Some(now)
    }
}
