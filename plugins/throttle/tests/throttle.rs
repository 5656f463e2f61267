//! The plugin against the real engine. A reply is: limited, limit, remaining, retry after, reset after.

use std::time::Duration;

use tenon_plugin::Value;
use tenon_plugin_test::Server;
use tenon_throttle::Throttle;

fn run(server: &mut Server, arguments: &str) -> Value {
    server.call(["CL.THROTTLE"].into_iter().chain(arguments.split(' ')))
}

#[test]
fn a_burst_is_allowed_and_then_refilled_at_the_rate() {
    let server = &mut Server::new(&Throttle);
    assert_eq!(run(server, "user 15 30 60"), [0, 16, 15, -1, 2]);
    assert_eq!(run(server, "user 15 30 60 15"), [0, 16, 0, -1, 32]);
    assert_eq!(run(server, "user 15 30 60"), [1, 16, 0, 2, 32]);
    server.advance(Duration::from_millis(1999));
    assert_eq!(run(server, "user 15 30 60"), [1, 16, 0, 1, 31]);
    server.advance(Duration::from_millis(1));
    assert_eq!(run(server, "user 15 30 60"), [0, 16, 0, -1, 32]);
    server.advance(Duration::from_millis(32_001));
    assert_eq!(server.call(["DBSIZE"]), 0);
}

#[test]
fn looking_and_being_refused_change_nothing() {
    let server = &mut Server::new(&Throttle);
    assert_eq!(run(server, "user 4 1 1 0"), [0, 5, 5, -1, 0]);
    assert_eq!(run(server, "user 4 1 1 6"), [1, 5, 5, -1, 0]);
    assert_eq!(run(server, "user 4 1 1 9223372036854775807"), [1, 5, 5, -1, 0]);
    assert_eq!(server.propagated().len(), 0);
}

#[test]
fn a_replay_on_another_day_gives_what_the_passing_of_that_day_does() {
    let server = &mut Server::new(&Throttle);
    assert_eq!(run(server, "weekly 6 7 604800 7"), [0, 7, 0, -1, 604_800]);
    assert_eq!(run(server, "brief 0 1 60"), [0, 1, 0, -1, 60]);
    assert_eq!(server.propagated()[1], ["SET", "weekly", "1894060800000000000", "PXAT", "1894060800000"]);
    server.advance(Duration::from_hours(24));
    server.restart();
    assert_eq!(run(server, "weekly 6 7 604800 0"), [0, 7, 1, -1, 518_400]);
    assert_eq!(run(server, "brief 0 1 60 0"), [0, 1, 1, -1, 0]);
}

#[test]
fn a_stored_bucket_is_the_nanosecond_at_which_it_is_full() {
    let server = &mut Server::new(&Throttle);
    server.call(["SET", "weekly", "1894060800000000000"]);
    assert_eq!(run(server, "weekly 6 7 604800 0"), [0, 7, 0, -1, 604_800]);
}

#[test]
fn bad_input_is_refused() {
    let server = &mut Server::new(&Throttle);
    server.call(["SET", "text", "a"]);
    for (arguments, error) in [
        ("user -1 1 1", "ERR value is out of range, must be at least 0"),
        ("user 1 0 1", "ERR value is out of range, must be at least 1"),
        ("user 1 1 0", "ERR value is out of range, must be at least 1"),
        ("user 1 1 1 -1", "ERR value is out of range, must be at least 0"),
        ("user 1 1 1 1 1", "ERR syntax error"),
        ("user 9223372036854775807 1 9223372036854775807", "ERR the burst would take too long to refill"),
        ("text 1 1 1", "ERR value is not an integer or out of range"),
    ] {
        assert_eq!(run(server, arguments), error, "{arguments}");
    }
    assert_eq!(server.call(["DBSIZE"]), 1);
}
