//! Requests as they arrive on the wire: cut anywhere, pipelined deeply, malformed, or followed by a close.

use std::io::Write;
use std::net::Shutdown;

use tenon_testkit::{Client, Value, encode};

use crate::driving::{figure, memory};
use crate::tenon;

/// Returns once the server has read all that was sent before, on any connection. The first reply may come
/// from the same turn of the event loop as that read, so it takes two.
fn catch_up(observer: &mut Client) {
    for _ in 0..2 {
        assert_eq!(observer.call(&["PING"]).unwrap().as_str(), Some("PONG"));
    }
}

fn expect_raw(client: &mut Client, expected: &str) {
    assert_eq!(String::from_utf8(client.receive_raw(expected.len()).unwrap()).unwrap(), expected);
}

/// Both forms of request, with empty ones between them and arguments that look like framing.
const MIXED_REQUESTS: &str = "*3\r\n$3\r\nSET\r\n$0\r\n\r\n$12\r\n*1\r\n$2\r\nab\r\n\r\n\
                              *0\r\n\r\nget \"\"\r\n*-1\r\n  ECHO  'a b'\n\
                              *2\r\n$4\r\nECHO\r\n$1\r\n\n\r\necho \"\\x41\\n\"\r\n";
const MIXED_REPLIES: &str = "+OK\r\n$12\r\n*1\r\n$2\r\nab\r\n\r\n$3\r\na b\r\n$1\r\n\n\r\n$2\r\nA\n\r\n";

#[test]
fn requests_may_be_cut_at_any_byte() {
    let server = tenon(&[]);
    let (mut client, mut observer) = (server.connect().unwrap(), server.connect().unwrap());
    for cut in 1..MIXED_REQUESTS.len() {
        let (head, tail) = MIXED_REQUESTS.split_at(cut);
        client.send_raw(head).unwrap();
        catch_up(&mut observer);
        client.send_raw(tail).unwrap();
        expect_raw(&mut client, MIXED_REPLIES);
    }
}

#[test]
fn requests_may_arrive_a_byte_at_a_time() {
    let server = tenon(&[]);
    let (mut client, mut observer) = (server.connect().unwrap(), server.connect().unwrap());
    for byte in MIXED_REQUESTS.bytes() {
        client.send_raw([byte]).unwrap();
        catch_up(&mut observer);
    }
    expect_raw(&mut client, MIXED_REPLIES);
}

#[test]
fn interleaved_partial_requests_keep_to_their_connections() {
    let server = tenon(&[]);
    let mut random = fastrand::Rng::with_seed(1);
    let words: Vec<Vec<u8>> = (0..8).map(|n| (0..20_000 * n + 5).map(|_| random.u8(..)).collect()).collect();
    let mut unsent: Vec<_> = words.iter().map(|word| encode(&[b"ECHO", &word[..]]).repeat(2)).collect();
    let mut clients: Vec<_> = words.iter().map(|_| server.connect().unwrap()).collect();
    while unsent.iter().any(|bytes| !bytes.is_empty()) {
        let turn = random.usize(..clients.len());
        let len = random.usize(1..9_000).min(unsent[turn].len());
        clients[turn].send_raw(unsent[turn].drain(..len)).unwrap();
    }
    for (client, word) in clients.iter_mut().zip(&words) {
        assert!((0..2).all(|_| client.receive().unwrap() == Value::bulk(word)));
    }
}

#[test]
fn a_protocol_error_closes_its_connection_after_the_commands_before_it() {
    let endless = "1".repeat(65 * 1024);
    let violations = [
        ("*x\r\n", "invalid multibulk length"),
        ("*\r\n", "invalid multibulk length"),
        ("*01\r\n", "invalid multibulk length"),
        ("*2147483648\r\n", "invalid multibulk length"),
        ("*99999999999999999999\r\n", "invalid multibulk length"),
        ("*1\r\n+PING\r\n", "expected '$', got '+'"),
        ("*2\r\n$3\r\nGET\r\n*1\r\n", "expected '$', got '*'"),
        ("*1\r\n$-1\r\n", "invalid bulk length"),
        ("*1\r\n$four\r\n", "invalid bulk length"),
        ("*1\r\n$536870913\r\n", "invalid bulk length"),
        ("*1\r\n$9223372036854775807\r\n", "invalid bulk length"),
        ("ECHO \"open\r\n", "unbalanced quotes in request"),
        ("ECHO 'closed'early\r\n", "unbalanced quotes in request"),
        (&endless, "too big inline request"),
        (&format!("*{endless}"), "too big mbulk count string"),
        (&format!("*1\r\n${endless}"), "too big bulk count string"),
    ];
    let server = tenon(&[]);
    let mut bystander = server.connect().unwrap();
    for (count, (request, reason)) in (1..).zip(violations) {
        let mut client = server.connect().unwrap();
        let sequel = if request.ends_with('\n') { "INCR count\r\n" } else { "" };
        client.send_raw(format!("INCR count\r\n{request}{sequel}")).unwrap();
        assert_eq!(client.receive().unwrap(), Value::Integer(count));
        assert_eq!(client.receive().unwrap(), Value::Error(format!("ERR Protocol error: {reason}")));
        assert!(client.is_closed().unwrap(), "{reason}");
        assert_eq!(bystander.call(&["GET", "count"]).unwrap(), Value::bulk(count.to_string()));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_declared_length_allocates_nothing() {
    let server = tenon(&[]);
    let mapped_mebibytes = || memory(&server, "VmSize") >> 20;
    let mut observer = server.connect().unwrap();
    catch_up(&mut observer);
    let before = mapped_mebibytes();

    let mut clients: Vec<_> = (0..20).map(|_| server.connect().unwrap()).collect();
    for piece in ["*2147483647\r\n$3\r\nSET\r\n", "$536870912\r\nsome", "more"] {
        clients.iter_mut().for_each(|client| client.send_raw(piece).unwrap());
        catch_up(&mut observer);
    }
    assert!(clients.iter_mut().all(|client| client.is_silent().unwrap()));
    assert!(mapped_mebibytes() < before + 256, "from {before} MiB to {}", mapped_mebibytes());
}

#[test]
fn a_million_commands_may_be_written_before_any_reply_is_read() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    let thousand = encode(&["INCR", "count"]).repeat(1000);
    (0..1000).for_each(|_| client.send_raw(&thousand).unwrap());
    for count in 1..=1_000_000 {
        assert_eq!(client.receive().unwrap(), Value::Integer(count));
    }
}

#[test]
fn a_half_closed_client_gets_all_its_replies() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    // More than the kernel's buffers hold, so replies are still waiting when the server sees the close.
    let value = "v".repeat(1 << 20);
    assert_eq!(client.call(&["SET", "key", &value]).unwrap(), Value::ok());
    client.send_raw("GET key\r\n".repeat(30) + "*2\r\n$3\r\nDEL\r\n$3\r\nke").unwrap();
    client.socket().shutdown(Shutdown::Write).unwrap();
    catch_up(&mut server.connect().unwrap());
    assert!((0..30).all(|_| client.receive().unwrap() == Value::bulk(&value)));
    assert!(client.is_closed().unwrap());
}

#[test]
fn commands_sent_just_before_a_close_still_run() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    client.send_raw("CLIENT REPLY OFF\r\n".to_owned() + &"INCR count\r\n".repeat(20_000)).unwrap();
    client.socket().shutdown(Shutdown::Write).unwrap();
    assert!(client.is_closed().unwrap());
    assert_eq!(server.connect().unwrap().call(&["GET", "count"]).unwrap(), Value::bulk("20000"));
}

#[test]
fn nothing_runs_after_quit_or_after_the_start_of_an_http_request() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    client.send_raw("QUIT\r\nSET key value\r\n").unwrap();
    assert_eq!(client.receive().unwrap(), Value::ok());
    assert!(client.is_closed().unwrap());

    for request in ["POST / HTTP/1.1\r\n", "PUT / HTTP/1.1\r\nHost: localhost\r\n"] {
        let mut browser = server.connect().unwrap();
        browser.send_raw(format!("{request}\r\nSET key value\r\n")).unwrap();
        while !browser.is_closed().unwrap() {
            assert!(browser.receive().unwrap().as_error().is_some());
        }
    }
    assert_eq!(server.connect().unwrap().call(&["GET", "key"]).unwrap(), Value::NullBulk);
}

#[test]
fn a_pipeline_is_answered_up_to_a_blocked_command_and_resumes_after_it() {
    let server = tenon(&[]);
    let (mut client, mut pusher) = (server.connect().unwrap(), server.connect().unwrap());
    let pipeline = [encode(&["SET", "a", "1"]), encode(&["BLPOP", "q", "0"]), encode(&["INCR", "a"])];
    client.send_raw(pipeline.concat()).unwrap();
    assert_eq!(client.receive().unwrap(), Value::ok());
    client.send_raw("INCR a\r\n*1\r\n$-5\r\n").unwrap();
    catch_up(&mut pusher);
    assert!(client.is_silent().unwrap());
    assert_eq!(pusher.call(&["GET", "a"]).unwrap(), Value::bulk("1"));

    assert_eq!(pusher.call(&["RPUSH", "q", "job"]).unwrap(), Value::Integer(1));
    expect_raw(&mut client, "*2\r\n$1\r\nq\r\n$3\r\njob\r\n:2\r\n:3\r\n");
    expect_raw(&mut client, "-ERR Protocol error: invalid bulk length\r\n");
}

#[test]
fn a_handshake_may_share_a_write_with_the_commands_after_it() {
    let server = tenon(&["--requirepass", "secret"]);
    let mut client = server.connect().unwrap();
    // The last has more words than a client may send before it has authenticated.
    let mget = [&["MGET"][..], &["missing"; 11]].concat();
    let hello = encode(&["HELLO", "3", "AUTH", "default", "secret"]);
    client.send_raw([hello, encode(&["CLIENT", "ID"]), encode(&mget)].concat()).unwrap();

    let Value::Map(fields) = client.receive().unwrap() else { panic!("HELLO 3 replies with a map") };
    assert!(fields.contains(&(Value::bulk("proto"), Value::Integer(3))));
    assert!(fields.contains(&(Value::bulk("id"), client.receive().unwrap())));
    assert_eq!(client.receive().unwrap(), Value::Array(vec![Value::Null; 11]));
}

/// The large value widens the reads. The short commands after it arrive faster than they run.
#[test]
fn a_fast_sender_is_held_back_and_not_closed_for_its_backlog() {
    const COMMANDS: usize = 400_000;
    let server = tenon(&["--client-query-buffer-limit", "12mb"]);
    let mut client = server.connect().unwrap();
    let value = "v".repeat(6 << 20);
    let opening = format!("CLIENT REPLY OFF\r\n*2\r\n$4\r\nECHO\r\n${}\r\n{value}\r\n", value.len());
    let key = "k".repeat(64);
    let increments = format!("*2\r\n$4\r\nINCR\r\n$64\r\n{key}\r\n").repeat(COMMANDS);
    client.socket().write_all((opening + &increments).as_bytes()).unwrap();
    assert_eq!(client.call(&["CLIENT", "REPLY", "ON"]).unwrap(), Value::ok());
    assert_eq!(client.call(&["GET", &key]).unwrap(), Value::bulk(COMMANDS.to_string()));
}

#[test]
fn long_strings_arrive_whole_and_in_order_however_much_the_socket_takes() {
    let server = tenon(&["--unixsocket", "tenon.sock"]);
    let mut first = server.connect().unwrap();
    first.call(&["PING"]).unwrap();
    let clients = [first, Client::connect_unix(server.folder().join("tenon.sock")).unwrap()];
    for (mut client, len) in clients.into_iter().zip([100_000, 1 << 20]) {
        let value = Value::Bulk((0..len).map(|at| (at % 251) as u8).collect());
        let Value::Bulk(bytes) = &value else { unreachable!() };
        client.call(&[&b"SET"[..], b"long", bytes]).unwrap();
        let sent = |client: &mut Client| figure(client, "total_net_output_bytes");
        let before = sent(&mut client);

        client.send_raw("CLIENT REPLY SKIP\r\nGET long\r\nMULTI\r\nGET long\r\nEXEC\r\n").unwrap();
        let replies = [(); 3].map(|()| client.receive().unwrap());
        assert!(replies[0] == Value::ok() && replies[2] == Value::Array(vec![value.clone()]));
        client.send_raw("GET long\r\n".repeat(100) + "PING\r\nGET long\r\n").unwrap();
        assert!((0..100).all(|_| client.receive().unwrap() == value));
        assert_eq!(client.receive().unwrap().as_str(), Some("PONG"));
        assert!(client.receive().unwrap() == value);
        assert_eq!((sent(&mut client) - before) / len, 102);
    }
}
