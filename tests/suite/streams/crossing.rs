//! Streams with groups and pending entries, on their way from one server to another. `None` stands for Tenon.

use std::path::Path;

use tenon_testkit::{Client, Peer, Server, Value};

use super::chatter::{CLAIMS, Chatter, KEYS, LOOSELY_LOGGED, RELEASES, REMOVALS};
use super::{Detail, describe};
use crate::driving::{ask, await_info, run};
use crate::launching::{AOF, once_loaded};

const ROUNDS: usize = 6;
const WRITES_PER_ROUND: usize = 400;

struct Node {
    server: Server,
    client: Client,
}

impl Node {
    /// Tenon and the peers have nodes of different sizes, which nothing that crosses may depend on.
    fn start(peer: Option<Peer>, dir: &Path, flags: &[&str]) -> Self {
        let node_entries = if peer.is_some() { "3" } else { "4" };
        let common = ["--repl-diskless-sync-delay", "0", "--sanitize-dump-payload", "yes"];
        let own = ["--dir", dir.to_str().unwrap(), "--stream-node-max-entries", node_entries];
        let flags = [&common, &own, flags].concat();
        let server = peer.map_or_else(|| crate::tenon(&flags), |peer| peer.start(&flags).unwrap());
        let (server, client) = once_loaded(server);
        Self { server, client }
    }

    fn streams(&mut self, detail: Detail) -> Vec<Vec<String>> {
        let present =
            KEYS.into_iter().filter(|key| ask(&mut self.client, &format!("TYPE {key}")) == "stream");
        Vec::from_iter(present).iter().map(|key| describe(&mut self.client, key.as_bytes(), detail)).collect()
    }

    /// Writes at random, until some entry is pending.
    fn churn(&mut self, chatter: &mut Chatter) {
        chatter.write(&mut self.client, WRITES_PER_ROUND);
        let summaries = KEYS.map(|key| self.client.call(&["XPENDING", key, "g"]).unwrap());
        if !summaries.iter().filter_map(Value::as_slice).any(|summary| summary[0] != Value::Integer(0)) {
            self.churn(chatter);
        }
    }

    fn stop(mut self) {
        self.client.send(&["SHUTDOWN"]).unwrap();
        assert!(self.server.wait().unwrap().success());
    }
}

/// What is logged by `writer` must agree in this detail.
fn logged_detail(writer: Option<Peer>) -> Detail {
    match writer {
        None => Detail::Full,
        Some(_) => Detail::Logged,
    }
}

/// The newer writes that `writer` takes, and whose outcome `reader` can follow.
fn newer_writes(writer: Option<Peer>, reader: Option<Peer>) -> Vec<&'static str> {
    match (writer, reader) {
        (None, None | Some(Peer::Redis88)) => [REMOVALS, LOOSELY_LOGGED, CLAIMS, RELEASES].concat(),
        (None, _) => [REMOVALS, LOOSELY_LOGGED, CLAIMS].concat(),
        (Some(Peer::Redis88), _) => [REMOVALS, CLAIMS, RELEASES].concat(),
        (Some(Peer::Redis8), _) => [REMOVALS, CLAIMS].concat(),
        _ => Vec::new(),
    }
}

/// Tenon and `other` take turns at one folder. Each finds what the last has left, and writes on.
fn assert_files_cross(other: Option<Peer>, flags: &[&str]) {
    let (dir, mut chatter, is_logged) =
        (tempfile::tempdir().unwrap(), Chatter::new(6), flags.contains(&"--appendonly"));
    let mut expected = (Vec::new(), Detail::Full);
    for round in 0..ROUNDS {
        let (writer, reader) = if round % 2 == 0 { (None, other) } else { (other, None) };
        let mut node = Node::start(writer, dir.path(), flags);
        assert_eq!(node.streams(expected.1), expected.0, "{other:?}, {flags:?}, round {round}");
        chatter.avoids_history = is_logged && writer.is_some();
        chatter.newer = newer_writes(writer, reader);
        if is_logged {
            // A log that another server began would replay differently here than it did there.
            run(&mut node.client, "BGREWRITEAOF");
            await_info(&mut node.client, "aof_rewrite_in_progress", "0");
        }
        node.churn(&mut chatter);
        let detail = if is_logged { logged_detail(writer) } else { Detail::Full };
        expected = (node.streams(detail), detail);
        if !is_logged {
            run(&mut node.client, "SAVE");
        }
        node.stop();
    }
}

/// Tenon and `other` take turns as the primary, with a full transfer first and the feed of writes after it.
fn assert_replication_crosses(other: Option<Peer>) {
    let (dirs, mut chatter) = ([(); 2].map(|()| tempfile::tempdir().unwrap()), Chatter::new(7));
    let mut nodes =
        [(None, 0), (other, 1)].map(|(peer, dir)| (peer, Node::start(peer, dirs[dir].path(), &[])));
    for round in 0..ROUNDS {
        let [(writer, primary), (reader, replica)] = &mut nodes;
        let context = format!("{reader:?} following {writer:?}, round {round}");
        chatter.avoids_history = writer.is_some();
        chatter.newer = newer_writes(*writer, *reader);
        run(&mut primary.client, "REPLICAOF NO ONE");
        primary.churn(&mut chatter);
        // A write of its own keeps the replica from resuming.
        run(&mut replica.client, "FLUSHALL");
        run(&mut replica.client, &format!("REPLICAOF 127.0.0.1 {}", primary.server.address().port()));
        await_info(&mut replica.client, "master_link_status", "up");
        assert_eq!(replica.streams(Detail::Full), primary.streams(Detail::Full), "{context}");
        for _ in 0..3 {
            primary.churn(&mut chatter);
            assert_eq!(ask(&mut primary.client, "WAIT 1 0"), "(integer) 1");
            let detail = logged_detail(*writer);
            assert_eq!(replica.streams(detail), primary.streams(detail), "{context}");
        }
        nodes.reverse();
    }
}

#[test]
fn streams_outlive_the_process_in_either_file() {
    assert_files_cross(None, &[]);
    assert_files_cross(None, &AOF);
}

#[test]
fn a_replica_has_the_same_streams() {
    assert_replication_crosses(None);
}

#[test]
#[ignore = "needs the peers"]
fn streams_cross_to_each_peer_and_back_in_a_snapshot() {
    Peer::ALL.into_iter().for_each(|peer| assert_files_cross(Some(peer), &[]));
}

#[test]
#[ignore = "needs the peers"]
fn streams_cross_to_each_peer_and_back_in_a_log() {
    Peer::ALL.into_iter().for_each(|peer| assert_files_cross(Some(peer), &AOF));
}

#[test]
#[ignore = "needs the peers"]
fn streams_cross_to_each_peer_and_back_by_replication() {
    Peer::ALL.into_iter().for_each(|peer| assert_replication_crosses(Some(peer)));
}

#[test]
#[ignore = "needs Redis 7.2"]
fn the_lag_of_a_group_survives_a_log_that_leaves_it_out() {
    let dir = tempfile::tempdir().unwrap();
    let mut redis = Node::start(Some(Peer::Redis72), dir.path(), &AOF);
    (1..=5).for_each(|id| _ = run(&mut redis.client, &format!("XADD s {id} f v")));
    run(&mut redis.client, "XGROUP CREATE s g 0 ENTRIESREAD 0");
    run(&mut redis.client, "XREADGROUP GROUP g ann COUNT 3 STREAMS s >");
    let expected = run(&mut redis.client, "XINFO GROUPS s");
    redis.stop();
    assert_eq!(run(&mut Node::start(None, dir.path(), &AOF).client, "XINFO GROUPS s"), expected);
}
