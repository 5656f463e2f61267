//! Who gets through the handshake, and what becomes of those who never finish it.

use std::fs;
use std::io::Write;
use std::process::Command;

use rcgen::{DnType, ExtendedKeyUsagePurpose, IsCa, KeyUsagePurpose, SanType, date_time_ymd};
use rustls::ALL_VERSIONS;
use tenon_testkit::{Client, Peer};

use super::authority::Identity;
use super::{Authority, Profile, Site, TlsClient};
use crate::driving::{ask, await_info, await_log, comes_true, run_all};

#[test]
fn a_client_is_served_only_with_the_certificate_that_the_settings_demand() {
    let (authority, stranger) = (Authority::new(), Authority::new());
    let intermediate = Authority::under(Some(&authority));
    let valid = [authority.issue(), intermediate.issue()];
    let invalid = [
        stranger.issue(),
        authority.issue_with(|params| params.not_after = date_time_ymd(2001, 1, 1)),
        authority.issue_with(|params| params.not_before = date_time_ymd(3001, 1, 1)),
        authority.issue_with(|params| params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth]),
        authority.issue_with(|params| {
            (params.is_ca, params.key_usages) = (IsCa::ExplicitNoCa, vec![KeyUsagePurpose::KeyCertSign]);
        }),
    ];
    let mut site = Site::tenon(&authority, &[]);
    for (demand, takes_none, takes_invalid) in
        [("yes", false, false), ("optional", true, false), ("no", true, true)]
    {
        if demand != "yes" {
            assert_eq!(site.set(&["tls-auth-clients", demand]), "OK");
        }
        for version in ALL_VERSIONS {
            let serves = |identity: Option<&Identity>| {
                site.serves(&Profile::new(&authority.certificate, identity.cloned()).speaking(version))
            };
            assert_eq!(serves(None), takes_none, "{demand}, {version:?}");
            assert_eq!(valid.each_ref().map(Some).map(serves), [true; 2], "{demand}, {version:?}");
            assert_eq!(invalid.each_ref().map(Some).map(serves), [takes_invalid; 5], "{demand}, {version:?}");
        }
    }
    await_log(&site.server, "its certificate is refused: certificate has expired");
}

#[test]
fn a_trusted_certificate_vouches_only_while_it_is_valid_and_if_it_may_issue() {
    let authority = Authority::new();
    let unfit = [
        Authority::adjusted(None, |params| params.not_after = date_time_ymd(2001, 1, 1)),
        Authority::adjusted(None, |params| params.not_before = date_time_ymd(3001, 1, 1)),
        Authority::adjusted(None, |params| params.is_ca = IsCa::ExplicitNoCa),
        Authority::adjusted(None, |params| params.key_usages = vec![KeyUsagePurpose::DigitalSignature]),
    ];
    let bundle = unfit.iter().chain([&authority]).map(|own| fs::read_to_string(&own.certificate).unwrap());
    let mut site = Site::tenon(&authority, &[]);
    assert_eq!(site.set(&["tls-ca-cert-file", &authority.store(&bundle.collect::<String>())]), "OK");
    let serves =
        |issuer: &Authority| site.serves(&Profile::new(&authority.certificate, Some(issuer.issue())));
    assert_eq!((serves(&authority), unfit.each_ref().map(serves)), (true, [false; 4]));
}

#[test]
fn a_lone_certificate_is_sent_with_the_trusted_intermediates_above_it() {
    let root = Authority::new();
    let intermediate = Authority::under(Some(&root));
    let [above, top] = [&intermediate, &root].map(|own| fs::read_to_string(&own.certificate).unwrap());
    let mut own = intermediate.issue();
    own.chain = root.store(&fs::read_to_string(&own.chain).unwrap().replace(&above, ""));
    let mut site = Site::tenon(&root, &[]);
    assert_eq!(site.set(&own.settings()), "OK");
    assert!(!site.serves(&root.profile()));
    assert_eq!(site.set(&["tls-ca-cert-file", &root.store(&(top + &above))]), "OK");
    assert!(site.serves(&root.profile()));
}

#[test]
fn a_command_that_comes_with_the_handshake_runs_only_if_that_succeeds() {
    let (authority, stranger) = (Authority::new(), Authority::new());
    let mut site = Site::tenon(&authority, &[]);
    for (identity, is_valid) in
        [(None, false), (Some(stranger.issue()), false), (Some(authority.issue()), true)]
    {
        let config = Profile::new(&authority.certificate, identity).config();
        let mut client = TlsClient::open(config, &site.port).unwrap();
        // It waits in rustls, and leaves in one write with the handshake's last records.
        client.0.conn.writer().write_all(b"INCR count\r\n").unwrap();
        assert_eq!(client.receive().is_ok(), is_valid);
    }
    assert_eq!(ask(&mut site.admin, "GET count"), "\"1\"");
}

#[test]
fn each_port_speaks_only_its_own_protocol() {
    let authority = Authority::new();
    let mut site = Site::tenon(&authority, &[]);
    assert!(Client::connect(site.port.address()).unwrap().call(&["SET", "key", "value"]).is_err());
    await_log(&site.server, "wrong version number");
    assert_eq!(ask(&mut site.admin, "DBSIZE"), "(integer) 0");
    assert!(site.connect().is_served());
}

#[test]
fn a_password_and_maxclients_hold_too() {
    let authority = Authority::new();
    let mut site = Site::tenon(&authority, &[]);
    await_info(&mut site.admin, "connected_clients", "1");
    assert_eq!(site.set(&["maxclients", "2", "requirepass", "secret"]), "OK");
    let mut first = site.connect();
    assert!(first.ask("GET key").contains("NOAUTH"));
    assert_eq!([first.ask("AUTH secret"), first.ask("GET key")], ["OK", "(nil)"]);
    let mut second = site.connect();
    assert_eq!(second.receive().unwrap().as_error(), Some("ERR max number of clients reached"));
    assert!(second.is_closed_cleanly());
}

#[test]
fn unfinished_handshakes_hold_up_nobody_and_are_bounded_in_number_and_time() {
    let authority = Authority::new();
    let mut site = Site::tenon(&authority, &["--maxclients", "8"]);
    let stall = |site: &Site, share: usize| {
        let mut client = TlsClient::open(authority.profile().config(), &site.port).unwrap();
        let hello = client.take_records();
        _ = client.0.sock.write_all(&hello[..hello.len() * share / 2]);
        client
    };
    let mut stalled = vec![stall(&site, 0), stall(&site, 1), stall(&site, 2)];
    let mut served = site.connect();
    assert!(served.is_served());

    stalled.extend((0..40).map(|_| stall(&site, 1)));
    assert!(comes_true(|| site.admin.info("rejected_connections").unwrap() != "0"));
    assert_eq!(ask(&mut site.server.connect().unwrap(), "PING"), "PONG");
    for client in &mut stalled {
        let outcome = std::io::copy(&mut client.0.sock, &mut std::io::sink());
        assert!(!outcome.is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock), "it stays open");
    }
    await_log(&site.server, "it took over 10s");
    assert!(served.is_served() && comes_true(|| site.serves(&authority.profile())));
}

#[test]
#[ignore = "needs the peers"]
fn redis_cli_is_served_with_a_certificate_and_refused_without() {
    let authority = Authority::new();
    let (site, Identity { chain, key }) = (Site::tenon(&authority, &[]), authority.issue());
    for peer in [Peer::Redis72, Peer::Redis8, Peer::Valkey9] {
        let cli = |words: &[&str]| {
            let mut cli = Command::new(peer.binary().unwrap().with_file_name("redis-cli"));
            cli.args(["-h", "127.0.0.1", "-p", &site.port.number().to_string()]);
            let output =
                cli.args(["--tls", "--cacert", &authority.certificate]).args(words).output().unwrap();
            (output.status.success(), String::from_utf8(output.stdout).unwrap().trim().to_owned())
        };
        assert_eq!(
            cli(&["--cert", &chain, "--key", &key, "ECHO", "hello"]),
            (true, "hello".into()),
            "{peer}"
        );
        assert_eq!(cli(&["ECHO", "hello"]), (false, "".into()), "{peer}");
    }
}

#[test]
fn a_certificate_can_log_its_client_in() {
    let authority = Authority::new();
    let mut site = Site::tenon(&authority, &[]);
    let users =
        ["ACL SETUSER ada on +@all", "ACL SETUSER bob off +@all", "ACL SETUSER spiffe://a/b on +@all"];
    run_all(&mut site.admin, &users);
    assert_eq!(site.set(&["requirepass", "secret"]), "OK");
    for (part, common_name, expected) in [
        ("off", "ada", "NOAUTH"),
        ("CN", "ada", "\"ada\""),
        ("CN", "bob", "NOAUTH"),
        ("CN", "ada\0x", "NOAUTH"),
        ("URI", "ada", "\"spiffe://a/b\""),
    ] {
        assert_eq!(site.set(&["tls-auth-clients-user", part]), "OK");
        let identity = authority.issue_with(|params| {
            params.distinguished_name.push(DnType::CommonName, common_name);
            params.subject_alt_names =
                ["spiffe://x", "spiffe://a/b"].map(|uri| SanType::URI(uri.try_into().unwrap())).into();
        });
        let mut client = Profile::new(&authority.certificate, Some(identity)).connect(&site.port).unwrap();
        assert!(client.ask("ACL WHOAMI").contains(expected), "{part} {common_name:?}");
    }
    assert_eq!(site.admin.info("acl_access_denied_tls_cert").unwrap(), "2");
    assert!(ask(&mut site.admin, "ACL LOG").contains("\"tls-cert\""));

    // A certificate that nothing has checked proves nothing.
    assert_eq!(site.set(&["tls-auth-clients", "no", "tls-auth-clients-user", "CN"]), "OK");
    let stranger = Authority::new();
    let forged = stranger.issue_with(|params| params.distinguished_name.push(DnType::CommonName, "ada"));
    assert!(
        Profile::new(&authority.certificate, Some(forged))
            .connect(&site.port)
            .unwrap()
            .ask("PING")
            .contains("NOAUTH")
    );
}

#[test]
fn the_preflight_speaks_tls_as_a_replica_would() {
    let authority = Authority::new();
    let (site, Identity { chain, key }) = (Site::tenon(&authority, &[]), authority.issue());
    let flags = [
        "--tls-replication",
        "yes",
        "--tls-ca-cert-file",
        &authority.certificate,
        "--tls-cert-file",
        &chain,
        "--tls-key-file",
        &key,
    ];
    assert!(crate::preflight::preflight(site.port.address(), &flags).2.contains("Looked at 0 keys"));
}
