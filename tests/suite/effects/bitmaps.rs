//! The events and propagation of the bit commands.

use super::Observed;

#[test]
fn a_write_to_bits_raises_one_event() {
    let mut server = Observed::after(&[]);
    server.expect_change("SETBIT k 1 1", &["new k", "setbit k"]);
    server.expect_change("BITFIELD k SET u4 0 9 INCRBY u4 4 1", &["setbit k"]);
    server.expect_change("BITOP NOT j k", &["new j", "set j"]);
    server.expect_change("BITOP AND j none", &["del j"]);
}

#[test]
fn a_string_that_only_grows_has_changed() {
    let mut server = Observed::after(&[]);
    server.expect_change("SETBIT k 1 0", &["new k", "setbit k"]);
    server.expect_change("BITFIELD k SET u8 #1 0", &["setbit k"]);
    server.expect_change("BITFIELD k OVERFLOW FAIL INCRBY u2 100 9", &["setbit k"]);
}

#[test]
fn a_write_that_changes_nothing_leaves_no_trace() {
    let mut server = Observed::after(&["SETBIT k 7 1"]);
    for command in [
        "SETBIT k 7 1",
        "SETBIT k 0 0",
        "SETBIT j 4294967296 1",
        "BITFIELD k SET u8 0 1 INCRBY u8 0 0 OVERFLOW FAIL INCRBY u8 0 255",
        "BITFIELD k SET u8 0 2 SET u8 #536870912 1",
        "BITFIELD j GET u8 0",
        "BITOP OR j none",
    ] {
        server.expect_no_change(command);
    }
}
