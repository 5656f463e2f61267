//! Tenon, a Redis-compatible server, as a library.
//!
//! - [`Server`] runs inside your process, such as for a test.
//! - [`Program`] is the whole of `tenon-server`, for a program of your own with plugins linked in.

mod daemon;
mod embedded;
mod inspection;
mod logging;
mod oom_score;
mod preflight;
mod program;
mod service;
mod signals;
mod usage;

// Families and services register themselves, but only if their crates are linked.
use tenon_commands as _;
use tenon_core::command::Catalog;
use tenon_plugin::Definition;
use tenon_plugin_host::{Plugin, with_plugin};
use tenon_services as _;

pub use embedded::{Builder, Server};
pub use program::Program;

/// The built-in modules, and these plugins.
fn catalog(plugins: &[Definition]) -> Result<Catalog, String> {
    let link = |catalog, &plugin| with_plugin(&catalog, Plugin::link(plugin)?);
    plugins
        .iter()
        .try_fold(Catalog::registered(), link)
        .map_err(|reason| format!("can't link a plugin: {reason}"))
}
