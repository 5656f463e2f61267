//! Tenon's core. This crate is internal and has no stable API.
//!
//! Each module uses only those declared above it; `docs/architecture.md` is the map.
#![warn(unreachable_pub)]

pub mod text;

pub mod protocol;

pub mod config;

pub mod transport;

pub mod disk;

pub mod allocator;

pub mod structure;

pub mod time;

pub mod object;

pub mod codec;

pub mod keyspace;

pub mod propagation;

pub mod client;

pub mod command;

pub mod persistence;

pub mod server;

/// What nearly every command family needs.
pub mod prelude {
    pub use crate::command::{
        Access, Args, Categories, Command, CommandTable, Context, Flags, Registration, Reveals, Tips,
    };
    pub use crate::keyspace::Key;
    pub use crate::protocol::{Error, Null, NullArray, OK, Reply, Result, Status};
}
