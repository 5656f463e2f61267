//! The outlet for replicas. They count its bytes, and the last of those stay in the history.

use super::units::Units;
use super::{Journal, Position};

impl Journal {
    /// Whether this server writes a stream for replicas.
    #[inline]
    pub fn has_feed(&self) -> bool {
        self.feed.is_some()
    }

    /// Switches the feed on, or off and drops what is in it.
    pub fn set_feeding(&mut self, feeding: bool) {
        self.history.database = self.feed_database();
        self.feed = feeding.then(Units::default);
        self.switch();
    }

    /// The length of the stream, with what has yet to leave the feed.
    #[inline]
    pub fn feed_offset(&self) -> u64 {
        self.history.offset + self.feed.as_ref().map_or(0, Units::len) as u64
    }

    /// The place in the stream that the data stands for, if there is one.
    pub fn position(&self) -> Option<Position> {
        // A handler that saves halfway, as a flush does, has changed more than the stream says yet.
        let is_ahead = self.rewritten > 0 || self.feed.as_ref().is_some_and(Units::has_open_unit);
        (self.history.is_kept() && !is_ahead).then(|| Position {
            id: self.history.id.clone(),
            offset: self.feed_offset(),
            database: self.feed_database(),
        })
    }

    /// Feeds a command that is about the link and not the data.
    pub fn signal(&mut self, words: &[&str]) {
        if let Some(feed) = &mut self.feed {
            feed.end_unit();
            feed.append(None, words.iter().map(|word| word.as_bytes()));
            feed.end_unit();
        }
    }

    /// Moves the finished units to the history, and shows them to `take`, unless there are none.
    #[inline]
    pub fn drain_feed(&mut self, take: impl FnOnce(&[u8])) {
        if let Some(feed) = &mut self.feed {
            feed.drain(|bytes| {
                self.history.record(bytes);
                take(bytes);
            });
        }
    }

    /// Has the next command select its database, for a replica that starts here.
    pub fn forget_feed_database(&mut self) {
        if let Some(feed) = &mut self.feed {
            feed.database = None;
        }
    }

    fn feed_database(&self) -> usize {
        self.feed.as_ref().and_then(|feed| feed.database).unwrap_or(self.history.database)
    }
}
