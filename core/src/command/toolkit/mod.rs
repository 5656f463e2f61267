//! What the handlers of several families share.

pub(super) mod args;
pub(super) mod info;
pub(super) mod rewriter;
pub(super) mod sample;
pub(super) mod scan;
