//! The messages of the bus. Numbers are big-endian, and text is padded with zeros.
//!
//! ```text
//! packet      [ "RCmb" | length: 4 | version: 2 | port: 2 | type: 2 | gossip count: 2
//!             | current epoch: 8 | config epoch: 8 | offset: 8 | sender: 40 | slots: 2048 | primary: 40 | host: 46
//!             | extension count: 2 | unused: 30 | other port: 2 | bus port: 2 | flags: 2 | state: 1 | marks: 3 | body ]
//!
//! heartbeat   [ gossip ... | extension ... ]
//! gossip      [ node: 40 | ping time: 4 | pong time: 4 | host: 46 | port: 2 | bus port: 2 | flags: 2 | other port: 2 | 2 ]
//! extension   [ length: 4 | type: 2 | unused: 2 | value, to a multiple of 8 ]
//! fail        [ node: 40 ]
//! update      [ epoch: 8 | node: 40 | slots: 2048 ]
//! publish     [ channel length: 4 | message length: 4 | channel | message ]
//! ```

mod decode;
mod encode;
#[cfg(test)]
mod tests;

pub use decode::{Malformed, PREFIX_SIZE, measure};

use crate::{Address, Announced, Epoch, Flags, NodeId, SlotSet};

const SIGNATURE: &[u8; 4] = b"RCmb";
const VERSION: u16 = 1;
const HEADER_SIZE: usize = 2256;
const GOSSIP_SIZE: usize = 104;
const HOST_SIZE: usize = 46;
const UNUSED_SIZE: usize = 30;
const EXTENSION_HEADER_SIZE: usize = 8;

/// The types of extension.
mod extension {
    pub(super) const HOSTNAME: u16 = 0;
    pub(super) const NICKNAME: u16 = 1;
    pub(super) const FORGOTTEN: u16 = 2;
    pub(super) const SHARD: u16 = 3;
    /// The first is Valkey's, and the second Redis's. Those that follow are all Valkey's.
    pub(super) const CLIENT_IPV4_OR_SECRET: u16 = 4;
    pub(super) const CLIENT_IPV6: u16 = 5;
    pub(super) const CLIENT_TCP_PORT: u16 = 6;
    pub(super) const CLIENT_TLS_PORT: u16 = 7;
    pub(super) const ZONE: u16 = 8;
}

/// The types of packet that are understood, with their numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs)]
pub enum Kind {
    Ping = 0,
    Pong = 1,
    Meet = 2,
    Fail = 3,
    Publish = 4,
    VoteRequest = 5,
    Vote = 6,
    Update = 7,
    Handover = 8,
    ShardPublish = 10,
}

impl Kind {
    /// Each of them, with its name in `CLUSTER INFO`.
    pub const NAMES: [(Self, &str); 10] = [
        (Self::Ping, "ping"),
        (Self::Pong, "pong"),
        (Self::Meet, "meet"),
        (Self::Fail, "fail"),
        (Self::Publish, "publish"),
        (Self::VoteRequest, "auth-req"),
        (Self::Vote, "auth-ack"),
        (Self::Update, "update"),
        (Self::Handover, "mfstart"),
        (Self::ShardPublish, "publishshard"),
    ];
}

/// One message.
#[derive(Clone, Debug, PartialEq)]
pub struct Packet {
    pub(crate) header: Header,
    pub(crate) body: Body,
}

/// What every packet says of its sender.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Header {
    pub(crate) sender: NodeId,
    pub(crate) flags: Flags,
    pub(crate) primary: Option<NodeId>,
    pub(crate) current_epoch: Epoch,
    /// A replica gives its primary's.
    pub(crate) claim: Claim,
    pub(crate) offset: u64,
    /// The host is empty unless a setting names it.
    pub(crate) address: Address,
    pub(crate) is_down: bool,
    pub(crate) marks: Marks,
}

/// Slots that a primary says are its own. Of two claims to a slot, that with the higher epoch wins.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Claim {
    pub(crate) epoch: Epoch,
    pub(crate) slots: SlotSet,
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq)]
    pub(crate) struct Marks: u8 {
        /// The sender has paused writes for a manual failover, so its offset is final.
        const PAUSED = 1;
        /// The vote is asked for although the primary has not failed.
        const FORCED = 1 << 1;
        /// The sender knows of extensions.
        const EXTENSIONS = 1 << 2;
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Body {
    /// A ping, a pong or a request to meet.
    Heartbeat(Kind, Vec<Gossip>, Option<Box<Extensions>>),
    Fail(NodeId),
    Publish(Message),
    VoteRequest,
    Vote,
    /// Tells a node that is out of date who owns some of the slots that it claims.
    Update(NodeId, Claim),
    /// Begins a manual failover.
    Handover,
}

/// What was published.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs)]
pub struct Message {
    pub channel: Vec<u8>,
    pub payload: Vec<u8>,
    pub is_sharded: bool,
}

/// What the sender knows of a third node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Gossip {
    pub(crate) id: NodeId,
    pub(crate) flags: Flags,
    pub(crate) address: Address,
    /// These are Unix times in seconds, or zero.
    pub(crate) pinged_at: u32,
    pub(crate) answered_at: u32,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Extensions {
    pub(crate) announced: Announced,
    pub(crate) shard: Option<NodeId>,
    /// Nodes that are to be forgotten, each for this many seconds.
    pub(crate) forgotten: Vec<(NodeId, u64)>,
    /// With this, nodes of Redis 8 log in to each other. It is never sent.
    pub(crate) secret: Option<NodeId>,
}

impl Packet {
    /// Its type.
    pub fn kind(&self) -> Kind {
        match &self.body {
            Body::Heartbeat(kind, ..) => *kind,
            Body::Fail(_) => Kind::Fail,
            Body::Publish(Message { is_sharded: false, .. }) => Kind::Publish,
            Body::Publish(_) => Kind::ShardPublish,
            Body::VoteRequest => Kind::VoteRequest,
            Body::Vote => Kind::Vote,
            Body::Update(..) => Kind::Update,
            Body::Handover => Kind::Handover,
        }
    }
}
