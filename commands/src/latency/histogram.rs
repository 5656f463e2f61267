//! `LATENCY HISTOGRAM`, from the durations that the core counts while `latency-tracking` is on.

use std::collections::BTreeSet;

use tenon_core::command::Histogram;
use tenon_core::prelude::*;

/// The first bucket ends here and each further one at twice the last. As in Redis, a bucket's end is then
/// given in whole microseconds: 1, 2, 4, ... 32, 65, 131.
const FIRST_BUCKET_NANOS: u64 = 1024;

pub(super) fn histogram(cx: &mut Context, args: Args) -> Result {
    let registry = cx.registry();
    let ids: BTreeSet<usize> = if args.is_empty() {
        (0..registry.commands().len()).collect()
    } else {
        let named = args.filter_map(|name| registry.find_by_label(name));
        named.flat_map(|command| command.subcommands.iter().copied().chain([command.id])).collect()
    };
    let distributions = ids.into_iter().map(|id| (id, cumulate(&cx.server.stats.commands[id].durations)));
    let used: Vec<_> =
        distributions.filter_map(|(id, buckets)| Some((id, buckets.last()?.1, buckets))).collect();
    cx.reply.map(used.len());
    for (id, calls, buckets) in used {
        cx.reply.add(&registry.commands()[id].label).map(2).add("calls").add(calls);
        cx.reply.add("histogram_usec").map(buckets.len());
        for (micros, count) in buckets {
            cx.reply.add(micros).add(count);
        }
    }
    Ok(())
}

/// For each bucket in use: its end in microseconds, and the number of durations up to there.
fn cumulate(durations: &Histogram) -> Vec<(u64, u64)> {
    let (mut buckets, mut total) = (Vec::new(), 0);
    for (nanos, count) in durations.buckets() {
        let micros = nanos.max(FIRST_BUCKET_NANOS).next_power_of_two() / 1000;
        total += count;
        buckets.pop_if(|&mut (end, _)| end == micros);
        buckets.push((micros, total));
    }
    buckets
}
