//! Keys that a writable replica's own clients have given a deadline. The primary will never delete those.

use std::collections::{BTreeSet, HashMap};

use tenon_core::command::{Context, ExpiryBacklog, Slice};
use tenon_core::keyspace::Key;
use tenon_core::keyspace::admin::Expire;
use tenon_core::time::{Micros, Millis};

/// A key with its database.
type Name = (usize, Box<[u8]>);

#[derive(Default)]
pub(super) struct LocalDeadlines {
    by_name: HashMap<Name, Millis>,
    by_time: BTreeSet<(Millis, Name)>,
    backlog: ExpiryBacklog,
}

impl LocalDeadlines {
    pub(super) fn count(&self) -> usize {
        self.by_name.len()
    }

    pub(super) fn note(&mut self, database: usize, key: &[u8], deadline: Option<Millis>) {
        let name: Name = (database, key.into());
        if let Some(earlier) = self.by_name.remove(&name) {
            self.by_time.remove(&(earlier, name.clone()));
        }
        if let Some(deadline) = deadline {
            self.by_name.insert(name.clone(), deadline);
            self.by_time.insert((deadline, name));
        }
    }

    /// Removes some of the keys whose time has passed. Returns when the next one's will have.
    pub(super) fn advance(&mut self, cx: &mut Context<'_>, now: Micros) -> Option<Micros> {
        let (mut backlog, mut slice) = (std::mem::take(&mut self.backlog), None);
        loop {
            let &(deadline, _) = self.by_time.first()?;
            if cx.db.are_writes_paused() {
                return None;
            }
            if let Ok(left) = Micros::try_from(deadline - cx.db.now()) {
                return Some(now.saturating_add((left + 1).saturating_mul(1000)));
            }
            let slice = slice.get_or_insert_with(|| Slice::begin(&cx.server.clock));
            if slice.is_over() || backlog.must_wait(cx.server, self.count()) {
                let delay = backlog.fall_behind(cx.server, self.count(), cx.db.now() - deadline);
                self.backlog = backlog;
                return Some(now + delay.as_micros() as Micros);
            }
            let (_, name) = self.by_time.pop_first()?;
            cx.db.in_database(name.0, |db| db.expire_if_due(Key::new(&name.1), deadline));
            self.by_name.remove(&name);
        }
    }
}
