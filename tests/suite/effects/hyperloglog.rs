//! The events and propagation of the HyperLogLog commands.

use super::Observed;

#[test]
fn a_counter_is_propagated_only_when_it_changes() {
    let mut server = Observed::after(&[]);
    server.expect_change("PFADD k", &["new k", "pfadd k"]);
    server.expect_change("PFADD k a b", &["pfadd k"]);
    server.expect_change("PFMERGE j k", &["new j", "pfadd j"]);
    server.expect_change("PFDEBUG TODENSE j", &["pfdebug j"]);
    ["PFADD k", "PFADD k a", "PFADD j b", "PFDEBUG TODENSE j", "PFDEBUG ENCODING k"]
        .into_iter()
        .for_each(|command| server.expect_no_change(command));
}

#[test]
fn a_count_is_propagated_when_it_is_cached() {
    let mut server = Observed::after(&["PFADD k a b"]);
    server.expect_no_change("PFCOUNT k k");
    server.expect_change("PFCOUNT k", &["pfcount k"]);
    server.expect_no_change("PFCOUNT k");
    server.expect_no_change("PFCOUNT none");
}

#[test]
fn a_malformed_counter_is_left_as_it_is() {
    let mut server = Observed::after(&["PFADD k a", "APPEND k x", "PFADD j b", "SET text x"]);
    for command in
        ["PFADD k b", "PFCOUNT k", "PFMERGE k j", "PFMERGE new j k", "PFDEBUG GETREG k", "PFADD text"]
    {
        server.expect_no_change(command);
    }
}
