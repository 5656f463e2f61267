//! Crowds, scarcity, and clients that behave badly.

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tenon_testkit::{Client, Server, Value, encode};

use super::{MEBIBYTE, descriptors};
use crate::driving::{
    ask, await_info, await_log, comes_true, figure, memory, run, run_all, send_signal, set_limit,
};
use crate::launching::tenon_in;
use crate::tenon;

fn number(client: &mut Client, command: &str) -> i64 {
    run(client, command).as_integer().unwrap()
}

#[test]
#[ignore = "needs a hard limit of 12,000 open files"]
fn ten_thousand_clients_wait_are_served_in_order_and_leave_nothing() {
    const CROWD: usize = 9_999;
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, hard.min(20_000), hard).unwrap();
    let server = tenon(&[]);
    let mut observer = server.connect().unwrap();
    await_info(&mut observer, "connected_clients", "1");
    let (idle_size, idle_descriptors) = (memory(&server, "VmRSS"), descriptors(&server));
    let join = |_| {
        let mut client = server.connect().unwrap();
        client.send_raw("PING\r\nBLPOP jobs 0\r\n").unwrap();
        assert_eq!(client.receive().unwrap().as_str(), Some("PONG"));
        client
    };
    let mut crowd = Vec::from_iter((0..CROWD).map(join));
    assert!(server.connect().unwrap().receive().unwrap().to_string().contains("max number of clients"));
    assert!(memory(&server, "VmRSS") - idle_size < 4096 * CROWD);

    run(
        &mut observer,
        &(0..CROWD).fold("RPUSH jobs".into(), |command: String, job| command + &format!(" {job}")),
    );
    for (job, client) in crowd.iter_mut().enumerate() {
        assert_eq!(client.receive().unwrap().as_slice().unwrap()[1], Value::bulk(job.to_string()));
    }
    drop(crowd);
    await_info(&mut observer, "connected_clients", "1");
    assert_eq!(descriptors(&server), idle_descriptors);
}

#[test]
fn without_descriptors_it_serves_those_it_has_loses_nothing_and_recovers() {
    let folder = tempfile::tempdir().unwrap();
    let (server, mut client) = tenon_in(folder.path(), &["--appendonly", "yes"]);
    set_limit(&server, "nofile", "3");
    let mut waiting = server.connect().unwrap();
    waiting.send(&["GET", "key"]).unwrap();
    await_log(&server, "Can't accept connections for now");
    run_all(&mut client, &["SET key kept", "BGREWRITEAOF"]);
    await_info(&mut client, "aof_last_bgrewrite_status", "err");
    assert!(ask(&mut client, "SAVE").contains("Too many open files"));
    run(&mut client, "APPEND key !");

    set_limit(&server, "nofile", "1000");
    assert_eq!(waiting.receive().unwrap(), Value::bulk("kept!"));
    assert_eq!(server.log().matches("Can't accept").count(), 1);
    run(&mut client, "SAVE");
    drop(server);
    assert_eq!(ask(&mut tenon_in(folder.path(), &["--appendonly", "yes"]).1, "GET key"), "\"kept!\"");
}

#[test]
fn clients_that_never_read_or_that_dribble_hold_up_nobody() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    run(&mut client, "SETRANGE large 1000000 x");
    let mut deaf = [(); 5].map(|()| server.connect().unwrap());
    deaf.iter_mut().for_each(|deaf| deaf.send_raw("GET large\r\n".repeat(20)).unwrap());
    let mut slow = [(); 50].map(|()| server.connect().unwrap());
    let request = encode(&["INCR", "slow"]);
    for (turn, &byte) in request.iter().enumerate() {
        assert_eq!(number(&mut client, "INCR quick"), turn as i64 + 1);
        assert_eq!(number(&mut client, "EXISTS slow"), 0);
        slow.iter_mut().for_each(|slow| slow.send_raw([byte]).unwrap());
    }
    assert_eq!(slow.iter_mut().map(|slow| slow.receive().unwrap().as_integer().unwrap()).max(), Some(50));
    assert!((0..20).all(|_| deaf[0].receive().unwrap().as_str().unwrap().len() == 1_000_001));
    drop(deaf);
    assert!(comes_true(|| figure(&mut client, "mem_clients_normal") < MEBIBYTE));
}

/// It counts commands and not time: both clients' commands are in the kernel before the server looks again.
#[test]
fn a_deep_pipeline_lets_another_client_in_between() {
    const DEPTH: i64 = 2_000_000;
    let server = tenon(&[]);
    let [mut bulk, mut other] = [(); 2].map(|()| server.connect().unwrap());
    let (is_sent, mut overtaken) = (AtomicBool::new(false), Vec::new());
    thread::scope(|scope| {
        scope.spawn(|| {
            bulk.send_raw(
                ["CLIENT REPLY OFF\r\n".into(), encode(&["INCR", "count"]).repeat(DEPTH as usize)].concat(),
            )
            .unwrap();
            is_sent.store(true, Ordering::SeqCst);
        });
        while !is_sent.load(Ordering::SeqCst) {
            other.send_raw("INCRBY count 0\r\nDEBUG SLEEP 0.02\r\n").unwrap();
            let before = other.receive().unwrap().as_integer().unwrap();
            other.receive().unwrap();
            overtaken.push(number(&mut other, "INCRBY count 0") - before);
        }
    });
    overtaken.sort();
    assert!(overtaken[overtaken.len() / 2] < DEPTH / 50, "{overtaken:?}");
    assert!(comes_true(|| number(&mut other, "INCRBY count 0") == DEPTH));
}

#[test]
#[ignore = "needs 6 GB of memory"]
fn a_value_of_512_mebibytes_is_stored_logged_replicated_and_loaded() {
    let (folder, flags) =
        (tempfile::tempdir().unwrap(), ["--appendonly", "yes", "--repl-diskless-sync-delay", "0"]);
    let mut value = vec![0; 512 * MEBIBYTE];
    value
        .chunks_mut(4096)
        .enumerate()
        .for_each(|(number, page)| page[..8].copy_from_slice(&number.to_le_bytes()));
    let (server, mut client) = tenon_in(folder.path(), &flags);
    client.set_timeout(Duration::from_secs(120)).unwrap();
    assert_eq!(client.call(&[&b"SET"[..], b"key", &value]).unwrap(), Value::ok());
    assert!(ask(&mut client, "APPEND key x").contains("exceeds maximum allowed size"));
    let value = Value::Bulk(value);
    assert!(run(&mut client, "GET key") == value);

    let replica = tenon(&["--replicaof", "127.0.0.1", &server.address().port().to_string()]);
    let mut follower = replica.connect().unwrap();
    await_info(&mut follower, "master_link_status", "up");
    assert!(run(&mut follower, "GET key") == value);
    run(&mut client, "SAVE");
    drop((replica, server));
    for flags in [&flags[..], &[]] {
        assert!(run(&mut tenon_in(folder.path(), flags).1, "GET key") == value, "{flags:?}");
    }
}

#[test]
fn at_the_limit_on_a_file_s_size_a_stop_is_refused_and_the_next_one_saves() {
    let folder = tempfile::tempdir().unwrap();
    let flags = ["--save", "3600 1", "--rdbcompression", "no"];
    let (mut server, mut client) = tenon_in(folder.path(), &flags);
    run(&mut client, "SETRANGE key 1000000 x");
    set_limit(&server, "fsize", "100000");
    send_signal(&server, "TERM");
    await_log(&server, "Carrying on");
    assert_eq!(number(&mut client, "EXISTS key"), 1);

    set_limit(&server, "fsize", "unlimited");
    send_signal(&server, "INT");
    assert_eq!(server.wait().unwrap().code(), Some(0));
    assert_eq!(number(&mut tenon_in(folder.path(), &[]).1, "STRLEN key"), 1_000_001);
}

#[test]
#[cfg_attr(not(feature = "scripting"), ignore = "needs scripting")]
fn running_out_of_memory_leaves_no_damage_in_the_log() {
    let dir = tempfile::tempdir().unwrap();
    let flags = ["--dir", dir.path().to_str().unwrap(), "--appendonly", "yes", "--appendfsync", "always"];
    let command = || {
        let mut command = Command::new(crate::TENON);
        // The allocator would otherwise reserve addresses far ahead.
        command.env("MALLOC_CONF", "retain:false");
        command
    };
    let (server, mut client) = crate::launching::once_loaded(Server::start_with(command, &flags).unwrap());
    run_all(&mut client, &["SET kept 1", "EVAL return(1) 0"]);
    set_limit(&server, "core", "0");
    set_limit(&server, "as", &(memory(&server, "VmSize") + 560 * MEBIBYTE).to_string());
    // The append-only file's buffer can't double a last time, though there would be room to write out what it holds.
    let script = "for i = 1, 200 do redis.call('SET', 'large', ARGV[1]) end";
    let is_acknowledged = client.call(&["EVAL", script, "0", &"v".repeat(1_000_000)]).is_ok();
    drop(server);
    let (_server, client) = &mut tenon_in(dir.path(), &flags[2..]);
    assert_eq!(number(client, "EXISTS kept"), 1);
    assert!(!is_acknowledged || number(client, "STRLEN large") == 1_000_000);
}
