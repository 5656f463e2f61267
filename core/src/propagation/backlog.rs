//! The stream that replicas follow: its replication ID, its length, and its last bytes.
//!
//! Servers that have the same ID and offset have the same data. That is why a server takes a new ID whenever it
//! might add bytes that the stream's other owners don't have.

use std::collections::VecDeque;
use std::iter;

use fastrand::Rng;

const ID_LEN: usize = 40;

/// A place in a stream.
#[derive(Clone, Debug, PartialEq)]
pub struct Position {
    /// The stream's replication ID.
    pub id: String,
    /// The number of bytes before it.
    pub offset: u64,
    /// The database that those bytes leave selected.
    pub database: usize,
}

impl Position {
    const LABELS: [&str; 3] = ["repl-id", "repl-offset", "repl-stream-db"];

    /// Its parts, under the names that they have in a data file.
    pub(crate) fn labels(&self) -> impl Iterator<Item = (&'static str, String)> + use<> {
        Self::LABELS.into_iter().zip([self.id.clone(), self.offset.to_string(), self.database.to_string()])
    }

    /// Whether `text` has the form of a replication ID.
    pub fn is_id(text: &str) -> bool {
        text.len() == ID_LEN && text.bytes().all(|byte| byte.is_ascii_alphanumeric())
    }
}

/// Those labels of a data file that make up a [`Position`].
#[derive(Clone, Default)]
pub struct Labels([Option<String>; 3]);

impl Labels {
    pub(crate) fn note(&mut self, name: &[u8], value: &[u8]) {
        if let Some(index) = Position::LABELS.iter().position(|label| label.as_bytes() == name) {
            self.0[index] = String::from_utf8(value.into()).ok();
        }
    }

    /// The database that the file leaves selected.
    pub fn database(&self) -> Option<usize> {
        self.0[2].as_ref()?.parse().ok()
    }

    pub(crate) fn position(&self) -> Option<Position> {
        let id = self.0[0].clone().filter(|id| Position::is_id(id))?;
        let offset = self.0[1].as_ref()?.parse::<i64>().ok()?.try_into().ok()?;
        Some(Position { id, offset, database: self.database()? })
    }
}

/// Forty random hexadecimal digits.
pub fn random_id(rng: &mut Rng) -> String {
    iter::repeat_with(|| rng.digit(16)).take(ID_LEN).collect()
}

/// A stream's replication ID and offset, and its last bytes.
#[derive(Default)]
pub struct Backlog {
    /// The replication ID.
    pub id: String,
    /// The ID that the stream had before, and its length then.
    pub previous: Option<(String, u64)>,
    /// The number of bytes so far.
    pub offset: u64,
    /// The database that a primary's stream has selected.
    pub database: usize,
    /// The last bytes. There are none while no stream is kept, and the ID and offset then stand for no data.
    tail: Option<VecDeque<u8>>,
    capacity: usize,
}

impl Backlog {
    /// Whether a stream is kept, so that the ID and offset stand for the data.
    pub fn is_kept(&self) -> bool {
        self.tail.is_some()
    }

    /// How many of the last bytes it has.
    pub fn kept_len(&self) -> usize {
        self.tail.as_ref().map_or(0, VecDeque::len)
    }

    /// Says how many it may keep.
    pub fn set_capacity(&mut self, capacity: usize) {
        self.capacity = capacity;
        self.record(&[]);
        if let Some(tail) = &mut self.tail {
            tail.shrink_to(capacity);
        }
    }

    /// Says that the data is that of a stream at `position`.
    pub fn begin_at(&mut self, Position { id, offset, database }: Position) {
        *self = Self { id, offset, database, previous: None, tail: Some(VecDeque::new()), ..*self };
    }

    /// Goes on under another ID. Those who have come no further under the old one can still follow.
    pub fn change_id(&mut self, id: String) {
        self.previous = Some((std::mem::replace(&mut self.id, id), self.offset));
    }

    /// Stops keeping the stream, so that nobody can take the data for that of any position.
    pub fn forget(&mut self, rng: &mut Rng) {
        (self.id, self.previous, self.tail) = (random_id(rng), None, None);
    }

    /// Adds to the stream, if one is kept.
    pub fn record(&mut self, bytes: &[u8]) {
        let Some(tail) = &mut self.tail else { return };
        self.offset += bytes.len() as u64;
        let kept = &bytes[bytes.len().saturating_sub(self.capacity)..];
        tail.drain(..(tail.len() + kept.len()).saturating_sub(self.capacity));
        let needed = tail.len() + kept.len();
        if needed > tail.capacity() {
            tail.reserve_exact(needed.saturating_mul(2).min(self.capacity) - tail.len());
        }
        tail.extend(kept);
    }

    /// What a server lacks that has `offset` bytes of the stream `id`, in two pieces, if all of that is at hand.
    pub fn since(&self, id: &[u8], offset: u64) -> Option<[&[u8]; 2]> {
        let shared = match &self.previous {
            _ if id.eq_ignore_ascii_case(self.id.as_bytes()) => self.offset,
            Some((previous, end)) if id.eq_ignore_ascii_case(previous.as_bytes()) => *end,
            _ => return None,
        };
        let tail = self.tail.as_ref().filter(|_| offset <= shared)?;
        let skipped = tail.len().checked_sub((self.offset - offset).try_into().ok()?)?;
        let (older, newer) = tail.as_slices();
        Some([&older[skipped.min(older.len())..], &newer[skipped.saturating_sub(older.len())..]])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn backlog(capacity: usize) -> Backlog {
        let mut backlog = Backlog::default();
        backlog.set_capacity(capacity);
        backlog.begin_at(Position { id: "old".into(), offset: 0, database: 0 });
        backlog
    }

    #[test]
    fn the_backlog_is_exactly_the_last_bytes() {
        let (mut rng, mut backlog, mut stream) = (Rng::with_seed(1), backlog(100), Vec::new());
        for _ in 0..2000 {
            let len = [rng.usize(..30), rng.usize(..150)][rng.usize(..2)];
            let bytes: Vec<u8> = (0..len).map(|_| rng.u8(..)).collect();
            backlog.record(&bytes);
            stream.extend(bytes);
            let offset = rng.usize(stream.len().saturating_sub(110)..stream.len() + 3);
            let expected = stream.get(offset..).filter(|lacking| lacking.len() <= 100);
            assert_eq!(
                backlog.since(b"old", offset as u64).map(|pieces| pieces.concat()).as_deref(),
                expected
            );
        }
    }

    #[test]
    fn an_old_id_holds_only_as_far_as_it_was_shared() {
        let mut backlog = backlog(100);
        backlog.record(b"ab");
        backlog.change_id("new".into());
        backlog.record(b"cd");
        let since = |id: &str, offset| backlog.since(id.as_bytes(), offset).map(|pieces| pieces.concat());
        assert_eq!(
            [since("old", 1), since("old", 2), since("new", 3)],
            [b"bcd".to_vec(), b"cd".into(), b"d".into()].map(Some)
        );
        assert_eq!([since("old", 3), since("other", 1)], [None, None]);
    }
}
