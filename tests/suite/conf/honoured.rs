//! Directives that promise a behaviour of the process, its sockets or its files.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

use tempfile::tempdir;
use tenon_testkit::{Port, Server};

use crate::driving::{ask, await_info, await_log, call, comes_true, expect_error, run, run_all, send_signal};
use crate::launching::{AOF, failed_start, once_loaded, tenon_in};
use crate::{TENON, tenon};

#[test]
fn one_argument_can_hold_a_flag_and_an_empty_value() {
    let server = tenon(&["--save", "60 1", "--save \"\""]);
    assert_eq!(ask(&mut server.connect().unwrap(), "CONFIG GET save"), "1) \"save\"\n2) \"\"");
}

#[test]
fn without_a_file_name_no_snapshot_is_loaded_or_saved() {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("dump.rdb"), "damaged").unwrap();
    let (mut server, mut client) = tenon_in(dir.path(), &["--dbfilename", "", "--save", "1 0"]);
    assert!(call(&mut client, "SAVE").as_error().is_some());
    await_log(&server, "dbfilename is empty");
    run_all(&mut client, &["SET key value", "FLUSHALL"]);
    send_signal(&server, "TERM");
    assert!(server.wait().unwrap().success());
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 1);
}

#[test]
fn the_files_follow_a_data_folder_that_is_renamed() {
    let parent = tempdir().unwrap();
    let [old, new] = ["old", "new"].map(|name| parent.path().canonicalize().unwrap().join(name));
    fs::create_dir(&old).unwrap();
    fs::write(old.join("users"), "").unwrap();
    let flags =
        ["--logfile", "log", "--aclfile", "users", "--pidfile", "pid", "--save", "900 1", AOF[0], AOF[1]];
    let (mut server, mut client) = tenon_in(&old, &flags);
    run(&mut client, "SET key value");
    fs::rename(&old, &new).unwrap();
    fs::create_dir(&old).unwrap();
    run_all(&mut client, &["SAVE", "CONFIG SET timeout 900", "ACL SAVE", "BGREWRITEAOF", "DEBUG LOG moved"]);
    await_info(&mut client, "aof_rewrite_in_progress", "0");
    assert_eq!(client.info("aof_last_bgrewrite_status").unwrap(), "ok");
    assert!(ask(&mut client, "CONFIG GET dir").contains(new.to_str().unwrap()));
    run(&mut client, "APPEND key !");
    send_signal(&server, "TERM");
    assert!(server.wait().unwrap().success());

    assert_eq!(fs::read_dir(&old).unwrap().count(), 0);
    assert!(fs::read_to_string(new.join("log")).unwrap().contains("moved") && !new.join("pid").exists());
    for flags in [&AOF[..], &[]] {
        assert_eq!(ask(&mut tenon_in(&new, flags).1, "GET key"), "\"value!\"");
    }
}

#[test]
fn each_signal_stops_the_server_with_its_own_options() {
    for (signal, points, is_saved) in [("INT", "", true), ("TERM", "900 1", false)] {
        let mut server = tenon(&["--shutdown-on-sigint", "save", "--save", points]);
        run(&mut server.connect().unwrap(), "CONFIG SET shutdown-on-sigterm nosave");
        send_signal(&server, signal);
        assert!(server.wait().unwrap().success());
        assert_eq!(server.folder().join("dump.rdb").exists(), is_saved);
    }
    let (mut server, _) = once_loaded(tenon(&["--shutdown-on-sigterm", "save", "force"]));
    fs::create_dir(server.folder().join("dump.rdb")).unwrap();
    send_signal(&server, "TERM");
    assert!(server.wait().unwrap().success());
}

#[test]
fn the_score_for_the_kernels_killer_follows_the_settings_and_the_role() {
    let (server, silent) = (tenon(&[]), Port::reserve().unwrap());
    let score = || {
        fs::read_to_string(format!("/proc/{}/oom_score_adj", server.pid())).unwrap().trim().parse().unwrap()
    };
    let (original, mut client): (i64, _) = (score(), server.connect().unwrap());
    client.call(&["CONFIG", "SET", "oom-score-adj-values", "10 20 30", "oom-score-adj", "relative"]).unwrap();
    assert_eq!(score(), (original + 10).min(1000));
    run(&mut client, &format!("REPLICAOF 127.0.0.1 {}", silent.number()));
    assert!(comes_true(|| score() == (original + 20).min(1000)));
    client
        .call(&["CONFIG", "SET", "oom-score-adj-values", "999 1000 1000", "oom-score-adj", "absolute"])
        .unwrap();
    assert_eq!(score(), 1000);
    run(&mut client, "CONFIG SET oom-score-adj no");
    assert_eq!(score(), original);
}

#[test]
fn connections_to_other_servers_leave_from_the_source_address() {
    let (server, other) =
        (tenon(&["--bind-source-addr", "127.0.0.7"]), TcpListener::bind("127.0.0.1:0").unwrap());
    let (mut client, port) = (server.connect().unwrap(), other.local_addr().unwrap().port());
    run(&mut client, "SET key value");
    expect_error(call(&mut client, &format!("MIGRATE 127.0.0.1 {port} key 0 50")), "IOERR");
    run(&mut client, &format!("REPLICAOF 127.0.0.1 {port}"));
    assert_eq!([(); 2].map(|()| other.accept().unwrap().1.ip().to_string()), ["127.0.0.7"; 2]);
}

#[test]
fn the_unix_socket_gets_its_group() {
    // Root may give a file to any group, and others only to their own.
    let own = String::from_utf8(Command::new("id").arg("-gn").output().unwrap().stdout).unwrap();
    let name = if own.trim() == "root" { "daemon" } else { own.trim() };
    let groups = fs::read_to_string("/etc/group").unwrap();
    let line = groups.lines().find(|line| line.starts_with(&format!("{name}:"))).unwrap();
    let server = tenon(&["--unixsocket", "socket", "--unixsocketgroup", name]);
    run(&mut server.connect().unwrap(), "PING");
    assert_eq!(
        fs::metadata(server.folder().join("socket")).unwrap().gid().to_string(),
        line.split(':').nth(2).unwrap()
    );
    assert!(
        failed_start(&["--unixsocket", "socket", "--unixsocketgroup", "no such"]).contains("names no group")
    );
}

/// Each needs something of the system. Without that, the start says what.
#[test]
#[ignore = "needs iproute2"]
fn listeners_are_marked_and_speak_multipath_tcp_or_the_start_fails() {
    for (flags, options, sign, lack) in [
        (["--socket-mark-id", "77"], "-Hlte", "fwmark:0x4d", "needs CAP_NET_ADMIN"),
        (["--mptcp", "yes"], "-Hlti", "tcp-ulp-mptcp", "lacks Multipath TCP"),
    ] {
        match Server::start(TENON, &flags) {
            Err(error) => assert!(error.to_string().contains(lack), "{error}"),
            Ok(server) => {
                let listing =
                    Command::new("ss").args([options, "src", &server.address().to_string()]).output();
                let listing = String::from_utf8(listing.expect("iproute2 is installed").stdout).unwrap();
                assert!(listing.contains(sign), "{listing}");
            }
        }
    }
}

#[test]
fn servers_with_one_seed_scan_in_one_order() {
    let orders = ["a", "a", "b", "", ""].map(|seed| {
        let server = tenon(&["--hash-seed", seed]);
        let mut client = server.connect().unwrap();
        run(&mut client, "DEBUG POPULATE 500");
        ask(&mut client, "SCAN 0 COUNT 50")
    });
    assert!(orders[0] == orders[1] && orders[1] != orders[2] && orders[3] != orders[4]);
}

#[test]
fn clients_learn_of_the_zone() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    assert!(!ask(&mut client, "HELLO").contains("availability_zone"));
    run(&mut client, "CONFIG SET availability-zone north-1");
    assert!(ask(&mut client, "HELLO").ends_with("\"north-1\""));
    assert_eq!(client.info("availability_zone").unwrap(), "north-1");
}

#[test]
fn a_rewrite_can_be_told_to_keep_what_it_replaces() {
    let dir = tempdir().unwrap();
    let (_server, mut client) = tenon_in(dir.path(), &AOF);
    for (keeps, files) in [("yes", 5), ("no", 3)] {
        run_all(&mut client, &[&format!("CONFIG SET aof-disable-auto-gc {keeps}")[..], "BGREWRITEAOF"]);
        await_info(&mut client, "aof_rewrite_in_progress", "0");
        assert_eq!(fs::read_dir(dir.path().join("appendonlydir")).unwrap().count(), files);
    }
}
