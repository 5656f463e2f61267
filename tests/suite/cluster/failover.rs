//! Replacing a primary, by election and on request.

use tenon_testkit::Value;

use super::node::{await_agreement, cluster, manage};
use super::writer::{Load, Writer};
use super::{HIGH, HIGH_SLOT, LOW, LOW_SLOT};
use crate::driving::{comes_true, run, send_signal, words};

#[test]
fn a_replica_takes_over_from_a_killed_primary_which_then_follows_it() {
    let mut nodes = cluster([None; 4], 3, &["--appendonly", "yes"]);
    let writer = Writer::start(nodes[1].address(), Load::Confirmed(LOW));
    nodes[0].kill();
    nodes[3].await_info("role", "master");
    nodes[0].restart_as(None);
    nodes[0].await_following(&nodes[3]);
    writer.await_progress();
    let written = writer.stop();
    await_agreement(&nodes);
    written.assert_all_there(nodes[1].address());
    assert!(comes_true(|| nodes[0].ask("DEBUG DIGEST") == nodes[3].ask("DEBUG DIGEST")));

    // Each form of a manual failover, and then one that a shutdown asks for.
    let writer = Writer::start(nodes[1].address(), Load::Flawless);
    let mut waiter = nodes[3].connect();
    waiter.send(&words("BLPOP {b}queue 0")).unwrap();
    nodes[3].await_info("blocked_clients", "1");
    for (replica, primary) in [(0, 3), (3, 0), (0, 3)] {
        nodes[replica].run("CLUSTER FAILOVER");
        nodes[primary].await_following(&nodes[replica]);
        writer.await_progress();
    }
    let written = writer.stop();
    assert_eq!(
        waiter.receive().unwrap().as_error().unwrap(),
        format!("MOVED {LOW_SLOT} {}", nodes[0].address())
    );
    assert_eq!(nodes[0].connect().info("sync_full").unwrap(), "0");
    for (replica, primary, form) in [(3, 0, "FORCE"), (0, 3, "TAKEOVER")] {
        assert!(comes_true(|| nodes[0].ask("DEBUG DIGEST") == nodes[3].ask("DEBUG DIGEST")));
        await_agreement(&nodes);
        nodes[replica].run(&format!("CLUSTER FAILOVER {form}"));
        nodes[primary].await_following(&nodes[replica]);
    }
    await_agreement(&nodes);
    assert!(nodes[0].ask("SHUTDOWN SAFE").contains("Errors trying to SHUTDOWN"));
    nodes[0].connect().send(&["SHUTDOWN", "SAFE", "FAILOVER"]).unwrap();
    assert!(nodes[0].server.take().unwrap().wait().unwrap().success());
    assert_eq!(nodes[3].connect().info("role").unwrap(), "master");
    await_agreement(&nodes);
    written.assert_all_there(nodes[1].address());
}

#[test]
fn a_replica_that_has_stopped_following_does_not_stand() {
    let mut nodes = cluster([None; 4], 3, &["--cluster-replica-validity-factor", "0"]);
    let (id, [primary, .., replica]) = (nodes[0].id(), &mut nodes);
    let mut admin = primary.connect();
    admin.call(&words("CONFIG SET requirepass secret")).unwrap();
    admin.call(&words("CLIENT KILL TYPE replica")).unwrap();
    replica.await_info("slave_priority", "0");
    primary.kill();
    replica.await_view(&id, "master,fail ");
    std::thread::sleep(std::time::Duration::from_secs(1));
    assert!(!replica.server().log().contains("election"), "{}", replica.server().log());
    assert!(replica.ask("CLUSTER FAILOVER").contains("please use CLUSTER FAILOVER FORCE"));
    replica.run("CLUSTER FAILOVER FORCE");
    replica.await_info("role", "master");
}

#[test]
#[cfg(feature = "scripting")]
fn a_frozen_primary_is_replaced_but_a_busy_one_is_not() {
    use crate::driving::{await_log, send_signal};

    let nodes = cluster([None; 4], 3, &["--busy-reply-threshold", "100"]);
    let mut runner = nodes[0].connect();
    runner.send(&["EVAL", "while true do end", "1", LOW]).unwrap();
    std::thread::sleep(std::time::Duration::from_millis(3500));
    nodes[0].run("SCRIPT KILL");
    assert!(!nodes[3].server().log().contains("fail"), "{}", nodes[3].server().log());

    send_signal(nodes[0].server(), "STOP");
    await_log(nodes[3].server(), "Failover election won");
    send_signal(nodes[0].server(), "CONT");
    nodes[0].await_following(&nodes[3]);
    await_agreement(&nodes);
}

#[test]
#[ignore = "needs redis-cli"]
fn a_replica_that_takes_over_keeps_the_keys_that_were_being_imported() {
    let [low, high, replica] = cluster([None; 3], 2, &[]);
    low.run(&format!("CLUSTER SETSLOT {HIGH_SLOT} IMPORTING {}", high.id()));
    high.run(&format!("SET {HIGH} moved"));
    high.run(&format!("MIGRATE 127.0.0.1 {} {HIGH} 0 5000", low.port.number()));
    assert!(low.ask(&format!("TRIMSLOTS RANGES 1 {HIGH_SLOT} {HIGH_SLOT}")).contains("served by this node"));
    replica.run("CLUSTER FAILOVER");
    low.await_following(&replica);
    replica.await_view(&replica.id(), &format!("[{HIGH_SLOT}-<-{}]", high.id()));
    await_agreement([&low, &high, &replica]);
    manage(&format!("fix {}", high.address()));
    assert_eq!(replica.text(&format!("GET {HIGH}")), "moved");
}

#[test]
fn the_stream_stands_still_while_a_primary_hands_over() {
    let flags =
        "--cluster-node-timeout 60000 --cluster-manual-failover-timeout 30000 --repl-ping-replica-period 1";
    let [primary, other, replica] = cluster([None; 3], 2, &words(flags));
    // There is no majority without this one.
    send_signal(other.server(), "STOP");
    replica.run("CLUSTER FAILOVER");
    assert!(comes_true(|| replica.server().log().contains("manual failover can start")));
    let offset = || primary.connect().info("master_repl_offset").unwrap();
    let before = offset();
    assert_eq!(primary.run("WAIT 2 2200"), Value::Integer(1));
    assert_eq!(offset(), before);
    send_signal(other.server(), "CONT");
    primary.await_following(&replica);
}

#[test]
fn a_replica_keeps_its_link_to_a_primary_that_is_reset_but_makes_no_new_one() {
    let [primary, replica] = cluster([None; 2], 1, &[]);
    let id = primary.id();
    primary.run("CLUSTER RESET HARD");
    replica.await_view(&id, "noaddr");
    assert_eq!(replica.connect().info("master_link_status").unwrap(), "up");
    primary.run("CLIENT KILL TYPE replica");
    replica.await_info("master_port", "0");
}

#[test]
fn a_replica_that_is_loading_is_not_offered_to_clients() {
    let [primary, replica] = cluster([None; 2], 1, &["--cluster-ping-interval", "100"]);
    let is_offered = || primary.ask("CLUSTER SLOTS").contains(&replica.id());
    primary.run("SET key value");
    assert!(comes_true(is_offered));
    replica.run("CONFIG SET key-load-delay 2000000");
    primary.run("CONFIG SET repl-backlog-size 16kb");
    let mut client = primary.connect();
    for command in ["MULTI", "CLIENT KILL TYPE replica", &format!("SET key {}", "x".repeat(1 << 20)), "EXEC"]
    {
        run(&mut client, command);
    }
    assert!(comes_true(|| primary.ask("CLUSTER SHARDS").contains("loading") && !is_offered()));
    assert!(comes_true(is_offered));
}
