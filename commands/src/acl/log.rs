//! `ACL LOG`: the latest refusals and failed logins, and the counts of all.

use std::collections::VecDeque;

use tenon_core::command::Info;
use tenon_core::config::{Count, Setting};
use tenon_core::prelude::*;

use super::enforcement::Caller;

pub(super) static ACLLOG_MAX_LEN: Setting<Count> =
    Setting::new("acllog-max-len", Count(0, i64::MAX as usize), "128")
        .doc("ACL LOG keeps this many of the latest refusals.");

const DEFAULT_COUNT: i64 = 10;
/// A refusal joins the entry of its like, if that is one of the latest few and not too old.
const JOINABLE_ENTRIES: usize = 10;
const JOINABLE_MILLIS: u64 = 60_000;
/// An entry keeps this much of a name, so that a client without rights can't fill memory.
const MAX_NAME_LEN: usize = 1024;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reason {
    Auth,
    Command,
    Key,
    Channel,
    Database,
    Certificate,
}

/// For each reason, its name in an entry and its counter's in `INFO`.
const NAMES: [(&str, &str); 6] = [
    ("auth", "auth"),
    ("command", "cmd"),
    ("key", "key"),
    ("channel", "channel"),
    ("database", "db"),
    ("tls-cert", "tls_cert"),
];

#[derive(PartialEq)]
struct Event {
    reason: Reason,
    context: &'static str,
    object: Vec<u8>,
    username: Vec<u8>,
}

struct Entry {
    event: Event,
    id: u64,
    count: u64,
    /// The client of the latest occurrence.
    client: String,
    /// Unix time in milliseconds.
    created_at: i64,
    updated_at: i64,
}

/// Among the server's states.
#[derive(Default)]
struct Log {
    /// The most recently updated first.
    entries: VecDeque<Entry>,
    next_id: u64,
    /// As in Redis, nothing resets them.
    totals: [u64; NAMES.len()],
}

pub(super) fn record(cx: &mut Context, reason: Reason, username: &[u8], object: &[u8]) {
    let profile = cx.describe_client(cx.client, None);
    let context = match Caller::of(cx) {
        // Only this flag tells other modules that the client's commands are being queued.
        Caller::Client if !profile.flags().contains(&'x') => "toplevel",
        Caller::Client | Caller::Transaction => "multi",
        Caller::Agent(agent) => agent,
        Caller::Plugin => "module",
    };
    let [username, object] = [username, object].map(|name| name[..name.len().min(MAX_NAME_LEN)].to_vec());
    let (event, client) = (Event { reason, context, object, username }, profile.to_string());
    let (now, max_len) = (cx.server.clock.fresh().unix_millis(), *cx.server.settings().get(&ACLLOG_MAX_LEN));

    let log = cx.server.states.get_mut::<Log>();
    log.totals[reason as usize] += 1;
    let is_alike = |entry: &Entry| entry.event == event && entry.updated_at.abs_diff(now) <= JOINABLE_MILLIS;
    let alike = log.entries.iter().take(JOINABLE_ENTRIES).position(is_alike);
    let entry = match alike.and_then(|index| log.entries.remove(index)) {
        Some(earlier) => Entry { count: earlier.count + 1, client, updated_at: now, ..earlier },
        None => {
            log.next_id += 1;
            Entry { event, id: log.next_id - 1, count: 1, client, created_at: now, updated_at: now }
        }
    };
    log.entries.push_front(entry);
    log.entries.truncate(max_len);
}

pub(super) fn log(cx: &mut Context, mut args: Args) -> Result {
    args.at_most(1)?;
    let (now, log) = (cx.server.clock.fresh().unix_millis(), cx.server.states.get_mut::<Log>());
    if args.flag("RESET") {
        log.entries = VecDeque::new();
        return cx.reply.send(OK);
    }
    let count = if args.is_empty() { DEFAULT_COUNT } else { args.integer()? };
    let latest = log.entries.iter().take(count.try_into().unwrap_or(0));
    cx.reply.array(latest.len());
    for Entry { event, id, count, client, created_at, updated_at } in latest {
        cx.reply.map(10).add("count").add(*count);
        cx.reply.add("reason").add(NAMES[event.reason as usize].0).add("context").add(event.context);
        cx.reply.add("object").add(&event.object).add("username").add(&event.username);
        cx.reply.add("age-seconds").add((now - updated_at) as f64 / 1000.0);
        cx.reply.add("client-info").add(client).add("entry-id").add(*id);
        cx.reply.add("timestamp-created").add(*created_at).add("timestamp-last-updated").add(*updated_at);
    }
    Ok(())
}

pub(super) fn info(cx: &mut Context, info: &mut Info) {
    for ((_, counter), total) in NAMES.iter().zip(cx.server.states.get_mut::<Log>().totals) {
        info.field(format_args!("acl_access_denied_{counter}"), total);
    }
}
