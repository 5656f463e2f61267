//! Nodes on a simulated network, with simulated disks and replication. The same seed gives the same run.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashMap, HashSet};

use fastrand::Rng;

use crate::packet::{Kind, Packet};
use crate::*;

const UNIX_ORIGIN: i64 = 1_800_000_000_000;

/// One end of a connection: a member's number, and its name for the link.
type End = (usize, LinkId);

enum Event {
    Tick,
    Dialled { from: End, life: u32 },
    Connected(LinkId),
    Closed(LinkId),
    Packet { link: LinkId, from: usize, packet: Box<Packet> },
}

pub(super) struct Member {
    /// There is none while it is down.
    pub(super) state: Option<State>,
    disk: String,
    /// The shard whose data it has, and when it was last in touch with its primary.
    synced: Option<(NodeId, Millis)>,
    /// Counts restarts. An event for an earlier life is dropped.
    life: u32,
    pub(super) is_frozen: bool,
    /// The other end of each link, and when its last packet arrives, since a connection keeps its order.
    peers: HashMap<LinkId, (End, Millis)>,
}

#[derive(Default)]
pub(super) struct Traffic {
    pub(super) packets: u64,
    pub(super) bytes: u64,
}

pub(super) struct World {
    pub(super) members: Vec<Member>,
    pub(super) now: Millis,
    pub(super) rng: Rng,
    /// Nothing passes from the first of each pair to the second.
    pub(super) cuts: HashSet<(usize, usize)>,
    pub(super) max_latency: Millis,
    /// Whether packets go through their bytes, and are counted.
    pub(super) encodes: bool,
    pub(super) traffic: Traffic,
    node_timeout: Millis,
    queue: BinaryHeap<Reverse<(Millis, u64)>>,
    events: HashMap<u64, (usize, u32, Event)>,
    /// Events that wait for a cut to heal or for a member to thaw, as in a socket's buffer.
    held: Vec<(usize, u32, Event)>,
    blocked: HashSet<End>,
    last_event: u64,
    /// Whom each member has voted for in each epoch.
    votes: BTreeMap<(usize, Epoch), usize>,
}

pub(super) fn address_of(member: usize) -> Address {
    Address { host: Host::from("10.0.0.1").unwrap(), ports: Ports { tcp: 1, tls: 0, bus: member as u16 } }
}

pub(super) fn config(member: usize, node_timeout: Millis) -> Config {
    Config {
        address: address_of(member),
        announced: Announced::default(),
        is_secure: false,
        node_timeout,
        ping_interval: None,
        gossip_percent: 10,
        forget_for: 60_000,
        handover_timeout: 5000,
        requires_full_coverage: true,
        no_failover: false,
        validity_factor: 10,
        allows_migration: true,
        migration_barrier: 1,
    }
}

impl World {
    /// Nodes that know nothing of each other.
    pub(super) fn new(seed: u64, size: usize, node_timeout: Millis) -> Self {
        let new = |_| Member {
            state: None,
            disk: String::new(),
            synced: None,
            life: 0,
            is_frozen: false,
            peers: HashMap::new(),
        };
        let mut world = Self {
            members: (0..size).map(new).collect(),
            now: 0,
            rng: Rng::with_seed(seed),
            cuts: HashSet::new(),
            max_latency: 2,
            encodes: true,
            traffic: Traffic::default(),
            node_timeout,
            queue: BinaryHeap::new(),
            events: HashMap::new(),
            held: Vec::new(),
            blocked: HashSet::new(),
            last_event: 0,
            votes: BTreeMap::new(),
        };
        (0..size).for_each(|member| world.start(member));
        world
    }

    pub(super) fn state(&self, member: usize) -> &State {
        self.members[member].state.as_ref().unwrap()
    }

    pub(super) fn running(&self) -> impl Iterator<Item = &State> {
        self.members.iter().filter_map(|member| member.state.as_ref())
    }

    /// Starts a member from what is on its disk.
    pub(super) fn start(&mut self, member: usize) {
        let (config, rng) = (config(member, self.node_timeout), self.rng.fork());
        let it = &mut self.members[member];
        it.state = Some(match &it.disk[..] {
            "" => State::new(config, self.now, rng),
            text => State::from_nodes_conf(text, config, self.now, rng).unwrap(),
        });
        let first_tick = self.now + self.rng.u64(..State::TICK);
        self.schedule(first_tick, member, Event::Tick);
    }

    pub(super) fn crash(&mut self, member: usize) {
        let mut links = Vec::from_iter(self.members[member].peers.keys().copied());
        links.sort();
        links.into_iter().for_each(|link| self.hang_up((member, link)));
        let it = &mut self.members[member];
        (it.state, it.synced, it.is_frozen, it.life) = (None, None, false, it.life + 1);
    }

    /// Lets through what cuts and frozen members have held back. Call it after changing those.
    pub(super) fn release(&mut self) {
        self.blocked.clear();
        for (member, life, event) in std::mem::take(&mut self.held) {
            self.deliver(member, life, event);
        }
    }

    /// Calls a member as a command would.
    pub(super) fn act<T>(&mut self, member: usize, act: impl FnOnce(&mut State) -> T) -> T {
        let now = self.now;
        let state = self.members[member].state.as_mut().unwrap();
        state.set_time(now, UNIX_ORIGIN + now as i64);
        let result = act(state);
        let changes = state.settle();
        if (changes.must_save || changes.must_write) && self.encodes {
            self.members[member].disk = state.to_nodes_conf();
        }
        changes.actions.into_iter().for_each(|action| self.carry_out(member, action));
        result
    }

    pub(super) fn run_for(&mut self, duration: Millis) {
        let end = self.now + duration;
        while let Some(&Reverse((time, number))) = self.queue.peek().filter(|next| next.0.0 <= end) {
            self.queue.pop();
            self.now = time;
            let (member, life, event) = self.events.remove(&number).unwrap();
            self.deliver(member, life, event);
        }
        self.now = end;
    }

    /// Runs until `is_done`, and says how long that took, unless it is over `limit`.
    pub(super) fn run_until(&mut self, limit: Millis, is_done: impl Fn(&Self) -> bool) -> Option<Millis> {
        let start = self.now;
        while !is_done(self) {
            (self.now - start < limit).then(|| self.run_for(State::TICK))?;
        }
        Some(self.now - start)
    }

    fn schedule(&mut self, time: Millis, member: usize, event: Event) {
        self.last_event += 1;
        self.queue.push(Reverse((time, self.last_event)));
        self.events.insert(self.last_event, (member, self.members[member].life, event));
    }

    fn arrival(&mut self) -> Millis {
        self.now + self.rng.u64(1..=self.max_latency)
    }

    fn can_talk(&self, a: usize, b: usize) -> bool {
        !self.cuts.contains(&(a, b)) && !self.cuts.contains(&(b, a))
    }

    fn deliver(&mut self, member: usize, life: u32, event: Event) {
        if life != self.members[member].life {
            return;
        }
        let is_held = match event {
            Event::Packet { link, from, .. } if self.cuts.contains(&(from, member)) => {
                self.blocked.insert((member, link));
                true
            }
            Event::Packet { link, .. } | Event::Closed(link) => self.blocked.contains(&(member, link)),
            Event::Dialled { from, .. } => !self.can_talk(from.0, member),
            Event::Tick | Event::Connected(_) => false,
        };
        if is_held || self.members[member].is_frozen {
            return self.held.push((member, life, event));
        }
        match event {
            Event::Dialled { from, life } if life == self.members[from.0].life => self.accept(member, from),
            Event::Dialled { .. } => {}
            Event::Tick => {
                let replication = self.replication_of(member);
                self.act(member, |state| {
                    state.set_replication(replication);
                    state.tick();
                });
                self.schedule(self.now + State::TICK, member, Event::Tick);
            }
            Event::Connected(link) => self.act(member, |state| state.connected(link)),
            Event::Closed(link) => {
                self.members[member].peers.remove(&link);
                self.act(member, |state| state.closed(link));
            }
            Event::Packet { link, packet, .. } => self.act(member, |state| state.receive(link, *packet)),
        }
    }

    /// A replica is in step for as long as it can talk to its primary. The data never changes.
    fn replication_of(&mut self, member: usize) -> Replication {
        let state = self.state(member);
        let Some(primary) = state.primary() else {
            return Replication { offset: 1, is_still: state.is_handing_over(), ..Replication::default() };
        };
        let (shard, primary) = (state.shard_of(primary), usize::from(primary.address.ports.bus));
        let is_there = self.members[primary].state.is_some() && !self.members[primary].is_frozen;
        let is_linked = is_there && self.can_talk(member, primary);
        if is_linked {
            self.members[member].synced = Some((shard, self.now));
        }
        let silence =
            self.members[member].synced.filter(|synced| synced.0 == shard).map(|synced| self.now - synced.1);
        Replication { offset: silence.is_some().into(), silence, is_linked, is_still: false }
    }

    fn accept(&mut self, member: usize, from: End) {
        let is_awaited = |state: &State| state.links().any(|(link, _)| link == from.1);
        if self.encodes && !self.members[from.0].state.as_ref().is_some_and(is_awaited) {
            return;
        }
        let time = self.arrival();
        if self.members[member].state.is_none() {
            return self.schedule(time, from.0, Event::Closed(from.1));
        }
        let host = address_of(member).host;
        let link = self.act(member, |state| state.accept(host, host));
        self.members[member].peers.insert(link, (from, time));
        self.members[from.0].peers.insert(from.1, ((member, link), self.now));
        self.schedule(time, from.0, Event::Connected(from.1));
    }

    /// Sends an event down a link, behind all that is on its way.
    fn transmit(&mut self, (member, link): End, event: impl FnOnce(LinkId) -> Event) {
        let earliest = self.arrival();
        if let Some(((peer, their_link), last)) = self.members[member].peers.get_mut(&link) {
            *last = earliest.max(*last);
            let (time, peer, event) = (*last, *peer, event(*their_link));
            self.schedule(time, peer, event);
        }
    }

    fn hang_up(&mut self, end: End) {
        self.transmit(end, Event::Closed);
        if let Some(((peer, link), _)) = self.members[end.0].peers.remove(&end.1) {
            self.members[peer].peers.remove(&link);
        }
    }

    fn carry_out(&mut self, member: usize, action: Action) {
        match action {
            Action::Connect(link, _, port) => {
                let time = self.arrival();
                let life = self.members[member].life;
                self.schedule(time, port.into(), Event::Dialled { from: (member, link), life });
            }
            Action::Close(link) => self.hang_up((member, link)),
            Action::Send(links, mut packet) => {
                if self.encodes {
                    let bytes = packet.encode();
                    self.traffic.packets += links.len() as u64;
                    self.traffic.bytes += (links.len() * bytes.len()) as u64;
                    *packet = Packet::decode(&bytes).unwrap().unwrap();
                }
                for link in links {
                    self.check_vote((member, link), &packet);
                    let packet = packet.clone();
                    self.transmit((member, link), |link| Event::Packet { link, from: member, packet });
                }
            }
        }
    }

    fn check_vote(&mut self, (voter, link): End, packet: &Packet) {
        if let Some(&((candidate, _), _)) =
            self.members[voter].peers.get(&link).filter(|_| packet.kind() == Kind::Vote)
        {
            let epoch = packet.header.current_epoch;
            assert!(
                self.members[voter].disk.ends_with(&format!("lastVoteEpoch {epoch}\n")),
                "a vote is not on disk"
            );
            assert_eq!(
                self.votes.insert((voter, epoch), candidate),
                None,
                "{voter} has voted twice in epoch {epoch}"
            );
        }
    }
}
