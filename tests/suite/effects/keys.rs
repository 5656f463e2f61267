//! The events and propagation of the key commands.

use tenon_testkit::Value;

use super::Observed;

#[test]
fn a_key_that_moves_raises_an_event_at_each_end() {
    let mut server = Observed::after(&["SET a 1"]);
    server.expect_change("RENAME a b", &["new b", "rename_from a", "rename_to b"]);
    server.expect_change("COPY b c", &["new c", "copy_to c"]);
    server.expect_change("MOVE c 1", &["new c", "move_from c", "move_to c"]);
    server.expect_change("UNLINK a b", &["del b"]);
}

#[test]
fn a_deadline_is_propagated_as_a_unix_time_or_a_deletion() {
    let mut server = Observed::after(&["SET k v"]);
    server.call("EXPIRE k 100 NX");
    let deadline = server.call("PEXPIRETIME k").as_integer().unwrap();
    assert_eq!(server.propagated(), [format!("PEXPIREAT k {deadline}")]);
    assert_eq!(server.events(), ["expire k"]);

    server.expect("EXPIREAT k 9000000000 GT", &["expire k"], &["PEXPIREAT k 9000000000000"]);
    server.expect_change("PERSIST k", &["persist k"]);
    server.expect("PEXPIRE k 0", &["del k"], &["DEL k"]);
}

#[test]
fn a_stored_sort_is_one_change() {
    let mut server = Observed::after(&["SADD s 2 1"]);
    server.expect_change("SORT s STORE out", &["new out", "sortstore out"]);
    server.expect_change("SORT missing STORE out", &["del out"]);
}

#[test]
fn a_sort_whose_ties_redis_would_order_otherwise_is_propagated_as_its_result() {
    let mut server = Observed::after(&["RPUSH l b a"]);
    server.expect_change("SORT l ALPHA STORE out", &["new out", "sortstore out"]);
    server.expect_change("SORT l BY w* STORE out", &["sortstore out"]);
    server.call("SORT l BY w* ALPHA STORE out");
    assert_eq!(server.events(), ["sortstore out"]);
    assert!(server.engine.take_propagated().starts_with(b"*6\r\n$7\r\nRESTORE\r\n$3\r\nout\r\n"));
}

#[test]
fn a_write_that_changes_nothing_leaves_no_trace() {
    let mut server = Observed::after(&["MSET a 1 b 2", "SADD s 1"]);
    let transfers = ["RENAME a a", "RENAMENX a b", "COPY a b", "MOVE missing 1", "DEL missing"];
    let others = ["EXPIRE a 0 XX", "EXPIRE missing 1", "PERSIST a", "SORT s", "SORT missing STORE out"];
    transfers.into_iter().chain(others).for_each(|command| server.expect_no_change(command));
}

#[test]
fn a_write_removes_an_expired_source_that_a_pause_only_hides_from_reads() {
    for write in
        ["SUNIONSTORE d old s", "ZUNIONSTORE d 2 old s", "SORT s BY nosort GET old* STORE d", "PFMERGE d old"]
    {
        let mut server = Observed::after(&["SADD s ", "SET old v PXAT 1"]);
        for command in ["MULTI", "CLIENT PAUSE 100000 WRITE", "GET old", write] {
            server.call(command);
        }
        assert_eq!(server.call("EXEC").as_slice().unwrap()[1], Value::NullBulk);
        assert_eq!(server.propagated(), ["MULTI", "DEL old", write, "EXEC"]);
    }
}
