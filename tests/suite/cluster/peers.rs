//! Tenon's nodes in a cluster of Redis or of Valkey.

use std::thread;

use tenon_testkit::{Peer, Value};

use super::node::{NODE_TIMEOUT, Node, await_agreement, cluster, manage, reshard};
use super::writer::{Load, Writer};
use super::{HIGH, LOW_SLOT};
use crate::driving::{comes_true, run};

fn add_node(new: &Node, known: &Node, primary: Option<&Node>) {
    let role = primary
        .map_or(String::new(), |primary| format!(" --cluster-slave --cluster-master-id {}", primary.id()));
    manage(&format!("add-node {} {}{role}", new.address(), known.address()));
}

/// The tag of the first slot of all, which `redis-cli` moves first.
const FIRST: &str = "06S";

fn join_reshard_and_take_over(peer: Peer) {
    let [first, second, mut third] = cluster([Some(peer); 3], 3, &[]);
    let seed = || second.address();
    let (mut primary, replica, follower) =
        (Node::start(None, &[]), Node::start(None, &[]), Node::start(Some(peer), &[]));
    first.run(&format!("HSET {{{FIRST}}}timed field value"));
    if peer != Peer::Redis72 {
        first.run(&format!("HEXPIRE {{{FIRST}}}timed 1000 FIELDS 1 field"));
    }

    let writer = Writer::start(seed(), Load::Flawless);
    add_node(&primary, &first, None);
    await_agreement([&first, &second, &third, &primary]);
    add_node(&replica, &first, Some(&third));
    await_agreement([&first, &second, &third, &primary, &replica]);
    for (from, to, slots) in [(&first, &primary, 200), (&third, &primary, 100), (&primary, &third, 100)] {
        reshard(from, to, slots);
        await_agreement([&first, &second, &third, &primary, &replica]);
        writer.await_progress();
    }
    let moved = writer.stop();
    assert_eq!(third.ask(&format!("HGET {{{FIRST}}}timed field")), "\"value\"");
    if peer != Peer::Redis72 {
        assert!(!third.ask(&format!("HTTL {{{FIRST}}}timed FIELDS 1 field")).contains('-'));
    }
    add_node(&follower, &first, Some(&primary));
    follower.await_following(&primary);
    replica.await_following(&third);
    await_agreement([&first, &second, &third, &primary, &replica, &follower]);
    manage(&format!("check {}", primary.address()));
    messages_cross([&first, &primary]);

    // Tenon takes over from the peer, and then the peer from Tenon.
    let writer = Writer::start(seed(), Load::Confirmed(HIGH));
    assert_eq!(replica.connect().info("sync_full").unwrap(), "0");
    third.kill();
    replica.await_info("role", "master");
    let confirmed = writer.stop();
    assert!(comes_true(|| primary.ask("DBSIZE") == follower.ask("DBSIZE")));
    await_agreement([&first, &second, &primary, &replica, &follower]);
    primary.kill();
    follower.await_info("role", "master");
    await_agreement([&first, &second, &replica, &follower]);
    moved.assert_all_there(seed());
    confirmed.assert_all_there(seed());

    // A manual failover in each direction loses nothing.
    primary.restart_as(None);
    let writer = Writer::start(seed(), Load::Flawless);
    for (next, current) in [(&primary, &follower), (&follower, &primary)] {
        next.await_following(current);
        await_agreement([&first, &second, &primary, &replica, &follower]);
        // Redis gives no second vote about one shard for twice the node timeout.
        thread::sleep(2 * NODE_TIMEOUT);
        next.run("CLUSTER FAILOVER");
        current.await_following(next);
        writer.await_progress();
    }
    writer.stop().assert_all_there(seed());
}

fn messages_cross([one, other]: [&Node; 2]) {
    for (from, to) in [(one, other), (other, one)] {
        let mut listener = to.connect();
        run(&mut listener, "SUBSCRIBE news");
        from.run("PUBLISH news hello");
        assert_eq!(listener.receive().unwrap().as_slice().unwrap()[2], Value::bulk("hello"));
    }
}

/// A node of the peer's is replaced in its own folder, and then put back.
fn swap_in_place(peer: Peer) {
    let flags = [
        "--appendonly",
        "yes",
        "--cluster-replica-no-failover",
        "yes",
        "--cluster-announce-hostname",
        "some.host",
    ];
    let mut nodes = cluster(
        [Some(peer); 3],
        2,
        &[&flags[..], &["--cluster-announce-human-nodename", "some-name"]].concat(),
    );
    let (ids, shard) = (nodes.each_ref().map(Node::id), nodes[0].text("CLUSTER MYSHARDID"));
    nodes[0].run(&format!("CLUSTER SETSLOT 1 MIGRATING {}", ids[1]));
    for (round, program) in [None, Some(peer)].into_iter().enumerate() {
        for index in [0, 2] {
            nodes[0].run("INCR b");
            nodes[index].connect().send(&["SHUTDOWN"]).unwrap();
            nodes[index].server.take().unwrap().wait().unwrap();
            nodes[index].restart_as(program);
            await_agreement(&nodes);
            nodes[2].await_following(&nodes[0]);
        }
        assert_eq!(
            (nodes.each_ref().map(Node::id), nodes[2].text("CLUSTER MYSHARDID")),
            (ids.clone(), shard.clone())
        );
        assert_eq!(nodes[0].text("GET b"), (2 * round + 2).to_string());
        assert!(
            nodes[0].line_of(&ids[0]).contains("[1->-") && nodes[0].line_of(&ids[1]).contains(",some.host")
        );
        assert!(nodes[1].ask("GET b").contains(&format!("MOVED {LOW_SLOT}")));
    }
}

macro_rules! with_each_peer {
    ($($module:ident: $peer:ident),+) => {$(
        mod $module {
            #[test]
            #[ignore = "needs the peers"]
            fn tenon_joins_takes_slots_and_takes_over() {
                super::join_reshard_and_take_over(super::Peer::$peer);
            }

            #[test]
            #[ignore = "needs the peers"]
            fn tenon_starts_in_its_folder_and_it_in_tenons() {
                super::swap_in_place(super::Peer::$peer);
            }
        }
    )+};
}

with_each_peer!(redis_7_2: Redis72, redis_8_8: Redis88, valkey: Valkey9);

#[test]
#[ignore = "needs the peers"]
fn valkey_and_tenon_pass_on_each_others_addresses_for_clients() {
    let flags = [
        "--cluster-announce-client-ipv4",
        "10.1.2.3",
        "--cluster-announce-client-port",
        "77",
        "--availability-zone",
        "east",
    ];
    let nodes =
        cluster([None, Some(Peer::Valkey9)], 2, &[&flags[..], &["--cluster-ping-interval", "100"]].concat());
    for (node, other) in [(&nodes[0], &nodes[1]), (&nodes[1], &nodes[0])] {
        node.await_view(&other.id(), " 10.1.2.3:77@");
        assert_eq!(node.ask("CLUSTER SLOTS").matches("east").count(), 2);
    }
}

#[test]
#[ignore = "needs the peers"]
fn tenon_follows_on_when_valkey_names_another_successor() {
    let valkey = Some(Peer::Valkey9);
    let [mut primary, tenon, successor] = cluster([valkey, None, valkey], 1, &[]);
    primary.run("SET key value");
    primary.connect().send(&["SHUTDOWN", "FAILOVER"]).unwrap();
    primary.server.take().unwrap().wait().unwrap();
    assert!(comes_true(|| successor.server().log().contains("Forced failover primary request")));
    tenon.await_info("master_link_status", "down");
    assert_eq!(tenon.connect().info("slave_priority").unwrap(), "100", "{}", tenon.server().log());
}

#[test]
#[ignore = "needs the peers"]
fn replicas_follow_each_forks_atomic_migration() {
    for peer in [Peer::Redis88, Peer::Valkey9] {
        let nodes = cluster([Some(peer), Some(peer), None, None], 2, &[]);
        let [source, target, left, joined] = &nodes;
        source.run("MSET {b}1 one {b}2 two");
        source.run("SET f stays");
        match peer {
            Peer::Redis88 => target.run(&format!("CLUSTER MIGRATION IMPORT {LOW_SLOT} {LOW_SLOT}")),
            _ => source
                .run(&format!("CLUSTER MIGRATESLOTS SLOTSRANGE {LOW_SLOT} {LOW_SLOT} NODE {}", target.id())),
        };
        for (replica, size) in [(joined, "(integer) 2"), (left, "(integer) 1")] {
            replica.await_view(&target.id(), &format!(" {LOW_SLOT} "));
            assert!(comes_true(|| replica.ask("DBSIZE") == size), "{peer:?}: {}", replica.server().log());
            assert_eq!(
                replica.connect().info("slave_priority").unwrap(),
                "100",
                "{}",
                replica.server().log()
            );
        }
    }
}
