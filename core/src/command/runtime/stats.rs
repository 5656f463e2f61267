//! What the server counts.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::client::{Class, Client};
use crate::protocol::Error;
use crate::time::{Clock, Micros, micros};

/// Scripts can make up error codes. Those past this many are counted only in the total.
const MAX_ERROR_CODES: usize = 128;
/// Rates are averaged over this many samples.
const RATE_SAMPLES: usize = 16;
/// A histogram has `2^PRECISION` buckets to each doubling.
const PRECISION: u32 = 4;
/// Its last bucket also takes every duration of more nanoseconds than this, about five minutes.
const LONGEST: u64 = 1 << 38;

/// Counts of durations, in buckets about 6% wide.
#[derive(Clone, Default)]
pub struct Histogram(Vec<u64>);

impl Histogram {
    #[inline(always)]
    fn record(&mut self, nanos: u64) {
        if self.0.is_empty() {
            self.0 = vec![0; Self::bucket_of(LONGEST) + 1];
        }
        self.0[Self::bucket_of(nanos.min(LONGEST))] += 1;
    }

    #[inline(always)]
    fn bucket_of(nanos: u64) -> usize {
        let shift = (nanos | 1 << PRECISION).ilog2() - PRECISION;
        ((u64::from(shift) << PRECISION) + (nanos >> shift)) as usize
    }

    /// For each bucket in use, in rising order: the longest duration in it, in nanoseconds, and its count.
    pub fn buckets(&self) -> impl Iterator<Item = (u64, u64)> {
        (0u64..).zip(&self.0).filter(|(_, count)| **count > 0).map(|(bucket, &count)| {
            let shift = (bucket >> PRECISION).saturating_sub(1);
            (((bucket - (shift << PRECISION) + 1) << shift) - 1, count)
        })
    }

    /// The nanoseconds that `percent` of the durations did not exceed, unless there are none.
    pub fn percentile(&self, percent: f64) -> Option<u64> {
        let mut left = (self.0.iter().sum::<u64>() as f64 * percent / 100.0).ceil() as u64;
        self.buckets().find_map(|(nanos, count)| {
            left = left.saturating_sub(count);
            (left == 0).then_some(nanos)
        })
    }
}

/// The counters of one command.
#[derive(Clone, Default)]
pub struct CommandStats {
    /// Runs that finished, with or without an error.
    pub calls: u64,
    /// The time that its handler has taken.
    pub nanos: u64,
    /// Calls refused before they ran.
    pub rejected: u64,
    /// Runs that ended in an error.
    pub failed: u64,
    /// The durations of its runs, while `latency-tracking` is on.
    pub durations: Histogram,
}

impl CommandStats {
    #[inline(always)]
    pub(crate) fn finish(&mut self, nanos: u64, track: bool) {
        self.calls += 1;
        if track {
            self.durations.record(nanos);
        }
    }
}

/// The counters of a thread that serves connections.
#[derive(Clone, Default)]
pub struct ThreadStats {
    /// The clients that it has now.
    pub clients: usize,
    /// Its reads from them.
    pub reads: u64,
    /// Its writes to them.
    pub writes: u64,
}

/// The counters of a server.
#[derive(Default)]
pub struct Stats {
    /// The counters of each command, by id.
    pub commands: Vec<CommandStats>,
    /// Commands that finished.
    pub processed: u64,
    /// Error replies.
    pub errors: u64,
    /// Error replies by their code.
    pub errors_by_code: BTreeMap<Box<[u8]>, u64>,
    /// Commands of the append-only file or of a primary that failed.
    pub replay_errors: u64,
    /// Handlers and hooks that panicked.
    pub panics: u64,
    /// Connections accepted.
    pub connections: u64,
    /// Connections refused.
    pub rejected_connections: u64,
    /// Clients closed for breaking the query buffer limit.
    pub over_input_limit: u64,
    /// Reads from clients.
    pub reads: u64,
    /// Writes to clients.
    pub writes: u64,
    /// The counters of the main thread, and then of each I/O thread.
    pub threads: Vec<ThreadStats>,
    /// The batches of I/O threads whose keys were prefetched.
    pub prefetch_batches: u64,
    /// Those keys.
    pub prefetched_keys: u64,
    /// Bytes read from clients.
    pub bytes_in: u64,
    /// Bytes written to clients.
    pub bytes_out: u64,
    /// The part of `bytes_in` that came from a primary.
    pub replication_bytes_in: u64,
    /// The part of `bytes_out` that went to replicas.
    pub replication_bytes_out: u64,
    /// Turns of the event loop.
    pub turns: u64,
    /// The time for which the loop has been awake.
    pub waking_time: Duration,
    /// The part of that in which it read and ran commands.
    pub serving_time: Duration,
    /// The time spent on removing expired keys in the background.
    pub expiry_time: Duration,
    /// The slices of that which left some for later.
    pub unfinished_expiry_slices: u64,
    /// Payloads that have been validated.
    pub validated_payloads: u64,
    pub(crate) peak_memory: usize,
    /// When that peak was, in seconds since the Unix epoch.
    pub peak_memory_at: i64,
    samples: VecDeque<(Micros, [u64; 7])>,
}

impl Stats {
    pub(crate) fn new(commands: usize) -> Self {
        let (commands, threads) = (vec![CommandStats::default(); commands], vec![ThreadStats::default()]);
        Self { commands, threads, ..Self::default() }
    }

    /// Zeroes all but the numbers of clients, and the count of panics, which must not be lost.
    pub(crate) fn reset(&mut self) {
        let threads = self.threads.iter().map(|it| ThreadStats { clients: it.clients, ..Default::default() });
        *self = Self { panics: self.panics, threads: threads.collect(), ..Self::new(self.commands.len()) };
    }

    /// Counts a read from a client.
    #[inline]
    pub(crate) fn count_read(&mut self, client: &mut Client, bytes: usize) {
        self.reads += 1;
        self.threads[client.io_thread()].reads += 1;
        client.traffic.reads += 1;
        client.traffic.bytes_in += bytes as u64;
        self.count_input(bytes as u64, client.class);
    }

    /// Counts a write to a client of this class, by the thread of this number.
    #[inline]
    pub(crate) fn count_write(&mut self, thread: usize, to: Class, bytes: usize) {
        self.writes += 1;
        self.threads[thread].writes += 1;
        self.count_output(bytes as u64, to);
    }

    /// Counts bytes that have been read.
    #[inline]
    pub fn count_input(&mut self, bytes: u64, from: Class) {
        self.bytes_in += bytes;
        if from == Class::Primary {
            self.replication_bytes_in += bytes;
        }
    }

    #[inline]
    pub(crate) fn count_output(&mut self, bytes: u64, to: Class) {
        self.bytes_out += bytes;
        if to == Class::Replica {
            self.replication_bytes_out += bytes;
        }
    }

    /// Notes how much memory is in use, which may be a new peak.
    #[inline]
    pub fn note_memory(&mut self, used: usize, clock: &Clock) {
        if used > self.peak_memory {
            (self.peak_memory, self.peak_memory_at) = (used, clock.now().unix_seconds());
        }
    }

    /// Counts an error reply.
    #[cold]
    pub fn count_error(&mut self, error: &Error) {
        self.errors += 1;
        if let Some(count) = self.errors_by_code.get_mut(error.code()) {
            *count += 1;
        } else if self.errors_by_code.len() < MAX_ERROR_CODES {
            self.errors_by_code.insert(error.code().into(), 1);
        }
    }

    /// Commands, bytes in and out, and replication's bytes in and out, each per second over the last second or two.
    pub fn rates(&self) -> [f64; 5] {
        let [traffic @ .., _, _] = self.all_rates();
        traffic
    }

    /// The turns per second over that time, and their mean length in microseconds. Without traffic, none are sampled.
    pub fn pace(&self) -> [f64; 2] {
        let [traffic @ .., turns, micros] = self.all_rates();
        if traffic == [0.0; 5] { [0.0; 2] } else { [turns, micros / turns.max(1.0)] }
    }

    fn all_rates(&self) -> [f64; 7] {
        match (self.samples.front(), self.samples.back()) {
            (Some((from, before)), Some((to, after))) if to > from => {
                std::array::from_fn(|i| (after[i] - before[i]) as f64 * 1e6 / (to - from) as f64)
            }
            _ => [0.0; 7],
        }
    }

    /// Takes a sample for [`rates`](Self::rates). Returns whether any rate is above zero.
    pub(crate) fn sample(&mut self, now: Micros, interval: Micros) -> bool {
        // After a sleep, what has happened since belongs to the last interval.
        if let Some(&(then, counters)) = self.samples.back()
            && now - then > interval * RATE_SAMPLES as u64
        {
            self.samples.clear();
            self.samples.push_back((now - interval, counters));
        } else if self.samples.len() > RATE_SAMPLES {
            self.samples.pop_front();
        }
        let Self { processed, bytes_in, bytes_out, replication_bytes_in, replication_bytes_out, .. } = *self;
        let (turns, awake) = (self.turns, micros(self.waking_time));
        let counters =
            [processed, bytes_in, bytes_out, replication_bytes_in, replication_bytes_out, turns, awake];
        self.samples.push_back((now, counters));
        self.samples.len() == 1 || self.rates() != [0.0; 5]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_lands_in_a_bucket_just_above_it() {
        for nanos in (0..2000).chain([1 << 20, 123_456_789_012]) {
            let mut histogram = Histogram::default();
            histogram.record(nanos);
            assert!((nanos..=nanos + nanos / 16).contains(&histogram.percentile(50.0).unwrap()), "{nanos}");
        }
    }
}
