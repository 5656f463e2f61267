//! The bounds on clients: how many, how idle, and how much they may have waiting in either direction.

use tenon_testkit::{Client, Value, encode};

use crate::driving::await_info;
use crate::tenon;

const MEBIBYTE: usize = 1 << 20;

fn is_served(client: &mut Client) -> bool {
    client.call(&["PING"]).is_ok_and(|reply| reply.as_str() == Some("PONG"))
}

/// Stores a mebibyte and asks for it `copies` times. Forty are far more than the kernel's buffers take.
fn request_mebibytes(client: &mut Client, copies: usize) {
    assert_eq!(client.call(&["SET", "key", &"v".repeat(MEBIBYTE)]).unwrap(), Value::ok());
    client.send_raw(encode(&["GET", "key"]).repeat(copies)).unwrap();
}

#[test]
fn maxclients_refuses_the_client_too_many_until_another_leaves() {
    let server = tenon(&["--maxclients", "3"]);
    // The connection that waited for the server to listen may still hold a place.
    let mut first = server.connect().unwrap();
    await_info(&mut first, "connected_clients", "1");
    let (mut second, mut third) = (server.connect().unwrap(), server.connect().unwrap());
    assert!(is_served(&mut second) && is_served(&mut third));

    let mut refused = server.connect().unwrap();
    assert_eq!(refused.receive().unwrap().as_error(), Some("ERR max number of clients reached"));
    assert!(refused.is_closed().unwrap());
    assert_eq!(first.info("rejected_connections").unwrap(), "1");

    drop(third);
    await_info(&mut first, "connected_clients", "2");
    let mut successor = server.connect().unwrap();
    assert!(is_served(&mut successor));
    assert_eq!(first.call(&["CONFIG", "SET", "maxclients", "4"]).unwrap(), Value::ok());
    assert!(is_served(&mut server.connect().unwrap()));
}

#[test]
fn timeout_closes_idle_clients_but_not_busy_or_blocked_ones() {
    let server = tenon(&[]);
    let [mut blocked, mut busy, mut idle] = [(); 3].map(|()| server.connect().unwrap());
    blocked.send(&["BLPOP", "queue", "0"]).unwrap();
    assert!(is_served(&mut idle));
    assert_eq!(busy.call(&["CONFIG", "SET", "timeout", "2"]).unwrap(), Value::ok());

    await_info(&mut busy, "connected_clients", "2");
    assert!(idle.is_closed().unwrap());
    assert_eq!(busy.call(&["RPUSH", "queue", "job"]).unwrap(), Value::Integer(1));
    assert_eq!(blocked.receive().unwrap(), Value::Array(vec![Value::bulk("queue"), Value::bulk("job")]));
}

#[test]
fn timeout_wakes_a_server_that_has_nothing_else_to_do() {
    let server = tenon(&["--timeout", "1"]);
    assert!(server.connect().unwrap().is_closed().unwrap());
}

#[test]
fn the_query_buffer_limit_closes_a_client_whose_request_outgrows_it() {
    let server = tenon(&["--client-query-buffer-limit", "1mb"]);
    let (mut client, mut observer) = (server.connect().unwrap(), server.connect().unwrap());
    // The limit is on what waits to run, not on the length of a pipeline.
    client.send_raw(encode(&["SET", "key", &"v".repeat(MEBIBYTE / 4)]).repeat(12)).unwrap();
    assert!((0..12).all(|_| client.receive().unwrap() == Value::ok()));

    assert!(client.call(&["SET", "large", &"v".repeat(3 * MEBIBYTE)]).is_err());
    assert!(client.is_closed().unwrap());
    assert_eq!(observer.call(&["GET", "large"]).unwrap(), Value::NullBulk);
}

#[test]
fn the_query_buffer_limit_holds_for_a_blocked_client() {
    let server = tenon(&["--client-query-buffer-limit", "1mb"]);
    let mut client = server.connect().unwrap();
    client.send(&["BLPOP", "queue", "0"]).unwrap();
    // The write may fail, as the server closes part of the way through it.
    let _ = client.send_raw(encode(&["PING"]).repeat(MEBIBYTE / 4));
    assert!(client.is_closed().unwrap());
}

#[test]
fn proto_max_bulk_len_bounds_one_argument() {
    let server = tenon(&["--proto-max-bulk-len", "1mb"]);
    let mut client = server.connect().unwrap();
    assert_eq!(client.call(&["SET", "key", &"v".repeat(MEBIBYTE)]).unwrap(), Value::ok());
    client.send_raw(format!("*2\r\n$4\r\nECHO\r\n${}\r\n", MEBIBYTE + 1)).unwrap();
    assert_eq!(client.receive().unwrap().as_error(), Some("ERR Protocol error: invalid bulk length"));
}

#[test]
fn the_hard_output_limit_closes_a_client_that_does_not_read() {
    let server = tenon(&["--client-output-buffer-limit", "normal 4mb 0 0"]);
    let (mut client, mut observer) = (server.connect().unwrap(), server.connect().unwrap());
    for _ in 0..10 {
        request_mebibytes(&mut client, 1);
        assert_eq!(client.receive().unwrap().as_str().map(str::len), Some(MEBIBYTE));
    }
    request_mebibytes(&mut client, 40);
    await_info(&mut observer, "connected_clients", "1");
    assert!((0..40).any(|_| client.receive().is_err()));
}

#[test]
fn the_hard_output_limit_cuts_one_huge_reply_short() {
    let server = tenon(&["--client-output-buffer-limit", "normal 4mb 0 0"]);
    let mut client = server.connect().unwrap();
    request_mebibytes(&mut client, 0);
    assert!(client.call(&[&["MGET"][..], &["key"; 100]].concat()).is_err());
    assert!(is_served(&mut server.connect().unwrap()));
}

#[test]
fn the_soft_output_limit_closes_a_client_only_after_its_time() {
    let server = tenon(&["--client-output-buffer-limit", "normal 0 2mb 600"]);
    let (mut client, mut observer) = (server.connect().unwrap(), server.connect().unwrap());
    request_mebibytes(&mut client, 40);
    assert!((0..40).all(|_| client.receive().is_ok()));

    let shorter = ["CONFIG", "SET", "client-output-buffer-limit", "normal 0 2mb 1"];
    assert_eq!(observer.call(&shorter).unwrap(), Value::ok());
    request_mebibytes(&mut client, 40);
    await_info(&mut observer, "connected_clients", "1");
}

#[test]
fn requests_are_small_until_a_client_authenticates() {
    let server = tenon(&["--requirepass", "secret"]);
    for (request, kind) in [("*11\r\n", "multibulk"), ("*1\r\n$16385\r\n", "bulk")] {
        let mut client = server.connect().unwrap();
        client.send_raw(request).unwrap();
        let expected = format!("ERR Protocol error: unauthenticated {kind} length");
        assert_eq!(client.receive().unwrap(), Value::Error(expected));
        assert!(client.is_closed().unwrap());
    }

    let mut client = server.connect().unwrap();
    let refusal = client.call(&["SET", "key", &"v".repeat(16_384)]).unwrap();
    assert_eq!(refusal.as_error(), Some("NOAUTH Authentication required."));
    assert_eq!(client.call(&["AUTH", "secret"]).unwrap(), Value::ok());
    assert_eq!(client.call(&["SET", "key", &"v".repeat(MEBIBYTE)]).unwrap(), Value::ok());

    client.send_raw([encode(&["RESET"]), b"*11\r\n".to_vec()].concat()).unwrap();
    assert_eq!(client.receive().unwrap().as_str(), Some("RESET"));
    assert!(client.receive().unwrap().as_error().unwrap().contains("unauthenticated"));
}

#[test]
fn a_client_without_the_password_cannot_pile_up_replies() {
    for flags in [["--requirepass", "secret"], ["--user", "default off nopass"]] {
        let server = tenon(&flags);
        let mut client = server.connect().unwrap();
        // Each request of two bytes earns an error of thirty or more.
        let requests = "x\n".repeat(32 * 1024);
        assert!((0..200).any(|_| client.send_raw(&requests).is_err()), "{flags:?}");
    }
}

#[test]
fn replies_earned_before_a_reset_are_still_delivered() {
    let server = tenon(&["--requirepass", "secret"]);
    let mut client = server.connect().unwrap();
    assert_eq!(client.call(&["AUTH", "secret"]).unwrap(), Value::ok());
    request_mebibytes(&mut client, 40);
    client.send(&["RESET"]).unwrap();
    assert!((0..40).all(|_| client.receive().is_ok()));
    assert_eq!(client.receive().unwrap().as_str(), Some("RESET"));
}
