//! A primary, its replica and that one's replica under random writes, through cut links, restarts and promotions.

use fastrand::Rng;
use tempfile::TempDir;

use super::mock::Listener;
use super::relay::Relay;
use super::{Node, pair};
use crate::building::library;
use crate::driving::figure;
use crate::swapping::{EVERY_VALUE, await_all_swapped};
use crate::workload::Workload;

const STEPS: usize = 300;
/// Writes to a plugin's type. Each `%` becomes a digit.
const FILTER_STEPS: [&str; 8] = [
    "BF.ADD filter:% item%%",
    "BF.MADD filter:% item%% item%% item%%",
    "BF.RESERVE filter:% 0.01 1% NONSCALING",
    "BF.INSERT filter:% CAPACITY 2 EXPANSION 2 ITEMS item%% item%% item%%",
    "COPY filter:% filter:% REPLACE",
    "RENAME filter:% filter:%",
    "PEXPIRE filter:% 1%%",
    "CL.THROTTLE bucket:% 5 10 1",
];

/// Each node but the first follows the one before it, through that one's relay.
struct Chain {
    nodes: Vec<Node>,
    relays: Vec<Relay>,
    folders: [TempDir; 3],
    appendonly: &'static str,
    /// Whether each node swaps every value.
    swaps: bool,
    workload: Workload,
    rng: Rng,
    /// Where `MIGRATE` sends keys.
    _elsewhere: Node,
}

impl Chain {
    fn new(seed: u64, appendonly: &'static str) -> Self {
        Self::of(seed, appendonly, false)
    }

    /// The replicas join while the primary has data and is being written to.
    fn of(seed: u64, appendonly: &'static str, swaps: bool) -> Self {
        let (folders, elsewhere) = ([(); 3].map(|()| tempfile::tempdir().unwrap()), Node::tenon(&[]));
        let (workload, rng) = (Workload::new(seed).migrating_to(elsewhere.port()), Rng::with_seed(seed));
        let (nodes, relays) = Default::default();
        let mut chain =
            Self { nodes, relays, folders, appendonly, swaps, workload, rng, _elsewhere: elsewhere };
        for place in 0..3 {
            chain.nodes.push(chain.start(place));
            chain.relays.push(Relay::to(chain.nodes[place].port()));
            chain.write();
            chain.assert_equal();
        }
        chain
    }

    fn start(&self, place: usize) -> Node {
        let primary = place.checked_sub(1).map(|above| format!("127.0.0.1 {}", self.relays[above].port));
        let flags = [
            "--dir",
            self.folders[place].path().to_str().unwrap(),
            "--appendonly",
            self.appendonly,
            "--loadmodule",
            &library("tenon_bloom"),
            "--loadmodule",
            &library("tenon_throttle"),
            "--repl-backlog-size",
            "100mb",
            "--replicaof",
            primary.as_deref().unwrap_or("no one"),
        ];
        Node::tenon(&[&flags[..], if self.swaps { &EVERY_VALUE[..] } else { &[] }].concat())
    }

    fn restart(&mut self, place: usize) {
        self.nodes[place] = self.start(place);
        self.relays[place].move_to(self.nodes[place].port());
    }

    fn write(&mut self) {
        if self.swaps {
            await_all_swapped(&mut self.nodes[0].client);
        }
        self.workload.run(&mut self.nodes[0].server.connect().unwrap(), STEPS);
        for _ in 0..STEPS / 10 {
            let template = self.rng.choice(FILTER_STEPS).unwrap().chars();
            let step: String =
                template.map(|part| if part == '%' { self.rng.digit(10) } else { part }).collect();
            let reply = self.nodes[0].ask(&step);
            assert!(!reply.contains("unknown") && !reply.contains("wrong number"), "{step}: {reply}");
        }
    }

    /// Keys go on expiring, so the servers are compared until they agree. Counts show the keys that are only hidden.
    #[track_caller]
    fn assert_equal(&mut self) {
        let state = |node: &mut Node| {
            let sizes = ["SELECT 2", "DBSIZE", "SELECT 1", "DBSIZE", "SELECT 0", "DBSIZE"];
            let rest = ["DEBUG DIGEST", "FUNCTION LIST WITHCODE"];
            (sizes.map(|command| node.ask(command)), rest.map(|command| node.ask(command)))
        };
        let (primary, replicas) = self.nodes.split_first_mut().unwrap();
        for replica in replicas {
            replica.catch_up(primary);
            replica.until("the primary's data", |replica| state(replica) == state(primary));
            assert_eq!(replica.info("command_panics"), "0");
        }
    }

    fn snapshots_sent(&mut self) -> Vec<u32> {
        self.nodes.iter_mut().map(|node| node.resyncs()[0]).collect()
    }

    fn assert_cuts_are_resumed(&mut self) {
        for round in 1..=12 {
            self.relays[..2].iter().for_each(|relay| relay.cut_after(self.rng.usize(..8000)));
            self.write();
            self.assert_equal();
            assert_eq!([self.nodes[0].resyncs(), self.nodes[1].resyncs()], [[1, round]; 2]);
        }
    }

    /// Restarts each node cleanly, with writes under way and while it is down.
    fn assert_restarts_are_resumed(&mut self, shutdown: &str) {
        for place in [1, 0, 2, 0, 1] {
            self.write();
            self.nodes[place].shut_down(shutdown);
            if place > 0 {
                self.write();
            }
            self.restart(place);
            let before = self.snapshots_sent();
            self.write();
            self.assert_equal();
            assert_eq!(self.snapshots_sent(), before, "after restarting node {place}");
            assert_eq!(before[place], 0);
        }
        assert_eq!(self.snapshots_sent(), [0; 3]);
    }
}

#[test]
fn links_that_are_cut_at_any_byte_are_resumed() {
    Chain::new(1, "no").assert_cuts_are_resumed();
}

#[test]
fn a_chain_that_swaps_every_value_syncs_resumes_and_restarts() {
    let mut chain = Chain::of(8, "yes", true);
    chain.assert_cuts_are_resumed();
    assert!(chain.nodes.iter_mut().all(|node| figure(&mut node.client, "vm_reads") > 100));
    chain.assert_restarts_are_resumed("SHUTDOWN");
}

#[test]
fn clean_restarts_from_a_snapshot_are_resumed() {
    Chain::new(2, "no").assert_restarts_are_resumed("SHUTDOWN SAVE");
}

#[test]
fn clean_restarts_from_the_append_only_file_are_resumed() {
    Chain::new(3, "yes").assert_restarts_are_resumed("SHUTDOWN");
}

#[test]
fn the_chain_is_whole_again_after_any_node_is_killed() {
    for (seed, appendonly, save) in [(4, "no", "BGSAVE"), (5, "yes", "BGREWRITEAOF")] {
        let mut chain = Chain::new(seed, appendonly);
        for place in [0, 1, 2] {
            chain.nodes[place].call(save);
            chain.write();
            // The old process must have let go of its files before the new one starts.
            chain.nodes[place] = Node::tenon(&[]);
            chain.restart(place);
            chain.write();
            chain.assert_equal();
        }
    }
}

#[test]
fn a_gap_that_outgrows_the_backlog_is_closed_by_a_snapshot_all_down_the_chain() {
    let mut chain = Chain::new(6, "yes");
    chain.nodes[0].run(&["CONFIG SET repl-backlog-size 16kb"]);
    chain.nodes[1].shut_down("SHUTDOWN");
    (0..3).for_each(|_| chain.write());
    chain.restart(1);
    chain.write();
    chain.assert_equal();
    assert_eq!(chain.snapshots_sent(), [2, 1, 0]);
    assert_eq!(chain.nodes[0].info("sync_partial_err"), "1");
}

#[test]
fn after_a_promotion_the_others_resume_unless_they_have_gone_further() {
    let mut chain = Chain::new(7, "no");
    for _ in 0..3 {
        chain.write();
        // The pause keeps keys from expiring, and the old primary from getting ahead by that.
        chain.nodes[0].run(&["CLIENT PAUSE 60000 WRITE", "CONFIG SET repl-ping-replica-period 600"]);
        let offset = chain.nodes[0].offset();
        chain.nodes[2].until("all the writes", |node| node.offset() >= offset);
        chain.nodes[1].run(&["REPLICAOF NO ONE"]);
        let before = chain.snapshots_sent();
        chain.nodes[0].run(&[&format!("REPLICAOF 127.0.0.1 {}", chain.relays[2].port), "CLIENT UNPAUSE"]);
        chain.nodes.rotate_left(1);
        chain.relays.rotate_left(1);
        chain.write();
        chain.assert_equal();
        assert_eq!(chain.snapshots_sent(), [before[1], before[2], before[0]]);
    }
    chain.nodes[1].run(&["REPLICAOF NO ONE", "SET only-here 1"]);
    chain.write();
    chain.nodes[1].run(&[&format!("REPLICAOF 127.0.0.1 {}", chain.relays[0].port)]);
    chain.assert_equal();
    assert_eq!(chain.nodes[0].info("sync_partial_err"), "1");
}

#[test]
fn a_replica_without_a_plugin_keeps_its_values_and_needs_a_snapshot_for_its_commands() {
    let (mut primary, mut replica) =
        (Node::tenon(&["--loadmodule", &library("tenon_bloom")]), Node::tenon(&[]));
    primary.run(&["BF.ADD filter first"]);
    replica.follow(&primary);
    assert_eq!(replica.call("DUMP filter"), primary.call("DUMP filter"));
    primary.run(&["BF.ADD filter second"]);
    replica.catch_up(&mut primary);
    assert!(replica.server.log().contains("unknown command 'BF.ADD'"));
    assert_eq!((replica.call("DUMP filter"), primary.resyncs()), (primary.call("DUMP filter"), [2, 0]));
}

#[test]
fn the_snapshot_that_a_flush_leaves_is_not_taken_for_the_data_before_it() {
    let folder = tempfile::tempdir().unwrap();
    let flags =
        ["--dir", folder.path().to_str().unwrap(), "--save", "3600 1", "--repl-ping-replica-period", "600"];
    let (mut primary, mut replica) = pair(&flags, &[]);
    primary.run(&["SET key value", "WAIT 1 0"]);
    let _silent = Listener::followed_by(&mut replica);
    primary.run(&["FLUSHALL"]);
    drop(primary);
    replica.follow(&Node::tenon(&flags));
    assert_eq!(replica.ask("DBSIZE"), "(integer) 0");
}
