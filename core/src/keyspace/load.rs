//! Filling the keyspace from a file.

use super::{Classes, Key, KeyEvent, Keyspace, Millis, Swap};
use crate::object::{Usage, Value};
use crate::structure::Table;

impl Keyspace {
    /// Removes every key of every database.
    pub(crate) fn clear(&mut self) {
        (0..self.databases.len())
            .for_each(|index| self.in_database(index, |this| this.flush_as(KeyEvent::LOAD, true)));
    }

    /// Says that any key may have changed, since loading announces none.
    pub(crate) fn announce_load(&mut self) {
        for index in 0..self.databases.len() {
            self.in_database(index, |this| this.announce(&[], KeyEvent::LOAD, Classes::DATABASE, None));
        }
    }

    /// Removes a key, if it exists, to make way for one that is loaded.
    pub(crate) fn discard(&mut self, key: Key<'_>) {
        let key = self.with_hash(key);
        if let Some(handle) = self.find_to_write(key) {
            self.delete(key, handle);
        }
    }

    /// An empty keyspace like this one, which another thread can fill.
    pub(crate) fn empty_twin(&self) -> Self {
        let mut twin = Self::new(self.databases.len(), self.limits);
        twin.tracker = self.tracker.clone();
        twin.set_time(self.now);
        // It has the room that this one leaves, and some even if there is none.
        let room = |swap: &Swap| swap.limit.saturating_sub(self.footprint().used).max(swap.limit / 8);
        twin.swap = self.swap.as_ref().map(|swap| Swap::new(swap.file.clone(), room(swap)));
        twin
    }

    /// Replaces all the data with that of a [twin](Self::empty_twin). Returns the number of keys.
    pub(crate) fn replace_with(&mut self, twin: Self) -> usize {
        self.clear();
        self.expiry.absorb(&twin.expiry);
        self.databases = twin.databases;
        (0..self.databases.len()).for_each(|index| self.summarise(index));
        let keys = self.databases.iter().map(|db| db.table.len()).sum();
        self.changes += keys as u64;
        keys
    }

    /// Checks a database number that a file or a primary gave.
    pub(crate) fn database_in_file(&self, number: u64) -> Result<usize, String> {
        let known = i64::try_from(number).ok().and_then(|number| self.database(number).ok());
        known.ok_or_else(|| format!("it has a database {number}; raise the setting databases"))
    }

    /// Makes room for `keys` in the selected database, if it is empty.
    pub(crate) fn reserve(&mut self, keys: usize) {
        if self.db().table.is_empty() {
            self.db_mut().table = Table::with_capacity(self.limits.seed, keys);
        }
    }

    /// Adds a string. Returns false, and adds nothing, if the key exists.
    #[inline]
    pub(crate) fn load_string(
        &mut self,
        key: Key<'_>,
        bytes: &[u8],
        deadline: Option<Millis>,
        usage: Option<Usage>,
    ) -> bool {
        self.load_with(key, usage, |this, key| this.put_string(key, None, bytes, deadline))
    }

    /// Like [`load_string`](Self::load_string), for any value.
    pub(crate) fn load(
        &mut self,
        key: Key<'_>,
        value: Value,
        deadline: Option<Millis>,
        usage: Option<Usage>,
    ) -> bool {
        self.load_with(key, usage, |this, key| this.put_any(key, None, value, deadline))
    }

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
