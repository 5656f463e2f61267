//! The protocol that the nodes of a Redis Cluster speak to each other. This crate is internal and has no stable API.
//!
//! It has no socket, file or clock. A driver gives a [`State`] the time and the packets that arrive, and carries out the
//! [`Action`]s that result. The server's driver is the service `cluster`, and the tests have a simulated one.
//!
//! | Module | Its job |
//! |---|---|
//! | `slots`, `node` | Sets of hash slots, and what is known of one node |
//! | `packet` | The messages of the bus, to and from bytes |
//! | `state` | One node's view of the cluster, and the rules by which it changes |

#![warn(unreachable_pub)]

mod node;
pub mod packet;
#[cfg(test)]
mod simulation;
mod slots;
mod state;

pub use node::{Address, Announced, Flags, Host, Node, NodeId, Ports, Viewer, is_nickname, is_plain_word};
pub use slots::{SLOTS, Slot, SlotSet};
pub use state::{Action, BadLine, Changes, Config, Failover, Link, LinkId, Replication, State, Transfer};

/// Milliseconds on a clock that never jumps.
pub type Millis = u64;

/// A number that orders claims to slots, and elections.
pub type Epoch = u64;
