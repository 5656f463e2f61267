//! One run of tracking: what it counts, and its report.

use std::time::Duration;

use fastrand::Rng;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use tenon_core::command::Outcome;
use tenon_core::keyspace::{HASH_SLOTS, HashSlot};
use tenon_core::prelude::*;
use tenon_core::time::{Clock, Time};

use super::options::Options;
use super::ranking::Ranking;

/// What some commands have taken.
#[derive(Clone, Copy, Default)]
struct Cost {
    nanos: u64,
    bytes: u64,
}

impl Cost {
    fn add(&mut self, other: Self) {
        (self.nanos, self.bytes) = (self.nanos + other.nanos, self.bytes + other.bytes);
    }
}

/// The time, and the milliseconds of CPU that the process has used.
#[derive(Clone, Copy)]
struct Moment {
    time: Time,
    user: i64,
    system: i64,
}

impl Moment {
    fn now(clock: &Clock) -> Self {
        let usage = getrusage(UsageWho::RUSAGE_SELF).ok();
        Self {
            time: clock.fresh(),
            user: usage.map_or(0, |usage| usage.user_time().num_milliseconds()),
            system: usage.map_or(0, |usage| usage.system_time().num_milliseconds()),
        }
    }
}

/// Among the server's states from `HOTKEYS START` until `HOTKEYS RESET`.
pub(super) struct Tracking {
    options: Options,
    start: Moment,
    end: Option<Moment>,
    /// Of all the commands that had keys, of those in the selected slots, and of those among them that were sampled.
    all: Cost,
    selected: Cost,
    sampled: Cost,
    by_nanos: Ranking,
    by_bytes: Ranking,
    /// What the counting itself has taken.
    pub(super) overhead: Duration,
}

impl Tracking {
    pub(super) fn start(options: Options, clock: &Clock) -> Self {
        let (all, selected, sampled, by_nanos, by_bytes, overhead) = Default::default();
        Self {
            options,
            start: Moment::now(clock),
            end: None,
            all,
            selected,
            sampled,
            by_nanos,
            by_bytes,
            overhead,
        }
    }

    pub(super) fn is_active(&self) -> bool {
        self.end.is_none()
    }

    pub(super) fn stop(&mut self, clock: &Clock) {
        self.end = Some(Moment::now(clock));
    }

    /// Shares a command's time and bytes out evenly among its keys.
    pub(super) fn count(&mut self, command: &Command, args: &Args, outcome: Outcome, rng: &mut Rng) {
        let specs = command.key_specs.iter().filter(|spec| !spec.access.contains(Access::NOT_KEY));
        let positions: Vec<_> = specs.flat_map(|spec| spec.positions.find(args)).collect();
        if positions.is_empty() {
            return;
        }
        let nanos = outcome.duration.as_nanos() as u64;
        let bytes = (outcome.reply_size + if outcome.resumed { 0 } else { args.encoded_size() }) as u64;
        let (cost, slots) = (Cost { nanos, bytes }, &self.options.slots);
        self.all.add(cost);
        if !slots.is_empty() && !matches!(command.hash_slot(args), Ok(Some(slot)) if slots.contains(&slot)) {
            return;
        }
        self.selected.add(cost);
        if rng.u64(..self.options.sample) != 0 {
            return;
        }
        self.sampled.add(cost);
        for key in positions.iter().filter_map(|&position| args.at(position).peek()) {
            if self.options.cpu {
                self.by_nanos.add(key, nanos / positions.len() as u64);
            }
            if self.options.net {
                self.by_bytes.add(key, bytes / positions.len() as u64);
            }
        }
    }

    /// The map is in an array, so that a proxy can join the replies of several servers.
    pub(super) fn report(&self, reply: &mut Reply, clock: &Clock, is_served: impl Fn(HashSlot) -> bool) {
        let Options { cpu, net, count, sample, ref slots, .. } = self.options;
        let (start, end) = (self.start, self.end.unwrap_or_else(|| Moment::now(clock)));
        let costs = [
            (!slots.is_empty() && sample > 1, "sampled-commands-selected-slots", self.sampled),
            (!slots.is_empty(), "all-commands-selected-slots", self.selected),
            (true, "all-commands-all-slots", self.all),
        ];
        let costs = Vec::from_iter(costs.into_iter().filter(|&(is_shown, ..)| is_shown));
        reply.array(1).map(5 + 2 * costs.len() + 3 * usize::from(cpu) + 2 * usize::from(net));
        reply.add("tracking-active").add(i64::from(self.is_active())).add("sample-ratio").add(sample);
        let is_selected =
            |&slot: &HashSlot| if slots.is_empty() { is_served(slot) } else { slots.contains(&slot) };
        add_ranges(
            reply.add("selected-slots"),
            &Vec::from_iter((0..HASH_SLOTS as HashSlot).filter(is_selected)),
        );
        for (_, name, cost) in &costs {
            reply.add(format!("{name}-us")).add(cost.nanos.div_ceil(1000));
        }
        for (_, name, cost) in &costs {
            reply.add(format!("net-bytes-{name}")).add(cost.bytes);
        }
        reply.add("collection-start-time-unix-ms").add(start.time.unix_millis());
        reply.add("collection-duration-ms").add(end.time.steady.saturating_sub(start.time.steady) / 1000);
        if cpu {
            reply.add("total-cpu-time-user-ms").add(end.user - start.user);
            reply.add("total-cpu-time-sys-ms").add(end.system - start.system);
        }
        if net {
            reply.add("total-net-bytes").add(self.by_bytes.total);
        }
        if cpu {
            add_keys(reply.add("by-cpu-time-us"), self.by_nanos.top(count), 1000);
        }
        if net {
            add_keys(reply.add("by-net-bytes"), self.by_bytes.top(count), 1);
        }
    }
}

fn add_keys(reply: &mut Reply, keys: Vec<(&[u8], u64)>, unit: u64) {
    reply.array(2 * keys.len());
    for (key, weight) in keys {
        reply.add(key).add(weight.div_ceil(unit));
    }
}

/// Each run of slots is its first and its last, or just its only one.
fn add_ranges(reply: &mut Reply, slots: &[HashSlot]) {
    let runs = || slots.chunk_by(|&slot, &next| slot + 1 == next);
    reply.array(runs().count());
    for run in runs() {
        let ends = [run[0], run[run.len() - 1]].map(u32::from);
        _ = reply.send_all(ends.into_iter().take(run.len()));
    }
}
