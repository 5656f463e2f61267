//! Which file a start takes, what it makes of it, and what clients see meanwhile.

use std::time::Duration;
use std::{fs, thread};

use tenon_testkit::{Value, encode};

use super::files::{add_base, files, library, log, snapshot, write_aof};
use crate::driving::{await_info, run};
use crate::launching::{AOF, tenon_in};
use crate::{is_built, tenon};

/// The string `k`, which holds `1` and expired in 1970.
const EXPIRED_KEY: &[u8] = b"\xfc\x01\0\0\0\0\0\0\0\0\x01k\x011";

#[test]
fn a_loading_server_serves_only_what_needs_no_data_and_stops_without_saving() {
    // A minute's worth of naps, each padded to fill a slice of its own.
    let nap = [&b"#"[..], &[b' '; 64 << 10], b"\r\n", &log(&["DEBUG SLEEP 0.2"])].concat();
    let dir = tempfile::tempdir().unwrap();
    write_aof(dir.path(), &[&nap.repeat(300)]);
    let before = files(dir.path());
    let mut server = tenon(&[AOF, ["--dir", dir.path().to_str().unwrap()], ["--save", "1 0"]].concat());
    let (mut client, mut subscriber) = (server.connect().unwrap(), server.connect().unwrap());

    for command in [&["GET", "k"][..], &["SET", "k", "v"], &["PING"], &["SAVE"], &["DEBUG", "RELOAD"]] {
        let reply = client.call(command).unwrap();
        assert_eq!(reply.as_error(), Some("LOADING Redis is loading the dataset in memory"), "{command:?}");
    }
    assert!(client.call(&["CONFIG", "SET", "appendonly", "no"]).unwrap().as_error().is_some());
    run(&mut subscriber, "SUBSCRIBE news");
    assert_eq!(run(&mut client, "PUBLISH news soon"), Value::Integer(1));
    assert_eq!(subscriber.receive().unwrap().as_slice().unwrap()[2], Value::bulk("soon"));
    assert_eq!(client.info("loading_total_bytes").unwrap(), (nap.len() * 300).to_string());
    while !server.log().contains(" of 18 MB") {
        assert_eq!(client.info("loading").unwrap(), "1");
    }
    assert_ne!(client.info("loading_loaded_bytes").unwrap(), "0");

    client.send(&["SHUTDOWN"]).unwrap();
    assert!(server.wait().unwrap().success());
    assert!(files(dir.path()) == before);
}

#[test]
fn the_append_only_file_wins_if_it_is_on_and_else_starts_from_the_snapshot() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("dump.rdb"), snapshot(b"\0\x01n\x0210")).unwrap();
    for (flag, count) in [("yes", 11), ("yes", 12), ("no", 11), ("yes", 13)] {
        let (server, mut client) = tenon_in(dir.path(), &["--appendonly", flag]);
        assert_eq!(run(&mut client, "INCR n"), Value::Integer(count));
        assert_eq!(server.log().contains("is not loaded, since appendonly is no"), flag == "no");
    }
}

#[test]
fn a_snapshot_drops_the_keys_that_have_expired() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("dump.rdb"), snapshot(&[EXPIRED_KEY, b"\0\x01j\x01v"].concat())).unwrap();
    let (_server, mut client) = tenon_in(dir.path(), &[]);
    assert_eq!(run(&mut client, "KEYS *"), Value::Array(vec![Value::bulk("j")]));
    for field in ["rdb_last_load_keys_expired", "rdb_last_load_keys_loaded"] {
        assert_eq!(client.info(field).unwrap(), "1");
    }
}

#[test]
fn no_key_expires_until_the_whole_log_is_replayed() {
    let dir = tempfile::tempdir().unwrap();
    let rescued = ["INCR k", "PERSIST k", "SET set 1 PXAT 1", "INCR set", "PEXPIREAT set 9000000000000"];
    let lost = ["SET lost 1", "PEXPIREAT lost 1", "COPY lost copy", "PERSIST copy", "INCR lost"];
    write_aof(dir.path(), &[&log(&rescued), &log(&lost)]);
    add_base(dir.path(), "rdb", &snapshot(EXPIRED_KEY));
    for count in [1, 2] {
        let (_server, mut client) = tenon_in(dir.path(), &AOF);
        assert_eq!(
            run(&mut client, "MGET k set copy"),
            Value::Array(["2", "2", "1"].map(Value::bulk).into())
        );
        assert_eq!(run(&mut client, "INCR lost"), Value::Integer(count));
    }
}

#[test]
fn the_log_stays_true_across_a_reload() {
    let dir = tempfile::tempdir().unwrap();
    let (server, mut client) = tenon_in(dir.path(), &AOF);
    run(&mut client, "DEBUG SET-ACTIVE-EXPIRE 0");
    run(&mut client, "SET k 5 PX 1");
    thread::sleep(Duration::from_millis(5));
    run(&mut client, "DEBUG RELOAD");
    assert_eq!(run(&mut client, "INCR k"), Value::Integer(1));
    run(&mut client, "DEBUG LOADAOF");
    assert_eq!(run(&mut client, "GET k"), Value::bulk("1"));

    ["SAVE", "INCR k", "DEBUG RELOAD NOSAVE"].into_iter().for_each(|command| _ = run(&mut client, command));
    await_info(&mut client, "aof_rewrite_in_progress", "0");
    drop(server);
    assert_eq!(run(&mut tenon_in(dir.path(), &AOF).1, "GET k"), Value::bulk("1"));
}

#[test]
fn a_reload_of_a_damaged_snapshot_keeps_the_data() {
    let dir = tempfile::tempdir().unwrap();
    let (_server, mut client) = tenon_in(dir.path(), &[]);
    run(&mut client, "SET k v");
    fs::write(dir.path().join("dump.rdb"), snapshot(b"\0\x01j\x01v\x63\x01i")).unwrap();
    let reply = client.call(&["DEBUG", "RELOAD", "NOSAVE"]).unwrap();
    assert!(reply.as_error().unwrap().ends_with("at byte 17, key \"i\": type 99 is unknown"), "{reply}");
    assert_eq!(run(&mut client, "KEYS *"), Value::Array(vec![Value::bulk("k")]));
}

#[test]
fn a_lowered_limit_does_not_apply_to_the_log() {
    let dir = tempfile::tempdir().unwrap();
    let commands = [&format!("SET k {}", "v".repeat(2 << 20)), "APPEND k v", "SETRANGE k 3000000 v"];
    write_aof(dir.path(), &[&log(&commands)]);
    let (_server, mut client) = tenon_in(dir.path(), &[AOF, ["--proto-max-bulk-len", "1mb"]].concat());
    assert_eq!(run(&mut client, "STRLEN k"), Value::Integer(3_000_001));
}

#[test]
fn a_limit_that_was_raised_need_not_stay_so_for_the_log() {
    let dir = tempfile::tempdir().unwrap();
    write_aof(dir.path(), &[&log(&["SETRANGE k 536870912 v", "APPEND k v", "SETBIT k 4294967312 1"])]);
    assert_eq!(run(&mut tenon_in(dir.path(), &AOF).1, "STRLEN k"), Value::Integer(536_870_915));
}

#[test]
fn commands_that_are_switched_off_still_replay() {
    let dir = tempfile::tempdir().unwrap();
    write_aof(dir.path(), &[&log(&["MULTI", "SELECT 1", "HSETEX h FIELDS 1 f 1", "HSET h g 2", "EXEC"])]);
    let off = [AOF, ["--commands.hashes", "no"], ["--commands.transactions", "no"]];
    run(&mut tenon_in(dir.path(), off.as_flattened()).1, "SAVE");
    let (_server, mut client) = tenon_in(dir.path(), &[]);
    run(&mut client, "SELECT 1");
    assert_eq!(run(&mut client, "HLEN h"), Value::Integer(2));
}

#[test]
fn libraries_survive_a_server_without_scripting() {
    let (dir, [saved, logged]) = (tempfile::tempdir().unwrap(), ["saved", "logged"].map(library));
    let load = if is_built("scripting") { encode(&["FUNCTION", "LOAD", &logged]) } else { Vec::new() };
    write_aof(dir.path(), &[&load]);
    add_base(dir.path(), "rdb", &snapshot(&[&[0xf5, 0x40, saved.len() as u8], saved.as_bytes()].concat()));
    let off: &[&str] = if is_built("scripting") { &["--commands.scripting", "no"] } else { &[] };
    run(&mut tenon_in(dir.path(), &[&AOF, off, &["--rdbcompression", "no"]].concat()).1, "SAVE");
    let file = fs::read(dir.path().join("dump.rdb")).unwrap();
    let file = String::from_utf8_lossy(&file);
    assert!(file.contains(&saved));
    assert_eq!(file.contains(&logged), is_built("scripting"));
}

#[test]
fn auxiliary_data_of_modules_keeps_its_side_of_the_keys_until_it_is_dropped() {
    let record = |when| [&b"\xf7\x81\0\0\0\0\0\0\0\x01\x02"[..], &[when], b"\x05\x04data\0"].concat();
    let items = [&record(1)[..], b"\xfe\0\xfb\x01\0\xfe\0\0\x01k\x01v", &record(2)].concat();
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("dump.rdb"), snapshot(&items)).unwrap();
    let (_server, mut client) = tenon_in(dir.path(), &["--rdbchecksum", "no"]);
    run(&mut client, "DEBUG RELOAD");
    assert!(fs::read(dir.path().join("dump.rdb")).unwrap().ends_with(&snapshot(&items)[9..]));
    assert_eq!(client.info("rdb_module_aux").unwrap(), "AAAAAAAAA,AAAAAAAAA");
    run(&mut client, "CONFIG SET rdb-drop-module-aux yes");
    run(&mut client, "DEBUG RELOAD");
    assert_eq!(client.info("rdb_module_aux").unwrap(), "");
}

#[test]
#[cfg(feature = "scripting")]
fn scripts_in_an_old_log_run_again() {
    let dir = tempfile::tempdir().unwrap();
    let script = "redis.call('INCR','n')";
    let digest = run(&mut tenon(&[]).connect().unwrap(), &format!("SCRIPT LOAD {script}"));
    let calls = [
        format!("EVAL {script}error() 0"),
        format!("SCRIPT LOAD {script}"),
        format!("EVALSHA {} 0", digest.as_str().unwrap()),
    ];
    fs::write(dir.path().join("appendonly.aof"), log(&calls.each_ref().map(String::as_str))).unwrap();
    let (_server, mut client) = tenon_in(dir.path(), &[&AOF[..], &["--commands.disable", "INCR"]].concat());
    assert_eq!(run(&mut client, "GET n"), Value::bulk("2"));
}

#[test]
#[cfg(feature = "scripting")]
fn a_library_that_does_not_load_is_named() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("dump.rdb"), snapshot(b"\xf5\x0e#!js name=a\n{}")).unwrap();
    let message = super::files::refusal(dir.path(), &[]);
    assert!(
        message.contains("at byte 9, the library \"#!js name=a\" can't be loaded: ERR Engine"),
        "{message}"
    );
}

#[test]
#[cfg(not(feature = "scripting"))]
fn a_logged_change_to_libraries_is_refused_by_name_without_scripting() {
    let dir = tempfile::tempdir().unwrap();
    write_aof(dir.path(), &[&encode(&["FUNCTION", "LOAD", &library("logged")])]);
    let message = super::files::refusal(dir.path(), &AOF);
    assert!(message.contains("the command 'FUNCTION' can't be replayed"), "{message}");
}
