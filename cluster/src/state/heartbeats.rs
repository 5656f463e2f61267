//! Sending pings and pongs. Each tells of its sender, of a share of the other nodes, and of all that are failing.

use super::{Index, LinkId, MYSELF, SECOND, State};
use crate::packet::{Body, Extensions, Gossip, Kind};
use crate::{Address, Flags, Millis, Node};

/// A heartbeat tells of at least this many nodes, if there are as many.
const MIN_GOSSIP: usize = 3;

/// Each second, the one among this many random nodes that has been quiet for the longest is pinged.
const CANDIDATES: usize = 5;

impl State {
    pub(super) fn send_pings(&mut self) {
        let is_ready = |this: &Self, index: Index| {
            this.nodes[index].pinged_at.is_none() && this.nodes[index].outbound.is_some()
        };
        if self.is_new_second() {
            let drawn: [Index; CANDIDATES] = std::array::from_fn(|_| self.rng.usize(..self.nodes.len()));
            let ready = drawn.into_iter().filter(|&index| is_ready(self, index));
            if let Some(quietest) = ready.min_by_key(|&index| self.nodes[index].answered_at) {
                self.ping(quietest);
            }
        }
        let interval = self.config.ping_interval.unwrap_or(self.config.node_timeout / 2);
        for index in MYSELF + 1..self.nodes.len() {
            let is_due = self.nodes[index].answered_at.is_none_or(|time| self.since(time) > interval);
            if is_due && is_ready(self, index) {
                self.ping(index);
            }
        }
    }

    /// Tells a node that has just been met of all the others, and those of it. Gossip alone would take many rounds.
    pub(super) fn introduce_newcomers(&mut self) {
        if !self.newcomers.is_empty() {
            self.send_pongs(|_| true);
            self.newcomers.clear();
        }
    }

    pub(super) fn ping(&mut self, index: Index) {
        let node = &mut self.nodes[index];
        let Some(link) = node.outbound else { return };
        node.pinged_at.get_or_insert(self.now);
        let kind = if node.is(Flags::MEET) { Kind::Meet } else { Kind::Ping };
        self.send_heartbeat(link, kind, Some(index));
    }

    /// Tells these nodes how things stand, unasked.
    pub(super) fn send_pongs(&mut self, is_wanted: impl Fn(&Node) -> bool) {
        for index in MYSELF + 1..self.nodes.len() {
            let node = &self.nodes[index];
            if let Some(link) = node.outbound
                && !node.is(Flags::HANDSHAKE)
                && is_wanted(node)
            {
                self.send_heartbeat(link, Kind::Pong, Some(index));
            }
        }
    }

    pub(super) fn send_heartbeat(&mut self, link: LinkId, kind: Kind, receiver: Option<Index>) {
        let gossip = self.choose_gossip(receiver);
        // A node before Redis 7.0 would drop a heartbeat that has any.
        let reader = receiver.map(|index| &self.nodes[index]).filter(|node| node.is(Flags::READS_EXTENSIONS));
        let extensions = reader.map(|reader| Box::new(self.extensions_for(reader)));
        self.send(vec![link], Body::Heartbeat(kind, gossip, extensions));
    }

    /// The share is a run of the nodes from a random place on. Each node has them in an order of its own.
    fn choose_gossip(&mut self, receiver: Option<Index>) -> Vec<Gossip> {
        let count = self.nodes.len();
        let is_newcomer = receiver.is_some_and(|index| self.newcomers.contains(&self.nodes[index].id));
        let wanted =
            if is_newcomer { count } else { MIN_GOSSIP.max(count * self.config.gossip_percent / 100) };
        let start = self.rng.usize(..count);
        let others = (start..count).chain(0..start).filter(|&index| Some(index) != receiver);
        let is_worth_telling = |node: &&Node| {
            !node.is(Flags::MYSELF | Flags::HANDSHAKE | Flags::NO_ADDRESS)
                && (node.answered_at.is_some() || node.is_voter())
                && !node.is(Flags::FAILING)
        };
        let share = others.map(|index| &self.nodes[index]).filter(is_worth_telling).take(wanted);
        let suspects =
            self.suspects.iter().filter_map(|&id| self.node(id)).filter(|node| node.is(Flags::FAILING));
        let newcomers = self.newcomers.iter().filter_map(|&id| self.node(id)).filter(|_| !is_newcomer);
        share.chain(suspects).chain(newcomers).map(|node| self.gossip_about(node)).collect()
    }

    fn gossip_about(&self, node: &Node) -> Gossip {
        let seconds = |time: Option<Millis>| time.map_or(0, |time| (self.unix_time(time) / 1000) as u32);
        Gossip {
            id: node.id,
            flags: node.flags,
            address: Address { ports: node.address.ports.swapped_if(self.config.is_secure), ..node.address },
            pinged_at: seconds(node.pinged_at),
            answered_at: seconds(node.answered_at),
        }
    }

    fn extensions_for(&self, reader: &Node) -> Extensions {
        let mut announced = self.myself().announced.clone();
        if !reader.reads_client_address {
            announced.client_ipv4 = Box::default();
        }
        let forgotten =
            self.forgotten.iter().map(|(&id, until)| (id, until.saturating_sub(self.now) / SECOND));
        Extensions {
            announced,
            shard: Some(self.shard_of(self.myself())),
            forgotten: forgotten.filter(|&(_, seconds)| seconds > 0).take(Self::MAX_NODES).collect(),
            secret: None,
        }
    }
}
