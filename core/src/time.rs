//! The server's sense of time. No other file reads the system's clocks.
//!
//! Reading the system's clocks costs as much as a short command. So they are read once for each batch of
//! commands, and again after a slow one, while single commands are timed by the processor's cycle counter.

use std::time::{Duration, Instant, UNIX_EPOCH};

use crate::structure::cpu::CycleCounter;

/// Milliseconds since the Unix epoch.
pub type Millis = i64;
/// Microseconds on a clock that never jumps.
pub type Micros = u64;
/// A second, in those.
pub const SECOND: Micros = 1_000_000;

/// The fraction bits of [`Stopwatch::nanos_per_tick`].
const SCALE: u32 = 24;
/// Enough to learn the counter's rate within a percent. Every later calibration is finer.
const FIRST_CALIBRATION: Duration = Duration::from_micros(100);

/// One moment, on both clocks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Time {
    /// Microseconds since the Unix epoch. It can jump.
    pub unix_micros: i64,
    /// Microseconds since some moment of the source's choice. It never jumps.
    pub steady: Micros,
}

impl Time {
    /// Milliseconds since the Unix epoch.
    #[inline]
    pub fn unix_millis(self) -> Millis {
        self.unix_micros / 1000
    }

    /// Seconds since the Unix epoch.
    pub fn unix_seconds(self) -> i64 {
        self.unix_micros / 1_000_000
    }
}

/// Where a server gets the time from.
pub trait TimeSource {
    /// The time.
    fn now(&self) -> Time;
}

/// The system's clocks.
pub struct SystemTime(Instant);

impl Default for SystemTime {
    fn default() -> Self {
        Self(Instant::now())
    }
}

impl TimeSource for SystemTime {
    fn now(&self) -> Time {
        let unix_micros = UNIX_EPOCH.elapsed().map_or(0, micros) as i64;
        Time { unix_micros, steady: micros(self.0.elapsed()) }
    }
}

/// How long some work has taken, on any thread. It tells no time, so nothing can fall due by it.
#[derive(Clone, Copy)]
pub struct WorkTimer(Instant);

impl WorkTimer {
    /// Starts to measure.
    pub fn start() -> Self {
        Self(Instant::now())
    }

    /// How long ago that was.
    pub fn elapsed(self) -> Duration {
        self.0.elapsed()
    }
}

/// A span as [`Micros`], or as many as there can be.
#[inline]
pub fn micros(span: Duration) -> Micros {
    span.as_secs().saturating_mul(SECOND).saturating_add(span.subsec_micros().into())
}

/// Times commands and slices, by the cycle counter.
#[derive(Clone, Copy)]
pub(crate) struct Stopwatch {
    counter: Option<CycleCounter>,
    /// One moment on the real clock and on the counter, from which the counter's rate is measured.
    origin: (Instant, u64),
    nanos_per_tick: u64,
}

impl Stopwatch {
    #[inline(always)]
    pub(crate) fn ticks(&self) -> u64 {
        self.counter.map_or_else(|| self.origin.0.elapsed().as_nanos() as u64, CycleCounter::read)
    }

    /// The nanoseconds between two readings.
    #[inline(always)]
    pub(crate) fn nanos(&self, from: u64, to: u64) -> u64 {
        ((u128::from(to.saturating_sub(from)) * u128::from(self.nanos_per_tick)) >> SCALE) as u64
    }
}

/// A server's clock.
pub struct Clock {
    source: Box<dyn TimeSource>,
    now: Time,
    pub(crate) stopwatch: Stopwatch,
    pub(crate) ticks_per_millisecond: u64,
}

impl Clock {
    pub(crate) fn new(source: Box<dyn TimeSource>) -> Self {
        let counter = CycleCounter::detect();
        let origin = (Instant::now(), counter.map_or(0, CycleCounter::read));
        let stopwatch = Stopwatch { counter, origin, nanos_per_tick: 1 << SCALE };
        let mut clock = Self { now: source.now(), source, stopwatch, ticks_per_millisecond: 0 };
        while counter.is_some() && origin.0.elapsed() < FIRST_CALIBRATION {
            std::hint::spin_loop();
        }
        clock.calibrate();
        clock
    }

    /// The time as it was last read, which is when the running command began, to within a batch.
    #[inline]
    pub fn now(&self) -> Time {
        self.now
    }

    /// The time right now.
    pub fn fresh(&self) -> Time {
        self.source.now()
    }

    /// The steady time after `delay`, from right now.
    pub fn deadline_in(&self, delay: Duration) -> Micros {
        self.fresh().steady.saturating_add(micros(delay))
    }

    #[inline]
    pub(crate) fn refresh(&mut self) -> Time {
        self.now = self.source.now();
        self.now
    }

    /// A reading of the stopwatch.
    #[inline(always)]
    pub(crate) fn ticks(&self) -> u64 {
        self.stopwatch.ticks()
    }

    /// The nanoseconds between two readings.
    #[inline(always)]
    pub(crate) fn nanos(&self, from: u64, to: u64) -> u64 {
        self.stopwatch.nanos(from, to)
    }

    pub(crate) fn calibrate(&mut self) {
        let Stopwatch { counter, origin, nanos_per_tick } = &mut self.stopwatch;
        if let Some(ticks @ 1..) = counter.and_then(|counter| counter.read().checked_sub(origin.1)) {
            *nanos_per_tick = ((origin.0.elapsed().as_nanos() << SCALE) / u128::from(ticks)) as u64;
        }
        self.ticks_per_millisecond = (1_000_000 << SCALE) / (*nanos_per_tick).max(1);
    }
}
