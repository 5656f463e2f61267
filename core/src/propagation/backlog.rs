//! The stream that replicas follow: its replication ID, its length, and its last bytes.
//!
//! Servers that have the same ID and offset have the same data. That is why a server takes a new ID whenever it
//! might add bytes that the stream's other owners don't have.
//!
//! There is one copy of the bytes. A replica is only an offset into it, and it reaches back as far as the slowest needs.
//!
//! ```text
//! blocks   [ 64 KB ][ 64 KB ][ 64 KB ][ 64 KB ][ ...   ]
//!             ▲ the slowest replica      ◀─ capacity ─▶ offset
//! ```

use std::collections::VecDeque;
use std::iter;
use std::ops::Range;

use fastrand::Rng;

const ID_LEN: usize = 40;
const BLOCK: usize = 64 << 10;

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

/// Some last bytes of a stream.
#[derive(Default)]
struct Tail {
    /// All but the last are full.
    blocks: VecDeque<Vec<u8>>,
    /// The offset of the first.
    start: u64,
    /// The last that was dropped, for the next to be added.
    spare: Option<Vec<u8>>,
}

impl Tail {
    fn append(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let block = match self.blocks.back_mut() {
                Some(block) if block.len() < BLOCK => block,
                _ => {
                    self.blocks.push_back_mut(self.spare.take().unwrap_or_else(|| Vec::with_capacity(BLOCK)))
                }
            };
            let (taken, rest) = bytes.split_at(bytes.len().min(BLOCK - block.len()));
            block.extend_from_slice(taken);
            bytes = rest;
        }
    }

    fn drop_blocks_before(&mut self, offset: u64) {
        while self.start + BLOCK as u64 <= offset
            && let Some(mut block) = self.blocks.pop_front()
        {
            block.clear();
            (self.start, self.spare) = (self.start + BLOCK as u64, Some(block));
        }
    }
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
    tail: Option<Tail>,
    capacity: usize,
    /// The parts that no replica may have yet: the unit that each waits for, and the offset at which it starts.
    pub(super) unreleased: VecDeque<(u64, u64)>,
}

impl Backlog {
    /// Whether a stream is kept, so that the ID and offset stand for the data.
    pub fn is_kept(&self) -> bool {
        self.tail.is_some()
    }

    /// How many of the last bytes it has for a replica that comes back.
    pub fn kept_len(&self) -> usize {
        self.tail.as_ref().map_or(0, |tail| (self.offset - tail.start) as usize).min(self.capacity)
    }

    /// The memory of the bytes, with those that it has only for slow replicas.
    pub fn size(&self) -> usize {
        self.tail.as_ref().map_or(0, |tail| tail.blocks.len() * BLOCK)
    }

    /// Says how many it keeps from the next [`trim`](Self::trim) on.
    pub fn set_capacity(&mut self, capacity: usize) {
        self.capacity = capacity;
    }

    /// Says that the data is that of a stream at `position`.
    pub fn begin_at(&mut self, Position { id, offset, database }: Position) {
        let tail = Some(Tail { start: offset, ..Tail::default() });
        *self = Self { id, offset, database, tail, capacity: self.capacity, ..Self::default() };
    }

    /// Goes on under another ID. Those who have come no further under the old one can still follow.
    pub fn change_id(&mut self, id: String) {
        self.previous = Some((std::mem::replace(&mut self.id, id), self.offset));
    }

    /// Stops keeping the stream, so that nobody can take the data for that of any position.
    pub fn forget(&mut self, rng: &mut Rng) {
        (self.id, self.previous, self.tail) = (random_id(rng), None, None);
    }

    /// Adds to the stream, if one is kept, and [trims](Self::trim) it.
    pub(super) fn record(&mut self, mut bytes: &[u8], needed_from: Option<u64>) {
        let Some(tail) = &mut self.tail else { return };
        let end = self.offset + bytes.len() as u64;
        let kept_from = end.saturating_sub(self.capacity as u64).min(needed_from.unwrap_or(end));
        if kept_from > self.offset {
            bytes = &bytes[(kept_from - self.offset) as usize..];
            *tail = Tail { start: kept_from, ..Tail::default() };
        }
        tail.append(bytes);
        tail.drop_blocks_before(kept_from);
        self.offset = end;
    }

    /// Drops what is beyond its capacity, but not from `needed_from` on.
    #[inline]
    pub fn trim(&mut self, needed_from: Option<u64>) {
        self.record(&[], needed_from);
    }

    /// Whether a server that has `offset` bytes of the stream `id` can go on from there.
    pub fn continues(&self, id: &[u8], offset: u64) -> bool {
        let shared = match &self.previous {
            _ if id.eq_ignore_ascii_case(self.id.as_bytes()) => self.offset,
            Some((previous, end)) if id.eq_ignore_ascii_case(previous.as_bytes()) => *end,
            _ => return false,
        };
        self.is_kept() && offset <= shared && self.offset - offset <= self.kept_len() as u64
    }

    /// The bytes at these offsets, in pieces, if all are at hand.
    pub fn read(&self, offsets: Range<u64>) -> Option<impl Iterator<Item = &[u8]>> {
        let tail =
            self.tail.as_ref().filter(|tail| tail.start <= offsets.start && offsets.end <= self.offset)?;
        let (mut next, end) = ((offsets.start - tail.start) as usize, (offsets.end - tail.start) as usize);
        Some(iter::from_fn(move || {
            let rest = (next < end).then(|| &tail.blocks[next / BLOCK][next % BLOCK..])?;
            let piece = &rest[..rest.len().min(end - next)];
            next += piece.len();
            Some(piece)
        }))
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

    fn since(backlog: &Backlog, id: &str, offset: u64) -> Option<Vec<u8>> {
        let pieces =
            backlog.continues(id.as_bytes(), offset).then(|| backlog.read(offset..backlog.offset))?;
        Some(pieces.unwrap().flatten().copied().collect())
    }

    #[test]
    fn it_reaches_back_to_the_slowest_reader_and_no_further() {
        let (mut rng, mut backlog, mut stream, mut next) = (Rng::with_seed(1), backlog(100), Vec::new(), 0);
        for round in 0..400 {
            let bytes: Vec<u8> = (0..rng.usize(..2 * BLOCK)).map(|index| (index + round) as u8).collect();
            backlog.record(&bytes, Some(next as u64));
            stream.extend(bytes);
            assert!(backlog.size() <= stream.len() - next + 100 + 2 * BLOCK);
            let end = if rng.u8(..8) == 0 { rng.usize(next..=stream.len()) } else { next };
            let pieces = backlog.read(next as u64..end as u64).unwrap();
            assert!(Vec::from_iter(pieces).concat() == stream[next..end]);
            next = end;
        }
        backlog.trim(None);
        assert!(backlog.size() <= 2 * BLOCK && backlog.read(0..1).is_none());
    }

    #[test]
    fn the_backlog_is_exactly_the_last_bytes() {
        let (mut rng, mut backlog, mut stream) = (Rng::with_seed(1), backlog(100), Vec::new());
        for _ in 0..2000 {
            let len = [rng.usize(..30), rng.usize(..150)][rng.usize(..2)];
            let bytes: Vec<u8> = (0..len).map(|_| rng.u8(..)).collect();
            backlog.record(&bytes, None);
            stream.extend(bytes);
            let offset = rng.usize(stream.len().saturating_sub(110)..stream.len() + 3);
            let expected = stream.get(offset..).filter(|lacking| lacking.len() <= 100);
            assert_eq!(since(&backlog, "old", offset as u64).as_deref(), expected);
        }
    }

    #[test]
    fn an_old_id_holds_only_as_far_as_it_was_shared() {
        let mut backlog = backlog(100);
        backlog.record(b"ab", None);
        backlog.change_id("new".into());
        backlog.record(b"cd", None);
        let since = |id: &str, offset| since(&backlog, id, offset);
        assert_eq!(
            [since("old", 1), since("old", 2), since("new", 3)],
            [b"bcd".to_vec(), b"cd".into(), b"d".into()].map(Some)
        );
        assert_eq!([since("old", 3), since("other", 1)], [None, None]);
    }
}
