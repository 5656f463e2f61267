//! The events and propagation of the hash commands.

use super::Observed;

#[test]
fn a_write_raises_one_event_however_many_fields_it_changes() {
    let mut server = Observed::after(&[]);
    server.expect_change("HSET h a 1 b 2", &["new h", "hset h"]);
    server.expect_change("HMSET h a 1", &["hset h"]);
    server.expect_change("HSETNX h c 3", &["hset h"]);
    server.expect_change("HINCRBY h a 0", &["hincrby h"]);
    server.expect_change("HDEL h a b", &["hdel h"]);
    server.expect_change("HDEL h c", &["hdel h", "del h"]);
}

#[test]
fn a_write_that_changes_nothing_leaves_no_trace() {
    let mut server = Observed::after(&["HSET h a text"]);
    for command in ["HSETNX h a 1", "HDEL h b", "HDEL none a", "HINCRBY h a 1", "HINCRBYFLOAT none a inf"] {
        server.expect_no_change(command);
    }
}

#[test]
fn a_fractional_sum_is_propagated_as_its_result() {
    Observed::after(&["HSET h a 0.1"]).expect("HINCRBYFLOAT h a 0.2", &["hincrbyfloat h"], &["HSET h a 0.3"]);
}
