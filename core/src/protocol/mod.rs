//! RESP2 and RESP3: requests in, replies out.

mod argv;
mod error;
mod inline;
mod reply;
mod request;
mod respond;

pub use argv::Argv;
pub(crate) use argv::Span;
pub use error::{Error, Result};
pub use inline::split as split_line;
pub use reply::{Deferred, Protocol, Reply};
pub(crate) use request::{Parsed, Parser, RequestLimits};
pub use respond::{Boolean, Null, NullArray, OK, Respond, Status, Verbatim};

/// The release of Redis whose behaviour Tenon has. Client libraries choose features by it.
pub const REDIS_VERSION: &str = "8.6.2";

/// The version of Valkey whose commands and formats the server has.
pub const VALKEY_VERSION: &str = "9.1.0";
