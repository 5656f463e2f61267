//! What a server says of its links. Sentinel reads these fields, so they are Redis's, but for
//! `master_link_error` and `master_link_retry_seconds`.

use tenon_core::client::Client;
use tenon_core::command::{Context, Info};
use tenon_core::time::{Micros, SECOND};

use super::Replication;
use super::handover::Stage;
use super::primary_link::{LinkState, PrimaryLink};
use super::replica::Phase;
use super::replicas::Counts;
use super::settings::{self, Address};

/// A server's place among the others.
pub(super) enum Role {
    /// Its offset, and the replicas that are in step with theirs.
    Primary(u64, Vec<(Address, u64)>),
    /// Its primary, the state of the link in Redis's word, and its offset if the link is up.
    Replica(Address, &'static str, Option<u64>),
}

impl Replication {
    /// The server's place among the others.
    pub(super) fn role(&mut self, cx: &mut Context<'_>) -> Role {
        self.flush_stream(cx);
        let offset = cx.server.propagation.backlog.offset;
        let Some(link) = &self.primary_link else {
            let online = self.replicas.all.iter().filter(|replica| replica.is_online());
            return Role::Primary(
                offset,
                online.map(|replica| (replica.address.clone(), replica.applied.unwrap_or(0))).collect(),
            );
        };
        let state = match &link.state {
            LinkState::Resting(_) | LinkState::BackingOff(_) => "connect",
            LinkState::Connecting(handshake) if handshake.is_downloading() => "sync",
            LinkState::Connecting(_) => "connecting",
            LinkState::Up(_) => "connected",
        };
        Role::Replica(link.address.clone(), state, link.is_up().then_some(offset))
    }

    pub(super) fn describe(&mut self, cx: &mut Context<'_>, info: &mut Info) {
        self.flush_stream(cx);
        if let Some(info) = info.section("Memory") {
            let backlog = &cx.server.propagation.backlog;
            info.field("mem_replication_backlog", backlog.kept_len())
                .field("mem_total_replication_buffers", backlog.size());
        }
        if let Some(info) = info.section("Stats") {
            let Counts { snapshots, continued, not_continued } = self.replicas.counts;
            info.field("sync_full", snapshots)
                .field("sync_partial_ok", continued)
                .field("sync_partial_err", not_continued)
                .field("slave_expires_tracked_keys", self.local_deadlines.count());
        }
        let Some(info) = info.section("Replication") else { return };
        let now = cx.server.clock.now().steady;
        info.field("role", if self.primary_link.is_some() { "slave" } else { "master" });
        if let Some(link) = &self.primary_link {
            describe_link(cx, link, now, info);
        }
        self.describe_replicas(cx, now, info);
        let failover = match self.handover.failover {
            None => "no-failover",
            Some(Stage::CatchingUp(..)) => "waiting-for-sync",
            Some(Stage::Promoting) => "failover-in-progress",
        };
        info.field("master_failover_state", failover);
        describe_backlog(cx, info);
    }

    fn describe_replicas(&self, cx: &Context<'_>, now: Micros, info: &mut Info) {
        info.field("connected_slaves", self.replicas.all.len());
        if let Some(quorum) = self.policy.quorum {
            info.field("min_slaves_good_slaves", self.replicas.keeping_up(quorum.lag, now));
        }
        for (number, replica) in self.replicas.all.iter().enumerate() {
            let (state, lag) = match replica.phase {
                Phase::AwaitingSnapshot => ("wait_bgsave", 0),
                Phase::Downloading(_) | Phase::Loading => ("send_bulk", 0),
                Phase::Online => ("online", now.saturating_sub(replica.heard_at) / SECOND),
            };
            let (Address { host, port }, offset) = (&replica.address, replica.applied.unwrap_or(0));
            let thread = cx.server.clients.get(replica.id).map_or(0, Client::io_thread);
            let figures = format_args!(
                "ip={host},port={port},state={state},offset={offset},lag={lag},io-thread={thread}"
            );
            info.field(format_args!("slave{number}"), figures);
        }
    }
}

fn describe_link(cx: &Context<'_>, link: &PrimaryLink, now: Micros, info: &mut Info) {
    let seconds_since =
        |moment: Option<Micros>| moment.map_or(-1, |moment| (now.saturating_sub(moment) / SECOND) as i64);
    let (settings, offset) = (cx.server.settings(), cx.server.propagation.backlog.offset);
    let (primary, download) = match &link.state {
        LinkState::Up(session) => (cx.server.clients.get(session.client), None),
        LinkState::Connecting(handshake) => {
            (None, handshake.is_downloading().then(|| handshake.downloaded()))
        }
        LinkState::Resting(_) | LinkState::BackingOff(_) => (None, None),
    };
    let unapplied = primary.map_or(0, |primary| primary.input_size().0 as u64);
    info.field("master_host", &link.address.host)
        .field("master_port", link.address.port)
        .field("master_link_status", if link.is_up() { "up" } else { "down" })
        .field("master_last_io_seconds_ago", seconds_since(primary.map(|primary| primary.heard_at)))
        .field("master_sync_in_progress", u8::from(download.is_some()))
        .field("slave_read_repl_offset", offset + unapplied)
        .field("slave_repl_offset", offset)
        .zeros(&["replica_full_sync_buffer_size", "replica_full_sync_buffer_peak"])
        .field("master_current_sync_attempts", link.history.current_attempts)
        .field("master_total_sync_attempts", link.history.attempts);
    if let Some((received, size)) = download {
        let percentage = if size == 0 { 0.0 } else { received as f64 * 100.0 / size as f64 };
        info.field("master_sync_total_bytes", size)
            .field("master_sync_read_bytes", received)
            .field("master_sync_left_bytes", size.saturating_sub(received))
            .field("master_sync_perc", format_args!("{percentage:.2}"));
    }
    let mut downtime = link.history.downtime;
    if let LinkState::Up(session) = &link.state {
        info.field("master_link_up_since_seconds", seconds_since(Some(session.started_at)))
            .field("master_client_io_thread", 0);
    } else {
        info.field("master_link_down_since_seconds", seconds_since(link.up_at));
        downtime += link.outage(now);
    }
    info.field("total_disconnect_time_sec", downtime / SECOND);
    if let Some(trouble) = &link.trouble {
        info.field("master_link_error", trouble.replace(char::is_control, " "));
    }
    if let LinkState::BackingOff(until) = link.state {
        info.field("master_link_retry_seconds", until.saturating_sub(now).div_ceil(SECOND));
    }
    let priority =
        if link.has_fallen_behind(cx.server) { 0 } else { *settings.get(&settings::REPLICA_PRIORITY) };
    info.field("slave_priority", priority)
        .field("slave_read_only", u8::from(*settings.get(&settings::REPLICA_READ_ONLY)))
        .field("replica_announced", u8::from(*settings.get(&settings::REPLICA_ANNOUNCED)));
}

/// Redis numbers the bytes of a stream from one.
fn describe_backlog(cx: &Context<'_>, info: &mut Info) {
    let (backlog, nobody) = (&cx.server.propagation.backlog, "0".repeat(40));
    let (previous, fork) =
        backlog.previous.as_ref().map_or((&nobody, -1), |(id, end)| (id, i128::from(*end) + 1));
    let first = if backlog.is_kept() { backlog.offset + 1 - backlog.kept_len() as u64 } else { 0 };
    info.field("master_replid", &backlog.id)
        .field("master_replid2", previous)
        .field("master_repl_offset", backlog.offset)
        .field("second_repl_offset", fork)
        .field("repl_backlog_active", u8::from(backlog.is_kept()))
        .field("repl_backlog_size", cx.server.settings().get(&settings::REPL_BACKLOG_SIZE))
        .field("repl_backlog_first_byte_offset", first)
        .field("repl_backlog_histlen", backlog.kept_len());
}
