//! One node's view of the cluster, and the rules by which that changes.
//!
//! | File | Its job |
//! |---|---|
//! | `links`, `heartbeats` | Keeping a link to each node, and pinging over it |
//! | `receive`, `gossip` | What a packet says of its sender, and of other nodes |
//! | `membership` | Meeting and forgetting nodes, and who follows whom |
//! | `claims` | Who owns which slot |
//! | `failure` | Which nodes have failed, and whether the cluster is up |
//! | `election`, `handover` | Replacing a primary that has failed, and one that is asked to step down |
//! | `migration` | Moving a spare replica to a primary that has none |
//! | `nodes_conf` | The view as text |
//!
//! A driver sets the time, makes any number of calls, and ends with [`State::settle`]. If that says to save, it does so
//! **before** it carries out the actions, since a vote must never be given twice.

mod claims;
mod election;
mod failure;
mod gossip;
mod handover;
mod heartbeats;
mod links;
mod membership;
mod migration;
mod nodes_conf;
mod receive;

use std::collections::BTreeMap;

use fastrand::Rng;
use indexmap::IndexMap;

pub use claims::Transfer;
use election::Election;
pub use handover::Failover;
use handover::Handover;
pub use links::{Link, LinkId};
pub use nodes_conf::BadLine;

use crate::packet::{Message, Packet};
use crate::{Address, Announced, Epoch, Flags, Host, Millis, Node, NodeId, SLOTS, Slot, SlotSet};

/// A node's place in [`State::nodes`]. It holds until a node is removed.
type Index = usize;

const MYSELF: Index = 0;
const SECOND: Millis = 1000;

/// The settings of the protocol. `docs/cluster.md` has each under its `cluster-` name.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs)]
pub struct Config {
    /// Its host is empty if that is to be learnt from other nodes.
    pub address: Address,
    pub announced: Announced,
    /// Whether the bus has TLS.
    pub is_secure: bool,
    pub node_timeout: Millis,
    pub ping_interval: Option<Millis>,
    pub gossip_percent: usize,
    pub forget_for: Millis,
    pub handover_timeout: Millis,
    pub requires_full_coverage: bool,
    pub no_failover: bool,
    pub validity_factor: u64,
    pub allows_migration: bool,
    pub migration_barrier: usize,
}

/// How this node's replication stands.
#[derive(Clone, Copy, Debug, Default)]
pub struct Replication {
    /// How far it has come in its stream. A replica whose data is not its primary's has zero.
    pub offset: u64,
    /// For a replica: by how much word from its primary is overdue. There is none if it has stopped following.
    pub silence: Option<Millis>,
    /// For a replica: the offset is one in its primary's stream, which is coming.
    pub is_linked: bool,
    /// For a primary: writes are paused, and none is under way.
    pub is_still: bool,
}

/// What the driver is to do, in order.
#[derive(Debug)]
pub enum Action {
    /// Open a link, and report that it is [connected](State::connected) or [closed](State::closed).
    Connect(LinkId, Host, u16),
    /// Send a packet on each of these links.
    Send(Vec<LinkId>, Box<Packet>),
    /// Close a link, and drop what it has yet to send.
    Close(LinkId),
}

/// What has come of the calls since the last [`settle`](State::settle).
#[derive(Debug, Default)]
pub struct Changes {
    /// [`State::to_nodes_conf`] must be on disk before any action is carried out.
    pub must_save: bool,
    /// It must outlive the process by then, but need not be synced. A reshard has three such changes for each slot.
    pub must_write: bool,
    /// What is to be done on the bus.
    pub actions: Vec<Action>,
    /// What other nodes have published.
    pub messages: Vec<Message>,
    /// Some command that would have been served may now be redirected or refused.
    pub has_new_routes: bool,
    /// Slots that another shard has taken, so that any keys left in them must go.
    pub lost_slots: SlotSet,
    /// A slot has been taken in the middle of its migration. Any keys left in it are the only copies, and must stay.
    pub may_have_stray_keys: bool,
}

/// One node's view.
pub struct State {
    config: Config,
    /// This node is the first.
    nodes: IndexMap<NodeId, Node>,
    /// The [`Index`] of each slot's owner, in step with the nodes' own sets.
    owners: Box<[Option<u16>; SLOTS]>,
    /// Slots that their owners no longer claim. Each stays theirs until any other node claims it.
    unclaimed: SlotSet,
    transfers: BTreeMap<Slot, Transfer>,
    voter_count: usize,
    current_epoch: Epoch,
    last_vote_epoch: Epoch,
    /// Nodes that gossip can't bring back, each until this time.
    forgotten: BTreeMap<NodeId, Millis>,
    /// The nodes that every heartbeat tells of, since they are failing.
    suspects: Vec<NodeId>,
    /// The nodes that this one has met since the last tick.
    newcomers: Vec<NodeId>,
    secret: Option<NodeId>,
    links: BTreeMap<LinkId, Link>,
    last_link: LinkId,
    replication: Replication,
    election: Option<Election>,
    handover: Option<Handover>,
    is_up: bool,
    /// A primary that has started, or has been cut off, serves nothing until then. It may have been replaced.
    wary_until: Millis,
    now: Millis,
    /// The Unix time at which `now` was zero.
    unix_origin: i64,
    ticks: u64,
    rng: Rng,
    changes: Changes,
    /// Something has changed that need not be on disk before the next tick.
    is_unsaved: bool,
    /// Whether the cluster is up must be judged anew.
    is_unsettled: bool,
    /// This node has changed in a way that all should hear of at once.
    has_news: bool,
}

impl State {
    /// The time between two calls of [`tick`](Self::tick).
    pub const TICK: Millis = 100;

    /// The most nodes that a view holds. Any further ones are ignored.
    pub const MAX_NODES: usize = SLOTS;

    /// A new primary that knows no other node. Its names are drawn from `rng`.
    pub fn new(config: Config, now: Millis, mut rng: Rng) -> Self {
        let flags = Flags::MYSELF | Flags::PRIMARY;
        let mut myself = Node::new(NodeId::random(&mut rng), flags, Address::default(), now);
        myself.shard = NodeId::random(&mut rng);
        let mut state = Self {
            config,
            nodes: IndexMap::from([(myself.id, myself)]),
            owners: Box::new([None; SLOTS]),
            unclaimed: SlotSet::default(),
            transfers: BTreeMap::new(),
            voter_count: 0,
            current_epoch: 0,
            last_vote_epoch: 0,
            forgotten: BTreeMap::new(),
            suspects: Vec::new(),
            newcomers: Vec::new(),
            secret: None,
            links: BTreeMap::new(),
            last_link: LinkId::default(),
            replication: Replication::default(),
            election: None,
            handover: None,
            is_up: false,
            wary_until: now + failure::START_DELAY,
            now,
            unix_origin: 0,
            ticks: 0,
            rng,
            changes: Changes::default(),
            is_unsaved: false,
            is_unsettled: true,
            has_news: false,
        };
        state.describe_myself();
        state
    }

    /// Puts new settings into force.
    pub fn configure(&mut self, config: Config) {
        if config == self.config {
            return;
        }
        if config.address.host != self.config.address.host {
            self.nodes[MYSELF].address.host.clear();
        }
        self.config = config;
        self.describe_myself();
    }

    fn describe_myself(&mut self) {
        let (myself, Config { address, announced, no_failover, .. }) =
            (&mut self.nodes[MYSELF], &self.config);
        if !address.host.is_empty() {
            myself.address.host = address.host;
        }
        (myself.address.ports, myself.announced) = (address.ports, announced.clone());
        myself.flags.set(Flags::NO_FAILOVER, *no_failover);
        self.myself_changed();
    }

    /// Sets the steady time, and the Unix time in milliseconds. No timer goes by the latter.
    pub fn set_time(&mut self, now: Millis, unix: i64) {
        (self.now, self.unix_origin) = (now, unix - now as i64);
    }

    /// Says how replication stands.
    pub fn set_replication(&mut self, replication: Replication) {
        (self.replication, self.nodes[MYSELF].offset) = (replication, replication.offset);
    }

    /// Does all that goes by the time.
    pub fn tick(&mut self) {
        self.ticks += 1;
        self.forgotten.retain(|_, until| *until > self.now);
        self.drop_stale_handshakes();
        self.suspect_silent_nodes();
        self.maintain_links();
        self.introduce_newcomers();
        self.send_pings();
        self.tick_handover();
        if self.is_new_second() {
            self.consider_migrating();
            self.explain_abstention();
        }
        self.changes.must_save |= std::mem::take(&mut self.is_unsaved);
        self.is_unsettled = true;
    }

    /// Draws the conclusions from the calls since it was last called.
    pub fn settle(&mut self) -> Changes {
        self.advance_handover();
        self.advance_election();
        self.judge_cluster();
        if std::mem::take(&mut self.has_news) {
            self.send_pongs(|_| true);
        }
        self.is_unsaved &= !self.changes.must_save;
        std::mem::take(&mut self.changes)
    }

    /// This node.
    #[inline]
    pub fn myself(&self) -> &Node {
        &self.nodes[MYSELF]
    }

    /// The node of this name, unless it is unknown.
    pub fn node(&self, id: NodeId) -> Option<&Node> {
        self.nodes.get(&id)
    }

    /// Every node, this one first.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &Node> + Clone {
        self.nodes.values()
    }

    /// The node that this one follows.
    pub fn primary(&self) -> Option<&Node> {
        self.node(self.myself().primary?)
    }

    /// The nodes that follow this one.
    pub fn replicas_of(&self, primary: NodeId) -> impl Iterator<Item = &Node> {
        self.nodes().filter(move |node| node.primary == Some(primary))
    }

    /// The node that `node` follows, or else `node` itself.
    pub fn head_of<'a>(&'a self, node: &'a Node) -> &'a Node {
        node.primary.and_then(|id| self.node(id)).unwrap_or(node)
    }

    /// The name of a node's shard.
    pub fn shard_of(&self, node: &Node) -> NodeId {
        self.head_of(node).shard
    }

    /// The epoch of the claim of a node, or of its primary.
    pub fn epoch_of(&self, node: &Node) -> Epoch {
        self.head_of(node).epoch
    }

    /// The highest epoch that has been heard of.
    pub fn current_epoch(&self) -> Epoch {
        self.current_epoch
    }

    /// The number of primaries that have slots.
    pub fn voter_count(&self) -> usize {
        self.voter_count
    }

    /// The secret that the cluster's nodes of Redis 8 agree on, if it has any.
    pub fn secret(&self) -> Option<&[u8]> {
        self.secret.as_ref().map(NodeId::as_bytes)
    }

    /// The Unix time, in milliseconds, of a steady one.
    pub fn unix_time(&self, time: Millis) -> i64 {
        self.unix_origin + time as i64
    }

    fn index_of(&self, id: NodeId) -> Option<Index> {
        self.nodes.get_index_of(&id)
    }

    /// The same for a name from another node, which can't mean one whose name is made up for a handshake.
    fn member(&self, id: NodeId) -> Option<Index> {
        self.index_of(id).filter(|&index| !self.nodes[index].is(Flags::HANDSHAKE))
    }

    fn primary_index(&self) -> Option<Index> {
        self.index_of(self.myself().primary?)
    }

    fn majority(&self) -> usize {
        self.voter_count / 2 + 1
    }

    fn since(&self, time: Millis) -> Millis {
        self.now.saturating_sub(time)
    }

    fn is_new_second(&self) -> bool {
        self.ticks.is_multiple_of(SECOND / Self::TICK)
    }

    /// Notes a change to what is known of another node. A restart that misses it learns it again.
    fn view_changed(&mut self) {
        (self.is_unsaved, self.is_unsettled) = (true, true);
    }

    /// Notes a step of a slot's move. The next tick syncs it.
    fn transfer_changed(&mut self) {
        self.view_changed();
        (self.changes.must_write, self.changes.has_new_routes) = (true, true);
    }

    /// Notes a change to this node that the others are told of at once.
    fn myself_changed(&mut self) {
        self.myself_changed_quietly();
        self.has_news = true;
    }

    /// Notes one that waits for the next heartbeats.
    fn myself_changed_quietly(&mut self) {
        (self.changes.must_save, self.is_unsettled) = (true, true);
    }
}
