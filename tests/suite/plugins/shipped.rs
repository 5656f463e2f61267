//! The examples and the shipped plugins, loaded and linked.

use tempfile::tempdir;
use tenon_testkit::{Server, Value};

use super::{compile, expect, tenon_with};
use crate::building::{custom_server, library};
use crate::clients::run_program;
use crate::driving::{await_info, call, expect_error, run};

#[test]
fn the_examples_work() {
    let dir = tempdir().unwrap();
    let in_c = compile(
        "examples/plugins/hello.c",
        dir.path(),
        &["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"],
    );
    let (server, client) =
        &mut tenon_with(dir.path(), &["hello", "stats", "handoff"], &["--loadmodule", &in_c]);
    for line in ["SET text hi", "STATS.ADD series 1", "STATS.ADD series 5", "DEBUG RELOAD"] {
        run(client, line);
    }
    for command in ["HELLO.GET", "HELLOC.GET"] {
        expect(client, &[(&format!("{command} text"), "\"hi\""), (&format!("{command} absent"), "(nil)")]);
        expect_error(call(client, &format!("{command} series")), "WRONGTYPE");
    }
    let moments = "1) \"count\"\n2) (integer) 2\n3) \"mean\"\n4) \"3\"\n5) \"variance\"\n6) \"4\"";
    expect(client, &[("STATS.GET series", moments), ("HANDOFF.TAKE parcel 0.01", "(nil)")]);

    let waiter = &mut server.connect().unwrap();
    waiter.send(&["HANDOFF.TAKE", "parcel", "0"]).unwrap();
    await_info(client, "blocked_clients", "1");
    expect(client, &[("SET parcel here", "OK"), ("EXISTS parcel", "(integer) 0")]);
    assert_eq!(waiter.receive().unwrap(), Value::bulk("here"));
}

#[test]
fn the_shipped_plugins_outlive_a_restart() {
    let (dir, aof) = (tempdir().unwrap(), ["--appendonly", "yes"]);
    let start = || tenon_with(dir.path(), &["tenon_bloom", "tenon_throttle"], &aof);
    let is_limited = |reply: Value| reply.as_slice().unwrap()[0] == Value::Integer(1);
    let (server, mut client) = start();
    expect(&mut client, &[("BF.ADD filter a", "(integer) 1")]);
    assert!(!is_limited(run(&mut client, "CL.THROTTLE user 0 1 3600")));
    drop(server);
    let (_server, mut client) = start();
    expect(&mut client, &[("BF.MEXISTS filter a b", "1) (integer) 1\n2) (integer) 0")]);
    assert!(is_limited(run(&mut client, "CL.THROTTLE user 0 1 3600")));
}

#[test]
#[ignore = "builds another server"]
fn the_same_plugins_can_be_linked_in() {
    let flags = ["--bloom.capacity", "7", "--enable-module-command", "yes"];
    let server = Server::start(custom_server(), &flags).unwrap();
    let client = &mut server.connect().unwrap();
    assert_eq!(run(client, "CL.THROTTLE user 0 1 1").as_slice().unwrap().len(), 5);
    expect(client, &[("BF.ADD filter a", "(integer) 1"), ("BF.INFO filter CAPACITY", "1) (integer) 7")]);
    expect_error(call(client, "MODULE RELOAD bloom"), "linked in");
    let reload = format!("MODULE RELOAD bloom {}", library("tenon_bloom"));
    expect(client, &[(&reload, "OK"), ("BF.EXISTS filter a", "(integer) 1")]);
}

#[test]
#[ignore = "needs redis-py"]
fn redis_py_works_with_the_bloom_plugin() {
    let dir = tempdir().unwrap();
    let (server, _) = tenon_with(dir.path(), &["tenon_bloom"], &[]);
    run_program("plugins/bloom.py", &server, None);
}
