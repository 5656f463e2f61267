//! What the server writes, and what is left of it after a fault or a crash.

mod departures;
mod disk;
mod faults;
mod full_disk;
mod huge_values;
mod kills;
mod modes;
mod occasions;
mod panics;
mod replicas;
mod rig;
#[cfg(feature = "tls")]
mod secured;
mod snapshots;
mod switching;
