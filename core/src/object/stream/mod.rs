//! Streams: logs of entries under rising IDs, with the groups that read them.
//!
//! The entries lie packed in nodes, and the nodes in a tree, by ID. Unlike other collections, a stream stays when it is
//! emptied.

mod group;
mod id;
mod log;
mod node;
mod nodes;
mod producers;
mod references;
#[cfg(test)]
pub(crate) mod tests;

use std::sync::{Arc, LazyLock};

use imbl::OrdMap;

pub use group::{Consumer, Cursor, Delivery, Group, GroupEdit, Pending};
pub use id::{Id, IdText};
pub use log::{Keep, Log, Tally, Trim};
pub use node::Entry;
pub(crate) use node::Node;
pub(super) use nodes::Nodes;
pub use producers::{Producer, Producers, Window};
pub use references::TrimPlan;

use super::{Collection, Features, Flat, Stage};
use crate::time::Millis;

/// A stream. The default stands for none at all, and becomes one with its first change.
#[derive(Clone, Default)]
pub struct Stream(Option<Box<Parts>>);

#[derive(Clone)]
struct Parts {
    log: Log,
    groups: OrdMap<Arc<[u8]>, Group>,
    /// The bytes of the groups and their names.
    groups_size: usize,
    /// How many of the groups' pending entries have no owner.
    released: usize,
    /// Until it has any, the stream goes by the server's settings for them.
    producers: Option<Box<Producers>>,
}

/// All of a stream but its nodes. It is made in an instant, whatever the size of the groups.
pub(crate) struct Summary {
    pub(crate) len: usize,
    pub(crate) first_id: Id,
    pub(crate) tally: Tally,
    pub(crate) groups: OrdMap<Arc<[u8]>, Group>,
    pub(crate) producers: Option<Box<Producers>>,
    pub(crate) features: Features,
}

static NO_PARTS: LazyLock<Parts> = LazyLock::new(|| Parts::new(Log::new()));

impl Parts {
    fn new(log: Log) -> Self {
        Self { log, groups: OrdMap::new(), groups_size: 0, released: 0, producers: None }
    }
}

impl From<Log> for Stream {
    fn from(log: Log) -> Self {
        Self(Some(Box::new(Parts::new(log))))
    }
}

impl Stream {
    /// The entries.
    #[inline]
    pub fn log(&self) -> &Log {
        &self.parts().log
    }

    /// The group with this name.
    pub fn group(&self, name: &[u8]) -> Option<&Group> {
        self.parts().groups.get(name)
    }

    /// The groups, in the order of their names.
    pub fn groups(&self) -> impl ExactSizeIterator<Item = (&[u8], &Group)> {
        self.parts().groups.iter().map(|(name, group)| (&**name, group))
    }

    /// Its idempotent producers, if it has had any, or settings of its own for them.
    #[inline]
    pub fn producers(&self) -> Option<&Producers> {
        self.0.as_deref()?.producers.as_deref()
    }

    pub(crate) fn summary(&self) -> Summary {
        let Parts { log, groups, producers, .. } = self.parts();
        Summary {
            len: log.len(),
            first_id: log.first_id(),
            tally: log.tally(),
            groups: groups.clone(),
            producers: producers.clone(),
            features: self.features(),
        }
    }

    /// Its producers. If it has had none, they begin with this `window`.
    pub(crate) fn producers_mut(&mut self, window: Window) -> &mut Producers {
        self.parts_mut().producers.get_or_insert_with(|| Box::new(Producers::new(window)))
    }

    #[inline]
    pub(crate) fn log_mut(&mut self) -> &mut Log {
        &mut self.parts_mut().log
    }

    /// Adds a group, unless the name is taken. Says whether it did.
    pub(crate) fn add_group(&mut self, name: &[u8], group: Group) -> bool {
        let parts = self.parts_mut();
        let is_new = !parts.groups.contains_key(name);
        if is_new {
            parts.groups_size += name.len() + group.heap_size();
            parts.released += group.released().len();
            parts.groups.insert(name.into(), group);
        }
        is_new
    }

    /// Removes a group, and says whether it was there.
    pub(crate) fn remove_group(&mut self, name: &[u8]) -> bool {
        let parts = self.parts_mut();
        let Some(group) = parts.groups.remove(name) else { return false };
        parts.groups_size -= name.len() + group.heap_size();
        parts.released -= group.released().len();
        true
    }

    /// Lends a group to `edit`, if there is one of this name. Returns the result with the number of changes.
    pub(crate) fn edit_group<R>(
        &mut self,
        name: &[u8],
        edit: impl FnOnce(&mut GroupEdit<'_>) -> R,
    ) -> Option<(R, usize)> {
        let Parts { log, groups, groups_size, released, .. } = self.0.as_deref_mut()?;
        let mut group = GroupEdit::new(log, groups.get_mut(name)?);
        let (size_before, released_before) = (group.heap_size(), group.released().len());
        let result = edit(&mut group);
        *groups_size = *groups_size - size_before + group.heap_size();
        *released = *released - released_before + group.released().len();
        Some((result, group.changes()))
    }

    #[inline]
    fn parts(&self) -> &Parts {
        self.0.as_deref().unwrap_or_else(|| &NO_PARTS)
    }

    #[inline]
    fn parts_mut(&mut self) -> &mut Parts {
        self.0.get_or_insert_with(|| Box::new(Parts::new(Log::new())))
    }
}

/// About what a map takes for `len` items. A leaf has room for sixteen, and rising keys leave eight in it.
#[inline]
fn tree_size<T>(len: usize) -> usize {
    len.div_ceil(8) * (16 * size_of::<T>() + size_of::<[usize; 8]>())
}

impl Collection for Stream {
    #[inline]
    fn len(&self) -> usize {
        self.log().len()
    }

    #[inline]
    fn is_void(&self) -> bool {
        self.0.is_none()
    }

    fn encoding(&self) -> &'static str {
        "stream"
    }

    #[inline]
    fn features(&self) -> Features {
        let mut features = Features::empty();
        if let Some(Parts { released, producers, .. }) = self.0.as_deref() {
            features.set(Features::UNOWNED_ENTRIES, *released > 0);
            features.set(Features::STREAM_PRODUCERS, producers.as_ref().is_some_and(|all| !all.is_plain()));
        }
        features
    }

    #[inline]
    fn earliest_deadline(&self) -> Option<Millis> {
        self.producers()?.next_sweep()
    }

    #[inline]
    fn heap_size(&self) -> usize {
        self.0.as_deref().map_or(0, |Parts { log, groups, groups_size, producers, .. }| {
            size_of::<Parts>()
                + log.heap_size()
                + tree_size::<(Arc<[u8]>, Group)>(groups.len())
                + groups_size
                + producers.as_deref().map_or(0, Producers::heap_size)
        })
    }

    #[inline]
    fn flat(&self) -> Option<Flat<'_>> {
        None
    }

    fn from_flat(_: Flat<'_>, _: Vec<u8>) -> Self {
        unreachable!("a stream has no flat form")
    }

    #[inline]
    fn into_buffer(self) -> Vec<u8> {
        Vec::new()
    }

    fn compact(&mut self) -> bool {
        // Its nodes shrink as entries leave them.
        false
    }

    #[inline]
    fn prefetch(&self, _: u64, _: Stage) {}
}
