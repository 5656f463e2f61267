//! The packets of a cluster's bus, and `nodes.conf`.

use fastrand::Rng;
use tenon_cluster::packet::{Message, Packet, measure};
use tenon_cluster::{Action, Address, Config, Failover, Host, State};

/// The view of the node whose ID is this letter 40 times. `c` follows `a`.
fn view(myself: char) -> String {
    let [a, b, c] = ['a', 'b', 'c'].map(|letter| letter.to_string().repeat(40));
    let text = format!(
        "{a} 10.0.0.1:1@2,a.example,tls-port=3,nodename=a,shard-id={a} a,master - 0 0 1 connected 0-99 200 [5->-{b}]\n\
         {b} ::1:1@2 b,master - 0 0 2 connected 100-199 201-16383 [5-<-{a}]\n\
         {c} 10.0.0.3:1@2,,shard-id={a} c,slave {a} 0 0 1 connected\n\
         vars currentEpoch 2 lastVoteEpoch 0\n"
    );
    ['a', 'b', 'c'].iter().fold(text, |text, &node| {
        text.replace(&format!(" {node},"), if node == myself { " myself," } else { " " })
    })
}

fn start(text: &str) -> Option<State> {
    let config = Config {
        address: Address::default(),
        announced: Default::default(),
        is_secure: false,
        node_timeout: 1000,
        ping_interval: None,
        gossip_percent: 10,
        forget_for: 60_000,
        handover_timeout: 5000,
        requires_full_coverage: true,
        no_failover: false,
        validity_factor: 10,
        allows_migration: true,
        migration_barrier: 1,
    };
    State::from_nodes_conf(text, config, 0, Rng::with_seed(1)).ok()
}

/// Lets some time pass. Gives the packets that are sent, each of which must be well formed.
fn tick(state: &mut State, now: u64) -> Vec<Vec<u8>> {
    state.set_time(now, now as i64);
    state.tick();
    let mut sent = Vec::new();
    for action in state.settle().actions {
        match action {
            Action::Connect(link, ..) => state.connected(link),
            Action::Send(_, packet) => assert_eq!(Packet::decode(sent.push_mut(packet.encode())).err(), None),
            Action::Close(_) => {}
        }
    }
    sent
}

/// Whatever a node comes to believe, it can restart from what it saves.
fn assert_restarts(state: &State) {
    let text = state.to_nodes_conf();
    assert_eq!(
        start(&text).map(|again| again.myself().slots.clone()).as_ref(),
        Some(&state.myself().slots),
        "{text}"
    );
}

/// The first byte chooses a node and the links, and the rest is what arrives.
pub fn bus(input: &[u8]) {
    let Some((&choice, mut rest)) = input.split_first() else { return };
    let mut state = start(&view(['a', 'b', 'c'][usize::from(choice % 3)])).expect("the view is valid");
    let mut now = 0;
    tick(&mut state, now);
    while let Some(bytes) = rest.first_chunk().and_then(|prefix| rest.split_off(..measure(prefix, 0).ok()?))
        && let Ok(packet) = Packet::decode(bytes)
    {
        let known = state.links().nth(usize::from(choice >> 5)).map(|(link, _)| link);
        let link = known.unwrap_or_else(|| state.accept(Host::new(), Host::new()));
        packet.into_iter().for_each(|packet| state.receive(link, packet));
        now += 700;
        tick(&mut state, now);
    }
    (1..12).for_each(|step| drop(tick(&mut state, now + 700 * step)));
    assert_restarts(&state);
}

pub fn bus_seeds() -> Vec<Vec<u8>> {
    let mut packets = Vec::new();
    for (node, failover) in [
        ('a', Failover::Graceful),
        ('c', Failover::Graceful),
        ('c', Failover::Force),
        ('c', Failover::Takeover),
    ] {
        let mut state = start(&view(node)).expect("the view is valid");
        tick(&mut state, 0);
        state.fail_over(failover);
        state.publish(Message { channel: b"news".into(), payload: b"hello".into(), is_sharded: false });
        packets.extend((0..4).flat_map(|step| tick(&mut state, 600 * step)));
    }
    packets
        .iter()
        .flat_map(|packet| [0, 1, 2, 240, 241, 242].map(|choice| [&[choice], &packet[..]].concat()))
        .collect()
}

pub fn nodes(input: &[u8]) {
    if let Some(mut state) = start(&String::from_utf8_lossy(input)) {
        (0..12).for_each(|step| drop(tick(&mut state, 700 * step)));
        assert_restarts(&state);
    }
}

pub fn nodes_seeds() -> Vec<Vec<u8>> {
    ['a', 'b', 'c'].map(|node| view(node).into()).into()
}
