//! One replica as its primary sees it: a client that has asked for the stream, and is sent nothing else from then on.
//!
//! It is sent the stream from the backlog, a little at a time. What it has yet to be sent counts against its output limit.

use std::io;

use tenon_core::client::{Client, ClientId, Clients, Life};
use tenon_core::codec::Dialect;
use tenon_core::persistence::{Download, Filter};
use tenon_core::propagation::Backlog;
use tenon_core::time::Micros;

use super::settings::Address;

/// More of a snapshot is put in a replica's output only while that holds less than this.
const LOW_WATER: usize = 512 * 1024;
/// Its output is filled with the stream up to this size, which is the most that the loop writes at once.
const STREAM_ROOM: usize = 1 << 20;
/// A lower output limit would be broken by the snapshot alone.
pub(super) const MIN_OUTPUT_LIMIT: usize = 2 * LOW_WATER;

/// What a client has said of itself before it asks for the stream. It is among the client's states.
#[derive(Clone, Default)]
pub(super) struct Introduction {
    /// Where it can be reached, if not at the address that it connects from.
    pub(super) host: Option<String>,
    /// The port that it listens on.
    pub(super) port: u16,
    /// It can take a snapshot that ends in a mark, whose size need not be known.
    pub(super) takes_marks: bool,
    /// It can learn that the stream has a new ID.
    pub(super) takes_new_ids: bool,
    /// It wants the snapshot and no stream.
    pub(super) snapshot_only: bool,
    /// What it wants the snapshot to hold.
    pub(super) filter: Filter,
    /// Only Valkey says which version it is, and Tenon, which says besides that it is Tenon.
    pub(super) valkey_major: Option<u32>,
    pub(super) is_tenon: bool,
}

impl Introduction {
    /// The format that it reads.
    pub(super) fn dialect(&self) -> Dialect {
        match self.valkey_major.filter(|_| !self.is_tenon) {
            None => Dialect::Redis,
            Some(..9) => Dialect::EarlyValkey,
            Some(_) => Dialect::Valkey,
        }
    }
}

pub(super) enum Phase {
    AwaitingSnapshot,
    Downloading(Transfer),
    /// The end of a marked snapshot is told by nothing following it, so nothing may until it has answered.
    Loading,
    Online,
}

pub(super) struct Transfer {
    pub(super) download: Download,
    /// What the snapshot ends in, unless it is sent with its size.
    pub(super) mark: Option<String>,
    pub(super) has_begun: bool,
}

pub(super) struct Replica {
    pub(super) id: ClientId,
    pub(super) address: Address,
    pub(super) introduction: Introduction,
    /// Whether it is told a position, and must say how far it has come.
    pub(super) acknowledges: bool,
    pub(super) phase: Phase,
    /// The offset from which it has yet to be sent the stream, once that is known.
    pub(super) next: Option<u64>,
    /// The offset at which its stream began.
    pub(super) since: u64,
    /// The offsets that it has said it has applied, and synced. To have been sent a snapshot proves nothing.
    pub(super) applied: Option<u64>,
    pub(super) synced: Option<u64>,
    /// When it asked for the stream, last took a piece of its snapshot, or last gave a sign of life.
    pub(super) heard_at: Micros,
}

impl Replica {
    pub(super) fn is_online(&self) -> bool {
        matches!(self.phase, Phase::Online)
    }

    pub(super) fn is_waiting(&self) -> bool {
        matches!(self.phase, Phase::AwaitingSnapshot)
    }

    pub(super) fn has_applied(&self, offset: u64) -> bool {
        self.applied >= Some(offset)
    }

    /// Puts as much of the stream before `released` in its output as that has room for.
    #[inline]
    pub(super) fn send(&mut self, clients: &mut Clients, backlog: &Backlog, released: u64) {
        let Some((next, client)) = self.next.zip(clients.get(self.id)) else { return };
        let room = if self.is_online() { STREAM_ROOM.saturating_sub(client.unsent_size()) } else { 0 };
        let end = released.clamp(next, next + room as u64);
        // A stream that has been given up can't be followed.
        let Some(pieces) = backlog.read(next..end) else { return clients.close(self.id) };
        let withheld = (backlog.offset - end) as usize;
        if withheld != client.withheld {
            clients.set_withheld(self.id, withheld);
        }
        if end > next {
            clients.deliver_released(self.id, |output| pieces.for_each(|piece| output.encoded(piece)));
            self.next = Some(end);
        }
    }

    pub(super) fn go_online(&mut self) {
        tracing::info!("Synchronization with replica {} succeeded", self.address);
        self.phase = Phase::Online;
    }

    /// Puts as much of the snapshot in its output as that has room for.
    pub(super) fn download(&mut self, clients: &mut Clients, now: Micros) -> io::Result<()> {
        let Phase::Downloading(Transfer { download, mark, has_begun }) = &mut self.phase else {
            return Ok(());
        };
        let id = self.id;
        let send = |clients: &mut Clients, bytes: &[u8]| clients.deliver(id, |output| output.encoded(bytes));
        let size = download.size()?;
        if !*has_begun {
            match (&mark, size) {
                (Some(mark), _) => send(clients, format!("$EOF:{mark}\r\n").as_bytes()),
                (None, Some(size)) => send(clients, format!("${size}\r\n").as_bytes()),
                (None, None) if download.is_paced() => {
                    return Err(io::Error::other("it must be sent with its size, and can't be spooled"));
                }
                (None, None) => return Ok(()),
            }
            *has_begun = true;
        }
        while clients.get(id).is_some_and(has_room) {
            self.heard_at = now;
            if download.next_piece(|piece| send(clients, piece))? {
                continue;
            } else if size.is_none() {
                break;
            }
            if let Some(mark) = mark {
                send(clients, mark.as_bytes());
            }
            let is_marked = mark.is_some();
            self.phase = Phase::Loading;
            if self.introduction.snapshot_only {
                if let Some(client) = clients.get_mut(id) {
                    client.close_after_reply();
                }
                clients.review(id);
            } else if !is_marked {
                self.go_online();
            }
            break;
        }
        Ok(())
    }

    /// Shows a replica that waits for its snapshot that the primary is alive, or drops one that is not.
    pub(super) fn keep_alive(&mut self, clients: &mut Clients, timeout: Micros, now: Micros) {
        match self.phase {
            Phase::AwaitingSnapshot | Phase::Downloading(Transfer { has_begun: false, .. }) => {
                return clients.deliver(self.id, |output| output.encoded(b"\n"));
            }
            Phase::Online if !self.acknowledges => return,
            Phase::Downloading(_) => {}
            // While Redis loads a snapshot, it sends only empty lines.
            Phase::Loading | Phase::Online => {
                self.heard_at = self.heard_at.max(clients.get(self.id).map_or(0, |client| client.heard_at));
            }
        }
        if now > self.heard_at + timeout {
            tracing::warn!("Dropping the replica at {}: it has timed out", self.address);
            clients.close(self.id);
        }
    }
}

/// A client that is being closed takes nothing, so the whole snapshot would be read for it at once.
fn has_room(client: &Client) -> bool {
    client.life() == Life::Open && client.unsent_size() < LOW_WATER
}
