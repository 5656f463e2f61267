//! The events and propagation of the string commands.

use super::Observed;

#[test]
fn a_change_to_part_of_a_string_is_propagated_as_sent() {
    let mut server = Observed::after(&[]);
    server.expect_change("APPEND k 1", &["new k", "append k"]);
    server.expect_change("SETRANGE k 1 0", &["setrange k"]);
    server.expect_change("DECR k", &["incrby k"]);
    server.expect_change("MSET k 1 j 2", &["set k", "new j", "set j"]);
}

#[test]
fn what_depends_on_the_clock_or_the_machine_is_propagated_as_its_result() {
    let mut server = Observed::after(&["SET k 0.1"]);
    server.expect("INCRBYFLOAT k 0.2", &["incrbyfloat k"], &["SET k 0.3 KEEPTTL"]);
    for command in ["SET k v XX GET EX 100", "SETEX k 200 v", "PSETEX k 300000 v"] {
        server.call(command);
        let deadline = server.call("PEXPIRETIME k").as_integer().unwrap();
        assert_eq!(server.propagated(), [format!("SET k v PXAT {deadline}")]);
        assert_eq!(server.events(), ["set k", "expire k"]);
    }
}

#[test]
fn a_read_that_also_writes_is_propagated_as_the_write() {
    let mut server = Observed::after(&["MSET k v j v"]);
    server.expect("GETSET k w", &["set k"], &["SET k w"]);
    server.expect("GETEX k EXAT 9000000000", &["expire k"], &["PEXPIREAT k 9000000000000"]);
    server.expect("GETEX k PERSIST", &["persist k"], &["PERSIST k"]);
    server.expect("GETEX k EXAT 1", &["del k"], &["DEL k"]);
    server.expect("GETDEL j", &["del j"], &["DEL j"]);
}

#[test]
fn a_write_that_changes_nothing_leaves_no_trace() {
    let mut server = Observed::after(&["SET k v"]);
    let refused = ["SET k w NX", "SET j w XX", "SETNX k w", "MSETNX j 1 k 2", "INCR k"];
    let idle = ["GETEX k", "GETEX k PERSIST", "GETDEL j", "SETRANGE j 536870912 x"];
    refused.into_iter().chain(idle).for_each(|command| server.expect_no_change(command));
}

#[test]
fn a_comparison_is_propagated_as_the_plain_write() {
    let mut server = Observed::after(&["MSET k 1 j 1"]);
    let failing = ["SET k 2 IFEQ 0", "SET k 2 IFNE 1", "DELIFEQ k 0", "DELEX k IFEQ 0", "DELEX none IFNE 0"];
    failing.into_iter().for_each(|command| server.expect_no_change(command));
    server.expect("SET k 2 IFEQ 1 GET", &["set k"], &["SET k 2"]);
    server.expect("SET k 3 KEEPTTL IFDNE 0000000000000000", &["set k"], &["SET k 3 KEEPTTL"]);
    server.expect("DELIFEQ k 3", &["del k"], &["DEL k"]);
    server.expect("DELEX j IFEQ 1", &["del j"], &["DEL j"]);
}

#[test]
fn msetex_is_propagated_as_plain_writes() {
    let mut server = Observed::after(&["MSET k 1 j 1"]);
    server.expect_no_change("MSETEX 2 k 2 none 2 XX");
    server.expect("MSETEX 2 k 2 j 3 XX", &["set k", "set j"], &["MSET k 2 j 3"]);
    server.expect("MSETEX 1 k 4 KEEPTTL", &["set k"], &["SET k 4 KEEPTTL"]);
    server.expect(
        "MSETEX 2 k 5 j 6 EXAT 9000000000",
        &["set k", "expire k", "set j", "expire j"],
        &["MULTI", "SET k 5 PXAT 9000000000000", "SET j 6 PXAT 9000000000000", "EXEC"],
    );
}

#[test]
fn increx_is_propagated_as_its_result() {
    let mut server = Observed::after(&["SET k 1"]);
    ["INCREX k UBOUND 1 EX 100", "INCREX none PXAT 1"]
        .into_iter()
        .for_each(|command| server.expect_no_change(command));
    server.expect("INCREX k EXAT 9000000000 ENX", &["incrby k", "expire k"], &["SET k 2 PXAT 9000000000000"]);
    server.expect("INCREX k EX 100 ENX", &["incrby k"], &["SET k 3 KEEPTTL"]);
    server.expect("INCREX k BYFLOAT 0.5 PERSIST", &["incrbyfloat k", "persist k"], &["SET k 3.5"]);
    server.expect("INCREX k BYFLOAT 1 PXAT 1", &["del k"], &["DEL k"]);
}
