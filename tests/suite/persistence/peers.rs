//! Moving to Tenon by copying the files, and moving back the same way.

use std::fs;
use std::path::Path;
use std::process::Command;

use tenon_testkit::{Client, Peer, Server, Value};

use super::files::library;
use crate::contents::Contents;
use crate::driving::{await_info, run};
use crate::dump::samples;
use crate::launching::{AOF, peer_in, tenon_in};

/// Adds every type in every encoding, in several databases and with some deadlines, and a library.
fn fill(client: &mut Client, prefix: &str) {
    for (number, (mut build, _)) in samples().into_iter().enumerate() {
        build[1] = format!("{prefix}:{number}");
        run(client, &format!("SELECT {}", [0, 1, 15][number % 3]));
        assert_eq!(client.call(&build).unwrap().as_error(), None);
        if number % 2 == 0 {
            run(client, &format!("PEXPIRE {} {}", build[1], 10_000_000 + number));
        }
    }
    for command in ["MULTI", "SELECT 2", "INCR count", "SELECT 0", "RPUSH queue job", "EXEC"] {
        run(client, command);
    }
    if crate::is_built("scripting") {
        assert_eq!(client.call(&["FUNCTION", "LOAD", &library(prefix)]).unwrap().as_error(), None);
    }
}

/// Leaves an append-only file with data both in its base and in its increment.
fn fill_base_and_increment(client: &mut Client) {
    fill(client, "base");
    run(client, "BGREWRITEAOF");
    await_info(client, "aof_rewrite_in_progress", "0");
    fill(client, "increment");
}

fn assert_passes(checker: &str, file: &Path) {
    let output = Command::new(checker).arg(file).output().expect(checker);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
}

#[test]
#[ignore = "needs the peers"]
fn each_peer_loads_our_snapshot() {
    for flags in [["--list-compress-depth", "1"], ["--rdbcompression", "no"], ["--rdbchecksum", "no"]] {
        let dir = tempfile::tempdir().unwrap();
        let (_server, mut client) = tenon_in(dir.path(), &flags);
        fill(&mut client, "saved");
        run(&mut client, "SAVE");
        assert_passes("redis-check-rdb", &dir.path().join("dump.rdb"));
        let expected = Contents::of(&mut client);
        for peer in Peer::ALL {
            let (_peer, mut client) = peer_in(peer, dir.path(), &["--sanitize-dump-payload", "yes"]);
            Contents::of(&mut client).assert_eq(&expected, &format!("{peer}, {flags:?}"));
        }
    }
}

#[test]
#[ignore = "needs the peers"]
fn we_load_the_snapshot_of_each_peer() {
    for peer in Peer::ALL {
        for flags in [
            ["--maxmemory-policy", "allkeys-lru", "--list-compress-depth", "1"],
            ["--maxmemory-policy", "allkeys-lfu", "--rdbcompression", "no"],
            ["--rdbchecksum", "no", "--list-max-listpack-size", "3"],
        ] {
            let dir = tempfile::tempdir().unwrap();
            let (_peer, mut theirs) = peer_in(peer, dir.path(), &flags);
            fill(&mut theirs, "saved");
            run(&mut theirs, "SAVE");
            let (_server, mut ours) = tenon_in(dir.path(), &[]);
            Contents::of(&mut ours).assert_eq(&Contents::of(&mut theirs), &format!("{peer}, {flags:?}"));
        }
    }
}

#[test]
#[ignore = "needs the peers"]
fn a_key_stays_as_idle_as_a_peer_saved_it() {
    let dir = tempfile::tempdir().unwrap();
    let (_peer, mut theirs) = peer_in(Peer::Redis8, dir.path(), &["--maxmemory-policy", "allkeys-lru"]);
    run(&mut theirs, "SET model value");
    let Value::Bulk(payload) = run(&mut theirs, "DUMP model") else { panic!("no payload") };
    theirs.call(&[&b"RESTORE"[..], b"old", b"0", &payload, b"IDLETIME", b"50000"]).unwrap();
    run(&mut theirs, "SAVE");
    let idle = run(&mut tenon_in(dir.path(), &[]).1, "OBJECT IDLETIME old").as_integer().unwrap();
    assert!((49_990..51_000).contains(&idle), "{idle}");
}

#[test]
#[ignore = "needs the peers"]
fn each_peer_carries_on_our_append_only_file_and_we_take_it_back() {
    for (peer, preamble) in Peer::ALL.into_iter().flat_map(|peer| [(peer, "yes"), (peer, "no")]) {
        let dir = tempfile::tempdir().unwrap();
        let flags = [AOF, ["--aof-use-rdb-preamble", preamble]];
        let (server, mut client) = tenon_in(dir.path(), flags.as_flattened());
        fill_base_and_increment(&mut client);
        let expected = Contents::of(&mut client);
        drop(server);
        assert_passes("redis-check-aof", &dir.path().join("appendonlydir/appendonly.aof.manifest"));

        let (server, mut client) = peer_in(peer, dir.path(), &AOF);
        Contents::of(&mut client).assert_eq(&expected, &format!("to {peer}"));
        fill(&mut client, "later");
        let expected = Contents::of(&mut client);
        stop(server, client);
        Contents::of(&mut tenon_in(dir.path(), &AOF).1).assert_eq(&expected, &format!("back from {peer}"));
    }
}

#[test]
#[ignore = "needs the peers"]
fn we_carry_on_the_append_only_file_of_each_peer_and_it_takes_that_back() {
    for peer in Peer::ALL {
        for preamble in ["yes", "no"] {
            let dir = tempfile::tempdir().unwrap();
            let flags = [AOF, ["--aof-use-rdb-preamble", preamble], ["--aof-timestamp-enabled", "yes"]];
            let (server, mut client) = peer_in(peer, dir.path(), flags.as_flattened());
            fill_base_and_increment(&mut client);
            let expected = Contents::of(&mut client);
            stop(server, client);

            let (server, mut client) = tenon_in(dir.path(), &AOF);
            Contents::of(&mut client).assert_eq(&expected, &format!("from {peer}, preamble {preamble}"));
            fill(&mut client, "later");
            let expected = Contents::of(&mut client);
            drop(server);
            let (_server, mut client) = peer_in(peer, dir.path(), &AOF);
            Contents::of(&mut client).assert_eq(&expected, &format!("back to {peer}, preamble {preamble}"));
        }
    }
}

/// The single file of Redis 6 is a base with its increment appended.
#[test]
#[ignore = "needs Redis 7.0"]
fn we_load_the_older_single_file_and_go_on_in_a_folder() {
    for (preamble, extension) in [("yes", "rdb"), ("no", "aof")] {
        let (source, dir) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let flags = [AOF, ["--aof-use-rdb-preamble", preamble]];
        let (server, mut client) = peer_in(Peer::Redis7, source.path(), flags.as_flattened());
        fill_base_and_increment(&mut client);
        let expected = Contents::of(&mut client);
        stop(server, client);
        let read =
            |part| fs::read(source.path().join(format!("appendonlydir/appendonly.aof.2.{part}"))).unwrap();
        let file = [read(format!("base.{extension}")), read("incr.aof".into())].concat();
        fs::write(dir.path().join("appendonly.aof"), file).unwrap();

        let (server, mut client) = tenon_in(dir.path(), &AOF);
        Contents::of(&mut client).assert_eq(&expected, preamble);
        run(&mut client, "SET later write");
        let expected = Contents::of(&mut client);
        drop(server);
        Contents::of(&mut tenon_in(dir.path(), &AOF).1).assert_eq(&expected, preamble);
        Contents::of(&mut peer_in(Peer::Redis7, dir.path(), &AOF).1).assert_eq(&expected, preamble);
    }
}

/// A peer that is killed may not have written all that it has acknowledged.
fn stop(mut server: Server, mut client: Client) {
    client.send(&["SHUTDOWN"]).unwrap();
    assert!(server.wait().unwrap().success());
}
