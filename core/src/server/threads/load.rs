//! How many of its threads `io-threads auto` uses.
//!
//! A hand-over adds two wake-ups to a request, so it pays only when requests would otherwise wait for each other. That
//! takes a busy thread and several clients: one alone waits for nobody, however busy it keeps the server. And a few
//! threads that have much to do fill their batches sooner than many that have little.

use crate::time::{Micros, SECOND};

/// The load is judged over stretches of at least this long.
const WINDOW: Micros = SECOND / 10;
/// Connections go to the threads when the main one is awake for this much of the time.
const HEAVY_PERCENT: u64 = 60;
/// They stay while all threads together are awake for this much of it.
const LIGHT_PERCENT: u64 = 40;
/// Each thread should be awake for this much.
const PERCENT_PER_THREAD: u64 = 50;
/// One alone would have all the work that the main one had.
const MIN_THREADS: usize = 2;
const MIN_CLIENTS: usize = 4;
/// Threads are given up once half of them have not been needed for this long.
const CALM: Micros = SECOND;

#[derive(Default)]
pub(in crate::server) struct Load {
    window_began_at: Micros,
    threads: usize,
    /// When more than half of them were last needed.
    needed_at: Micros,
}

impl Load {
    /// How many I/O threads should be in use, if there are so many.
    pub(in crate::server) fn threads(&self) -> usize {
        self.threads
    }

    /// When the present window began, if it is over.
    #[inline]
    pub(in crate::server) fn finished_window(&self, now: Micros) -> Option<Micros> {
        (now >= self.window_began_at + WINDOW).then_some(self.window_began_at)
    }

    /// Ends a window, in which all threads were awake for `waking_time` and these clients were active.
    pub(in crate::server) fn judge(&mut self, now: Micros, waking_time: Micros, active: impl Iterator) {
        let percent = 100 * waking_time / (now - std::mem::replace(&mut self.window_began_at, now));
        let threshold = if self.threads > 0 { LIGHT_PERCENT } else { HEAVY_PERCENT };
        let is_heavy = percent >= threshold && active.take(MIN_CLIENTS).count() == MIN_CLIENTS;
        let needed =
            if is_heavy { MIN_THREADS.max(percent.div_ceil(PERCENT_PER_THREAD) as usize) } else { 0 };
        if 2 * needed > self.threads {
            (self.threads, self.needed_at) = (self.threads.max(needed), now);
        } else if now - self.needed_at >= CALM {
            (self.threads, self.needed_at) = (needed, now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The threads in use after each of some stretches: its windows, its load in percent and its clients.
    fn verdicts<const N: usize>(stretches: [(u64, u64, usize); N]) -> [usize; N] {
        let (mut load, mut now) = (Load::default(), 0);
        stretches.map(|(windows, percent, clients)| {
            for _ in 0..windows {
                now += WINDOW;
                load.judge(now, WINDOW * percent / 100, 0..clients);
            }
            load.threads()
        })
    }

    #[test]
    fn it_takes_a_busy_thread_and_several_clients() {
        assert_eq!(verdicts([(50, 100, 1), (50, 50, 500), (1, 70, 4)]), [0, 0, 2]);
    }

    #[test]
    fn threads_are_added_at_once_and_given_up_after_a_calm_second() {
        let rising = [(1, 100, 50), (1, 220, 50), (1, 550, 50), (50, 300, 50), (10, 200, 50)];
        assert_eq!(verdicts(rising), [2, 5, 11, 11, 4]);
        let falling = [(1, 100, 50), (50, 50, 50), (9, 0, 0), (1, 90, 50), (9, 30, 50), (1, 30, 50)];
        assert_eq!(verdicts(falling), [2, 2, 2, 2, 2, 0]);
        assert_eq!(verdicts([(1, 100, 50), (10, 100, 1)]), [2, 0]);
    }
}
