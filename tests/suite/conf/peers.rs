//! The peers' own tables of directives, their stock files, and their way with flags.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::process::Command;

use tenon_core::config::join_words;
use tenon_testkit::{Client, Peer, Server, Value};

use super::Folder;
use crate::TENON;
use crate::launching::{once_loaded, tenon_from};

const PEERS: [Peer; 4] = [Peer::Redis72, Peer::Redis8, Peer::Redis88, Peer::Valkey9];
const UNPROTECTED: [&str; 2] = ["--enable-protected-configs", "yes"];

fn settings(client: &mut Client, patterns: &[&str]) -> BTreeMap<String, String> {
    let reply = client.call(&[&["CONFIG", "GET"], patterns].concat()).unwrap();
    let pairs = reply.as_slice().unwrap().chunks(2);
    pairs.map(|pair| (pair[0].as_str().unwrap().into(), pair[1].as_str().unwrap().into())).collect()
}

/// All of a peer's settings. A hidden one answers only to its name, which is among the strings of the program.
fn table(peer: Peer, client: &mut Client) -> BTreeMap<String, String> {
    let program = fs::read(peer.binary().unwrap()).unwrap();
    let strings =
        program.split(|byte| !(byte.is_ascii_lowercase() || byte.is_ascii_digit() || *byte == b'-'));
    let names: BTreeSet<_> = strings.filter(|text| text.contains(&b'-')).flat_map(str::from_utf8).collect();
    let all = settings(client, &[&["*"], &Vec::from_iter(names)[..]].concat());
    assert!(all.contains_key("key-load-delay"));
    all
}

#[test]
#[ignore = "needs the peers"]
fn every_directive_of_a_peer_is_given_and_taken_back() {
    for peer in PEERS {
        let (_peer, mut theirs) = once_loaded(peer.start(&UNPROTECTED).unwrap());
        let (_tenon, mut ours) = once_loaded(Server::start(TENON, &UNPROTECTED).unwrap());
        let mut faults = Vec::new();
        for (name, value) in table(peer, &mut theirs) {
            let Some(own) = settings(&mut ours, &[&name]).remove(&name) else {
                faults.push(format!("{name} is unknown"));
                continue;
            };
            let is_mutable = theirs.call(&["CONFIG", "SET", &name, &value]).unwrap() == Value::ok();
            let reply =
                ours.call(&["CONFIG", "SET", &name, if name == "port" { &own } else { &value }]).unwrap();
            // Redis has these fixed, and only Valkey lets them change.
            if is_mutable && !name.starts_with("lua-enable-") && reply != Value::ok() {
                faults.push(format!("{name} {value}: {reply}"));
            }
        }
        assert_eq!(faults, [""; 0], "{peer}");
    }
}

/// A value that is not the default, for the settings whose kind can't be told from that. `None` leaves one out.
fn other_value(name: &str, value: &str, client: &mut Client) -> Option<String> {
    let chosen = match name.replace('_', "-").as_str() {
        // The test's own, and those that need files, a primary or privileges, which have tests of their own.
        "port" | "bind" | "dir" | "daemonize" | "logfile" | "replicaof" | "slaveof" | "aclfile"
        | "socket-mark-id" | "mptcp" | "syslog-enabled" | "unixsocketgroup" | "tls-port"
        | "tls-replication" | "tls-cluster" | "cluster-enabled" => return None,
        "save" => "900 1",
        "bind-source-addr" | "cluster-announce-client-ipv4" => "127.0.0.1",
        "cluster-announce-client-ipv6" => "::1",
        "locale-collate" => "de_DE.UTF-8",
        "notify-keyspace-events" => "AKE",
        "oom-score-adj-values" => "100 200 300",
        "latency-tracking-info-percentiles" => "90 99",
        "client-output-buffer-limit" => "normal 1000000 0 0",
        "unixsocketperm" => "700",
        "rdma-port" => "7000",
        name if name.ends_with("cpulist") => "0",
        _ => "",
    };
    let refusal = client.call(&["CONFIG", "SET", name, "?"]).unwrap().to_string();
    let choices = refusal.split_once("one of the following: ").map(|(_, choices)| choices.split(", "));
    Some(match (value, value.parse::<i64>(), choices) {
        _ if !chosen.is_empty() => chosen.into(),
        (_, _, Some(mut choices)) => choices.find(|&choice| choice != value)?.into(),
        ("yes", ..) => "no".into(),
        ("no", ..) if name == "supervised" => "auto".into(),
        ("no", ..) => "yes".into(),
        ("local0", ..) => "local1".into(),
        (_, Ok(number), _) if refusal.contains("immutable") => (number + 1).to_string(),
        (_, Ok(number), _) => [number + 1, number - 1, 2 * number]
            .map(|number| number.to_string())
            .into_iter()
            .find(|number| client.call(&["CONFIG", "SET", name, number]).unwrap() == Value::ok())?,
        _ => format!("other-{name}"),
    })
}

#[test]
#[ignore = "needs the peers"]
fn a_file_with_every_directive_changed_starts_but_for_the_features_that_the_manual_names() {
    let (mut lacking, manual) = (BTreeSet::new(), include_str!("../../../docs/configuration.md"));
    for peer in PEERS {
        let (_peer, mut client) = once_loaded(peer.start(&[]).unwrap());
        let mut lines = BTreeMap::new();
        for (name, value) in table(peer, &mut client) {
            if let Some(other) = other_value(&name, &value, &mut client) {
                let words = [&name[..]].into_iter().chain(other.split(' ')).map(Vec::from);
                lines.insert(name.clone(), String::from_utf8(join_words(&Vec::from_iter(words))).unwrap());
            }
        }
        assert!(lines.len() > 170, "{peer}: {}", lines.len());
        let folder = Folder::with(&[]);
        loop {
            folder.write("a.conf", Vec::from_iter(lines.values().cloned()).join("\n"));
            let (None, error) = folder.run(&["a.conf", "--check"], "") else { break };
            let name = error.split_once("can't honour ").unwrap_or_else(|| panic!("{peer}: {error}")).1;
            let name = name.split(':').next().unwrap();
            lacking.insert(name.to_owned());
            lines.remove(name).unwrap();
        }
        let server = tenon_from(&folder.path("a.conf"), &[]);
        assert_eq!(
            server.connect().unwrap().call(&["AUTH", "other-requirepass"]).unwrap(),
            Value::ok(),
            "{peer}"
        );
    }
    assert_eq!(Vec::from_iter(&lacking), ["locale-collate", "rdma-port"]);
    assert!(lacking.iter().all(|name| manual.contains(&format!("| `{name}`"))));
}

#[test]
#[ignore = "needs the peers"]
fn the_stock_files_start() {
    let of_redis = |peer: Peer| peer.binary().unwrap().with_file_name("../etc/redis.conf");
    let debian = Peer::folder().join("debian/etc");
    let files = [Peer::Redis72, Peer::Redis8, Peer::Redis88].map(of_redis);
    for file in files.into_iter().chain([debian.join("redis/redis.conf")]) {
        // Their folders and files are the machine's, and not the test's.
        let folder = Folder::with(&[("a.conf", &fs::read_to_string(&file).unwrap())]);
        let own = ["--dir", &folder.expand("$DIR"), "--logfile", "", "--pidfile", "", "--daemonize", "no"];
        once_loaded(tenon_from(&folder.path("a.conf"), &own));
    }
}

#[test]
#[ignore = "needs Redis 8.8"]
fn flags_are_split_as_redis_splits_them() {
    let cases: &[&[&str]] = &[
        &["--save \"\""],
        &["--save", "\"\""],
        &["--save 60 1", "300", "2"],
        &["--save", "60 1"],
        &["--save", "'60' \"1\""],
        &["--save", "--timeout", "5"],
        &["--timeout", "5", "--save"],
        &["--timeout 5"],
        &["--timeout\t5\n"],
        &["--timeout ", "5"],
        &["--timeout", "5", "6"],
        &["--timeout 5", "6"],
        &["--timeout", "--hz", "5"],
        &["--timeout"],
        &["--TimeOut", "5", "--timeout", "6"],
        &["--masterauth 'a b'"],
        &["--masterauth \"a\\x41\\n\"  "],
        &["--masterauth", "'a b'"],
        &["--masterauth", "a \" b"],
        &["--masterauth", ""],
        &["--masterauth", "--save"],
        &["--masterauth", "--hz", "--timeout", "5"],
        &["--masterauth", "#a"],
        &["--masterauth"],
        &["--masterauth", "--restore-to"],
        &["--maxmemory", ""],
        &["--io-threads-do-reads", "1"],
        &["--client-output-buffer-limit normal 1mb", "0", "0"],
        &["--client-output-buffer-limit", "normal 1mb 0 0"],
        &["--shutdown-on-sigint", "now nosave"],
        &["--shutdown-on-sigint save", "force"],
        &["--shutdown-on-sigint", "save", "nosave"],
        &["--notify-keyspace-events \"\""],
    ];
    let names = ["save", "timeout", "masterauth", "client-output-buffer-limit", "shutdown-on-sigint", "hz"];
    let outcome = |server: std::io::Result<Server>| Some(settings(&mut server.ok()?.connect().ok()?, &names));
    for flags in cases {
        assert_eq!(outcome(Server::start(TENON, flags)), outcome(Peer::Redis88.start(flags)), "{flags:?}");
    }
    let folder = Folder::with(&[("a.conf", "")]);
    let [ours, theirs] = [TENON.into(), Peer::Redis88.binary().unwrap()].map(|program| {
        let command = || {
            let mut command = Command::new(&program);
            command.arg(folder.path("a.conf")).args(["timeout", "7"]);
            command
        };
        outcome(Server::start_with(command, &[])).unwrap()
    });
    assert_eq!(ours, theirs);
}
