//! Servers inside this process. It is a program of its own, since it counts the process's threads and descriptors,
//! and for that its tests take turns.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{fs, thread};

use tenon_server::Server;
use tenon_testkit::{Client, Value};

fn take_turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

fn connect(server: &Server) -> Client {
    Client::connect(server.address()).unwrap()
}

fn ask(client: &mut Client, command: &str) -> String {
    client.call(&Vec::from_iter(command.split(' '))).unwrap().to_string()
}

#[track_caller]
fn wait_until(mut is_done: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !is_done() {
        assert!(Instant::now() < deadline, "the wait timed out");
        thread::sleep(Duration::from_millis(1));
    }
}

/// The descriptors, the threads that are not the test harness's, and the signals that are caught.
fn traces() -> (usize, Vec<String>, Option<String>) {
    let names = fs::read_dir("/proc/self/task")
        .unwrap()
        .flatten()
        .flat_map(|task| fs::read_to_string(task.path().join("comm")));
    let status = fs::read_to_string("/proc/self/status").unwrap();
    (
        fs::read_dir("/proc/self/fd").unwrap().count(),
        names.filter(|name| !name.contains('_') && !name.starts_with("embedding")).collect(),
        status.lines().find(|line| line.starts_with("SigCgt")).map(String::from),
    )
}

#[test]
fn fifty_servers_run_at_once_and_leave_nothing_behind() {
    let (_turn, before) = (take_turn(), traces());
    let started = Instant::now();
    let servers: Vec<_> = (0..50).map(|_| Server::start().unwrap()).collect();
    println!("each started in {:?}", started.elapsed() / 50);
    assert_eq!(traces().1.len(), before.1.len() + 50);
    let mut clients: Vec<_> = servers.iter().map(connect).collect();
    for (number, client) in clients.iter_mut().enumerate() {
        assert_eq!(ask(client, &format!("INCRBY own {number}")), format!("(integer) {number}"));
        // A large value is freed by a thread of its own.
        assert_eq!(
            [ask(client, "SETRANGE large 999999 x"), ask(client, "DEL large")],
            ["(integer) 1000000", "(integer) 1"]
        );
        client.send(&["BLPOP", "nothing", "0"]).unwrap();
    }
    drop(servers);
    assert!(clients.into_iter().all(|mut client| client.is_closed().unwrap()));
    // The system lists a thread for a moment after it has been joined.
    let is_clean =
        (0..1000).any(|_| traces() == before || (thread::sleep(Duration::from_millis(5)), false).1);
    assert!(is_clean, "{:?} became {:?}", before, traces());
}

#[test]
fn advancing_the_clock_expires_keys_and_ends_waits() {
    let _turn = take_turn();
    let (server, other) = (Server::start().unwrap(), Server::start().unwrap());
    let (mut client, mut waiter, mut bystander) = (connect(&server), connect(&server), connect(&other));
    for number in 0..5000 {
        ask(&mut client, &format!("SET {number} value EX {}", [1000, 5000][number % 2]));
    }
    ask(&mut bystander, "SET key value EX 1000");
    waiter.send(&["BLPOP", "nothing", "1000"]).unwrap();
    wait_until(|| client.info("blocked_clients").unwrap() == "1");
    server.advance(Duration::from_secs(1001));
    assert_eq!(
        [ask(&mut client, "DBSIZE"), ask(&mut bystander, "EXISTS key")],
        ["(integer) 2500", "(integer) 1"]
    );
    assert_eq!(waiter.receive().unwrap().to_string(), "(nil array)");

    server.advance(Duration::MAX);
    assert_eq!([ask(&mut client, "DBSIZE"), ask(&mut client, "SET key value EX 10")], ["(integer) 0", "OK"]);
    assert!(client.call(&["SHUTDOWN"]).is_err());
    server.advance(Duration::from_secs(1));
}

#[test]
fn files_are_used_only_in_a_dir_that_is_given() {
    let _turn = take_turn();
    let files = || Vec::from_iter(fs::read_dir(".").unwrap().map(|file| file.unwrap().file_name()));
    let (before, server) = (files(), Server::start().unwrap());
    for command in ["SAVE", "CONFIG SET appendonly yes"] {
        assert!(ask(&mut connect(&server), command).starts_with("(error)"), "{command}");
    }
    drop(server);
    assert_eq!(files(), before);

    for (name, value) in [("appendonly", "yes"), ("save", "3600 1")] {
        let dir = tempfile::tempdir().unwrap();
        let start = || Server::builder().setting("dir", dir.path()).setting(name, value).start().unwrap();
        for count in 1..=2 {
            let server = start();
            assert_eq!(connect(&server).call(&["INCR", "starts"]).unwrap(), Value::Integer(count));
        }
    }
}

#[test]
fn what_is_refused_is_named() {
    let _turn = take_turn();
    let (taken, dir) = (Server::start().unwrap(), tempfile::tempdir().unwrap());
    fs::write(dir.path().join("dump.rdb"), "REDIS0010 and no more").unwrap();
    for (name, value, message) in [
        ("maxmemroy", "1gb", "did you mean 'maxmemory'?"),
        ("maxmemory", "lots", "bad value 'lots' for maxmemory"),
        ("appendonly", "yes", "set dir too"),
        ("save", "60 1", "set dir too"),
        ("daemonize", "yes", "--daemonize: an embedded server has no such setting"),
        ("bind", "0.0.0.0", "--bind: an embedded server has no such setting"),
        ("port", &taken.address().port().to_string(), "in use"),
        ("dir", dir.path().to_str().unwrap(), "can't load"),
    ] {
        let error = Server::builder().setting(name, value).start().unwrap_err().to_string();
        assert!(error.contains(message), "{name}: {error}");
    }
}

#[test]
fn dropping_stops_a_server_that_would_rather_not() {
    let _turn = take_turn();
    let dir = tempfile::tempdir().unwrap();
    let builder = Server::builder().setting("dir", dir.path()).setting("save", "3600 1");
    let cannot_save = builder.start().unwrap();
    let mut clients = vec![connect(&cannot_save)];
    drop((dir, cannot_save));

    if cfg!(feature = "scripting") {
        let busy = Server::builder().setting("busy-reply-threshold", "1").start().unwrap();
        connect(&busy).send(&["EVAL", "redis.call('SET', 'a', 1) while true do end", "0"]).unwrap();
        let client = clients.push_mut(connect(&busy));
        wait_until(|| ask(client, "PING").contains("BUSY"));
    }
    assert!(clients.iter_mut().all(|client| client.is_closed().unwrap()));
}
