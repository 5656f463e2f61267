//! What the server, and one key, take of memory.

use tenon_core::allocator;
use tenon_core::command::{Info, MemoryTotals, memory_totals};
use tenon_core::prelude::*;
use tenon_core::protocol::Verbatim;

use super::memory_reports::{self, Symptoms};

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    vec![
        Command::container("MEMORY")
            .summary("Reports on the use of memory."),
        Command::new("MEMORY STATS", stats).arity(2).tips(Tips::ASKS_SHARDS)
            .summary("Breaks down the server's use of memory."),
        Command::new("MEMORY DOCTOR", doctor).arity(2).tips(Tips::ASKS_SHARDS)
            .summary("Says what is unusual in the use of memory."),
        Command::new("MEMORY MALLOC-STATS", malloc_stats).arity(2).tips(Tips::ASKS_SHARDS)
            .summary("Says how full the pages that hold entries are."),
        Command::new("MEMORY PURGE", purge).arity(2).tips(Tips::SETS_SHARDS)
            .summary("Frees spare buffers, and starts to compact the data and give free pages back."),
        Command::read("MEMORY USAGE", usage).arity(-3).key(2).access(Access::RO).spares_values()
            .syntax("key [SAMPLES count]").summary("Gives the bytes that a key and its value take."),
    ]
}

/// The way from the blocks in use to the resident size of the process. Slabs count as a part of the allocator.
struct Layers {
    allocator: &'static str,
    allocated: usize,
    active: usize,
    resident: usize,
    process: usize,
}

impl Layers {
    fn measure(cx: &Context) -> Option<Self> {
        let (allocator, mapped) = (allocator::registered()?, allocator::mapped());
        let usage = allocator.usage()?;
        Some(Self {
            allocator: allocator.name(),
            allocated: (usage.allocated + mapped).saturating_sub(slack(cx)),
            active: usage.active + mapped,
            resident: usage.resident + mapped,
            process: resident()?,
        })
    }

    /// Each layer with the one inside it.
    fn steps(&self) -> [(usize, usize); 3] {
        [(self.active, self.allocated), (self.resident, self.active), (self.process, self.resident)]
    }
}

/// `used_memory` and its parts are the server's own counts, which stay right inside a program that shares its allocator.
pub(super) fn describe(cx: &mut Context, info: &mut Info) {
    let (MemoryTotals { used, peak, clients, replicas }, dataset) = (memory_totals(cx), dataset(cx));
    info.size("used_memory", used);
    if let Some(resident) = resident() {
        info.size("used_memory_rss", resident);
        info.field("mem_fragmentation_ratio", format_args!("{:.2}", ratio(resident, used)))
            .field("mem_fragmentation_bytes", resident as i64 - used as i64);
    }
    if let Some(layers) = Layers::measure(cx) {
        info.field("mem_allocator", layers.allocator)
            .field("allocator_allocated", layers.allocated)
            .field("allocator_active", layers.active)
            .field("allocator_resident", layers.resident);
        for (name, (outer, inner)) in
            ["allocator_frag", "allocator_rss", "rss_overhead"].into_iter().zip(layers.steps())
        {
            info.field(format!("{name}_ratio"), format_args!("{:.2}", ratio(outer, inner)))
                .field(format!("{name}_bytes"), outer as i64 - inner as i64);
        }
    }
    #[cfg(target_os = "linux")]
    if let Ok(system) = nix::sys::sysinfo::sysinfo() {
        info.size("total_system_memory", system.ram_total() as usize);
    }
    let rehashing: usize = cx.db.stats_of_databases_in_use().map(|(_, db)| db.old_index_size).sum();
    let (pending, freed) = cx.db.reclaimed();
    info.size("used_memory_peak", peak)
        .field("used_memory_peak_perc", format_args!("{:.2}%", 100.0 * ratio(used, peak)))
        .field("used_memory_peak_time", cx.server.stats.peak_memory_at)
        .field("used_memory_overhead", used - dataset)
        .field("used_memory_dataset", dataset)
        .field("used_memory_dataset_perc", format_args!("{:.2}%", 100.0 * ratio(dataset, used)))
        .field("mem_clients_slaves", replicas)
        .field("mem_clients_normal", clients)
        .field("mem_slab_free_bytes", slack(cx))
        .field("mem_overhead_db_hashtable_rehashing", rehashing)
        // Neither is part of `used_memory`.
        .zeros(&["mem_not_counted_for_evict", "used_memory_startup"])
        .zeros(&["allocator_muzzy", "active_defrag_running", "mem_replica_full_sync_buffer"])
        .zeros(&["mem_cluster_slot_migration_output_buffer", "mem_cluster_slot_migration_input_buffer"])
        .zeros(&["mem_cluster_slot_migration_input_buffer_peak"])
        .field("lazyfree_pending_objects", pending)
        .field("lazyfreed_objects", freed);
}

fn stats(cx: &mut Context, _: Args) -> Result {
    let (MemoryTotals { used, peak, clients, replicas }, dataset) = (memory_totals(cx), dataset(cx));
    let databases: Vec<_> = cx.db.stats_of_databases_in_use().filter(|(_, db)| db.keys > 0).collect();
    let (keys, resident) = (databases.iter().map(|(_, db)| db.keys).sum::<usize>(), resident());
    let layers = Layers::measure(cx);
    let optional = 2 * usize::from(resident.is_some()) + 9 * usize::from(layers.is_some());
    let reply = cx.reply.map(10 + databases.len() + optional);
    reply.add("peak.allocated").add(peak).add("total.allocated").add(used);
    reply.add("clients.slaves").add(replicas).add("clients.normal").add(clients);
    for (index, db) in &databases {
        reply.add(format!("db.{index}")).map(2);
        reply.add("overhead.hashtable.main").add(db.index_size);
        reply.add("overhead.hashtable.expires").add(db.deadlines_size);
    }
    reply.add("overhead.total").add(used - dataset).add("keys.count").add(keys);
    reply
        .add("keys.bytes-per-key")
        .add(used.checked_div(keys).unwrap_or(0))
        .add("dataset.bytes")
        .add(dataset);
    reply.add("dataset.percentage").add(100.0 * ratio(dataset, used));
    reply.add("peak.percentage").add(100.0 * ratio(used, peak));
    if let Some(layers) = layers {
        reply.add("allocator.allocated").add(layers.allocated).add("allocator.active").add(layers.active);
        reply.add("allocator.resident").add(layers.resident);
        let names = ["allocator-fragmentation", "allocator-rss", "rss-overhead"];
        for (name, (outer, inner)) in names.into_iter().zip(layers.steps()) {
            reply.add(format!("{name}.ratio")).add(ratio(outer, inner));
            reply.add(format!("{name}.bytes")).add(outer as i64 - inner as i64);
        }
    }
    if let Some(resident) = resident {
        reply.add("fragmentation").add(ratio(resident, used));
        reply.add("fragmentation.bytes").add(resident as i64 - used as i64);
    }
    Ok(())
}

fn doctor(cx: &mut Context, _: Args) -> Result {
    let (totals, hard_limit) = (memory_totals(cx), cx.server.memory.hard_limit);
    let symptoms = Symptoms { totals, slack: slack(cx), resident: resident(), hard_limit };
    cx.reply.send(Verbatim(memory_reports::diagnosis(&symptoms)))
}

fn malloc_stats(cx: &mut Context, _: Args) -> Result {
    let heap = Layers::measure(cx).map(|Layers { allocator, allocated, active, resident, .. }| {
        format!(
            "The heap, by {allocator}: {allocated} bytes allocated, {active} active, {resident} resident.\n"
        )
    });
    cx.reply.send(Verbatim(memory_reports::census(cx.db.pages()) + &heap.unwrap_or_default()))
}

fn purge(cx: &mut Context, _: Args) -> Result {
    cx.server.clients.free_spare_buffers();
    cx.server.memory.wants_purge = true;
    cx.reply.send(OK)
}

fn usage(cx: &mut Context, mut args: Args) -> Result {
    let key = args.key()?;
    // Values know their exact size, so there is nothing to sample.
    while !args.is_empty() {
        if !args.flag("SAMPLES") || args.integer()? < 0 {
            return Err(Error::SYNTAX);
        }
    }
    cx.reply.send(cx.db.peek(key).map(|key| key.size))
}

fn dataset(cx: &Context) -> usize {
    cx.db.stats_of_databases_in_use().map(|(_, database)| database.data_size).sum()
}

fn slack(cx: &Context) -> usize {
    cx.db.stats_of_databases_in_use().map(|(_, database)| database.slack).sum()
}

fn resident() -> Option<usize> {
    memory_stats::memory_stats().map(|process| process.physical_mem)
}

fn ratio(part: usize, whole: usize) -> f64 {
    part as f64 / whole.max(1) as f64
}
