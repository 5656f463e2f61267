//! Tenon's loader of plugins, and the `MODULE` command. This crate is internal and has no stable API.
//!
//! The core knows nothing of plugins. It sees each as one more `CommandTable`, whose specs all share one handler
//! that crosses the ABI, and it sees `MODULE` as a family like any other.
#![warn(unreachable_pub)]

mod boundary;
mod changes;
mod commands;
mod frame;
mod plugin;
mod startup;

pub use plugin::Plugin;
pub use startup::{assemble, with_plugin};
