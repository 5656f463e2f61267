//! The arguments of `HOTKEYS START`.

use std::time::Duration;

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
}

impl Options {
    pub(super) fn parse(mut args: Args) -> Result<Self> {
        let mut options = Self { cpu: false, net: false, count: 10, duration: None, sample: 1 };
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
                return Err(Error::fixed("ERR SLOTS parameter cannot be used in non-cluster mode"));
            } else {
                return Err(Error::SYNTAX);
            }
        }
        Ok(options)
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
