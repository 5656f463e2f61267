//! Tenon's services, a module each. This crate is internal and has no stable API.
//!
//! No service imports another. Deleting one's folder and its line here leaves a server that builds and runs.
#![warn(unreachable_pub)]

mod cluster;
mod compression;
mod memory;
mod metrics;
mod replication;
mod swap;
#[cfg_attr(not(feature = "tls"), path = "tls/absent.rs")]
mod tls;
