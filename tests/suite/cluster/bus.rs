//! What the bus makes of bad bytes, of peers that don't read, and of the addresses that nodes announce.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use tenon_testkit::{Client, Value};

use super::node::{Node, cluster};
use crate::driving::{ask, comes_true, run, send_signal};

/// The first packet that a node sends to an address that it is told to meet.
fn captured_meet(node: &Node) -> Vec<u8> {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    node.run(&format!("CLUSTER MEET 127.0.0.1 1 {}", listener.local_addr().unwrap().port()));
    read_packet(&mut listener.accept().unwrap().0)
}

fn read_packet(socket: &mut TcpStream) -> Vec<u8> {
    let mut packet = vec![0; 8];
    socket.read_exact(&mut packet).unwrap();
    packet.resize(u32::from_be_bytes(packet[4..].try_into().unwrap()) as usize, 0);
    socket.read_exact(&mut packet[8..]).unwrap();
    packet
}

fn with(packet: &[u8], at: usize, bytes: &[u8]) -> Vec<u8> {
    [&packet[..at], bytes, &packet[at + bytes.len()..]].concat()
}

#[test]
fn a_bad_packet_closes_its_link_and_an_unknown_one_is_skipped() {
    let (node, stranger) = (Node::start(None, &[]), Node::start(None, &[]));
    let (meet, before) = (captured_meet(&stranger), node.text("CLUSTER NODES"));
    for bad in [
        b"*1\r\n$4\r\nPING\r\n*1\r\n$4\r\nPING\r\n".to_vec(),
        with(&meet, 4, &[0, 0, 0, 4]),
        with(&meet, 4, &[0x10, 0, 0, 0]),
        with(&meet, 14, &[0xff, 0xff]),
        with(&meet, 40, b"a name\n"),
        with(&meet, 2168, b"1.2.3.4 master"),
        with(&meet, 2214, &[0, 1]),
    ] {
        let mut link = Client::connect(node.bus.address()).unwrap();
        link.send_raw(bad).unwrap();
        assert!(link.is_closed().unwrap());
    }
    assert_eq!(node.text("CLUSTER NODES"), before);

    let mut link = TcpStream::connect(node.bus.address()).unwrap();
    let ping = with(&meet, 12, &[0, 0]);
    for byte in [with(&meet, 12, &[0, 99]), with(&meet, 8, &[0, 2]), ping].concat().chunks(700) {
        link.write_all(byte).unwrap();
    }
    assert_eq!(read_packet(&mut link)[12..14], [0, 1]);
    assert!(node.text("CLUSTER INFO").contains("cluster_known_nodes:1\r"));
}

#[test]
fn large_messages_pass_and_a_node_that_reads_none_is_cut_off() {
    let [sender, receiver] = cluster([None; 2], 2, &["--cluster-node-timeout", "60000"]);
    let (mut listener, mut publisher, message) = (receiver.connect(), sender.connect(), vec![b'x'; 10 << 20]);
    run(&mut listener, "SUBSCRIBE news");
    publisher.call(&[&b"PUBLISH"[..], b"news", &message]).unwrap();
    assert!(listener.receive().unwrap().as_slice().unwrap()[2] == Value::bulk(&message));

    send_signal(receiver.server(), "STOP");
    for _ in 0..4 {
        publisher.call(&[&b"PUBLISH"[..], b"nobody", &message]).unwrap();
    }
    assert!(crate::driving::figure(&mut publisher, "mem_cluster_links") > 10 << 20);
    run(&mut publisher, "CONFIG SET cluster-link-sendbuf-limit 1mb");
    assert!(comes_true(|| sender
        .text("CLUSTER INFO")
        .contains("total_cluster_links_buffer_limit_exceeded:1")));
    assert!(crate::driving::figure(&mut publisher, "mem_cluster_links") < 1 << 20);
}

#[test]
fn clients_are_given_the_addresses_that_a_node_announces() {
    let [low, high] = cluster([None; 2], 2, &["--cluster-ping-interval", "100"]);
    let (mut client, port) = (low.connect(), high.port.number());
    for (setting, endpoint_type, address) in [
        ("cluster-announce-ip localhost", "ip", format!("localhost:{port}")),
        ("cluster-announce-client-ipv4 10.1.2.3 cluster-announce-client-port 7", "ip", "10.1.2.3:7".into()),
        ("cluster-announce-client-port 0", "hostname", format!("?:{port}")),
        ("cluster-announce-hostname high.example", "hostname", format!("high.example:{port}")),
        ("cluster-announce-human-nodename high", "unknown-endpoint", format!(":{port}")),
    ] {
        high.run(&format!("CONFIG SET {setting}"));
        low.run(&format!("CONFIG SET cluster-preferred-endpoint-type {endpoint_type}"));
        assert!(
            comes_true(|| ask(&mut client, "GET a") == format!("(error) MOVED 15495 {address}")),
            "{setting}"
        );
        low.await_view(&high.id(), " connected");
    }
    for name in ["ip", "hostname", "human-nodename", "client-ipv4"] {
        let refusal = client.call(&["CONFIG", "SET", &format!("cluster-announce-{name}"), "a\nb c"]).unwrap();
        assert!(refusal.as_error().is_some(), "{name}");
    }
    assert!(low.ask("CONFIG SET cluster-announce-human-nodename node:1").contains("invalid character"));
}
