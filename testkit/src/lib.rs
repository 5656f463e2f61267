//! What Tenon's tests and benchmark share: a blocking client, a guard for server processes, and the peers.
//!
//! It uses none of Tenon's own code, so a fault in the server's protocol handling cannot hide itself.
//! It is internal, and has no stable API.

mod cargo;
mod client;
mod peer;
mod port;
mod server;
mod threads;
mod value;

pub use cargo::{SYSTEM_OPENSSL, cargo_build};
pub use client::{Client, encode};
pub use peer::Peer;
pub use port::Port;
pub use server::Server;
pub use threads::{io_threads, io_threads_of, settle};
pub use value::Value;
