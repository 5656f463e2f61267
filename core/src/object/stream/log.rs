//! A stream's entries, and what it remembers of those that have gone.

use std::ops::RangeInclusive;

use super::{Entry, Id, Node, Nodes};
use crate::object::Limits;

/// A node grows no further than this, whatever the settings, so that RDB can hold it in one listpack.
const MAX_NODE_SIZE: usize = 1 << 30;

/// Which entries a trim keeps.
#[derive(Clone, Copy, Debug)]
pub enum Keep {
    /// This many of the newest.
    Newest(usize),
    /// Those with at least this ID.
    From(Id),
}

/// How a stream is cut down from its old end.
#[derive(Clone, Copy, Debug)]
pub struct Trim {
    /// What must stay.
    pub keep: Keep,
    /// If given, only whole nodes go, with at most this many entries in all.
    pub loose_limit: Option<usize>,
}

/// The counters that outlive a stream's entries.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub struct Tally {
    /// The ID that every new entry must exceed.
    pub last_id: Id,
    /// How many entries have ever been added.
    pub added: i64,
    /// The greatest ID that was removed by name and not by a trim, or else zero.
    pub max_deleted: Id,
}

/// Entries in the order of their IDs, in nodes none of which is empty.
#[derive(Clone)]
pub struct Log {
    pub(in crate::object) nodes: Nodes,
    len: usize,
    tally: Tally,
}

impl Log {
    /// The most bytes that an entry's names and values may have together.
    pub const MAX_ENTRY_SIZE: usize = MAX_NODE_SIZE;

    pub(crate) fn new() -> Self {
        let tally = Tally { last_id: Id::ZERO, added: 0, max_deleted: Id::ZERO };
        Self { nodes: Nodes::default(), len: 0, tally }
    }

    /// The number of entries.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The number of nodes.
    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    /// The counters.
    #[inline]
    pub fn tally(&self) -> Tally {
        self.tally
    }

    /// The oldest entry.
    pub fn first(&self) -> Option<Entry<'_>> {
        self.nodes.first()?.entries().next()
    }

    /// The ID of the oldest entry, or else zero.
    pub fn first_id(&self) -> Id {
        self.first().map_or(Id::ZERO, |entry| entry.id)
    }

    /// The newest entry.
    pub fn last(&self) -> Option<Entry<'_>> {
        self.nodes.last()?.entries().next_back()
    }

    /// The entry with this ID.
    pub fn get(&self, id: Id) -> Option<Entry<'_>> {
        self.nodes.around(id)?.entries_from(id).next().filter(|entry| entry.id == id)
    }

    /// The entries with these IDs, oldest first.
    pub fn range(&self, ids: RangeInclusive<Id>) -> impl Iterator<Item = Entry<'_>> {
        let (start, end) = ids.into_inner();
        let nodes = self.nodes.onwards_from(start);
        nodes.flat_map(move |node| node.entries_from(start)).take_while(move |entry| entry.id <= end)
    }

    /// The entries with these IDs, newest first.
    pub fn range_back(&self, ids: RangeInclusive<Id>) -> impl Iterator<Item = Entry<'_>> {
        let (start, end) = ids.into_inner();
        let nodes = self.nodes.backwards_from(end);
        let up_to_end =
            nodes.map(move |node| end.next().map_or(node.entries(), |id| node.entries_before(id)));
        up_to_end.flat_map(Iterator::rev).take_while(move |entry| entry.id >= start)
    }

    /// The entries that are newer than `id`, oldest first.
    pub fn after(&self, id: Id) -> impl Iterator<Item = Entry<'_>> {
        id.next().into_iter().flat_map(|start| self.range(start..=Id::MAX))
    }

    /// Whether any entry is newer than `id`.
    pub fn has_after(&self, id: Id) -> bool {
        self.nodes.last().is_some_and(|node| node.last() > id)
    }

    /// How many entries had been added when the stream reached `id`, if the counters still tell.
    pub(crate) fn added_up_to(&self, id: Id) -> Option<i64> {
        let (Tally { last_id, added, max_deleted }, first) = (self.tally, self.first_id());
        if added == 0 || id == last_id || (self.is_empty() && id < last_id) {
            return Some(added);
        }
        let is_unbroken = max_deleted < first;
        (is_unbroken && id <= first).then(|| added - self.len as i64 + i64::from(id == first))
    }

    /// Whether an entry from `id` on may have been removed from among others, which spoils any count.
    pub(super) fn may_have_hole_from(&self, id: Id) -> bool {
        let max_deleted = self.tally.max_deleted;
        max_deleted != Id::ZERO
            && max_deleted >= id
            && self.first().is_some_and(|first| first.id <= max_deleted)
    }

    pub(crate) fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.nodes.onwards_from(Id::ZERO)
    }

    #[inline]
    pub(super) fn heap_size(&self) -> usize {
        self.nodes.heap_size()
    }

    /// Appends an entry, whose ID must exceed the last.
    #[inline]
    pub(crate) fn push<'v>(
        &mut self,
        id: Id,
        fields: impl ExactSizeIterator<Item = (&'v [u8], &'v [u8])> + Clone,
        limits: &Limits,
    ) {
        assert!(id > self.tally.last_id, "IDs only rise");
        let or_unlimited = |limit: usize| if limit == 0 { usize::MAX } else { limit };
        let max_size = or_unlimited(limits.stream_node_max_bytes).min(MAX_NODE_SIZE);
        // Removed entries count, as in Redis, so that a loose trim finds the same nodes.
        let has_room = |tail: &Node| {
            tail.added() < or_unlimited(limits.stream_node_max_entries) && tail.size() < max_size
        };
        if self.nodes.last().is_some_and(has_room)
            && self.nodes.edit_last(|tail| tail.push(id, fields.clone(), max_size))
        {
            self.len += 1;
        } else {
            self.push_in_new_node(id, fields);
        }
        (self.tally.last_id, self.tally.added) = (id, self.tally.added.saturating_add(1));
    }

    #[cold]
    fn push_in_new_node<'v>(
        &mut self,
        id: Id,
        fields: impl ExactSizeIterator<Item = (&'v [u8], &'v [u8])> + Clone,
    ) {
        let mut node = Node::new(id, fields.clone().map(|(name, _)| name), self.nodes.seal_last());
        node.push_strings(id, None, fields.map(|(_, value)| value), usize::MAX);
        self.push_node(node);
    }

    /// Appends a node that is not empty, and that begins after the last. The counters stay as they are.
    pub(crate) fn push_node(&mut self, node: Node) {
        self.len += node.len();
        self.nodes.push(node);
    }

    /// Whether the counters fit the entries.
    pub fn fits(&self, tally: Tally) -> bool {
        !self.has_after(tally.last_id) && tally.added >= self.len as i64
    }

    /// Replaces the counters with ones that [fit](Self::fits).
    pub(crate) fn set_tally(&mut self, tally: Tally) {
        assert!(self.fits(tally), "the counters cover the entries");
        self.tally = tally;
    }

    /// Removes an entry, and says whether it was there.
    pub(crate) fn remove(&mut self, id: Id) -> bool {
        let Some(node) = self.nodes.around(id).filter(|_| self.get(id).is_some()) else { return false };
        if node.len() == 1 {
            self.nodes.remove(node.base());
        } else {
            let is_sealed = self.nodes.last().is_some_and(|last| last.base() != node.base());
            self.nodes.edit(node.base(), |node| {
                node.remove(id);
                if is_sealed {
                    node.fit();
                }
            });
        }
        self.len -= 1;
        self.tally.max_deleted = self.tally.max_deleted.max(id);
        true
    }

    /// Removes old entries, and returns how many.
    #[inline]
    pub(crate) fn trim(&mut self, Trim { keep, loose_limit }: Trim) -> usize {
        let before = self.len;
        while let Some(node) = self.nodes.first() {
            let unwanted = match keep {
                Keep::Newest(count) => self.len.saturating_sub(count).min(node.len()),
                Keep::From(id) if node.last() < id => node.len(),
                Keep::From(_) if loose_limit.is_some() => 0,
                Keep::From(id) => node.entries_before(id).count(),
            };
            let is_whole = unwanted == node.len();
            if unwanted == 0
                || loose_limit.is_some_and(|limit| !is_whole || before - self.len + unwanted > limit)
            {
                break;
            }
            self.len -= unwanted;
            if is_whole {
                self.nodes.remove(node.base());
            } else {
                self.nodes.edit(node.base(), |node| node.remove_first(unwanted));
                break;
            }
        }
        before - self.len
    }
}
