//! `CLUSTER SLOT-STATS`.

use std::cmp::Reverse;

use tenon_cluster::{SLOTS, Slot};
use tenon_core::keyspace::Keyspace;
use tenon_core::prelude::*;

use super::{parse_slot, with};
use crate::cluster::slot_stats::{Metrics, SlotStats};

const DEFAULT_LIMIT: usize = 16;

/// A figure's name, what must be counted for it, and how to read it.
type Figure = (&'static str, Metrics, fn(&Keyspace, &SlotStats, Slot) -> u64);

const FIGURES: [Figure; 5] = [
    ("key-count", Metrics::empty(), |db, _, slot| db.count_in_slot(slot) as u64),
    ("memory-bytes", Metrics::MEMORY, |db, _, slot| db.memory_of_slot(slot).unwrap_or(0) as u64),
    ("cpu-usec", Metrics::CPU, |_, stats, slot| stats.of(slot).nanos / 1000),
    ("network-bytes-in", Metrics::NET, |_, stats, slot| stats.of(slot).bytes_in),
    ("network-bytes-out", Metrics::NET, |_, stats, slot| stats.of(slot).bytes_out),
];

#[rustfmt::skip]
pub(super) fn specs() -> Vec<Command> {
    vec![
        Command::new("CLUSTER SLOT-STATS", slot_stats).arity(-4).flags(Flags::ANYTIME).tips(Tips::VARIES | Tips::ALL_SHARDS)
            .syntax("<SLOTSRANGE first last | ORDERBY metric [LIMIT count] [ASC | DESC]>")
            .summary("Gives the keys, memory, time and traffic of this shard's slots."),
    ]
}

fn slot_stats(cx: &mut Context, mut args: Args) -> Result {
    with(cx, |this, cx| {
        let figures =
            Vec::from_iter(FIGURES.into_iter().filter(|&(_, needs, _)| this.stats.metrics.contains(needs)));
        let mut slots = Vec::from_iter(this.state.shard_slots().iter());
        if args.len() == 3 && args.flag("SLOTSRANGE") {
            let (first, last) = (parse_slot(&mut args)?, parse_slot(&mut args)?);
            if first > last {
                return Err(Error::new(format!(
                    "ERR Start slot number {first} is greater than end slot number {last}"
                )));
            }
            slots.retain(|slot| (first..=last).contains(slot));
        } else if args.flag("ORDERBY") {
            let chosen = figures.iter().find(|(name, ..)| args.flag(name));
            let (.., read) = chosen.ok_or(Error::fixed("ERR Unrecognized sort metric for ORDERBY."))?;
            let (limit, is_ascending) = parse_order(args)?;
            match is_ascending {
                true => slots.sort_by_cached_key(|&slot| read(cx.db, &this.stats, slot)),
                false => slots.sort_by_cached_key(|&slot| Reverse(read(cx.db, &this.stats, slot))),
            }
            slots.truncate(limit);
        } else {
            return args.at_most(0);
        }
        cx.reply.array(slots.len());
        for slot in slots {
            cx.reply.array(2).add(u32::from(slot)).map(figures.len());
            figures
                .iter()
                .for_each(|(name, _, read)| _ = cx.reply.add(*name).add(read(cx.db, &this.stats, slot)));
        }
        Ok(())
    })
}

/// The limit, and whether the order is ascending.
fn parse_order(mut args: Args) -> Result<(usize, bool)> {
    const BAD_LIMIT: Error =
        Error::fixed("ERR Limit has to lie in between 1 and 16384 (maximum number of slots).");
    let (mut limit, mut is_ascending) = (None, None);
    while !args.is_empty() {
        let is_repeated = if args.len() > 1 && args.flag("LIMIT") {
            let count = Some(args.count_from(1, BAD_LIMIT)?).filter(|&count| count <= SLOTS);
            limit.replace(count.ok_or(BAD_LIMIT)?).is_some()
        } else {
            is_ascending.replace(args.choice(&[("ASC", true), ("DESC", false)])?).is_some()
        };
        if is_repeated {
            return Err(Error::fixed("ERR Multiple filters of the same type are disallowed."));
        }
    }
    Ok((limit.unwrap_or(DEFAULT_LIMIT), is_ascending == Some(true)))
}
