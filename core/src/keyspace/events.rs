//! Key events. They are queued while a handler runs, and delivered once it has returned.

use std::ops::Range;

use crate::object::Kind;

bitflags::bitflags! {
    /// The classes of key events.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Classes: u16 {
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
    }
}

impl Classes {
    /// The classes that stand for a change that a command made.
    pub(crate) const CHANGES: Self = Self::all().difference(Self::EXPIRED.union(Self::NEW).union(Self::MISS));

    /// The classes after which a client can no longer rely on what it has read of the key.
    pub const MODIFICATIONS: Self =
        Self::all().difference(Self::NEW.union(Self::MISS).union(Self::STREAM_STATE));

    /// The classes that stand for a key that left by itself, whose removal must be propagated.
    pub(crate) const EXPIRY_OR_EVICTION: Self = Self::EXPIRED.union(Self::EVICTED);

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
}

impl KeyEvent<'_> {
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
}

#[derive(Default)]
pub(crate) struct EventQueue {
    events: Vec<(KeyEvent<'static>, Range<usize>)>,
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

    #[inline(never)]
    pub(super) fn push(&mut self, event: KeyEvent<'_>) {
        let EventQueue { events, keys } = &mut self.queue;
        events.push((KeyEvent { key: &[], ..event }, keys.len()..keys.len() + event.key.len()));
        keys.extend_from_slice(event.key);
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
        self.events.iter().map(|(event, key)| KeyEvent { key: &self.keys[key.clone()], ..*event })
    }
}
