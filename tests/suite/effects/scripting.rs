//! The events and propagation of scripts and functions.

use super::Observed;

#[test]
fn a_script_is_propagated_as_its_effects_in_one_unit() {
    let mut server = Observed::after(&["SADD s m"]);
    server.expect_no_change("EVAL redis.call('GET','k') 0");
    server.expect("EVAL redis.call('SET','k',1) 0", &["new k", "set k"], &["SET k 1"]);
    server.expect(
        "EVAL redis.call('INCR','k')redis.call('SPOP','s')error() 0",
        &["incrby k", "spop s", "del s"],
        &["MULTI", "INCR k", "SREM s m", "EXEC"],
    );
}

#[test]
fn a_script_can_keep_its_own_effects_from_being_propagated() {
    let mut server = Observed::after(&["SADD s m"]);
    let script = "redis.set_repl(0)redis.call('SPOP','s')redis.set_repl(3)redis.call('SET','a',1)\
                  redis.set_repl(0)redis.call('SET','b',1)";
    server.expect(
        &format!("EVAL {script} 0"),
        &["spop s", "del s", "new a", "set a", "new b", "set b"],
        &["SET a 1"],
    );
    server.expect_change("SET c 1", &["new c", "set c"]);
}

#[test]
fn changes_to_libraries_are_propagated() {
    let mut server = Observed::after(&[]);
    let load = "FUNCTION LOAD #!lua\tname=lib\nredis.register_function('f',function()end)";
    server.expect_change(load, &[]);
    server.expect_no_change(load);
    server.expect_change("FUNCTION DELETE lib", &[]);
    server.expect_no_change("FUNCTION DELETE lib");
    server.expect_change("FUNCTION FLUSH", &[]);
}
