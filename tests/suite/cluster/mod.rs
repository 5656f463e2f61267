//! Cluster mode, over sockets. The protocol's own tests, with its simulations, are in the crate `tenon-cluster`.

mod bus;
mod clients;
mod data;
mod failover;
mod files;
pub(crate) mod node;
mod peers;
mod routing;
mod writer;

/// Keys, or tags, in the first and in the second half of the slots, and in the first and the last third too.
const LOW: &str = "b";
const LOW_SLOT: u16 = 3300;
const HIGH: &str = "a";
const HIGH_SLOT: u16 = 15495;
