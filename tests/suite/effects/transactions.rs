//! The events and propagation of transactions.

use super::Observed;

fn queued(commands: &[&str]) -> Observed {
    let mut server = Observed::after(&["SADD s only", "WATCH s"]);
    ["MULTI"].iter().chain(commands).for_each(|command| _ = server.call(command));
    server
}

#[test]
fn the_writes_of_a_transaction_are_one_unit() {
    let mut server = queued(&["SET k v", "GET k", "INCR k", "SPOP s"]);
    server.expect(
        "EXEC",
        &["new k", "set k", "spop s", "del s"],
        &["MULTI", "SET k v", "SREM s only", "EXEC"],
    );
}

#[test]
fn a_single_write_needs_no_framing() {
    queued(&["GET k", "DEL s", "DEL s"]).expect("EXEC", &["del s"], &["DEL s"]);
}

#[test]
fn a_transaction_that_changes_nothing_leaves_no_trace() {
    queued(&["SMEMBERS s"]).expect_no_change("EXEC");
    queued(&["DEL s"]).expect_no_change("DISCARD");
    queued(&["DEL s", "NOSUCH"]).expect_no_change("EXEC");
}
