//! `FAILOVER`, and a `SHUTDOWN` that waits for replicas.

use super::mock::{ID, Listener, Wire, stream};
use super::{Node, READONLY, pair};
use crate::driving::send_signal;

#[test]
fn a_failover_trades_places_and_loses_no_write() {
    let (mut old, mut new) = pair(&[], &[]);
    let mut other = Node::tenon(&[]);
    other.follow(&old);
    new.run(&["CLIENT PAUSE 60000 WRITE"]);
    old.run(&["INCR count", &format!("FAILOVER TO 127.0.0.1 {}", new.port())]);
    assert_eq!([old.info("master_failover_state"), old.ask("GET count")], ["waiting-for-sync", "\"1\""]);
    assert_eq!(old.ask("FAILOVER"), "(error) ERR FAILOVER already in progress.");
    assert_eq!(old.ask("REPLICAOF NO ONE"), "(error) ERR REPLICAOF not allowed while failing over.");
    assert_eq!(old.ask("SYNC"), "(error) NOMASTERLINK Can't SYNC while failing over");
    let mut writer = old.block("INCR count");
    new.run(&["CLIENT UNPAUSE"]);
    assert_eq!(writer.receive().unwrap().to_string(), READONLY);
    assert_eq!([old.info("master_failover_state"), new.ask("INCR count")], ["no-failover", "(integer) 2"]);
    other.await_reply("GET count", "\"2\"");
    assert_eq!([new.resyncs(), old.resyncs()], [[0, 1], [2, 1]]);
    assert_eq!(old.ask("FAILOVER"), "(error) ERR FAILOVER is not valid when server is a replica.");
}

#[test]
fn without_a_target_the_first_replica_to_catch_up_takes_over() {
    let mut old = Node::tenon(&[]);
    let (lagging, mut new) = (Listener::new(), Node::tenon(&[]));
    let _link = Wire::replica_of(&mut old, lagging.port());
    new.follow(&old);
    old.run(&["SET key value", "FAILOVER"]);
    old.await_field("master_link_status", "up");
    assert_eq!([old.info("master_port"), new.info("role")], [new.port().to_string(), "master".into()]);
    assert!(lagging.try_accept().is_none());
}

#[test]
fn a_failover_that_times_out_or_is_aborted_lets_writers_go_on() {
    let (mut primary, target) = (Node::tenon(&[]), Listener::new());
    let _link = Wire::replica_of(&mut primary, target.port());
    primary.run(&["FAILOVER TIMEOUT 50"]);
    assert_eq!([primary.ask("INCR count"), primary.info("role")], ["(integer) 1", "master"]);

    primary.run(&["MULTI", "SET brief 1 PX 1", "FAILOVER", "EXEC"]);
    let mut writer = primary.block("INCR count");
    primary.await_reply("GET brief", "(nil)");
    assert_eq!(primary.ask("DBSIZE"), "(integer) 2");
    primary.run(&["FAILOVER ABORT"]);
    assert_eq!(writer.receive().unwrap().as_integer(), Some(2));
    primary.await_reply("DBSIZE", "(integer) 1");
    assert!(target.try_accept().is_none());
}

#[test]
fn a_target_must_be_a_replica_that_is_online() {
    let mut primary = Node::tenon(&[]);
    let mut loading = Wire::request(&primary, "listening-port 7000 capa eof", "PSYNC ? -1");
    loading.position();
    for (options, error) in [
        ("TO 127.0.0.1 7000", "target replica is not online."),
        ("TO 127.0.0.1 7001", "target HOST and PORT is not a replica."),
        ("TO 127.0.0.1 7000 FORCE", "with force option requires both a timeout and target HOST and IP."),
        ("TIMEOUT 10 FORCE", "with force option requires both a timeout and target HOST and IP."),
    ] {
        assert_eq!(primary.ask(&format!("FAILOVER {options}")), format!("(error) ERR FAILOVER {error}"));
    }
}

#[test]
fn a_forced_failover_drops_the_writes_that_the_target_lacks() {
    let (mut old, mut new) = pair(&[], &[]);
    new.run(&["CLIENT PAUSE 60000 WRITE"]);
    old.run(&["SET lost 1", &format!("FAILOVER TO 127.0.0.1 {} TIMEOUT 20 FORCE", new.port())]);
    old.await_field("master_link_status", "up");
    new.run(&["CLIENT UNPAUSE"]);
    assert_eq!([old.ask("GET lost"), new.ask("GET lost"), new.info("role")], ["(nil)", "(nil)", "master"]);
}

#[test]
fn the_old_primary_is_one_again_only_if_the_target_has_not_agreed() {
    let mut primary = Node::tenon(&[]);
    let resync = format!("+FULLRESYNC {ID} 0\r\n");
    for (answer, reply) in
        [(Some("-ERR no\r\n"), "OK"), (Some(""), "OK"), (None, "OK"), (Some(&resync), READONLY)]
    {
        let target = Listener::new();
        let _link = Wire::replica_of(&mut primary, target.port());
        primary.run(&[&format!("FAILOVER TO 127.0.0.1 {} TIMEOUT 1 FORCE", target.port())]);
        let mut link = target.accept(&mut primary);
        let position = format!("{} {}", primary.info("master_replid"), primary.offset() + 1);
        assert_eq!(link.welcome(), format!("PSYNC {position} FAILOVER"));
        assert_eq!(primary.info("master_failover_state"), "failover-in-progress");
        let mut writer = primary.block("SET key value");
        match answer {
            Some(answer) => link.send(answer),
            None => primary.run(&["FAILOVER ABORT"]),
        }
        drop(link);
        assert_eq!(writer.receive().unwrap().to_string(), reply);
    }
    primary.await_field("master_link_error", "");
    assert_eq!([primary.info("role"), primary.info("master_failover_state")], ["slave", "no-failover"]);
}

#[test]
fn a_transaction_that_demotes_its_server_runs_whole_and_its_writes_force_a_snapshot() {
    for (before, after, resyncs) in
        [("PING", "PING", [0, 1]), ("INCR a", "PING", [1, 0]), ("PING", "INCR a", [1, 0])]
    {
        let (mut old, mut new) = pair(&["--repl-ping-replica-period", "600"], &[]);
        old.run(&["SET key value"]);
        new.await_reply("GET key", "\"value\"");
        new.run(&["REPLICAOF NO ONE"]);
        old.run(&["MULTI", before, &format!("REPLICAOF 127.0.0.1 {}", new.port()), after]);
        old.client.send_raw(stream(&["EXEC", "INCR a"])).unwrap();
        assert!(!old.client.receive().unwrap().to_string().contains("error"));
        assert_eq!(old.client.receive().unwrap().to_string(), READONLY);
        old.await_field("master_link_status", "up");
        assert_eq!((new.resyncs(), old.ask("DEBUG DIGEST")), (resyncs, new.ask("DEBUG DIGEST")));
    }
}

#[test]
fn only_a_replicas_own_primary_can_promote_it() {
    let (mut primary, mut replica) = pair(&[], &[]);
    let request = format!("PSYNC {ID} 1 FAILOVER");
    assert_eq!(replica.ask(&request), "(error) ERR PSYNC FAILOVER replid must match my replid.");
    assert_eq!(primary.ask(&request), "(error) ERR PSYNC FAILOVER can't be sent to a master.");
    assert_eq!(replica.info("master_link_status"), "up");
}

#[test]
fn a_shutdown_waits_for_replicas_and_can_be_aborted_meanwhile() {
    let mut primary = Node::tenon(&["--shutdown-timeout", "600"]);
    let mut replica = Wire::replica_of(&mut primary, 7000);
    primary.run(&["INCR count"]);
    let (mut stopper, mut writer) = (primary.block("SHUTDOWN"), primary.block("INCR count"));
    assert_eq!([primary.ask("GET count"), primary.ask("SHUTDOWN ABORT")], ["\"1\"", "OK"]);
    assert_eq!(stopper.receive().unwrap().as_error(), Some("ERR Errors trying to SHUTDOWN. Check logs."));
    assert_eq!(writer.receive().unwrap().as_integer(), Some(2));
    assert_eq!(primary.ask("SHUTDOWN ABORT"), "(error) ERR No shutdown in progress.");

    send_signal(&primary.server, "TERM");
    replica.expect(&["SELECT 0", "INCR count", "REPLCONF GETACK *", "INCR count", "REPLCONF GETACK *"]);
    replica.acknowledge(primary.offset());
    assert!(primary.server.wait().unwrap().success());
    assert!(!primary.server.log().contains("may lack"));
}

#[test]
fn a_shutdown_does_not_wait_beyond_its_timeout_or_if_told_not_to() {
    for (timeout, command) in [("1", "SHUTDOWN"), ("0", "SHUTDOWN"), ("600", "SHUTDOWN NOW")] {
        let mut primary = Node::tenon(&["--shutdown-timeout", timeout]);
        let _replica = Wire::replica_of(&mut primary, 7000);
        primary.run(&["INCR count"]);
        primary.shut_down(command);
        assert!(primary.server.log().contains("may lack the last writes"));
    }
}

#[test]
fn a_stopping_replica_applies_no_more_and_waits_for_its_own_replicas() {
    let (mut primary, mut replica) = pair(&[], &["--shutdown-timeout", "600"]);
    let mut chained = Wire::replica_of(&mut replica, 7000);
    primary.run(&["INCR count", "WAIT 1 0"]);
    let _stopper = replica.block("SHUTDOWN");
    primary.run(&["INCR count"]);
    assert_eq!([primary.ask("WAIT 1 20"), replica.ask("GET count")], ["(integer) 0", "\"1\""]);
    chained.acknowledge(replica.offset());
    assert!(replica.server.wait().unwrap().success());
}
