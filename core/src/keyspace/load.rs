//! Filling the keyspace from a file.

use super::admin::{HashSlots, Load};
use super::{Classes, Key, KeyEvent, Keyspace, Swap};
use crate::keyspace::admin::Compact;
use crate::object::{Usage, Value};
use crate::structure::Table;
use crate::time::Millis;

impl Load for Keyspace {
    fn clear(&mut self) {
        (0..self.databases.len())
            .for_each(|index| self.in_database(index, |this| this.flush_as(KeyEvent::LOAD, true)));
    }

    fn announce_load(&mut self) {
        for index in 0..self.databases.len() {
            self.in_database(index, |this| this.announce(&[], KeyEvent::LOAD, Classes::DATABASE, None));
        }
    }

    fn discard(&mut self, key: Key<'_>) {
        let key = self.with_hash(key);
        if let Some(handle) = self.find_to_write(key) {
            self.delete(key, handle);
        }
    }

    fn empty_twin(&self) -> Self {
        let mut twin = Self::new(self.databases.len(), self.limits);
        if let Some(detail) = self.slot_detail {
            twin.index_hash_slots(detail);
        }
        twin.tracker = self.tracker.clone();
        (twin.now, twin.steady) = (self.now, self.steady);
        // It has the room that this one leaves, and some even if there is none.
        let room = |swap: &Swap| swap.limit.saturating_sub(self.footprint().used).max(swap.limit / 8);
        twin.swap = self.swap.as_ref().map(|swap| Swap::new(swap.file.clone(), room(swap)));
        twin.compression = self.compression.as_ref().map(|compression| compression.twin());
        twin
    }

    fn replace_with(&mut self, twin: Self) -> usize {
        self.clear();
        self.expiry.absorb(&twin.expiry);
        self.databases = twin.databases;
        if let Some((own, theirs)) = self.compression.as_mut().zip(twin.compression) {
            own.take_over(*theirs);
        }
        (0..self.databases.len()).for_each(|index| self.summarise(index));
        let keys = self.databases.iter().map(|db| db.table.len()).sum();
        self.changes += keys as u64;
        keys
    }

    fn database_in_file(&self, number: u64) -> Result<usize, String> {
        let known = i64::try_from(number).ok().and_then(|number| self.database(number).ok());
        let advice = if self.has_hash_slots() {
            "a cluster has only database 0"
        } else {
            "raise the setting databases"
        };
        known.ok_or_else(|| format!("it has a database {number}; {advice}"))
    }

    fn reserve(&mut self, keys: usize) {
        if self.db().table.is_empty() {
            self.db_mut().table = Table::with_capacity(self.limits.seed, keys);
        }
    }

    #[inline]
    fn load_string(
        &mut self,
        key: Key<'_>,
        bytes: &[u8],
        deadline: Option<Millis>,
        usage: Option<Usage>,
    ) -> bool {
        self.load_with(key, usage, |this, key| this.put_string(key, None, bytes, deadline))
    }

    fn load(&mut self, key: Key<'_>, value: Value, deadline: Option<Millis>, usage: Option<Usage>) -> bool {
        self.load_with(key, usage, |this, key| this.put_any(key, None, value, deadline))
    }
}

impl Keyspace {
    #[inline(always)]
    fn load_with(
        &mut self,
        key: Key<'_>,
        usage: Option<Usage>,
        put: impl FnOnce(&mut Self, Key<'_>),
    ) -> bool {
        let key = self.with_hash(key);
        if self.db().table.find(key.hash, key.bytes).is_some() {
            return false;
        }
        self.as_if_used(usage, |this| put(this, key));
        true
    }
}
