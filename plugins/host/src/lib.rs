//! Tenon's loader of plugins, and the `MODULE` command. This crate is internal and has no stable API.
//!
//! The core knows nothing of plugins. It sees each as one more `CommandTable`, whose specs all share one handler
//! that crosses the ABI, and it sees `MODULE` as a family like any other.
//!
//! | The host needs to | It uses |
//! |---|---|
//! | Know a plugin's settings before the config is applied | `tenon_config::Sources`, which names the libraries first |
//! | Add or replace a module | `replace_module`. It derives a registry with the same command ids and module numbers. |
//! | Tell its specs apart | `Command::attachment` and `Context::running` |
//! | Keep its values | `object::Opaque`. A live one is shared by copies and snapshots, and keeps the functions of the build that made it. |
//! | Propagate a handler that both writes and calls | `Context::propagate_so_far`. `frame.rs` decides what to give it. |
//! | Run a hook with the server's rights, when it may change data | `Context::as_server`, `Keyspace::is_passive` |
//!
//! In the host and the SDK, `unsafe` blocks are only in the folder `boundary`.
#![warn(unreachable_pub)]

mod boundary;
mod changes;
mod commands;
mod frame;
mod plugin;
mod startup;

pub use plugin::Plugin;
pub use startup::{assemble, assemble_over, with_plugin};
