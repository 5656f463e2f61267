//! Background tasks keep to the pace of those who hear of their work.

use std::thread;
use std::time::Duration;

use tenon_testkit::{Client, Server, encode};

use crate::driving::{comes_true, figure, run, words};
use crate::tenon;

/// Their names come to far more than a socket and an output limit hold together.
const KEYS: usize = 20_000;
const NAME_LEN: usize = 1000;

/// Runs commands, separated by bars, in which `#` is the key.
fn for_each_key(client: &mut Client, commands: &str) {
    let spell = |key| commands.replace('#', &format!("{key:0NAME_LEN$}"));
    for keys in Vec::from_iter(0..KEYS).chunks(100) {
        let spelt = Vec::from_iter(keys.iter().map(spell)).join("|");
        let commands = Vec::from_iter(spelt.split('|').map(|command| encode(&words(command))));
        client.send_raw(commands.concat()).unwrap();
        commands.iter().for_each(|_| assert_eq!(client.receive().unwrap().as_error(), None));
    }
}

/// Waits until a figure in `INFO` has left the value `start`, and has stopped moving.
fn await_standstill(client: &mut Client, field: &str, start: usize) {
    let mut last = start;
    assert!(comes_true(|| {
        thread::sleep(Duration::from_millis(50));
        let before = std::mem::replace(&mut last, figure(client, field));
        last != start && last == before
    }));
}

/// A server with low output limits and no active expiry yet, its client, and a subscriber to `channel`.
fn start(channel: &str) -> (Server, Client, Client) {
    let server = tenon(&["--notify-keyspace-events", "Exe", "--repl-diskless-sync-delay", "0"]);
    let [mut client, mut subscriber] = [(); 2].map(|()| server.connect().unwrap());
    client.call(&["CONFIG", "SET", "client-output-buffer-limit", "pubsub 4mb 0 0 replica 4mb 0 0"]).unwrap();
    run(&mut client, "DEBUG SET-ACTIVE-EXPIRE 0");
    run(&mut subscriber, &format!("SUBSCRIBE {channel}"));
    (server, client, subscriber)
}

/// Reads until `count` keys have been named.
fn hear_of(listener: &mut Client, count: usize) {
    let mut heard = 0;
    while heard < count {
        let message = listener.receive().unwrap_or_else(|error| panic!("after {heard} keys: {error}"));
        let last = message.as_slice().unwrap().last().unwrap();
        heard += last.as_slice().map_or(1, <[_]>::len);
    }
}

#[test]
fn a_subscriber_hears_of_every_key_that_expires() {
    let (_server, mut client, mut subscriber) = start("__keyevent@0__:expired");
    for_each_key(&mut client, "SET # v PX 1");
    run(&mut client, "DEBUG SET-ACTIVE-EXPIRE 1");
    await_standstill(&mut client, "expired_keys", 0);
    hear_of(&mut subscriber, KEYS);
}

#[test]
fn a_subscriber_hears_of_every_key_that_a_lower_limit_evicts() {
    let (_server, mut client, mut subscriber) = start("__keyevent@0__:evicted");
    for_each_key(&mut client, "SET # v");
    run(&mut client, "CONFIG SET maxmemory-policy allkeys-random maxmemory 1");
    await_standstill(&mut client, "evicted_keys", 0);
    hear_of(&mut subscriber, KEYS);
}

#[test]
fn a_cache_hears_of_every_key_that_expires_or_is_no_longer_tracked() {
    for (mode, trigger, field, from) in [
        ("", "DEBUG SET-ACTIVE-EXPIRE 1", "expired_keys", 0),
        (" BCAST", "DEBUG SET-ACTIVE-EXPIRE 1", "expired_keys", 0),
        ("", "CONFIG SET tracking-table-max-keys 1", "tracking_total_keys", KEYS),
    ] {
        let (_server, mut client, mut subscriber) = start("__redis__:invalidate");
        let listed = run(&mut client, "CLIENT LIST TYPE pubsub");
        let id = listed.as_str().unwrap().split(['=', ' ']).nth(1).unwrap();
        run(&mut client, &format!("CLIENT TRACKING ON REDIRECT {id} NOLOOP{mode}"));
        // A read that finds an expired key would remove it, so the key is read within its one millisecond.
        for_each_key(&mut client, "MULTI|SET # v PX 1|GET #|EXEC");
        run(&mut client, trigger);
        await_standstill(&mut client, field, from);
        hear_of(&mut subscriber, KEYS - 1);
    }
}

#[test]
fn a_replica_hears_of_every_key_that_expires() {
    let (server, mut client, _) = start("unused");
    for_each_key(&mut client, "SET # v PX 1");
    let mut replica = server.connect().unwrap();
    replica.send(&["SYNC"]).unwrap();
    let mut header = Vec::new();
    while header.trim_ascii().is_empty() || !header.ends_with(b"\r\n") {
        header.extend(replica.receive_raw(1).unwrap());
    }
    let size = str::from_utf8(&header.trim_ascii()[1..]).unwrap().parse().unwrap();
    replica.receive_raw(size).unwrap();
    run(&mut client, "DEBUG SET-ACTIVE-EXPIRE 1");
    await_standstill(&mut client, "expired_keys", 0);
    hear_of(&mut replica, KEYS);
}

#[test]
fn a_stuck_subscriber_holds_expiry_back_only_for_a_while() {
    let server = tenon_server::Server::start().unwrap();
    let [mut client, mut subscriber] = [(); 2].map(|()| Client::connect(server.address()).unwrap());
    client.call(&["CONFIG", "SET", "client-output-buffer-limit", "pubsub 1mb 0 0"]).unwrap();
    run(&mut client, "CONFIG SET notify-keyspace-events Ex");
    run(&mut subscriber, "SUBSCRIBE __keyevent@0__:expired");
    for_each_key(&mut client, "SET # v EX 1000");
    server.advance(Duration::from_secs(2000));
    await_standstill(&mut client, "expired_keys", 0);
    assert!(figure(&mut client, "expired_keys") < KEYS);
    // The socket may yet find room for a little more.
    for _ in 0..4 {
        server.advance(Duration::from_secs(6));
    }
    assert_eq!(figure(&mut client, "expired_keys"), KEYS);
    assert!(comes_true(|| figure(&mut client, "connected_clients") == 1));
}

#[test]
fn a_pipeline_runs_to_its_end_though_its_replies_are_not_read() {
    let server = tenon(&[]);
    let [mut client, mut observer] = [(); 2].map(|()| server.connect().unwrap());
    run(&mut client, "SETRANGE large 100000 x");
    client.send_raw("GET large\r\n".repeat(300) + "RPUSH done yes\r\n").unwrap();
    assert!(run(&mut observer, "BLPOP done 0").to_string().contains("yes"));
}
