//! Each setting does its job, at start-up and when it changes, or else is refused with nothing changed.

use std::fs;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use rustls::crypto::ring::cipher_suite::*;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::version::{TLS12, TLS13};
use rustls::{ALL_VERSIONS, ClientConfig, HandshakeKind};
use tenon_testkit::{Peer, Port, Server};

use super::authority::Identity;
use super::{Authority, Profile, Site, TlsClient};
use crate::TENON;
use crate::driving::{ask, await_log, comes_true};

fn shows(site: &Site, identity: &Identity) -> bool {
    site.connect().0.conn.peer_certificates().unwrap()[0]
        == CertificateDer::from_pem_file(&identity.chain).unwrap()
}

#[test]
fn certificates_are_read_again_when_a_setting_of_tls_is_set_and_only_then() {
    let authority = Authority::new();
    let intermediate = Authority::under(Some(&authority));
    let (mut site, first, second) = (Site::tenon(&authority, &[]), authority.issue(), intermediate.issue());
    let mut old_client = site.connect();
    assert_eq!(site.set(&first.settings()), "OK");
    assert!(shows(&site, &first));

    let original = Identity { chain: authority.new_path(), ..first.clone() };
    fs::rename(&first.chain, &original.chain).unwrap();
    fs::copy(&second.chain, &first.chain).unwrap();
    fs::copy(&second.key, &first.key).unwrap();
    assert_eq!(site.set(&["timeout", "1000"]), "OK");
    assert!(shows(&site, &original));
    assert_eq!(site.set(&["tls-cert-file", &first.chain]), "OK");
    assert!(shows(&site, &second) && old_client.is_served());
}

#[test]
fn a_change_that_is_refused_says_why_and_leaves_all_as_it_was() {
    let authority = Authority::new();
    let (mut site, own, other) = (Site::tenon(&authority, &[]), authority.issue(), authority.issue());
    assert_eq!(site.set(&own.settings()), "OK");
    let (absent, secret) = (authority.new_path(), authority.store("-----BEGIN hunter2\n"));
    let malformed = authority.store("-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n");
    let (folder, plain_port) =
        (site.server.folder().display().to_string(), site.server.address().port().to_string());
    for (name, value, reason) in [
        ("tls-cert-file", "", "tls-cert-file must be set"),
        ("tls-cert-file", &absent, "No such file"),
        ("tls-cert-file", &folder, "it is not a plain file"),
        ("tls-cert-file", &own.key, "it holds no usable certificate"),
        ("tls-cert-file", &secret, "no usable certificate"),
        ("tls-cert-file", &malformed, "no usable certificate"),
        ("tls-key-file", &secret, "it holds no private key"),
        ("tls-key-file", &other.key, "it is not the key of the certificate"),
        ("tls-ca-cert-file", "", "unless tls-auth-clients is no"),
        ("tls-ca-cert-file", &malformed, "no usable certificate"),
        ("tls-protocols", "SSLv3 TLSv1.2", "can name only TLSv1, "),
        ("tls-ciphers", "NO-SUCH", "it must allow a cipher"),
        ("tls-ciphersuites", "NO_SUCH", "it must allow a cipher"),
        ("tls-ciphers", "ALL\0", "without a NUL"),
        ("tls-dh-params-file", &secret, "no usable parameters"),
        ("tls-port", &plain_port, "Unable to listen on this port"),
    ] {
        let before = ask(&mut site.admin, "CONFIG GET tls-*");
        let reply = site.set(&[name, value]);
        assert!(reply.contains(&format!("argument '{name}'")) && reply.contains(reason), "{reply}");
        assert!(!reply.contains("hunter2") && !site.server.log().contains("hunter2"));
        assert!(ask(&mut site.admin, "CONFIG GET tls-*") == before && shows(&site, &own), "{name} {value}");
    }

    // The new certificate is in force by the time that the port is refused, and the old one's key is gone.
    fs::remove_file(&own.key).unwrap();
    assert!(
        site.set(&[&other.settings()[..], &["tls-port", &plain_port]].concat()).contains("Unable to listen")
    );
    assert!(shows(&site, &own));
}

#[test]
fn a_server_whose_certificate_is_unusable_does_not_start() {
    let port = Port::reserve().unwrap();
    let error = Server::start(TENON, &["--tls-port", &port.number().to_string()]).err().unwrap().to_string();
    assert!(error.contains("tls-cert-file must be set for TLS"), "{error}");
}

#[test]
fn the_port_opens_moves_and_closes_and_can_be_the_only_one() {
    let authority = Authority::new();
    let (mut site, moved, profile) =
        (Site::tenon(&authority, &[]), Port::reserve().unwrap(), authority.profile());
    let mut client = site.connect();
    assert_eq!(site.set(&["tls-port", "0"]), "OK");
    assert!(!site.serves(&profile) && client.is_served());
    assert_eq!(site.set(&["tls-port", &moved.number().to_string(), "port", "0"]), "OK");
    assert!(profile.connect(&moved).unwrap().is_served() && site.server.connect().is_err());
    assert_eq!(site.admin.info("tcp_port").unwrap(), moved.number().to_string());

    let only = Port::reserve().unwrap();
    let flags = authority.flags(&only);
    let flags: Vec<_> = flags.iter().map(String::as_str).chain(["--port", "0"]).collect();
    let _server = Server::start_at(&only, Command::new(TENON), &flags).unwrap();
    assert!(profile.connect(&only).unwrap().is_served());
}

#[test]
#[ignore = "needs the openssl that comes with Redis 8.8"]
fn a_folder_of_authorities_counts_by_its_hashed_names_and_paths_are_within_dir() {
    let [own, listed, unlisted] = [(); 3].map(|()| Authority::new());
    let mut site = Site::tenon(&own, &[]);
    let folder = site.server.folder().join("trusted");
    fs::create_dir(&folder).unwrap();
    std::os::unix::fs::symlink(&listed.certificate, folder.join("listed.pem")).unwrap();
    let mut openssl = Command::new(Peer::Redis88.binary().unwrap().with_file_name("openssl"));
    assert!(openssl.arg("rehash").arg(&folder).status().unwrap().success());
    fs::copy(&unlisted.certificate, folder.join("other.pem")).unwrap();
    let profiles =
        [&own, &listed, &unlisted].map(|issuer| Profile::new(&own.certificate, Some(issuer.issue())));
    for (change, served) in [
        (["tls-ca-cert-dir", "trusted"], [true, true, false]),
        (["tls-ca-cert-file", ""], [false, true, false]),
    ] {
        assert_eq!(site.set(&change), "OK");
        assert_eq!(profiles.each_ref().map(|profile| site.serves(profile)), served);
    }
}

#[test]
fn versions_and_ciphers_are_those_that_the_settings_allow() {
    let authority = Authority::new();
    let (mut site, profile) = (Site::tenon(&authority, &[]), authority.profile());
    for (versions, served) in
        [("TLSv1.2", [true, false]), ("tlsv1.3", [false, true]), ("TLSv1.3 TLSv1.2", [true; 2])]
    {
        assert_eq!(site.set(&["tls-protocols", versions]), "OK");
        assert_eq!(
            [&TLS12, &TLS13].map(|version| site.serves(&profile.speaking(version))),
            served,
            "{versions}"
        );
    }
    let suites = "TLS_CHACHA20_POLY1305_SHA256:TLS_AES_128_GCM_SHA256";
    assert_eq!(site.set(&["tls-ciphersuites", suites, "tls-ciphers", "CHACHA20:AESGCM:!AES256"]), "OK");
    for [banned, clients, servers] in [
        [TLS13_AES_256_GCM_SHA384, TLS13_AES_128_GCM_SHA256, TLS13_CHACHA20_POLY1305_SHA256],
        [
            TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,
            TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
            TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256,
        ],
    ] {
        let offering = |ciphers: &[_]| {
            let mut profile = profile.speaking(banned.version());
            profile.ciphers = ciphers.into();
            profile
        };
        assert!(!site.serves(&offering(&[banned])));
        for (prefers_own, expected) in [("no", clients), ("yes", servers)] {
            assert_eq!(site.set(&["tls-prefer-server-ciphers", prefers_own]), "OK");
            let client = offering(&[banned, clients, servers]).connect(&site.port).unwrap();
            assert_eq!(client.0.conn.negotiated_cipher_suite(), Some(expected));
        }
    }
}

#[test]
fn sessions_resume_within_the_limits_of_the_cache_and_under_unchanged_rules() {
    let authority = Authority::new();
    let mut site = Site::tenon(&authority, &[]);
    let resumes = |site: &Site, config: &Arc<ClientConfig>| {
        let mut client = TlsClient::open(config.clone(), &site.port).unwrap();
        assert!(client.is_served());
        client.0.conn.handshake_kind() == Some(HandshakeKind::Resumed)
    };
    for version in ALL_VERSIONS {
        let [a, b] = [(); 2].map(|()| authority.profile().speaking(version).config());
        for (caching, size, expected) in [
            ("yes", "0", [false, true, false, true]),
            ("yes", "1", [false, true, false, false]),
            ("no", "9", [false; 4]),
        ] {
            assert_eq!(site.set(&["tls-session-caching", caching, "tls-session-cache-size", size]), "OK");
            assert_eq!(
                [&a, &a, &b, &a].map(|config| resumes(&site, config)),
                expected,
                "{version:?}, {size}"
            );
        }
        assert_eq!(site.set(&["tls-session-caching", "yes", "tls-session-cache-timeout", "1"]), "OK");
        resumes(&site, &a);
        std::thread::sleep(Duration::from_millis(1100));
        assert!(!resumes(&site, &a), "{version:?}");

        let anonymous = Profile::new(&authority.certificate, None).speaking(version).config();
        assert_eq!(site.set(&["tls-auth-clients", "optional", "tls-session-cache-timeout", "300"]), "OK");
        assert_eq!([resumes(&site, &anonymous), resumes(&site, &anonymous)], [false, true]);
        assert_eq!(site.set(&["tls-auth-clients", "yes"]), "OK");
        assert!(!TlsClient::open(anonymous, &site.port).unwrap().is_served(), "{version:?}");
    }
}

#[test]
fn renewed_files_are_read_unasked_once_they_fit_together() {
    let authority = Authority::new();
    let (mut site, old, new) = (Site::tenon(&authority, &[]), authority.issue(), authority.issue());
    assert_eq!(site.set(&[&old.settings()[..], &["tls-auto-reload-interval", "1"]].concat()), "OK");
    let mut client = site.connect();
    fs::copy(&new.key, &old.key).unwrap();
    await_log(&site.server, "The old certificates stay in use");
    assert!(shows(&site, &old));
    fs::copy(&new.chain, &old.chain).unwrap();
    assert!(comes_true(|| shows(&site, &new)) && client.is_served());
}
