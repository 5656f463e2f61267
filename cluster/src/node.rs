//! What one node knows of another, or of itself.

use std::fmt::{self, Debug, Display};

use arrayvec::ArrayString;
use fastrand::Rng;

use crate::{Epoch, LinkId, Millis, SlotSet};

/// The name of a node or of a shard: 40 digits and lower-case letters.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId([u8; Self::LEN]);

impl NodeId {
    pub(crate) const LEN: usize = 40;
    pub(crate) const ZERO: Self = Self([b'0'; Self::LEN]);

    /// Reads one.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let is_valid = text.iter().all(|byte| byte.is_ascii_digit() || byte.is_ascii_lowercase());
        text.try_into().ok().filter(|_| is_valid).map(Self)
    }

    pub(crate) fn random(rng: &mut Rng) -> Self {
        Self(std::array::from_fn(|_| rng.digit(16) as u8))
    }

    /// Its text.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(str::from_utf8(&self.0).or(Err(fmt::Error))?)
    }
}

impl Debug for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

bitflags::bitflags! {
    /// A node's role and standing, with the values that they have on the bus.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u16 {
        /// It follows no other node.
        const PRIMARY = 1;
        /// It follows one.
        const REPLICA = 1 << 1;
        /// This node has had no answer from it for too long. Redis says `PFAIL`.
        const SUSPECTED = 1 << 2;
        /// Most voters have had none.
        const FAILED = 1 << 3;
        /// It is this node.
        const MYSELF = 1 << 4;
        /// Only its address is known so far.
        const HANDSHAKE = 1 << 5;
        /// Another node has answered at its address.
        const NO_ADDRESS = 1 << 6;
        /// It is to be asked to accept this node.
        const MEET = 1 << 7;
        /// It is a primary that should be given a replica if it has none.
        const WANTS_REPLICA = 1 << 8;
        /// It stands for election only when told to.
        const NO_FAILOVER = 1 << 9;
        /// It reads the extensions of a heartbeat.
        const READS_EXTENSIONS = 1 << 10;
    }
}

impl Flags {
    pub(crate) const ROLE: Self = Self::PRIMARY.union(Self::REPLICA);
    pub(crate) const FAILING: Self = Self::SUSPECTED.union(Self::FAILED);
}

/// An IP address, or a name that a node gives in its place. It is empty while unknown.
pub type Host = ArrayString<45>;

/// Whether text can stand in a line of `nodes.conf` or of the log, and be read back as one value.
pub fn is_plain_word(text: &[u8]) -> bool {
    text.iter().all(|byte| byte.is_ascii_graphic() && !br#",="'\@"#.contains(byte))
}

/// Whether text can be a node's nickname. Redis does not start with a `nodes.conf` that has any other.
pub fn is_nickname(text: &[u8]) -> bool {
    is_plain_word(text) && !text.iter().any(|byte| b"!#$%&()*+:;<>?[]^{|}~".contains(byte))
}

/// Where a node listens. Zero means that it has no such port.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Ports {
    pub tcp: u16,
    pub tls: u16,
    pub bus: u16,
}

impl Ports {
    /// How far above the port for clients the bus's is, unless it is named.
    pub const BUS_OFFSET: u16 = 10000;

    /// A packet's first port is of the bus's own kind. This converts from or to that order.
    pub fn swapped_if(self, is_secure: bool) -> Self {
        if is_secure { Self { tcp: self.tls, tls: self.tcp, ..self } } else { self }
    }
}

/// How other nodes reach a node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Address {
    pub host: Host,
    pub ports: Ports,
}

/// What else a node says of itself. Each part is empty or zero unless it has been set.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Announced {
    pub hostname: Box<str>,
    /// Its name in logs.
    pub nickname: Box<str>,
    pub zone: Box<str>,
    /// These four take the place of its [`Address`] for clients.
    pub client_ipv4: Box<str>,
    pub client_ipv6: Box<str>,
    pub client_tcp_port: u16,
    pub client_tls_port: u16,
}

/// How a client is connected, which decides the addresses that it is given.
#[derive(Clone, Copy, Default)]
#[allow(missing_docs)]
pub struct Viewer {
    pub has_tls: bool,
    pub has_ipv6: bool,
}

/// One node.
#[derive(Clone, Debug)]
pub struct Node {
    /// During a handshake it is made up.
    pub id: NodeId,
    pub(crate) shard: NodeId,
    /// Its role and standing.
    pub flags: Flags,
    /// The node that it follows, if that is known here.
    pub primary: Option<NodeId>,
    /// The epoch of its claim to its slots.
    pub epoch: Epoch,
    /// The slots that it owns.
    pub slots: SlotSet,
    /// How far it has come in its replication stream. Zero also stands for a replica that is not yet in step.
    pub offset: u64,
    /// Where it is.
    pub address: Address,
    /// What else it says of itself.
    pub announced: Announced,
    /// Valkey's extension for a client's address has the number that Redis 8 uses for a secret. So it goes only to a
    /// node that has sent extensions, and no secret among them.
    pub(crate) reads_client_address: bool,
    pub(crate) outbound: Option<LinkId>,
    pub(crate) inbound: Option<LinkId>,
    pub(crate) added_at: Millis,
    /// When the oldest ping that it has not answered was sent, or its link was first tried.
    pub(crate) pinged_at: Option<Millis>,
    /// When it last answered a ping, of this node or of another.
    pub(crate) answered_at: Option<Millis>,
    /// When any packet last came from it.
    pub(crate) heard_at: Millis,
    pub(crate) failed_at: Millis,
    /// When this node last voted to replace it.
    pub(crate) voted_at: Option<Millis>,
    /// Since when it has had no working replica.
    pub(crate) orphaned_at: Option<Millis>,
    /// The primaries that can't reach it, and when each last said so.
    pub(crate) reports: Vec<(NodeId, Millis)>,
}

impl Node {
    /// A node that is alone in its shard, as far as is known.
    pub(crate) fn new(id: NodeId, flags: Flags, address: Address, now: Millis) -> Self {
        Self {
            id,
            shard: id,
            flags,
            primary: None,
            epoch: 0,
            slots: SlotSet::default(),
            offset: 0,
            address,
            announced: Announced::default(),
            reads_client_address: false,
            outbound: None,
            inbound: None,
            added_at: now,
            pinged_at: None,
            answered_at: None,
            heard_at: now,
            failed_at: now,
            voted_at: None,
            orphaned_at: None,
            reports: Vec::new(),
        }
    }

    /// Whether it has any of these flags.
    #[inline]
    pub fn is(&self, flags: Flags) -> bool {
        self.flags.intersects(flags)
    }

    /// Whether it counts toward a majority, as each primary with slots does.
    pub fn is_voter(&self) -> bool {
        !self.slots.is_empty()
    }

    /// The IP address that a client is given.
    pub fn client_ip(&self, viewer: Viewer) -> &str {
        let announced =
            if viewer.has_ipv6 { &self.announced.client_ipv6 } else { &self.announced.client_ipv4 };
        if announced.is_empty() { &self.address.host } else { announced }
    }

    /// The port that a client is given.
    pub fn client_port(&self, has_tls: bool) -> u16 {
        let (announced, own) = match has_tls {
            true => (self.announced.client_tls_port, self.address.ports.tls),
            false => (self.announced.client_tcp_port, self.address.ports.tcp),
        };
        if announced == 0 { own } else { announced }
    }
}

/// As the log names it.
impl Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.id, self.announced.nickname)
    }
}
