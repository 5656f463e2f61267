//! How a new filter is sized: by a command's arguments, or else by the settings.

use tenon_plugin::FromWord;
use tenon_plugin::prelude::*;

use crate::filter::{Filter, MAX_EXPANSION};

/// Replay enforces it, so it may be raised but never lowered.
const MAX_CAPACITY: u64 = 1 << 30;

pub(crate) static ERROR_RATE: Setting<ErrorRate> =
    Setting::new("error-rate", "0.01").doc("The share of false positives that a new filter allows.");
pub(crate) static CAPACITY: Setting<Capacity> =
    Setting::new("capacity", "100").doc("The items that a new filter takes before it grows.");
pub(crate) static EXPANSION: Setting<Expansion> = Setting::new("expansion", "2")
    .doc("How many times larger each new layer is. With 0 a filter does not grow.");

pub(crate) struct ErrorRate(f64);
pub(crate) struct Capacity(u64);
pub(crate) struct Expansion(u64);

impl FromWord for ErrorRate {
    fn from_word(word: &[u8]) -> Result<Self> {
        match f64::from_word(word).or(Err(Error::fixed("ERR bad error rate")))? {
            rate if rate > 0.0 && rate < 1.0 => Ok(Self(rate)),
            _ => Err(Error::fixed("ERR error rate must be in the range (0.000000, 1.000000)")),
        }
    }
}

impl FromWord for Capacity {
    fn from_word(word: &[u8]) -> Result<Self> {
        bounded(word, "capacity", 1, MAX_CAPACITY).map(Self)
    }
}

impl FromWord for Expansion {
    fn from_word(word: &[u8]) -> Result<Self> {
        bounded(word, "expansion", 0, MAX_EXPANSION).map(Self)
    }
}

fn bounded(word: &[u8], name: &str, min: u64, max: u64) -> Result<u64> {
    let number = i64::from_word(word).map_err(|_| Error::new(format!("ERR bad {name}")))?;
    let number = u64::try_from(number).ok().filter(|number| (min..=max).contains(number));
    number.ok_or_else(|| Error::new(format!("ERR {name} must be in the range [{min}, {max}]")))
}

#[derive(Default)]
pub(crate) struct Options {
    pub(crate) error_rate: Option<ErrorRate>,
    pub(crate) capacity: Option<Capacity>,
    pub(crate) expansion: Option<Expansion>,
    pub(crate) non_scaling: bool,
}

impl Options {
    pub(crate) fn check(&self) -> Result {
        match self.expansion {
            Some(Expansion(1..)) if self.non_scaling => Err(Error::fixed("Nonscaling filters cannot expand")),
            _ => Ok(()),
        }
    }

    /// Stores a new filter. It is propagated with every size spelt out, since a replay may have other settings.
    pub(crate) fn create(self, cx: &mut Context, key: &[u8]) -> Result {
        let ErrorRate(error_rate) = self.error_rate.map_or_else(|| cx.setting(&ERROR_RATE), Ok)?;
        let Capacity(capacity) = self.capacity.map_or_else(|| cx.setting(&CAPACITY), Ok)?;
        let expansion = if self.non_scaling { Some(Expansion(0)) } else { self.expansion };
        let Expansion(expansion) = expansion.map_or_else(|| cx.setting(&EXPANSION), Ok)?;
        cx.db.store(key, Filter::new(error_rate, capacity, expansion)?, "bf.reserve")?;
        let sizes = [error_rate.to_string(), capacity.to_string(), "EXPANSION".into(), expansion.to_string()];
        cx.propagate([b"BF.RESERVE", key].into_iter().chain(sizes.iter().map(String::as_bytes)))
    }
}
