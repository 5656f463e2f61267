//! Letting requests gather, so that a hand-over has many.
//!
//! A thread that keeps up with its clients would hand each request over by itself, and the wake-ups would cost more than
//! the request. So, as a network card moderates its interrupts, a thread under load reads only once in an interval.
//! It does not if few requests would gather, or if its clients come back so soon that the wait would slow them down.

use crate::time::Micros;

/// The traffic of so many intervals decides for the next so many.
const WINDOW: u64 = 32;
/// The reads that an interval must bring, on average.
const MIN_READS: u64 = 4;
/// A client is eager if it sends again within so many intervals. One read in `EAGER_SHARE` may be of such a client.
const EAGER: u64 = 4;
const EAGER_SHARE: u64 = 4;

#[derive(Default)]
pub(super) struct Moderation {
    /// The longest that a request waits for others.
    pub(super) interval: Micros,
    window_began_at: Micros,
    reads: u64,
    eager_reads: u64,
    is_on: bool,
    /// When the last round of reads began.
    round_at: Micros,
}

impl Moderation {
    /// Notes that a round of reads begins.
    pub(super) fn begin_round(&mut self, now: Micros) {
        let length = now - self.window_began_at;
        if length >= WINDOW * self.interval {
            let is_worthwhile = self.reads * self.interval >= MIN_READS * length;
            self.is_on = is_worthwhile && self.eager_reads * EAGER_SHARE <= self.reads;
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

    /// Whether it is on after some clients have each sent a request at this period for a while.
    fn is_on_for(clients: u64, period: Micros) -> bool {
        let mut moderation = Moderation { interval: 400, ..Moderation::default() };
        let mut read_at = vec![0; clients as usize];
        for request in 0..SECOND * clients / period {
            moderation.begin_round(request * period / clients);
            moderation.count_read(&mut read_at[(request % clients) as usize]);
        }
        moderation.delay(moderation.round_at) > 0
    }

    #[test]
    fn only_many_requests_of_unhurried_clients_are_gathered() {
        assert!(is_on_for(200, 5_000));
        assert!(!is_on_for(1, 20) && !is_on_for(50, 500), "these would be slowed down");
        assert!(!is_on_for(200, 50_000), "these are too few");
    }
}
