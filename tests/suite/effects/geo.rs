//! The events and propagation of the geo commands.

use super::Observed;

#[test]
fn adding_a_place_is_a_change_to_a_sorted_set() {
    let mut server = Observed::after(&[]);
    server.expect_change("GEOADD k 1 1 a 2 2 b", &["new k", "zadd k"]);
    for command in ["GEOADD k 1 1 a", "GEOADD k NX 3 3 a", "GEOADD j XX 1 1 a", "GEOADD k 3 3 c 0 90 d"] {
        server.expect_no_change(command);
    }
}

#[test]
fn a_stored_search_is_propagated_as_its_result() {
    let mut server = Observed::after(&["GEOADD k 0 0 a 50 50 b"]);
    let by_position = ["MULTI", "DEL t", "ZADD t 3377699720527872 a", "EXEC"];
    let by_distance = ["MULTI", "DEL t", "ZADD t 0 b", "EXEC"];
    server.expect("GEORADIUS k 0 0 1 km STORE t", &["new t", "georadiusstore t"], &by_position);
    server.expect(
        "GEOSEARCHSTORE t k FROMMEMBER a BYBOX 1 1 km COUNT 1 ANY",
        &["geosearchstore t"],
        &by_position,
    );
    server.expect("GEORADIUSBYMEMBER k b 1 km STOREDIST t", &["georadiusstore t"], &by_distance);
    server.expect("GEORADIUS k 9 9 1 km STORE t", &["del t"], &["DEL t"]);
    server.expect_no_change("GEORADIUS k 9 9 1 km STORE t");
    server.expect_no_change("GEORADIUS k 0 0 1 km");
}

#[test]
fn a_large_result_replays_to_the_same_distances() {
    let places: String =
        (0..2500).map(|number| format!(" {} 1 {number}", f64::from(number) / 100.0)).collect();
    let mut server = Observed::after(&[&format!("GEOADD k{places}"), "SET t x"]);
    server.call("GEOSEARCHSTORE t k FROMLONLAT 0 0 BYRADIUS 9000 mi STOREDIST");
    let stream = server.propagated();
    assert_eq!((stream.len(), &stream[0][..], &stream[5][..]), (6, "MULTI", "EXEC"));

    let mut replica = Observed::after(&["SET t x"]);
    stream.iter().for_each(|command| _ = replica.call(command));
    assert_eq!(replica.call("ZCARD t").as_integer(), Some(2500));
    assert_eq!(replica.call("ZRANGE t 0 -1 WITHSCORES"), server.call("ZRANGE t 0 -1 WITHSCORES"));
}
