//! Bytes come through whole and in order, however records and the socket's buffers cut them.

use std::io::Write;
use std::net::Shutdown;

use fastrand::Rng;
use rustls::ALL_VERSIONS;
use socket2::SockRef;
use tenon_testkit::{Value, encode};

use super::{Authority, Site};
use crate::driving::{ask, await_info, comes_true};

const MEBIBYTE: usize = 1 << 20;

fn noise(rng: &mut Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rng.fill(&mut bytes);
    bytes
}

#[test]
fn a_pipeline_that_is_sent_in_pieces_before_any_reply_is_read_comes_back_intact() {
    let authority = Authority::new();
    let site = Site::tenon(&authority, &[]);
    for (seed, version) in (0..).zip(ALL_VERSIONS) {
        let mut rng = Rng::with_seed(seed);
        let mut client = authority.profile().speaking(version).connect(&site.port).unwrap();
        SockRef::from(&client.0.sock).set_recv_buffer_size(100_000).unwrap();
        let mut sizes: Vec<_> = (0..3000).map(|_| rng.usize(..100_000) >> rng.u8(..16)).collect();
        sizes.extend([3 * MEBIBYTE, 9 * MEBIBYTE]);
        rng.shuffle(&mut sizes);
        let values: Vec<_> = sizes.into_iter().map(|len| noise(&mut rng, len)).collect();
        let records = values.iter().map(|value| client.seal(&encode(&[&b"ECHO"[..], value])));
        let records = records.collect::<Vec<_>>().concat();
        let mut rest = &records[..];
        while !rest.is_empty() {
            let len = rest.len().min(1 + (rng.usize(..200_000) >> rng.u8(..16)));
            client.0.sock.write_all(rest.split_off(..len).unwrap()).unwrap();
        }
        for (number, value) in values.into_iter().enumerate() {
            assert!(client.receive().unwrap() == Value::Bulk(value), "{version:?}, reply {number}");
        }
        assert!(client.is_served());
    }
}

/// No further event comes for bytes that the server has taken from the socket but not yet decrypted or run.
#[test]
fn a_command_that_ends_near_the_edge_of_a_buffer_is_answered() {
    let authority = Authority::new();
    let site = Site::tenon(&authority, &[]);
    let mut client = site.connect();
    for len in [4 << 10, 16 << 10, 64 << 10, 128 << 10].into_iter().flat_map(|edge| edge - 130..edge + 10) {
        let value = vec![b'v'; len];
        let records = client.seal(&encode(&[&b"ECHO"[..], &value]));
        client.0.sock.write_all(&records).unwrap();
        assert!(client.receive().unwrap() == Value::Bulk(value), "{len}");
    }
}

#[test]
fn records_of_one_byte_bytes_one_at_a_time_and_new_keys_are_all_taken() {
    let authority = Authority::new();
    let site = Site::tenon(&authority, &[]);
    let (mut client, value) = (site.connect(), vec![b'v'; 30_000]);
    let records: Vec<_> =
        encode(&[&b"ECHO"[..], &value]).iter().flat_map(|&byte| client.seal(&[byte])).collect();
    client.0.sock.write_all(&records).unwrap();
    assert!(client.receive().unwrap() == Value::Bulk(value));
    for _ in 0..3 {
        client.0.conn.refresh_traffic_keys().unwrap();
        for byte in client.seal(b"ECHO slowly\r\n") {
            client.0.sock.write_all(&[byte]).unwrap();
            std::thread::yield_now();
        }
        assert_eq!(client.receive().unwrap(), Value::bulk("slowly"));
    }
}

#[test]
fn every_reply_arrives_before_the_end_however_the_client_takes_its_leave() {
    let authority = Authority::new();
    let mut site = Site::tenon(&authority, &[]);
    let value = noise(&mut Rng::with_seed(1), MEBIBYTE);
    site.admin.call(&[&b"SET"[..], b"key", &value]).unwrap();
    for leave in ["command", "alert", "socket"] {
        let mut client = site.connect();
        client.0.conn.writer().write_all(&b"GET key\r\n".repeat(20)).unwrap();
        if leave == "alert" {
            client.0.conn.send_close_notify();
        }
        let records = if leave == "command" { client.seal(b"QUIT\r\n") } else { client.take_records() };
        client.0.sock.write_all(&records).unwrap();
        if leave == "socket" {
            client.0.sock.shutdown(Shutdown::Write).unwrap();
        }
        (0..20).for_each(|_| assert!(client.receive().unwrap() == Value::Bulk(value.clone()), "{leave}"));
        assert!(leave != "command" || client.receive().unwrap() == Value::ok());
        assert!(client.is_closed_cleanly(), "{leave}");
    }
}

#[test]
fn a_blocked_client_that_leaves_takes_nothing() {
    let authority = Authority::new();
    let mut site = Site::tenon(&authority, &[]);
    for by_alert in [true, false] {
        let mut client = site.connect();
        client.send_raw(b"BLPOP queue 0\r\n").unwrap();
        await_info(&mut site.admin, "blocked_clients", "1");
        if by_alert {
            client.0.conn.send_close_notify();
            client.0.flush().unwrap();
        } else {
            client.0.sock.shutdown(Shutdown::Both).unwrap();
        }
        await_info(&mut site.admin, "blocked_clients", "0");
        assert_eq!(
            ["RPUSH queue job", "LPOP queue"].map(|command| ask(&mut site.admin, command))[1],
            "\"job\""
        );
    }
}

#[test]
fn a_damaged_record_ends_the_connection_and_does_not_run() {
    let authority = Authority::new();
    let mut site = Site::tenon(&authority, &[]);
    let mut client = site.connect();
    assert_eq!(client.ask("INCR count"), "(integer) 1");
    let mut records = client.seal(b"INCR count\r\n");
    *records.last_mut().unwrap() ^= 1;
    records.extend(client.seal(b"INCR count\r\n"));
    client.0.sock.write_all(&records).unwrap();
    assert!(client.receive().is_err());
    await_info(&mut site.admin, "connected_clients", "1");
    assert_eq!(ask(&mut site.admin, "GET count"), "\"1\"");
}

#[test]
fn a_subscriber_that_does_not_read_is_held_to_its_output_limit() {
    let authority = Authority::new();
    let mut site = Site::tenon(&authority, &["--client-output-buffer-limit", "pubsub 2mb 0 0"]);
    let (mut subscriber, message) = (site.connect(), "m".repeat(MEBIBYTE / 4));
    subscriber.ask("SUBSCRIBE news");
    let mut published = 0;
    assert!(comes_true(|| {
        published += 1;
        site.admin.call(&["PUBLISH", "news", &message]).unwrap() == Value::Integer(0) || published > 200
    }));
    assert_eq!(site.admin.info("client_output_buffer_limit_disconnections").unwrap(), "1");
}

#[test]
fn a_client_that_leaves_in_the_middle_of_a_record_is_closed() {
    let authority = Authority::new();
    let mut site = Site::tenon(&authority, &[]);
    let mut client = site.connect();
    assert!(client.is_served());
    let record = client.seal(b"PING\r\n");
    // The server sleeps meanwhile, and so learns of the bytes and of their end at once.
    site.admin.send(&["DEBUG", "SLEEP", "0.2"]).unwrap();
    std::thread::sleep(std::time::Duration::from_millis(50));
    client.0.sock.write_all(&record[..10]).unwrap();
    client.0.sock.shutdown(std::net::Shutdown::Write).unwrap();
    site.admin.receive().unwrap();
    crate::driving::await_info(&mut site.admin, "connected_clients", "1");
}

#[test]
fn a_connection_changes_threads_amid_records_in_both_directions() {
    let (authority, mut rng) = (Authority::new(), Rng::with_seed(1));
    let mut site = Site::tenon(&authority, &[]);
    let mut client = site.connect();
    SockRef::from(&client.0.sock).set_recv_buffer_size(100_000).unwrap();
    let mut change_threads =
        |rng: &mut Rng| assert_eq!(site.set(&["io-threads", &rng.u8(1..4).to_string()]), "OK");
    for _ in 0..3 {
        let values = Vec::from_iter((0..60).map(|round| noise(&mut rng, 1_000_000 >> (round % 10))));
        let records =
            Vec::from_iter(values.iter().flat_map(|value| client.seal(&encode(&[&b"ECHO"[..], value]))));
        for piece in records.chunks(77_777) {
            change_threads(&mut rng);
            client.0.sock.write_all(piece).unwrap();
        }
        for value in values {
            change_threads(&mut rng);
            assert!(client.receive().unwrap() == Value::Bulk(value));
        }
    }
}
