//! The events and propagation of the list commands.

use super::Observed;

#[test]
fn a_write_raises_one_event_however_many_elements_it_changes() {
    let mut server = Observed::after(&[]);
    server.expect_change("RPUSH l a b c d", &["new l", "rpush l"]);
    server.expect_change("LPUSH l x x", &["lpush l"]);
    server.expect_change("LPUSHX l y", &["lpush l"]);
    server.expect_change("RPUSHX l y z", &["rpush l"]);
    server.expect_change("LINSERT l AFTER a x", &["linsert l"]);
    server.expect_change("LSET l 0 x", &["lset l"]);
    server.expect_change("LREM l 0 x", &["lrem l"]);
    server.expect_change("LTRIM l 1 -1", &["ltrim l"]);
    server.expect_change("LPOP l", &["lpop l"]);
    server.expect_change("RPOP l 2", &["rpop l"]);
}

#[test]
fn a_list_that_is_emptied_is_deleted() {
    let mut server = Observed::after(&["RPUSH k a a", "RPUSH l a a", "RPUSH m a a"]);
    server.expect_change("LPOP k 9", &["lpop k", "del k"]);
    server.expect_change("LREM l 0 a", &["lrem l", "del l"]);
    server.expect_change("LTRIM m 1 0", &["ltrim m", "del m"]);
}

#[test]
fn a_move_announces_its_push_before_its_pop() {
    let mut server = Observed::after(&["RPUSH l a b", "RPUSH one a"]);
    server.expect_change("LMOVE l m LEFT RIGHT", &["new m", "rpush m", "lpop l"]);
    server.expect_change("RPOPLPUSH l m", &["lpush m", "rpop l", "del l"]);
    server.expect_change("LMOVE one one LEFT RIGHT", &["rpush one", "lpop one"]);
}

#[test]
fn a_write_that_changes_nothing_leaves_no_trace() {
    let mut server = Observed::after(&["RPUSH l a", "SET text a"]);
    for command in [
        "LPUSHX none a",
        "LINSERT l BEFORE b c",
        "LSET l 1 b",
        "LREM l 0 b",
        "LTRIM none 0 1",
        "LPOP l 0",
        "RPOP none",
        "LMPOP 1 none LEFT",
        "LMOVE none l LEFT LEFT",
        "LMOVE l text LEFT LEFT",
    ] {
        server.expect_no_change(command);
    }
}

#[test]
fn a_trim_that_removes_nothing_is_announced_but_not_propagated() {
    Observed::after(&["RPUSH l a"]).expect("LTRIM l 0 -1", &["ltrim l"], &[]);
}

#[test]
fn a_pop_or_a_move_is_propagated_as_one_that_neither_waits_nor_chooses_a_key() {
    let mut server = Observed::after(&["RPUSH l a b c d e f g h"]);
    server.expect("BLPOP none l 0", &["lpop l"], &["LPOP l"]);
    server.expect("BRPOP l 0", &["rpop l"], &["RPOP l"]);
    server.expect("LMPOP 2 none l LEFT", &["lpop l"], &["LPOP l 1"]);
    server.expect("BLMOVE l m LEFT RIGHT 0", &["new m", "rpush m", "lpop l"], &["LMOVE l m LEFT RIGHT"]);
    server.expect("BRPOPLPUSH l m 0", &["lpush m", "rpop l"], &["RPOPLPUSH l m"]);
    server.expect("BLMPOP 0 1 l RIGHT COUNT 9", &["rpop l", "del l"], &["RPOP l 3"]);
}

#[test]
fn served_clients_are_propagated_after_the_write_that_served_them() {
    let mut server = Observed::after(&[]);
    for command in ["BLMOVE l m LEFT LEFT 0\r\n", "BRPOP m 0\r\n"] {
        let waiter = server.engine.connect();
        server.engine.send(waiter, command.as_bytes());
    }
    server.expect(
        "RPUSH l a",
        &["new l", "rpush l", "new m", "lpush m", "lpop l", "del l", "rpop m", "del m"],
        &["RPUSH l a", "LMOVE l m LEFT LEFT", "RPOP m"],
    );
}
