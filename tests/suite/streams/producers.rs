//! What streams remember of idempotent producers: for how long, at what cost, and on its way to and from Redis.

use tenon_testkit::{Client, Peer, Value};

use crate::driving::{ask, await_info, call, comes_true, expect_error, run, run_all};
use crate::launching::{AOF, peer_in, tenon_in};
use crate::tenon;

const SENDS: [&str; 3] = ["XADD s IDMP p i * f v", "XADD s IDMP q i * f v", "XADD s IDMPAUTO p * a 1 bb 22"];

fn send(client: &mut Client) -> [Value; 3] {
    SENDS.map(|command| run(client, command))
}

/// The RDB type of a key, if the server's dialect has one for it.
fn layout(client: &mut Client, key: &str) -> Option<u8> {
    match call(client, &format!("DUMP {key}")) {
        Value::Bulk(payload) => Some(payload[0]),
        _ => None,
    }
}

fn size(client: &mut Client, key: &str) -> i64 {
    run(client, &format!("MEMORY USAGE {key}")).as_integer().unwrap()
}

#[test]
fn idempotent_ids_leave_by_themselves_wherever_their_stream_has_gone() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    run_all(&mut client, &["XADD s 1 f v", "XCFGSET s IDMP-DURATION 1"]);
    (0..300).for_each(|n| _ = run(&mut client, &format!("XADD s IDMP p{} i{n} MAXLEN 1 * f v", n % 7)));
    run_all(&mut client, &["COPY s loaded", "DEBUG RELOAD", "COPY s copied", "RENAME s renamed"]);
    for key in ["loaded", "copied", "renamed"] {
        assert!(size(&mut client, key) > 300 * 50, "{key}");
    }
    for key in ["loaded", "copied", "renamed"] {
        assert!(comes_true(|| size(&mut client, key) < 2000), "{key}");
    }
}

#[test]
fn a_stream_has_the_oldest_type_that_holds_it_and_valkey_is_refused_the_newer_ones() {
    let server = tenon(&[]);
    let mut client = server.connect().unwrap();
    for (change, expected, feature) in [
        ("XGROUP CREATE s g 0 MKSTREAM", 19, ""),
        ("XADD s 1 f v", 19, ""),
        ("XNACK s g FAIL IDS 1 1 FORCE", 27, "XNACK"),
        ("XCLAIM s g ann 0 1", 19, ""),
        ("XADD s IDMP p i * f v", 26, "idempotent producers"),
        ("XCFGSET s IDMP-DURATION 5", 26, "idempotent producers"),
        ("XCFGSET s IDMP-DURATION 100", 19, ""),
    ] {
        run_all(&mut client, &[change, "CONFIG SET rdb-dialect redis"]);
        assert_eq!(layout(&mut client, "s"), Some(expected), "{change}");
        run(&mut client, "CONFIG SET rdb-dialect valkey");
        if feature.is_empty() {
            assert_eq!(layout(&mut client, "s"), Some(19), "{change}");
        } else {
            expect_error(call(&mut client, "DUMP s"), feature);
        }
    }
}

#[test]
#[ignore = "needs Redis 8.8"]
fn producers_cross_to_redis_and_back_in_either_file() {
    for flags in [&[][..], &AOF] {
        let dir = tempfile::tempdir().unwrap();
        let mut known = None;
        for round in 0..4 {
            let (mut server, mut client) = if round % 2 == 0 {
                tenon_in(dir.path(), flags)
            } else {
                peer_in(Peer::Redis88, dir.path(), flags)
            };
            if let Some(ids) = known {
                assert_eq!(send(&mut client), ids, "{flags:?}, round {round}");
                run(&mut client, &format!("XCFGSET s IDMP-DURATION {}", 200 + round));
            }
            known = Some(send(&mut client));
            assert_eq!(run(&mut client, "XLEN s"), Value::Integer(3 * (round + 1)));
            client.send(&["SHUTDOWN", "SAVE"]).unwrap();
            server.wait().unwrap();
        }
    }
}

#[test]
#[ignore = "needs Redis 8.8"]
fn a_promoted_replica_knows_what_producers_sent_to_its_primary() {
    let flags = ["--repl-diskless-sync-delay", "0"];
    let mut servers = [tenon(&flags), Peer::Redis88.start(&flags).unwrap()];
    for _ in 0..2 {
        let [mut primary, mut replica] = servers.each_ref().map(|server| server.connect().unwrap());
        run_all(&mut primary, &["FLUSHALL", "XADD s IDMP early i * f v"]);
        run(&mut replica, &format!("REPLICAOF 127.0.0.1 {}", servers[0].address().port()));
        await_info(&mut replica, "master_link_status", "up");
        let ids = send(&mut primary);
        assert_eq!(send(&mut primary), ids);
        run(&mut primary, "SET last 1");
        assert_eq!(ask(&mut primary, "WAIT 1 0"), "(integer) 1");
        run_all(&mut replica, &["REPLICAOF NO ONE", "XADD s IDMP early i * f v"]);
        assert_eq!((send(&mut replica), run(&mut replica, "XLEN s")), (ids, Value::Integer(4)));
        servers.reverse();
    }
}

#[test]
fn a_replica_drops_expired_ids_by_itself() {
    let servers = [(); 2].map(|()| tenon(&["--repl-diskless-sync-delay", "0"]));
    let [mut primary, mut replica] = servers.each_ref().map(|server| server.connect().unwrap());
    run_all(&mut primary, &["CONFIG SET stream-idmp-duration 1", "XADD s IDMP p i * f v"]);
    let full = size(&mut primary, "s");
    run(&mut replica, &format!("REPLICAOF 127.0.0.1 {}", servers[0].address().port()));
    await_info(&mut replica, "master_link_status", "up");
    assert!(comes_true(|| size(&mut replica, "s") < full / 2));
}
