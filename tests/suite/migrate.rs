//! `MIGRATE`, which needs a second server.

use std::io::{BufReader, Write};
use std::net::TcpListener;
use std::thread;

use tenon_testkit::{Client, Peer, Server, Value};

use crate::driving::{ask, figure};
use crate::tenon;

fn migrate(client: &mut Client, port: u16, rest: &str) -> String {
    ask(client, &format!("MIGRATE 127.0.0.1 {port} {rest}"))
}

fn options_do_their_jobs(source: &Server, target: &Server) {
    let (port, here, there) =
        (target.address().port(), &mut source.connect().unwrap(), &mut target.connect().unwrap());
    ask(here, "MSET a 1 b 2 c 3");
    ask(here, "EXPIRE a 1000");
    assert_eq!(migrate(here, port, "a 0 5000"), "OK");
    assert_eq!([ask(here, "EXISTS a"), ask(there, "GET a")], ["(integer) 0", "\"1\""]);
    assert!((900..=1000).contains(&there.call(&["TTL", "a"]).unwrap().as_integer().unwrap()));

    assert_eq!(migrate(here, port, "b 0 5000 COPY"), "OK");
    ask(here, "SET b changed");
    let refusal = migrate(here, port, " 0 5000 KEYS b missing c");
    assert!(refusal.contains("ERR Target instance replied with error: BUSYKEY"), "{refusal}");
    assert_eq!([ask(here, "KEYS *"), ask(there, "MGET b c")], ["1) \"b\"", "1) \"2\"\n2) \"3\""]);
    assert_eq!(migrate(here, port, "b 0 5000 COPY REPLACE"), "OK");
    assert_eq!(ask(there, "GET b"), "\"changed\"");

    ask(there, "CONFIG SET requirepass secret");
    ask(there, "CLIENT KILL TYPE normal");
    assert!(migrate(here, port, "b 3 5000 AUTH wrong").contains("WRONGPASS"));
    assert_eq!(migrate(here, port, "b 3 5000 COPY AUTH secret"), "OK");
    assert_eq!(migrate(here, port, "b 4 5000 AUTH2 default secret"), "OK");
    for database in [3, 4] {
        ask(there, &format!("SELECT {database}"));
        assert_eq!(ask(there, "KEYS *"), "1) \"b\"");
    }
}

#[test]
fn keys_move_to_another_tenon() {
    options_do_their_jobs(&tenon(&[]), &tenon(&[]));
}

#[test]
#[ignore = "needs the peers"]
fn keys_move_to_and_from_each_peer() {
    for peer in Peer::ALL {
        options_do_their_jobs(&tenon(&[]), &peer.start(&[]).unwrap());
        options_do_their_jobs(&peer.start(&[]).unwrap(), &tenon(&[]));
    }
}

#[test]
fn many_keys_move_over_one_kept_connection() {
    let (source, target) = (tenon(&[]), tenon(&[]));
    let (here, there) = (&mut source.connect().unwrap(), &mut target.connect().unwrap());
    ask(here, "DEBUG POPULATE 10000 key 100");
    let (digest, before) = (ask(here, "DEBUG DIGEST"), figure(there, "total_connections_received"));
    for numbers in [0..1, 1..10_000] {
        let keys: String = numbers.map(|number| format!(" key:{number}")).collect();
        assert_eq!(migrate(here, target.address().port(), &format!(" 0 5000 KEYS{keys}")), "OK");
    }
    assert_eq!([ask(here, "DBSIZE"), ask(there, "DEBUG DIGEST")], ["(integer) 0".into(), digest]);
    assert_eq!(here.info("migrate_cached_sockets").unwrap(), "1");
    assert_eq!(figure(there, "total_connections_received"), before + 1);
}

#[test]
fn no_key_is_sent_if_the_database_is_refused() {
    let (source, target) = (tenon(&[]), tenon(&[]));
    let (here, there) = (&mut source.connect().unwrap(), &mut target.connect().unwrap());
    ask(here, "SET a 1");
    assert!(migrate(here, target.address().port(), "a 99 5000").ends_with("DB index is out of range"));
    assert_eq!([ask(here, "DBSIZE"), ask(there, "DBSIZE")], ["(integer) 1", "(integer) 0"]);
}

#[test]
fn only_acknowledged_keys_leave_when_the_target_misbehaves() {
    let source = tenon(&[]);
    let here = &mut source.connect().unwrap();
    for last_answer in ["", "+O", "+QUEUED\r\n", "HTTP/1.1 400 Bad Request\r\n", &"-".repeat(5000)] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        ask(here, "MSET a 1 b 2");
        let reply = thread::scope(|scope| {
            scope.spawn(|| {
                let mut stream = BufReader::new(listener.accept().unwrap().0);
                for answer in ["+OK\r\n", "+OK\r\n", last_answer] {
                    Value::read(&mut stream).unwrap();
                    stream.get_mut().write_all(answer.as_bytes()).unwrap();
                }
                assert!(Value::read(&mut stream).is_err(), "the source hangs up");
            });
            migrate(here, listener.local_addr().unwrap().port(), " 0 1000 KEYS a b")
        });
        assert_eq!(reply, "(error) IOERR error or timeout reading to target instance");
        assert_eq!(ask(here, "KEYS *"), "1) \"b\"");
    }
    assert_eq!(here.info("migrate_cached_sockets").unwrap(), "0");
}
