//! From bytes to a packet. All of a packet is checked before any of it is believed.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use bytes::{Buf, TryGetError};

use super::{
    Body, Claim, EXTENSION_HEADER_SIZE, Extensions, Gossip, HOST_SIZE, Header, Kind, Marks, Message, Packet,
    SIGNATURE, UNUSED_SIZE, VERSION, extension,
};
use crate::{Address, Epoch, Flags, Host, NodeId, Ports, SlotSet, is_plain_word};

/// The bytes that tell a packet's length and type. No packet is shorter.
pub const PREFIX_SIZE: usize = 16;

/// More than a heartbeat needs to tell of the most nodes that a cluster can have.
const MAX_CONTROL_SIZE: usize = 4 << 20;

/// The longest host name.
const MAX_WORD: usize = 255;

/// No election gets this far, and a higher epoch would leave no room to count on.
const MAX_EPOCH: Epoch = i64::MAX as Epoch;

/// Why bytes are no packet. Their link must be closed, since nothing says where the next one starts.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(&'static str);

const CUT_SHORT: Malformed = Malformed("a packet is shorter than its contents");

impl From<TryGetError> for Malformed {
    fn from(_: TryGetError) -> Self {
        CUT_SHORT
    }
}

type Result<T> = std::result::Result<T, Malformed>;

/// The length of the packet that starts so. One that carries users' bytes may have up to `max_message` of them.
pub fn measure(prefix: &[u8; PREFIX_SIZE], max_message: usize) -> Result<usize> {
    let mut rest = prefix.strip_prefix(SIGNATURE).ok_or(Malformed("a packet has the wrong signature"))?;
    let length = rest.get_u32() as usize;
    let most = match kind_of(prefix) {
        Some(Kind::Publish | Kind::ShardPublish) | None => MAX_CONTROL_SIZE.saturating_add(max_message),
        Some(_) => MAX_CONTROL_SIZE,
    };
    match length {
        ..PREFIX_SIZE => Err(CUT_SHORT),
        _ if length > most => Err(Malformed("a packet is too long")),
        _ => Ok(length),
    }
}

/// There is none for a version or a type that is not known.
fn kind_of(&[.., v0, v1, _, _, k0, k1, _, _]: &[u8; PREFIX_SIZE]) -> Option<Kind> {
    let mut kinds = Kind::NAMES.into_iter().map(|(kind, _)| kind);
    kinds.find(|&kind| (VERSION, kind as u16) == (u16::from_be_bytes([v0, v1]), u16::from_be_bytes([k0, k1])))
}

impl Packet {
    /// Reads a whole packet, which has been [measured](measure). There is none if it is of a type to be skipped.
    pub fn decode(mut bytes: &[u8]) -> Result<Option<Self>> {
        let rest = &mut bytes;
        let prefix = take::<PREFIX_SIZE>(rest)?;
        let Some(kind) = kind_of(prefix) else { return Ok(None) };
        let &[.., p0, p1, _, _, c0, c1] = prefix;
        let (header, extension_count) = header(rest, u16::from_be_bytes([p0, p1]))?;
        let body = match kind {
            Kind::Ping | Kind::Pong | Kind::Meet => {
                let gossip =
                    (0..u16::from_be_bytes([c0, c1])).map(|_| gossip(rest)).collect::<Result<_>>()?;
                let extensions = match (header.marks.contains(Marks::EXTENSIONS), extension_count) {
                    (false, _) => Some(Box::default()),
                    // The sender holds them back until it knows that they can be read.
                    (true, 0) => None,
                    (true, count) => Some(Box::new(extensions(rest, count)?)),
                };
                Body::Heartbeat(kind, gossip, extensions)
            }
            Kind::Publish | Kind::ShardPublish => {
                let (channel, payload) = (rest.try_get_u32()? as usize, rest.try_get_u32()? as usize);
                let mut part = |len| rest.split_off(..len).map(Vec::from).ok_or(CUT_SHORT);
                let is_sharded = kind == Kind::ShardPublish;
                Body::Publish(Message { channel: part(channel)?, payload: part(payload)?, is_sharded })
            }
            Kind::Update => {
                let (epoch, owner) = (epoch(rest)?, node_id(rest)?);
                Body::Update(owner, Claim { epoch, slots: SlotSet::from_bitmap(take(rest)?) })
            }
            Kind::Fail => Body::Fail(node_id(rest)?),
            Kind::VoteRequest => Body::VoteRequest,
            Kind::Vote => Body::Vote,
            Kind::Handover => Body::Handover,
        };
        if !rest.is_empty() {
            return Err(Malformed("a packet is longer than its contents"));
        }
        Ok(Some(Self { header, body }))
    }
}

/// The header after its prefix, and the number of extensions.
fn header(rest: &mut &[u8], port: u16) -> Result<(Header, u16)> {
    let (current_epoch, epoch, offset) = (epoch(rest)?, epoch(rest)?, rest.try_get_u64()?);
    let (sender, slots) = (node_id(rest)?, SlotSet::from_bitmap(take(rest)?));
    let primary = match take::<{ NodeId::LEN }>(rest)? {
        name if *name == [0; NodeId::LEN] => None,
        name => Some(node_id(&mut &name[..])?),
    };
    if primary == Some(sender) {
        return Err(Malformed("a node says that it follows itself"));
    }
    let (host, extension_count) = (host(rest)?, rest.try_get_u16()?);
    take::<UNUSED_SIZE>(rest)?;
    let ports = Ports { tcp: port, tls: rest.try_get_u16()?, bus: rest.try_get_u16()? };
    let flags = Flags::from_bits_truncate(rest.try_get_u16()?);
    let &[state, marks, _, _] = take(rest)?;
    let header = Header {
        sender,
        flags,
        primary,
        current_epoch,
        claim: Claim { epoch, slots },
        offset,
        address: Address { host, ports },
        is_down: state != 0,
        marks: Marks::from_bits_truncate(marks),
    };
    Ok((header, extension_count))
}

fn gossip(rest: &mut &[u8]) -> Result<Gossip> {
    let (id, pinged_at, answered_at) = (node_id(rest)?, rest.try_get_u32()?, rest.try_get_u32()?);
    let (host, tcp, bus) = (host(rest)?, rest.try_get_u16()?, rest.try_get_u16()?);
    let (flags, tls) = (Flags::from_bits_truncate(rest.try_get_u16()?), rest.try_get_u16()?);
    take::<2>(rest)?;
    Ok(Gossip {
        id,
        flags,
        address: Address { host, ports: Ports { tcp, tls, bus } },
        pinged_at,
        answered_at,
    })
}

fn extensions(rest: &mut &[u8], count: u16) -> Result<Extensions> {
    let mut all = Extensions::default();
    for _ in 0..count {
        let (length, kind, _) = (rest.try_get_u32()? as usize, rest.try_get_u16()?, rest.try_get_u16()?);
        let size = length.checked_sub(EXTENSION_HEADER_SIZE).filter(|size| size.is_multiple_of(8));
        let size = size.ok_or(Malformed("an extension has the wrong length"))?;
        let mut value = rest.split_off(..size).ok_or(CUT_SHORT)?;
        let announced = &mut all.announced;
        match kind {
            extension::HOSTNAME => announced.hostname = word(value).unwrap_or_default().into(),
            extension::NICKNAME => announced.nickname = word(value).unwrap_or_default().into(),
            extension::FORGOTTEN => all.forgotten.push((node_id(&mut value)?, value.try_get_u64()?)),
            extension::SHARD => all.shard = Some(node_id(&mut value)?),
            extension::CLIENT_IPV4_OR_SECRET if size == NodeId::LEN => {
                all.secret = Some(NodeId::parse(value).unwrap_or(NodeId::ZERO));
            }
            extension::CLIENT_IPV4_OR_SECRET => announced.client_ipv4 = ip::<Ipv4Addr>(value),
            extension::CLIENT_IPV6 => announced.client_ipv6 = ip::<Ipv6Addr>(value),
            extension::CLIENT_TCP_PORT => announced.client_tcp_port = value.try_get_u16()?,
            extension::CLIENT_TLS_PORT => announced.client_tls_port = value.try_get_u16()?,
            extension::ZONE => announced.zone = word(value).unwrap_or_default().into(),
            _ => {}
        }
    }
    Ok(all)
}

fn take<'a, const N: usize>(rest: &mut &'a [u8]) -> Result<&'a [u8; N]> {
    let (taken, after) = rest.split_first_chunk().ok_or(CUT_SHORT)?;
    *rest = after;
    Ok(taken)
}

fn epoch(rest: &mut &[u8]) -> Result<Epoch> {
    Some(rest.try_get_u64()?).filter(|&epoch| epoch <= MAX_EPOCH).ok_or(Malformed("an epoch is too high"))
}

fn node_id(rest: &mut &[u8]) -> Result<NodeId> {
    NodeId::parse(take::<{ NodeId::LEN }>(rest)?).ok_or(Malformed("a node's ID is not valid"))
}

fn host(rest: &mut &[u8]) -> Result<Host> {
    let host = word(take::<HOST_SIZE>(rest)?).and_then(|text| Host::from(text).ok());
    host.ok_or(Malformed("a node's address is not valid"))
}

/// The text before the first zero, unless it could forge a field of a reply or of `nodes.conf`.
fn word(padded: &[u8]) -> Option<&str> {
    let text = padded.split(|&byte| byte == 0).next()?;
    str::from_utf8(text).ok().filter(|_| text.len() <= MAX_WORD && is_plain_word(text))
}

fn ip<Ip: FromStr>(padded: &[u8]) -> Box<str> {
    word(padded).filter(|text| text.parse::<Ip>().is_ok()).unwrap_or_default().into()
}
