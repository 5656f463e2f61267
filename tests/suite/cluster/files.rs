//! `nodes.conf`, and the settings that can't go with a cluster.

use std::fs;

use tenon_testkit::Port;

use super::node::{Node, cluster};
use crate::driving::{await_log, run_all, words};
use crate::launching::{failed_start, tenon_in};

#[test]
fn a_node_does_not_start_in_doubt() {
    let (dir, bus) = (tempfile::tempdir().unwrap(), Port::reserve().unwrap());
    let refusal = |dir: &tempfile::TempDir, more: &str| {
        let flags = format!(
            "--cluster-enabled yes --cluster-port {} --dir {} {more}",
            bus.number(),
            dir.path().display()
        );
        failed_start(&words(flags.trim_end()))
    };
    assert!(refusal(&dir, "--replicaof 127.0.0.1 1").contains("use CLUSTER REPLICATE"));
    assert!(refusal(&dir, "--cluster-databases 2").contains("only one database"));
    assert!(refusal(&dir, "--cluster-config-file absent/nodes.conf").contains("absent/nodes.conf"));

    let (standalone, mut client) = tenon_in(dir.path(), &[]);
    run_all(&mut client, &["SELECT 1", "SET key value", "SAVE"]);
    drop(standalone);
    assert!(refusal(&dir, "").contains("a cluster has only database 0"));

    let file = dir.path().join("nodes.conf");
    fs::write(&file, "vars currentEpoch 1\nhalf a line").unwrap();
    assert!(refusal(&dir, "").contains("line 2: it has too few fields"));
    assert!(fs::read_to_string(file).unwrap().ends_with("half a line"));

    let running = Node::start(None, &[]);
    assert!(refusal(&running.dir, "").contains("another node is using it"));
}

#[test]
fn a_node_that_can_not_save_stops_or_says_so() {
    for behavior in ["sync", "best-effort"] {
        let mut node = Node::start(None, &["--cluster-config-save-behavior", behavior]);
        let (id, obstacle) = (node.id(), node.dir.path().join(".nodes.conf.new"));
        node.run("CLUSTER SAVECONFIG");
        fs::create_dir(&obstacle).unwrap();
        assert!(node.ask("CLUSTER SAVECONFIG").contains("error saving the cluster node config"));
        _ = node.connect().call(&["CLUSTER", "ADDSLOTS", "7"]);
        await_log(node.server(), "can't save");
        fs::remove_dir(obstacle).unwrap();
        if behavior == "sync" {
            assert!(!node.server.take().unwrap().wait().unwrap().success());
        } else {
            let file = node.dir.path().join("nodes.conf");
            assert!(crate::driving::comes_true(|| fs::read_to_string(&file)
                .unwrap()
                .contains("connected 7")));
        }
        node.restart_as(None);
        assert_eq!(node.id(), id);
    }
}

#[test]
fn a_move_that_has_been_acknowledged_outlives_a_kill() {
    let [mut low, high] = cluster([None; 2], 2, &[]);
    low.run(&format!("CLUSTER SETSLOT 1 MIGRATING {}", high.id()));
    low.restart_as(None);
    assert!(low.line_of(&low.id()).contains("[1->-"));
}
