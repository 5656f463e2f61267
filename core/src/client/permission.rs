//! The value of the `enable-*` settings, which open something risky to some clients.

use super::Client;
use crate::config::Choice;

/// Who may do something risky.
#[derive(Clone, Copy, PartialEq)]
#[allow(missing_docs)]
pub enum Permission {
    Nobody,
    Everybody,
    Local,
}

impl Permission {
    /// How a setting spells it.
    pub const SYNTAX: Choice<Self> =
        Choice(&[("no", Self::Nobody), ("yes", Self::Everybody), ("local", Self::Local)]);

    /// Whether this client may.
    pub fn covers(self, client: &Client) -> bool {
        self == Self::Everybody || self == Self::Local && client.endpoint.is_local()
    }
}
