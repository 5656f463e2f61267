//! Persistence: the commands that save data, and that turn it into RDB bytes and back.

mod connection;
mod dump;
mod files;
mod migrate;

use std::io;

use tenon_core::codec::{self, Dialect};
use tenon_core::command::{Info, Piece, Rewriter};
use tenon_core::object::ValueRef;
use tenon_core::prelude::*;

use connection::Connections;

const GROUP: &str = "persistence";

struct Persistence;

inventory::submit!(Registration::of(&Persistence));

impl CommandTable for Persistence {
    fn group(&self) -> &'static str {
        GROUP
    }

    fn commands(&self) -> Vec<Command> {
        [files::specs(), dump::specs(), migrate::specs()].into_iter().flatten().collect()
    }

    fn info(&self, cx: &mut Context, info: &mut Info) {
        if let Some(stats) = info.section("Stats") {
            stats.field(
                "migrate_cached_sockets",
                cx.server.states.get::<Connections>().map_or(0, Connections::len),
            );
        }
    }

    fn timer(&self, cx: &mut Context) {
        migrate::close_idle_connections(cx);
    }

    fn rewrite_aof(&self, piece: Piece, out: &mut Rewriter) -> Option<io::Result<()>> {
        // No commands can rebuild all that a stream holds, such as a pending entry that has been deleted.
        let mut restore = |key: &[u8], payload: &[u8]| out.command(&[b"RESTORE", key, b"0", payload]);
        match piece {
            Piece::Value(key, value @ (ValueRef::Stream(_) | ValueRef::Opaque(_))) => {
                Some(codec::dump(value, false, Dialect::Redis).and_then(|payload| restore(key, &payload)))
            }
            Piece::Payload(key, payload) => Some(restore(key, payload)),
            _ => None,
        }
    }
}
