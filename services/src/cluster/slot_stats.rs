//! What each slot's commands cost, for `CLUSTER SLOT-STATS`.
//!
//! A transaction or a script counts as one command, in the slot of all that it runs, and nowhere if those are several.

use tenon_cluster::{SLOTS, Slot, SlotSet};
use tenon_core::client::Class;
use tenon_core::command::{Args, Command, Context, CrossSlot, Flags, Message, Outcome};
use tenon_core::keyspace::hash_slot;

use super::Cluster;

/// The request that opens a transaction, which has no slot when it comes.
const OPENING_SIZE: usize = "*1\r\n$5\r\nMULTI\r\n".len();

bitflags::bitflags! {
    /// What is counted.
    #[derive(Clone, Copy, Default, PartialEq)]
    pub(super) struct Metrics: u8 {
        const CPU = 1;
        const NET = 1 << 1;
        const MEMORY = 1 << 2;
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Cost {
    pub(super) nanos: u64,
    pub(super) bytes_in: u64,
    pub(super) bytes_out: u64,
}

#[derive(Default)]
pub(super) struct SlotStats {
    pub(super) metrics: Metrics,
    /// By slot, or empty while all are zero.
    costs: Vec<Cost>,
    /// What the running command has called so far.
    called: Option<Calls>,
    /// The keyspace's count of changes after the last command.
    changes: u64,
    replica_count: usize,
}

#[derive(Clone, Copy)]
struct Calls {
    slot: Result<Option<Slot>, CrossSlot>,
    bytes_in: usize,
    bytes_written: usize,
}

/// Among a client's states: the nanoseconds that its blocked command has taken so far.
#[derive(Default)]
struct Unfinished(u64);

impl SlotStats {
    pub(super) fn of(&self, slot: Slot) -> Cost {
        self.costs.get(usize::from(slot)).copied().unwrap_or_default()
    }

    pub(super) fn reset(&mut self) {
        self.costs = Vec::new();
    }

    /// A slot that comes back starts from zero.
    pub(super) fn keep_only(&mut self, slots: &SlotSet) {
        let others = self.costs.iter_mut().zip(0..).filter(|&(_, slot)| !slots.contains(slot));
        others.for_each(|(cost, _)| *cost = Cost::default());
    }

    pub(super) fn count_replicas(&mut self, cx: &mut Context<'_>) {
        if self.metrics.contains(Metrics::NET) {
            self.replica_count = cx.server.clients.census(cx.client).replicas;
        }
    }

    pub(super) fn count_deliveries(
        &mut self,
        Message { channel, payload, is_sharded }: Message<'_>,
        deliveries: usize,
    ) {
        if is_sharded && self.metrics.contains(Metrics::NET) {
            let framed = |word: &[u8]| word.len().max(1).ilog10() as usize + "$0\r\n\r\n".len() + word.len();
            let size = "*3\r\n".len() + framed(b"smessage") + framed(channel) + framed(payload);
            self.add(hash_slot(channel), Cost { bytes_out: (size * deliveries) as u64, ..Cost::default() });
        }
    }

    fn add(&mut self, slot: Slot, cost: Cost) {
        self.costs.resize(SLOTS, Cost::default());
        let sum = &mut self.costs[usize::from(slot)];
        if self.metrics.contains(Metrics::CPU) {
            sum.nanos += cost.nanos;
        }
        if self.metrics.contains(Metrics::NET) {
            (sum.bytes_in, sum.bytes_out) = (sum.bytes_in + cost.bytes_in, sum.bytes_out + cost.bytes_out);
        }
    }
}

/// Counts one run of a handler. A write is taken to reach each replica as it was sent.
pub(super) fn count(cx: &mut Context<'_>, command: &Command, args: &Args<'_>, outcome: Outcome) {
    let is_from_primary = cx.client.class == Class::Primary;
    let caller = cx.is_nested().then(|| cx.caller()).filter(|_| !is_from_primary);
    if cx.server.is_busy() && caller.is_none() || matches!(caller, Some(None)) {
        return;
    }
    let Some(Cluster { stats, .. }) = cx.server.services.get_mut() else { return };
    let has_written =
        std::mem::replace(&mut stats.changes, cx.db.changes()) != cx.db.changes() && command.is_write();
    let (size, called) = (args.encoded_size(), stats.called.take());
    let mut calls = called.unwrap_or(Calls { slot: Ok(None), bytes_in: 0, bytes_written: 0 });
    calls.slot = calls.slot.and_then(|known| CrossSlot::check(known, command.hash_slot(args)?));
    calls.bytes_written += if has_written { size } else { 0 };
    if let Some(Some(caller)) = caller {
        calls.bytes_in += if caller.flags.contains(Flags::WRAPPER) { size } else { 0 };
        stats.called = Some(calls);
        return;
    }
    let earlier = cx.client.states.take::<Unfinished>().filter(|_| outcome.resumed).unwrap_or_default();
    let nanos = earlier.0 + outcome.duration.as_nanos() as u64;
    if outcome.blocked {
        cx.client.states.put(Unfinished(nanos));
    } else if let Ok(Some(slot)) = calls.slot {
        let opening = if command.stored_commands.is_some() { OPENING_SIZE } else { 0 };
        let bytes_out = outcome.reply_size + calls.bytes_written * stats.replica_count;
        stats.add(
            slot,
            Cost { nanos, bytes_in: (opening + calls.bytes_in + size) as u64, bytes_out: bytes_out as u64 },
        );
    }
}
