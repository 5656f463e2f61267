//! The events and propagation of the set commands.

use super::{Observed, strings};

#[test]
fn a_write_raises_one_event_for_each_set_that_it_changes() {
    let mut server = Observed::after(&[]);
    server.expect_change("SADD s a b c d", &["new s", "sadd s"]);
    server.expect_change("SREM s c d", &["srem s"]);
    server.expect_change("SMOVE s t a", &["srem s", "new t", "sadd t"]);
    server.expect_change("SADD t b", &["sadd t"]);
    server.expect_change("SMOVE s t b", &["srem s", "del s"]);
    server.expect_change("SREM t a b", &["srem t", "del t"]);
}

#[test]
fn a_stored_result_is_named_for_its_command_unless_it_is_empty() {
    let mut server = Observed::after(&["SADD s a"]);
    server.expect_change("SINTERSTORE t s s", &["new t", "sinterstore t"]);
    server.expect_change("SUNIONSTORE t s", &["sunionstore t"]);
    server.expect_change("SDIFFSTORE t s none", &["sdiffstore t"]);
    server.expect_change("SDIFFSTORE t s s", &["del t"]);
}

#[test]
fn a_write_that_changes_nothing_leaves_no_trace() {
    let mut server = Observed::after(&["SADD s a"]);
    for command in ["SADD s a", "SREM s b", "SMOVE s s a", "SMOVE s t b", "SPOP s 0", "SUNIONSTORE t none"] {
        server.expect_no_change(command);
    }
}

#[test]
fn a_pop_is_propagated_as_the_removal_of_what_it_took() {
    let mut server = Observed::after(&["SADD s 7", "SADD t a b"]);
    server.expect("SPOP s", &["spop s", "del s"], &["SREM s 7"]);
    server.expect("SPOP t 2", &["spop t", "del t"], &["DEL t"]);
}

#[test]
fn a_large_pop_is_propagated_in_batches_of_one_unit() {
    let members: Vec<_> = (0..3000).map(|number| number.to_string()).collect();
    let mut server = Observed::after(&[&format!("SADD s {}", members.join(" "))]);
    let removal = |members: &[String]| format!("SREM s {}", members.join(" "));

    let popped = strings(&server.call("SPOP s 1024"));
    assert_eq!(server.propagated(), [removal(&popped)]);
    let popped = strings(&server.call("SPOP s 1025"));
    assert_eq!(server.propagated(), ["MULTI", &removal(&popped[..1024]), &removal(&popped[1024..]), "EXEC"]);
    assert_eq!(server.events(), ["spop s"; 2]);
}
