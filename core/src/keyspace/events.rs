//! Key events. They are queued while a handler runs, and delivered once it has returned.

use std::ops::Range;

use crate::object::Kind;
use crate::structure::{PackIter, varint};

bitflags::bitflags! {
    /// The classes of key events.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Classes: u32 {
        /// A change that any type can undergo, such as `del`, `expire` or `rename_to`.
        const GENERIC = 1;
        /// A change to a string.
        const STRING = Self::of(Kind::String).bits();
        /// A change to a list.
        const LIST = Self::of(Kind::List).bits();
        /// A change to a set.
        const SET = Self::of(Kind::Set).bits();
        /// A change to a sorted set.
        const SORTED_SET = Self::of(Kind::SortedSet).bits();
        /// A change to a hash.
        const HASH = Self::of(Kind::Hash).bits();
        /// A change to a stream's entries, or its creation.
        const STREAM = Self::of(Kind::Stream).bits();
        /// A change to a value of a plugin's type.
        const PLUGIN = 1 << 7;
        /// A key was removed because its time had passed.
        const EXPIRED = 1 << 8;
        /// A key came into being. The event that says how follows.
        const NEW = 1 << 9;
        /// A read found no key. Nothing changed.
        const MISS = 1 << 10;
        /// All of a database changed at once, by `flushdb`, `swapdb` or `load`. The event's key is empty.
        const DATABASE = 1 << 11;
        /// A key was removed to free memory.
        const EVICTED = 1 << 12;
        /// A change to a value's bytes that leaves its meaning alone. Redis has no keyspace notification for it.
        const UNPUBLISHED = 1 << 13;
        /// A change to a stream's groups or counters. As in Redis, it breaks no `WATCH` and wakes no reader.
        const STREAM_STATE = 1 << 14;
        /// Fields of a hash were removed because their time had passed. The event names them.
        const FIELDS_EXPIRED = 1 << 15;
        /// A whole value was replaced. Another event says how.
        const OVERWRITTEN = 1 << 16;
        /// The same, by one of another type.
        const TYPE_CHANGED = 1 << 17;
        /// No event has this class. It asks that those of the class `HASH` name their fields.
        const WITH_FIELDS = 1 << 18;
    }
}

impl Classes {
    /// The classes that stand for no change, or only add to what another event says.
    const REMARKS: Self = Self::NEW
        .union(Self::MISS)
        .union(Self::OVERWRITTEN)
        .union(Self::TYPE_CHANGED)
        .union(Self::WITH_FIELDS);

    /// The classes that stand for a change that a command made.
    pub(crate) const CHANGES: Self =
        Self::all().difference(Self::REMARKS.union(Self::EXPIRED).union(Self::FIELDS_EXPIRED));

    /// The classes after which a client can no longer rely on what it has read of the key.
    pub const MODIFICATIONS: Self = Self::all().difference(Self::REMARKS.union(Self::STREAM_STATE));

    /// The classes that stand for a key or fields that left by themselves, whose removal must be propagated.
    pub const EXPIRY_OR_EVICTION: Self = Self::EXPIRED.union(Self::EVICTED).union(Self::FIELDS_EXPIRED);

    /// The class of changes to values of this kind.
    #[inline]
    pub const fn of(kind: Kind) -> Self {
        Self::from_bits_retain(1 << kind as u8)
    }
}

/// Something that happened to a key.
#[derive(Clone, Copy, Debug)]
pub struct KeyEvent<'a> {
    /// The key's database.
    pub database: usize,
    /// The key.
    pub key: &'a [u8],
    /// What happened, in Redis's words: `set`, `lpush`, `expired` and so on.
    pub name: &'static str,
    /// The one class that the event belongs to.
    pub class: Classes,
    /// The fields of a hash that it happened to, if anyone has asked for those.
    pub fields: Fields<'a>,
}

/// The names of some fields, as the elements of a pack.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    /// Whether there are none.
    pub fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    /// The names, in order.
    pub fn iter(self) -> impl Iterator<Item = &'a [u8]> {
        PackIter::of(self.0)
    }
}

impl<'a> KeyEvent<'a> {
    #[inline(always)]
    pub(super) fn new(database: usize, key: &'a [u8], name: &'static str, class: Classes) -> Self {
        Self { database, key, name, class, fields: Fields::default() }
    }

    /// The name of a change that Redis has no word for, and that no client is told of. Its class is `STREAM_STATE`.
    pub const UNNAMED: &'static str = "";
    pub(super) const LOAD: &'static str = "load";

    /// Whether a file or a primary has replaced the database's data, or added to it.
    pub fn is_load(&self) -> bool {
        self.class == Classes::DATABASE && self.name == Self::LOAD
    }
}

/// The queue. It records only what someone has asked for, so an event that nobody wants costs one branch.
#[derive(Default)]
pub(crate) struct Events {
    pub(crate) wanted: Classes,
    /// The kinds that blocked clients wait for, as a set of [`Kind::bit`]s. The lowest bit stands for no value.
    pub(crate) awaited: u8,
    queue: EventQueue,
    /// The fields for the next event that can have any.
    fields: Vec<u8>,
}

#[derive(Default)]
pub(crate) struct EventQueue {
    /// Each with the place of its key in `keys`, and the length of its fields, which follow there.
    events: Vec<(KeyEvent<'static>, Range<usize>, usize)>,
    keys: Vec<u8>,
}

impl Events {
    /// Records an event that leaves a value of `kind` under the key.
    #[inline(always)]
    pub(super) fn record(&mut self, event: KeyEvent<'_>, kind: Option<Kind>) {
        if self.wanted.intersects(event.class) || self.awaited & kind.map_or(1, Kind::bit) != 0 {
            self.push(event);
        }
    }

    /// Notes a field for the event that is to come, if anyone wants the class `asking`.
    #[inline(always)]
    pub(super) fn note_field(&mut self, name: &[u8], asking: Classes) {
        if self.wanted.intersects(asking) {
            self.push_field(name);
        }
    }

    #[inline(never)]
    fn push_field(&mut self, name: &[u8]) {
        varint::push(&mut self.fields, name.len() as u64);
        self.fields.extend_from_slice(name);
    }

    #[inline(never)]
    pub(super) fn push(&mut self, event: KeyEvent<'_>) {
        let EventQueue { events, keys } = &mut self.queue;
        let has_fields = event.class.intersects(Classes::HASH | Classes::FIELDS_EXPIRED);
        let fields = if has_fields { std::mem::take(&mut self.fields) } else { Vec::new() };
        let bare = KeyEvent::new(event.database, &[], event.name, event.class);
        events.push((bare, keys.len()..keys.len() + event.key.len(), fields.len()));
        keys.extend_from_slice(event.key);
        keys.extend_from_slice(&fields);
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.queue.events.is_empty()
    }

    /// The bytes that the queued events take.
    pub(super) fn size(&self) -> usize {
        size_of_val(&*self.queue.events) + self.queue.keys.len()
    }

    pub(crate) fn take(&mut self) -> EventQueue {
        std::mem::take(&mut self.queue)
    }

    /// Keeps the memory of a delivered queue, unless a huge command blew it up.
    pub(crate) fn recycle(&mut self, mut queue: EventQueue) {
        if self.is_empty() && queue.events.capacity() <= 1024 && queue.keys.capacity() <= 1 << 16 {
            queue.events.clear();
            queue.keys.clear();
            self.queue = queue;
        }
    }
}

impl EventQueue {
    pub(crate) fn iter(&self) -> impl Iterator<Item = KeyEvent<'_>> {
        self.events.iter().map(|(event, key, fields_len)| KeyEvent {
            key: &self.keys[key.clone()],
            fields: Fields(&self.keys[key.end..][..*fields_len]),
            ..*event
        })
    }
}
