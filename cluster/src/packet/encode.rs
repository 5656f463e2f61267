//! From a packet to bytes.

use bytes::BufMut;

use super::{
    Body, EXTENSION_HEADER_SIZE, Extensions, GOSSIP_SIZE, Gossip, HEADER_SIZE, HOST_SIZE, Message, Packet,
    SIGNATURE, UNUSED_SIZE, VERSION, extension,
};
use crate::NodeId;

impl Packet {
    /// Its bytes.
    pub fn encode(&self) -> Vec<u8> {
        let (mut gossip, mut extensions) = (&[][..], Vec::new());
        let room = match &self.body {
            Body::Heartbeat(_, entries, given) => {
                (gossip, extensions) = (entries, given.as_deref().map(list).unwrap_or_default());
                entries.len() * GOSSIP_SIZE
            }
            Body::Publish(Message { channel, payload, .. }) => 8 + channel.len() + payload.len(),
            _ => 0,
        };
        let mut out = Vec::with_capacity(HEADER_SIZE + room);
        self.put_header(&mut out, gossip.len() as u16, extensions.len() as u16);
        match &self.body {
            Body::Heartbeat(..) => {
                gossip.iter().for_each(|entry| put_gossip(&mut out, entry));
                extensions.iter().for_each(|(kind, value)| put_extension(&mut out, *kind, value));
            }
            Body::Publish(Message { channel, payload, .. }) => {
                out.put_u32(channel.len() as u32);
                out.put_u32(payload.len() as u32);
                out.put_slice(channel);
                out.put_slice(payload);
            }
            Body::Update(owner, claim) => {
                out.put_u64(claim.epoch);
                out.put_slice(owner.as_bytes());
                out.put_slice(&claim.slots.to_bitmap());
            }
            Body::Fail(node) => out.put_slice(node.as_bytes()),
            Body::VoteRequest | Body::Vote | Body::Handover => {}
        }
        let length = out.len() as u32;
        (&mut out[SIGNATURE.len()..]).put_u32(length);
        out
    }

    /// The length is left open.
    fn put_header(&self, out: &mut Vec<u8>, gossip_count: u16, extension_count: u16) {
        let (header, ports) = (&self.header, self.header.address.ports);
        out.put_slice(SIGNATURE);
        out.put_u32(0);
        for number in [VERSION, ports.tcp, self.kind() as u16, gossip_count] {
            out.put_u16(number);
        }
        for number in [header.current_epoch, header.claim.epoch, header.offset] {
            out.put_u64(number);
        }
        out.put_slice(header.sender.as_bytes());
        out.put_slice(&header.claim.slots.to_bitmap());
        put_padded(out, header.primary.as_ref().map_or(&[], NodeId::as_bytes), NodeId::LEN);
        put_padded(out, header.address.host.as_bytes(), HOST_SIZE);
        out.put_u16(extension_count);
        out.put_bytes(0, UNUSED_SIZE);
        for number in [ports.tls, ports.bus, header.flags.bits()] {
            out.put_u16(number);
        }
        out.put_slice(&[header.is_down.into(), header.marks.bits(), 0, 0]);
    }
}

fn put_gossip(out: &mut Vec<u8>, gossip: &Gossip) {
    out.put_slice(gossip.id.as_bytes());
    out.put_u32(gossip.pinged_at);
    out.put_u32(gossip.answered_at);
    put_padded(out, gossip.address.host.as_bytes(), HOST_SIZE);
    let ports = gossip.address.ports;
    for number in [ports.tcp, ports.bus, gossip.flags.bits(), ports.tls, 0] {
        out.put_u16(number);
    }
}

/// The type and the value of each extension that says something.
fn list(Extensions { announced, shard, forgotten, .. }: &Extensions) -> Vec<(u16, Vec<u8>)> {
    let words = [
        (extension::HOSTNAME, &announced.hostname),
        (extension::NICKNAME, &announced.nickname),
        (extension::CLIENT_IPV4_OR_SECRET, &announced.client_ipv4),
        (extension::CLIENT_IPV6, &announced.client_ipv6),
        (extension::ZONE, &announced.zone),
    ];
    let ports = [
        (extension::CLIENT_TCP_PORT, announced.client_tcp_port),
        (extension::CLIENT_TLS_PORT, announced.client_tls_port),
    ];
    let mut all = Vec::from_iter(shard.map(|shard| (extension::SHARD, shard.as_bytes().to_vec())));
    for (kind, word) in words.into_iter().filter(|(_, word)| !word.is_empty()) {
        all.push((kind, [word.as_bytes(), &[0]].concat()));
    }
    for (kind, port) in ports.into_iter().filter(|&(_, port)| port != 0) {
        all.push((kind, port.to_be_bytes().into()));
    }
    for (node, seconds) in forgotten {
        all.push((extension::FORGOTTEN, [node.as_bytes(), &seconds.to_be_bytes()].concat()));
    }
    all
}

fn put_extension(out: &mut Vec<u8>, kind: u16, value: &[u8]) {
    let size = value.len().next_multiple_of(8);
    out.put_u32((EXTENSION_HEADER_SIZE + size) as u32);
    out.put_u16(kind);
    out.put_u16(0);
    put_padded(out, value, size);
}

fn put_padded(out: &mut Vec<u8>, bytes: &[u8], size: usize) {
    out.put_slice(bytes);
    out.put_bytes(0, size - bytes.len());
}
