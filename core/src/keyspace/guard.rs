//! The write guard, through which a value is changed in place.
//!
//! The guard takes the value out of the keyspace and owns it meanwhile. It lends the value only for reading;
//! the methods that change it are in [`edit`](super::edit), and each reports what it changed. When the guard
//! is dropped, even by a panic, it puts the value where it now belongs (in its entry, on the heap, or nowhere
//! if it has been emptied), settles the size accounts, and announces the change.

use std::ops::Deref;

use super::entry::{self, Payload, Place};
use super::{Classes, Key, Keyspace};
use crate::object::{Collection, Features, Kind, Limits, RawString, Typed};
use crate::protocol::{Error, Result};
use crate::structure::Handle;
use crate::time::Millis;

/// An edited string longer than this moves to the heap, where appending to it does not copy it.
const MAX_EDITED_INLINE: usize = 256;

/// A type that the guard can hold: a collection, or a string.
pub trait Stored: Typed + Clone {
    #[doc(hidden)]
    fn unpack(payload: &[u8], buffer: Vec<u8>) -> Self;
    #[doc(hidden)]
    fn pack(&self) -> Option<Payload<'_>>;
    #[doc(hidden)]
    fn release(self) -> Vec<u8>;
    #[doc(hidden)]
    fn size(&self) -> usize;
    #[doc(hidden)]
    #[inline]
    fn newer_features(&self) -> Features {
        Features::empty()
    }
    #[doc(hidden)]
    #[inline]
    fn earliest_field(&self) -> Option<Millis> {
        None
    }
    /// Whether a key cannot hold this value, as is the case for an empty collection.
    fn is_void(&self) -> bool;
}

impl<T: Collection + Typed> Stored for T {
    #[inline]
    fn unpack(payload: &[u8], buffer: Vec<u8>) -> Self {
        Self::from_flat(entry::flat(payload), buffer)
    }

    #[inline]
    fn pack(&self) -> Option<Payload<'_>> {
        self.flat().map(|flat| Payload::flat(Self::KIND, flat))
    }

    #[inline]
    fn release(self) -> Vec<u8> {
        self.into_buffer()
    }

    #[inline]
    fn size(&self) -> usize {
        self.heap_size()
    }

    #[inline]
    fn newer_features(&self) -> Features {
        self.features()
    }

    #[inline]
    fn earliest_field(&self) -> Option<Millis> {
        self.earliest_deadline()
    }

    #[inline]
    fn is_void(&self) -> bool {
        Collection::is_void(self)
    }
}

impl Stored for RawString {
    fn unpack(payload: &[u8], mut buffer: Vec<u8>) -> Self {
        buffer.extend_from_slice(payload);
        buffer.into()
    }

    fn pack(&self) -> Option<Payload<'_>> {
        let fits = self.len() <= MAX_EDITED_INLINE && !self.is_being_saved();
        fits.then(|| Payload::new(Kind::String, Place::Edited, self))
    }

    fn release(self) -> Vec<u8> {
        self.into_buffer()
    }

    fn size(&self) -> usize {
        self.heap_size()
    }

    fn is_void(&self) -> bool {
        false
    }
}

/// Exclusive access to one key's value. See the module's description.
pub struct Write<'a, T: Stored> {
    keyspace: &'a mut Keyspace,
    key: Key<'a>,
    /// The key's entry, unless the key is being created.
    handle: Option<Handle>,
    /// The pool number, the size and the features of a value that came from the heap.
    object: Option<(u32, usize, Features)>,
    value: T,
    event: &'static str,
    class: Classes,
    changes: usize,
    /// Whether the value is stored and announced even if `changes` is zero.
    uncounted: bool,
}

impl Keyspace {
    /// Opens a key's value for changing, if the key exists. A change is announced as `event`.
    #[inline]
    pub fn write<'a, T: Stored>(
        &'a mut self,
        key: Key<'a>,
        event: &'static str,
    ) -> Result<Option<Write<'a, T>>> {
        let key = self.with_hash(key);
        let Some(handle) = self.find_resident(key)? else { return Ok(None) };
        Write::open(self, key, Some(handle), event).map(Some)
    }

    /// Opens a key's value, or else an empty one, which is stored only if it is changed.
    #[inline]
    pub fn write_or_create<'a, T: Stored>(
        &'a mut self,
        key: Key<'a>,
        event: &'static str,
    ) -> Result<Write<'a, T>> {
        let key = self.with_hash(key);
        let found = self.find_resident(key)?;
        Write::open(self, key, found, event)
    }
}

impl<'a, T: Stored> Write<'a, T> {
    #[inline(always)]
    pub(super) fn open(
        keyspace: &'a mut Keyspace,
        key: Key<'a>,
        handle: Option<Handle>,
        event: &'static str,
    ) -> Result<Self> {
        let (value, object) = match handle.map(|handle| (handle, keyspace.db().entry(handle))) {
            None => (T::default(), None),
            Some((_, entry)) if entry.kind() != T::KIND => return Err(Error::WRONG_TYPE),
            Some((handle, entry)) => match entry.object() {
                Some(number) => {
                    keyspace.db_mut().uncount_size(key.hash, handle);
                    let value = std::mem::take(Self::home(keyspace, number));
                    let object = (number, value.size(), value.newer_features());
                    (value, Some(object))
                }
                None => {
                    let buffer = keyspace.take_buffer();
                    (T::unpack(keyspace.db().entry(handle).payload(), buffer), None)
                }
            },
        };
        Ok(Self {
            keyspace,
            key,
            handle,
            object,
            value,
            event,
            class: Classes::of(T::KIND),
            changes: 0,
            uncounted: false,
        })
    }

    /// Whether the key did not exist when it was opened.
    pub fn is_new(&self) -> bool {
        self.handle.is_none()
    }

    /// Has the change announced in the class [`UNPUBLISHED`](Classes::UNPUBLISHED), and not in that of its type.
    pub fn unpublished(mut self) -> Self {
        self.class = Classes::UNPUBLISHED;
        self
    }

    /// Applies `change`, which returns its result and the number of elements that it changed.
    #[inline(always)]
    pub(super) fn edit<R>(&mut self, change: impl FnOnce(&mut T, &Limits) -> (R, usize)) -> R {
        // A panic halfway through still counts as a change.
        self.changes += 1;
        let (result, changes) = change(&mut self.value, &self.keyspace.limits);
        self.changes = self.changes - 1 + changes;
        result
    }

    /// Like [`edit`](Self::edit), for a change that no command has asked for. It is announced in `class`, and not counted.
    pub(super) fn edit_unasked(
        &mut self,
        class: Classes,
        change: impl FnOnce(&mut T, &mut Keyspace) -> bool,
    ) {
        if change(&mut self.value, self.keyspace) {
            (self.class, self.uncounted) = (class, true);
        }
    }

    #[inline(always)]
    pub(super) fn keyspace(&mut self) -> &mut Keyspace {
        self.keyspace
    }

    /// Has the key announced as changed, without adding to the count that decides what is propagated.
    pub(super) fn mark_uncounted(&mut self) {
        self.uncounted = true;
    }

    /// Has the change announced in another class.
    pub(super) fn set_class(&mut self, class: Classes) {
        self.class = class;
    }

    /// Whether anything has been changed so far.
    pub(super) fn has_changes(&self) -> bool {
        self.changes > 0
    }

    #[inline(always)]
    fn home(keyspace: &mut Keyspace, number: u32) -> &mut T {
        T::of_mut(keyspace.db_mut().object_mut(number)).expect("an entry knows the kind of its value")
    }

    /// Returns the value to the heap place that it came from.
    #[inline(always)]
    fn hand_back(&mut self, (number, size_before, features_before): (u32, usize, Features)) {
        let db = self.keyspace.db_mut();
        db.objects_size = db.objects_size - size_before + self.value.size();
        if matches!(T::KIND, Kind::Hash | Kind::Stream) {
            db.features.replace(features_before, self.value.newer_features());
        }
        if let Some(handle) = self.handle {
            self.keyspace.file_fields(handle, self.value.earliest_field());
        }
        std::mem::swap(Self::home(self.keyspace, number), &mut self.value);
        if let Some(handle) = self.handle {
            self.keyspace.db_mut().count_size(self.key.hash, handle);
        }
        self.keyspace.after_edit(number);
    }

    /// Writes a small value over its old form, if that has its size and nothing is counted by its content.
    #[inline(always)]
    fn store_in_place(&mut self) -> bool {
        let db = self.keyspace.db_mut();
        let (Some(handle), Some(payload)) = (self.handle, self.value.pack()) else { return false };
        db.sizes.is_none()
            && db.features.is_empty()
            && self.value.newer_features().is_empty()
            && payload.overwrite(db.table.record_mut(handle))
    }

    /// Stores the value anew. Any place that it had on the heap is given up, but only once that has succeeded.
    #[inline]
    fn store(&mut self) {
        let value = match self.object {
            Some(object) => {
                let small = self.value.clone();
                self.hand_back(object);
                small
            }
            None => std::mem::take(&mut self.value),
        };
        let deadline = self.handle.and_then(|handle| self.keyspace.db().entry(handle).deadline());
        self.keyspace.put_value(self.key, self.handle, value, deadline);
    }
}

impl<T: Stored> Deref for Write<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T: Stored> Drop for Write<'_, T> {
    #[inline]
    fn drop(&mut self) {
        let (void, key) = (self.value.is_void(), self.key);
        let is_changed = (self.changes > 0 || self.uncounted) && !(void && self.is_new());
        let is_kept = is_changed && !void;
        let object = self.object;
        match object {
            Some(object) if !is_kept || self.value.pack().is_none() => self.hand_back(object),
            None if !is_kept || self.store_in_place() => {
                self.keyspace.recycle(std::mem::take(&mut self.value).release());
            }
            _ => self.store(),
        }
        if !is_changed {
            return;
        }
        self.keyspace.changed(key.bytes, self.event, self.class, Some(T::KIND), self.changes);
        if let Some(handle) = self.handle
            && void
        {
            self.keyspace.delete(key, handle);
            self.keyspace.announce(key.bytes, "del", Classes::GENERIC, None);
        }
    }
}
