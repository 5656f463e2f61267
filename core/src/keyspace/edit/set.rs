//! Changes to a set.

use fastrand::Rng;

use crate::keyspace::Write;
use crate::object::{Collection, Set};
use crate::text::Element;

impl Write<'_, Set> {
    /// Adds a member, and says whether it is new.
    #[inline]
    pub fn insert(&mut self, member: &[u8]) -> bool {
        self.edit(|set, limits| {
            let added = set.insert(member, limits);
            (added, added.into())
        })
    }

    /// Adds several members, and returns how many are new. A new set starts out sized for all of them.
    #[inline]
    pub fn insert_all<'m>(&mut self, members: impl ExactSizeIterator<Item = &'m [u8]>) -> usize {
        if self.is_new() && self.is_empty() {
            self.edit(|set, limits| {
                *set = Set::with_capacity(members.len(), limits);
                ((), 0)
            });
        }
        members.filter(|member| self.insert(member)).count()
    }

    /// Removes a member, and says whether it was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        self.edit(|set, _| {
            let removed = set.remove(member);
            (removed, removed.into())
        })
    }

    /// Removes a random member, if there is one, once `take` has seen it.
    pub fn pop(&mut self, rng: &mut Rng, take: impl FnOnce(Element<'_>)) {
        self.edit(|set, _| ((), set.pop(rng, take).is_some().into()));
    }

    /// Removes every member.
    pub fn clear(&mut self) {
        self.edit(|set, _| ((), set.clear()));
    }
}
