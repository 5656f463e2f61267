//! Commands: how a module declares them, and the one path that runs them.
//!
//! | Folder | Its job |
//! |---|---|
//! | `spec` | What describes one command: its arity, flags and keys |
//! | `registry` | [`CommandTable`], and finding the commands of all modules by name |
//! | `context` | What a handler or a hook can do |
//! | `toolkit` | What handlers share: arguments, scans, samples, the text of `INFO` |
//! | `dispatch` | From a client's bytes to a handler, and what follows that |
//! | `runtime` | A server's state, and its background tasks |
//! | [`service`] | The seam for subsystems |

mod context;
pub(crate) mod dispatch;
mod registry;
mod runtime;
pub mod service;
mod spec;
mod toolkit;

pub use context::Context;
pub use context::authority::{Authority, ChannelSpec, Entrance, Naming, Reach};
pub use dispatch::hooks::{PANICKED, Sizes};
pub use dispatch::replayer::{Replayer, Skip};
pub use registry::{
    Catalog, CommandTable, Message, Outcome, Registration, Registry, Verdict, list_subcommands,
};
pub use runtime::engine::Engine;
pub use runtime::expiring::ExpiryBacklog;
pub use runtime::memory::{ClientSizes, MemoryStatus, MemoryTotals, client_sizes, memory_totals};
pub use runtime::scheduler::Slice;
pub use runtime::server::Server;
pub use runtime::stats::{CommandStats, Histogram, Stats, ThreadStats};
pub(crate) use runtime::{Host, Runtime};
pub use spec::flags::{Categories, Flags};
pub use spec::keys::{Access, CrossSlot, KeyPositions, KeySpec};
pub use spec::tips::Tips;
pub use spec::{Command, Databases, Handler, Reveals};
pub use toolkit::args::Args;
pub use toolkit::info::Info;
pub use toolkit::rewriter::{Piece, Rewriter};
pub use toolkit::sample::sample_members;
pub use toolkit::scan::{Scan, scan_members};

pub use crate::config::Refusal;
