//! The settings of the memory limit.

use std::time::Duration;

use tenon_core::config::{
    AnySetting, Choice, Count, INT_MAX, Memory, Setting, Shape, Switch, Syntax, UNBOUNDED,
};
use tenon_core::keyspace::admin::{EvictionPolicy, Victim};

pub(super) static MAXMEMORY: Setting<Memory> = Setting::new("maxmemory", Memory(0, UNBOUNDED), "0")
    .doc("The most memory that data and clients may take. 0 is no limit.");
pub(super) static MAXMEMORY_POLICY: Setting<Choice<Option<EvictionPolicy>>> = Setting::new(
    "maxmemory-policy",
    Choice(POLICIES),
    "noeviction",
)
.doc(
    "Which keys go at the limit: noeviction, volatile-ttl, or allkeys- or volatile- with lru, lrm, lfu or random.",
);
pub(super) static MAXMEMORY_SAMPLES: Setting<Count> =
    Setting::new("maxmemory-samples", Count(1, INT_MAX), "5").doc(
        "The fewest keys that are looked at for each one evicted by lru, lrm or lfu. Over 64 counts as 64.",
    );
pub(super) static MAXMEMORY_EVICTION_TENACITY: Setting<Count> =
    Setting::new("maxmemory-eviction-tenacity", Count(0, 100), "10")
        .doc("How long eviction may keep all clients waiting: 0.5 ms at 10, 15% more for each step, and until it is done at 100.");
pub(super) static MAXMEMORY_CLIENTS: Setting<Allowance> = Setting::new("maxmemory-clients", Allowance, "0")
    .doc("The most memory that all clients may take, in bytes or as in \"10%\" of maxmemory. 0 is no limit.");
pub(super) static LFU_LOG_FACTOR: Setting<Count> = Setting::new("lfu-log-factor", Count(0, INT_MAX), "10")
    .doc("How much harder each step makes it for a key's frequency to rise further.");
pub(super) static LFU_DECAY_TIME: Setting<Count> = Setting::new("lfu-decay-time", Count(0, INT_MAX), "1")
    .doc("Minutes without use for which a key's frequency falls by one. 0 means never.");
pub(super) static REPLICA_IGNORE_MAXMEMORY: Setting<Switch> =
    Setting::new("replica-ignore-maxmemory", Switch, "yes")
        .alias("slave-ignore-maxmemory")
        .doc("Has a replica leave eviction to its primary.");

/// All of the above, in the order that `redis.toml` shows them.
pub(super) static ALL: &[&dyn AnySetting] = &[
    &MAXMEMORY,
    &MAXMEMORY_POLICY,
    &MAXMEMORY_SAMPLES,
    &MAXMEMORY_EVICTION_TENACITY,
    &MAXMEMORY_CLIENTS,
    &LFU_LOG_FACTOR,
    &LFU_DECAY_TIME,
    &REPLICA_IGNORE_MAXMEMORY,
];

const POLICIES: &[(&str, Option<EvictionPolicy>)] = &[
    ("volatile-lru", Some(EvictionPolicy { volatile: true, first: Victim::Stalest })),
    ("volatile-lfu", Some(EvictionPolicy { volatile: true, first: Victim::Rarest })),
    ("volatile-random", Some(EvictionPolicy { volatile: true, first: Victim::Any })),
    ("volatile-ttl", Some(EvictionPolicy { volatile: true, first: Victim::Soonest })),
    ("volatile-lrm", Some(EvictionPolicy { volatile: true, first: Victim::Stillest })),
    ("allkeys-lru", Some(EvictionPolicy { volatile: false, first: Victim::Stalest })),
    ("allkeys-lfu", Some(EvictionPolicy { volatile: false, first: Victim::Rarest })),
    ("allkeys-random", Some(EvictionPolicy { volatile: false, first: Victim::Any })),
    ("allkeys-lrm", Some(EvictionPolicy { volatile: false, first: Victim::Stillest })),
    ("noeviction", None),
];

/// How long eviction goes on at a time, on Redis's scale.
pub(super) fn eviction_slice(tenacity: usize) -> Duration {
    match tenacity {
        0..=10 => Duration::from_micros(50) * tenacity as u32,
        11..100 => Duration::from_micros(500).mul_f64(1.15_f64.powi(tenacity as i32 - 10)),
        _ => Duration::MAX,
    }
}

/// An amount of memory, or a share of `maxmemory`.
#[derive(Clone, Copy)]
pub(super) enum Amount {
    Bytes(usize),
    Percent(usize),
}

/// The syntax of an [`Amount`].
pub(super) struct Allowance;

impl Syntax for Allowance {
    type Value = Amount;

    fn parse(&self, text: &[u8]) -> Result<Amount, String> {
        let amount = match text.strip_suffix(b"%") {
            Some(share) => Count(0, UNBOUNDED).parse(share).map(Amount::Percent),
            None => Memory(0, UNBOUNDED).parse(text).map(Amount::Bytes),
        };
        match amount {
            Ok(Amount::Percent(101..)) => Err("percentage argument must be less or equal to 100".into()),
            _ => amount.or(Err("argument must be a memory or percent value".into())),
        }
    }

    fn format(&self, amount: &Amount) -> Vec<u8> {
        match amount {
            Amount::Bytes(bytes) => bytes.to_string().into(),
            Amount::Percent(share) => format!("{share}%").into(),
        }
    }

    fn shape(&self) -> Shape {
        Shape::Number
    }
}
