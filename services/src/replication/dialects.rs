//! Replicas that can't hold all that their primary has.
//!
//! Valkey would skip a command that it does not know, and go on without that write. So once the data has a feature that a
//! replica lacks, the stream up to there is closed to it. It must take a snapshot, which is refused with the key.

use tenon_core::client::Life;
use tenon_core::codec::Dialect;
use tenon_core::command::Context;

use super::replica::Replica;

/// For each dialect that lacks anything, the last offset at which the data had that.
#[derive(Default)]
pub(super) struct Gaps(Vec<(Dialect, u64)>);

impl Gaps {
    /// Whether a replica of this dialect would miss a write if it followed the stream from `offset` on.
    pub(super) fn lie_after(&self, dialect: Dialect, offset: u64) -> bool {
        self.0.iter().any(|&(lacking, last)| lacking == dialect && offset <= last)
    }

    /// Looks at the data, and closes the replicas that have been sent what they can't hold.
    #[inline]
    pub(super) fn check(&mut self, cx: &mut Context<'_>, replicas: &[Replica]) {
        if !cx.server.propagation.backlog.is_kept() {
            return self.0.clear();
        }
        let (features, offset) = (cx.db.features(), cx.server.propagation.replication_offset());
        for dialect in [Dialect::Valkey, Dialect::EarlyValkey] {
            if !dialect.lacks(features).is_empty() {
                self.0.retain(|&(lacking, _)| lacking != dialect);
                self.0.push((dialect, offset));
            }
        }
        for replica in replicas.iter().filter(|replica| replica.is_online()) {
            if self.lie_after(replica.introduction.dialect(), replica.since)
                && cx.server.clients.get(replica.id).is_some_and(|client| client.life() == Life::Open)
            {
                tracing::warn!(
                    "The replica at {} is closed: it can't hold all that has been written",
                    replica.address
                );
                cx.server.clients.close(replica.id);
            }
        }
    }
}
