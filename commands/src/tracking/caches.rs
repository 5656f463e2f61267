//! What the server knows of its clients' caches, and the invalidations that follow from a change.
//!
//! A key's readers are told at once. Listeners to a prefix are told when the turn of the loop is over, in one message.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use tenon_core::client::{Backpressure, Clients};
use tenon_core::command::Info;
use tenon_core::keyspace::{Classes, KeyEvent};
use tenon_core::prelude::*;

use super::GROUP;
use super::prefixes::{Changes, Prefixes};
use super::readers::Readers;
use super::tracker::{Mode, Options, Serial, Tracker};

/// After the limit has been lowered, this many keys are forgotten between two turns.
const FORGOTTEN_AT_ONCE: usize = 512;

/// Among the server's states.
#[derive(Default)]
struct Caches {
    trackers: BTreeMap<Serial, Rc<Tracker>>,
    last_serial: Serial,
    /// How many trackers are told of what they read.
    reading: usize,
    readers: Option<Readers>,
    /// The most keys in `readers`, or zero.
    limit: usize,
    backpressure: Backpressure,
    prefixes: Prefixes,
    /// The counts of commands and of changes when everything was last invalidated.
    cleared_at: Option<[u64; 2]>,
}

pub(super) fn enrol(cx: &mut Context, options: Options) -> Rc<Tracker> {
    let caches = cx.server.states.get_mut::<Caches>();
    caches.last_serial += 1;
    let (serial, client) = (caches.last_serial, cx.client.id);
    let tracker = Rc::new(Tracker { serial, client, options: options.into(), is_broken: false.into() });
    caches.trackers.insert(serial, tracker.clone());
    caches.reading += usize::from(options.mode != Mode::Broadcast);
    update_interest(cx);
    tracker
}

pub(super) fn expire_or_evict(cx: &mut Context, tracker: &Tracker) {
    let caches = cx.server.states.get_mut::<Caches>();
    caches.trackers.remove(&tracker.serial);
    caches.reading -= usize::from(tracker.options.get().mode != Mode::Broadcast);
    if caches.reading == 0 {
        caches.readers = None;
        caches.account(&mut cx.server.clients);
    }
    update_interest(cx);
}

fn update_interest(cx: &mut Context) {
    let caches = cx.server.states.get_mut::<Caches>();
    let (any, any_reading) = (!caches.trackers.is_empty(), caches.reading > 0);
    cx.observe_keys(GROUP, if any { Classes::MODIFICATIONS } else { Classes::empty() });
    cx.observe_commands(GROUP, any_reading.then_some(Duration::ZERO));
}

pub(super) fn prefixes<'a>(cx: &'a mut Context) -> &'a mut Prefixes {
    &mut cx.server.states.get_mut::<Caches>().prefixes
}

pub(super) fn set_limit(cx: &mut Context, limit: usize) {
    cx.server.states.get_mut::<Caches>().limit = limit;
    trim(cx, 0);
}

pub(super) fn note_read(cx: &mut Context, reader: Serial, command: &Command, args: &Args) {
    let Caches { trackers, readers, .. } = cx.server.states.get_mut();
    let readers = readers.get_or_insert_with(|| Readers::new(cx.db.limits().seed));
    let before = readers.key_count();
    for spec in command.key_specs.iter().filter(|spec| !spec.access.contains(Access::NOT_KEY)) {
        for key in spec.positions.find(args).into_iter().filter_map(|position| args.at(position).peek()) {
            readers.add(key, reader, |serial| trackers.contains_key(&serial));
        }
    }
    let added = readers.key_count() - before;
    trim(cx, added);
}

/// `running` is the tracker whose command is running, if it is a tracker's.
pub(super) fn note_change(cx: &mut Context, event: KeyEvent, running: Option<Serial>) {
    let (caches, clients) = (cx.server.states.get_mut::<Caches>(), &mut cx.server.clients);
    if event.class == Classes::DATABASE {
        // One command may report many databases.
        let now = Some([cx.server.stats.processed, cx.db.changes()]);
        if std::mem::replace(&mut caches.cleared_at, now) != now {
            caches.invalidate_all(clients);
        }
        return;
    }
    // A client cannot know of a key that left by itself, even if its own command brought that about.
    let writer = running.filter(|_| !event.class.intersects(Classes::EXPIRY_OR_EVICTION));
    caches.invalidate(clients, event.key, writer);
    if caches.prefixes.note(event.key, writer) {
        cx.set_timer(GROUP, Some(Duration::ZERO));
    }
}

/// Does what has been put off until the turn is over.
pub(super) fn catch_up(cx: &mut Context) {
    let caches = cx.server.states.get_mut::<Caches>();
    for (prefix, changes) in caches.prefixes.take_changes() {
        caches.broadcast(&mut cx.server.clients, &prefix, &changes);
    }
    let key_count = caches.readers.as_ref().map_or(0, Readers::key_count);
    if !(1..key_count).contains(&caches.limit) {
        caches.backpressure.reset();
    } else if caches.backpressure.must_wait(&mut cx.server.clients) {
        return cx.set_timer(GROUP, Some(Backpressure::RECHECK));
    }
    trim(cx, FORGOTTEN_AT_ONCE);
}

/// Invalidates `at_most` random keys while there are too many, and leaves the rest for later.
fn trim(cx: &mut Context, mut at_most: usize) {
    let (caches, clients) = (cx.server.states.get_mut::<Caches>(), &mut cx.server.clients);
    caches.account(clients);
    while let Some(readers) = &caches.readers
        && (1..readers.key_count()).contains(&caches.limit)
    {
        let Some(key) = readers.random_key(&mut cx.server.rng).filter(|_| at_most > 0) else {
            return cx.set_timer(GROUP, Some(Duration::ZERO));
        };
        caches.invalidate(clients, &key, None);
        at_most -= 1;
    }
}

pub(super) fn info(cx: &mut Context, info: &mut Info) {
    let Caches { trackers, readers, prefixes, .. } = cx.server.states.get_mut();
    let figure = |of: fn(&Readers) -> usize| readers.as_ref().map_or(0, of);
    if let Some(info) = info.section("Clients") {
        info.field("tracking_clients", trackers.len());
    }
    if let Some(info) = info.section("Memory") {
        info.field("mem_tracking_table", figure(Readers::heap_size));
    }
    if let Some(info) = info.section("Stats") {
        info.field("tracking_total_keys", figure(Readers::key_count))
            .field("tracking_total_items", figure(Readers::item_count))
            .field("tracking_total_prefixes", prefixes.count());
    }
}

impl Caches {
    fn invalidate(&mut self, clients: &mut Clients, key: &[u8], writer: Option<Serial>) {
        let Some(readers) = &mut self.readers else { return };
        readers.take(key, |serial| {
            if let Some(reader) = self.trackers.get(&serial).filter(|reader| reader.minds(writer)) {
                reader.invalidate(clients, |reply| _ = reply.array(1).add(key));
            }
        });
        self.account(clients);
    }

    fn invalidate_all(&mut self, clients: &mut Clients) {
        self.trackers.values().for_each(|tracker| tracker.invalidate(clients, |reply| _ = reply.add(Null)));
        self.readers = None;
        self.account(clients);
    }

    fn broadcast(&self, clients: &mut Clients, prefix: &[u8], changes: &Changes) {
        // An array of strings is the same in both protocols, so one encoding serves all who mind every change.
        let mut all = Reply::default();
        _ = all.send_all(changes.keys().map(|key| &**key));
        for listener in self.prefixes.listeners(prefix).map(|serial| &self.trackers[&serial]) {
            if !listener.options.get().no_loop && !all.has_overflowed() {
                listener.invalidate(clients, |reply| reply.encoded(all.unsent()));
                continue;
            }
            let minded = changes.iter().filter(|&(_, &writer)| listener.minds(writer));
            let keys: Vec<_> = minded.map(|(key, _)| &**key).collect();
            if !keys.is_empty() {
                listener.invalidate(clients, |reply| _ = reply.send_all(keys));
            }
        }
    }

    /// Has the table count against `maxmemory`.
    fn account(&self, clients: &mut Clients) {
        clients.shared_size = self.readers.as_ref().map_or(0, Readers::heap_size);
    }
}
