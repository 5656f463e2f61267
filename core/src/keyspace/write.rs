//! Changing whole keys and whole databases.

use super::entry::{self, Entry, Payload, Place};
use super::{Classes, Key, KeyEvent, Keyspace, Stored};
use crate::object::Kind;
use crate::protocol::Result;
use crate::structure::Handle;
use crate::time::Millis;

/// What becomes of a key's deadline when its string is replaced.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ttl {
    /// The key no longer expires.
    Clear,
    /// It stays as it is.
    Keep,
    /// The key expires at this time.
    Until(Millis),
}

impl Keyspace {
    /// Stores a string over whatever the key held.
    #[inline(always)]
    pub fn set_string(&mut self, key: Key<'_>, bytes: &[u8], ttl: Ttl, event: &'static str) {
        let key = self.with_hash(key);
        let old = self.find_to_write(key);
        self.before_replacing(key, old, Kind::String);
        self.overwrite(key, old, bytes, ttl, event);
    }

    /// Replaces a string with what `change` makes of it, and keeps its deadline. Returns the new one.
    #[inline(always)]
    pub fn update_string<T: AsRef<[u8]>>(
        &mut self,
        key: Key<'_>,
        event: &'static str,
        change: impl FnOnce(Option<&[u8]>) -> Result<T>,
    ) -> Result<T> {
        let key = self.with_hash(key);
        let old = self.find_resident(key)?;
        let new = change(old.map(|old| self.string_at(old)).transpose()?)?;
        self.overwrite(key, old, new.as_ref(), Ttl::Keep, event);
        Ok(new)
    }

    #[inline(always)]
    fn overwrite(&mut self, key: Key<'_>, old: Option<Handle>, bytes: &[u8], ttl: Ttl, event: &'static str) {
        let record = old.map(|old| self.db_mut().table.record_mut(old));
        let old_deadline = record.as_deref().and_then(|record| Entry(record).deadline());
        let deadline = match ttl {
            Ttl::Clear => None,
            Ttl::Keep => old_deadline,
            Ttl::Until(deadline) => Some(deadline),
        };
        if let Some((old, record)) = old.zip(record)
            && old_deadline.is_some() == deadline.is_some()
            && let Some(string) = entry::string_mut(record)
            && string.len() == bytes.len()
        {
            string.copy_from_slice(bytes);
            if let Ttl::Until(deadline) = ttl {
                self.move_deadline(old, deadline);
            }
        } else {
            self.put_string(key, old, bytes, deadline);
        }
        self.changed(key.bytes, event, Classes::STRING, Some(Kind::String), 1);
        if let Ttl::Until(_) = ttl {
            self.announce(key.bytes, "expire", Classes::GENERIC, None);
        }
    }

    /// Stores a value, with no deadline, over whatever the key held. An empty collection removes the key.
    pub fn store<T: Stored>(&mut self, key: Key<'_>, value: T, event: &'static str) {
        if value.is_void() {
            self.remove(key);
            return;
        }
        let key = self.with_hash(key);
        let old = self.find_to_write(key);
        self.before_replacing(key, old, T::KIND);
        self.put_value(key, old, value, None);
        self.changed(key.bytes, event, Classes::of(T::KIND), Some(T::KIND), 1);
    }

    /// Removes a key, and says whether it existed.
    pub fn remove(&mut self, key: Key<'_>) -> bool {
        let key = self.with_hash(key);
        let Some(handle) = self.find_to_write(key) else { return false };
        self.delete(key, handle);
        self.changed(key.bytes, "del", Classes::GENERIC, None, 1);
        true
    }

    /// Sets or clears a key's deadline. Returns false if there is no such key, or no deadline to clear.
    pub fn set_deadline(&mut self, key: Key<'_>, deadline: Option<Millis>) -> bool {
        let key = self.with_hash(key);
        let Some(handle) = self.find_to_write(key) else { return false };
        match (self.db().entry(handle).deadline(), deadline) {
            (None, None) => return false,
            (Some(_), Some(deadline)) => self.move_deadline(handle, deadline),
            _ => {
                let (kind, place, bytes) = self.copy_payload(handle);
                self.put_entry(key, Some(handle), Payload::new(kind, place, &bytes), deadline);
                self.recycle(bytes);
            }
        }
        self.changed(key.bytes, deadline.map_or("persist", |_| "expire"), Classes::GENERIC, None, 1);
        true
    }

    /// Moves a key with its deadline to `target`, a different key or database, over whatever that held.
    /// `events` are announced for the old key and the new. Returns whether the source existed.
    pub fn relocate(&mut self, source: Key<'_>, target: (usize, Key<'_>), events: [&'static str; 2]) -> bool {
        let source = self.with_hash(source);
        let Some(handle) = self.find_to_write(source) else { return false };
        let kind = self.db().entry(handle).kind();
        let replaced = match self.db().entry(handle).object() {
            Some(number) if target.0 != self.selected => self.move_object(handle, number, target),
            _ => self.copy_entry(handle, target),
        };
        if self.db().entry(handle).place() == Place::Swapped {
            self.db_mut().swapped -= 1;
            self.in_database(target.0, Self::adopt_record);
        }
        self.db_mut().remove(source.hash, handle);
        self.changed(source.bytes, events[0], Classes::GENERIC, None, 1);
        self.in_database(target.0, |this| {
            this.announce(target.1.bytes, events[1], Classes::GENERIC, Some(kind));
            this.announce_replacement(target.1, replaced, kind);
        });
        true
    }

    /// Copies a key with its deadline to `target`, a different key or database, over whatever that held.
    /// Returns whether the source existed.
    pub fn copy(&mut self, source: Key<'_>, target: (usize, Key<'_>), event: &'static str) -> Result<bool> {
        let Some(handle) = self.find_to_write(self.with_hash(source)) else { return Ok(false) };
        let handle = if self.db().entry(handle).is_compressed() { handle } else { self.resident(handle)? };
        let entry = self.db().entry(handle);
        let (kind, deadline) = (entry.kind(), entry.deadline());
        let replaced = match self.db().object(entry).cloned() {
            Some(value) => self.in_database(target.0, |this| {
                this.put_anew(target.1, |this, key, old| this.put_object(key, old, value, deadline))
            }),
            None => self.copy_entry(handle, target),
        };
        self.in_database(target.0, |this| {
            this.changed(target.1.bytes, event, Classes::GENERIC, Some(kind), 1);
            this.announce_replacement(target.1, replaced, kind);
        });
        Ok(true)
    }

    /// Empties the selected database, and frees its memory here or in the background.
    pub fn flush(&mut self, in_background: bool) {
        self.flush_as("flushdb", in_background);
    }

    pub(super) fn flush_as(&mut self, event: &'static str, in_background: bool) {
        let empty = self.empty_database();
        let old = std::mem::replace(self.db_mut(), empty);
        let keys = old.table.len();
        self.changes += keys as u64;
        self.announce(&[], event, Classes::DATABASE, None);
        if let Some(old) = self.adopt_if_unsaved(old)
            && in_background
            && keys > 0
        {
            self.reclaimer.free(old, keys);
        }
    }

    /// Exchanges the contents of two databases.
    pub fn swap_databases(&mut self, first: usize, second: usize) {
        self.changes += 1;
        if first != second {
            self.databases.swap(first, second);
            self.note_exchange(first, second);
            for database in [first, second] {
                self.summarise(database);
                self.events.push(KeyEvent::new(database, &[], "swapdb", Classes::DATABASE));
            }
        }
    }

    /// Counts a change to data that is no key, so that it brings the next save nearer.
    pub fn count_change(&mut self) {
        self.changes += 1;
    }

    /// Counts `count` changes to a key and announces them. `kind` is what the key holds now.
    #[inline(always)]
    pub(super) fn changed(
        &mut self,
        key: &[u8],
        name: &'static str,
        class: Classes,
        kind: Option<Kind>,
        count: usize,
    ) {
        self.changes += count as u64;
        if self.tracker.records_changes {
            self.record_change(key);
        }
        self.announce(key, name, class, kind);
    }

    #[inline(always)]
    pub(super) fn announce(&mut self, key: &[u8], name: &'static str, class: Classes, kind: Option<Kind>) {
        self.events.record(KeyEvent::new(self.selected, key, name, class), kind);
    }

    #[inline(always)]
    fn before_replacing(&mut self, key: Key<'_>, old: Option<Handle>, new: Kind) {
        if self.events.wanted.intersects(Classes::OVERWRITTEN | Classes::TYPE_CHANGED) {
            self.announce_replacement(key, old.map(|old| self.db().entry(old).kind()), new);
        }
    }

    /// Announces that a whole value takes the place of an `old` one, if there was one.
    #[inline(never)]
    pub(super) fn announce_replacement(&mut self, key: Key<'_>, old: Option<Kind>, new: Kind) {
        let Some(old) = old else { return };
        self.announce(key.bytes, "overwritten", Classes::OVERWRITTEN, Some(new));
        if old != new {
            self.announce(key.bytes, "type_changed", Classes::TYPE_CHANGED, Some(new));
        }
    }

    /// Announces a second aspect of a change that has been made to these fields of a hash.
    #[inline]
    pub fn announce_fields<'n>(
        &mut self,
        key: Key<'_>,
        name: &'static str,
        fields: impl Iterator<Item = &'n [u8]>,
    ) {
        if self.events.wanted.intersects(Classes::HASH) {
            fields.for_each(|field| self.events.note_field(field, Classes::WITH_FIELDS));
            self.announce(key.bytes, name, Classes::HASH, Some(Kind::Hash));
        }
    }

    /// Removes an entry that no command has asked to have removed.
    pub(super) fn expire_or_evict(&mut self, handle: Handle, event: &'static str, class: Classes) {
        self.preserve(handle);
        let mut name = self.take_buffer();
        name.extend_from_slice(self.db().entry(handle).key());
        self.delete(self.with_hash(Key::new(&name)), handle);
        self.announce(&name, event, class, None);
        self.recycle(name);
    }

    fn move_deadline(&mut self, handle: Handle, deadline: Millis) {
        self.db_mut().move_deadline(handle, deadline);
        self.expiry.note(deadline);
    }

    /// Gives `target` the deadline and the payload of the entry at `source`.
    fn copy_entry(&mut self, source: Handle, target: (usize, Key<'_>)) -> Option<Kind> {
        let deadline = self.db().entry(source).deadline();
        let (kind, place, bytes) = self.copy_payload(source);
        let replaced = self.in_database(target.0, |this| {
            this.put_anew(target.1, |this, key, old| {
                this.put(key, old, Payload::new(kind, place, &bytes), deadline)
            })
        });
        self.recycle(bytes);
        replaced
    }

    /// Gives `target`, in another database, the deadline and the heap value of the entry at `source`.
    fn move_object(&mut self, source: Handle, number: u32, target: (usize, Key<'_>)) -> Option<Kind> {
        let (home, entry) = (self.selected, self.db().entry(source));
        let (kind, deadline, hash) = (entry.kind(), entry.deadline(), self.limits.seed.hash(entry.key()));
        self.in_database(target.0, |this| {
            this.put_anew(target.1, |this, key, old| {
                let take = |this: &mut Self| {
                    this.databases[home].uncount_size(hash, source);
                    this.databases[home].remove_object(number)
                };
                let new_number = this.put_object_with(key, old, kind, deadline, take);
                this.note_move((home, number), (target.0, new_number));
            })
        })
    }

    fn copy_payload(&mut self, handle: Handle) -> (Kind, Place, Vec<u8>) {
        let mut bytes = self.take_buffer();
        let entry = self.db().entry(handle);
        bytes.extend_from_slice(entry.payload());
        (entry.kind(), entry.place(), bytes)
    }
}
