//! A cluster whose bus and replication have TLS.

use tenon_testkit::{Client, Peer, Port};

use super::Authority;
use crate::cluster::node::{Node, await_agreement, form};
use crate::driving::{await_log, words};

fn secure_node(program: Option<Peer>, authority: &Authority) -> (Node, Port) {
    let port = Port::reserve().unwrap();
    let (own, common) =
        (authority.flags(&port), words("--tls-cluster yes --tls-replication yes --tls-auth-clients no"));
    (Node::start(program, &Vec::from_iter(own.iter().map(String::as_str).chain(common))), port)
}

fn nodes_talk_and_clients_get_their_own_kind_of_port(other: Option<Peer>) {
    let authority = Authority::new();
    let (nodes, ports): (Vec<_>, Vec<_>) =
        [None, other, other].map(|program| secure_node(program, &authority)).into_iter().unzip();
    form(&nodes, 2);
    assert_eq!(nodes[2].connect().info("master_port").unwrap(), ports[0].number().to_string());
    for (from, to, key) in [(0, 1, "a"), (1, 0, "b")] {
        assert!(nodes[from].ask(&format!("GET {key}")).ends_with(&nodes[to].address()));
        let secure = authority.profile().connect(&ports[from]).unwrap().ask(&format!("GET {key}"));
        assert!(secure.ends_with(&ports[to].address().to_string()), "{secure}");
    }
    nodes[2].run("CLUSTER FAILOVER");
    nodes[0].await_info("master_link_status", "up");
    await_agreement(&nodes);
}

#[test]
fn tenon_talks_to_tenon() {
    nodes_talk_and_clients_get_their_own_kind_of_port(None);
}

#[test]
#[ignore = "needs the peers"]
fn tenon_talks_to_redis_and_valkey() {
    for peer in [Peer::Redis88, Peer::Valkey9] {
        nodes_talk_and_clients_get_their_own_kind_of_port(Some(peer));
    }
}

#[test]
fn the_bus_needs_a_certificate_although_clients_need_none() {
    let (authority, stranger) = (Authority::new(), Authority::new());
    let ((node, _port), (outsider, _other_port)) =
        (secure_node(None, &authority), secure_node(None, &stranger));
    outsider.run(&format!("CONFIG SET tls-ca-cert-file {}", authority.certificate));
    outsider.run(&format!("CLUSTER MEET 127.0.0.1 1 {}", node.bus.number()));
    await_log(node.server(), "its certificate is refused");

    let anonymous = super::client::Profile::new(&authority.certificate, None);
    _ = anonymous.connect(&node.bus).map(|mut client| client.is_served());
    await_log(node.server(), "did not return a certificate");

    let mut plain = Client::connect(node.bus.address()).unwrap();
    plain.send_raw(b"RCmb\0\0\x08\xd0\0\x01\0\0\0\0\0\0").unwrap();
    await_log(node.server(), "wrong version number");
    assert!(node.text("CLUSTER INFO").contains("cluster_known_nodes:1\r"));
}
