//! Watched keys.
//!
//! ```text
//! the server's Index:  database → key ─┐
//! a client's List:   (database, key) ──┼─→ Watch
//! another's List:    (database, key) ──┘
//! ```
//!
//! Clients that watch the same state of a key share one [`Watch`]. A change marks it and takes it out of the
//! index, however many hold it, and a later `WATCH` starts a new one. So nothing ever visits a key's watchers.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;

use tenon_core::client::{Client, ClientId};
use tenon_core::command::Info;
use tenon_core::keyspace::{Classes, KeyEvent, Keyspace};
use tenon_core::prelude::*;

use super::GROUP;

type Name = Rc<[u8]>;

struct Watch {
    /// Whether clients could see the key. One that has expired but is still stored counts as missing.
    existed: bool,
    touched: Cell<bool>,
}

/// The watches that are untouched, among the server's states. No database's map is empty.
#[derive(Default)]
struct Index(BTreeMap<usize, HashMap<Name, Rc<Watch>>>);

/// A client's watches, among its states while it has any.
#[derive(Default)]
struct List(BTreeMap<(usize, Name), Rc<Watch>>);

/// The clients that have a [`List`], among the server's states.
#[derive(Default)]
struct Watchers(BTreeSet<ClientId>);

impl Watch {
    /// Marks it if `changed`. Returns whether it is to stay in the index.
    fn survives(&self, changed: bool) -> bool {
        self.touched.set(changed);
        !changed
    }
}

fn exists(db: &mut Keyspace, database: usize, key: &[u8]) -> bool {
    db.in_database(database, |db| db.live_kind(Key::new(key)).is_some())
}

pub(super) fn add(cx: &mut Context, key: Key) {
    let (database, name) = (cx.db.selected(), Name::from(key.bytes()));
    let existed = cx.db.live_kind(key).is_some();
    cx.server.states.get_mut::<Watchers>().0.insert(cx.client.id);
    let Index(index) = cx.server.states.get_mut();
    let was_idle = index.is_empty();
    let List(list) = cx.client.states.get_mut();
    list.entry((database, name.clone())).or_insert_with(|| {
        let fresh = || Rc::new(Watch { existed, touched: Cell::new(false) });
        let shared = index.entry(database).or_default().entry(name).or_insert_with(fresh);
        // The key may have expired under its earlier watchers, with no event yet.
        if !shared.survives(shared.existed != existed) {
            *shared = fresh();
        }
        shared.clone()
    });
    if was_idle && !index.is_empty() {
        cx.observe_keys(GROUP, Classes::MODIFICATIONS);
    }
}

pub(super) fn clear(cx: &mut Context) {
    let Some(List(list)) = cx.client.states.take() else { return };
    cx.server.states.get_mut::<Watchers>().0.remove(&cx.client.id);
    for ((database, name), watch) in list {
        let held_by_others = Rc::strong_count(&watch) > 2;
        if !watch.touched.get() && !held_by_others {
            prune(cx, database, |watches, _| _ = watches.remove(&name));
        }
    }
}

pub(super) fn key_event(cx: &mut Context, event: KeyEvent) {
    prune(cx, event.database, |watches, db| {
        if event.class == Classes::DATABASE {
            watches.retain(|name, watch| watch.survives(watch.existed || exists(db, event.database, name)));
        } else if let Some(watch) = watches.get(event.key)
            && !watch.survives(watch.existed || event.class != Classes::EXPIRED)
        {
            watches.remove(event.key);
        }
    });
}

/// Lets `remove` take watches out of one database's index. Key events stop with the last watch.
fn prune(
    cx: &mut Context,
    database: usize,
    remove: impl FnOnce(&mut HashMap<Name, Rc<Watch>>, &mut Keyspace),
) {
    let Index(index) = cx.server.states.get_mut();
    let Some(watches) = index.get_mut(&database) else { return };
    remove(watches, cx.db);
    if watches.is_empty() {
        index.remove(&database);
        if index.is_empty() {
            cx.observe_keys(GROUP, Classes::empty());
        }
    }
}

pub(super) fn count(client: &Client) -> usize {
    client.states.get().map_or(0, |List(list)| list.len())
}

/// Whether a change to one of the client's keys has been reported.
pub(super) fn is_touched(client: &Client) -> bool {
    client.states.get().is_some_and(|List(list)| list.values().any(|watch| watch.touched.get()))
}

/// One of the client's keys that has changed, or has expired without being removed yet.
pub(super) fn changed_key(cx: &mut Context) -> Option<Name> {
    let List(list) = cx.client.states.get()?;
    let ((_, name), _) = list.iter().find(|((database, name), watch)| {
        watch.touched.get() || watch.existed && !exists(cx.db, *database, name)
    })?;
    Some(name.clone())
}

pub(super) fn info(cx: &Context, info: &mut Info) {
    let ids = cx.server.states.get().into_iter().flat_map(|Watchers(ids)| ids);
    let clients = ids.filter_map(|&id| cx.server.clients.get(id)).chain([&*cx.client]);
    let watching = clients.filter(|client| client.states.get::<List>().is_some() && !is_touched(client));
    let keys = cx.server.states.get().map_or(0, |Index(index)| index.values().map(HashMap::len).sum());
    info.field("watching_clients", watching.count()).field("total_watched_keys", keys);
}
