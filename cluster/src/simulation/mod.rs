//! The protocol under partitions, crashes and operators, and at scale.

mod world;

use world::{World, address_of, config};

use crate::*;

const TIMEOUT: Millis = 2000;

/// Forms a cluster as `redis-cli --cluster create` does. The first `shards` members are the primaries.
fn form(world: &mut World, shards: usize) -> Millis {
    let (size, start) = (world.members.len(), world.now);
    for member in 0..size {
        world.act(member, |state| {
            state.set_epoch(member as Epoch + 1);
            let id = state.myself().id;
            let slots =
                if member < shards { member * SLOTS / shards..(member + 1) * SLOTS / shards } else { 0..0 };
            slots.for_each(|slot| state.set_owner(slot as Slot, Some(id)));
            if member > 0 {
                state.meet(address_of(0));
            }
        });
    }
    let knows_all =
        |state: &State| state.nodes().filter(|node| node.answered_at.is_some()).count() == size - 1;
    world.run_until(120_000, |world| world.running().all(knows_all)).expect("the nodes find each other");
    for member in shards..size {
        let primary = world.state(member % shards).myself().id;
        world.act(member, |state| state.replicate(primary));
    }
    world.run_until(120_000, is_whole).expect("the cluster forms");
    world.now - start
}

/// Whether every running node is up and sees the others as they see themselves, and each slot has one owner.
fn is_whole(world: &World) -> bool {
    let selves = Vec::from_iter(world.running().map(State::myself));
    let agrees = |state: &State| {
        let is_as_seen = |own: &&Node| {
            state.node(own.id).is_some_and(|seen| {
                (&seen.slots, seen.primary) == (&own.slots, own.primary) && !seen.is(Flags::FAILING)
            })
        };
        state.is_up() && state.primary().is_none_or(Node::is_voter) && selves.iter().all(is_as_seen)
    };
    selves.iter().map(|own| own.slots.len()).sum::<usize>() == SLOTS && world.running().all(agrees)
}

fn views(world: &World) -> String {
    world.running().map(State::to_nodes_conf).collect::<Vec<_>>().join("\n")
}

fn cluster(seed: u64, shards: usize, replicas: usize) -> World {
    let mut world = World::new(seed, shards * (1 + replicas), TIMEOUT);
    form(&mut world, shards);
    world.run_for(2 * State::TICK);
    world
}

fn strike(world: &mut World) {
    let size = world.members.len();
    let member = world.rng.usize(..size);
    let is_awake = world.members[member].state.is_some() && !world.members[member].is_frozen;
    match world.rng.u8(..9) {
        0 | 1 => {
            let side = Vec::from_iter((0..size).map(|_| world.rng.u8(..3) == 0));
            let is_one_way = world.rng.bool();
            let pairs = (0..size).flat_map(|a| (0..size).map(move |b| (a, b)));
            world.cuts = pairs.filter(|&(a, b)| side[a] != side[b] && (side[a] || !is_one_way)).collect();
        }
        2 => world.cuts.clear(),
        _ if world.members[member].state.is_none() => world.start(member),
        3 | 4 => world.crash(member),
        5 => {
            world.crash(member);
            world.start(member);
        }
        6 => world.members[member].is_frozen ^= true,
        _ if is_awake => {
            let failover = [Failover::Graceful, Failover::Force, Failover::Takeover][world.rng.usize(..3)];
            world.act(member, |state| state.fail_over(failover));
        }
        _ => {}
    }
    world.release();
}

fn heal(world: &mut World) {
    world.cuts.clear();
    for member in 0..world.members.len() {
        world.members[member].is_frozen = false;
        if world.members[member].state.is_none() {
            world.start(member);
        }
    }
    world.release();
}

#[test]
fn partitions_and_crashes_end_with_one_owner_for_each_slot() {
    let (first, count) = match std::env::var("TENON_SEED") {
        Ok(seed) => (seed.parse().unwrap(), 1),
        Err(_) => (0, 1000),
    };
    let mut runs_with_failovers = 0;
    for seed in first..first + count {
        let shards = 3 + seed as usize % 2;
        let mut world = cluster(seed, shards, 1 + seed as usize / 2 % 2);
        world.max_latency = [2, 30, 300][world.rng.usize(..3)];
        for _ in 0..10 {
            strike(&mut world);
            let pause = world.rng.u64(..3 * TIMEOUT);
            world.run_for(pause);
        }
        heal(&mut world);
        let has_healed = world.run_until(60_000, is_whole).is_some() && {
            world.run_for(3 * TIMEOUT);
            world.run_until(60_000, is_whole).is_some()
        };
        assert!(has_healed, "TENON_SEED={seed} ends so:\n{}", views(&world));
        runs_with_failovers += u64::from((0..shards).any(|member| !world.state(member).myself().is_voter()));
    }
    assert!(runs_with_failovers >= count / 2, "only {runs_with_failovers} runs had a failover");
}

#[test]
fn a_replica_takes_over_soon_after_the_node_timeout() {
    for seed in 0..20 {
        let mut world = cluster(seed, 3, 2);
        world.crash(0);
        let taken = world.run_until(10 * TIMEOUT, is_whole).unwrap();
        assert!((TIMEOUT..TIMEOUT + 1000).contains(&taken), "{taken} ms with seed {seed}");
    }
}

#[test]
fn a_replica_that_has_stopped_following_stands_only_when_forced() {
    let mut world = cluster(1, 3, 1);
    world.crash(0);
    world.crash(3);
    world.start(3);
    assert_eq!(world.run_until(30 * TIMEOUT, is_whole), None);
    world.act(3, |state| state.fail_over(Failover::Force));
    world.run_until(TIMEOUT, is_whole).unwrap();
}

#[test]
fn a_primary_that_is_cut_off_stops_serving() {
    let mut world = cluster(2, 3, 1);
    world.cuts = (1..6).flat_map(|other| [(0, other), (other, 0)]).collect();
    world.run_until(2 * TIMEOUT, |world| !world.state(0).is_up()).unwrap();
    world.run_until(2 * TIMEOUT, |world| world.state(3).myself().is_voter()).unwrap();
    heal(&mut world);
    let serves_old_slots = |world: &World| world.state(0).serves_freely(0);
    assert_eq!(world.run_until(5 * TIMEOUT, serves_old_slots), None);
    assert!(is_whole(&world));
}

#[test]
fn a_spare_replica_moves_to_a_primary_that_has_lost_its_last() {
    let mut world = cluster(3, 3, 2);
    world.crash(3);
    world.crash(6);
    world.run_for(30_000);
    let orphan = world.state(0).myself().id;
    assert_eq!(world.running().filter(|state| state.myself().primary == Some(orphan)).count(), 1);
}

#[test]
fn a_forgotten_node_is_dropped_by_all() {
    let mut world = cluster(4, 3, 1);
    let id = world.state(5).myself().id;
    world.act(5, |state| state.reset(false));
    world.act(0, |state| state.forget(id));
    world.run_for(100_000);
    assert!((0..5).all(|member| world.state(member).node(id).is_none()));
    assert_eq!(world.state(5).nodes().len(), 1);
}

#[test]
fn nodes_conf_is_read_back_and_damage_is_named() {
    let mut world = cluster(5, 3, 1);
    let peer = world.state(1).myself().id;
    world.act(0, |state| state.set_transfer(7, Some(Transfer::Migrating(peer))));
    world.act(0, |state| state.set_transfer(9000, Some(Transfer::Importing(peer))));
    let read = |text: &str| State::from_nodes_conf(text, config(0, TIMEOUT), 0, fastrand::Rng::with_seed(1));
    let text = read(&world.state(0).to_nodes_conf()).unwrap().to_nodes_conf();
    assert!(text.contains(&format!(" 0-5460 [7->-{peer}] [9000-<-{peer}]\n")), "{text}");
    assert_eq!(read(&text.replace('\n', "\r\n")).unwrap().to_nodes_conf(), text);
    for (good, bad, message) in [
        ("myself,", "", "line 7: no node has the flag myself"),
        ("0-5460", "0-16384", "line 1: a slot is not valid"),
        ("myself,master", "myself,boss", "line 1: a flag is unknown"),
        ("currentEpoch ", "currentEpoch x", "line 7: an epoch is not a number"),
    ] {
        assert_eq!(read(&text.replace(good, bad)).err().unwrap().to_string(), message);
    }
}

/// Forms a cluster in which each primary has one replica, prints the traffic at rest, and replaces a primary.
fn converge(size: usize) {
    let mut world = World::new(1, size, 15_000);
    world.encodes = false;
    let formed = form(&mut world, size / 2);
    world.run_for(30_000);
    world.encodes = true;
    world.run_for(30_000);
    let [packets, bytes] =
        [world.traffic.packets, world.traffic.bytes].map(|sum| sum as f64 / 30.0 / size as f64);
    world.crash(0);
    let replaced = world.run_until(60_000, is_whole).expect("the primary is replaced");
    println!(
        "{size} nodes: formed in {formed} ms; each sends {packets:.1} packets and {bytes:.0} bytes a second"
    );
    println!("{size} nodes: a primary was replaced in {replaced} ms");
}

#[test]
fn clusters_of_up_to_a_hundred_nodes_converge() {
    [6, 30, 100].into_iter().for_each(converge);
}

#[test]
#[ignore = "takes minutes and gigabytes"]
fn a_cluster_of_a_thousand_nodes_converges() {
    converge(1000);
}

#[test]
fn only_the_end_of_an_import_is_announced_at_once() {
    let mut world = cluster(1, 3, 0);
    let source = world.state(2).myself().id;
    world.act(0, |state| {
        let (id, [claimed, imported]) = (state.myself().id, [16_000, 16_001]);
        state.set_owner(claimed, Some(id));
        assert!(state.bump_epoch() && state.settle().actions.is_empty());
        state.set_transfer(imported, Some(Transfer::Importing(source)));
        state.set_owner(imported, Some(id));
        assert!(!state.settle().actions.is_empty());
    });
}
