//! When `io-threads auto` uses its threads.
//!
//! A hand-over adds two wake-ups to a request, so it pays only when requests would otherwise wait for each other. That
//! takes a busy thread and several clients: one alone waits for nobody, however busy it keeps the server.

use crate::time::{Micros, SECOND};

/// The load is judged over stretches of at least this long.
const WINDOW: Micros = SECOND / 10;
/// Connections go to the threads when the main one is awake for this much of the time.
const HEAVY_PERCENT: u64 = 60;
/// They come back when all threads together have stayed below this much of one for `CALM`.
const LIGHT_PERCENT: u64 = 40;
const CALM: Micros = SECOND;
const MIN_CLIENTS: usize = 4;

#[derive(Default)]
pub(in crate::server) struct Load {
    window_began_at: Micros,
    /// When the threads were last seen to be needed, if they are in use.
    needed_at: Option<Micros>,
}

impl Load {
    /// Whether the threads should be in use.
    pub(in crate::server) fn is_heavy(&self) -> bool {
        self.needed_at.is_some()
    }

    /// When the present window began, if it is over.
    #[inline]
    pub(in crate::server) fn finished_window(&self, now: Micros) -> Option<Micros> {
        (now >= self.window_began_at + WINDOW).then_some(self.window_began_at)
    }

    /// Ends a window, in which all threads were awake for `waking_time` and these clients were active.
    pub(in crate::server) fn judge(&mut self, now: Micros, waking_time: Micros, active: impl Iterator) {
        let length = now - std::mem::replace(&mut self.window_began_at, now);
        let percent = if self.is_heavy() { LIGHT_PERCENT } else { HEAVY_PERCENT };
        if 100 * waking_time >= percent * length && active.take(MIN_CLIENTS).count() == MIN_CLIENTS {
            self.needed_at = Some(now);
        } else {
            self.needed_at.take_if(|needed_at| now - *needed_at >= CALM);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the threads are in use after each of some stretches: its windows, its load in percent and its clients.
    fn verdicts<const N: usize>(stretches: [(u64, u64, usize); N]) -> [bool; N] {
        let (mut load, mut now) = (Load::default(), 0);
        stretches.map(|(windows, percent, clients)| {
            for _ in 0..windows {
                now += WINDOW;
                load.judge(now, WINDOW * percent / 100, 0..clients);
            }
            load.is_heavy()
        })
    }

    #[test]
    fn it_takes_a_busy_thread_and_several_clients() {
        assert_eq!(verdicts([(50, 100, 1), (50, 50, 500), (1, 70, 4)]), [false, false, true]);
    }

    #[test]
    fn connections_come_back_only_after_a_calm_second() {
        let stretches = [(1, 100, 50), (50, 50, 50), (9, 0, 0), (1, 300, 50), (9, 30, 50), (1, 30, 50)];
        assert_eq!(verdicts(stretches), [true, true, true, true, true, false]);
        assert_eq!(verdicts([(1, 100, 50), (10, 100, 1)]), [true, false]);
    }
}
