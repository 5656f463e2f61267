//! Values of a plugin's type: among the other commands, in files, without their plugin, and when it panics.

use tempfile::tempdir;
use tenon_testkit::Value;

use super::{expect, tenon_with};
use crate::building::library;
use crate::driving::{await_info, await_log, call, expect_error, run, run_all};
use crate::launching::{AOF, failed_start};

#[test]
fn a_value_works_with_the_commands_on_keys() {
    let dir = tempdir().unwrap();
    let (server, client) =
        &mut tenon_with(dir.path(), &["ledger_v2", "tenon_bloom"], &["--notify-keyspace-events", "Ed"]);
    let listener = &mut server.connect().unwrap();
    run(listener, "SUBSCRIBE __keyevent@0__:ledger.add");
    expect(
        client,
        &[
            ("LEDGER.ADD a 1 2", "(integer) 2"),
            ("TYPE a", "ledger---"),
            ("EXPIRE a 1000", "(integer) 1"),
            ("COPY a b", "(integer) 1"),
            ("LEDGER.ADD b 4", "(integer) 3"),
            ("RENAME b c", "OK"),
            ("LEDGER.SUM a", "(integer) 3"),
            ("LEDGER.SUM c", "(integer) 7"),
            ("PERSIST c", "(integer) 1"),
            ("DEL a", "(integer) 1"),
            ("LEDGER.SUM a", "(nil)"),
            ("SET text a", "OK"),
        ],
    );
    assert_eq!(listener.receive().unwrap().as_slice().unwrap()[2], Value::bulk("a"));
    for line in ["GET c", "BF.ADD c a", "BF.CARD c", "LEDGER.SUM text", "LEDGER.ADD text 1"] {
        expect_error(call(client, line), "WRONGTYPE");
    }
    let Value::Bulk(payload) = run(client, "DUMP c") else { panic!("DUMP gives a string") };
    assert_eq!(client.call(&[&b"RESTORE"[..], b"d", b"0", &payload]).unwrap(), Value::ok());
    expect(client, &[("LEDGER.SUM d", "(integer) 7"), ("WATCH d", "OK")]);

    let small = run(client, "MEMORY USAGE d").as_integer().unwrap();
    run(&mut server.connect().unwrap(), &format!("LEDGER.ADD d{}", " 0".repeat(1000)));
    assert!(run(client, "MEMORY USAGE d").as_integer().unwrap() >= small + 7900);
    expect(client, &[("MULTI", "OK"), ("DEL d", "QUEUED"), ("EXEC", "(nil array)")]);
}

#[test]
fn a_value_outlives_its_plugin() {
    let (dir, amounts) = (tempdir().unwrap(), " 1".repeat(50_000));
    let (server, mut client) = tenon_with(dir.path(), &["ledger_v1"], &[]);
    run(&mut client, &format!("LEDGER.ADD key{amounts}"));
    let digest = run(&mut client, "DEBUG DIGEST");
    expect(&mut client, &[("MODULE UNLOAD ledger", "OK"), ("TYPE key", "ledger---"), ("SAVE", "OK")]);
    drop(server);

    let (server, mut client) = tenon_with(dir.path(), &[], &[]);
    assert_eq!(run(&mut client, "DEBUG DIGEST"), digest);
    expect(&mut client, &[("TYPE key", "ledger---"), ("RENAME key moved", "OK"), ("SAVE", "OK")]);
    drop(server);

    let (_server, mut client) = tenon_with(dir.path(), &[], &[]);
    let load = format!("MODULE LOAD {}", library("ledger_v2"));
    expect(&mut client, &[(&load, "OK"), ("LEDGER.SUM moved", "(integer) 50000")]);
}

#[test]
fn a_log_with_a_missing_plugins_commands_stops_start_up_unless_it_was_unloaded() {
    let dir = tempdir().unwrap();
    run(&mut tenon_with(dir.path(), &["ledger_v1"], &AOF).1, "LEDGER.ADD key 5");
    let said = failed_start(&[&["--dir", dir.path().to_str().unwrap()][..], &AOF].concat());
    assert!(said.contains("the command 'LEDGER.ADD' can't be replayed"), "{said}");

    expect(&mut tenon_with(dir.path(), &["ledger_v1"], &AOF).1, &[("MODULE UNLOAD ledger", "OK")]);
    expect(&mut tenon_with(dir.path(), &[], &AOF).1, &[("TYPE key", "ledger---")]);
}

#[test]
fn a_panic_fails_one_command_and_what_it_changed_is_kept() {
    let dir = tempdir().unwrap();
    let (server, mut client) = tenon_with(dir.path(), &["ledger_v1"], &AOF);
    client.send_raw("LEDGER.ADD key 1\r\nLEDGER.PANIC key\r\nLEDGER.SUM key\r\n").unwrap();
    let [added, panicked, sum] = [(); 3].map(|()| client.receive().unwrap());
    expect_error(panicked, "the command panicked");
    assert_eq!([added, sum], [1, 101].map(Value::Integer));
    assert_eq!(client.info("command_panics").unwrap(), "1");
    let log = server.log();
    assert!(log.contains("The plugin 'ledger' panicked at tests/plugins/ledger.rs"), "{log}");
    let mut backtrace = log.lines().filter(|line| line.starts_with("  | "));
    assert!(backtrace.any(|frame| frame.contains("tests/plugins/ledger.rs")), "{log}");
    drop(server);
    expect(&mut tenon_with(dir.path(), &["ledger_v1"], &AOF).1, &[("LEDGER.SUM key", "(integer) 101")]);
}

#[test]
fn a_panic_in_saving_or_dropping_a_value_stops_no_thread() {
    let dir = tempdir().unwrap();
    let (_server, client) = &mut tenon_with(dir.path(), &["ledger_v1"], &AOF);
    run(client, "LEDGER.ADD unsaveable -15");
    expect_error(call(client, "SAVE"), "the key 'unsaveable': a ledger--- value can't be saved: panicked");
    expect_error(call(client, "DUMP unsaveable"), "panicked");
    expect_error(
        call(client, "MODULE RELOAD ledger"),
        "the change was made, but the append-only file was not rewritten",
    );

    // The large one is dropped by another thread.
    run(client, "LEDGER.ADD small -16");
    run(client, &format!("LEDGER.ADD large{}", " -16".repeat(50_000)));
    expect(client, &[("DEL small large unsaveable", "(integer) 3"), ("SAVE", "OK")]);
    await_info(client, "lazyfreed_objects", "1");
}

#[test]
fn a_change_that_cannot_be_logged_stops_writes_until_its_key_is_gone() {
    let dir = tempdir().unwrap();
    let (server, mut client) = tenon_with(dir.path(), &["ledger_v1"], &AOF);
    run_all(&mut client, &["SET kept 1", "LEDGER.ADD unsaveable -15"]);
    let mut writer = server.connect().unwrap();
    writer.send(&["LEDGER.PANIC", "unsaveable"]).unwrap();
    await_log(&server, "A change to the key 'unsaveable' can't be journalled");
    await_info(&mut client, "aof_last_write_status", "err");
    expect_error(call(&mut client, "SET kept 2"), "MISCONF");

    run_all(&mut client, &["CONFIG SET appendonly no", "DEL unsaveable", "CONFIG SET appendonly yes"]);
    expect_error(writer.receive().unwrap(), "panicked");
    expect(&mut client, &[("WAITAOF 1 0 0", "1) (integer) 1\n2) (integer) 0")]);
    drop(server);
    expect(&mut tenon_with(dir.path(), &["ledger_v1"], &AOF).1, &[("KEYS *", "1) \"kept\"")]);
}

#[test]
fn a_replica_gets_values_by_snapshot_and_changes_by_stream() {
    let (dirs, flags) = ([(); 2].map(|()| tempdir().unwrap()), ["--repl-diskless-sync-delay", "0"]);
    let [(server, primary), (_server, replica)] = &mut dirs
        .each_ref()
        .map(|dir| tenon_with(dir.path(), &["ledger_v1", "tenon_bloom", "tenon_throttle"], &flags));
    expect(primary, &[("LEDGER.ADD key 1", "(integer) 1"), ("CONFIG SET bloom.capacity 7", "OK")]);
    run(replica, &format!("REPLICAOF 127.0.0.1 {}", server.address().port()));
    await_info(replica, "master_link_status", "up");
    for line in ["LEDGER.ADD key 2", "LEDGER.PANIC key", "BF.ADD filter a", "CL.THROTTLE user 1 1 3600"] {
        call(primary, line);
    }
    expect(primary, &[("WAIT 1 0", "(integer) 1")]);
    expect(replica, &[("LEDGER.SUM key", "(integer) 103"), ("DBSIZE", "(integer) 3")]);
    assert_eq!(run(replica, "DEBUG DIGEST"), run(primary, "DEBUG DIGEST"));
    expect_error(call(replica, "LEDGER.ADD key 1"), "READONLY");
}
