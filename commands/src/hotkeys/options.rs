//! The arguments of `HOTKEYS START`.

use std::collections::BTreeSet;
use std::time::Duration;

use tenon_core::command::service;
use tenon_core::keyspace::{HASH_SLOTS, HashSlot};
use tenon_core::prelude::*;
use tenon_core::text::parse_integer;

pub(super) struct Options {
    pub(super) cpu: bool,
    pub(super) net: bool,
    /// How many keys are reported.
    pub(super) count: usize,
    pub(super) duration: Option<Duration>,
    /// One command in this many is looked at.
    pub(super) sample: u64,
    /// The only hash slots that are looked at, unless it is empty.
    pub(super) slots: BTreeSet<HashSlot>,
}

impl Options {
    pub(super) fn parse(cx: &Context, mut args: Args) -> Result<Self> {
        let mut options =
            Self { cpu: false, net: false, count: 10, duration: None, sample: 1, slots: BTreeSet::new() };
        options.read_metrics(&mut args)?;
        while !args.is_empty() {
            if args.flag("COUNT") {
                options.count = up_to(&mut args, 64, "ERR COUNT must be between 1 and 64")? as usize;
            } else if args.flag("DURATION") {
                let seconds = up_to(&mut args, 1_000_000, "ERR DURATION must be between 1 and 1000000")?;
                options.duration = Some(Duration::from_secs(seconds));
            } else if args.flag("SAMPLE") {
                options.sample = up_to(&mut args, i32::MAX.into(), "ERR SAMPLE ratio must be positive")?;
            } else if args.flag("SLOTS") && !args.is_empty() {
                options.read_slots(cx, &mut args)?;
            } else {
                return Err(Error::SYNTAX);
            }
        }
        Ok(options)
    }

    fn read_slots(&mut self, cx: &Context, args: &mut Args) -> Result {
        if !cx.db.has_hash_slots() {
            return Err(Error::fixed("ERR SLOTS parameter cannot be used in non-cluster mode"));
        } else if !self.slots.is_empty() {
            return Err(Error::fixed("ERR SLOTS parameter already specified"));
        }
        let count = up_to(args, HASH_SLOTS as i64, "ERR SLOTS count must be between 1 and 16384")?;
        for word in
            args.split_off(count as usize).or(Err(Error::fixed("ERR not enough slot numbers provided")))?
        {
            let slot = parse_integer(word).filter(|slot| (0..HASH_SLOTS as i64).contains(slot));
            let slot = slot.ok_or(Error::fixed("ERR Invalid or out of range slot"))? as HashSlot;
            if !service::serves(cx.server, slot) {
                return Err(Error::new(format!("ERR slot {slot} not handled by this node")));
            } else if !self.slots.insert(slot) {
                return Err(Error::fixed("ERR duplicate slot number"));
            }
        }
        Ok(())
    }

    /// A metric that is not known is passed over, so long as another is.
    fn read_metrics(&mut self, args: &mut Args) -> Result {
        if !args.flag("METRICS") || args.peek().is_none() {
            return Err(Error::fixed("ERR METRICS parameter is required"));
        }
        for _ in 0..up_to(args, 2, "ERR METRICS count must be > 0 and <= 2")? {
            let too_few = Error::fixed("ERR METRICS count does not match number of metric types provided");
            let name = args.next().ok_or(too_few)?.to_ascii_uppercase();
            let metric = match &*name {
                b"CPU" => &mut self.cpu,
                b"NET" => &mut self.net,
                _ => continue,
            };
            if std::mem::replace(metric, true) {
                return Err(Error::quoting("ERR METRICS ", &name, " defined more than once!"));
            }
        }
        let none = Error::fixed("ERR METRICS no valid metrics passed. Supported: CPU|NET");
        (self.cpu || self.net).then_some(()).ok_or(none)
    }
}

fn up_to(args: &mut Args, most: i64, error: &'static str) -> Result<u64> {
    let number = parse_integer(args.bytes()?).filter(|number| (1..=most).contains(number));
    number.map(i64::unsigned_abs).ok_or(Error::fixed(error))
}
