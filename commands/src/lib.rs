//! Tenon's built-in command families, a module each. This crate is internal and has no stable API.
//!
//! No family imports another. Deleting one's folder and its line here leaves a server that builds and runs.
#![warn(unreachable_pub)]

mod acl;
mod bitmaps;
mod connection;
mod geo;
mod hashes;
mod hotkeys;
mod hyperloglog;
mod keys;
mod latency;
mod lists;
mod monitor;
mod persistence;
mod pubsub;
#[cfg(feature = "scripting")]
mod scripting;
mod server;
mod sets;
mod slowlog;
mod streams;
mod strings;
mod tracking;
mod transactions;
mod zsets;
