//! Looking keys up. A lookup takes `&mut self` because it may expire the key, touch it, or unpack its value.
//! One that gives a value fails if that is swapped and can't be read.

use std::collections::BTreeMap;
use std::hint::cold_path;

use fastrand::Rng;

use super::database::footprint;
use super::entry::{self, Entry, Place};
use super::record::Content;
use super::{Classes, Key, Keyspace};
use crate::object::{Collection, Kind, RawString, Typed, Usage, Value, ValueRef};
use crate::protocol::{Error, Result};
use crate::structure::Handle;
use crate::text::parse_integer;
use crate::time::Millis;

/// The longest string that Redis calls `embstr`.
const MAX_EMBSTR: usize = 44;

/// What can be known of a key without reading its value.
#[derive(Clone, Copy)]
pub struct KeyInfo {
    /// The type of the value.
    pub kind: Kind,
    /// When the key expires.
    pub deadline: Option<Millis>,
    /// How much the key is used.
    pub usage: Usage,
    /// The bytes that the key and its value take, in memory or in the swap file.
    pub size: usize,
}

/// A key met while walking a database.
#[derive(Clone, Copy)]
pub struct ScannedKey<'a> {
    /// Its name.
    pub key: &'a [u8],
    /// The type of its value.
    pub kind: Kind,
    /// Whether its time has passed, so that clients must not see it. Any lookup removes it.
    pub expired: bool,
}

impl Keyspace {
    /// Reads a string.
    #[inline(always)]
    pub fn string(&mut self, key: Key<'_>) -> Result<Option<&[u8]>> {
        let Some(handle) = self.find_to_read(key) else { return Ok(None) };
        if self.db().entry(handle).is_inline_string() {
            return Ok(Some(self.db().entry(handle).payload()));
        }
        self.string_elsewhere(handle).map(Some)
    }

    #[inline(never)]
    fn string_elsewhere(&mut self, handle: Handle) -> Result<&[u8]> {
        if self.db().entry(handle).kind() != Kind::String {
            return Err(Error::WRONG_TYPE);
        }
        match self.readable(handle)? {
            Some(handle) => self.string_at(handle),
            None => {
                self.lent.first().and_then(RawString::of).map(|string| &string[..]).ok_or(Error::WRONG_TYPE)
            }
        }
    }

    /// Reads a string that is about to be changed, so the lookup is neither a hit nor a miss.
    #[inline(always)]
    pub fn string_for_update(&mut self, key: Key<'_>) -> Result<Option<&[u8]>> {
        let found = self.find_resident(self.with_hash(key))?;
        found.map(|handle| self.string_at(handle)).transpose()
    }

    /// Reads a collection.
    #[inline]
    pub fn read<T: Collection + Typed>(&mut self, key: Key<'_>) -> Result<Option<&T>> {
        let Some(handle) = self.find_to_read(key) else { return Ok(None) };
        if self.db().entry(handle).kind() != T::KIND {
            return Err(Error::WRONG_TYPE);
        }
        let Some(handle) = self.readable(handle)? else { return Ok(self.lent.first().and_then(T::of)) };
        self.take_back_lent();
        self.unpack(handle);
        Ok(self.lent.first().or_else(|| self.db().object(self.db().entry(handle))).and_then(T::of))
    }

    /// Reads a value of any type.
    pub fn read_any(&mut self, key: Key<'_>) -> Result<Option<ValueRef<'_>>> {
        let Some(handle) = self.find_to_read(key) else { return Ok(None) };
        Ok(match self.readable(handle)? {
            Some(handle) => Some(self.lend(handle)),
            None => self.lent.first().map(Value::as_ref),
        })
    }

    /// Reads several values at once. A key may be named more than once, and is unpacked only once. The first value
    /// of a kind that is not `usable` is the last: later keys are not looked up, so they neither expire nor count
    /// as misses.
    pub fn read_many<'k>(
        &mut self,
        keys: impl ExactSizeIterator<Item = Key<'k>>,
        usable: impl Fn(Kind) -> bool,
    ) -> Result<Vec<Option<ValueRef<'_>>>> {
        self.take_back_lent();
        // Expiring one key, or swapping it in, leaves the handles of the others valid.
        let (mut found, mut unpacked) = (Vec::with_capacity(keys.len()), BTreeMap::new());
        for key in keys {
            let Some(handle) = self.find_to_read(key) else {
                found.push(None);
                continue;
            };
            let (handle, lent) = match unpacked.get(&handle) {
                Some(&index) => (handle, Some(index)),
                None if self.stays_compressed(handle) => (handle, Some(self.lend_expanded(handle))),
                None => self.resident(handle).map(|handle| (handle, self.unpack(handle)))?,
            };
            unpacked.extend(lent.map(|index| (handle, index)));
            found.push(Some((handle, lent)));
            if !usable(self.db().entry(handle).kind()) {
                break;
            }
        }
        Ok(found.into_iter().map(|found| found.map(|(handle, lent)| self.value_at(handle, lent))).collect())
    }

    /// Describes a key. It counts as a hit or a miss, but not as a use of the key.
    pub fn inspect(&mut self, key: Key<'_>) -> Option<KeyInfo> {
        let found = self.find(self.with_hash(key));
        self.count(key, found).map(|handle| self.info_at(handle))
    }

    /// Describes a key that is about to be changed, so the lookup is neither a hit nor a miss.
    #[inline]
    pub fn inspect_for_update(&mut self, key: Key<'_>) -> Option<KeyInfo> {
        self.find_to_write(self.with_hash(key)).map(|handle| self.info_at(handle))
    }

    /// Describes a key and leaves no trace in the statistics or on the key.
    pub fn peek(&mut self, key: Key<'_>) -> Option<KeyInfo> {
        self.find(self.with_hash(key)).map(|handle| self.info_at(handle))
    }

    /// Reads a value and leaves no trace in the statistics or on the key. One that is swapped or compressed stays so.
    pub fn peek_value(&mut self, key: Key<'_>) -> Result<Option<ValueRef<'_>>> {
        let Some(handle) = self.find(self.with_hash(key)) else { return Ok(None) };
        if !self.is_away(handle) {
            return Ok(Some(self.lend(handle)));
        }
        self.take_back_lent();
        let is_compressed = self.db().entry(handle).is_compressed();
        let value = if is_compressed { self.decompress_aside(handle) } else { self.read_aside(handle)? };
        Ok(Some(Value::as_ref(self.lent.push_mut(value))))
    }

    /// Marks a key as used, even for a client that otherwise leaves no marks. Returns whether it exists.
    pub fn touch(&mut self, key: Key<'_>) -> bool {
        let touching = std::mem::replace(&mut self.touching, !self.tracker.records_changes);
        let found = self.find_to_read(key);
        self.touching = touching;
        found.is_some()
    }

    /// The name that `OBJECT ENCODING` gives. The lookup leaves no trace.
    pub fn encoding(&mut self, key: Key<'_>) -> Result<Option<&'static str>> {
        let Some(handle) = self.find(self.with_hash(key)) else { return Ok(None) };
        let (as_set, value) = if self.db().entry(handle).is_compressed() {
            let (content, kind) = (self.decompress(handle), self.db().entry(handle).kind());
            self.take_back_lent();
            let as_set = matches!(content, Content::Small(Place::Inline, _));
            (as_set, Value::as_ref(self.lent.push_mut(content.into_value(kind))))
        } else {
            let handle = self.resident(handle)?;
            (self.db().entry(handle).place() == Place::Inline, self.lend(handle))
        };
        Ok(Some(match value {
            ValueRef::String(text) if as_set && parse_integer(text).is_some() => "int",
            ValueRef::String(text) if as_set && text.len() <= MAX_EMBSTR => "embstr",
            value => value.encoding().unwrap_or("raw"),
        }))
    }

    /// Every key of the selected database.
    pub fn keys(&self) -> impl Iterator<Item = ScannedKey<'_>> {
        self.db().table.iter().map(|handle| self.scanned(handle))
    }

    /// Visits the few keys at `cursor`, and returns the next cursor. A scan starts and ends at zero.
    pub fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(ScannedKey<'a>)) -> u64 {
        self.db().table.scan(cursor, |handle| visit(self.scanned(handle)))
    }

    /// Picks a key, each with the same chance.
    pub fn random_key(&mut self, rng: &mut Rng) -> Option<&[u8]> {
        // While expiry is held, expired keys stay to be drawn again, and they may be all there is.
        let mut hidden_draws = 0;
        loop {
            let handle = self.db().table.random(rng)?;
            if !self.is_hidden(self.db().entry(handle)) || hidden_draws == 100 {
                return Some(self.db().entry(handle).key());
            } else if self.lookup_removes_expired() {
                self.expire(handle);
            } else {
                hidden_draws += 1;
            }
        }
    }

    /// The kind of a key's value. Unlike a lookup, it changes nothing even if the key has expired.
    pub fn live_kind(&self, key: Key<'_>) -> Option<Kind> {
        let entry = self.db().entry(self.db().table.find(self.with_hash(key).hash, key.bytes)?);
        (!self.is_hidden(entry)).then(|| entry.kind())
    }

    /// Finds a live key, whose hash is known, and leaves no trace but for expiring it.
    pub(super) fn find(&mut self, key: Key<'_>) -> Option<Handle> {
        self.look_up(key, false, false)
    }

    /// Finds a live key, whose hash is known. An expired one always goes, since a new one may take its place.
    #[inline(always)]
    pub(super) fn find_to_write(&mut self, key: Key<'_>) -> Option<Handle> {
        self.look_up(key, self.touching, true).inspect(|&handle| self.preserve(handle))
    }

    /// The same, with its value in memory.
    #[inline(always)]
    pub(super) fn find_resident(&mut self, key: Key<'_>) -> Result<Option<Handle>> {
        let Some(handle) = self.find_to_write(key) else { return Ok(None) };
        self.resident(handle).map(Some)
    }

    #[inline(always)]
    pub(super) fn find_to_read(&mut self, key: Key<'_>) -> Option<Handle> {
        let found = self.look_up(self.with_hash(key), self.touching, false);
        self.count(key, found)
    }

    #[inline(always)]
    fn look_up(&mut self, key: Key<'_>, touch: bool, to_write: bool) -> Option<Handle> {
        let (handle, record) = self.db().table.find_record(key.hash, key.bytes)?;
        if Entry(record).is_expired(self.now) && !self.expiry.replaying && !self.mode.shows_expired {
            cold_path();
            if to_write || self.lookup_removes_expired() {
                self.expire(handle);
            }
            return None;
        }
        // Most reads of a hot key leave its cache line clean.
        let before = Entry(record).clock();
        let after = if touch { self.tracker.after_use(before) } else { before };
        if after != before {
            entry::set_clock(self.db_mut().table.record_mut(handle), after);
        }
        Some(handle)
    }

    #[inline(always)]
    fn count(&mut self, key: Key<'_>, found: Option<Handle>) -> Option<Handle> {
        if found.is_some() {
            self.stats.hits += 1;
        } else {
            self.stats.misses += 1;
            self.announce(key.bytes, "keymiss", Classes::MISS, None);
        }
        found
    }

    /// Like [`resident`](Self::resident), but a compressed value that is seldom read stays so. It is then the one value
    /// that is lent, and there is no handle.
    #[inline(always)]
    fn readable(&mut self, handle: Handle) -> Result<Option<Handle>> {
        if !self.is_away(handle) {
            return Ok(Some(handle));
        }
        cold_path();
        if !self.stays_compressed(handle) {
            return self.resident(handle).map(Some);
        }
        self.take_back_lent();
        self.lend_expanded(handle);
        Ok(None)
    }

    /// Whether a value that is being read is compressed, and not worth expanding for good.
    #[inline]
    fn stays_compressed(&mut self, handle: Handle) -> bool {
        self.db().entry(handle).is_compressed() && !self.is_worth_expanding(handle)
    }

    /// Expands a copy of a compressed value into `lent`, and returns its index there.
    fn lend_expanded(&mut self, handle: Handle) -> usize {
        let value = self.decompress_aside(handle);
        self.lent.push(value);
        self.lent.len() - 1
    }

    /// The string of an entry whose value is in memory.
    #[inline(always)]
    pub(super) fn string_at(&self, handle: Handle) -> Result<&[u8]> {
        let entry = self.db().entry(handle);
        if entry.is_inline_string() {
            return Ok(entry.payload());
        }
        cold_path();
        match self.db().object(entry) {
            Some(Value::String(bytes)) => Ok(bytes),
            _ => Err(Error::WRONG_TYPE),
        }
    }

    #[inline]
    pub(super) fn info_at(&self, handle: Handle) -> KeyInfo {
        let entry = self.db().entry(handle);
        KeyInfo {
            kind: entry.kind(),
            deadline: entry.deadline(),
            usage: self.tracker.usage(entry.clock()),
            size: entry.0.len()
                + self.db().object(entry).map_or(0, footprint)
                + entry.address().map_or(0, |record| record.len),
        }
    }

    fn is_hidden(&self, entry: Entry<'_>) -> bool {
        entry.is_expired(self.now) && !self.mode.shows_expired
    }

    fn scanned(&self, handle: Handle) -> ScannedKey<'_> {
        let entry = self.db().entry(handle);
        ScannedKey { key: entry.key(), kind: entry.kind(), expired: self.is_hidden(entry) }
    }

    fn lend(&mut self, handle: Handle) -> ValueRef<'_> {
        self.take_back_lent();
        let lent = self.unpack(handle);
        self.value_at(handle, lent)
    }

    /// Unpacks a small collection into `lent` and returns its index there. Other values need no unpacking.
    #[inline]
    fn unpack(&mut self, handle: Handle) -> Option<usize> {
        let entry = self.db().entry(handle);
        if entry.place() == Place::Heap || entry.kind() == Kind::String {
            return None;
        }
        let buffer = self.take_buffer();
        let entry = self.db().entry(handle);
        self.lent.push(Value::from_flat(entry.kind(), entry::flat(entry.payload()), buffer));
        Some(self.lent.len() - 1)
    }

    fn value_at(&self, handle: Handle, lent: Option<usize>) -> ValueRef<'_> {
        let entry = self.db().entry(handle);
        let value = lent.map(|index| &self.lent[index]).or_else(|| self.db().object(entry));
        value.map_or_else(|| ValueRef::String(entry.payload()), Value::as_ref)
    }

    #[inline]
    fn take_back_lent(&mut self) {
        if let Some(value) = self.lent.pop() {
            self.recycle(value.into_buffer());
            self.lent.clear();
            self.lent.shrink_to(64);
        }
    }
}
