//! Streams: logs of entries under rising IDs, with the groups that read them.
//!
//! The entries lie packed in nodes, and the nodes in a tree, by ID. Unlike other collections, a stream stays when it is
//! emptied.

mod group;
mod id;
mod log;
mod node;
mod nodes;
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

use super::{Collection, Flat, Stage};

/// A stream. The default stands for none at all, and becomes one with its first change.
#[derive(Clone, Default)]
pub struct Stream(Option<Box<Parts>>);

#[derive(Clone)]
struct Parts {
    log: Log,
    groups: OrdMap<Arc<[u8]>, Group>,
    /// The bytes of the groups and their names.
    groups_size: usize,
}

/// All of a stream but its nodes. It is made in an instant, whatever the size of the groups.
pub(crate) struct Summary {
    pub(crate) len: usize,
    pub(crate) first_id: Id,
    pub(crate) tally: Tally,
    pub(crate) groups: OrdMap<Arc<[u8]>, Group>,
}

static NO_PARTS: LazyLock<Parts> = LazyLock::new(|| Parts::new(Log::new()));

impl Parts {
    fn new(log: Log) -> Self {
        Self { log, groups: OrdMap::new(), groups_size: 0 }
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

    pub(crate) fn summary(&self) -> Summary {
        let Parts { log, groups, .. } = self.parts();
        Summary { len: log.len(), first_id: log.first_id(), tally: log.tally(), groups: groups.clone() }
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
            parts.groups.insert(name.into(), group);
        }
        is_new
    }

    /// Removes a group, and says whether it was there.
    pub(crate) fn remove_group(&mut self, name: &[u8]) -> bool {
        let parts = self.parts_mut();
        let Some(group) = parts.groups.remove(name) else { return false };
        parts.groups_size -= name.len() + group.heap_size();
        true
    }

    /// Lends a group to `edit`, if there is one of this name. Returns the result with the number of changes.
    pub(crate) fn edit_group<R>(
        &mut self,
        name: &[u8],
        edit: impl FnOnce(&mut GroupEdit<'_>) -> R,
    ) -> Option<(R, usize)> {
        let Parts { log, groups, groups_size } = self.0.as_deref_mut()?;
        let mut group = GroupEdit { log, group: groups.get_mut(name)?, changes: 0 };
        let size_before = group.heap_size();
        let result = edit(&mut group);
        *groups_size = *groups_size - size_before + group.heap_size();
        Some((result, group.changes))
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
    fn heap_size(&self) -> usize {
        self.0.as_deref().map_or(0, |Parts { log, groups, groups_size }| {
            size_of::<Parts>() + log.heap_size() + tree_size::<(Arc<[u8]>, Group)>(groups.len()) + groups_size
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
