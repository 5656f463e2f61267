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

#[test]
fn deadlines_are_propagated_as_unix_times_for_the_fields_that_got_them() {
    let mut server = Observed::after(&["HSET h a 1 b 2 c 3"]);
    let (at, set) = ("HPEXPIREAT h 9000000000000 FIELDS 1", "HSETEX h PXAT 9000000000000 FIELDS 1 d 4");
    server.expect("HEXPIREAT h 9000000000 FIELDS 2 a none", &["hexpire h"], &[&format!("{at} a")]);
    server.expect("HGETEX h EXAT 9000000000 FIELDS 2 none b", &["hexpire h"], &[&format!("{at} b")]);
    server.expect("HSETEX h FNX EXAT 9000000000 FIELDS 1 d 4", &["hset h", "hexpire h"], &[set]);
    server.expect("HINCRBYFLOAT h d 0.5", &["hincrbyfloat h"], &["HSETEX h KEEPTTL FIELDS 1 d 4.5"]);
    server.expect("HPERSIST h FIELDS 2 a c", &["hpersist h"], &["HPERSIST h FIELDS 1 a"]);
    for command in [
        "HEXPIRE h 1 NX FIELDS 1 b",
        "HPERSIST h FIELDS 1 a",
        "HSETEX h FXX FIELDS 1 e 5",
        "HGETEX h FIELDS 1 b",
    ] {
        server.expect_no_change(command);
    }
}

#[test]
fn what_involves_no_deadline_is_propagated_as_redis_7_knows_it() {
    let mut server = Observed::after(&["HSET h a 1 b 2"]);
    server.expect("HSETEX h KEEPTTL FIELDS 1 c 3", &["hset h"], &["HSET h c 3"]);
    server.expect("HGETDEL h FIELDS 1 a", &["hdel h"], &["HDEL h a"]);
    server.expect("HEXPIRE h 0 FIELDS 2 b none", &["hdel h"], &["HDEL h b"]);
    server.expect("HSETEX h PXAT 1 FIELDS 1 c 4", &["hset h", "hdel h", "del h"], &["HDEL h c"]);
}
