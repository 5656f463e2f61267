//! Letting requests gather, so that a hand-over has many.
//!
//! A thread that keeps up with its clients would hand each request over by itself, and the wake-ups would cost more than
//! the request. So, as a network card moderates its interrupts, a thread under load reads only once in an interval, which
//! is as long as a batch takes to arrive. It does not if few requests would gather in the time allowed, or if its clients
//! come back so soon that the wait would slow them down.

use crate::time::Micros;

/// The reads that an interval should bring, and the fewest that are worth one.
const BATCH: u64 = 12;
const MIN_BATCH: u64 = 8;
/// The traffic of a window decides for the next. It is this many times the longest interval.
const WINDOW: u64 = 32;
/// A client is eager if it sends again within so many intervals. One read in `EAGER_SHARE` may be of such a client.
const EAGER: u64 = 4;
const EAGER_SHARE: u64 = 4;

#[derive(Default)]
pub(super) struct Moderation {
    /// The longest that a request may wait for others.
    pub(super) max_interval: Micros,
    interval: Micros,
    is_on: bool,
    window_began_at: Micros,
    reads: u64,
    eager_reads: u64,
    /// When the last round of reads began.
    round_at: Micros,
}

impl Moderation {
    /// Notes that a round of reads begins.
    pub(super) fn begin_round(&mut self, now: Micros) {
        let length = now - self.window_began_at;
        if length >= WINDOW * self.max_interval {
            let is_worthwhile = self.reads * self.max_interval >= MIN_BATCH * length;
            self.is_on = is_worthwhile && self.eager_reads * EAGER_SHARE <= self.reads;
            self.interval = self.max_interval.min(BATCH * length / self.reads.max(1));
            (self.window_began_at, self.reads, self.eager_reads) = (now, 0, 0);
        }
        self.round_at = now;
    }

    /// Counts a read from a client that was last read at `read_at`, which it updates.
    pub(super) fn count_read(&mut self, read_at: &mut Micros) {
        let absence = self.round_at - std::mem::replace(read_at, self.round_at);
        self.reads += 1;
        self.eager_reads += u64::from(absence < EAGER * self.interval);
    }

    /// How long the next round should wait.
    pub(super) fn delay(&self, now: Micros) -> Micros {
        if self.is_on { (self.round_at + self.interval).saturating_sub(now) } else { 0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::SECOND;

    /// The delay after some clients have each sent a request at this period for a while.
    fn delay_for(clients: u64, period: Micros, max_interval: Micros) -> Micros {
        let mut moderation = Moderation { max_interval, ..Moderation::default() };
        let mut read_at = vec![0; clients as usize];
        for request in 0..SECOND * clients / period {
            moderation.begin_round(request * period / clients);
            moderation.count_read(&mut read_at[(request % clients) as usize]);
        }
        moderation.delay(moderation.round_at)
    }

    #[test]
    fn the_more_requests_come_the_shorter_they_wait() {
        assert_eq!([100, 200, 1000].map(|clients| delay_for(clients, 10_000, 1000)), [1000, 600, 120]);
        assert_eq!(delay_for(1000, 10_000, 0), 0);
    }

    #[test]
    fn neither_eager_clients_nor_a_light_load_wait() {
        for (clients, period) in [(1, 20), (40, 500), (200, 50_000)] {
            assert_eq!(delay_for(clients, period, 1000), 0, "{clients} clients");
        }
    }
}
