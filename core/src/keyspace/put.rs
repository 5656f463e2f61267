//! Writing and removing an entry together with the value that it names.
//!
//! Writing an entry panics if the slab has no cell left. So the new entry is always written first, and only then is
//! the old value released or a new one added: a command that fails in that way leaves its keys as they were.

use super::database::Object;
use super::entry::{self, Draft, MAX_INLINE, Payload, Place};
use super::reclaim::WORTH_HANDING_OVER;
use super::{Address, Classes, Key, Keyspace, Stored};
use crate::object::{Kind, RawString, Value};
use crate::structure::Handle;
use crate::time::Millis;

/// Where an entry has its value, which must be released once the entry has gone.
#[derive(Clone, Copy)]
enum Holding {
    Inline,
    Heap(u32),
    Swapped(Address),
}

impl Keyspace {
    /// Removes an entry and its value.
    pub(super) fn delete(&mut self, key: Key<'_>, handle: Handle) {
        let holding = self.holding(handle);
        self.db_mut().remove(key.hash, handle);
        self.release(holding);
    }

    /// Stores a value in its entry if it is small, and on the heap otherwise.
    #[inline]
    pub(super) fn put_value<T: Stored>(
        &mut self,
        key: Key<'_>,
        old: Option<Handle>,
        value: T,
        deadline: Option<Millis>,
    ) {
        match value.pack() {
            Some(payload) => {
                self.put(key, old, payload, deadline);
                self.recycle(value.release());
            }
            None => self.put_object(key, old, value.into(), deadline),
        }
    }

    /// Stores a string in its entry, or on the heap: in the old string's memory if that is about the same size.
    #[inline(never)]
    pub(super) fn put_string(
        &mut self,
        key: Key<'_>,
        old: Option<Handle>,
        bytes: &[u8],
        deadline: Option<Millis>,
    ) {
        if key.bytes.len() + bytes.len() <= MAX_INLINE {
            self.put(key, old, Payload::new(Kind::String, Place::Inline, bytes), deadline);
        } else if let Some(number) = old.and_then(|old| self.db().entry(old).object())
            && matches!(self.db().objects.get(number), Object::Own(Value::String(string)) if string.has_room_for(bytes))
            && !self.is_divided((self.selected, number))
        {
            let handle = self.put_entry(
                key,
                old,
                Payload::new(Kind::String, Place::Heap, &number.to_le_bytes()),
                deadline,
            );
            self.db_mut().uncount_size(key.hash, handle);
            if let Value::String(string) = self.db_mut().object_mut(number) {
                string.overwrite(bytes);
            }
            self.db_mut().count_size(key.hash, handle);
        } else {
            self.put_object(key, old, RawString::from(bytes).into(), deadline);
        }
    }

    pub(super) fn put_object(
        &mut self,
        key: Key<'_>,
        old: Option<Handle>,
        value: Value,
        deadline: Option<Millis>,
    ) {
        self.put_object_with(key, old, value.kind(), deadline, |_| Object::Own(value));
    }

    /// Stores the value that `object` gives, which must leave the selected database alone. Returns its number.
    pub(super) fn put_object_with(
        &mut self,
        key: Key<'_>,
        old: Option<Handle>,
        kind: Kind,
        deadline: Option<Millis>,
        object: impl FnOnce(&mut Self) -> Object,
    ) -> u32 {
        let (before, number) = (old.map(|old| self.holding(old)), self.db().objects.next_number());
        let handle =
            self.put_entry(key, old, Payload::new(kind, Place::Heap, &number.to_le_bytes()), deadline);
        let object = object(self);
        self.file_fields(handle, object.as_ref().earliest_deadline());
        assert_eq!(self.db_mut().add_object(object), number);
        self.db_mut().count_size(key.hash, handle);
        self.finish_put(key, before);
        number
    }

    /// Stores an entry over `old` and its value.
    #[inline(always)]
    pub(super) fn put(
        &mut self,
        key: Key<'_>,
        old: Option<Handle>,
        payload: Payload<'_>,
        deadline: Option<Millis>,
    ) {
        let before = old.map(|old| self.holding(old));
        self.put_entry(key, old, payload, deadline);
        self.finish_put(key, before);
    }

    /// Has `put` store a key over any old entry, as one that is born anew even if its name was in use. Returns the
    /// kind of the value that it has replaced.
    pub(super) fn put_anew(
        &mut self,
        key: Key<'_>,
        put: impl FnOnce(&mut Self, Key<'_>, Option<Handle>),
    ) -> Option<Kind> {
        let key = self.with_hash(key);
        let old = self.find_to_write(key);
        let old_kind = old.map(|old| self.db().entry(old).kind());
        put(self, key, old);
        if let Some(handle) = old.and_then(|_| self.db().table.find(key.hash, key.bytes)) {
            let fresh = self.tracker.fresh;
            entry::set_clock(self.db_mut().table.record_mut(handle), fresh);
            self.announce(key.bytes, "new", Classes::NEW, None);
        }
        old_kind
    }

    /// Writes the entry alone.
    #[inline(always)]
    pub(super) fn put_entry(
        &mut self,
        key: Key<'_>,
        old: Option<Handle>,
        payload: Payload<'_>,
        deadline: Option<Millis>,
    ) -> Handle {
        let clock = old.map_or(self.tracker.fresh, |old| self.db().entry(old).clock());
        let (db, draft) = (self.db_mut(), Draft { key: key.bytes, payload, clock, deadline });
        let handle = if db.sizes.is_none() {
            db.put(key.hash, old, draft)
        } else {
            db.put_and_count(key.hash, old, draft)
        };
        if let Some(deadline) = deadline {
            self.expiry.note(deadline);
        }
        if matches!(payload.kind(), Kind::Hash | Kind::Stream) && !self.db().features.is_empty() {
            self.file_fields(handle, self.db().earliest_field(self.db().entry(handle)));
        }
        handle
    }

    #[inline(always)]
    fn finish_put(&mut self, key: Key<'_>, before: Option<Holding>) {
        match before {
            Some(holding) => self.release(holding),
            None => self.announce(key.bytes, "new", Classes::NEW, None),
        }
    }

    #[inline(always)]
    fn holding(&self, handle: Handle) -> Holding {
        let entry = self.db().entry(handle);
        match entry.object() {
            Some(number) => Holding::Heap(number),
            None => entry.address().map_or(Holding::Inline, Holding::Swapped),
        }
    }

    #[inline(always)]
    fn release(&mut self, holding: Holding) {
        match holding {
            Holding::Inline => {}
            Holding::Heap(number) => self.free_object(number),
            Holding::Swapped(address) => self.free_record(address),
        }
    }

    fn free_object(&mut self, number: u32) {
        let object = self.db_mut().remove_object(number);
        if let Some(object) = self.adopt_if_divided(number, object)
            && object.heap_size() >= WORTH_HANDING_OVER
        {
            self.reclaimer.free(object, 1);
        }
    }
}
