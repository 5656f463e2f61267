//! What a handler can say about propagation. A write that says nothing is propagated as it was sent.

use std::io;

use super::Context;
use crate::codec::{self, Dialect};
use crate::command::Args;
use crate::command::dispatch::effects;
use crate::keyspace::Key;
use crate::propagation::Targets;
use crate::protocol::Argv;

impl Context<'_> {
    /// Whether a read may make a change that it can do without, such as caching its result. A replica leaves that to
    /// its primary, and while a holder is stuck the reply would have to wait.
    pub fn may_write_in_passing(&self) -> bool {
        self.db.is_replaying() || !(self.db.is_passive() || self.server.propagation.is_stuck())
    }

    /// Has replicas run the running command too, although it changes no data.
    #[inline]
    pub fn replicate(&mut self, args: &Args<'_>) {
        let propagation = &mut self.server.propagation;
        if propagation.is_replicating() {
            propagation.append(propagation.audience() & Targets::REPLICAS, self.db.selected(), args.at(0));
            self.client.written.offset = propagation.replication_offset();
        }
    }

    /// The command that gives a key its present state. There is none if the value can't be read or saved, and the
    /// file and the replicas then start afresh.
    pub fn key_as_it_stands(&mut self, key: &[u8]) -> Option<Argv> {
        let deadline = self.db.peek(Key::new(key)).and_then(|info| info.deadline).unwrap_or(0).to_string();
        let value = self.db.peek_value(Key::new(key)).map_err(|error| io::Error::other(format!("{error:?}")));
        match value.transpose().map(|value| codec::dump(value?, false, Dialect::Redis)) {
            Some(Ok(payload)) => {
                Some(Argv::from_iter([b"RESTORE", key, deadline.as_bytes(), &payload, b"REPLACE", b"ABSTTL"]))
            }
            Some(Err(error)) => {
                tracing::error!("A change to the key '{}' can't be journalled: {error}", key.escape_ascii());
                effects::start_outlets_afresh(self);
                None
            }
            None => Some(Argv::from_iter([b"DEL", key])),
        }
    }

    /// Propagates `commands` now, in place of all that the running handler has changed so far. A handler that both
    /// changes keys and calls other commands uses it to keep the propagation stream in order.
    pub fn propagate_so_far(&mut self, commands: impl IntoIterator<Item = Argv>) {
        let propagation = &mut self.server.propagation;
        let mark = propagation.rewrite_mark();
        for command in commands {
            propagation.rewrite(|spare| {
                *spare = command;
                spare
            });
        }
        propagation.accounted = self.db.changes();
        effects::settle(self, None, mark);
    }

    /// Says that the reply tells of a key that the command does not name, so that under `appendfsync always` it
    /// waits for that key's last write.
    pub fn reveal(&mut self, key: &[u8]) {
        if let Some(recent) = &self.server.propagation.recent_writes {
            let unit = recent.last_write(self.db.limits().seed.hash(key));
            self.client.awaited_unit = self.client.awaited_unit.max(unit);
        }
    }
}
