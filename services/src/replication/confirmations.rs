//! Clients that wait for their writes to be confirmed. An acknowledgement wakes only those whom it satisfies.
//!
//! Each waits for one gauge of [`CONFIRMED`] to reach its last write:
//!
//! | Gauge | Its level |
//! |---|---|
//! | 2n | The offset that n replicas have applied |
//! | 2n + 1 | The offset that n replicas have synced |
//! | [`SYNCED_HERE`] | The unit that this server has synced |

use std::time::Duration;

use tenon_core::client::Threshold;
use tenon_core::command::{Context, Server};
use tenon_core::protocol::Result;

use super::replicas::written_offset;
use super::{CONFIRMED, Replication};

const SYNCED_HERE: u64 = u64::MAX;

/// What a client's writes still lack.
#[derive(Clone, Copy)]
pub(super) enum Lack {
    /// To have been applied by this many replicas.
    Applied(usize),
    /// To have been synced by this many.
    Synced(usize),
    /// To have been synced by this server.
    SyncedHere,
}

impl Lack {
    /// Ends a handler, to run it again once that has changed.
    pub(super) fn wait(self, cx: &mut Context<'_>, timeout: Option<Duration>) -> Result {
        let gauge_of = |replicas: usize| 2 * (replicas as u64).min(u32::MAX.into());
        let (gauge, level) = match self {
            Self::Applied(replicas) => (gauge_of(replicas), written_offset(cx)),
            Self::Synced(replicas) => (gauge_of(replicas) + 1, written_offset(cx)),
            Self::SyncedHere => (SYNCED_HERE, cx.client.written().unit),
        };
        cx.wait_for_threshold(CONFIRMED, Threshold { gauge, level }, timeout)
    }
}

impl Replication {
    pub(super) fn wake_confirmed(&self, server: &mut Server) {
        let (synced_here, end) = (server.propagation.synced, server.propagation.replication_offset());
        server.raise_to(CONFIRMED, |gauge| {
            if gauge == SYNCED_HERE {
                return synced_here;
            }
            let offsets =
                self.replicas.all.iter().filter_map(|it| if gauge % 2 == 0 { it.applied } else { it.synced });
            let mut offsets: Vec<_> = offsets.collect();
            offsets.sort_unstable();
            let offset = *offsets.get(offsets.len().checked_sub((gauge / 2) as usize)?)?;
            // A client may have begun to wait on a longer stream, which this server has since given up.
            Some(if offset >= end { u64::MAX } else { offset })
        });
    }
}
