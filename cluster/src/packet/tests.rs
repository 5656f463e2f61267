use super::*;
use crate::{Host, Ports};

fn id(letter: u8) -> NodeId {
    NodeId::parse(&[letter; 40]).unwrap()
}

fn packet(body: Body) -> Packet {
    let header = Header {
        sender: id(b'a'),
        flags: Flags::REPLICA | Flags::MYSELF,
        primary: Some(id(b'b')),
        current_epoch: 9,
        claim: Claim { epoch: 7, slots: (5..900).chain([16383]).collect() },
        offset: 1 << 40,
        address: Address { host: Host::from("fe80::1").unwrap(), ports: Ports { tcp: 1, tls: 2, bus: 3 } },
        is_down: true,
        marks: Marks::all(),
    };
    Packet { header, body }
}

fn heartbeat() -> Packet {
    let address = packet(Body::Vote).header.address;
    let gossip = Gossip { id: id(b'c'), flags: Flags::SUSPECTED, address, pinged_at: 4, answered_at: 5 };
    let announced = Announced {
        hostname: "host.abc".into(),
        nickname: "n".into(),
        zone: "z".into(),
        client_ipv4: "10.0.0.1".into(),
        client_ipv6: "::2".into(),
        client_tcp_port: 6,
        client_tls_port: 7,
    };
    let extensions =
        Extensions { announced, shard: Some(id(b'd')), forgotten: vec![(id(b'e'), 60)], secret: None };
    packet(Body::Heartbeat(Kind::Ping, vec![gossip], Some(extensions.into())))
}

fn samples() -> Vec<Packet> {
    let message = |is_sharded| Message { channel: b"c\0".into(), payload: b"hello".into(), is_sharded };
    let update = Body::Update(id(b'f'), Claim { epoch: 3, slots: (0..2).collect() });
    let bodies = [Body::Fail(id(b'f')), Body::VoteRequest, Body::Vote, Body::Handover, update];
    let bodies = bodies.into_iter().chain([true, false].map(|is_sharded| Body::Publish(message(is_sharded))));
    bodies.map(packet).chain([heartbeat()]).collect()
}

#[test]
fn every_packet_is_read_back_and_no_other_length_is() {
    for packet in samples() {
        let mut bytes = packet.encode();
        assert_eq!(measure(bytes.first_chunk().unwrap(), 0), Ok(bytes.len()));
        assert_eq!(Packet::decode(&bytes), Ok(Some(packet)));
        assert!((0..bytes.len()).all(|len| Packet::decode(&bytes[..len]).is_err()));
        bytes.push(0);
        assert!(Packet::decode(&bytes).is_err());
    }
    assert_eq!(packet(Body::Vote).encode().len(), HEADER_SIZE);
}

#[test]
fn what_is_unknown_is_skipped() {
    // A version, a module's message, a type of the future, and Valkey's short form of a message.
    for (at, number) in [(8, 2), (12, 9), (12, 11), (12, 0x8004)] {
        let mut bytes = heartbeat().encode();
        bytes[at..at + 2].copy_from_slice(&u16::to_be_bytes(number));
        assert_eq!(Packet::decode(&bytes), Ok(None));
    }
    let mut bytes = heartbeat().encode();
    bytes[HEADER_SIZE + GOSSIP_SIZE + 5] = 99;
    let Body::Heartbeat(_, _, Some(read)) = Packet::decode(&bytes).unwrap().unwrap().body else { panic!() };
    assert_eq!((read.shard, &*read.announced.hostname), (None, "host.abc"));
}

#[test]
fn a_name_that_could_forge_a_line_is_dropped() {
    let mut bytes = heartbeat().encode();
    let at = bytes.windows(8).position(|window| window == b"host.abc").unwrap();
    bytes[at + 4] = b'\n';
    let Body::Heartbeat(_, _, Some(read)) = Packet::decode(&bytes).unwrap().unwrap().body else { panic!() };
    assert_eq!(&*read.announced.hostname, "");
}

#[test]
fn only_a_message_may_be_long() {
    let claiming = |packet: Packet, length: u32| {
        let mut prefix = *packet.encode().first_chunk::<PREFIX_SIZE>().unwrap();
        prefix[4..8].copy_from_slice(&length.to_be_bytes());
        measure(&prefix, 100 << 20).is_ok()
    };
    let publish = || samples().into_iter().find(|packet| packet.kind() == Kind::Publish).unwrap();
    assert!(claiming(publish(), 100 << 20) && !claiming(publish(), 200 << 20));
    assert!(!claiming(heartbeat(), 5 << 20) && !claiming(heartbeat(), 15));
}
