//! What a stream remembers of idempotent producers, so that a message that is sent twice is added once.
//!
//! A producer gives each message a *token*, which Redis calls its idempotent ID. The stream keeps a producer's last
//! tokens in a queue, each with the ID of its entry. A token leaves when the queue is full, or when that ID is old.

use std::collections::{BTreeMap, VecDeque};
use std::ops::RangeInclusive;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use super::{Id, tree_size};
use crate::time::Millis;

/// A Redis replica forgets up to this much late, and until then would take a new entry with that token for a duplicate.
const GRACE: Millis = 1000;
/// The tokens that expire within such a span leave together.
const SWEEP_PERIOD: Millis = 1000;
/// The index of deadlines holds none that is later.
const LAST_DEADLINE: Millis = 1 << 46;
/// How many expired tokens of other producers leave for each that comes. A replica has no other way to drop them.
const SWEPT_PER_TOKEN: usize = 2;

/// About what a token takes besides its bytes: its counts, and its places in a queue and in a half-full leaf.
const TOKEN_OVERHEAD: usize = 2 * size_of::<usize>() + 3 * size_of::<(Arc<[u8]>, Id)>();
/// The same for a producer, whose first leaf has room for eleven tokens.
const PRODUCER_OVERHEAD: usize =
    4 * size_of::<usize>() + size_of::<Producer>() + 11 * size_of::<(Arc<[u8]>, Id)>();

/// How long a stream remembers tokens, and how many for each producer.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
#[allow(missing_docs)]
pub struct Window {
    pub seconds: usize,
    pub tokens: usize,
}

#[allow(missing_docs)]
impl Window {
    pub const DEFAULT: Self = Self { seconds: 100, tokens: 100 };
    pub const SECONDS: RangeInclusive<usize> = 1..=86_400;
    pub const TOKENS: RangeInclusive<usize> = 1..=10_000;

    /// When the token of an entry from this time is forgotten.
    fn deadline(self, millis: u64) -> Millis {
        millis.min(LAST_DEADLINE as u64) as Millis + 1000 * self.seconds as Millis + GRACE
    }
}

/// One producer's tokens.
#[derive(Clone, Default)]
pub struct Producer {
    queue: VecDeque<(Arc<[u8]>, Id)>,
    ids: BTreeMap<Arc<[u8]>, Id>,
    /// The bytes of the tokens.
    size: usize,
}

impl Producer {
    /// The tokens with the IDs of their entries, oldest first.
    pub fn tokens(&self) -> impl ExactSizeIterator<Item = (&[u8], Id)> {
        self.queue.iter().map(|(token, id)| (&**token, *id))
    }

    /// Appends a token, and says whether it was new. Otherwise it leaves its earlier place.
    pub(crate) fn push(&mut self, token: &[u8], id: Id) -> bool {
        let shared = Arc::<[u8]>::from(token);
        let is_new = self.ids.remove(token).is_none();
        if is_new {
            self.size += token.len();
        } else {
            self.queue.retain(|(other, _)| **other != *token);
        }
        self.ids.insert(shared.clone(), id);
        self.queue.push_back((shared, id));
        is_new
    }

    fn drop_oldest(&mut self, count: usize) {
        for (token, _) in self.queue.drain(..count) {
            self.ids.remove(&token);
            self.size -= token.len();
        }
        if self.queue.capacity() > 4 * self.queue.len() {
            self.queue.shrink_to(2 * self.queue.len());
        }
    }

    /// How many tokens at the front of the queue have expired, up to `most`.
    fn expired(&self, window: Window, now: Millis, most: usize) -> usize {
        self.queue.iter().take(most).take_while(|(_, id)| window.deadline(id.millis) <= now).count()
    }

    fn oldest(&self) -> Option<u64> {
        self.queue.front().map(|(_, id)| id.millis)
    }
}

/// A stream's producers, none of which is without tokens. A clone shares them until they change.
#[derive(Clone)]
pub struct Producers {
    window: Window,
    by_name: OrdMap<Arc<[u8]>, Arc<Producer>>,
    /// Their names, by the times of their oldest tokens.
    by_age: OrdSet<(u64, Arc<[u8]>)>,
    token_count: usize,
    /// The bytes of the names and the tokens.
    size: usize,
    /// How many tokens have ever been remembered.
    pub added: i64,
    /// How many messages have ever been turned away.
    pub duplicates: i64,
}

impl Producers {
    /// None yet.
    pub fn new(window: Window) -> Self {
        let (by_name, by_age) = (OrdMap::new(), OrdSet::new());
        Self { window, by_name, by_age, token_count: 0, size: 0, added: 0, duplicates: 0 }
    }

    /// The stream's settings.
    pub fn window(&self) -> Window {
        self.window
    }

    /// The producers, in the order of their names. Some of their tokens may have expired.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&[u8], &Producer)> {
        self.by_name.iter().map(|(name, producer)| (&**name, &**producer))
    }

    /// Each token that has not expired, after the name of its producer.
    pub fn live_tokens(&self, now: Millis) -> impl Iterator<Item = (&[u8], (&[u8], Id))> {
        self.iter().flat_map(move |(name, producer)| {
            let expired = producer.expired(self.window, now, usize::MAX);
            producer.tokens().skip(expired).map(move |token| (name, token))
        })
    }

    /// The number of producers and of tokens, without those that have expired.
    pub fn counts(&self, now: Millis) -> (usize, usize) {
        let (mut producers, mut tokens) = (self.by_name.len(), self.token_count);
        for (_, name) in self.by_age.iter().take_while(|(oldest, _)| self.window.deadline(*oldest) <= now) {
            let producer = &self.by_name[name];
            let expired = producer.expired(self.window, now, usize::MAX);
            producers -= usize::from(expired == producer.queue.len());
            tokens -= expired;
        }
        (producers, tokens)
    }

    /// The entry that a producer has added with this token.
    pub fn find(&self, name: &[u8], token: &[u8], now: Millis) -> Option<Id> {
        let producer = self.by_name.get(name)?;
        let id = *producer.ids.get(token)?;
        let is_expired = self.window.deadline(id.millis) <= now && {
            let expired = producer.expired(self.window, now, usize::MAX);
            producer.tokens().take(expired).any(|(other, _)| other == token)
        };
        (!is_expired).then_some(id)
    }

    /// Whether a format without producers would lose nothing but the two counts.
    #[inline]
    pub(super) fn is_plain(&self) -> bool {
        self.token_count == 0 && self.window == Window::DEFAULT
    }

    /// When [`sweep`](Self::sweep) next has work.
    pub(super) fn next_sweep(&self) -> Option<Millis> {
        let deadline = self.window.deadline(self.by_age.get_min()?.0);
        (deadline < LAST_DEADLINE).then(|| deadline - deadline % SWEEP_PERIOD + SWEEP_PERIOD)
    }

    pub(super) fn heap_size(&self) -> usize {
        let count = self.by_name.len();
        size_of::<Self>()
            + tree_size::<(Arc<[u8]>, Arc<Producer>)>(count)
            + tree_size::<(u64, Arc<[u8]>)>(count)
            + count * PRODUCER_OVERHEAD
            + self.token_count * TOKEN_OVERHEAD
            + self.size
    }

    /// Changes the settings, which forgets every token.
    pub(crate) fn set_window(&mut self, window: Window) {
        *self = Self { added: self.added, duplicates: self.duplicates, ..Self::new(window) };
    }

    pub(crate) fn remember(&mut self, name: &[u8], token: &[u8], id: Id, now: Millis) {
        let window = self.window;
        self.edit(name, |producer| {
            producer.drop_oldest(producer.expired(window, now, usize::MAX));
            producer.push(token, id);
            producer.drop_oldest(producer.queue.len().saturating_sub(window.tokens));
        });
        self.added = self.added.saturating_add(1);
        self.sweep(now, SWEPT_PER_TOKEN);
    }

    /// Drops up to `most` expired tokens, and returns how many.
    pub(crate) fn sweep(&mut self, now: Millis, most: usize) -> usize {
        let (window, before) = (self.window, self.token_count);
        while let left @ 1.. = most - (before - self.token_count)
            && let Some((oldest, name)) = self.by_age.get_min().cloned()
            && window.deadline(oldest) <= now
        {
            self.edit(&name, |producer| producer.drop_oldest(producer.expired(window, now, left)));
        }
        before - self.token_count
    }

    /// Adds a producer that has been read, unless the name is taken. Says whether it was free.
    pub(crate) fn load(&mut self, name: &[u8], loaded: Producer) -> bool {
        let is_new = !self.by_name.contains_key(name);
        if is_new {
            self.edit(name, |producer| *producer = loaded);
        }
        is_new
    }

    /// Changes a producer, which comes with its first token and goes with its last.
    fn edit(&mut self, name: &[u8], change: impl FnOnce(&mut Producer)) {
        let name = self.by_name.get_key_value(name).map_or_else(|| name.into(), |(name, _)| name.clone());
        let producer = Arc::make_mut(self.by_name.entry(name.clone()).or_default());
        let figures = |producer: &Producer| match producer.oldest() {
            None => (None, 0, 0),
            oldest => (oldest, producer.queue.len(), name.len() + producer.size),
        };
        let (old_oldest, old_count, old_size) = figures(producer);
        change(producer);
        let (oldest, count, size) = figures(producer);
        self.token_count = self.token_count - old_count + count;
        self.size = self.size - old_size + size;
        if count == 0 {
            self.by_name.remove(&name);
        }
        if oldest != old_oldest {
            if let Some(time) = old_oldest {
                self.by_age.remove(&(time, name.clone()));
            }
            self.by_age.extend(oldest.map(|time| (time, name)));
        }
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    #[test]
    fn producers_match_plain_queues() {
        for seed in 0..40 {
            let mut rng = Rng::with_seed(seed);
            let window = Window { seconds: rng.usize(1..4), tokens: rng.usize(1..9) };
            let (mut producers, mut now) = (Producers::new(window), 0);
            let mut model: [VecDeque<(u8, Id)>; 4] = Default::default();
            for sequence in 0..500 {
                now += rng.i64(0..300);
                for queue in &mut model {
                    queue.retain(|(_, id)| window.deadline(id.millis) > now);
                }
                let (name, token) = (rng.u8(..4), rng.u8(..10));
                let queue = &mut model[usize::from(name)];
                let known = queue.iter().find(|(other, _)| *other == token).map(|&(_, id)| id);
                assert_eq!(producers.find(&[name], &[token], now), known, "seed {seed}");
                if known.is_none() {
                    let id = Id { millis: now as u64, sequence };
                    producers.remember(&[name], &[token], id, now);
                    queue.push_back((token, id));
                    queue.drain(..queue.len().saturating_sub(window.tokens));
                }
                producers.sweep(now, rng.usize(..2));
                let lengths = model.iter().map(VecDeque::len).filter(|&len| len > 0);
                assert_eq!(producers.counts(now), (lengths.clone().count(), lengths.sum()), "seed {seed}");
            }
            while let Some(time) = producers.next_sweep() {
                assert!(producers.sweep(time, 3) > 0, "seed {seed}");
            }
            assert_eq!(producers.heap_size(), Producers::new(window).heap_size());
        }
    }
}
