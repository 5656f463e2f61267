//! Changes to a stream. Those that leave its entries alone are announced in the class `STREAM_STATE`.

use crate::keyspace::{Classes, Write};
use crate::object::stream::{Cursor, Group, GroupEdit, Id, Stream, Tally, Trim, Window};
use crate::time::Millis;

impl Write<'_, Stream> {
    /// Appends an entry, whose ID must exceed the stream's last.
    #[inline]
    pub fn push<'v>(&mut self, id: Id, fields: impl ExactSizeIterator<Item = (&'v [u8], &'v [u8])> + Clone) {
        self.edit(|stream, limits| (stream.log_mut().push(id, fields, limits), 1));
    }

    /// Removes an entry, and says whether it was there.
    pub fn remove(&mut self, id: Id) -> bool {
        let removed = self.edit(|stream, _| {
            let removed = stream.log_mut().remove(id);
            (removed, removed.into())
        });
        if removed {
            self.set_class(Classes::STREAM);
        }
        removed
    }

    /// Removes old entries, and returns how many.
    #[inline]
    pub fn trim(&mut self, trim: Trim) -> usize {
        self.edit(|stream, _| {
            let removed = stream.log_mut().trim(trim);
            (removed, removed)
        })
    }

    /// Replaces the counters with ones that fit the entries.
    pub fn set_tally(&mut self, tally: Tally) {
        self.edit_state(|stream| (stream.log_mut().set_tally(tally), 1));
    }

    /// Adds a group, unless the name is taken. Says whether it did.
    pub fn add_group(&mut self, name: &[u8], cursor: Cursor) -> bool {
        self.edit_state(|stream| {
            let added = stream.add_group(name, Group::new(cursor));
            (added, added.into())
        })
    }

    /// Removes a group, and says whether it was there.
    pub fn remove_group(&mut self, name: &[u8]) -> bool {
        self.edit_state(|stream| {
            let removed = stream.remove_group(name);
            (removed, removed.into())
        })
    }

    /// Lends a group to `edit`, if there is one of this name.
    pub fn edit_group<R>(&mut self, name: &[u8], edit: impl FnOnce(&mut GroupEdit<'_>) -> R) -> Option<R> {
        self.edit_state(|stream| {
            stream.edit_group(name, edit).map_or((None, 0), |(result, changes)| (Some(result), changes))
        })
    }

    /// Like [`edit_group`](Self::edit_group), but all that it does counts as at most so many changes.
    pub fn edit_group_counting<R>(
        &mut self,
        name: &[u8],
        most: usize,
        edit: impl FnOnce(&mut GroupEdit<'_>) -> R,
    ) -> Option<R> {
        let (result, changes) = self.edit_state(|stream| {
            let outcome = stream.edit_group(name, edit);
            let changes = outcome.as_ref().map_or(0, |(_, changes)| most.min(*changes));
            (outcome, changes)
        })?;
        if changes > 0 {
            self.mark_uncounted();
        }
        Some(result)
    }

    /// Notes the entry that a producer's token stands for. A stream without settings for that takes `window`.
    pub fn remember(&mut self, producer: &[u8], token: &[u8], id: Id, window: Window) {
        let now = self.keyspace().now();
        self.edit_state(|stream| (stream.producers_mut(window).remember(producer, token, id, now), 1));
    }

    /// Counts a message that was turned away. It is a statistic, and no change. The stream must exist.
    pub fn count_duplicate(&mut self, window: Window) {
        self.edit(|stream, _| {
            let producers = stream.producers_mut(window);
            producers.duplicates = producers.duplicates.saturating_add(1);
            ((), 0)
        });
    }

    /// Changes the settings for producers, which forgets their tokens.
    pub fn set_window(&mut self, window: Window) {
        self.edit_state(|stream| (stream.producers_mut(window).set_window(window), 1));
    }

    /// Drops up to `most` expired tokens, and returns how many. Each server does that by itself, so it is no change.
    pub(in crate::keyspace) fn sweep_tokens(&mut self, now: Millis, most: usize) -> usize {
        self.edit(|stream, _| (stream.producers_mut(Window::DEFAULT).sweep(now, most), 0))
    }

    fn edit_state<R>(&mut self, change: impl FnOnce(&mut Stream) -> (R, usize)) -> R {
        if !self.is_new() && !self.has_changes() {
            self.set_class(Classes::STREAM_STATE);
        }
        self.edit(|stream, _| change(stream))
    }
}
