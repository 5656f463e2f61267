//! Removing the fields of hashes whose time has passed.
//!
//! A database files each such hash under its first deadline, in an index like that of its keys. So fields leave on time,
//! and a command that names one seldom finds it expired. Where they must stay, as on a replica, handlers hide those before
//! the [horizon](Keyspace::horizon).

use super::entry::Entry;
use super::{Classes, Key, Keyspace, Write};
use crate::object::{Hash, Kind};
use crate::structure::Handle;
use crate::time::Millis;

/// The fields that one step removes, and the groups of cells that it reads.
const FIELDS_PER_STEP: usize = 128;
const GROUPS_PER_STEP: usize = 32;
/// When a hash that can't be read from the swap file is tried again.
const RETRY_AFTER: Millis = 1000;

impl Keyspace {
    /// A field whose deadline is before this has expired.
    #[inline]
    pub fn horizon(&self) -> Millis {
        if self.expiry.replaying | self.mode.shows_expired { Millis::MIN } else { self.now }
    }

    /// Whether the selected database may have a field that has expired. That is seldom so.
    #[inline(always)]
    pub fn has_due_fields(&self) -> bool {
        self.db().fields_due < self.now
    }

    /// Removes those of the `names` in a hash that have expired, unless they must stay. A write then finds none.
    #[inline(always)]
    pub fn expire_fields<'n>(&mut self, key: Key<'_>, names: impl IntoIterator<Item = &'n [u8]>) {
        if self.has_due_fields() {
            self.expire_lazily(key, Some(&mut names.into_iter()));
        }
    }

    /// The same for all its fields.
    #[inline]
    pub fn expire_all_fields(&mut self, key: Key<'_>) {
        if self.has_due_fields() {
            self.expire_lazily(key, None);
        }
    }

    #[cold]
    fn expire_lazily(&mut self, key: Key<'_>, names: Option<&mut dyn Iterator<Item = &[u8]>>) {
        let (key, now) = (self.with_hash(key), self.horizon());
        let is_due = |this: &Self, handle| {
            let entry = this.db().entry(handle);
            entry.kind() == Kind::Hash && this.db().earliest_field(entry).is_some_and(|at| at < now)
        };
        if self.lookup_removes_expired()
            && let Some(handle) = self.find(key).filter(|&handle| is_due(self, handle))
            && let Some(mut hash) = self.open_for_expiry(key, handle)
        {
            match names {
                Some(names) => names.for_each(|name| hash.expire(name, now)),
                None => _ = hash.expire_some(now, usize::MAX),
            }
        }
    }

    /// Has the index look at an entry when its hash's first field expires, or its stream's first tokens.
    #[inline]
    pub(super) fn file_fields(&mut self, handle: Handle, earliest: Option<Millis>) {
        if let Some(earliest) = earliest {
            self.db_mut().file_fields(handle, earliest);
            if self.db().entry(handle).kind() == Kind::Stream {
                self.expiry.tokens_due = self.expiry.tokens_due.min(earliest);
            } else {
                self.expiry.note(earliest);
            }
        }
    }

    /// Takes a short step in the selected database.
    pub(super) fn field_expiry_step(&mut self) {
        let (now, mut left) = (self.now, FIELDS_PER_STEP);
        for _ in 0..GROUPS_PER_STEP {
            let Some(cells) = (left > 0).then(|| self.db_mut().field_deadlines.pop_due(now)).flatten() else {
                break;
            };
            for handle in cells {
                let entry = self.db().table.slab().get_if_live(handle).map(Entry);
                let entry = entry.filter(|entry| entry.kind() == Kind::Hash);
                match entry.and_then(|entry| Some((entry, self.db().earliest_field(entry)?))) {
                    None => {}
                    Some((_, earliest)) if earliest >= now || left == 0 => {
                        self.file_fields(handle, Some(earliest))
                    }
                    Some((entry, _)) if entry.is_expired(now) => self.expire(handle),
                    Some(_) => left = left.saturating_sub(self.expire_actively(handle, left)),
                }
            }
        }
        let db = self.db_mut();
        db.fields_due = db.field_deadlines.earliest().unwrap_or(Millis::MAX);
    }

    pub(super) fn note_expired_field(&mut self, name: &[u8]) {
        self.events.note_field(name, Classes::FIELDS_EXPIRED);
        self.stats.expired_fields += 1;
        self.expiry.pending_fields = self.expiry.pending_fields.saturating_sub(1);
    }

    /// The guard files the hash again.
    fn expire_actively(&mut self, handle: Handle, most: usize) -> usize {
        let (name, now) = (self.db().entry(handle).key().to_vec(), self.now);
        let key = self.with_hash(Key::new(&name));
        let Some(count) = self.open_for_expiry(key, handle).map(|mut hash| hash.expire_some(now, most))
        else {
            self.file_fields(handle, Some(now + RETRY_AFTER));
            return most;
        };
        self.stats.actively_expired_fields += count as u64;
        count
    }

    fn open_for_expiry<'a>(&'a mut self, key: Key<'a>, handle: Handle) -> Option<Write<'a, Hash>> {
        debug_assert_eq!(self.db().entry(handle).kind(), Kind::Hash);
        self.preserve(handle);
        let handle = self.resident(handle).ok()?;
        Write::open(self, key, Some(handle), "hexpired").ok()
    }
}
