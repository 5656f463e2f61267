//! The events and propagation of the sorted set commands.

use super::Observed;

#[test]
fn a_write_raises_one_event_however_many_members_it_changes() {
    let mut server = Observed::after(&[]);
    server.expect_change("ZADD z 1 a 1 b 1 c 1 d 1 e 1 f 1 g", &["new z", "zadd z"]);
    server.expect_change("ZREMRANGEBYLEX z [f +", &["zremrangebylex z"]);
    server.expect_change("ZADD z XX 2 a", &["zadd z"]);
    server.expect_change("ZADD z INCR 1 a", &["zincr z"]);
    server.expect_change("ZINCRBY z 1 a", &["zincr z"]);
    server.expect_change("ZREMRANGEBYSCORE z 4 4", &["zremrangebyscore z"]);
    server.expect_change("ZREMRANGEBYRANK z 0 1", &["zremrangebyrank z"]);
    server.expect_change("ZREM z d e", &["zrem z", "del z"]);
}

#[test]
fn a_stored_result_is_named_for_its_command_unless_it_is_empty() {
    let mut server = Observed::after(&["ZADD z 1 a"]);
    server.expect_change("ZUNIONSTORE t 1 z", &["new t", "zunionstore t"]);
    server.expect_change("ZINTERSTORE t 2 z z", &["zinterstore t"]);
    server.expect_change("ZDIFFSTORE t 2 z none", &["zdiffstore t"]);
    server.expect_change("ZRANGESTORE t z 0 -1", &["zrangestore t"]);
    server.expect_change("ZRANGESTORE t z 1 -1", &["del t"]);
}

#[test]
fn a_range_of_names_among_unequal_scores_is_propagated_by_rank() {
    let mut server = Observed::after(&["ZADD z 1 a 2 b 3 c 4 d", "ZADD level 0 a 0 b"]);
    server.expect(
        "ZRANGESTORE t z + [a BYLEX REV LIMIT 1 2",
        &["new t", "zrangestore t"],
        &["ZRANGESTORE t z 1 2"],
    );
    server.expect_change("ZRANGESTORE t level [b + BYLEX", &["zrangestore t"]);
    server.expect("ZRANGESTORE t z - (a BYLEX", &["del t"], &["ZRANGESTORE t z 1 0"]);
    server.expect("ZREMRANGEBYLEX z [b [c", &["zremrangebylex z"], &["ZREMRANGEBYRANK z 1 2"]);
    server.expect_no_change("ZREMRANGEBYLEX z [b [c");
}

#[test]
fn a_write_that_changes_nothing_leaves_no_trace() {
    let mut server = Observed::after(&["ZADD z 1 a inf b"]);
    for command in [
        "ZADD z 1 a",
        "ZADD z GT 0 a",
        "ZADD none XX 1 a",
        "ZINCRBY z 0 a",
        "ZINCRBY z -inf b",
        "ZREM z c",
        "ZREMRANGEBYSCORE z 2 3",
        "ZPOPMIN z 0",
        "ZMPOP 1 none MIN",
        "ZINTERSTORE t 2 z none",
    ] {
        server.expect_no_change(command);
    }
}

#[test]
fn a_pop_is_propagated_as_one_that_neither_waits_nor_chooses_a_key() {
    let mut server = Observed::after(&["ZADD z 1 a 2 b 3 c 4 d 5 e 6 f 7 g 8 h"]);
    server.expect_change("ZPOPMAX z 2", &["zpopmax z"]);
    server.expect("BZPOPMIN none z 0", &["zpopmin z"], &["ZPOPMIN z 1"]);
    server.expect("BZPOPMAX z 0", &["zpopmax z"], &["ZPOPMAX z 1"]);
    server.expect("ZMPOP 2 none z MIN", &["zpopmin z"], &["ZPOPMIN z 1"]);
    server.expect("BZMPOP 0 1 z MAX COUNT 9", &["zpopmax z", "del z"], &["ZPOPMAX z 3"]);
}

#[test]
fn a_served_client_is_propagated_after_the_write_that_served_it() {
    let mut server = Observed::after(&[]);
    let waiter = server.engine.connect();
    server.engine.send(waiter, b"BZPOPMIN z 0\r\n");
    server.expect("ZADD z 1 a", &["new z", "zadd z", "zpopmin z", "del z"], &["ZADD z 1 a", "ZPOPMIN z 1"]);
}
