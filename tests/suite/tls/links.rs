//! The connections that servers open to each other: replication, failover and `MIGRATE`.

use rcgen::ExtendedKeyUsagePurpose::{ClientAuth, ServerAuth};
use tenon_testkit::{Peer, Value};

use super::{Authority, Site};
use crate::driving::{ask, await_info, await_log, comes_true, run};

const LINKED: [&str; 8] = [
    "--tls-replication",
    "yes",
    "--tls-cluster",
    "yes",
    "--repl-diskless-sync-delay",
    "0",
    "--repl-backlog-size",
    "64mb",
];

impl Site<'_> {
    fn follow(&mut self, primary: &Site) {
        run(&mut self.admin, &format!("REPLICAOF 127.0.0.1 {}", primary.port.number()));
    }

    #[track_caller]
    fn await_field(&mut self, field: &str, text: &str) {
        let is_there = comes_true(|| self.admin.info(field).is_ok_and(|value| value.contains(text)));
        assert!(is_there, "{field} lacks {text:?}:\n{}", self.server.log());
    }

    /// Stores more than the sockets' buffers take, which does not compress.
    fn store_noise(&mut self, key: &str) -> Value {
        let mut value = vec![0; 6 << 20];
        fastrand::Rng::new().fill(&mut value);
        assert_eq!(self.admin.call(&[b"SET", key.as_bytes(), &value]).unwrap(), Value::ok());
        Value::Bulk(value)
    }

    #[track_caller]
    fn await_value(&mut self, key: &str, value: &Value) {
        let has_come = comes_true(|| self.admin.call(&["GET", key]).unwrap() == *value);
        assert!(has_come, "{key} never came:\n{}", self.server.log());
    }

    fn migrate(&mut self, key: &str, port: u16) -> String {
        ask(&mut self.admin, &format!("MIGRATE 127.0.0.1 {port} {key} 0 20000"))
    }
}

/// A snapshot, the stream, a cut, and a failover that turns the link round. `None` is Tenon.
fn assert_follows(primary: Option<Peer>, replica: Option<Peer>) {
    let authority = Authority::new();
    for diskless in ["yes", "no"] {
        let flags = [&LINKED[..], &["--repl-diskless-sync", diskless]].concat();
        let [mut primary, mut replica] = [primary, replica].map(|peer| Site::start(peer, &authority, &flags));
        let saved = primary.store_noise("saved");
        replica.follow(&primary);
        replica.await_value("saved", &saved);
        primary.await_field("slave0", &format!("port={},state=online", replica.port.number()));
        for key in ["streamed", "resumed"] {
            let value = primary.store_noise(key);
            replica.await_value(key, &value);
            assert_eq!(ask(&mut primary.admin, "WAIT 1 0"), "(integer) 1");
            run(&mut primary.admin, "CLIENT KILL TYPE replica");
        }
        await_info(&mut primary.admin, "sync_partial_ok", "2");
        primary.await_field("slave0", "state=online");

        run(&mut primary.admin, &format!("FAILOVER TO 127.0.0.1 {}", replica.port.number()));
        primary.await_field("master_link_status", "up");
        let value = replica.store_noise("turned");
        primary.await_value("turned", &value);
    }
}

fn assert_migrates(source: Option<Peer>, target: Option<Peer>) {
    let authority = Authority::new();
    let [mut source, mut target] = [source, target].map(|peer| Site::start(peer, &authority, &LINKED));
    let connections = |site: &mut Site| site.admin.info("total_connections_received").unwrap();
    let counts = ["first", "second"].map(|key| {
        let value = source.store_noise(key);
        assert_eq!(source.migrate(key, target.port.number()), "OK");
        target.await_value(key, &value);
        connections(&mut target)
    });
    assert_eq!([&counts[1], &ask(&mut source.admin, "DBSIZE")], [&counts[0], "(integer) 0"]);
}

#[test]
fn tenon_follows_tenon() {
    assert_follows(None, None);
}

#[test]
#[ignore = "needs the peers"]
fn tenon_and_each_peer_follow_each_other_and_exchange_keys() {
    for peer in [Peer::Redis72, Peer::Redis8, Peer::Valkey9].map(Some) {
        for (one, other) in [(peer, None), (None, peer)] {
            assert_follows(one, other);
            assert_migrates(one, other);
        }
    }
}

#[test]
fn a_link_stays_down_until_each_end_trusts_the_other_and_names_do_not_matter() {
    let (authority, stranger) = (Authority::new(), Authority::new());
    let (mut primary, mut replica) = (Site::tenon(&authority, &LINKED), Site::tenon(&stranger, &LINKED));
    let elsewhere = authority.issue_with(|params| params.subject_alt_names.clear());
    assert_eq!(primary.set(&elsewhere.settings()), "OK");
    replica.follow(&primary);
    replica.await_field("master_link_error", "its certificate is refused");
    assert_eq!(replica.set(&["tls-ca-cert-file", &authority.certificate]), "OK");
    await_log(&primary.server, "its certificate is refused");

    let [for_servers, for_clients] = [ServerAuth, ClientAuth]
        .map(|purpose| authority.issue_with(|params| params.extended_key_usages = vec![purpose]));
    assert_eq!(replica.set(&for_servers.settings()), "OK");
    await_log(&primary.server, "certificate purpose");
    assert_eq!(primary.admin.info("sync_full").unwrap(), "0");
    let own = ["tls-client-cert-file", &for_clients.chain, "tls-client-key-file", &for_clients.key];
    assert_eq!(replica.set(&own), "OK");
    replica.await_field("master_link_status", "up");
}

#[test]
fn a_replica_never_falls_back_to_plain_text() {
    let authority = Authority::new();
    let mut replica = Site::tenon(&authority, &[&LINKED[..], &["--repl-timeout", "1"]].concat());
    let primary = crate::tenon(&[]);
    run(&mut replica.admin, &format!("REPLICAOF 127.0.0.1 {}", primary.address().port()));
    replica.await_field("master_link_error", "TLS");
    assert_eq!(primary.connect().unwrap().info("sync_full").unwrap(), "0");
}

#[test]
fn keys_move_over_one_kept_connection() {
    assert_migrates(None, None);
}

#[test]
fn no_key_moves_to_a_stranger_or_over_a_link_that_was_kept_under_other_rules() {
    let (authority, stranger) = (Authority::new(), Authority::new());
    let (mut source, mut target) =
        (Site::tenon(&authority, &[]), Site::tenon(&stranger, &["--tls-auth-clients", "no"]));
    let plain_port = target.server.address().port();
    run(&mut source.admin, "MSET first 1 second 2");
    assert_eq!(source.migrate("first", plain_port), "OK");
    assert_eq!(source.set(&["tls-cluster", "yes"]), "OK");
    for port in [plain_port, target.port.number()] {
        assert!(ask(&mut source.admin, &format!("MIGRATE 127.0.0.1 {port} second 0 300")).contains("IOERR"));
    }
    assert_eq!([&mut source, &mut target].map(|site| ask(&mut site.admin, "DBSIZE")), ["(integer) 1"; 2]);
}
